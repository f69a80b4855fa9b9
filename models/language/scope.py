"""The names of a model file, and typed access to its values."""

import math
import re
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from .. import limits
from ..errors import InputError, inside, quoted, unknown
from .delays import Delay, delay_of
from .document import Document
from .expressions import (
    OF_ENSEMBLE,
    RUNNING,
    SIGNALS,
    ZERO,
    Expression,
    apply,
    constant,
    negative,
    substituted,
    variable,
    walk,
)
from .hints import OTHER_KEYS, other_reading
from .laws import Draw, Law, margins_of
from .memory import arguments_of, remembered, start_of
from .parser import FUNCTIONS, is_infinity, is_name, named_number, parse, parse_law, plain, tokens

DYNAMIC = ("time", "state", "input", "drawn", "count", *SIGNALS)
_OF_STATES = ("state", "delayed", "count", "noise", *RUNNING)
_LAGGING = ("spectra", "inputs")
_MISPLACED = {
    "load": "cannot depend on a load from a spectrum",
    "delayed": "cannot depend on a delayed state",
    "time": "cannot depend on t",
    "state": "cannot depend on a state",
    "input": "cannot depend on an input",
    "noise": "cannot name a noise; give its coefficient under diffusion",
    "count": "cannot depend on a count of events",
    **dict.fromkeys(["drawn", "draw"], "cannot be random; use a fixed parameter"),
    **{name: f"cannot use {name}(), which is for observables" for name in RUNNING},
    "growth": "cannot use lyapunov(), which is for observables",
    **{name: f"cannot use {name}(), which is for observables" for name in OF_ENSEMBLE},
    "integral": "cannot use integral() or average(), which are for observables",
}


def mapping(value: Any, keys: Collection[str] | None = None, kind: str = "key") -> Document:
    """A section as a dict with tidied keys, all of them among `keys` if those are given."""
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise InputError("expected `name: value` pairs, as in {x: 1}")
    entries = {}
    for key, entry in value.items():
        if entry is None and (":" in key or "=" in key):
            raise InputError(f"{quoted(key)} is not a pair; write a colon and a space, as in x: 1")
        if (name := plain(key)) in entries:
            raise InputError(f"the key {quoted(name)} is repeated; keep one")
        if keys is not None and name not in keys:
            if kind == "key" and (meant := OTHER_KEYS.get(name.lower())) in keys:
                raise InputError(f"unknown key {quoted(name)}; did you mean {meant!r}?")
            raise unknown(kind, name, keys)
        entries[name] = entry
    return entries


def text(value: Any) -> str:
    if value is None:
        raise InputError("the value is missing; give one")
    if isinstance(value, dict | list):
        raise InputError("expected a single value, not a list or a mapping")
    return str(value)


class Scope:
    """Gives each name one meaning, and reads expressions with them."""

    def __init__(self, t_end: Any = None, t_start: float = 0.0) -> None:
        """`t_end` is the run's end as it was written, if that is known.

        The variable `time` counts from `t_start`, so no later stage need know of that.
        """
        self._t_end = t_end
        self._origin = constant("the start of the run", t_start) if t_start else ZERO
        self._meanings = {"t": apply("+", variable("time"), self._origin)}
        self._numbers: Mapping[str, float] = {}
        self._sections: dict[str, str] = {}
        self._counts: dict[str, Expression] = {}
        self.draws: list[bool] = []  # of each path; True for a uniform
        self.drawn: list[Expression] = []  # the random parameters, in terms of the draws
        self.drawn_names: list[str] = []
        self.own_draws: dict[str, range] = {}  # by parameter: those of the laws in its own text
        self.margins: list[tuple[str, str, Expression]] = []  # of laws, with their names and calls
        self.delays: list[Delay] = []
        self.lags: dict[str, list[Delay]] = {"load": [], "input": []}
        self.named = dict.fromkeys(self.lags, 0)  # how many of each come before the lagged ones
        self.delayed_states: set[int] = set()  # with those whose delay is 0
        self.latest_start = 0.0, ""  # of a function that remembers, with its name

    def declare(self, section: str, name: str, meaning: Expression | None = None) -> None:
        with inside(section):
            _check_name(name)
            if name == "t" or named_number(name):
                raise InputError(f"the name {name!r} is reserved; choose another")
            if name in self._sections:
                raise InputError(
                    f"{name!r} is already named under {self._sections[name]}; rename it"
                )
        self._sections[name] = section
        if meaning is not None:
            self._meanings[name] = meaning

    def take_numbers(self, numbers: Mapping[str, float]) -> None:
        """Parameters that need no reading, as the entries of a file do not."""
        self._numbers = numbers

    def declare_event(self, name: str, count: Expression) -> None:
        """Events have names of their own, so an observable may be called after one."""
        _check_name(name)
        self._counts[name] = count

    def define(self, sections: dict[str, Document]) -> None:
        """Read named expressions, which may use each other in any order."""
        texts = {}
        for section, entries in sections.items():
            for name, value in entries.items():
                self.declare(section, name)
                with inside(f"{section}.{name}"):
                    texts[name] = text(value)
        needs = {name: sorted(self._needs(texts[name]) & texts.keys()) for name in sorted(texts)}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise InputError(
                f"{self._sections[circle[0]]}.{circle[0]}: circular definition"
                f" {' -> '.join(circle[:12])}; break the circle"
            ) from None
        for name in order:
            section = self._sections[name]
            with inside(f"{section}.{name}"):
                if section == "parameters":
                    self._meanings[name] = self._parameter(name, texts[name])
                else:
                    self._meanings[name] = parse(texts[name], self)

    def _needs(self, source: str) -> set[str]:
        names = _names(source)
        is_runs_end = "t_end" in names and "t_end" not in self._sections
        return (
            names | _names(self._t_end) if is_runs_end and isinstance(self._t_end, str) else names
        )

    def _parameter(self, name: str, source: str) -> Expression:
        first = len(self.draws)
        if (value := self.random(name, source)).is_number:
            return constant(f"parameter {name}", self.number(source))
        self.own_draws[name] = range(first, len(self.draws))
        return self.add_drawn(name, value)

    def add_drawn(self, name: str, formula: Expression) -> Expression:
        self.drawn.append(formula)
        self.drawn_names.append(name)
        return variable("drawn", len(self.drawn) - 1)

    def is_parameter(self, name: str) -> bool:
        return self._sections.get(name) in ("parameters", "samples")

    def random(self, name: str, value: Any) -> Expression:
        """The value of a parameter or a start, in terms of the path's draws alone."""
        laws: list[Law] = []
        found = parse(text(value), self, drawing(self.draws, "draw"), laws)
        found = _restricted(found, ("drawn", "draw"))
        self.margins += [
            (name, law.call, self._of_draws(m)) for law in laws for m in margins_of(law)
        ]
        return self._of_draws(_with_constants(found, f"number in {name}"))

    def _of_draws(self, value: Expression) -> Expression:
        earlier = {part.key: self.drawn[part.index] for part in walk([value]) if part.op == "drawn"}
        return substituted(value, earlier)

    def meaning(self, name: str, allowed: Collection[str]) -> Expression:
        return _restricted(self._meanings[name], allowed)

    def expression(
        self, value: Any, allowed: Collection[str] = DYNAMIC, draw: Draw | None = None
    ) -> Expression:
        return _restricted(parse(text(value), self, draw), allowed)

    def law(self, value: Any) -> Law | None:
        """None unless the whole text is the call of one."""
        found = parse_law(text(value), self)
        return found and Law(found.name, [_restricted(arg, DYNAMIC) for arg in found.args])

    def number(self, value: Any) -> float:
        result = self.expression(value, allowed=()).value
        if not math.isfinite(result):
            raise InputError(f"{quoted(value)} is {result}, not a finite number; correct it")
        return result

    def positive(self, value: Any) -> float:
        if (result := self.number(value)) <= 0:
            raise InputError(f"must be above 0, not {result:g}")
        return result

    def function_of(
        self, arguments: Mapping[str, Expression], value: Any, allowed: Collection[str]
    ) -> Expression:
        """A formula of the parameters and of those names, whatever they mean elsewhere."""
        meanings, self._meanings = self._meanings, {**self._meanings, **arguments}
        try:
            return self.expression(value, allowed)
        finally:
            self._meanings = meanings

    def called(self, name: str, time: Expression) -> Expression:
        meaning, time = self.lookup(name), self._since_start(time)
        # An element may be the given end of a delayed family.
        is_given = "[" in name and not any(p.op in _OF_STATES for p in walk([meaning]))
        if not (is_given or meaning.op == "state" or self._sections.get(name) in _LAGGING):
            is_delay = "time" in time.uses and time.op != "time" and not meaning.is_number
            raise InputError(
                f"{quoted(name)} is not a function; write {name} alone, or {name}*(...)"
                + "; only a state, a spectrum or an input can be delayed" * is_delay
            )
        delay = delay_of(name, meaning.index, time)
        if meaning.op != "state":
            leaves = {p.key: self._lagged(p, delay) for p in walk([meaning]) if p.op in self.lags}
            return substituted(meaning, leaves | {variable("time").key: time})
        self.delayed_states.add(meaning.index)
        return variable("delayed", _place_in(self.delays, delay)) if delay.tau else meaning

    def _lagged(self, leaf: Expression, delay: Delay) -> Expression:
        lags, named = self.lags[leaf.op], self.named[leaf.op]
        own = lags[leaf.index - named] if leaf.index >= named else Delay(leaf.index, 0, "")
        lag = Delay(own.state, own.tau + delay.tau, own.key + delay.key)
        return variable(leaf.op, named + _place_in(lags, lag))

    def remembered(self, name: str, args: list[Expression]) -> Expression:
        if len(args) > arguments_of(name) and args[-1].is_number and not self._origin.is_zero:
            args = [*args[:-1], apply("max", self._since_start(args[-1]), ZERO)]
        self.latest_start = max(self.latest_start, (start_of(name, args).value, name))
        found = remembered(name, args)
        return apply("+", found, self._origin) if name == "first" else found

    def _since_start(self, time: Expression) -> Expression:
        return time if self._origin.is_zero else apply("+", time, negative(self._origin))

    def end(self, value: Any) -> float:
        """That of a run, which may be infinite."""
        is_own_name = plain(text(value)) in self._sections
        return math.inf if is_infinity(value) and not is_own_name else self.positive(value)

    def _end_of_run(self) -> Expression:
        if (source := self._t_end) is None:
            raise InputError("t_end is not known here; give it as a number, under `t_end`")
        self._t_end = None  # so that it cannot be its own definition
        try:
            with inside("t_end"):
                end = self.end(source)
            if math.isinf(end):
                raise InputError(
                    "cannot use t_end, which is inf. Each observable then means its limit, so"
                    " leave out its start or its cut-off"
                )
            return constant("the end of the run", end)
        finally:
            self._t_end = source

    def lookup(self, name: str) -> Expression:
        if found := self._meanings.get(name) or named_number(name):
            return found
        if name in self._numbers:
            self._meanings[name] = constant(f"parameter {name}", self._numbers[name])
            return self._meanings[name]
        if name == "t_end" and name not in self._sections:
            return self._end_of_run()
        if name.startswith("count("):
            if (event := name[6:-1]) not in self._counts:
                raise unknown("event", event, self._counts)
            return self._counts[event]
        if name in self._counts:
            raise InputError(
                f"{quoted(name)} is an event; write count({name}) for how often it came"
            )
        if re.fullmatch(r"d(t|[WB]\w*)", name):
            raise InputError(
                f"unknown name {name!r}; give what multiplies dt under drift, and what multiplies"
                " dW under diffusion"
            )
        names = [*self._sections, "t", "pi"]
        error = unknown("name", name, names)
        if reading := other_reading(name, names, FUNCTIONS):
            error = InputError(f"unknown name {quoted(name)}; {reading}")
        raise InputError(f"{error} (or add it under parameters)")


def _place_in(delays: list[Delay], delay: Delay) -> int:
    """It is added if it is new."""
    if delay not in delays:
        if len(delays) == limits.DELAYS:
            raise InputError(f"more than {limits.DELAYS} delayed values are used; use fewer")
        delays.append(delay)
    return delays.index(delay)


def drawing(laws: list[bool], kind: str) -> Draw:
    """Each new random number is added to `laws`."""

    def draw(is_uniform: bool) -> Expression:
        if len(laws) == limits.DRAWS:
            raise InputError(f"more than {limits.DRAWS} random numbers are drawn; use fewer")
        laws.append(is_uniform)
        return variable(kind, len(laws) - 1)

    return draw


def _check_name(name: str) -> None:
    if not is_name(name):
        raise InputError(f"{quoted(name)} is not a name; use letters, digits and _, a letter first")
    if len(name) > limits.NAME_LENGTH:
        raise InputError(
            f"the name {quoted(name)} has {len(name)} characters, and the limit is"
            f" {limits.NAME_LENGTH}; shorten it"
        )


def _with_constants(value: Expression, place: str) -> Expression:
    """Each typed number becomes a constant, so that changing it finds the same compiled code.

    An exponent stays, since a whole one is compiled as products.
    """
    if not value.args:
        return constant(place, value.value) if value.op == "literal" else value
    if value.op == "^" and value.args[1].is_number:
        return apply("^", _with_constants(value.args[0], f"{place} 0"), value.args[1])
    parts = (_with_constants(arg, f"{place} {i}") for i, arg in enumerate(value.args))
    return apply(value.op, *parts)


def _names(source: str) -> set[str]:
    """The words of an expression that are neither called as functions nor name arguments."""
    words = tokens(re.sub(r"\bcount\s*\([^()]*\)", "", source))
    pairs = zip(words, [*words[1:], ""], strict=False)
    return {word for word, after in pairs if after not in ("(", "=")}


def _restricted(expression: Expression, allowed: Collection[str]) -> Expression:
    for kind in _MISPLACED:
        if kind in expression.uses and kind not in allowed:
            raise InputError(f"this value {_MISPLACED[kind]}")
    return expression
