"""Algebra on a margin: an expression that is above 0 where a test holds."""

from collections.abc import Iterator
from typing import NamedTuple

from ..language.expressions import (
    INEQUALITIES,
    ONE,
    ZERO,
    Expression,
    apply,
    is_indicator,
    sides_of,
)
from ..language.memory import restart_of

_RISING = ("exp", "expm1", "log", "log10", "log1p", "sqrt", "sinh", "asinh", "tanh", "atan", "erf")
FIXED_ON_A_PATH = frozenset({"drawn", "draw"})


class Line(NamedTuple):
    """The margin is offset + slope·term, where the first two are numbers."""

    offset: Expression
    slope: Expression
    term: Expression

    @property
    def limit(self) -> float:
        """The value of the term at which the margin is 0."""
        return -self.offset.value / self.slope.value + 0.0


def line_of(value: Expression) -> Line:
    """With the smallest term that will do, so that 2·(1 − x) has the term x."""
    if value.op in ("+", "*") and value.args[0].is_number:
        number, *others = value.args
        inner = line_of(apply(value.op, *others))
        if value.op == "+":
            return inner._replace(offset=apply("+", number, inner.offset))
        return Line(apply("*", number, inner.offset), apply("*", number, inner.slope), inner.term)
    return Line(ZERO, ONE, value)


def monotone_parts(value: Expression, is_rising: bool = True) -> Iterator[tuple[Expression, bool]]:
    """The parts that the value rises or falls with, outermost first, and whether it rises.

    A factor that is no number is taken to be positive. If it is not, scores guide less well.
    """
    op, args = value.op, value.args
    if value.is_number:
        return
    yield value, is_rising
    if op == "*":
        is_rising ^= args[0].value < 0
    if op in ("+", "*", "peak", *_RISING):
        for arg in args:
            yield from monotone_parts(arg, is_rising)
    elif op == "/":
        yield from monotone_parts(args[0], is_rising ^ (args[0].value < 0))
        yield from monotone_parts(args[1], is_rising ^ (not args[0].value < 0))
    elif op == "^" and args[1].value > 0 and args[1].value % 2 != 0:
        yield from monotone_parts(args[0], is_rising)


def even_power(term: Expression) -> tuple[Expression, float] | None:
    """The base and the exponent of such as x^2 or x*x."""
    if term.op == "^" and term.args[1].value > 0 and term.args[1].value % 2 == 0:
        return term.args[0], term.args[1].value
    if term.op == "*" and len(term.args) == 2 and term.args[0].key == term.args[1].key:
        return term.args[0], 2
    return None


def _is_never_negative(value: Expression) -> bool:
    if even_power(value):
        return True
    if value.op in ("+", "*", "/"):
        return all(map(_is_never_negative, value.args))
    if value.op == "max":
        return any(map(_is_never_negative, value.args))
    if value.op == "^":
        return _is_never_negative(value.args[0])
    return value.value >= 0 or value.op in ("abs", "exp", "sqrt") or is_indicator(value)


def never_falls(value: Expression) -> bool:
    """Whether it is certain not to fall with time, on any path."""
    op, args = value.op, value.args
    if op == "peak" and restart_of(value):  # until then, it is the value itself
        return False
    if value.uses <= FIXED_ON_A_PATH or op in ("peak", "ever", "count", "rainflow"):
        return True
    if op == "integral":
        return _is_never_negative(args[0])
    if op in INEQUALITIES:
        greater, lesser = sides_of(value)
        return never_falls(greater) and lesser.uses <= FIXED_ON_A_PATH
    if op == "*":
        is_scaled = len(args) == 2 and args[0].value > 0
        return all(map(never_falls, args)) and (is_scaled or all(map(_is_never_negative, args)))
    return op in ("+", "max", "min") and all(map(never_falls, args))


def replaced(value: Expression, old: Expression, new: Expression) -> Expression:
    if value.key == old.key:
        return new
    if not (value.args and old.uses <= value.uses):
        return value
    return apply(value.op, *(replaced(arg, old, new) for arg in value.args))
