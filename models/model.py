"""A checked model: what every later stage works from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from .digest import digest
from .events import Event
from .fitting.measurements import Measurement
from .inputs.options import Options
from .inputs.signals import Array, Signal
from .intervals import StepIntervals, margin
from .language.delays import Delay
from .language.document import Document
from .language.expressions import (
    AT_STEPS,
    MINUS_ONE,
    RUNNING,
    SIGNALS,
    ZERO,
    Expression,
    degree,
    evaluate,
    is_indicator,
    walk,
)
from .signals.coherence import Coherence
from .signals.spectrum import Spectrum


@dataclass(frozen=True)
class Start:
    """A start value: `location` plus `scale` times a standard normal or a uniform on (0, 1).

    With a `formula` of the path's draws, those are only a typical value and scale.
    """

    location: float
    scale: float = 0.0
    law: Literal["normal", "uniform"] = "normal"
    formula: Expression | None = None
    is_drawn: bool = False  # even if its scale is 0, since a moved parameter would give it one

    @property
    def mean(self) -> float:
        return self.location + (self.scale / 2 if self.law == "uniform" else 0)

    @property
    def variance(self) -> float:
        return self.scale * self.scale / (12 if self.law == "uniform" else 1)


class BetweenSteps(NamedTuple):
    """What the kernel needs to see extremes and crossings that lie inside a step."""

    cores: list[Expression]  # smooth expressions, whose range over the step it finds
    # In terms of those ranges, what each running part takes in over the step, and then whether
    # each event's test held in it.
    reached: list[Expression]
    swings: list[Expression]  # likewise, the lowest and the highest value for each `rainflow`


class Margins(NamedTuple):
    """Functions that are above 0 where a test holds. An entry with no such test is −1."""

    events: list[Expression]  # one for each event
    firsts: list[Expression]  # one for each running part, of which only `first` has a test


def _margin_of(test: Expression | None) -> Expression:
    found = margin(test) if test else None
    return found or MINUS_ONE


def typical(value: Expression, draws: Sequence[bool], shift: float = 0) -> float:
    """The value with every random draw at its median, or `shift` standard deviations above it.

    `draws` has True for each uniform on (0, 1), and False for each standard normal.
    """
    uniform = 0.5 + shift / 12**0.5
    return evaluate(value, {"draw": [uniform if is_uniform else shift for is_uniform in draws]})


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
    drawn_names: tuple[str, ...]
    mixing: Array | None  # the named noises are this times the independent ones, used in all else
    inputs: dict[str, Signal]  # as the run reads them, and then those with a lag
    spectra: dict[str, Spectrum]  # of the loads
    delays: tuple[Delay, ...]
    history: dict[int, Expression]  # by state: its values before t=0
    latest_start: tuple[float, str]  # of a function that remembers, with its name
    labels: dict[str, str]  # for plots and the page, by name or by family
    input_options: dict[str, Options]
    parameters: dict[str, float]  # the fixed ones
    observables: dict[str, Expression]  # as each path reports them
    tilt: dict[int, Expression]
    exact: tuple[Expression, ...]
    dt: float | None
    t_end: float | None
    paper_steps: dict[str, float]  # the step of `reference=paper`, by the scheme that takes it
    arrays: dict[str, Array] = field(default_factory=dict)  # the lists and matrices from files
    sizes: frozenset[str] = frozenset()  # the parameters that set a range or an index
    stricter_tests: tuple[tuple[str, str], ...] = ()  # an observable with x > b, an event at x >= b
    correlations: tuple[tuple[str, str, float], ...] = ()  # of the normals behind parameters
    factors: dict[str, tuple[int, ...]] = field(default_factory=dict)  # the draws of each
    notes: tuple[str, ...] = ()  # on what was assumed in reading it
    t_start: float = 0.0  # `t_end` is on the user's clock; all else counts from here
    records: dict[str, Signal] = field(default_factory=dict)  # the inputs as they were read
    folder: Path = Path()  # from which its files were found
    measurements: dict[str, Measurement] = field(default_factory=dict)
    with_own_law: tuple[str, ...] = ()  # the random parameters that do not just follow from others
    is_under_way: bool = False  # so that a test which holds at the start has already fired
    coherences: tuple[Coherence, ...] = ()
    lags: tuple[Delay, ...] = ()  # each is a further load, which reads a spectrum's earlier value
    input_lags: tuple[Delay, ...] = ()
    # The rest are from long_run/.
    is_endless: bool = False  # t_end is inf, so each observable means its limit
    questions: dict[str, Expression] = field(default_factory=dict)  # the observables as written
    of_means: dict[str, Expression] = field(default_factory=dict)  # in place of their own means
    ingredients: tuple[Expression, ...] = ()  # the values whose means those formulas take
    tangent: range = range(0)  # the states of the disturbance that `lyapunov()` follows

    def observing(self, observables: dict[str, Expression]) -> "Model":
        """The same equations, with only these plain observables."""
        return replace(self, observables=observables, of_means={}, ingredients=(), is_endless=False)

    @property
    def columns(self) -> tuple[str, ...]:
        """What statistics are kept of: the states, then the observables."""
        return (*self.states, *self.observables)

    @cached_property
    def running(self) -> list[Expression]:
        """Each peak, ever, first, integral and rainflow of the observables: these remember."""
        reported = [*self.observables.values(), *self.ingredients]
        return [part for part in walk(reported) if part.op in RUNNING]

    @cached_property
    def between_steps(self) -> BetweenSteps:
        intervals = StepIntervals(self.bounds)
        reached, swings = [], list[Expression]()
        for part in self.running:
            argument = part.args[0]
            # Beside a state, a test of an input only says when that is watched.
            intervals.switches = {"time", "input"} if "state" in argument.uses else {"time"}
            if part.op == "peak":
                reached.append(intervals.highest(argument))
            elif part.op in ("ever", "first"):
                reached.append(intervals.held(argument))
            else:
                reached.append(argument)
            if part.op == "rainflow":
                swings += intervals.swing(argument)
        intervals.switches = {"time", "input"}
        reached += [intervals.held(event.when or ZERO) for event in self.events]
        return BetweenSteps(intervals.cores, reached, swings)

    @cached_property
    def margins(self) -> Margins:
        return Margins(
            events=[_margin_of(event.when) for event in self.events],
            firsts=[_margin_of(p.args[0]) if p.op == "first" else MINUS_ONE for p in self.running],
        )

    @property
    def is_linear(self) -> bool:
        coefficients = (*self.drift, *self.diffusion.values())
        has_more = self.bounds or self.events or self.draws or self.signals or self.tangent
        return not has_more and all(degree(c) <= 1 for c in coefficients)

    @cached_property
    def load_spectra(self) -> list[Spectrum]:
        """That of each load."""
        spectra = list(self.spectra.values())
        return spectra + [spectra[lag.state] for lag in self.lags]

    @property
    def loads(self) -> int:
        return len(self.spectra) + len(self.lags)

    @property
    def signals(self) -> int:
        """How many each path has: its loads, and then its delayed states."""
        return self.loads + len(self.delays)

    @property
    def shortest_delay(self) -> float:
        return min((delay.tau for delay in self.delays), default=math.inf)

    @cached_property
    def needs_slopes(self) -> bool:
        """Whether a term reads the rate of change of a signal."""
        followed = [*self.diffusion.values(), *self.between_steps.cores, *self.margins.events]
        return any(value.uses.intersection(SIGNALS) for value in followed)

    @cached_property
    def noisy_states(self) -> set[int]:
        return {state for state, _ in self.diffusion}

    def is_driven(self, value: Expression) -> bool:
        """Whether noise drives the value directly, now or through a delay."""
        parts = list(walk([value]))
        states = {part.index for part in parts if part.op == "state"}
        states |= {self.delays[part.index].state for part in parts if part.op == "delayed"}
        return bool(states & self.noisy_states)

    def is_delay_driven(self, values: Sequence[Expression]) -> bool:
        """Whether noise drives any of them through a delay."""
        return any(part.op == "delayed" and self.is_driven(part) for part in walk(values))

    @cached_property
    def endless_rainflows(self) -> dict[str, str]:
        """By observable, why its sum over cycles has no limit as the step shrinks."""
        return {
            name: f"{name} counts the cycles of something that white noise drives directly. With an"
            " exponent of 2 or less, their sum grows without limit as dt shrinks. Count a smooth"
            " quantity, such as a displacement, or give the load a spectrum."
            for name, value in self.questions.items()
            for part in walk([value])
            if part.op == "rainflow" and part.args[1].value <= 2 and self.is_driven(part.args[0])
        }

    @property
    def is_indexed(self) -> bool:
        return any("[" in name for name in self.columns)

    def is_probability(self, column: str) -> bool:
        """Whether it is 0 or 1 on each path, and the answer is the share of the paths with 1."""
        is_own_mean = column in self.observables and column not in self.of_means
        return is_own_mean and is_indicator(self.observables[column])

    @property
    def is_random(self) -> bool:
        return bool(self.has_other_noise or self.draws or any(s.is_drawn for s in self.start))

    @property
    def is_static(self) -> bool:
        """Whether nothing in it moves, so that no step can change an answer."""
        moves = self.diffusion or self.events or self.signals or self.running or self.is_endless
        is_timed = any(value.uses & {"time", "input"} for value in self.observables.values())
        return not (moves or is_timed) and all(g.is_zero for g in self.drift)

    @property
    def has_other_noise(self) -> bool:
        """Whether anything is random besides its `factors`."""
        has_shocks = self.marks or any(event.rate for event in self.events)
        has_spread = any(start.scale and not start.formula for start in self.start)
        has_own_draws = len(self.draws) > sum(map(len, self.factors.values()))
        return bool(self.diffusion or self.spectra or has_shocks or has_spread or has_own_draws)

    @property
    def is_watched(self) -> bool:
        """Whether it has anything that looks between the steps, as a peak or a `when` does."""
        return any(p.op not in AT_STEPS for p in self.running) or any(e.when for e in self.events)

    def at_start(self, shift: float = 0) -> dict[str, list[float]]:
        """Typical values of the variables at t=0, for `evaluate`."""
        states = [start.mean + shift * start.variance**0.5 for start in self.start]
        drawn = [typical(value, self.draws, shift) for value in self.drawn]
        return {
            "time": [0.0],
            "state": states,
            "load": [shift * spectrum.variance**0.5 for spectrum in self.load_spectra],
            "delayed": [
                evaluate(self.history[state], {"time": [-tau], "drawn": drawn})
                if state in self.history
                else states[state]
                for state, tau, _ in self.delays
            ],
            "noise": [0.0] * len(self.noises),
            "input": [signal.at(0) for signal in self.inputs.values()],
            "drawn": drawn,
            "count": [0.0] * len(self.events),
        }

    @property
    def samples(self) -> dict[str, Signal]:
        """All that was read from files: the inputs, and the tables of spectra."""
        tables = {name: spectrum.table for name, spectrum in self.spectra.items() if spectrum.table}
        return self.records | tables

    @property
    def sample_digests(self) -> dict[str, str]:
        return {
            name: digest(signal.times.tobytes(), signal.values.tobytes())
            for name, signal in self.samples.items()
        } | {
            name: digest(values.shape, (values + 0.0).tobytes())
            for name, values in self.arrays.items()
        }
