"""A checked model: what every later stage works from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from .digest import digest
from .events import Event
from .inputs.signals import Array, Signal
from .language.document import Document
from .language.expressions import (
    MINUS_ONE,
    RUNNING,
    ZERO,
    Expression,
    degree,
    evaluate,
    is_event,
    walk,
)
from .spans import Spans, margin


@dataclass(frozen=True)
class Start:
    """A start value: `location` plus `scale` times a standard normal or a uniform on (0, 1).

    With a `formula` of the path's draws, those are only a typical value and spread.
    """

    location: float
    scale: float = 0.0
    law: Literal["normal", "uniform"] = "normal"
    formula: Expression | None = None

    @property
    def mean(self) -> float:
        return self.location + (self.scale / 2 if self.law == "uniform" else 0)

    @property
    def variance(self) -> float:
        return self.scale * self.scale / (12 if self.law == "uniform" else 1)


def typical(value: Expression, draws: Sequence[bool], shift: float = 0) -> float:
    """With every draw at its median, or `shift` standard deviations above."""
    return evaluate(value, {"draw": [0.5 + shift / 12**0.5 if u else shift for u in draws]})


@dataclass(frozen=True, eq=False)
class Model:
    """dX = drift dt + Σ diffusion dW. States, noises and inputs are numbered as they are named."""

    name: str
    document: Document  # what it was built from, with any overrides
    states: tuple[str, ...]
    noises: tuple[str, ...]
    start: tuple[Start, ...]
    drift: tuple[Expression, ...]
    diffusion: dict[tuple[int, int], Expression]  # by (state, noise); absent means 0
    stratonovich: bool
    bounds: dict[int, tuple[Expression, Expression]]  # with those of the walls
    walls: tuple[int, ...]  # the states whose bounds reflect
    events: tuple[Event, ...]
    draws: tuple[bool, ...]  # a path's standard random numbers: True for a uniform, else a normal
    marks: tuple[bool, ...]  # likewise, those of the events
    drawn: tuple[Expression, ...]  # the random parameters, in terms of the draws
    mixing: Array | None  # the named noises are this times the independent ones, used in all else
    inputs: dict[str, Signal]
    observables: dict[str, Expression]
    tilt: dict[int, Expression]
    exact: tuple[Expression, ...]
    dt: float | None
    t_end: float | None
    paper_steps: dict[str, float]  # the step of `reference=paper`, by the scheme that takes it
    stricter_tests: tuple[tuple[str, str], ...] = ()  # an observable with x > b, an event at x >= b

    @property
    def columns(self) -> tuple[str, ...]:
        """What statistics are kept of: the states, then the observables."""
        return (*self.states, *self.observables)

    @cached_property
    def running(self) -> list[Expression]:
        """The parts of the observables that remember the path so far."""
        return [part for part in walk(list(self.observables.values())) if part.op in RUNNING]

    @cached_property
    def between_steps(self) -> tuple[list[Expression], list[Expression]]:
        """The cores of `spans`, and in their terms what each running part, then event, meets."""
        spans = Spans(self.bounds)
        seen = {"peak": spans.highest, "ever": spans.held, "first": spans.held}
        reached = [seen.get(part.op, lambda value: value)(part.args[0]) for part in self.running]
        return spans.cores, reached + [spans.held(e.when or ZERO) for e in self.events]

    @cached_property
    def margins(self) -> tuple[list[Expression], list[Expression]]:
        """Those of the events' tests, and of the running parts'; −1 where there is none."""
        tests = (
            [e.when for e in self.events],
            [p.args[0] if p.op == "first" else None for p in self.running],
        )
        events, firsts = ([(test and margin(test)) or MINUS_ONE for test in some] for some in tests)
        return events, firsts

    @property
    def is_linear(self) -> bool:
        coefficients = (*self.drift, *self.diffusion.values())
        return not (self.bounds or self.events or self.draws) and all(
            degree(c) <= 1 for c in coefficients
        )

    def is_probability(self, column: str) -> bool:
        return column in self.observables and is_event(self.observables[column])

    @property
    def is_random(self) -> bool:
        has_shocks = self.marks or any(event.rate for event in self.events)
        return bool(self.diffusion or self.draws or has_shocks) or any(s.scale for s in self.start)

    @property
    def is_watched(self) -> bool:
        """Whether anything can look between steps."""
        return any(p.op != "integral" for p in self.running) or any(e.when for e in self.events)

    def at_start(self, shift: float = 0) -> dict[str, list[float]]:
        """Typical values of the variables at t=0, for `evaluate`."""
        return {
            "time": [0.0],
            "state": [start.mean + shift * start.variance**0.5 for start in self.start],
            "noise": [0.0] * len(self.noises),
            "input": [signal.at(0) for signal in self.inputs.values()],
            "drawn": [typical(value, self.draws, shift) for value in self.drawn],
            "count": [0.0] * len(self.events),
        }

    @property
    def sample_digests(self) -> dict[str, str]:
        return {
            name: digest(signal.times.tobytes(), signal.values.tobytes())
            for name, signal in self.inputs.items()
        }
