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
from ..tolerance.curves import SIGMAS
from ..tolerance.evidence import MOST_BIAS
from ..tolerance.goal import Goal
from ..tolerance.ladder import TREND_RUNGS, Ladder
from ..tolerance.readings import Reading, read

# The error of an average that includes the start falls as 1/T. Most others fall exponentially.
_ORDERS = Orders(1, 2)
_LEFT_OF_START_UP = 1 / 2  # of the change on opening the window twice as late
# An early window has more noise than a late one, but its error is larger by more than that.
_HORIZONS, _FEWEST_SAVED_TIMES = 6, 4
_CLEARLY = 3  # standard errors
_SLIGHT = 0.01  # of the tolerance: a change below this need not fall, as a ripple's would not


def at_halvings(curve: Sampled, times: Array, count: int = _HORIZONS) -> list[Sampled]:
    """The curve at the horizon and at its halves, the earliest first."""
    slots = [int(np.abs(times - times[-1] / 2**k).argmin()) for k in reversed(range(count))]
    return [curve[[slot]] for slot in slots if slot >= _FEWEST_SAVED_TIMES]


def _bound(rungs: list[Reading]) -> float:
    return float(Ladder(rungs, [True] * len(rungs), _ORDERS).bound(len(rungs))[0][0])


@np.errstate(all="ignore")
def horizon_error(estimates: Sequence[Sampled], paths: int, goal: Goal) -> tuple[float, float]:
    """In the last of the estimates at doubling horizons: the part that is clear of the noise, and
    the whole bound. Both are infinite if the changes do not fall.
    """
    slight, none = _SLIGHT * goal.allowed(estimates[-1].value), np.zeros(1)
    pairs = itertools.pairwise(estimates[-_HORIZONS:])
    found = [read(later, earlier, paths, none) for earlier, later in pairs]
    rungs = list(itertools.takewhile(lambda r: np.isfinite(r.change + r.noise), found[::-1]))[::-1]
    if len(rungs) < TREND_RUNGS - 1:
        return np.inf, np.inf
    # The earliest change of a trend only confirms an order above 1, so it may be unknown.
    rungs = [replace(rungs[0], change=none, noise=none + np.inf), *rungs]
    clear = [(np.abs(rung.change) - _CLEARLY * rung.noise).clip(min=0) for rung in rungs]
    sure = [replace(r, change=c, noise=slight) for r, c in zip(rungs, clear, strict=True)]
    whole = _bound([replace(rung, noise=np.hypot(rung.noise, slight)) for rung in rungs])
    return (min(_bound(sure), whole) if whole < np.inf else whole), whole


def start_up_error(
    early: Sampled, answer: Sampled, late: Sampled, replicas: int
) -> tuple[float, float]:
    """Likewise for chains, from windows that open at T/8, T/4 and T/2 and all end at T.

    The scouts have seen the model settle by T/8, so what is left falls exponentially. The latest
    window has too much noise for a bound, and only checks that.
    """
    first, second = (read(answer, other, replicas, np.zeros(1)) for other in (early, late))
    clear = [(np.abs(r.change) - _CLEARLY * r.noise).clip(min=0)[0] for r in (first, second)]
    most = np.abs(first.change[0]) + SIGMAS * first.noise[0]
    return _LEFT_OF_START_UP * clear[0] + 2 * clear[1], _LEFT_OF_START_UP * most + 2 * clear[1]


def is_too_short(error: Array | float, size: Array, goal: Goal) -> bool:
    return bool((error > MOST_BIAS * goal.allowed(size)).any())


def with_horizon(reading: Reading, errors: Sequence[tuple[float, float]]) -> Reading:
    """Only the part that noise hides will shrink as paths are added."""
    clear, whole = np.array(errors).T
    hidden = np.where(np.isfinite(whole), whole, 0) - np.where(np.isfinite(whole), clear, 0)
    return replace(reading, bias=clear, bias_noise=hidden, sampling=reading.sampling + hidden)
