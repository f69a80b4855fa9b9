"""The settings of a tolerance, and first guesses at those that it is to choose."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from ....models.errors import InputError, inside, quoted, unknown
from ....models.indexed.names import with_elements
from ....models.language.parser import number, plain
from ....models.model import Model
from ...kernel.method import MOST_PARTS, PLAIN_SCHEME
from ...numerics.plan import MOST_PATHS
from ...numerics.smoothness import has_noisy_core, is_rough
from ...numerics.tolerance.goal import CHOOSABLE, Goal
from ..values import Values, names_in
from .adapt import is_limit_open

KEYS = ("tolerance", "absolute_tolerance", "targets", "budget")
_TIGHTEST, _WIDEST = 1e-7, 0.5
_BUDGET, _LEAST_BUDGET, _MOST_BUDGET = 2e10, 1e4, 1e15
_FIRST_STEPS = 32  # where the model names no dt


def read_goal(values: Values, model: Model, given: Collection[str]) -> Goal | None:
    """The accuracy that was asked for, or None. `given` are the settings that the user set."""
    relative, absolute = _relative(values), _absolute(values)
    if not (relative or absolute):
        for key in "targets", "budget":
            if values.text(key):
                raise InputError(
                    f"{key}: is read only with a tolerance; add one, as in tolerance=1%"
                )
        return None
    budget = read_budget(values)
    if "ensemble" in given and model.is_random and values.whole("ensemble", 1, MOST_PATHS) < 64:
        raise InputError(
            "ensemble: a tolerance needs 64 paths or more; leave it out to have it chosen"
        )
    stored = values.count_or_all("store.paths", 0)
    free = _free_settings(values, given)
    targets = _targets(values.text("targets"), model)
    return Goal(relative, absolute, targets, budget, free, MOST_PATHS if stored is None else stored)


def read_budget(values: Values, usual: float = _BUDGET) -> float:
    budget = values.positive("budget") or usual
    if not _LEAST_BUDGET <= budget <= _MOST_BUDGET:
        raise InputError(
            f"budget: counts paths times steps, and must be from {_LEAST_BUDGET:.0e} to"
            f" {_MOST_BUDGET:.0e}, not {budget:g}"
        )
    return budget


def _free_settings(values: Values, given: Collection[str]) -> tuple[str, ...]:
    """The settings that the search may choose: those that the user has not set.

    It may not turn `adapt` on if the user fixed dt, a scheme with no correction, or a reference
    whose `refine` is no power of 2. With adapt=true, it chooses the "limit" on a step's error.
    """
    scheme, refine = values.text("scheme.name"), values.whole("reference.refine", 2, MOST_PARTS)
    is_plain = "scheme" in given and scheme in PLAIN_SCHEME.values()
    has_uneven_parts = "reference" in given and refine.bit_count() != 1
    closed = {*given, "adapt"} if "dt" in given or is_plain or has_uneven_parts else given
    free = tuple(key for key in CHOOSABLE if key not in closed)
    return (*free, "limit") if is_limit_open(values) else free


def first_guesses(
    goal: Goal, model: Model, t_end: float, given: Collection[str]
) -> Mapping[str, Any]:
    """Where the search starts, for each setting that the user has not `given`."""
    # The parabola gains nothing where a coefficient jumps or meets a bound. Where noise sets a
    # peak, it would keep paired runs from sharing that.
    is_plain = is_rough(model) or model.walls or has_noisy_core(model) or not model.diffusion
    guesses = {
        "dt": _first_dt(model, t_end),
        "ensemble": 4096 if model.is_random else 1,
        "sampling": "sobol" if model.is_random and not model.is_endless else "random",
        "correction.name": "additive" if is_plain else "parabolic",
        "scheme.name": "gceml",
        "reference.name": "none",  # the ladder does its work
    }
    return {key: value for key, value in guesses.items() if key.removesuffix(".name") not in given}


def _first_dt(model: Model, t_end: float) -> float:
    """It divides the shortest delay, so that a kink or a jump at t=0 comes back on a step."""
    dt, delay = min(model.dt or t_end / _FIRST_STEPS, t_end), model.shortest_delay
    return delay / math.ceil(delay / dt * (1 - 1e-9)) if delay < t_end else dt


def _relative(values: Values) -> float:
    if (text := values.text("tolerance")) is None:
        return 0.0
    with inside("tolerance"):
        digits = plain(text)
        value = number(digits.removesuffix("%")) / (100 if digits.endswith("%") else 1)
        if not (_TIGHTEST <= value <= _WIDEST or (value == 0 and _absolute(values))):
            raise InputError(
                f"is a relative error, from {_TIGHTEST:g} to {_WIDEST:.0%}, not {quoted(text)};"
                " write 1% or 0.01"
            )
    return value


def _absolute(values: Values) -> float:
    with inside("absolute_tolerance"):
        text = values.text("absolute_tolerance") or "0"
        if text.endswith("%") or not 0 <= (value := number(text)) < math.inf:
            raise InputError(f"must be 0 or more, in the target's own units, not {quoted(text)}")
    return value


def _targets(text: str | None, model: Model) -> tuple[str, ...]:
    if text is None:
        return tuple(model.observables) or model.states
    names = with_elements(names_in(text), model.columns)
    with inside("targets"):
        if not names:
            raise InputError("names nothing; give states or observables, as in targets=[x,failed]")
        for name in names:
            if name not in model.columns:
                raise unknown("state or observable", name, model.columns)
    return tuple(dict.fromkeys(names))
