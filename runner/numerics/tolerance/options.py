"""The cheapest way to finish a search, as far as its runs so far can tell."""

import math
from dataclasses import dataclass

import numpy as np

from ...compiler.records import Array
from ..plan import MOST_PATHS
from .trials import Trials

STEP_SHARE = 0.8  # of the tolerance, at most
_GROWTHS = np.append(0, 2.0 ** np.arange(1, 24))


@dataclass(frozen=True)
class Option:
    """Enlarge some rungs to `paths`, and then make the final run at `level`."""

    climb_cost: float
    final_cost: float
    level: int
    rungs: range
    paths: int

    @property
    def cost(self) -> float:
        return self.climb_cost + self.final_cost


def _room_for_step(trials: Trials, allowed: Array) -> Array:
    if "ensemble" in trials.goal.free:
        return STEP_SHARE * allowed
    # The step gets what sampling leaves. If that is nothing, a far finer step is no help.
    assert trials.sampled
    sampling = trials.sampled.sampling * math.sqrt(trials.sampled.paths / trials.asked.paths)
    return np.where(sampling < 0.8 * allowed, STEP_SHARE * (allowed - sampling), sampling)


def best_option(trials: Trials, coarsest: int) -> Option | None:
    ladder, free, options = trials.ladder(), trials.goal.free, []
    if not (ladder.trends and trials.sampled):
        return None
    allowed = trials.allowed()
    room, growths = _room_for_step(trials, allowed), _GROWTHS[: None if trials.fewest > 1 else 1]
    for trend in ladder.trends:
        for j in ladder.levels(trend):
            level = trials.base + j
            if level < coarsest or ("dt" not in free and level != trials.given):
                continue
            rungs = range(min(j, trend.rung - 1), trend.rung + 1)
            have = np.array([trials.rungs[k].paths for k in rungs])
            errors = ladder.errors(trend, j, paths := have.min() * growths)
            each = [3 * trials.steps(trials.base + k) for k in rungs]
            climb = (paths[:, None] > have) @ np.array(each) * paths
            final = trials.paths_for(allowed - errors) if "ensemble" in free else trials.asked.paths
            final = np.broadcast_to(final * float(trials.final_cost(level)), climb.shape)
            fits = (errors <= room).all(axis=1) & (paths <= MOST_PATHS)
            if fits[i := int(np.argmin(np.where(fits, climb + final, np.inf)))]:
                options.append(Option(climb[i], final[i], level, rungs, int(paths[i])))
    return min(options, key=lambda option: option.cost, default=None)


def level_needed(trials: Trials) -> int | None:
    """Where no option fits yet: the level at which the last trend would, if there is one."""
    ladder = trials.ladder()
    if not (ladder.trends and trials.sampled):
        return None
    trend = ladder.trends[-1]
    error = ladder.errors(trend, trend.rung + 1, np.array([MOST_PATHS * (trials.fewest > 1)]))[0]
    with np.errstate(all="ignore"):
        halvings = np.log2(error / (0.5 * trials.allowed())) / trend.order
    return trials.base + trend.rung + 1 + math.ceil(float(np.clip(halvings.max(), -trend.rung, 60)))
