"""Interval arithmetic for the values that an expression takes within one step.

The kernel finds the lowest and highest values of some smooth expressions, called cores. The range
of whatever is built on one by constants, `abs`, monotone functions and tests follows exactly.

In `abs(x) > 1.5`, the core is x. If it ranges over [low, high], the test held at some time in the
step if max(high, -low) > 1.5. Likewise `a < x < b` is met by a path that crosses the whole band in
one step, and `x^2` is never below 0.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .language.expressions import (
    COMPARISONS,
    INEQUALITIES,
    MINUS_ONE,
    ONE,
    ZERO,
    Expression,
    apply,
    is_indicator,
    negative,
    sides_of,
    variable,
    walk,
)

_INCREASING = ("exp", "expm1", "tanh", "atan", "sinh", "asinh", "erf")
JUMPING = (*COMPARISONS, "sign", "floor", "mod", "atan2")
_DEEPEST = 7  # each level may double the size of an interval's expressions


class Interval(NamedTuple):
    """Expressions for the lowest and the highest value within a step."""

    low: Expression
    high: Expression


class _Jumps(Exception):
    """The expression is not continuous, and is seen only at the steps."""


class StepIntervals:
    """Builds the intervals of expressions, and lists in `cores` those that the kernel must supply.

    The range of `cores[i]` appears in the results as the variables `low` and `high` of index i.
    `bounds` holds the lower and upper limit that a state never passes, by the state's number.
    """

    def __init__(self, bounds: Mapping[int, tuple[Expression, Expression]]) -> None:
        self._bounds = bounds
        self.cores: list[Expression] = []
        self.switches = {"time", "input"}  # a test of these alone is taken as it stands

    def highest(self, value: Expression) -> Expression:
        """The highest value within the step, or that at the step's end if the expression jumps."""
        known = len(self.cores)
        try:
            high = self._interval(value, 0).high
        except _Jumps:
            del self.cores[known:]
            return value
        # At an event the value would be read between two samples, where only its range is exact.
        is_enough = "input" in value.uses and "middle" not in high.uses
        return high if is_enough else apply("max", value, high)

    def swing(self, value: Expression) -> Interval:
        """Likewise, its lowest and its highest value."""
        known = len(self.cores)
        try:
            return self._interval(value, 0)
        except _Jumps:
            del self.cores[known:]
            return Interval(value, value)

    def held(self, test: Expression) -> Expression:
        """1 if the test was other than 0 at any time in the step, else 0.

        That is known for a test, or a sum of tests. Anything else is seen only at the step's end.
        """
        terms = test.args if test.op == "+" and not is_indicator(test) else [test]
        if all(map(is_indicator, terms)):
            return apply("!=", self.highest(test), ZERO)
        return apply("!=", test, ZERO)

    def _interval(self, value: Expression, depth: int) -> Interval:
        """Apply the rule for the outermost operation. What has no rule becomes a core."""
        op, args = value.op, value.args
        if value.is_number:
            return Interval(value, value)
        if value.uses <= self.switches and is_indicator(value):
            frozen = _with_switches_frozen(value)
            return Interval(frozen, frozen)
        if depth > _DEEPEST or not args:
            return self._core(value)
        depth += 1
        if op == "==":  # a path that has been on both sides of a level has been at it
            a, b = args
            return _increasing("*", [self._test(">=", a, b, depth), self._test(">=", b, a, depth)])
        if op in INEQUALITIES:
            greater, lesser = sides_of(value)
            return self._test(op.replace("<", ">"), greater, lesser, depth)
        varying = [arg for arg in args if not arg.is_number]
        if op == "*" and args[0].is_number:
            return _scaled(args[0], self._interval(apply("*", *varying), depth))
        are_tests = all(map(is_indicator, varying))
        if op in ("min", "max", *_INCREASING) or (op == "+" and (len(varying) == 1 or are_tests)):
            return _increasing(op, [self._interval(arg, depth) for arg in args])
        if op == "*" and are_tests:
            tests = [*args, *_band_conditions(args)]
            return _increasing(op, [self._interval(test, depth) for test in tests])
        if op == "abs":
            return _magnitude(self._interval(args[0], depth))
        if op == "^" and args[1].op == "literal" and args[1].value in range(2, 65):
            base, exponent = self._interval(args[0], depth), args[1]
            if exponent.value % 2 == 0:
                base = _magnitude(base)
            return _increasing("^", [base, Interval(exponent, exponent)])
        return self._core(value)

    def _test(self, op: str, greater: Expression, lesser: Expression, depth: int) -> Interval:
        """The interval of `greater op lesser`, where `op` is > or >=.

        Its low end is 1 if the test held throughout the step, and its high end if it ever held.
        """
        if not (greater.is_number or lesser.is_number):
            # Of tests, "max" is `or` and "min" is `and`.
            if depth <= _DEEPEST and (parts := _candidates(greater)):
                # max(a, b) > c if either is, and min(a, b) > c if both are.
                tests = [self._test(op, part, lesser, depth + 1) for part in parts]
                return _increasing("min" if greater.op == "min" else "max", tests)
            if depth <= _DEEPEST and (parts := _candidates(lesser)):
                # c > min(a, b) if it is above either, and c > max(a, b) if it is above both.
                tests = [self._test(op, greater, part, depth + 1) for part in parts]
                return _increasing("max" if lesser.op == "min" else "min", tests)
            # The sides need not be at their extremes together, so follow their difference.
            greater, lesser = apply("+", greater, negative(lesser)), ZERO
        left, right = self._interval(greater, depth), self._interval(lesser, depth)
        return Interval(apply(op, left.low, right.high), apply(op, left.high, right.low))

    def _core(self, value: Expression) -> Interval:
        """Leave the range to the kernel, and clip it to the values that are possible."""
        if any(map(_jumps, walk([value]))):
            raise _Jumps
        value = _with_switches_frozen(value)
        keys = [core.key for core in self.cores]
        if value.key in keys:
            index = keys.index(value.key)
        else:
            index = len(self.cores)
            self.cores.append(value)
        low, high = variable("low", index), variable("high", index)
        if value.op == "sqrt":
            return Interval(apply("max", low, ZERO), high)
        if value.op in ("sin", "cos"):
            lower, upper = MINUS_ONE, ONE
        elif value.op == "state" and value.index in self._bounds:
            lower, upper = self._bounds[value.index]
        else:
            return Interval(low, high)
        return Interval(apply("max", low, lower), apply("min", high, upper))


def _candidates(value: Expression) -> Sequence[Expression]:
    """What a max or a min chooses among, with |x| as max(x, −x). Empty for anything else."""
    if value.op == "abs":
        return [value.args[0], negative(value.args[0])]
    return value.args if value.op in ("max", "min") else []


def _magnitude(x: Interval) -> Interval:
    """The interval of |x|."""
    return Interval(
        apply("max", x.low, negative(x.high), ZERO), apply("max", x.high, negative(x.low))
    )


def _jumps(part: Expression) -> bool:
    """Whether this operation can jump as the state moves. A switch in time alone does not count."""
    if part.op == "where":
        return "state" in part.args[0].uses
    return part.op in JUMPING and "state" in part.uses


def _with_switches_frozen(value: Expression) -> Expression:
    """The expression with each switch in time, such as `t > 5`, evaluated at the step's middle.

    It is then constant over the step, and the rest of the expression is smooth there.
    """

    def rebuilt(part: Expression, is_switch: bool) -> Expression:
        if part.op == "time" and is_switch:
            return variable("middle")
        is_switch |= part.op in (*COMPARISONS, "sign", "floor") and "state" not in part.uses
        if "time" not in part.uses or not part.args:
            return part
        return apply(part.op, *(rebuilt(arg, is_switch) for arg in part.args))

    return rebuilt(value, False) if any(part.op in JUMPING for part in walk([value])) else value


def _band_conditions(tests: Sequence[Expression]) -> list[Expression]:
    """For each pair of tests a < x and x < b, the test a <= b.

    A path may meet each of the pair at a different time in the step. It has then been between a
    and b, but only if that band is not empty.
    """
    inequalities = [sides_of(test) for test in tests if test.op in INEQUALITIES]
    conditions = []
    for x, lower in inequalities:
        for upper, y in inequalities:
            if x.key == y.key and "state" in x.uses and "state" not in lower.uses | upper.uses:
                conditions.append(apply("<=", lower, upper))
    return conditions


def _increasing(op: str, arguments: list[Interval]) -> Interval:
    """The interval of an operation that increases with each of its arguments."""
    return Interval(apply(op, *(x.low for x in arguments)), apply(op, *(x.high for x in arguments)))


def _scaled(factor: Expression, x: Interval) -> Interval:
    """The interval of x times a number."""
    of_low, of_high = apply("*", factor, x.low), apply("*", factor, x.high)
    if factor.op != "literal":  # a parameter's sign may change without a new compilation
        return Interval(apply("min", of_low, of_high), apply("max", of_low, of_high))
    return Interval(of_low, of_high) if factor.value > 0 else Interval(of_high, of_low)


def is_joint(value: Expression, is_highest: bool = True) -> bool:
    """Whether the highest (or lowest) value in a step needs several cores at an extreme at once.

    `(x > 1)*(y > 1)` does: x and y may each pass 1 within the step, but at different times.
    Interval arithmetic assumes that they coincide, and so overestimates unless the step is short.
    """
    op, args = value.op, value.args
    varying = [arg for arg in args if "state" in arg.uses]
    are_tests = all(is_indicator(arg) or arg.is_number for arg in args)
    if op in INEQUALITIES:
        greater, lesser = sides_of(value)
        counts_tests = greater.op == "+" and all(map(is_indicator, greater.args))
        if counts_tests and _has_several_cores(greater):  # as in (x > 1) + (y > 1) >= 2
            return True
        return is_joint(greater, is_highest) or is_joint(lesser, not is_highest)
    if op == "*" and args[0].is_number:
        keeps_order = args[0].value > 0
        return is_joint(apply("*", *args[1:]), is_highest if keeps_order else not is_highest)
    if op in ("*", "+") and not are_tests and len(varying) > 1:
        return False  # it is a core itself
    needs_all = op in (("min", "*") if is_highest else ("max", "+"))
    if needs_all and len(varying) > 1 and _has_several_cores(value):
        return True
    return op in ("min", "max", "*", "+", *_INCREASING) and any(
        is_joint(a, is_highest) for a in varying
    )


def _has_several_cores(value: Expression) -> bool:
    intervals = StepIntervals({})
    intervals.highest(value)
    return len(intervals.cores) > 1


def margin(test: Expression) -> Expression | None:
    """The test's event function: above 0 where it holds, and below 0 where it does not.

    That of `x > 1` is x − 1, and that of `(x > 1)*(y < 2)` is min(x − 1, 2 − y). None if the
    expression is not made of inequalities.
    """
    op, args = test.op, test.args
    if op in INEQUALITIES:
        greater, lesser = sides_of(test)
        return apply("+", greater, negative(lesser))
    if op == "+" and is_indicator(test) and len(args[1].args) == 2:
        _, negated = args[1].args  # `not` is written 1 + (−1)·test
        inner = margin(negated)
        return negative(inner) if inner else None
    if op in ("*", "min"):  # all must hold
        combine = "min"
    elif op in ("+", "max"):  # any may hold
        combine = "max"
    else:
        return None
    parts = [margin(arg) for arg in args]
    if None in parts:
        return None
    return apply(combine, *filter(None, parts))
