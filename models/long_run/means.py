"""Observables that belong to the ensemble, and not to one path: each is a formula of means.

A hazard is failures over time at risk, and a long-run average is the rise of an integral over the
time that it took. The paths report the *ingredients*, and a formula has three kinds of leaf:

    mean k    the mean of ingredient k
    rise k    how far that has risen over the window, which is the later half of the time so far
    span      the rise of the time itself
"""

import math
from dataclasses import replace

from ..errors import InputError, inside
from ..intervals import JUMPING
from ..language.expressions import (
    OF_ENSEMBLE,
    ONE,
    RUNNING,
    ZERO,
    Expression,
    apply,
    constant,
    difference,
    literal,
    negative,
    substituted,
    variable,
    walk,
)
from ..model import Model
from ..rare.margins import FIXED_ON_A_PATH, line_of

_TIME = variable("time")
STILL_MOVING = literal(1 - 1e-9)  # of the time so far: the least that a moving path's integral is
_NO_VALUE = constant("what no single path has", math.nan)
_SUMS_FROM_ZERO = ("integral", "rainflow", "count", "time")


def is_of_ensemble(value: Expression) -> bool:
    return not value.uses.isdisjoint(OF_ENSEMBLE)


def is_linear_in_rates(value: Expression) -> bool:
    """Whether it is a sum of rates, whose factors are fixed on each path."""
    varying = [arg for arg in value.args if not arg.uses <= FIXED_ON_A_PATH]
    is_scaled = len(varying) == 1 and (
        value.op == "*" or (value.op == "/" and varying[0] is value.args[0])
    )
    if value.op == "+" or is_scaled:
        return bool(varying) and all(map(is_linear_in_rates, varying))
    return value.op == "rate"


def reads_the_present(value: Expression) -> bool:
    """Whether it reads a state or the time, other than through something that remembers."""
    if value.op in RUNNING or _is_average(value):
        return False
    if value.args:
        return any(map(reads_the_present, value.args))
    return not value.uses.isdisjoint({"state", "time"})


def _is_average(value: Expression) -> bool:
    """As language/memory.py writes one."""
    return value.op == "where" and value.args[0].op == "integral" and value.args[1].op == "/"


def lifetime_in(value: Expression) -> Expression | None:
    """The test of a `first` that stands alone, but for a change of units."""
    term = line_of(value).term
    return term.args[0] if term.op == "first" else None


def is_long_average(model: Model, name: str) -> bool:
    """Whether the observable is an average or a rate over the long run, and takes no hazard."""
    if not (model.is_endless and name in model.of_means):
        return False
    return not (lifetime_in(model.questions[name]) or "hazard" in model.questions[name].uses)


def _starts_at_zero(value: Expression) -> bool:
    if value.op in ("+", "*"):
        varying = [arg for arg in value.args if not arg.uses <= FIXED_ON_A_PATH]
        is_shifted = value.op == "+" and len(varying) < len(value.args)
        return not is_shifted and all(map(_starts_at_zero, varying))
    return value.op in _SUMS_FROM_ZERO


def _value_at(value: Expression, start: Expression) -> Expression:
    return ZERO if start.is_zero and _starts_at_zero(value) else apply("earlier", value, start)


def _rate_of_a_path(value: Expression, start: Expression, earlier: Expression) -> Expression:
    rate = apply("/", difference(value, earlier), difference(_TIME, start))
    return apply("where", apply(">", _TIME, start), rate, ZERO)


class _Formulas:
    """Writes the formulas, and lists the ingredients that they need."""

    def __init__(self, model: Model) -> None:
        self._is_endless = model.is_endless
        # A path that has stopped keeps its state, and its integrals stop.
        self._may_stop = any(event.stops for event in model.events)
        self._time_in_motion = apply("integral", ONE)
        self.ingredients: dict[str, Expression] = {}

    def _leaf(self, kind: str, ingredient: Expression) -> Expression:
        self.ingredients.setdefault(ingredient.key, ingredient)
        return variable(kind, list(self.ingredients).index(ingredient.key))

    def _growth(self, value: Expression) -> Expression:
        return apply("/", self._leaf("rise", value), variable("span"))

    def of_a_path(self, value: Expression) -> Expression:
        """What a stored path shows of the observable."""
        if not is_of_ensemble(value):
            return value
        if not is_linear_in_rates(value):
            return _NO_VALUE
        rates = {
            part.key: _rate_of_a_path(part.args[0], ZERO, ZERO)
            if self._is_endless
            else _rate_of_a_path(part.args[0], part.args[1], _value_at(*part.args))
            for part in walk([value])
            if part.op == "rate"
        }
        return substituted(value, rates)

    def of_observable(self, value: Expression) -> Expression | None:
        """None if its mean over the paths, at the end, is the answer."""
        if is_of_ensemble(value):
            return self._of(value) if self._is_endless or not is_linear_in_rates(value) else None
        if self._is_endless and (test := lifetime_in(value)):
            line = line_of(value)
            return apply("+", line.offset, apply("*", line.slope, self._lifetime(test)))
        if self._is_endless and reads_the_present(value):
            at_rest = difference(_TIME, self._time_in_motion) if self._may_stop else ZERO
            return self._growth(apply("+", apply("integral", value), apply("*", value, at_rest)))
        return None

    def _of(self, value: Expression) -> Expression:
        if value.is_number:
            return value
        if is_linear_in_rates(value):
            if self._is_endless:
                return self._growth(_accumulated(value))
            return self._leaf("mean", self.of_a_path(value))
        if value.op == "hazard":
            return self._hazard(*value.args)
        if not is_of_ensemble(value) or value.op in (*JUMPING, "where"):
            raise InputError(
                "rate(), hazard() and lyapunov() belong to the whole ensemble, so they join only"
                " with fixed numbers and each other, and not in a test; move the rest inside"
                " them, or into an observable of its own"
            )
        return apply(value.op, *map(self._of, value.args))

    def _hazard(self, test: Expression, start: Expression) -> Expression:
        """Failures over time at risk. A path is at risk until it fails or stops."""
        first = apply("first", test)
        at_risk = apply("min", first, self._time_in_motion) if self._may_stop else first
        if self._is_endless:
            failures = negative(self._leaf("rise", waiting_for(test)))
            return apply("/", failures, self._leaf("rise", at_risk))
        failures = self._leaf("mean", apply("*", apply("ever", test), apply(">", first, start)))
        time = self._leaf("mean", apply("max", difference(at_risk, start), ZERO))
        return apply("/", failures, time)

    def _lifetime(self, test: Expression) -> Expression:
        """The mean time so far, and for the paths that still wait, one over their hazard."""
        first, waiting = apply("first", test), waiting_for(test)
        wait = apply("/", self._leaf("rise", first), apply("abs", self._leaf("rise", waiting)))
        share = self._leaf("mean", waiting)
        to_come = apply("where", share, apply("*", share, wait), ZERO)
        if self._may_stop:  # a path that stops before it has failed never will
            has_stopped = apply("<", self._time_in_motion, apply("*", STILL_MOVING, _TIME))
            stranded = self._leaf("mean", apply("*", waiting, has_stopped))
            to_come = apply("where", stranded, literal(math.inf), to_come)
        return apply("+", self._leaf("mean", first), to_come)


def waiting_for(test: Expression) -> Expression:
    return difference(ONE, apply("ever", test))


def _accumulated(value: Expression) -> Expression:
    """For a value that is linear in rates: the one quantity whose rate it is."""
    if value.op == "rate":
        return value.args[0]
    steady = (lambda arg: apply("*", arg, _TIME)) if value.op == "+" else (lambda arg: arg)
    parts = (_accumulated(arg) if is_of_ensemble(arg) else steady(arg) for arg in value.args)
    return apply(value.op, *parts)


def with_formulas(model: Model) -> Model:
    """The model with no `rate` or `hazard` left in what its paths report."""
    formulas, of_means = _Formulas(model), {}
    for name, value in model.observables.items():
        with inside(f"observables.{name}"):
            if formula := formulas.of_observable(value):
                of_means[name] = formula
    return replace(
        model,
        observables={name: formulas.of_a_path(value) for name, value in model.observables.items()},
        questions=model.observables,
        of_means=of_means,
        ingredients=tuple(formulas.ingredients.values()),
    )
