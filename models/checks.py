"""Checks on a whole model that need no derivative, so that they are quick."""

import math

from . import limits
from .errors import InputError
from .language.expressions import RUNNING, Expression, evaluate, walk
from .model import Model


def _coefficients(model: Model) -> dict[str, Expression]:
    """The expressions that drive a path, by their key in the file."""
    states, noises = model.states, model.noises
    return (
        {f"drift.{state}": g for state, g in zip(states, model.drift, strict=True)}
        | {f"diffusion.{noises[j]}.{states[i]}": f for (i, j), f in model.diffusion.items()}
        | {f"tilt.{noises[j]}": u for j, u in model.tilt.items()}
    )


def check_size(model: Model) -> None:
    coefficients = _coefficients(model)
    everything = [*coefficients.values(), *model.observables.values(), *model.exact]
    if sum(expression.size for expression in everything) > limits.MODEL_SIZE:
        raise InputError(
            f"more than {limits.MODEL_SIZE:,} operations with its definitions written out;"
            " simplify the model"
        )
    for key, expression in coefficients.items():
        size = expression.derivative_size
        if key.startswith("diffusion"):  # differentiated twice
            size = size * size // expression.size
        if size > limits.DERIVATIVE_SIZE:
            raise InputError(
                f"{key}: its derivatives would pass the limit of {limits.DERIVATIVE_SIZE:,}"
                " operations; simplify it"
            )
    for name, observable in model.observables.items():
        for part in walk([observable]):
            if part.op in RUNNING and part.args[0].uses & set(RUNNING):
                raise InputError(f"observables.{name}: peak() and ever() cannot be nested; use one")


def check_start(model: Model) -> None:
    point = [start.mean for start in model.start]
    for i, (lower, upper) in model.bounds.items():
        if not lower.value <= point[i] <= upper.value:
            raise InputError(
                f"states.{model.states[i]}: starts at {point[i]:g}, outside its bounds"
                f" [{lower.value:g}, {upper.value:g}]; start within them"
            )
    at = {
        "time": [0.0],
        "state": point,
        "noise": [0.0] * len(model.noises),
        "input": [signal.at(0) for signal in model.inputs.values()],
    }
    # A random start may be singular at its mean alone, as 1/r is; a point beside it then decides.
    beside = at | {"state": [s.mean + 0.1 * math.sqrt(s.variance) for s in model.start]}
    for key, expression in _coefficients(model).items():
        value = evaluate(expression, at)
        if not math.isfinite(value) and not math.isfinite(evaluate(expression, beside)):
            raise InputError(
                f"{key}: is {value} at the start; change the start values or the parameters,"
                " or guard it with where()"
            )


def check_exact(model: Model) -> None:
    """A closed form holds for one start only, and an override may have moved it."""
    at = {"time": [0.0], "noise": [0.0] * len(model.noises)}
    for state, start, formula in zip(model.states, model.start, model.exact, strict=True):
        value = evaluate(formula, at)
        if start.scale or not math.isclose(value, start.mean, rel_tol=1e-9, abs_tol=1e-14):
            actual = "is random" if start.scale else f"is {start.mean:g}"
            raise InputError(
                f"exact.{state}: gives {value:g} at t=0, but the start {actual};"
                " make them agree, or use reference=fine"
            )
