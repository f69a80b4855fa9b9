"""Why a search cannot go on, and the best estimate that it leaves."""

from dataclasses import replace

from ...plan import power_below
from ..actions import Cause, Final, Step, Stop
from ..evidence import Evidence
from .approaches import open_approaches
from .options import level_needed

_MARGIN = 2  # on a forecast, in the advice on a budget
_LAST_RESORT_SHARE = 1e-3  # of the budget, unless half the work so far is more
_LAST_RESORT_GROWTH = 64  # at most, over the fewest paths of a final run


def too_costly(evidence: Evidence, forecast: float) -> Stop:
    """Say what stands in the way, on the ladder that has got furthest."""
    approaches = open_approaches(evidence, is_costly=True)
    work = evidence.work + _MARGIN * forecast
    if any(approach.ladder.trends for approach in approaches):
        return Stop(Cause.BUDGET, work)
    if any(approach.is_unsettled for approach in approaches):
        return Stop(Cause.UNSETTLED, work)
    last_rungs = [approach.rungs[-1] for approach in approaches if approach.rungs]
    if last_rungs and not any(rung.is_sound for rung in last_rungs):
        return Stop(Cause.LOST)
    is_too_fast = all(
        evidence.resolving(approach.first.adapts) > max(approach.finest.level, 0)
        or not all(map(evidence.is_sound, approach.rungs[-1:]))
        for approach in approaches
    )
    return Stop(Cause.UNRESOLVED if is_too_fast else Cause.BUDGET, work)


def dead_end(evidence: Evidence) -> Stop:
    """Every ladder loses paths, or the user's own step will not do."""
    if not evidence.problem.is_step_set:
        has_lost = any(outcome.reading.lost for outcome in evidence.outcomes)
        is_blind = not has_lost and any(outcome.reading.blind for outcome in evidence.outcomes)
        return Stop(Cause.UNRESOLVED if is_blind else Cause.LOST)
    approach = evidence.ladder_through(list(evidence.rungs)[-1])
    needed = level_needed(evidence, approach) or approach.first.level + approach.ladder.first_sound
    return Stop(Cause.STEP, dt=evidence.problem.dt_at(max(needed, 1)))


def last_resort(evidence: Evidence, stop: Stop) -> Final | Stop:
    """A final run of modest cost, unless the last one was as large."""
    problem, rungs = evidence.problem, evidence.rungs
    if evidence.finals and evidence.finals[-1].reading is evidence.sampled:
        return stop
    own = Step(problem.milstein, max(problem.highest, 0), problem.limit)
    step, tries = own, problem.cost_at(own.level)
    if usable := [s for s, rung in rungs.items() if not rung.is_crowded]:
        best = max(usable, key=lambda s: (rungs[s].is_sound, evidence.is_sound(rungs[s]), s.level))
        step = replace(own, milstein=best.milstein) if problem.is_step_set else best.finer()
        tries = rungs[best].tries
    if not problem.can_add_paths:
        return Final(step, problem.final_paths, stop)
    if rungs and not usable:  # it is far slower than its count of steps says
        return Final(step, problem.sizes.least_trial, stop)
    work = min(evidence.left, max(evidence.work / 2, _LAST_RESORT_SHARE * problem.goal.budget))
    paths = max(power_below(work / (tries * problem.runs_per_final)), problem.sizes.least_trial)
    final = Final(step, min(paths, _LAST_RESORT_GROWTH * problem.final_paths), stop)
    last = evidence.finals[-1] if evidence.finals else None
    is_larger = last and last.run.paths >= final.paths and evidence.is_sound(last.reading)
    return stop if is_larger and not evidence.has_failed_at(evidence.finals[-1].run.step) else final
