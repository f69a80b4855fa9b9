"""From a finished search to its verdict: the bounds, and if they do not fit, what would help."""

import math
from dataclasses import replace

import numpy as np

from ....models.errors import InputError
from ....models.rare.ways import is_impossible, ways_of
from ..plan import power_below
from ..rare.limits import is_servable
from ..references.comparison import is_strongly_tilted
from ..smoothness import is_aimed_at_one_side
from .actions import Cause, Stop
from .evidence import Evidence
from .readings import Reading
from .search import Sampling
from .verdict import Bound, Change, Rung, Stepping, Verdict

_TELLING_PATHS = 4000  # fewer show no tail, and no mean of zero
_HOPELESS = 1e15  # path-steps
_RARE = 0.01
_ZERO_WITHIN = 3  # standard errors


def known(*values: float) -> list[float | None]:
    return [float(value) if math.isfinite(value) else None for value in values]


def verdict_of(sampling: Sampling, evidence: Evidence, stop: Stop, budget: float) -> Verdict:
    """The search may have had only a part of `budget`."""
    goal, measures, final = sampling.problem.goal, sampling.measures, evidence.finals[-1]
    reading = final.reading
    step, order = (np.broadcast_to(part, len(measures)) for part in evidence.bound(final.run.step))
    bound, allowed = step + reading.sampling + reading.bias, goal.allowed(reading.size)
    with np.errstate(all="ignore"):
        furthest = int(np.argmax(np.where(bound <= allowed, -1, np.nan_to_num(bound / allowed))))
    if stop.cause:
        stop = replace(stop, cause=_root_cause(sampling, reading, furthest, stop.cause))
    parts = [reading.value, bound, step, reading.sampling, allowed, order]
    parts += [reading.bias] * bool(sampling.differences)
    if sampling.asked.model.is_endless:
        parts[3] = reading.sampling - reading.bias_noise
        parts += [np.nan * bound, reading.bias + reading.bias_noise]
    places: dict[str, list[int]] = {}  # a state has two, and is as good as the worse of them
    for i, measure in enumerate(measures):
        places.setdefault(measure.name, []).append(i)

    def change_in(rung: Reading, own: list[int]) -> Change:
        i = max(own, key=lambda i: abs(rung.change[i]))
        return Change(*known(rung.value[i], rung.stderr[i], rung.change[i], rung.noise[i]))

    ladder = (
        Rung(
            **vars(Stepping.of(sampling.method(tried), sampling.problem.dt_at(tried.level))),
            ensemble=rung.paths,
            lost_paths=rung.lost,
            crowded=rung.is_crowded,
            too_long=rung.too_long,
            targets={name: change_in(rung, own) for name, own in places.items()},
        )
        for tried, rung in evidence.rungs.items()
    )
    worst = {name: max(own, key=lambda i: bound[i]) for name, own in places.items()}
    return Verdict(
        cause=stop.cause,
        reason=stop.cause and _reason(sampling, reading, furthest, stop, budget),
        relative=goal.relative,
        absolute=goal.absolute,
        work=round(sampling.work),
        final_work=round(sampling.final_work),
        targets={name: Bound(*known(*(part[i] for part in parts))) for name, i in worst.items()},
        ladder=tuple(ladder),
    )


def _root_cause(sampling: Sampling, reading: Reading, i: int, cause: Cause) -> Cause:
    """The planner knows that it ran out of means. The final run may show why."""
    if cause in (Cause.STEP, Cause.NO_LIMIT):
        return cause
    if reading.is_crowded:
        return Cause.CROWDED
    if not reading.is_sound:
        return Cause.LOST if reading.lost else Cause.UNDEFINED
    if cause in (Cause.LOST, Cause.UNRESOLVED):
        return cause
    is_tilted, is_telling = is_strongly_tilted(*sampling.final), reading.paths >= _TELLING_PATHS
    _, column, parameter, is_share = sampling.measures[i]
    own = [measure.name for measure in sampling.measures].index(column)
    if reading.is_constant[i] and not reading.value[own]:
        return Cause.UNSEEN
    if is_tilted and is_aimed_at_one_side(sampling.asked.model, column):
        return Cause.ONE_SIDED
    if reading.is_heavy[i] and (is_tilted or is_telling):
        return Cause.HEAVY_TAIL
    is_zero = (
        not (parameter or is_share) and abs(reading.value[i]) < _ZERO_WITHIN * reading.stderr[i]
    )
    return (
        Cause.ZERO_MEAN if is_zero and is_telling and not sampling.problem.goal.absolute else cause
    )


def _reason(sampling: Sampling, reading: Reading, i: int, stop: Stop, budget: float) -> str:
    (name, observable, _, _), model, problem = (
        sampling.measures[i],
        sampling.asked.model,
        sampling.problem,
    )
    more = more_budget(stop.work * budget / problem.goal.budget, budget)
    is_plain_probability = model.is_probability(name) and not model.tilt
    if stop.cause is Cause.HEAVY_TAIL and observable != name:
        return f"A few paths carry {name}. {more}; or widen the tolerance."
    match stop.cause:
        case Cause.STEP if problem.limit and not problem.is_free("limit"):
            return (
                f"The limit that was set for adapt is too wide for {name}. Give adapt=true and"
                " leave dt out, so that both are chosen."
            )
        case Cause.STEP:
            return (
                f"The step that was set is too large for {name}. Leave dt out, so that it is"
                f" chosen, or try dt={stop.dt:.3g}."
            )
        case Cause.CROWDED:
            return (
                "Events came too thick to follow at every step. The model may explode; or to"
                " reflect a noisy state, use `walls`."
            )
        case Cause.LOST:
            return (
                "Paths were lost at every step that was tried, so the averages are biased. The"
                " equation may explode; if a state lies under a root or a logarithm, give it"
                " `bounds`."
            )
        case Cause.UNDEFINED:
            return f"{name} is not finite on some paths. Guard it with where()."
        case Cause.UNRESOLVED:
            may_adapt = problem.is_free("adapt") or problem.limit
            return (
                "The model has a motion or a forcing that is too fast for every step within the"
                f" budget. {more}{'' if may_adapt else '; or leave dt, scheme and adapt out'}."
            )
        case Cause.ONE_SIDED:
            return (
                f"{name} can be met on either side, and the tilt drives every path to one of them."
                " Make an observable for each side, and run each with its own tilt."
            )
        case Cause.UNSEEN:
            wider = ", or give an absolute_tolerance" if is_plain_probability else ""
            return (
                f"All {reading.paths:,} paths gave the same {name}, so what would change it is too"
                f" rare to measure. {_rare_advice(sampling, observable)}{wider}."
            )
        case Cause.HEAVY_TAIL if is_strongly_tilted(*sampling.final):
            return (
                f"The tilt leaves few paths where {name} gets its mean. Weaken it, or aim it there."
            )
        case Cause.HEAVY_TAIL if is_plain_probability and reading.value[i] > 1 - _RARE:
            return (
                f"Few paths miss {name}, so it is known no better. {more}; or widen the tolerance."
            )
        case Cause.HEAVY_TAIL:
            return (
                f"A few paths carry the mean of {name}: its tail is heavy, or its event rare."
                f" {_rare_advice(sampling, observable)}, or widen the tolerance."
            )
        case Cause.ZERO_MEAN:
            return (
                f"The mean of {name} is zero within sampling noise, so no relative tolerance can be"
                " met. Give an absolute one, such as"
                f" absolute_tolerance={_rounded_up(3 * reading.sampling[i]):g}."
            )
        case Cause.ENSEMBLE:
            size = "replicas" if sampling.final[0].rare else "ensemble"
            return (
                f"The {size}={reading.paths} that was set is too small for {name}. Leave it out, so"
                " that it is chosen, or try"
                f" {size}={2 * power_below(max(stop.paths, reading.paths))}."
            )
        case Cause.NO_LIMIT:
            return (
                f"{name} keeps changing as the horizon doubles, up to {problem.t_end:.3g}. It may"
                f" have no limit. {more}; or give a finite t_end."
            )
        case Cause.UNSETTLED:
            return (
                f"The changes in {name} do not shrink as dt is halved, so the step's error is"
                f" unknown. {more}; but a chaotic path or a singular coefficient may never settle."
            )
    return f"The budget is too small for {name}. {more}; or widen the tolerance."


def _rare_advice(sampling: Sampling, name: str) -> str:
    model, goal = sampling.asked.model, sampling.problem.goal
    if model.tilt:
        return "Aim the tilt at it, or remove the tilt so that subset simulation can be used"
    if is_impossible(model, name):
        return "Its own tests or the model's bounds rule it out, so correct it"
    try:
        if name in model.observables:
            ways_of(model, name)
    except InputError as error:
        return f"Subset simulation cannot find it, since it {error}. Or else add a tilt"
    if not is_servable(sampling.asked, name):
        return "Add a tilt that pushes paths towards it"
    if goal.rare is None:
        return "Raise budget, so that subset simulation can reach it"
    return f"Give rare={name}, or leave rare out"


def more_budget(work: float, budget: float) -> str:
    if work >= _HOPELESS:
        return "No budget within reach would do"
    mantissa, exponent = f"{_rounded_up(float(np.fmax(work, 2 * budget))):.0e}".split("e")
    return f"Try budget={mantissa}e{int(exponent)}"


def _rounded_up(value: float) -> float:
    """To one digit."""
    return float(f"{1.5 * value:.0e}") if 0 < value < math.inf else value
