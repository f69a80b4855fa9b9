"""The scouts: a few paths that go on from where they stand, for twice as long at each leg."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....models.digest import seed_of
from ....models.language.expressions import (
    ONE,
    ZERO,
    Expression,
    apply,
    constant,
    difference,
    variable,
)
from ....models.long_run.means import STILL_MOVING, waiting_for
from ....models.long_run.signs import Signs
from ....models.model import Model
from ...compiler.records import LANES, Array, Mask
from ...kernel.grid import MOST_STEPS, TimeGrid
from ...kernel.method import Method
from ..estimator import Groups, Sampled
from ..plan import Leg, Plan, power_below
from ..rare.limits import has_room_for_loads
from ..step_lengths import steps_tried
from ..tolerance.search import Simulate
from ..totals import Totals, Tracks
from ..windows import evaluated

_PATHS, _THINNED, _FEWEST_PATHS = 512, 128, 64
_VALUES_OF_ALL_PATHS = 2**17  # at a saved time; a large model has fewer paths
_FIRST_STEPS, _SAVED_TIMES = 8, 65


@dataclass(frozen=True)
class Sighting:
    """What the scouts show at one horizon. Arrays are by path, and keyed as expressions are."""

    horizon: float
    work: float  # of all legs so far
    estimates: Mapping[str, Sampled]  # by observable
    values: Mapping[str, Array]  # at the horizon
    averages: Mapping[str, Array]  # over its window
    is_moving: Mask  # not stopped

    @property
    def paths(self) -> int:
        return len(self.is_moving)


def measures_of(model: Model, sign: Expression) -> tuple[Expression, Expression]:
    """A sign, and its distance from where it started. That shows a slow change of amplitude."""
    start = model.start[sign.index].mean if sign.op == "state" else 0
    return sign, apply("abs", difference(sign, constant(f"the start of {sign.key}", start)))


def _mean(values: Array, is_random: bool) -> Sampled:
    """Over the last axis."""
    if not is_random:
        return Sampled.exact(values[..., 0])
    centre, count = values[..., :1], np.full(LANES, values.shape[-1] / LANES)
    sums = (values - centre).reshape(*values.shape[:-1], -1, LANES).sum(axis=-2)
    return Groups(count, count, centre, sums, 0 * sums).mean()


class Scouts:
    def __init__(self, asked: Plan, signs: Mapping[str, Signs], simulate: Simulate) -> None:
        self._model, self._simulate = (model := asked.model), simulate
        self._names, self._seed = list(signs), seed_of(asked.seed, "scouts")
        self._averaged = {
            measure.key: apply("integral", measure)
            for own in signs.values()
            for sign in own.settling
            for measure in measures_of(model, sign)
        }
        may_stop = any(event.stops for event in model.events)
        self._time_moving = apply("integral", ONE) if may_stop else variable("time")
        observed = [*model.ingredients, self._time_moving, *self._averaged.values()]
        for name, own in signs.items():
            observed += [model.observables[name] if name not in model.of_means else ZERO]
            observed += [own.closed, *own.nearness, *map(waiting_for, own.failures)]
            observed += [variable("count", event) for event in own.events]
        self._observed = list({value.key: value for value in observed}.values())
        named = {f"sign {k}": value for k, value in enumerate(self._observed)}
        self._scouting = model.observing(named)
        fitting = power_below(_VALUES_OF_ALL_PATHS / len(self._scouting.columns))
        self.most_paths = max(fitting, _FEWEST_PATHS) if model.is_random else 1
        self.paths = min(self.most_paths, _PATHS)
        self.work = 0.0
        self.has_lost_paths = self.is_crowded = False

    def sightings(self, method: Method, dt: float, thinned_after: float) -> Iterator[Sighting]:
        """At doubling horizons, from t=0, until a path is lost or the run could be no longer.

        Once the work is past `thinned_after`, only some go on, and so get further.
        """
        steps, tried, last = _FIRST_STEPS, 0.0, None
        self.has_lost_paths = self.is_crowded = False
        while steps <= MOST_STEPS and has_room_for_loads(self._model, steps * dt):
            if self.work > thinned_after and self.paths > _THINNED:
                tried, self.paths = tried * _THINNED / self.paths, _THINNED
            grid = TimeGrid(dt, steps * dt, _SAVED_TIMES)
            plan = Plan(self._scouting, method, grid, self.paths, self._seed, is_trial=True)
            goes_on = last is not None and plan.can_go_on
            leg = Leg(last.packs if last and goes_on else None)
            totals = self._simulate(replace(plan, leg=leg), Totals())
            self.work += (steps_tried(totals) - tried * goes_on) * max(LANES / self.paths, 1)
            tracks: Tracks = totals.sums["tracks"]
            self.is_crowded = bool(self._model.events and totals.sums["crowded"].paths)
            self.has_lost_paths = bool(totals.losses.any())
            if self.has_lost_paths or self.is_crowded:
                return
            frames = tracks.frames
            if last and goes_on:  # the window needs only the last of the earlier times
                earlier = np.repeat(
                    last.frames[-1:, :, : self.paths], grid.slots - len(frames), axis=0
                )
                frames = np.concatenate([earlier, frames])
            yield self._sighting(grid, frames[:, len(self._model.states) :])
            steps, tried, last = 2 * steps, steps_tried(totals), tracks

    @np.errstate(all="ignore")
    def _sighting(self, grid: TimeGrid, frames: Array) -> Sighting:
        model, keys = self._model, [value.key for value in self._observed]
        curves = dict(zip(keys, frames.swapaxes(0, 1), strict=False))

        def means(values: Sequence[Expression]) -> Sampled:
            return _mean(np.stack([curves[value.key] for value in values], 1), model.is_random)

        estimates = {}
        if formulas := {n: model.of_means[n] for n in self._names if n in model.of_means}:
            estimates = evaluated(formulas, means(model.ingredients), grid.times, model.is_random)
        for name in set(self._names) - formulas.keys():
            estimates[name] = means([model.observables[name]])[:, 0]
        rises = {key: curves[integral.key] for key, integral in self._averaged.items()}
        return Sighting(
            horizon=grid.t_end,
            work=self.work,
            estimates={name: curve[[-1]] for name, curve in estimates.items()},
            values={key: curve[-1].copy() for key, curve in curves.items()},
            averages={k: (c[-1] - c[grid.slots // 2]) * 2 / grid.t_end for k, c in rises.items()},
            is_moving=curves[self._time_moving.key][-1] >= STILL_MOVING.value * grid.t_end,
        )
