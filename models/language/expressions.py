"""Checked expressions: immutable trees whose constant parts are already numbers."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..digest import digest
from ..errors import InputError

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
INEQUALITIES = ("<", "<=", ">", ">=")
INCLUSIVE = ("<=", ">=")  # those that hold where the two sides are equal
SMOOTH: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "log10": np.log10,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "exprel": lambda x: np.where(x == 0, 1.0, np.divide(np.expm1(x), x)),
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "erf": np.vectorize(math.erf),
    "erfc": np.vectorize(math.erfc),
}
RUNNING = ("peak", "ever", "first", "integral", "rainflow", "earlier")
"""Each path keeps a row for these. earlier(e, start) is e as it was at that time."""
AT_STEPS = ("integral", "earlier")  # those that need nothing from between the steps
OF_ENSEMBLE = ("rate", "hazard")
SIGNALS = ("load", "delayed")
_NUMBERS = ("literal", "constant")
_NUMERIC: dict[str, Callable[..., Any]] = {
    **COMPARISONS,
    **SMOOTH,
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "/": np.divide,
    "^": np.power,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "mod": np.mod,
    "atan2": np.arctan2,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "where": lambda condition, yes, no: np.where(condition != 0, yes, no),
    "peak": lambda value, start=0: value,
    "ever": lambda value: value != 0,
}


@dataclass(frozen=True, eq=False)
class Expression:
    """An operation on `args`, or a leaf.

    The leaves are `literal` (a number as typed), `constant` (a number that depends on parameters)
    and variables: `time`, `state`, `noise`, `input`, a `load` from a spectrum, a `delayed` state,
    an event's `count`, a `drawn` parameter, and the standard random numbers of a path (`draw`) or
    of an event (`mark`). `key` identifies the structure and leaves out the values of constants, so
    that a changed parameter finds the same compiled code.
    """

    op: str
    key: str
    args: tuple["Expression", ...] = field(default=(), repr=False)
    value: float = math.nan
    index: int = 0
    uses: frozenset[str] = frozenset()  # the kinds of variable within, and any peak or ever
    size: int = 1
    depth: int = 1
    derivative_size: int = 1
    # Of a constant that `entry(table, i)` reads: its last i, and then its values.
    table: Any = field(default=None, repr=False)

    @property
    def is_number(self) -> bool:
        return self.op in _NUMBERS

    @property
    def is_zero(self) -> bool:
        """Zero whatever the parameters are."""
        return self.op == "literal" and self.value == 0


def literal(value: float) -> Expression:
    return Expression("literal", repr(float(value)), value=float(value))


def constant(origin: str, value: float) -> Expression:
    """A number that depends on parameters. Its key comes from `origin`, and not from its value."""
    return Expression("constant", digest(origin), value=float(value))


def table_of(origin: str, values: Any) -> Expression:
    return Expression("constant", digest(origin), table=np.append(len(values) - 1.0, values))


def _entries(table: Any, places: Any) -> Any:
    return table[1 + np.nan_to_num(places).clip(0, table[0]).astype(int)]


def variable(kind: str, index: int = 0) -> Expression:
    """A signal moves with its path, so whatever uses one also counts as using a state."""
    uses = {kind, "state"} if kind in SIGNALS else {kind}
    return Expression(kind, f"{kind}{index}", index=index, uses=frozenset(uses))


ZERO, ONE, MINUS_ONE = literal(0), literal(1), literal(-1)


def apply(op: str, *args: Expression) -> Expression:
    """Build `op(*args)`, working out whatever is constant."""
    if all(arg.op in _NUMBERS for arg in args) and op in _NUMERIC:
        value = _numeric(op, [arg.value for arg in args])
        if all(arg.op == "literal" for arg in args):
            if math.isnan(value) or (math.isinf(value) and not any(_infinite(a) for a in args)):
                raise InputError(f"{_shown(op, args)} is not a finite number; correct it")
            return literal(value)
        return constant(repr((op, [arg.key for arg in args])), value)
    if op == "/" and args[1].is_number:
        return apply("*", args[0], apply("/", ONE, args[1]))
    if op in ("+", "*"):
        if op == "*" and any(arg.is_zero for arg in args):
            return ZERO
        args = _gathered(op, args)
        if len(args) == 1:
            return args[0]
    size, depth, derivative_size, varying = 1, 1, 0, 0
    uses = frozenset([op] if op in RUNNING or op in OF_ENSEMBLE else [])
    for arg in args:  # in one pass, since a dense model has a million parts
        size += arg.size
        depth = arg.depth + 1 if arg.depth >= depth else depth
        derivative_size += arg.derivative_size
        varying += arg.op not in _NUMBERS
        if not arg.uses <= uses:
            uses = uses | arg.uses if uses else arg.uses
    if size > limits.EXPRESSION_SIZE or depth > limits.EXPRESSION_DEPTH:
        raise InputError(
            f"too large with its definitions written out (the limits are {limits.EXPRESSION_SIZE:,}"
            f" operations and {limits.EXPRESSION_DEPTH} levels); simplify it"
        )
    # The product and chain rules repeat the whole expression once for each varying argument.
    repeats = 0 if op == "+" else varying
    return Expression(
        op,
        digest(op, [arg.key for arg in args]),
        args,
        uses=uses,
        size=size,
        depth=depth,
        derivative_size=repeats * size + derivative_size,
    )


def negative(expression: Expression) -> Expression:
    return apply("*", MINUS_ONE, expression)


def difference(greater: Expression, lesser: Expression) -> Expression:
    return apply("+", greater, negative(lesser))


class Sides(NamedTuple):
    greater: Expression
    lesser: Expression


def sides_of(inequality: Expression) -> Sides:
    """The two sides, whichever way round it is written: a > b and b < a both give (a, b)."""
    left, right = inequality.args
    return Sides(left, right) if inequality.op in (">", ">=") else Sides(right, left)


def _infinite(expression: Expression) -> bool:
    return math.isinf(expression.value)


def _shown(op: str, args: Sequence[Expression]) -> str:
    values = [f"{arg.value:.10g}" for arg in args[:4]]
    return f"{op}({', '.join(values)})" if op.isalpha() else f" {op} ".join(values)


def _gathered(op: str, args: Sequence[Expression]) -> tuple[Expression, ...]:
    """The terms of a sum or the factors of a product, with their numbers combined and put first.

    So x*2*y*3 gives (6, x, y). Other code relies on a number being the first argument.
    """
    numbers = [arg for arg in args if arg.op in _NUMBERS]
    others = tuple([arg for arg in args if arg.op not in _NUMBERS])
    if not numbers:
        return others
    number = numbers[0] if len(numbers) == 1 else apply(op, *numbers)
    identity = 1 if op == "*" else 0
    if number.op == "literal" and number.value == identity:
        return others
    return (number, *others)


def _numeric(op: str, values: Sequence[float]) -> float:
    with np.errstate(all="ignore"):
        return float(_NUMERIC[op](*values))


def evaluate(expression: Expression, at: Mapping[str, Sequence[float]]) -> float:
    """The value at one point, where `at` maps each kind of variable to its values."""
    return float(evaluate_many(expression, at))


@np.errstate(all="ignore")
def evaluate_many(
    expression: Expression, at: Mapping[str, Sequence[Any]], given: Mapping[str, Any] | None = None
) -> Any:
    """As `evaluate`, where the values may be arrays. Those of some parts may be `given`, by key."""
    known = dict(given or {})

    def value(part: Expression) -> Any:
        if part.op == "entry":
            return _entries(part.args[0].table, np.asarray(value(part.args[1])))
        if not part.args:
            return part.value if part.is_number else at[part.op][part.index]
        if part.key not in known:
            # The factor makes a comparison's result a number, which NumPy adds as one.
            known[part.key] = 1.0 * _NUMERIC[part.op](*map(value, part.args))
        return known[part.key]

    return value(expression)


def walk(roots: Sequence[Expression]) -> Iterator[Expression]:
    """Every distinct part of the expressions, in an order that their structure fixes."""
    seen = set()
    pending = list(reversed(roots))
    while pending:
        expression = pending.pop()
        if expression.key not in seen:
            seen.add(expression.key)
            yield expression
            pending.extend(reversed(expression.args))


def degree(expression: Expression) -> float:
    """The degree as a polynomial in the states, at today's parameters; infinite if it is none."""
    op, args = expression.op, expression.args
    if "state" not in expression.uses:
        return 0
    if op == "state":
        return 1
    if op == "+":
        return max(map(degree, args))
    if op == "*":
        return 0 if any(arg.value == 0 for arg in args) else sum(map(degree, args))
    if op == "/" and degree(args[1]) == 0:
        return degree(args[0])
    if op == "^" and args[1].value == 1:
        return degree(args[0])
    if op == "where" and degree(args[0]) == 0:
        return max(map(degree, args))
    return math.inf if any(map(degree, args)) else 0


def is_indicator(expression: Expression) -> bool:
    """Whether the value can only be 0 or 1, so that its mean is a probability."""
    op, args = expression.op, expression.args
    if op in ("*", "min", "max", "peak"):
        return all(map(is_indicator, args[:1] if op == "peak" else args))
    if op == "where":
        return all(map(is_indicator, args[1:]))
    if op == "+" and len(args) == 2 and args[0].key == ONE.key:  # 1 - indicator
        taken = args[1].args
        return (
            args[1].op == "*"
            and taken[0].key == MINUS_ONE.key
            and all(map(is_indicator, taken[1:]))
        )
    return op in COMPARISONS or op == "ever" or expression.key in (ZERO.key, ONE.key)


def substituted(root: Expression, leaves: Mapping[str, Expression]) -> Expression:
    """The expression with each part whose key is in `leaves` replaced by that entry."""
    if not root.args or root.key in leaves:
        return leaves.get(root.key, root)
    return apply(root.op, *(substituted(arg, leaves) for arg in root.args))
