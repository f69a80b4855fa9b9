"""The random laws, each in terms of a standard normal or a uniform on (0, 1)."""

from collections.abc import Callable

from ..errors import InputError
from .expressions import Expression, apply, negative

Draw = Callable[[bool], Expression]
"""Gives a new standard random number: a uniform if asked, else a normal."""

LAWS = {"normal": 2, "uniform": 2, "lognormal": 2, "exponential": 1}
"""With the count of arguments of each."""


def drawn_from(law: str, args: list[Expression], draw: Draw) -> Expression:
    first, last = args[0], args[-1]
    if law == "uniform":
        if last.value < first.value:
            raise InputError("uniform(a, b) has b below a; swap them")
        return apply("+", first, apply("*", apply("+", last, negative(first)), draw(True)))
    if last.value < 0:
        name = (
            "the mean of exponential(mean)"
            if law == "exponential"
            else f"the std of {law}(mean, std)"
        )
        raise InputError(f"{name} is {last.value:g}; give 0 or more")
    if law == "exponential":
        return negative(apply("*", first, apply("log", draw(True))))
    value = apply("+", first, apply("*", last, draw(False)))
    return apply("exp", value) if law == "lognormal" else value
