"""How far an expression ranges within a step.

The kernel finds the lowest and highest values of smooth expressions, called cores. What is built on
them by constants, `abs`, monotone functions and tests follows exactly. So `a < x < b` is met by a
path that crosses the whole band in one step, and `x^2` is never below 0.
"""

from collections.abc import Mapping, Sequence

from .language.expressions import (
    COMPARISONS,
    MINUS_ONE,
    ONE,
    ZERO,
    Expression,
    apply,
    is_event,
    negative,
    variable,
    walk,
)

Span = tuple[Expression, Expression]  # the lowest and the highest value

_RISING = ("exp", "expm1", "tanh", "atan", "sinh", "asinh", "erf")
JUMPING = (*COMPARISONS, "sign", "floor", "mod", "atan2")
_DEEPEST = 7  # each level may double the size of a span


class _Jumps(Exception):
    """The expression is not continuous, and is seen only at the steps."""


class Spans:
    """`limits` are those that a state never passes, by its number."""

    def __init__(self, limits: Mapping[int, Span]) -> None:
        self._limits = limits
        self.cores: list[Expression] = []

    def highest(self, value: Expression) -> Expression:
        """In terms of the state at the step's end, and the variables `low` and `high` of cores."""
        known = len(self.cores)
        try:
            return apply("max", value, self._span(value, 0)[1])
        except _Jumps:
            del self.cores[known:]
            return value

    def held(self, test: Expression) -> Expression:
        """1 if the test was other than 0 at any time in the step."""
        terms = test.args if test.op == "+" and not is_event(test) else [test]
        return apply("!=", self.highest(test) if all(map(is_event, terms)) else test, ZERO)

    def _span(self, value: Expression, depth: int) -> Span:
        op, args = value.op, value.args
        if value.is_number:
            return value, value
        if value.uses <= {"time", "input"} and is_event(value):
            return (held := _switched_midway(value)), held
        if depth > _DEEPEST or not args:
            return self._core(value)
        if op == "==":  # a path that passes a level has been at it
            sides = [self._test(">=", a, b, depth + 1) for a, b in (args, args[::-1])]
            return _joined("*", sides)
        if op in ("<", "<="):
            return self._test(op.replace("<", ">"), args[1], args[0], depth + 1)
        if op in (">", ">="):
            return self._test(op, args[0], args[1], depth + 1)
        varying = [arg for arg in args if not arg.is_number]
        if op == "*" and args[0].is_number:
            return _scaled(args[0], self._span(apply("*", *varying), depth + 1))
        are_events = all(map(is_event, varying))
        if op in ("min", "max", *_RISING) or (op == "+" and (len(varying) == 1 or are_events)):
            return _joined(op, [self._span(arg, depth + 1) for arg in args])
        if op == "*" and are_events:
            return _joined(op, [self._span(arg, depth + 1) for arg in (*args, *_overlaps(args))])
        is_power = op == "^" and args[1].op == "literal" and args[1].value in range(2, 65)
        if op == "abs" or is_power:
            low, high = self._span(args[0], depth + 1)
            if op == "abs" or args[1].value % 2 == 0:
                low, high = (
                    apply("max", low, negative(high), ZERO),
                    apply("max", high, negative(low)),
                )
            return _joined("^", [(low, high), (args[1], args[1])]) if is_power else (low, high)
        return self._core(value)

    def _test(self, op: str, big: Expression, small: Expression, depth: int) -> Span:
        if not (big.is_number or small.is_number):
            for side, joins in (big, "max min"), (small, "min max"):
                if side.op in ("abs", "max", "min") and depth <= _DEEPEST:
                    parts = (
                        [side.args[0], negative(side.args[0])] if side.op == "abs" else side.args
                    )
                    pairs = [(part, small) if side is big else (big, part) for part in parts]
                    spans = [self._test(op, *pair, depth + 1) for pair in pairs]
                    return _joined(joins.split()[side.op == "min"], spans)
            big, small = apply("+", big, negative(small)), ZERO
        (low, high), (below, above) = self._span(big, depth), self._span(small, depth)
        return apply(op, low, above), apply(op, high, below)

    def _core(self, value: Expression) -> Span:
        if any(map(_jumps, walk([value]))):
            raise _Jumps
        value = _switched_midway(value)
        keys = [core.key for core in self.cores]
        if value.key not in keys:
            self.cores.append(value)
        index = [*keys, value.key].index(value.key)
        low, high = variable("low", index), variable("high", index)
        if value.op == "sqrt":
            return apply("max", low, ZERO), high
        limits = self._limits.get(value.index) if value.op == "state" else None
        if limits := (MINUS_ONE, ONE) if value.op in ("sin", "cos") else limits:
            return apply("max", low, limits[0]), apply("min", high, limits[1])
        return low, high


def _jumps(part: Expression) -> bool:
    """A switch at a given time does not count: it is held still over each step."""
    if part.op == "where":
        return "state" in part.args[0].uses
    return part.op in JUMPING and "state" in part.uses


def _switched_midway(value: Expression) -> Expression:
    """With each test of time alone held still, as it stands in the middle of the step."""

    def rebuilt(part: Expression, is_switch: bool) -> Expression:
        if part.op == "time" and is_switch:
            return variable("middle")
        is_switch |= part.op in (*COMPARISONS, "sign", "floor") and "state" not in part.uses
        if "time" not in part.uses or not part.args:
            return part
        return apply(part.op, *(rebuilt(arg, is_switch) for arg in part.args))

    return rebuilt(value, False) if any(part.op in JUMPING for part in walk([value])) else value


def _overlaps(tests: Sequence[Expression]) -> list[Expression]:
    """For tests a < x and x < b: a < b, since an empty band is never met."""
    pairs = [
        t.args if "<" in t.op else t.args[::-1] for t in tests if t.op in ("<", "<=", ">", ">=")
    ]
    return [
        apply("<=", a, b)
        for a, x in pairs
        for y, b in pairs
        if x.key == y.key and "state" in x.uses and "state" not in a.uses | b.uses
    ]


def _joined(op: str, spans: list[Span]) -> Span:
    """For an operation that rises with each of its arguments."""
    return apply(op, *(low for low, _ in spans)), apply(op, *(high for _, high in spans))


def _scaled(factor: Expression, span: Span) -> Span:
    ends = apply("*", factor, span[0]), apply("*", factor, span[1])
    if factor.op == "literal":
        return ends if factor.value > 0 else (ends[1], ends[0])
    return apply("min", *ends), apply("max", *ends)


def is_joint(value: Expression, is_highest: bool = True) -> bool:
    """Whether the highest (or lowest) value over a step needs several cores at theirs at once.

    A span takes that for granted, and so goes too far unless the step is short.
    """
    op, args = value.op, value.args
    varying = [arg for arg in args if "state" in arg.uses]
    are_events = all(is_event(arg) or arg.is_number for arg in args)
    if op in ("<", "<=", ">", ">="):
        big, small = args if ">" in op else args[::-1]
        is_quorum = big.op == "+" and all(map(is_event, big.args)) and _has_several_cores(big)
        return is_quorum or is_joint(big, is_highest) or is_joint(small, not is_highest)
    if op == "*" and args[0].is_number:
        return is_joint(apply("*", *args[1:]), is_highest == (args[0].value > 0))
    if op in ("*", "+") and not are_events and len(varying) > 1:
        return False  # it is a core itself
    needs_all = op in (("min", "*") if is_highest else ("max", "+"))
    if needs_all and len(varying) > 1 and _has_several_cores(value):
        return True
    return op in ("min", "max", "*", "+", *_RISING) and any(
        is_joint(a, is_highest) for a in varying
    )


def _has_several_cores(value: Expression) -> bool:
    spans = Spans({})
    spans.highest(value)
    return len(spans.cores) > 1


def margin(test: Expression) -> Expression | None:
    """A value that is above 0 where the test holds and below elsewhere, if there is one."""
    op, args = test.op, test.args
    if op in ("<", "<=", ">", ">="):
        big, small = args if ">" in op else args[::-1]
        return apply("+", big, negative(small))
    if op == "+" and is_event(test) and len(args[1].args) == 2:  # 1 − test
        return (inner := margin(args[1].args[1])) and negative(inner)
    parts = [margin(arg) for arg in args] if op in ("*", "min", "+", "max") else []
    if not parts or None in parts:
        return None
    return apply("min" if op in ("*", "min") else "max", *filter(None, parts))
