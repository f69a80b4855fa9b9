"""A checked model: what every later stage works from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from .digest import digest
from .inputs.signals import Signal
from .language.document import Document
from .language.expressions import RUNNING, Expression, degree, is_event, walk
from .spans import Spans


@dataclass(frozen=True)
class Start:
    """A start value: `location` plus `scale` times a standard normal or a uniform on (0, 1)."""

    location: float
    scale: float = 0.0
    law: Literal["normal", "uniform"] = "normal"

    @property
    def mean(self) -> float:
        return self.location + (self.scale / 2 if self.law == "uniform" else 0)

    @property
    def variance(self) -> float:
        return self.scale * self.scale / (12 if self.law == "uniform" else 1)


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
    bounds: dict[int, tuple[Expression, Expression]]
    inputs: dict[str, Signal]
    observables: dict[str, Expression]
    tilt: dict[int, Expression]
    exact: tuple[Expression, ...]
    dt: float | None
    t_end: float | None
    paper_steps: dict[str, float]  # the step of `reference=paper`, by the scheme that takes it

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
        """The cores of `spans`, and in their terms the most that each running part meets."""
        spans = Spans(self.bounds)
        reached = [
            (spans.highest if part.op == "peak" else spans.held)(part.args[0])
            for part in self.running
        ]
        return spans.cores, reached

    @property
    def is_linear(self) -> bool:
        coefficients = (*self.drift, *self.diffusion.values())
        return not self.bounds and all(degree(c) <= 1 for c in coefficients)

    def is_probability(self, column: str) -> bool:
        return column in self.observables and is_event(self.observables[column])

    @property
    def is_random(self) -> bool:
        return bool(self.diffusion) or any(start.scale for start in self.start)

    @property
    def sample_digests(self) -> dict[str, str]:
        return {
            name: digest(signal.times.tobytes(), signal.values.tobytes())
            for name, signal in self.inputs.items()
        }
