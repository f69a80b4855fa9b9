"""A ladder's next rung: what it is, what it costs, and whether it can help."""

import math

from ..actions import Trial
from ..evidence import Approach, Evidence
from ..ladder import TREND_RUNGS
from .options import Option, best_option, level_needed

_ADAPTIVE_TOLL = 1.5  # the time of a try under `adapt`, over that of a fixed step
_FAILING = 0.2  # the share of paths, lost or with too long a step, past which a rung has failed
_WORTH_TIGHTENING = 0.2  # of the tolerance, for the bound on the step's error
_NO_TREND_TOLL = 32  # on the forecast for a ladder whose changes do not shrink


def effort(approach: Approach, cost: float) -> float:
    """For comparing the costs of different approaches."""
    return cost * (_ADAPTIVE_TOLL if approach.first.adapts else 1)


def next_rung(evidence: Evidence, approach: Approach) -> Trial:
    """A small pilot run is enough to show what adaptive steps cost, or that a step fails."""
    full = evidence.problem.trial_paths
    pilot = min(full, evidence.problem.sizes.pilot)
    if not approach.rungs:
        return Trial(approach.first, pilot if approach.first.adapts else full)
    last = approach.rungs[-1]
    may_end_trend = len(approach.rungs) >= TREND_RUNGS and evidence.is_sound(last)
    if may_end_trend and last.paths < full:
        return Trial(approach.finest.finer(-1), full)
    has_failed = last.lost / last.paths + last.too_long > _FAILING
    return Trial(approach.finest, pilot if has_failed else full)


def rung_cost(evidence: Evidence, approach: Approach) -> float:
    """As though it were no pilot, so that a ladder gains no turns by failing."""
    paths = max(evidence.problem.trial_paths, evidence.problem.sizes.least_costed)
    return paths * approach.trial_cost(evidence.problem, next_rung(evidence, approach).step.level)


def may_climb(evidence: Evidence, approach: Approach) -> bool:
    """Whether its next rung leaves as much again for a final run."""
    is_possible = (
        evidence.problem.steps_at(approach.finest.level + 1) <= evidence.problem.sizes.most_steps
    )
    return is_possible and 2 * rung_cost(evidence, approach) <= evidence.left


def may_gain(evidence: Evidence, approach: Approach, best: Option | None) -> bool:
    """Whether its next rung could lead to a cheaper way than the best so far."""
    level = approach.finest.level
    if not (best and approach.rungs):
        return True
    if best.approach is approach:
        # The bound on the last rung's steps is loose, as it must allow for all the changes to come.
        return best.level >= level or (
            best.level == level - 1 and best.step_share > _WORTH_TIGHTENING
        )
    paths = float(evidence.paths_for(evidence.allowed))
    return effort(approach, paths * approach.final_cost(evidence.problem, level - 1)) < best.cost


def forecast(evidence: Evidence, approaches: list[Approach]) -> float:
    """The work that is left to do, by the most hopeful of them."""
    return min((_forecast_of(evidence, approach) for approach in approaches), default=math.inf)


def _forecast_of(evidence: Evidence, approach: Approach) -> float:
    problem = evidence.problem
    if option := best_option(evidence, approach):
        return option.cost
    least = max(evidence.resolving(approach.first.adapts), approach.finest.level + 1, 0)
    level = max(level_needed(evidence, approach) or least, least)
    last_rung = max(problem.trial_paths, problem.sizes.least_costed) * approach.trial_cost(
        problem, level - 1
    )
    rungs = 2 * last_rung  # the coarser ones cost as much together
    if approach.is_unsettled:
        rungs *= _NO_TREND_TOLL
    paths = float(problem.final_paths)
    if evidence.sampled and any(approach.is_trusted):
        paths = float(evidence.paths_for(evidence.allowed / 2))
    final_level = level if approach.only_level is None else approach.only_level
    return rungs + paths * approach.final_cost(problem, final_level)
