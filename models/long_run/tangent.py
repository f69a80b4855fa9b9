"""The further states that `lyapunov()` needs: a small disturbance u, which follows each path.

It obeys du = J u dt + Σⱼ (∂fⱼ/∂x) u dWⱼ, so every scheme applies to it. The kernel keeps u near
the length 1, and the logarithm of what it divides out is the last state.
"""

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..intervals import JUMPING
from ..language.expressions import (
    ZERO,
    Expression,
    apply,
    literal,
    substituted,
    variable,
    walk,
)
from ..model import Model, Start
from .variation import variation

_GOLDEN = (math.sqrt(5) - 1) / 2


def _refuse_what_has_no_tangent(model: Model) -> None:
    """A disturbance that moves the time of a jump is not small just after it."""
    changes = [value for event in model.events for value in event.changes.values()]
    parts = walk([*model.drift, *model.diffusion.values(), *changes])
    causes = (event.when or event.rate or ZERO for event in model.events)
    obstacles = {
        "walls": model.walls,
        "delays": model.delays,
        "events that stop a path": any(event.stops for event in model.events),
        "events whose test or rate depends on a state": any("state" in c.uses for c in causes),
        "a test, sign or floor of a state; smooth that with tanh": any(
            part.op in JUMPING and part.op != "atan2" and "state" in part.uses for part in parts
        ),
    }
    for obstacle, is_there in obstacles.items():
        if is_there:
            raise InputError(f"observables: lyapunov() cannot follow a model with {obstacle}")


def _squared_length(tangent: range) -> Expression:
    return apply("+", ZERO, *(apply("^", variable("state", i), literal(2)) for i in tangent))


def _log_of_length(tangent: range) -> Expression:
    rest = apply("*", literal(0.5), apply("log", _squared_length(tangent)))
    return apply("+", variable("state", tangent.stop), rest)


def shown_in_place(tangent: range) -> dict[int, Expression]:
    """By state: u/|u| and log |u|, which do not depend on when the kernel rescaled u."""
    length = apply("sqrt", _squared_length(tangent))
    shown = {i: apply("/", variable("state", i), length) for i in tangent}
    return shown | {tangent.stop: _log_of_length(tangent)} if tangent else {}


def with_tangent(model: Model) -> Model:
    """The model itself, unless an observable asks for the exponent."""
    if not any("growth" in value.uses for value in model.observables.values()):
        return model
    _refuse_what_has_no_tangent(model)
    m = len(model.states)
    u = {i: variable("state", m + i) for i in range(m)}
    # No symmetry of the model should hold this direction.
    direction = 0.5 + np.arange(1, m + 1) * _GOLDEN % 1
    growth = _log_of_length(tangent := range(m, 2 * m))

    def varied(values: dict[int, Expression]) -> dict[int, Expression]:
        return {m + i: variation(value, u) for i, value in values.items()}

    noises = {(m + i, j): variation(f, u) for (i, j), f in model.diffusion.items()}
    return replace(
        model,
        states=(*model.states, *(f"direction in {x}" for x in model.states), "log of growth"),
        start=(*model.start, *map(Start, direction / np.linalg.norm(direction)), Start(0.0)),
        drift=(*model.drift, *(variation(g, u) for g in model.drift), ZERO),
        diffusion=model.diffusion | {key: f for key, f in noises.items() if not f.is_zero},
        events=tuple(replace(e, changes=e.changes | varied(e.changes)) for e in model.events),
        observables={
            name: substituted(value, {variable("growth").key: growth})
            for name, value in model.observables.items()
        },
        exact=(),
        tangent=tangent,
    )
