"""The random laws, each in terms of a standard normal or a uniform on (0, 1)."""

from collections.abc import Callable

from ..errors import InputError
from .expressions import Expression, apply, constant, negative

Draw = Callable[[bool], Expression]
"""Gives a new standard random number: a uniform if asked, else a normal."""

LAWS = {"normal": 2, "uniform": 2, "lognormal": 2, "exponential": 1}
"""With the count of arguments of each."""


def drawn_from(law: str, args: list[Expression], draw: Draw) -> Expression:
    standard = draw(law in ("uniform", "exponential"))
    # As constants, the arguments can change, to 0 or 1 too, without a change of the compiled code.
    args = [
        constant(f"argument {i} of {standard.key}", arg.value) if arg.is_number else arg
        for i, arg in enumerate(args)
    ]
    first, last = args[0], args[-1]
    if law == "uniform":
        if last.value < first.value:
            raise InputError("uniform(a, b) has b below a; swap them")
        return apply("+", first, apply("*", apply("+", last, negative(first)), standard))
    if last.value < 0:
        name = (
            "the mean of exponential(mean)"
            if law == "exponential"
            else f"the std of {law}(mean, std)"
        )
        raise InputError(f"{name} is {last.value:g}; give 0 or more")
    if law == "exponential":
        return negative(apply("*", first, apply("log", standard)))
    value = apply("+", first, apply("*", last, standard))
    return apply("exp", value) if law == "lognormal" else value
