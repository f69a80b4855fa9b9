"""Whether a tolerance was met, and if not, why and what would help."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ....models.rare.ways import is_impossible
from ..comparison import ROUNDING
from ..plan import power_below
from ..rare.limits import is_servable
from .actions import Cause, Stop
from .evidence import Evidence
from .readings import Reading, is_strongly_tilted
from .search import Search

_TELLING_PATHS = 4000  # fewer show no tail, and no mean of zero
_HOPELESS = 1e15  # path-steps
_RARE = 0.01
_ZERO_WITHIN = 3  # standard errors


def verdict_of(search: Search, evidence: Evidence, stop: Stop, budget: float) -> dict[str, Any]:
    """The `tolerance` entry of summary.json. The search may have had only a part of `budget`."""
    goal, names, final = search.problem.goal, search.names, evidence.finals[-1]
    reading = final.reading
    step, order = (np.broadcast_to(part, len(names)) for part in evidence.bound(final.run.step))
    bound, allowed = step + reading.sampling + reading.bias, goal.allowed(reading.size)
    # A state is as good as the worse of its mean and its std.
    worst = {
        name: max(_places(names, name), key=lambda i: bound[i]) for name in dict.fromkeys(names)
    }
    with np.errstate(all="ignore"):
        furthest = int(np.argmax(np.where(bound <= allowed, -1, np.nan_to_num(bound / allowed))))
    if stop.cause:
        stop = replace(stop, cause=_root_cause(search, reading, furthest, stop.cause))
    parts = {"value": reading.value, "bound": bound, "step": step, "sampling": reading.sampling}
    parts |= {"allowed": allowed, "order": order}
    if search.differences:
        parts["change"] = np.asarray(reading.bias)
    return {
        "met": not stop.cause,
        "cause": stop.cause and stop.cause.value,
        "reason": stop.cause and _reason(search, reading, furthest, stop, budget),
        "relative": goal.relative,
        "absolute": goal.absolute,
        "work": round(evidence.work + search.abandoned_work),
        "final_work": round(search.final_work),
        "targets": {
            name: {key: float(values[i]) for key, values in parts.items()}
            for name, i in worst.items()
        },
        "ladder": [
            {
                "scheme": search.method(tried).name,
                "dt": search.problem.dt_at(tried.level),
                "adapt": tried.limit or False,
                "ensemble": rung.paths,
                "lost_paths": rung.lost,
                "crowded": rung.is_crowded,
                "too_long": rung.too_long,
                "targets": {name: _of_rung(rung, _places(names, name)) for name in worst},
            }
            for tried, rung in evidence.rungs.items()
        ],
    }


def verdict_on_repeat(stored: Mapping[str, Any], means: Mapping[str, float]) -> Mapping[str, Any]:
    """The stored one, unless a corrected method has moved the observables' `means` since."""
    targets, outdated = dict(stored["targets"]), []
    for name in filter(means.__contains__, stored["targets"]):
        was, mean = targets[name], means[name]
        if was["value"] is not None and not math.isclose(mean, was["value"], rel_tol=ROUNDING):
            targets[name] = was | {"value": mean}
            if not abs(mean - was["value"]) <= (was["bound"] or 0):
                targets[name] |= {"bound": None, "step": None}
                outdated.append(name)
    if not (outdated and stored["met"]):
        return {**stored, "targets": targets}
    reason = (
        f"{outdated[0]} is now outside the bound that was stored with it. Give the tolerance again"
        " beside --repeat, to search anew."
    )
    return {
        **stored,
        "targets": targets,
        "met": False,
        "cause": Cause.OUTDATED.value,
        "reason": reason,
    }


def _places(names: list[str], name: str) -> list[int]:
    return [i for i, other in enumerate(names) if other == name]


def _of_rung(rung: Reading, places: list[int]) -> dict[str, float]:
    i = max(places, key=lambda i: abs(rung.change[i]))
    return {key: float(getattr(rung, key)[i]) for key in ("value", "stderr", "change", "noise")}


def _root_cause(search: Search, reading: Reading, i: int, cause: Cause) -> Cause:
    """The planner knows that it ran out of means. The final run may show why."""
    if cause is Cause.STEP:
        return cause
    if reading.is_crowded:
        return Cause.CROWDED
    if not reading.is_sound:
        return Cause.LOST if reading.lost else Cause.UNDEFINED
    if cause in (Cause.LOST, Cause.UNRESOLVED):
        return cause
    is_tilted, is_telling = is_strongly_tilted(*search.final), reading.paths >= _TELLING_PATHS
    if reading.is_constant[i] and not reading.value[search.observable_of(i)]:
        return Cause.UNSEEN
    if is_tilted and search.measures.is_half_seen[search.observable_of(i)]:
        return Cause.ONE_SIDED
    if reading.is_heavy[i] and (is_tilted or is_telling):
        return Cause.HEAVY_TAIL
    is_zero = (
        search.observable_of(i) == i and abs(reading.value[i]) < _ZERO_WITHIN * reading.stderr[i]
    )
    return Cause.ZERO_MEAN if is_zero and is_telling and not search.problem.goal.absolute else cause


def _reason(search: Search, reading: Reading, i: int, stop: Stop, budget: float) -> str:
    name, model, problem = search.names[i], search.asked.model, search.problem
    observable = search.names[search.observable_of(i)]
    more = _more_budget(stop.work * budget / problem.goal.budget, budget)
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
                "Events came too thick to follow at every step. To reflect a noisy state, use"
                " `walls`."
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
                f" rare to measure. {_rare_advice(search, observable)}{wider}."
            )
        case Cause.HEAVY_TAIL if is_strongly_tilted(*search.final):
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
                f" {_rare_advice(search, observable)}, or widen the tolerance."
            )
        case Cause.ZERO_MEAN:
            return (
                f"The mean of {name} is zero within sampling noise, so no relative tolerance can be"
                " met. Give an absolute one, such as"
                f" absolute_tolerance={_rounded_up(3 * reading.sampling[i]):g}."
            )
        case Cause.ENSEMBLE if search.final[0].rare:
            return (
                f"The replicas that were set are too few for {name}. Leave them out, so that they"
                f" are chosen, or try replicas={2 * power_below(max(stop.paths, reading.paths))}."
            )
        case Cause.ENSEMBLE:
            return (
                f"The ensemble that was set is too small for {name}. Leave it out, so that it is"
                f" chosen, or try ensemble={2 * power_below(max(stop.paths, reading.paths))}."
            )
        case Cause.UNSETTLED:
            return (
                f"The changes in {name} do not shrink as dt is halved, so the step's error is"
                f" unknown. {more}; but a chaotic path or a singular coefficient may never settle."
            )
    return f"The budget is too small for {name}. {more}; or widen the tolerance."


def _rare_advice(search: Search, name: str) -> str:
    model, goal = search.asked.model, search.problem.goal
    if model.tilt:
        return "Aim the tilt at it, or remove the tilt so that subset simulation can be used"
    if is_impossible(model, name):
        return "Its own tests or the model's bounds rule it out, so correct it"
    if not is_servable(search.asked, name):
        return "Add a tilt that pushes paths towards it"
    if goal.rare is None:
        return "Raise budget, so that subset simulation can reach it"
    return f"Give rare={name}, or leave rare out"


def _more_budget(work: float, budget: float) -> str:
    if work >= _HOPELESS:
        return "No budget within reach would do"
    mantissa, exponent = f"{_rounded_up(float(np.fmax(work, 2 * budget))):.0e}".split("e")
    return f"Try budget={mantissa}e{int(exponent)}"


def _rounded_up(value: float) -> float:
    """To one digit."""
    return float(f"{1.5 * value:.0e}") if 0 < value < math.inf else value
