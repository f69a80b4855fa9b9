"""Checks on a whole model that need no derivative, so that they are quick."""

import math

from . import limits
from .errors import InputError
from .language.expressions import OF_ENSEMBLE, RUNNING, Expression, evaluate, walk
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
    """Raise InputError if the model is too large to compile."""
    coefficients = _coefficients(model)
    everything = [*coefficients.values(), *model.observables.values(), *model.exact, *model.drawn]
    everything += model.history.values()
    everything += [
        value for e in model.events for value in (e.when or e.rate, *e.changes.values()) if value
    ]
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


def check_nesting(model: Model) -> None:
    """Raise InputError if one function that remembers holds another. Only a rate may."""
    for name, observable in model.observables.items():
        for part in walk([observable]):
            barred = OF_ENSEMBLE if part.op == "rate" else (*RUNNING, *OF_ENSEMBLE)
            if part.op in (*RUNNING, *OF_ENSEMBLE) and not part.args[0].uses.isdisjoint(barred):
                raise InputError(f"observables.{name}: {part.op}() cannot be nested; use one")


def check_start(model: Model) -> None:
    """Raise InputError if a path would start out of bounds, or where a coefficient is infinite."""
    at = model.at_start()
    for i, (lower, upper) in model.bounds.items():
        start, kind = model.start[i], "walls" if i in model.walls else "bounds"
        if kind == "walls" and start.law == "uniform":
            checked = [start.location, start.location + start.scale]  # both ends
        else:
            checked = [start.mean]
        for value in checked:
            if not lower.value <= value <= upper.value:
                raise InputError(
                    f"states.{model.states[i]}: starts at {value:g}, outside its {kind}"
                    f" [{lower.value:g}, {upper.value:g}]; start within them"
                )
    for event in model.events:
        if event.rate and not 0 <= (rate := evaluate(event.rate, at)) < math.inf:
            raise InputError(f"events.{event.name}.rate: is {rate:g} at the start; give 0 or more")
    for name, start in zip(model.states, model.start, strict=True):
        if not math.isfinite(start.location):
            raise InputError(f"states.{name}: is not finite for typical draws; correct it")
    for delay, value in zip(model.delays, at["delayed"], strict=True):
        if not math.isfinite(value):
            name = model.states[delay.state]
            raise InputError(f"history.{name}: is {value} at t={-delay.tau:g}; correct it")
    # A random start may be singular at its mean alone, as 1/r is; a point beside it then decides.
    beside = model.at_start(0.1)
    for key, expression in _coefficients(model).items():
        value = evaluate(expression, at)
        if not math.isfinite(value) and not math.isfinite(evaluate(expression, beside)):
            raise InputError(
                f"{key}: is {value} at the start; change the start values or the parameters,"
                " or guard it with where()"
            )


def check_exact(model: Model) -> None:
    """Raise InputError unless the closed form under `exact` agrees with the start at t=0.

    It holds for one start only, and an override may have moved that.
    """
    if model.signals:
        raise InputError(
            "exact: a closed form knows nothing of spectra or delays; use reference=fine"
        )
    if model.walls or model.events:
        raise InputError(
            "exact: a closed form knows nothing of walls or events; use reference=fine"
        )
    at = model.at_start()
    for state, start, formula in zip(model.states, model.start, model.exact, strict=True):
        value = evaluate(formula, at)
        # A closed form can follow a random start only through a random parameter.
        follows_draws = start.formula and "drawn" in formula.uses
        agrees = math.isclose(value, start.mean, rel_tol=1e-9, abs_tol=1e-14)
        if (start.scale and not follows_draws) or not agrees:
            actual = "is random" if start.scale else f"is {start.mean:g}"
            raise InputError(
                f"exact.{state}: gives {value:g} at t=0, but the start {actual};"
                " make them agree, or use reference=fine"
            )
