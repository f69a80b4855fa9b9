"""What a fit is asked, and the filters that could serve it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....models.fitting.data import Data
from ....models.fitting.measurements import EXACT, Measurement
from ....models.fitting.unknowns import Unknowns, has_random_motion
from ....models.inputs.options import Options
from ....models.inputs.signals import Signal
from ....models.language.expressions import variable
from ....models.model import Model
from ...compiler.records import Array, Integers
from ...kernel.method import Method
from ..smoothness import Forcing
from .filters import GAUSSIAN, NONE, PARTICLE, Course, Way

MOST_UNKNOWNS = 40
MOST_STEPS = 10_000_000  # through the record
_MOST_GAUSSIAN_STATES = 100
_ROUGHLY, _OFF_CENTRE = 0.05, 0.3  # the second in stds, since a median of 0 would hide a forcing


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model  # whose random parameters are the unknowns
    data: Data
    method: Method
    seed: int
    budget: float  # of path-steps
    dt: float | None = None  # None: it is chosen
    filter: str | None = None  # likewise

    @cached_property
    def unknowns(self) -> Unknowns:
        return Unknowns(self.model)

    @cached_property
    def times(self) -> Array:
        """Of the rows, since the start."""
        return (self.data.times - self.model.t_start).clip(min=0)

    @cached_property
    def first_dt(self) -> float:
        """Unless it is set: the usual gap between rows, or between an input's samples."""
        gaps = np.diff(self.times, prepend=0)
        usual = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
        dt = self.dt or min([usual, *(each.spacing for each in self.model.records.values())])
        while not (self.dt or self.follows_time(dt)) and self.times[-1] / dt < MOST_STEPS / 4:
            dt /= 2
        return dt

    @cached_property
    def has_formulas_of_time(self) -> bool:
        model = self.model
        causes = (event.when or event.rate for event in model.events)
        moving = [*model.drift, *model.diffusion.values(), *filter(None, causes)]
        return any("time" in value.uses for value in moving)

    @cached_property
    def _forcing(self) -> Forcing:
        return Forcing(self.model.observing({}), self.times[-1], shift=_OFF_CENTRE)

    def follows_time(self, dt: float) -> bool:
        """Steps that pass over a pulse, or fall in step with a wave, agree with their halves."""
        if not (self.has_formulas_of_time and self.times[-1]):
            return True
        # The error of a step that is set need only show; the comparison with a finer one tells it.
        return self._forcing.is_followed(dt, _ROUGHLY, adapts=bool(self.dt))

    def steps(self, way: Way, times: Array | None = None) -> Integers:
        """The equal steps that lead to each time. A little slack allows for rounded times."""
        gaps = np.diff(self.times if times is None else times, prepend=0)
        slack = 1e-9 if self.dt else 1e-2
        steps = np.maximum(np.ceil(gaps / self.first_dt - slack), gaps > 0).clip(max=1e12)
        return np.asarray((steps.astype(np.int64) << way.level) + way.is_offset * (gaps > 0))

    def finer(self, way: Way) -> Way:
        """To measure its step's error. Plain halves would repeat its error at a jump in time."""
        return replace(way, level=way.level + 1, is_offset=self.has_formulas_of_time)

    def blurred(self, spreads: Array) -> "Problem":
        """With errors of these stds[row, measurement] in the exact measurements."""
        model, inputs, measurements = self.model, dict[str, Signal](), {}
        for (name, law), own in zip(model.measurements.items(), spreads.T, strict=True):
            if law.law == EXACT:
                error = variable("input", len(model.inputs) + len(inputs))
                times = np.append(self.times, self.times[-1] + 1)
                inputs[f"the error of {name}"] = Signal(times, np.append(own, own[-1]))
                law = Measurement("normal", law.first, error)
            measurements[name] = law
        options = model.input_options | dict.fromkeys(inputs, Options(""))
        model = replace(
            model, measurements=measurements, inputs=model.inputs | inputs, input_options=options
        )
        return replace(self, model=model)

    @cached_property
    def filtered(self) -> Array:
        pairs = zip(self.model.measurements.values(), self.data.values.T, strict=True)
        return np.column_stack([each.filtered(column) for each, column in pairs])

    @cached_property
    def log_constant(self) -> float:
        pairs = zip(self.model.measurements.values(), self.data.values.T, strict=True)
        return sum(each.log_constant(column) for each, column in pairs)

    def course(self, way: Way, rows: int | None = None) -> Course:
        return Course(self.times[:rows], self.steps(way)[:rows], self.filtered[:rows])

    @cached_property
    def refusals(self) -> dict[str, str | None]:
        """By filter, the cheapest first: why it cannot serve, or None."""
        model, measured = self.model, self.model.measurements
        exact = [name for name, each in measured.items() if each.law == EXACT]
        needs_error = f"needs an error in {exact[0]}, as in normal(x, 0.1)" if exact else None
        if not has_random_motion(model):
            no_noise = "needs noise in the motion, and this model has none"
            return {NONE: needs_error, GAUSSIAN: no_noise, PARTICLE: no_noise}
        return {GAUSSIAN: self._gaussian_refusal(), PARTICLE: needs_error}

    def _gaussian_refusal(self) -> str | None:
        model, measured = self.model, self.model.measurements
        if model.events or model.walls:
            return "cannot follow events or walls"
        if other := [name for name, each in measured.items() if not each.is_normal]:
            return f"needs normal, lognormal or exact measurements, unlike {other[0]}"
        if any("state" in each.second.uses - each.first.uses for each in measured.values()):
            return "learns nothing from the spread of the data alone"
        if len(model.states) > _MOST_GAUSSIAN_STATES:
            return f"takes at most {_MOST_GAUSSIAN_STATES} states"
        return None

    @property
    def filters(self) -> list[str]:
        return [name for name, refusal in self.refusals.items() if not refusal]
