"""The ladders that are worth climbing. Fixed explicit steps come first, since they cost least."""

from ....kernel.control.errors import USUAL_LIMIT
from ..actions import Step
from ..evidence import Approach, Evidence
from ..ladder import TREND_RUNGS
from .options import best_option, level_needed

_ADAPTIVE_LEAD = 2  # levels above the model's dt, at which an adaptive ladder starts
_HOPELESS_RUNGS, _HOPELESS_ADAPTIVE_RUNGS = 4, 3  # in a row that lose paths
_RECOVERY = 4  # the fall in the share of lost paths over those, that leaves hope
_WORK_BEFORE_DESPAIR = 1e-3  # of the budget
_RARE = 0.01  # of the paths
_FINER_TRIES = range(0, 10, 2)  # the levels at which a limit that the user set is tried


def open_approaches(evidence: Evidence, is_costly: bool) -> list[Approach]:
    """`is_costly` says that those so far will take long, so that others may repay a trial."""
    problem = evidence.problem
    approaches = _with_scheme(evidence, problem.milstein, is_costly)
    may_go_implicit = problem.is_free("scheme") and problem.milstein == "ml"
    fine_rungs = [rung for step, rung in evidence.rungs.items() if step.level >= 0]
    has_blown_up = any(not (rung.is_sound or rung.is_crowded) for rung in fine_rungs)
    is_cured = any(a.first.adapts and all(map(evidence.is_sound, a.rungs[-1:])) for a in approaches)
    if may_go_implicit and has_blown_up and (is_costly or not is_cured):
        approaches += _with_scheme(evidence, "siml", is_costly)
    return [
        a for a in approaches if not (_keeps_losing(evidence, a) or _is_too_coarse(evidence, a))
    ]


def _with_scheme(evidence: Evidence, milstein: str, is_costly: bool) -> list[Approach]:
    problem = evidence.problem
    if problem.limit and problem.is_step_set:
        return _with_set_limit(evidence, milstein)
    if not problem.is_free("dt"):
        return [evidence.approach(Step(milstein, problem.coarsest), only_level=0)]
    fixed = evidence.approach(Step(milstein, _first_level(evidence, adapts=False)))
    level = max(_first_level(evidence, adapts=True), -_ADAPTIVE_LEAD)
    adaptive = evidence.approach(Step(milstein, level, USUAL_LIMIT * 4**_ADAPTIVE_LEAD))
    if problem.limit:
        return [adaptive]
    has_misfit = (
        len(fixed.rungs) >= TREND_RUNGS
        and fixed.finest.level > 0
        and not evidence.is_sound(fixed.rungs[-1])
    )
    # Blind steps that only a large run comes upon would spoil each finer one in turn.
    is_blind = any(0 < final.reading.blind < _RARE * final.run.paths for final in evidence.finals)
    if problem.is_free("adapt") and is_blind:
        return [adaptive]
    if problem.is_free("adapt") and (has_misfit or is_costly or adaptive.rungs):
        return [fixed, adaptive]
    return [fixed]


def _first_level(evidence: Evidence, adapts: bool) -> int:
    """No rung far above the resolving level can help."""
    return max(evidence.problem.coarsest, evidence.resolving(adapts) - TREND_RUNGS)


def _with_set_limit(evidence: Evidence, milstein: str) -> list[Approach]:
    """The limit falls along a ladder, so each dt that is to have the user's needs its own."""
    problem, approaches = evidence.problem, []
    for finer in _FINER_TRIES if problem.is_free("dt") else [0]:
        level = max(evidence.resolving(adapts=True), 0) + finer if problem.is_free("dt") else 0
        lead = min(_ADAPTIVE_LEAD, level - problem.coarsest)
        first = Step(milstein, level, problem.limit).finer(-lead)
        approaches.append(evidence.approach(first, only_level=level))
        if not _is_too_coarse(evidence, approaches[-1]):
            break
    return approaches


def _keeps_losing(evidence: Evidence, approach: Approach) -> bool:
    """A fixed step that is longer than the model's own may lose paths, and prove nothing."""
    skipped = 0 if approach.first.adapts else max(-approach.first.level, 0)
    count = _HOPELESS_ADAPTIVE_RUNGS if approach.first.adapts else _HOPELESS_RUNGS
    recent = approach.rungs[skipped:][-count:]
    if len(recent) < count or any(rung.is_sound for rung in recent):
        return False
    first, last = (rung.lost / rung.paths for rung in (recent[0], recent[-1]))
    # A step that is crowded with events costs far more than its share of the work says.
    has_tried = evidence.work > _WORK_BEFORE_DESPAIR * evidence.problem.goal.budget
    return last * _RECOVERY >= first and (has_tried or recent[-1].is_crowded)


def _is_too_coarse(evidence: Evidence, approach: Approach) -> bool:
    """Whether the one level that the final run may have has been shown not to do."""
    level = approach.only_level
    if level is None or approach.finest.level <= level:
        return False
    if evidence.has_failed_at(approach.step_at(level)):
        return True
    if approach.first.level + approach.ladder.first_sound > level:
        return True
    is_known = approach.finest.level > level + 1 and level_needed(evidence, approach) is not None
    return is_known and not best_option(evidence, approach)
