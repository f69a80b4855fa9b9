"""A model's `events`: when each fires, and what it does."""

from dataclasses import dataclass
from typing import Any

from . import limits
from .errors import InputError, inside, quoted
from .intervals import margin
from .language.document import Document
from .language.expressions import INCLUSIVE, ZERO, Expression, apply, variable, walk
from .language.scope import DYNAMIC, Scope, drawing, mapping, text


@dataclass(frozen=True, eq=False)
class Event:
    """A jump of the state, or a stop. It fires `when` a test turns true, or at a Poisson `rate`."""

    name: str
    when: Expression | None
    rate: Expression | None
    changes: dict[int, Expression]  # by state
    marks: range  # the random numbers that those draw
    stops: bool

    @property
    def is_inclusive(self) -> bool:
        """Whether its test holds on the boundary."""
        return self.when is not None and any(part.op in INCLUSIVE for part in walk([self.when]))


class EventReader:
    """Reads the `events` section in two passes.

    Making the reader declares the events' names, so that any expression can count them. Call
    `events` for their tests and changes once the scope knows all other names.
    """

    def __init__(self, section: Document, scope: Scope) -> None:
        if len(section) > limits.EVENTS:
            raise InputError(f"has {len(section)} events; the limit is {limits.EVENTS}")
        self._scope, self._entries = scope, {}
        self.marks: list[bool] = []  # True for a uniform
        for index, (name, entry) in enumerate(section.items()):
            with inside(f"events.{name}"):
                entry = self._entries[name] = mapping(entry, ("when", "rate", "set", "stop"))
                count = variable("count", index)
                # One that stops the path comes once at most, so its mean count is a probability.
                scope.declare_event(name, apply(">", count, ZERO) if _stops(entry) else count)

    def events(self, states: list[str]) -> tuple[Event, ...]:
        found = []
        for name, entry in self._entries.items():
            with inside(f"events.{name}"):
                found.append(self._event(name, entry, states))
        return tuple(found)

    def _event(self, name: str, entry: Document, states: list[str]) -> Event:
        if ("when" in entry) == ("rate" in entry):
            raise InputError("give either `when`, a test, or `rate`, a number of events per time")
        with inside("when" if "when" in entry else "rate"):
            cause = self._scope.expression(entry.get("when", entry.get("rate")))
            if "when" in entry and margin(cause) is None:
                raise InputError(
                    f"{quoted(entry['when'])} is no test that can turn true; compare with < or >,"
                    " as in x > 1"
                )
        first, changes = len(self.marks), {}
        with inside("set"):
            assignments = mapping(entry.get("set"), states, "state")
        for state, value in assignments.items():
            with inside(f"set.{state}"):
                draw = drawing(self.marks, "mark")
                changes[states.index(state)] = self._scope.expression(value, DYNAMIC, draw)
        when, rate = (cause, None) if "when" in entry else (None, cause)
        return Event(name, when, rate, changes, range(first, len(self.marks)), _stops(entry))


def _stops(entry: dict[str, Any]) -> bool:
    with inside("stop"):
        word = text(entry.get("stop", "false")).lower()
        if word not in ("true", "false", "yes", "no"):
            raise InputError(f"must be true or false, not {quoted(word)}")
    return word in ("true", "yes")
