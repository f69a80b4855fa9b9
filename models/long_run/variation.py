"""How an expression changes with a small change of the states: the chain rule, forwards.

calculus/symbolic.py has the same rules for SymPy, which a run with a warm cache does not load.
"""

import math
from collections.abc import Callable, Mapping

from ..language.expressions import MINUS_ONE, ONE, ZERO, Expression, apply, literal, negative

_TWO = literal(2)
_SERIES_BELOW = literal(1e-4)  # where the slope of exprel would be 0/0


def _over(value: Expression) -> Expression:
    return apply("/", ONE, value)


def _square(x: Expression) -> Expression:
    return apply("^", x, _TWO)


def _one_less_square(x: Expression) -> Expression:
    return apply("+", ONE, negative(_square(x)))


def _slope_of_erf(x: Expression) -> Expression:
    return apply("*", literal(2 / math.sqrt(math.pi)), apply("exp", negative(_square(x))))


def _slope_of_exprel(x: Expression) -> Expression:
    whole = apply("/", apply("+", apply("exp", x), negative(apply("exprel", x))), x)
    series = apply("+", literal(1 / 2), apply("/", x, literal(3)))
    return apply("where", apply("<", apply("abs", x), _SERIES_BELOW), series, whole)


_SLOPES: dict[str, Callable[[Expression], Expression]] = {
    "sin": lambda x: apply("cos", x),
    "cos": lambda x: negative(apply("sin", x)),
    "tan": lambda x: _over(_square(apply("cos", x))),
    "asin": lambda x: _over(apply("sqrt", _one_less_square(x))),
    "acos": lambda x: negative(_over(apply("sqrt", _one_less_square(x)))),
    "atan": lambda x: _over(apply("+", ONE, _square(x))),
    "sinh": lambda x: apply("cosh", x),
    "cosh": lambda x: apply("sinh", x),
    "tanh": lambda x: _one_less_square(apply("tanh", x)),
    "asinh": lambda x: _over(apply("sqrt", apply("+", ONE, _square(x)))),
    "acosh": lambda x: _over(apply("sqrt", negative(_one_less_square(x)))),
    "atanh": lambda x: _over(_one_less_square(x)),
    "exp": lambda x: apply("exp", x),
    "expm1": lambda x: apply("exp", x),
    "exprel": _slope_of_exprel,
    "log": _over,
    "log10": lambda x: apply("/", literal(1 / math.log(10)), x),
    "log1p": lambda x: _over(apply("+", ONE, x)),
    "sqrt": lambda x: apply("/", literal(1 / 2), apply("sqrt", x)),
    "erf": _slope_of_erf,
    "erfc": lambda x: negative(_slope_of_erf(x)),
    "abs": lambda x: apply("sign", x),
}


def _partial(value: Expression, k: int) -> Expression:
    """The derivative of the outermost operation by its argument k. That of a jump is 0."""
    op, args = value.op, value.args
    first, last = args[0], args[-1]
    if op == "+":
        return ONE
    if op == "*":
        return apply("*", *args[:k], *args[k + 1 :])
    if op == "/":
        return negative(apply("/", value, last)) if k else _over(last)
    if op == "^" and k:
        return apply("*", value, apply("log", first))
    if op == "^":
        return apply("*", last, apply("^", first, apply("+", last, MINUS_ONE)))
    if op in ("min", "max"):  # the first of equal candidates counts
        earlier = (apply("!=", arg, value) for arg in args[:k])
        return apply("*", ONE, apply("==", args[k], value), *earlier)
    if op == "atan2":
        return apply("/", negative(first) if k else last, apply("+", *map(_square, args)))
    if op == "mod":
        return negative(apply("floor", apply("/", first, last))) if k else ONE
    return _SLOPES[op](first) if op in _SLOPES else ZERO


def variation(value: Expression, changes: Mapping[int, Expression]) -> Expression:
    """Σᵢ ∂value/∂xᵢ times changes[i]."""
    known: dict[str, Expression] = {}

    def of(part: Expression) -> Expression:
        if "state" not in part.uses or not part.args:
            return changes[part.index] if part.op == "state" else ZERO
        if part.key not in known:
            known[part.key] = by_chain_rule(part)
        return known[part.key]

    def by_chain_rule(part: Expression) -> Expression:
        if part.op == "where":
            return apply("where", part.args[0], of(part.args[1]), of(part.args[2]))
        moving = ((k, of(arg)) for k, arg in enumerate(part.args))
        terms = (apply("*", _partial(part, k), move) for k, move in moving if not move.is_zero)
        return apply("+", ZERO, *terms)

    return of(value)
