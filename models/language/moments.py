"""A law as engineers state it: by the mean of the value, with its std or its cov = std/mean."""

import math
from collections.abc import Mapping

from ..errors import InputError, unknown
from .expressions import MINUS_ONE, ONE, Expression, apply, constant, literal, negative
from .laws import LAWS, Law

_EULER = 0.5772156649015329
_WEIBULL_SHAPES = 0.05, 1e6
_BY_MOMENTS = ("mean", "std", "cov")


def law_of(name: str, args: list[Expression], named: Mapping[str, Expression]) -> Law:
    """From the arguments of its call: those by position, and then those by name."""
    own = LAWS[name]
    has_moments = len(own) == 2
    for key in named:
        if key not in (known := dict.fromkeys([*own, *_BY_MOMENTS * has_moments])):
            raise unknown(f"argument of {name}()", key, known)
    if has_moments and not args and named.keys() in ({"mean", "std"}, {"mean", "cov"}):
        return Law(name, _from_moments(name, named))
    if len(args) > len(own) or named.keys() != set(own[len(args) :]):
        by_moments = ", or mean= with either std= or cov=" * has_moments
        given = "" if named else f", not {len(args)}"
        call = Law(name, args).call
        raise InputError(f"{name}() takes {len(own)} argument(s){given}; give {call}{by_moments}")
    return Law(name, [*args, *(named[key] for key in own[len(args) :])])


def _from_moments(name: str, given: Mapping[str, Expression]) -> list[Expression]:
    mean, key = given["mean"], "std" if "std" in given else "cov"
    may_be_certain = name in ("normal", "uniform", "lognormal", "gumbel")
    if given[key].value < 0 or (given[key].value == 0 and not may_be_certain):
        least = "0 or more" if may_be_certain else "more than 0"
        raise InputError(f"the {key} of {name}() is {given[key].value:g}; give {least}")
    if name in ("lognormal", "weibull", "gamma", "beta") and mean.value <= 0:
        raise InputError(f"the mean of {name}() is {mean.value:g}, but its values are all above 0")
    if key == "cov" and mean.value == 0:
        raise InputError(f"cov is std over mean, and the mean of {name}() is 0; give std=")
    std = given.get("std") or apply("*", given["cov"], apply("abs", mean))
    if name == "normal":
        return [mean, std]
    if name == "uniform":
        half = apply("*", literal(math.sqrt(3)), std)
        return [apply("+", mean, negative(half)), apply("+", mean, half)]
    if name == "gumbel":
        scale = apply("*", literal(math.sqrt(6) / math.pi), std)
        return [apply("+", mean, apply("*", literal(-_EULER), scale)), scale]
    cov = given.get("cov") or apply("/", std, mean)
    square = apply("*", cov, cov)
    if name == "lognormal":
        variance = apply("log1p", square)
        centre = apply("+", apply("log", mean), apply("*", literal(-0.5), variance))
        return [centre, apply("sqrt", variance)]
    if name == "gamma":
        return [apply("/", ONE, square), apply("*", mean, square)]
    if name == "beta":
        return _of_beta(mean, std)
    shape = _weibull_shape(cov)
    scale = apply("/", mean, constant(f"Weibull's mean for {cov.key}", math.gamma(1 + 1 / shape)))
    return [constant(f"Weibull's shape for {cov.key}", shape), scale]


def _of_beta(mean: Expression, std: Expression) -> list[Expression]:
    rest = apply("+", ONE, negative(mean))
    total = apply("+", apply("/", apply("*", mean, rest), apply("*", std, std)), MINUS_ONE)
    if total.value <= 0:
        raise InputError(
            f"beta() lies from 0 to 1, and so cannot have the mean {mean.value:g} with the std"
            f" {std.value:g}; lower them, and scale the result"
        )
    return [apply("*", mean, total), apply("*", rest, total)]


def _weibull_shape(cov: Expression) -> float:
    """The root k of Γ(1 + 2/k)/Γ(1 + 1/k)² = 1 + cov²."""
    from scipy.optimize import brentq

    def excess(k: float) -> float:
        return math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k) - math.log1p(cov.value**2)

    if not cov.is_number:
        raise InputError("weibull() by its mean needs a fixed cov; or give its shape and its scale")
    if not excess(_WEIBULL_SHAPES[0]) > 0 > excess(_WEIBULL_SHAPES[1]):
        raise InputError(f"weibull() cannot have a cov of {cov.value:g}; give from 1e-5 to 1e5")
    return float(brentq(excess, *_WEIBULL_SHAPES, xtol=1e-14))
