"""Expressions as SymPy objects, with derivatives defined where SymPy's would not serve."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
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
    return type(name, (sympy.Function,), {"rule": staticmethod(derivative), "is_commutative": True})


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

Floor = _function("Floor", lambda d, x: 0)
Exprel: Any = _function("Exprel", lambda d, x, order: Exprel(x, order + 1) * d(x))
_DERIVATIVES: dict[str, Callable[[Expr], Expr]] = {
    "log1p": lambda x: 1 / (1 + x),
    "expm1": sympy.exp,
    "asinh": lambda x: 1 / sympy.sqrt(x**2 + 1),
    "acosh": lambda x: 1 / sympy.sqrt(x**2 - 1),
    "atanh": lambda x: 1 / (1 - x**2),
    "erf": lambda x: 2 / math.sqrt(math.pi) * sympy.exp(-(x**2)),
    "erfc": lambda x: -2 / math.sqrt(math.pi) * sympy.exp(-(x**2)),
}
_PLAIN = SMOOTH.keys() - {"log10", "exprel"}


def _chained(name: str) -> Any:
    """A function of one argument, whose derivative is its entry above times the argument's."""
    return _function(name, lambda d, x: _DERIVATIVES[name](x) * d(x))


def _mod(a: Expr, b: Expr) -> Expr:
    rest = a - b * Floor(a / b)
    return _where(Less(rest * b, 0), rest + b, rest)  # a/b may have been rounded up


_OPERATIONS: dict[str, Callable[..., Expr]] = {
    **{name: _chained(name) if name in _DERIVATIVES else getattr(sympy, name) for name in _PLAIN},
    "log10": lambda x: sympy.log(x) / math.log(10),
    "exprel": lambda x: Exprel(x, 0),
    "atan2": _function("atan2", lambda d, y, x: (x * d(y) - y * d(x)) / (x**2 + y**2)),
    "floor": Floor,
    "entry": _function("entry", lambda d, table, place: 0),
    "mod": _mod,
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
    """Turns an Expression into SymPy's form. `leaves` gives the symbol for each leaf's key."""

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


class Partials:
    """An expression's derivatives by all the variables in it, with each part worked out once.

    SymPy's own `diff` would go through the whole expression again for every variable.
    """

    def __init__(self, variables: Sequence[Expr]) -> None:
        self._known = {variable: {variable: sympy.S.One} for variable in variables}

    def __call__(self, value: Expr) -> dict[Expr, Expr]:
        if value not in self._known:
            self._known[value] = {by: s for by, s in self._differentiate(value).items() if s != 0}
        return self._known[value]

    def _differentiate(self, value: Expr) -> dict[Expr, Expr]:
        args = value.args
        if hasattr(value, "rule"):
            return {
                by: sympy.sympify(value.rule(lambda part, by=by: self(part).get(by, 0), *args))
                for by in dict.fromkeys(by for arg in args for by in self(arg))
            }
        terms = defaultdict(list)
        for i, arg in enumerate(args):
            for by, slope in self(arg).items():
                if value.is_Add:
                    terms[by].append(slope)
                elif value.is_Mul:
                    terms[by].append(sympy.Mul(*args[:i], slope, *args[i + 1 :]))
                elif value.is_Pow and i == 0:
                    terms[by].append(value * (slope * value.exp / arg))
                else:
                    terms[by].append(value.fdiff(i + 1) * slope)
        return {by: sympy.Add(*parts) for by, parts in terms.items()}
