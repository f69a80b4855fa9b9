"""The random laws. Each is a function of one standard draw, so that Sobol' points, chains and
correlation serve them all.

`uniform` and `exponential` take a uniform on (0, 1), and the others a normal.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import InputError
from .expressions import ONE, Expression, apply, constant, negative
from .quantiles import counted, tabulated

Draw = Callable[[bool], Expression]
"""Gives a new standard random number: a uniform if asked, else a normal."""

LAWS = {
    "normal": ("mean", "std"),
    "uniform": ("a", "b"),
    "lognormal": ("mu", "sigma"),
    "exponential": ("mean",),
    "gumbel": ("location", "scale"),
    "weibull": ("shape", "scale"),
    "gamma": ("shape", "scale"),
    "beta": ("a", "b"),
    "triangular": ("low", "mode", "high"),
    "poisson": ("mean",),
}
"""With the names of their own arguments."""
_SHAPES = 0.01, 1e8  # between which the tables hold
_LARGEST_COUNT = 1e8


class Law(NamedTuple):
    name: str
    args: list[Expression]  # its own

    @property
    def call(self) -> str:
        return f"{self.name}({', '.join(LAWS[self.name])})"


def fixed(value: float) -> Expression:
    """A number that parts of a formula can share, as they could not share a typed one."""
    return constant(f"the number {value!r}", value)


def _less(a: Expression, b: Expression) -> Expression:
    """`difference`, with a −1 that is `fixed`."""
    return apply("+", a, apply("*", fixed(-1), b))


def below(z: Expression) -> Expression:
    """Φ(z), with all its digits far below 0."""
    return apply("*", fixed(0.5), apply("erfc", apply("*", fixed(-math.sqrt(0.5)), z)))


def _exponential(z: Expression) -> Expression:
    """−log Φ(z), with all its digits in both tails."""
    above = apply("log1p", apply("*", fixed(-1), below(apply("*", fixed(-1), z))))
    either = apply("where", apply("max", z, fixed(0)), above, apply("log", below(z)))
    return apply("*", fixed(-1), either)


def _triangular(low: Expression, mode: Expression, high: Expression, z: Expression) -> Expression:
    width, u = _less(high, low), below(z)
    rising = apply("+", low, apply("sqrt", apply("*", u, width, _less(mode, low))))
    rest = below(apply("*", fixed(-1), z))
    falling = _less(high, apply("sqrt", apply("*", rest, width, _less(high, mode))))
    past_mode = apply("max", _less(apply("*", u, width), _less(mode, low)), fixed(0))
    return apply("where", past_mode, falling, rising)


def _check(law: Law) -> None:
    """A random argument has the value NaN, and so passes."""
    name, values = law.name, dict(zip(LAWS[law.name], (a.value for a in law.args), strict=True))
    if name == "uniform" and values["b"] < values["a"]:
        raise InputError("uniform(a, b) has b below a; swap them")
    if name == "triangular" and (values["mode"] < values["low"] or values["high"] < values["mode"]):
        raise InputError(f"{law.call} must have its mode between the others; correct their order")
    if name not in ("uniform", "triangular") and (last := law.args[-1].value) < 0:
        raise InputError(f"the {LAWS[name][-1]} of {law.call} is {last:g}; give 0 or more")
    shapes = {"weibull": ["shape"], "gamma": ["shape"], "beta": ["a", "b"]}
    for key in shapes.get(name, ()):
        if values[key] < _SHAPES[0] or values[key] > _SHAPES[1]:
            raise InputError(
                f"the {key} of {law.call} is {values[key]:g}; give from {_SHAPES[0]:g} to"
                f" {_SHAPES[1]:g}"
            )
    if name == "poisson" and values["mean"] > _LARGEST_COUNT:
        raise InputError(f"the mean of {law.call} is over {_LARGEST_COUNT:g}; use a normal")


def margins_of(law: Law) -> list[Expression]:
    """Those of its conditions that are random. Each must be 0 or more.

    A normal is the same with its std of either sign, and a uniform with its ends in either order.
    """
    if law.name == "triangular":
        margins = [_less(law.args[1], law.args[0]), _less(law.args[2], law.args[1])]
    else:
        places = {"exponential": [0], "gumbel": [1], "gamma": [1], "weibull": [0, 1]}
        margins = [law.args[k] for k in places.get(law.name, ())]
    return [margin for margin in margins if not margin.is_number]


def in_scipy(name: str, *args: Any) -> Any:
    """With the values of its own arguments, as numbers or, for a measurement, arrays."""
    from scipy import stats  # it is slow to load, and few models need it

    first, last = args[0], args[-1]
    makers: dict[str, Callable[[], Any]] = {
        "normal": lambda: stats.norm(first, last),
        "uniform": lambda: stats.uniform(first, last - first),
        "lognormal": lambda: stats.lognorm(last, scale=math.exp(first)),
        "exponential": lambda: stats.expon(scale=first),
        "gumbel": lambda: stats.gumbel_r(first, last),
        "weibull": lambda: stats.weibull_min(first, scale=last),
        "gamma": lambda: stats.gamma(first, scale=last),
        "beta": lambda: stats.beta(first, last),
        "triangular": lambda: stats.triang(
            (args[1] - first) / (last - first or 1), first, last - first
        ),
        "poisson": lambda: stats.poisson(first),
    }
    return makers[name]()


def _in_scipy(law: Law) -> Any:
    if not all(arg.is_number for arg in law.args):
        raise InputError(f"{law.call} needs fixed numbers here, since its values are tabulated")
    return in_scipy(law.name, *(arg.value for arg in law.args))


def drawn_from(law: Law, draw: Draw) -> Expression:
    _check(law)
    name, standard = law.name, draw(law.name in ("uniform", "exponential"))
    # As constants, the arguments can change, to 0 or 1 too, without a change of the compiled code.
    args = [
        constant(f"argument {i} of {standard.key}", arg.value) if arg.is_number else arg
        for i, arg in enumerate(law.args)
    ]
    first, last = args[0], args[-1]
    match name:
        case "uniform":
            return apply("+", first, apply("*", apply("+", last, negative(first)), standard))
        case "exponential":
            return negative(apply("*", first, apply("log", standard)))
        case "gumbel":
            return _less(first, apply("*", last, apply("log", _exponential(standard))))
        case "weibull":
            rising = _exponential(apply("*", fixed(-1), standard))
            return apply("*", last, apply("^", rising, apply("/", ONE, first)))
        case "triangular":
            return _triangular(first, args[1], last, standard)
        case "gamma":
            return apply("*", last, tabulated(_in_scipy(Law(name, [first, ONE])), standard))
        case "beta":
            return tabulated(_in_scipy(law), standard)
        case "poisson":
            return counted(_in_scipy(law), standard)
    value = apply("+", first, apply("*", last, standard))
    return apply("exp", value) if name == "lognormal" else value


def truncated(law: Law, low: Expression, high: Expression, draw: Draw) -> Expression:
    """The law, given that it lies between."""
    _check(law)
    if not (low.is_number and high.is_number):
        raise InputError("truncated(law, low, high) needs fixed ends, which may be -inf and inf")
    if not low.value < high.value:
        raise InputError(
            f"truncated(law, low, high) is empty, since {low.value:g} is not below {high.value:g};"
            " correct its ends"
        )
    table = counted if law.name == "poisson" else tabulated
    return table(_in_scipy(law), draw(False), low.value, high.value)
