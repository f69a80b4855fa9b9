"""From the runs so far to the next action. It runs nothing, so a test can make the runs up.

1. If the last final run is within the tolerance, cross-check it, and stop.
2. Forecast the cheapest way to finish along each ladder. If none is within reach, give up.
3. Add a rung to a ladder, if there is no way yet, or if that costs little beside the best way.
4. Enlarge the rungs that the best way rests on, until the step's error fits.
5. Enlarge its final run, until the sampling error fits too.
"""

from collections.abc import Sequence

from ...plan import power_below
from ..actions import Cause, CrossCheck, Final, Outcome, Run, Stop, Trial
from ..evidence import Approach, Evidence
from ..problem import Problem
from .approaches import open_approaches
from .climbing import effort, forecast, may_climb, may_gain, next_rung, rung_cost
from .giving_up import dead_end, last_resort, too_costly
from .options import Option, best_option
from .sizes import MOST_GROWTH, grown
from .timeless import sample_on

_MOST_RUNS = 300  # so that a search ends, whatever the model does
_MOST_FAILED_FINALS = 4
_COSTLY = 1e8  # path-steps, a few seconds: past this, another approach may repay its compiling
_CERTAIN_SHARE = 0.25
_OUT_OF_REACH = 3  # times what is left of the budget
_EXPLORING = 8  # a new rung is tried while it costs this many times less than the best way
_PATIENCE = 0.01  # of the budget: what a run may cost that only checks a forecast
_PROBING = 4  # times that, for the last such run
_FIRST_LOOK = 0.25  # of the paths that seem to be needed
_LEAST_ROOM = 0.2  # of the tolerance, that the advice on an ensemble leaves to sampling


def next_action(problem: Problem, outcomes: Sequence[Outcome]) -> Run | Stop:
    evidence = Evidence(problem, outcomes)
    if problem.is_static:
        return sample_on(evidence)
    if evidence.finals and (conclusion := _conclude(evidence, evidence.finals[-1])):
        return conclusion
    action = _advance(evidence)
    if isinstance(action, Stop):
        return last_resort(evidence, action)
    if len(outcomes) > _MOST_RUNS or any(action == outcome.run for outcome in outcomes):
        return last_resort(evidence, Stop(Cause.UNSETTLED))
    return action


def _conclude(evidence: Evidence, final: Outcome) -> CrossCheck | Stop | None:
    assert isinstance(final.run, Final)
    if not evidence.is_met_by(final):
        return final.run.last_resort
    # A wave that a clock state drives may be in step with every rung.
    problem = evidence.problem
    check = CrossCheck(final.run.step, min(problem.trial_paths, problem.sizes.cross_check))
    checked = [outcome for outcome in evidence.outcomes if outcome.run == check]
    if not checked:
        return check
    return final.run.last_resort if checked[-1].contradicts else Stop()


def _advance(evidence: Evidence) -> Run | Stop:
    approaches = open_approaches(evidence, is_costly=False)
    if _is_costly(evidence, approaches):
        approaches = open_approaches(evidence, is_costly=True)
    failed = [final for final in evidence.finals if not evidence.is_sound(final.reading)]
    if not approaches or len(failed) >= _MOST_FAILED_FINALS:
        return dead_end(evidence)
    options = [option for a in approaches if (option := best_option(evidence, a))]
    best = min(options, key=lambda option: effort(option.approach, option.cost), default=None)
    climbing = [a for a in approaches if may_climb(evidence, a) and may_gain(evidence, a, best)]
    cheapest = min(climbing, key=lambda a: effort(a, rung_cost(evidence, a)), default=None)
    work = forecast(evidence, approaches)
    if work > _OUT_OF_REACH * evidence.left:
        return _doubt_forecast(evidence, best, cheapest) or too_costly(evidence, work)
    may_explore = not evidence.problem.sizes.is_nested  # no rung could make the climb cheaper
    if cheapest and (
        not best or _EXPLORING * rung_cost(evidence, cheapest) < may_explore * best.cost
    ):
        return next_rung(evidence, cheapest)
    return (_pursue(evidence, best) if best else None) or too_costly(evidence, work)


def _is_costly(evidence: Evidence, approaches: list[Approach]) -> bool:
    """Early forecasts are often far too gloomy, so some of the cost must already be certain."""
    work = forecast(evidence, approaches)
    certain = evidence.work + min((rung_cost(evidence, a) for a in approaches), default=0)
    is_long = work > _COSTLY and certain > _CERTAIN_SHARE * _COSTLY
    if evidence.problem.is_endless:
        return is_long and not all(evidence.is_sound(r) for a in approaches for r in a.rungs[-1:])
    return work > evidence.left or (is_long and not evidence.problem.sizes.is_nested)


def _pursue(evidence: Evidence, option: Option) -> Run | Stop | None:
    """None if the budget has no room for the option's next run."""
    approach = option.approach
    if option.level > approach.finest.level:  # a step is used only once it has been tried
        return next_rung(evidence, approach) if may_climb(evidence, approach) else None
    small = [k for k in option.rungs if approach.rungs[k].paths < option.paths]
    if not small:
        return _final(evidence, option)
    k = min(small, key=lambda k: approach.rungs[k].paths)
    trial = Trial(approach.first.finer(k), min(option.paths, MOST_GROWTH * approach.rungs[k].paths))
    cost = trial.paths * approach.trial_cost(evidence.problem, trial.step.level)
    return trial if cost < evidence.left else None


def _final(evidence: Evidence, option: Option) -> Final | Stop | None:
    problem, step = evidence.problem, option.approach.step_at(option.level)
    begun, room = evidence.final_at(step), evidence.allowed - evidence.bound(step)[0]
    if not (problem.can_add_paths or begun):
        return Final(step, problem.final_paths)
    if begun and not problem.can_add_paths:
        excess = (begun.sampling / room.clip(min=_LEAST_ROOM * evidence.allowed)).max()
        return Stop(Cause.ENSEMBLE, paths=begun.paths * excess**2) if problem.is_random else None
    cost_of_path = option.approach.final_cost(problem, option.level)
    needed, affordable = float(evidence.paths_for(room, begun)), evidence.left / cost_of_path
    if problem.sizes.is_nested:  # the step's bound shrinks too
        needed = option.paths
    if begun:
        paths = grown(begun.paths, needed, affordable, problem.sizes)
        return Final(step, paths) if paths > begun.paths else None
    if problem.sizes.has_any_size:
        return Final(
            step, max(min(problem.final_paths, int(affordable)), problem.sizes.least_trial)
        )
    first_look = min(_FIRST_LOOK * needed, _PATIENCE * problem.goal.budget / cost_of_path)
    paths = power_below(min(max(first_look, problem.final_paths), affordable))
    return Final(step, max(paths, problem.sizes.least_trial))


def _doubt_forecast(
    evidence: Evidence, best: Option | None, cheapest: Approach | None
) -> Run | None:
    """A forecast from coarse steps or few paths may be far too gloomy, so spend a little on it."""
    problem, sampled = evidence.problem, evidence.sampled
    patience = _PATIENCE * problem.goal.budget
    if cheapest and _EXPLORING * rung_cost(evidence, cheapest) < patience:
        return next_rung(evidence, cheapest)
    if not (best and sampled and problem.can_add_paths) or evidence.work > patience:
        return None
    step = best.approach.step_at(min(best.level, best.approach.finest.level))
    paths = MOST_GROWTH * power_below(sampled.paths)
    is_cheap = paths * best.approach.final_cost(problem, step.level) < _PROBING * patience
    return Final(step, paths) if is_cheap and paths <= problem.sizes.most else None
