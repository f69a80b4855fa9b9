"""Expressions as SymPy objects, with derivatives defined where SymPy's would not serve."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from ..errors import InputError
from ..language.expressions import SMOOTH, Expression

Expr = Any  # SymPy ships no types
_LARGEST_EXACT_POWER = 64


def _function(name: str, derivative: Callable[..., Expr]) -> Any:
    """A function that SymPy never rewrites. `derivative(d, *args)` gets d = ∂/∂(variable)."""

    def differentiate(self: Expr, by: Expr) -> Expr:
        return sympy.sympify(derivative(lambda part: part.diff(by), *self.args))

    return type(
        name, (sympy.Function,), {"_eval_derivative": differentiate, "is_commutative": True}
    )


def _where(condition: Expr, yes: Expr, no: Expr) -> Expr:
    return yes if yes == no else Where(condition, yes, no)


def _power_rule(d: Callable[[Expr], Expr], base: Expr, exponent: Expr) -> Expr:
    by_base = exponent * Power(base, exponent - 1) * d(base)
    return by_base + Power(base, exponent) * sympy.log(base) * d(exponent)


# A jump has derivative 0.
Sign = _function("Sign", lambda d, x: 0)
Less = _function("Less", lambda d, a, b: 0)
LessEqual = _function("LessEqual", lambda d, a, b: 0)
Equal = _function("Equal", lambda d, a, b: 0)
Magnitude = _function("Magnitude", lambda d, x: Sign(x) * d(x))
Where = _function("Where", lambda d, condition, yes, no: _where(condition, d(yes), d(no)))
Clamp = _function("Clamp", lambda d, x, lower, upper: Less(lower, x) * Less(x, upper) * d(x))
# SymPy's own rule, e bᵉ/b, is 0/0 at b = 0, where models such as Bouc–Wen start.
Power = _function("Power", _power_rule)

_OPERATIONS: dict[str, Callable[..., Expr]] = {name: getattr(sympy, name) for name in SMOOTH} | {
    "+": sympy.Add,
    "*": sympy.Mul,
    "/": lambda a, b: a / b,
    "^": Power,
    "abs": Magnitude,
    "sign": Sign,
    "where": _where,
    "min": lambda *values: reduce(lambda a, b: _where(Less(b, a), b, a), values),
    "max": lambda *values: reduce(lambda a, b: _where(Less(a, b), b, a), values),
    "<": Less,
    "<=": LessEqual,
    ">": lambda a, b: Less(b, a),
    ">=": lambda a, b: LessEqual(b, a),
    "==": Equal,
    "!=": lambda a, b: 1 - Equal(a, b),
}


class Translator:
    """Expression -> SymPy, given what stands for each leaf, by its key."""

    def __init__(self, leaves: Mapping[str, Expr]) -> None:
        self._known = dict(leaves)

    def __call__(self, expression: Expression) -> Expr:
        if expression.op == "literal" and expression.value in (-1, 0, 1):
            return sympy.Integer(int(expression.value))
        if expression.key not in self._known:
            self._known[expression.key] = self._translate(expression)
        return self._known[expression.key]

    def _translate(self, expression: Expression) -> Expr:
        args = [self(arg) for arg in expression.args]
        if expression.op == "^" and expression.args[1].op == "literal":
            exponent = Fraction(expression.args[1].value)
            # Kept exact, so that √x·(1/√x) cancels before it can be 0·∞.
            if exponent.denominator <= 2 and abs(exponent) <= _LARGEST_EXACT_POWER:
                return _bounded(args[0] ** sympy.Rational(exponent))
        return _OPERATIONS[expression.op](*args)


def _bounded(power: Expr) -> Expr:
    """SymPy's integers are unbounded, so powers of powers could take for ever."""
    if any(max(abs(n.p), n.q).bit_length() > 1000 for n in power.atoms(sympy.Rational)):
        raise InputError("powers of powers give a number beyond 1e300; simplify the model")
    return power
