"""Bound the error that a finite horizon leaves, by the ladder that bounds the step's.

Its rungs are the changes of an estimate as the horizon doubles, which all come from one run.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...compiler.records import Array
from ..estimator import Sampled
from ..smoothness import Orders
from ..tolerance.evidence import MOST_BIAS
from ..tolerance.goal import Goal
from ..tolerance.ladder import TREND_RUNGS, Ladder
from ..tolerance.readings import Reading, read

# The error of an average that includes the start falls as 1/T. Most others fall exponentially.
USUAL_ORDERS, EXPONENTIAL = Orders(1, 2), Orders(2, 2)
_CLEARLY = 3  # standard errors
_SLIGHT = 0.01  # of the tolerance: a change below this need not fall, as a ripple's would not


def at_halvings(curve: Sampled, times: Array, count: int = TREND_RUNGS + 1) -> list[Sampled]:
    """The curve at the horizon and at its halves, the earliest first."""
    horizons = times[-1] / 2.0 ** np.arange(count)[::-1]
    return [curve[[int(np.abs(times - horizon).argmin())]] for horizon in horizons]


def _bound(rungs: list[Reading], orders: Orders) -> float:
    return float(Ladder(rungs, [True] * len(rungs), orders).bound(len(rungs))[0][0])


@np.errstate(all="ignore")
def horizon_error(
    estimates: Sequence[Sampled], paths: int, goal: Goal, orders: Orders = USUAL_ORDERS
) -> tuple[float, float]:
    """In the last of the estimates at doubling horizons: the part that is clear of the noise, and
    the whole bound. Both are infinite if the changes do not fall.
    """
    slight, none = _SLIGHT * goal.allowed(estimates[-1].value), np.zeros(1)
    pairs = itertools.pairwise(estimates[-TREND_RUNGS - 1 :])
    rungs = [read(later, earlier, paths, none) for earlier, later in pairs]
    if len(rungs) < TREND_RUNGS - 1 or not all(rung.is_sound for rung in rungs[1 - TREND_RUNGS :]):
        return np.inf, np.inf
    if len(rungs) < TREND_RUNGS or not np.isfinite([rungs[0].change, rungs[0].noise]).all():
        # The earliest change only confirms an order above 1, so it may be unknown.
        rungs = [replace(rungs[-1], change=none, noise=none + np.inf), *rungs[1 - TREND_RUNGS :]]
    clear = [(np.abs(rung.change) - _CLEARLY * rung.noise).clip(min=0) for rung in rungs]
    sure = [replace(r, change=c, noise=slight) for r, c in zip(rungs, clear, strict=True)]
    whole = _bound([replace(rung, noise=np.hypot(rung.noise, slight)) for rung in rungs], orders)
    return (min(_bound(sure, orders), whole) if whole < np.inf else whole), whole


def is_too_short(error: Array | float, size: Array, goal: Goal) -> bool:
    return bool((error > MOST_BIAS * goal.allowed(size)).any())


def with_horizon(reading: Reading, errors: Sequence[tuple[float, float]]) -> Reading:
    """Only the part that noise hides will shrink as paths are added."""
    clear, whole = np.array(errors).T
    hidden = np.where(np.isfinite(whole), whole, 0) - np.where(np.isfinite(whole), clear, 0)
    return replace(reading, bias=clear, bias_noise=hidden, sampling=reading.sampling + hidden)
