"""The plan for a model in which nothing moves. With no step's error, it chooses only the paths."""

from ..actions import Cause, Final, Step, Stop
from ..evidence import Evidence
from .sizes import grown

_OUT_OF_REACH, _PATIENCE = 3, 1e-3  # times what is left of the budget; and the share that checks it


def sample_on(evidence: Evidence) -> Final | Stop:
    problem = evidence.problem
    step = Step(problem.milstein, max(problem.highest, 0), problem.limit)
    if not evidence.finals:
        return Final(step, problem.final_paths)
    last = evidence.finals[-1]
    if evidence.is_met_by(last):
        return Stop()
    if not last.reading.is_sound:
        return Stop(Cause.UNDEFINED)
    paths, cost = last.reading.paths, evidence.work / last.reading.paths
    if not problem.can_add_paths:
        return Stop(
            Cause.ENSEMBLE, paths=paths * (last.reading.sampling / evidence.allowed).max() ** 2
        )
    needed = float(evidence.paths_for(evidence.allowed, last.reading))
    more = grown(paths, needed, evidence.left / cost, problem.sizes)
    has_tried = evidence.work > _PATIENCE * problem.goal.budget
    if more <= paths or (has_tried and needed * cost > _OUT_OF_REACH * evidence.left):
        return Stop(Cause.BUDGET, needed * cost)
    return Final(step, more)
