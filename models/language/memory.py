"""The functions that remember something of a path, each from a `start` that may be left out."""

import math

from ..errors import InputError
from .expressions import ONE, ZERO, Expression, apply, is_indicator, variable

REMEMBERING = {
    **dict.fromkeys(["peak", "ever", "first", "integral", "average"], "e"),
    "rainflow": "e, m",
    "rate": "e",
    "hazard": "test",
    "lyapunov": "",
}
"""With the arguments that come before the start."""
_STEEPEST_FATIGUE = 50


def arguments_of(name: str) -> int:
    return len(REMEMBERING[name].split())


def start_of(name: str, args: list[Expression]) -> Expression:
    start = args[-1] if len(args) > arguments_of(name) else ZERO
    if not (start.is_number and 0 <= start.value < math.inf):
        call = ", ".join(filter(None, [REMEMBERING[name], "start"]))
        raise InputError(f"{name}({call}) needs a fixed start, of 0 or more")
    return start


def has_begun(start: Expression) -> Expression:
    return ONE if start.is_zero else apply(">=", variable("time"), start)


def only_while(switch: Expression, test: Expression) -> Expression:
    """A sum of tests stays one, so that each is still followed between the steps."""
    if test.op == "+" and not is_indicator(test):
        return apply("+", *(apply("*", term, switch) for term in test.args))
    return apply("*", test, switch)


def remembered(name: str, args: list[Expression]) -> Expression:
    """A test is switched on at its start. Any other watch keeps that as its last argument."""
    start, args = start_of(name, args), args[: arguments_of(name)]
    if name == "lyapunov":
        return apply("rate", variable("growth"), start)
    if name in ("rate", "hazard"):
        return apply(name, args[0], start)
    if name == "average":  # until its start, it is the value itself
        span = apply("integral", has_begun(start))
        total = apply("integral", apply("*", has_begun(start), args[0]))
        return apply("where", span, apply("/", total, span), args[0])
    if name == "rainflow" and not (args[1].is_number and 0 < args[1].value <= _STEEPEST_FATIGUE):
        raise InputError(
            f"rainflow(e, m) needs a fixed exponent m, above 0 and at most {_STEEPEST_FATIGUE}"
        )
    if start.is_zero:
        return apply(name, *args)
    if name in ("ever", "first"):
        return apply(name, only_while(has_begun(start), args[0]))
    return apply(name, *args, start)


def restart_of(watch: Expression) -> Expression | None:
    """The time at which the kernel begins a watch anew, if it does."""
    return watch.args[-1] if len(watch.args) > 1 + (watch.op == "rainflow") else None
