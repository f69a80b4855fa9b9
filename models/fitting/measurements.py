"""A model's `measurements`: the law of each column of the data, given the state."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, inside
from ..inputs.signals import Array
from ..language.expressions import ONE, ZERO, Expression, apply, difference, literal, negative
from ..language.laws import LAWS, in_scipy
from ..language.parser import called_in
from ..language.scope import Scope, text

EXACT = "exact"
_STIRLING_FROM = 8  # where three terms of his series give nine digits
_IMPOSSIBLE = literal(-1e300)
_SUPPORTS: dict[str, tuple[str, Callable[[Array], Any]]] = {
    "lognormal": ("above 0", lambda y: y > 0),
    "gamma": ("above 0", lambda y: y > 0),
    "weibull": ("above 0", lambda y: y > 0),
    "exponential": ("of 0 or more", lambda y: y >= 0),
    "beta": ("between 0 and 1", lambda y: (y > 0) & (y < 1)),
    "poisson": ("that are whole, and 0 or more", lambda y: (y >= 0) & (y == np.floor(y))),
}


def _times_log(factor: Expression, value: Expression) -> Expression:
    return apply("*", factor, apply("log", value))


def _log_gamma(a: Expression) -> Expression:
    """Stirling's series at a + 8, brought down by Γ(a + 1) = aΓ(a)."""
    z = apply("+", a, literal(_STIRLING_FROM))
    series = (
        apply("*", literal(weight), apply("^", z, literal(power)))
        for weight, power in ((1 / 12, -1), (-1 / 360, -3), (1 / 1260, -5))
    )
    rising = apply("*", *(apply("+", a, literal(k)) for k in range(_STIRLING_FROM)))
    leading = _times_log(apply("+", z, literal(-0.5)), z), negative(z)
    return apply(
        "+", *leading, literal(math.log(2 * math.pi) / 2), *series, negative(apply("log", rising))
    )


class Measurement(NamedTuple):
    """An exact one has its value as `first`. `second` is 0 where a law has one argument."""

    law: str
    first: Expression
    second: Expression

    @property
    def is_normal(self) -> bool:
        """Whether it is so on its `filtered` scale, with the mean `first` and the std `second`."""
        return self.law in ("normal", "lognormal", EXACT)

    def filtered(self, data: Array) -> Array:
        """The data on the scale on which the filters take them."""
        return np.log(data) if self.law == "lognormal" else data

    def log_density(self, y: Expression) -> Expression:
        """Of a `filtered` datum, without the terms of `log_constant`."""
        a, b = self.first, self.second
        terms: list[Expression]
        match self.law:
            case "normal" | "lognormal":
                square = apply("^", apply("/", difference(y, a), b), literal(2))
                terms = [apply("*", literal(-0.5), square), negative(apply("log", b))]
            case "poisson":
                return apply(
                    "where",
                    apply("<", a, ZERO),
                    _IMPOSSIBLE,
                    difference(apply("where", y, _times_log(y, a), ZERO), a),
                )
            case "exponential":
                terms = [negative(apply("/", y, a)), negative(apply("log", a))]
            case "gamma":
                scaled = apply("/", y, b)
                terms = [_times_log(a, scaled), *map(negative, (scaled, _log_gamma(a)))]
            case "weibull":
                scaled = apply("/", y, b)
                terms = [apply("log", a), _times_log(a, scaled), negative(apply("^", scaled, a))]
            case "gumbel":
                below = apply("/", difference(a, y), b)
                terms = [below, negative(apply("exp", below)), negative(apply("log", b))]
            case "beta":
                terms = [
                    _times_log(difference(a, ONE), y),
                    _times_log(difference(b, ONE), difference(ONE, y)),
                ]
                terms += [_log_gamma(apply("+", a, b)), *(negative(_log_gamma(c)) for c in (a, b))]
            case "uniform":
                is_inside = apply("*", apply("<=", a, y), apply("<=", y, b))
                return apply(
                    "where", is_inside, negative(apply("log", difference(b, a))), _IMPOSSIBLE
                )
            case _:
                raise AssertionError(self.law)
        return apply("+", *terms)

    def log_constant(self, data: Array) -> float:
        """The terms of the log-likelihood that no parameter changes."""
        data = data[~np.isnan(data)]
        total = -len(data) * math.log(2 * math.pi) / 2 * self.is_normal
        if self.law == "poisson":
            return -sum(math.lgamma(count + 1) for count in data)
        is_by_logarithm = self.law in ("lognormal", "gamma", "weibull")
        return float(total - np.log(data).sum()) if is_by_logarithm else total

    def refusal(self, data: Array) -> tuple[int, str] | None:
        """The first row that its law cannot give, and why."""
        if self.law not in _SUPPORTS:
            return None
        what, holds = _SUPPORTS[self.law]
        rows = np.flatnonzero(~(holds(data) | np.isnan(data)))
        return (int(rows[0]), f"{self.law}() gives only values {what}") if rows.size else None

    def in_scipy(self, first: Array, second: Array) -> Any:
        """Its law on the `filtered` scale, with these values of its arguments."""
        return in_scipy("normal" if self.is_normal else self.law, first, second)


def _measurement(value: Any, scope: Scope) -> Measurement:
    called = called_in(text(value))
    if not called & {*LAWS, "truncated"}:
        return Measurement(EXACT, scope.expression(value), ZERO)
    if refused := called & {"truncated", "triangular"}:
        raise InputError(f"{min(refused)}() cannot be the law of a measurement; choose another")
    if not (law := scope.law(value)):
        raise InputError(
            "a law must be the whole value; write normal(x, s) in place of x + normal(0, s)"
        )
    first, second = [*law.args, ZERO][:2]
    if law.name == "normal" and second.value == 0:
        return Measurement(EXACT, first, ZERO)
    return Measurement(law.name, first, second)


def read_measurements(section: Mapping[str, Any], scope: Scope) -> dict[str, Measurement]:
    found = {}
    for name, value in section.items():
        with inside(f"measurements.{name}"):
            found[name] = _measurement(value, scope)
    return found
