"""Whether a tolerance was met, and if not, why and what would help."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .readings import Reading, is_strongly_tilted
from .trials import Trials, power_below

_TELLING = 4000  # paths
_HOPELESS = 1e15  # path-steps


@dataclass(frozen=True)
class Shortfall:
    """Why a search gave up, and the work, step or ensemble that it would have taken."""

    cause: str
    work: float = math.nan
    dt: float = math.nan
    paths: float = math.nan


def verdict_of(trials: Trials, shortfall: Shortfall | None) -> dict[str, Any]:
    """The `tolerance` entry of summary.json."""
    assert trials.final
    goal, names, (plan, _, reading) = trials.goal, trials.measures.names, trials.final
    level = trials.given + round(math.log2(trials.asked.grid.dt / plan.grid.dt))
    step, order = trials.ladder().bound(level - trials.base)
    bound, allowed = step + reading.sampling, goal.allowed(reading.value)
    is_met = reading.is_sound and bool((bound <= allowed).all())
    # A state is as good as the worse of its mean and its std.
    worst = {name: max(_places(names, name), key=lambda i: bound[i]) for name in goal.targets}
    with np.errstate(all="ignore"):
        furthest = int(np.argmax(np.where(bound <= allowed, -1, np.nan_to_num(bound / allowed))))
    parts = {"value": reading.value, "bound": bound, "step": step, "sampling": reading.sampling}
    parts |= {"allowed": allowed, "order": order}
    return {
        "met": is_met,
        "reason": None if is_met else _reason(trials, reading, furthest, shortfall),
        "relative": goal.relative,
        "absolute": goal.absolute,
        "work": trials.work,
        "final_work": plan.paths * plan.steps_per_path,
        "targets": {
            name: {key: float(values[i]) for key, values in parts.items()}
            for name, i in worst.items()
        },
        "ladder": [
            {
                "scheme": scheme,
                "dt": dt,
                "ensemble": rung.paths,
                "lost_paths": rung.lost,
                "targets": {name: _of_rung(rung, _places(names, name)) for name in worst},
            }
            for (scheme, dt), rung in trials.record.items()
        ],
    }


def _places(names: list[str], name: str) -> list[int]:
    return [i for i, other in enumerate(names) if other == name]


def _of_rung(rung: Reading, places: list[int]) -> dict[str, float]:
    i = max(places, key=lambda i: abs(rung.change[i]))
    return {key: float(getattr(rung, key)[i]) for key in ("value", "stderr", "change", "noise")}


def _reason(trials: Trials, reading: Reading, i: int, shortfall: Shortfall | None) -> str:
    name, model = trials.measures.names[i], trials.asked.model
    short = shortfall or Shortfall("budget")
    budget = f"budget={_rounded_up(max(short.work, 2 * trials.goal.budget)):.0e}".replace(
        "e+0", "e+"
    ).replace("e+", "e")
    more = f"Try {budget}" if short.work < _HOPELESS else "No budget within reach would do"
    if short.cause == "step":
        return (
            f"The step that was set is too large for {name}. Leave dt out, so that it is chosen, or"
            f" try dt={short.dt:.3g}."
        )
    assert trials.final
    if model.events and trials.final[1].sums["crowded"].paths:
        return (
            "Events came too thick to follow at every step. To reflect a noisy state, use `walls`."
        )
    if short.cause == "lost" or reading.lost:
        return (
            "Paths were lost at every step that was tried, so the averages are biased. The equation"
            " may explode; if a state lies under a root or a logarithm, give it `bounds`."
        )
    if short.cause == "undefined" or not reading.is_sound:
        return f"{name} is not finite on some paths. Guard it with where()."
    if short.cause == "unresolved":
        return (
            f"The model has a fast noisy motion or a brief forcing, which takes"
            f" dt={short.dt:.2g} to follow, and the budget does not reach that. {more}."
        )
    is_tilted = is_strongly_tilted(*trials.final[:2])
    if is_tilted and trials.measures.is_half_seen[i]:
        return (
            f"{name} can be met on either side, and the tilt drives every path to one of them. Make"
            " an observable for each side, and run each with its own tilt."
        )
    if reading.is_unseen[i]:
        wider = ", or give an absolute_tolerance" * model.is_probability(name) * (not model.tilt)
        tilt = "Aim the tilt at it" if model.tilt else "Add a tilt that pushes paths towards it"
        return (
            f"All {reading.paths:,} paths gave the same {name}, so what would change it is too rare"
            f" to measure. {tilt}{wider}."
        )
    is_telling = reading.paths >= _TELLING  # fewer paths show no tail, and no mean of zero
    if is_tilted and reading.is_heavy[i]:
        return f"The tilt leaves few paths where {name} gets its mean. Weaken it, or aim it there."
    if is_telling and reading.is_heavy[i]:
        return (
            f"A few paths carry the mean of {name}: its tail is heavy, or its event rare. A tilt"
            " towards those paths would help, or else a wider tolerance."
        )
    if is_telling and abs(reading.value[i]) < 3 * reading.stderr[i] and not trials.goal.absolute:
        return (
            f"The mean of {name} is zero within sampling noise, so no relative tolerance can be"
            " met. Give an absolute one, such as"
            f" absolute_tolerance={_rounded_up(3 * reading.sampling[i]):g}."
        )
    if short.cause == "ensemble":
        size = 2 * power_below(max(short.paths, reading.paths))
        return (
            f"The ensemble that was set is too small for {name}. Leave it out, so that it is"
            f" chosen, or try ensemble={size}."
        )
    if short.cause == "unsettled":
        return (
            f"The changes in {name} do not shrink as dt is halved, so the step's error is unknown."
            f" {more}; but a chaotic path or a singular coefficient may never settle."
        )
    is_rare = bool(model.is_probability(name) and abs(reading.value[i]) < 0.01 and not model.tilt)
    tilt = ", or add a tilt towards the event" * is_rare
    return f"The budget is too small for {name}. {more}; or widen the tolerance{tilt}."


def _rounded_up(value: float) -> float:
    """To one digit."""
    return float(f"{1.5 * value:.0e}") if 0 < value < math.inf else value
