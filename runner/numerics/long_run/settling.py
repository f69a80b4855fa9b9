"""Judge from the scouts' sightings whether a horizon is long enough for one observable.

A small change of the estimate proves nothing by itself. So each sign of the model must be settling
too, by its Allan variance: the mean square change of a path's average from one window to the next.
That rises with the horizon while a motion is slower than the window, however small the motion is,
and falls once paths forget. What a path never forgets, such as a random parameter, cancels in it.

A horizon counts only if it passes these tests, as do all later ones that the scouts reach:

- For each state that feeds the target, and its distance from its start, the *Allan variance* falls.
  That is the mean square change of a path's average from one window to the next. That catches a
  slow state, however small; a slow change of amplitude; seldom jumps between wells.
- Every function of time has stopped changing its mean and its spread, out to 10¹² steps. That
  catches a ramp, or a switch that comes late.
- For a hazard, the paths' averages spread no more than their Allan variance explains, or most paths
  have failed. That catches paths that differ for good.
- For a lifetime, the share that waits falls faster than 1/t, and no path stops without failing.
  That catches an infinite mean.
- For either, no path outlives by far what the hazard so far allows. That catches a few paths with
  long lives.
- The estimate's changes do not grow four times in a row, however slight they are. That catches a
  total that rises for ever.
- For an average, each event with a rate or a stop has fired. That catches a seldom change for good.
- For an `ever` or a `peak`, the paths come to rest or move away from its limit. That catches noise
  that would get there in the end.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....models.events import Event
from ....models.language.expressions import Expression, variable
from ....models.long_run.means import is_long_average, lifetime_in, waiting_for
from ....models.long_run.signs import Signs
from ....models.model import Model
from ....models.printing import text_of
from ...compiler.records import Array, Mask
from ..tolerance.actions import Cause
from ..tolerance.goal import Goal
from .forcings import Forcings
from .horizon import horizon_error, is_too_short
from .scouts import Sighting, measures_of

_FALLING = 0.6  # of the larger of the two variances before it
_RISING = 1.5  # three times in a row
_NEGLIGIBLE = 1e-4  # of the largest variance so far
_ROUNDING = 1e-10  # of a sign's size
_FEW = 1 / 16  # of the scouts: so few open paths show no variance
_FEWEST_FAILURES = 1 / 20  # of the scouts, in the earliest window that a bound takes
# Paths that differ for good have no one hazard, so all but this share must have failed.
_MOSTLY_FAILED = 1 / 4
_LASTING_SPREAD = 2  # times the Allan variance. Paths that forget have a third of that
_STEADY_RISES, _CLEARLY = 4, 3  # changes in a row that do not fall, each by so many standard errors
_START_SHARE = 1 / 8  # of the horizon, at most
_HAZARD_AT_LEAST, _BY_CHANCE = (
    0.7,
    0.003,
)  # of the hazard so far; and the count that this would leave
_CYCLES_FOR_HAZARD = 8  # times the horizon from which a forcing is steady
_MARGIN = 4  # on the least horizon
_WAITING_FOR_LIFETIME, _WAITING_FOR_HAZARD = 0.2, 0.5  # shares, below which longer paths add little
_ZERO_SHRINKING, _GROWING = 0.75, 1.2  # of an estimate, as the horizon doubles


class Obstacle(NamedTuple):
    """Why a horizon will not do. The text follows the observable's name."""

    cause: Cause
    text: str


STRANDED = Obstacle(Cause.NO_LIMIT, "is infinite, since some paths stop without failing")
_EMPTIED = Obstacle(Cause.BUDGET, "has too few paths left for chains")
_TENDS_TO_ZERO = Obstacle(Cause.ZERO_MEAN, "tends to 0, so no relative tolerance can be met")


def _is_falling(variances: Sequence[float]) -> bool:
    if len(variances) < 3:
        return False
    last = np.array(variances[-4:])
    is_rising = len(last) == 4 and last[0] > 0 and (last[1:] > _RISING * last[:-1]).all()
    is_negligible = last[-1] <= _NEGLIGIBLE * max(variances) and not is_rising
    return bool(last[-1] <= _FALLING * last[-3:-1].max() or is_negligible)


def _mean_square(change: Array, size: Array) -> float:
    return float(np.mean(np.where(np.abs(change) <= _ROUNDING * np.abs(size), 0, change) ** 2))


class Settling:
    """`add` each sighting in turn. `obstacles` then has an entry for each, or None."""

    def __init__(self, model: Model, name: str, signs: Signs, goal: Goal) -> None:
        self._model, self._name, self._signs, self._goal = model, name, signs, goal
        self._is_lifetime = lifetime_in(model.questions[name]) is not None
        self._is_average = is_long_average(model, name)
        self.sightings: list[Sighting] = []
        self.obstacles: list[Obstacle | None] = []
        self.rare_obstacles: list[Obstacle | None] = []  # if chains are to find the failures
        self._variances: dict[str, list[float]] = {}
        self._steady: list[float] = []  # by forcing

    def open_paths(self, sighting: Sighting) -> Mask:
        """Those whose future may still change the observable."""
        is_open: Mask = sighting.is_moving & (sighting.values[self._signs.closed.key] == 0)
        return is_open

    def waiting(self, k: int) -> Array:
        """By hazard, the share of the paths that have not failed at sighting k."""
        values = self.sightings[k].values
        return np.array([values[waiting_for(test).key].mean() for test in self._signs.failures])

    @np.errstate(all="ignore")
    def add(self, sighting: Sighting) -> None:
        if self.sightings:
            self._note_variances(self.sightings[-1], sighting)
        else:
            forcings = Forcings(self._model, sighting.horizon)
            self._steady = [*map(forcings.steady_from, self._signs.forcings)]
        self.sightings.append(sighting)
        is_emptied = self.open_paths(sighting).mean() < _FEW
        unsettled = self._heavy_tail() if is_emptied else self._unsettled()
        unsettled = self._stranded() or unsettled or self._before_start()
        self.rare_obstacles.append(_EMPTIED if is_emptied and self._signs.failures else unsettled)
        unsettled = unsettled or self._event_to_come() or self._few_failures()
        self.obstacles.append(unsettled or self._still_changing())

    def _note_variances(self, before: Sighting, now: Sighting) -> None:
        if not (is_open := self.open_paths(now)).any():
            return
        pairs = {key: (now.averages[key], before.averages[key]) for key in now.averages}
        pairs |= {u.key: (now.values[u.key], before.values[u.key]) for u in self._signs.nearness}
        for key, (later, earlier) in pairs.items():
            variance = _mean_square((later - earlier[: now.paths])[is_open], later[is_open])
            self._variances.setdefault(key, []).append(variance)

    def _is_settling(self, measure: Expression) -> bool:
        return _is_falling(self._variances.get(measure.key, ()))

    def _before_start(self) -> Obstacle | None:
        if _START_SHARE * self.sightings[-1].horizon < self._signs.start:
            return Obstacle(Cause.BUDGET, "needs a horizon well beyond the latest start")
        return None

    def _stranded(self) -> Obstacle | None:
        now = self.sightings[-1]
        if self._is_lifetime and (~now.is_moving & (now.values[self._signs.closed.key] == 0)).any():
            return STRANDED
        return None

    def unfired(self) -> list[Event]:
        """The events that could change the observable, and that no scout has met."""
        values = self.sightings[-1].values if self.sightings else {}
        counts = {e: values.get(variable("count", e).key, np.ones(1)) for e in self._signs.events}
        return [self._model.events[e] for e, count in counts.items() if not count.any()]

    def _event_to_come(self) -> Obstacle | None:
        """A shock is sure to come, and noise is likely to bring a stop."""
        model, is_open = self._model, self.open_paths(self.sightings[-1]).any()
        for event in self.unfired() if self._is_average and is_open else ():
            if event.rate or (event.stops and (model.diffusion or model.spectra)):
                return Obstacle(
                    Cause.NO_LIMIT, f"rests on the event {event.name}, which no path met"
                )
        return None

    def _unsettled(self) -> Obstacle | None:
        model, signs, horizon = self._model, self._signs, self.sightings[-1].horizon
        is_remembered = self._name not in model.of_means
        for forcing, steady in zip(signs.forcings, self._steady, strict=True):
            if horizon < 2 * steady and not (is_remembered and steady == math.inf):
                when = "never settles" if steady == math.inf else f"changes until t={steady:.2g}"
                return Obstacle(Cause.NO_LIMIT, f"rests on {text_of(forcing, model)}, which {when}")
        drifting = [
            sign
            for sign in signs.settling
            if not all(map(self._is_settling, measures_of(model, sign)))
        ]
        if is_remembered:
            has_settled = signs.may_settle and not drifting and math.inf not in self._steady
            if has_settled or all(map(self._is_settling, signs.nearness)):
                return None
            return Obstacle(
                Cause.NO_LIMIT, "may yet change on paths that keep moving near its limit"
            )
        if drifting:
            name = text_of(drifting[0], model)
            return Obstacle(
                Cause.NO_LIMIT, f"rests on {name}, which is still drifting or spreading"
            )
        if (self.waiting(-1) > _MOSTLY_FAILED).any() and self._paths_differ_for_good():
            return Obstacle(
                Cause.BUDGET,
                "has no one hazard, since the paths differ for good, as by a random parameter, so"
                " most of them must be followed until they fail",
            )
        return None

    def _paths_differ_for_good(self) -> bool:
        now = self.sightings[-1]
        is_open, measures = self.open_paths(now), self._signs.settling
        for key in (m.key for sign in measures for m in measures_of(self._model, sign)):
            averages = now.averages[key][is_open]
            spread = _mean_square(averages - averages.mean(), averages)
            if spread > _LASTING_SPREAD * self._variances[key][-1]:
                return True
        return self._signs.has_random_parameters

    def _heavy_tail(self) -> Obstacle | None:
        """A mean time is finite only if the share that waits falls faster than 1/t."""
        if not self._is_lifetime:
            return None
        shares = [float(self.waiting(k)[0]) for k in range(len(self.sightings))]
        last_many = max((k for k, share in enumerate(shares) if share >= _FEW), default=None)
        if last_many is None or (shares[-1] <= 0 and len(shares) <= last_many + 3):
            return None
        doublings = min(len(shares) - 1 - last_many, 3)
        if doublings and shares[last_many + doublings] < shares[last_many] / 2**doublings:
            return None
        return Obstacle(Cause.NO_LIMIT, "seems to be infinite, since some paths wait ever longer")

    def _few_failures(self) -> Obstacle | None:
        if not self._signs.failures:
            return None
        if len(self.sightings) > 3 and self._model.is_random:
            before, after = self.waiting(-4), self.waiting(-3)
            if ((before - after >= _FEWEST_FAILURES) | (after < _MOSTLY_FAILED)).all():
                return None
        if not self.waiting(-1).any():
            return None
        if (self.waiting(-1) == 1).any():
            return Obstacle(Cause.UNSEEN, "has a test that no path met")
        return Obstacle(Cause.BUDGET, "has too few failures within reach")

    def _still_changing(self) -> Obstacle | None:
        estimates, goal = [each.estimates[self._name] for each in self.sightings], self._goal
        last, error = estimates[-1], horizon_error(estimates, self.sightings[-1].paths, goal)
        if not goal.absolute and self._is_lost_in_rounding():
            return _TENDS_TO_ZERO
        if self._rises_steadily():
            error = math.inf, math.inf
        # No more paths can lower the noise of a single one, but the margin on its horizon will.
        lasting = error[0] if self._model.is_random else max(error[0], error[1] / _MARGIN)
        if not is_too_short(lasting, last.value, goal):
            return None
        values = np.array([each.value[0] for each in estimates[-3:]])
        if not np.isfinite(values[-1]):
            return Obstacle(Cause.NO_LIMIT, "has no finite value at the horizons that were tried")
        is_shrinking = (np.abs(values[1:]) <= _ZERO_SHRINKING * np.abs(values[:-1])).all()
        is_zero = abs(values[-1]) <= 3 * last.stderr[0] and not self.is_growing()
        if not goal.absolute and (is_shrinking or is_zero):
            return _TENDS_TO_ZERO
        digits = math.log10(abs(values[-1]) / (np.ptp(np.nan_to_num(values)) or 1) + 1) + 3
        went = ", ".join(f"{value:.{min(int(digits), 12)}g}" for value in values)
        if error[0] < math.inf:
            return Obstacle(Cause.BUDGET, f"settles slowly: it read {went} as the horizon doubled")
        return Obstacle(Cause.NO_LIMIT, f"keeps changing: it read {went} as the horizon doubled")

    def _rises_steadily(self) -> bool:
        """Or falls. However slight such changes are, they add up without limit."""
        estimates = [each.estimates[self._name] for each in self.sightings[-_STEADY_RISES - 1 :]]
        changes = [later - earlier for earlier, later in itertools.pairwise(estimates)]
        sizes, noises = np.array([(c.value[0], c.stderr[0]) for c in changes]).reshape(-1, 2).T
        least = _CLEARLY * noises + _ROUNDING * np.abs(estimates[-1].value)
        are_clear = len(sizes) == _STEADY_RISES and (np.abs(sizes) > least).all()
        return bool(are_clear and (sizes[1:] / sizes[:-1] > 1).all())

    def _is_lost_in_rounding(self) -> bool:
        """Whether an average adds next to nothing to what its integral gathered at the start."""
        sums = [abs(each.estimates[self._name].value[0]) * each.horizon for each in self.sightings]
        return bool(self._is_average and sums[-1] < _ROUNDING * np.nanmax([0, *sums]) < math.inf)

    def least_horizon(self, is_rare: bool = False) -> float | None:
        """From which every horizon will do."""
        obstacles, count = self.rare_obstacles if is_rare else self.obstacles, self._telling
        barred = (k for k in range(count) if obstacles[k] or (not is_rare and self._is_outlived(k)))
        first = max(barred, default=-1) + 1
        return self.sightings[first].horizon if first < count else None

    def last_horizon(self) -> float:
        """Beyond this, too few paths are left for a hazard."""
        count = self._telling
        return self.sightings[count - 1].horizon if count < len(self.sightings) else math.inf

    @np.errstate(all="ignore")
    def _is_outlived(self, k: int) -> bool:
        """Whether some path lasts far longer than the hazard at sighting k allows."""
        if not (self._signs.failures and k):
            return False
        times = np.array([each.horizon for each in self.sightings[k - 1 :]])
        left = np.array([self.open_paths(each).sum() for each in self.sightings[k - 1 :]])
        hazard = _HAZARD_AT_LEAST * np.log(left[0] / left[1]) / (times[1] - times[0])
        return bool(left[left[1] * np.exp(-hazard * (times - times[1])) < _BY_CHANCE].any())

    def spread(self) -> float:
        """Of one path's part in a lifetime or a remembered value, at the furthest horizon."""
        last = self.sightings[-1]
        if self._name in self._model.of_means and not self._is_lifetime:
            return 0.0
        return float(np.nan_to_num(last.estimates[self._name].stderr[0]) * last.paths**0.5)

    def best_horizon(self) -> float:
        """A longer one leaves less doubt, at no cost while the paths still add to the answer."""
        least = self.least_horizon() or self.sightings[-1].horizon
        if self._name not in self._model.of_means:
            return least
        if not self._signs.failures:
            return _MARGIN * least
        enough = _WAITING_FOR_LIFETIME if self._is_lifetime else _WAITING_FOR_HAZARD
        late = (s.horizon for k, s in enumerate(self.sightings) if self.waiting(k).min() < enough)
        # A hazard ripples with a periodic forcing, far more than an average does.
        smooth = _CYCLES_FOR_HAZARD * max(filter(math.isfinite, self._steady), default=0)
        return min(max(min(late, default=math.inf), least, smooth), 2 * _MARGIN * least)

    @np.errstate(all="ignore")
    def last_obstacle(self) -> Obstacle | None:
        """An estimate that is seen to grow says most."""
        if STRANDED in self.obstacles:
            return STRANDED
        if self.is_growing() and (changing := self._still_changing()):
            return changing
        if self.sightings and self._is_outlived(self._telling - 1):
            return Obstacle(Cause.NO_LIMIT, "falls further on a few paths that outlive the rest")
        return self.obstacles[self._telling - 1] if self.obstacles else None

    def is_growing(self) -> bool:
        sizes = np.abs([each.estimates[self._name].value[0] for each in self.sightings[-4:]])
        return bool(len(sizes) == 4 and (sizes[1:] > _GROWING * sizes[:-1]).all())

    @property
    def _telling(self) -> int:
        """The count of sightings, less those that had no paths left for a hazard."""
        count = len(self.sightings)
        while self._has_no_hazard(count - 1):
            count -= 1
        return count

    def _has_no_hazard(self, k: int) -> bool:
        is_hazard = self._signs.failures and not self._is_lifetime
        return bool(is_hazard and k > 0 and self.open_paths(self.sightings[k - 1]).mean() < _FEW)
