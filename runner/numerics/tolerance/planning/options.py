"""The cheapest way to finish along a ladder, as far as the runs so far can tell."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ....compiler.records import Array
from ...plan import MOST_PATHS
from ..evidence import Approach, Evidence
from ..ladder import Trend

_STEP_SHARE = 0.8  # of the tolerance, at most
_GROWTHS = np.append(0, 2.0 ** np.arange(1, 24))  # of the rungs' paths; 0 leaves them as they are
_NESTED_GROWTHS = 2.0 ** np.arange(0, 16, 1 / 8)
_NEW_RUNG_TOLL = 3  # of nested runs, since more of them often show a higher order anyway
_MOST_HALVINGS = 60


@dataclass(frozen=True)
class Option:
    """Enlarge some rungs to `paths`, and then make the final run at `level`."""

    approach: Approach
    level: int
    rungs: range
    paths: int
    trial_cost: float
    final_cost: float
    step_share: float  # of the tolerance

    @property
    def cost(self) -> float:
        return self.trial_cost + self.final_cost


@lru_cache(maxsize=8)  # one decision asks several times
def best_option(evidence: Evidence, approach: Approach) -> Option | None:
    if not evidence.sampled or approach.finest.level < 0:  # the model's own dt is always tried
        return None
    # Where the rungs are part of the final run, their finest step costs no more than another.
    is_nested = evidence.problem.sizes.is_nested
    options = [
        _option(evidence, approach, trend, k)
        for trend in approach.ladder.trends
        for k in approach.ladder.steps(trend)
        if approach.only_level in (None, approach.first.level + k)
        and not (is_nested and approach.only_level is None and k <= trend.rung)
        and not evidence.has_failed_at(approach.first.finer(k))
        and not any(rung.blind for rung in approach.rungs[max(k - 1, 0) :])
    ]
    return min(filter(None, options), key=lambda option: option.cost, default=None)


def _option(evidence: Evidence, approach: Approach, trend: Trend, k: int) -> Option | None:
    """The cheapest that bounds the ladder's step k by this trend."""
    problem, step = evidence.problem, approach.first.finer(k)
    rungs = range(min(k, trend.rung - 1), trend.rung + 1)
    have = np.array([approach.rungs[j].paths for j in rungs])
    growths = _NESTED_GROWTHS if problem.sizes.is_nested else _GROWTHS
    paths = have.min() * (growths if problem.is_random else growths[:1])
    errors = approach.ladder.errors(trend, k, paths)
    fits = (errors <= _room_for_step(evidence)).all(axis=1) & (paths <= problem.sizes.most)
    each = [approach.trial_cost(problem, approach.first.level + j) for j in rungs]
    trial_cost = (paths[:, None] - have).clip(min=0) @ np.array(each)
    begun = evidence.final_at(step)
    final_paths = evidence.paths_for(evidence.allowed - errors) - (begun.paths if begun else 0)
    if problem.sizes.is_nested:  # one run serves both, and `paths` becomes its size
        done = max(outcome.reading.paths for outcome in evidence.outcomes)
        paths = np.maximum(paths - have.min() + done, evidence.paths_for(evidence.allowed - errors))
        rungs, trial_cost, final_paths = range(0), 0 * trial_cost, paths - done
        final_paths *= _NEW_RUNG_TOLL ** max(k - len(approach.rungs), 0)
    final_cost = final_paths.clip(min=0) * approach.final_cost(problem, step.level)
    if not fits[i := int(np.argmin(np.where(fits, trial_cost + final_cost, np.inf)))]:
        return None
    share = float((errors[i] / evidence.allowed).max())
    return Option(approach, step.level, rungs, int(paths[i]), trial_cost[i], final_cost[i], share)


def _room_for_step(evidence: Evidence) -> Array:
    problem, sampled, allowed = evidence.problem, evidence.sampled, evidence.allowed
    if problem.is_free("ensemble"):
        return _STEP_SHARE * allowed
    # The step gets what sampling leaves. If that is nothing, a far finer step is no help.
    assert sampled
    sampling = sampled.sampling * math.sqrt(sampled.paths / problem.paths)
    return np.where(sampling < _STEP_SHARE * allowed, _STEP_SHARE * (allowed - sampling), sampling)


def level_needed(evidence: Evidence, approach: Approach) -> int | None:
    """The level at which the last trend, if there is one, leaves half the tolerance to sampling."""
    if not (approach.ladder.trends and evidence.sampled):
        return None
    trend = approach.ladder.trends[-1]
    most = np.array([MOST_PATHS if evidence.problem.is_random else 0])
    error = approach.ladder.errors(trend, trend.rung + 1, most)[0]
    with np.errstate(all="ignore"):
        halvings = (np.log2(error / (evidence.allowed / 2)) / trend.order).max()
    beyond = math.ceil(float(np.clip(halvings, -trend.rung, _MOST_HALVINGS)))
    return approach.first.level + trend.rung + 1 + beyond
