"""A law of SciPy's, as a table of its value against a standard normal z.

The table is made from `ppf` below the median and from `isf` above it, so that both tails keep their
digits. Beyond its reach, which a draw passes with a chance of 1e-19, it keeps its last value.
"""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from .expressions import Expression, apply, constant, table_of

_REACH = 9.0  # standard deviations
_PIECES = 2304  # cubics, which then hold about eight digits
_TINY = 1e-300
_LEAST_SHARE, _LEAST_OF_TAIL = 1e-280, 1e-9  # of a truncation: of all, and of the tail it lies in


def _number(what: str, z: Expression, value: float) -> Expression:
    return constant(f"{what} of the table of {z.key}", value)


def _place(z: Expression, cells: int) -> Expression:
    """From 0 to just under the count of cells."""
    shifted = apply("+", z, _number("reach", z, _REACH))
    place = apply("*", _number("density", z, cells / (2 * _REACH)), shifted)
    inside = apply("max", place, _number("first", z, 0))
    return apply("min", inside, _number("last", z, cells * (1 - 1e-15)))


def _shares(law: Any, low: float, high: float) -> tuple[float, float, float]:
    """Of the law: at or below `low`, between the two, and above `high`."""
    below, above = float(law.cdf(low)), float(law.sf(high))
    tail, beyond = (float(law.cdf(high)), below) if below < above else (float(law.sf(low)), above)
    if not tail - beyond > max(_LEAST_SHARE, _LEAST_OF_TAIL * tail):
        raise InputError(
            f"truncated(law, low, high) is empty, since the law has next to nothing from {low:g} to"
            f" {high:g}; widen it, or correct the law"
        )
    return below, tail - beyond, above


@np.errstate(all="ignore")
def tabulated(
    law: Any, z: Expression, low: float = -math.inf, high: float = math.inf
) -> Expression:
    """Of a continuous law. One that is never below 0 has a table of its logarithm."""
    from scipy.interpolate import PchipInterpolator
    from scipy.special import ndtr

    (below, between, above), knots = _shares(law, low, high), np.arange(_PIECES + 1)
    normals = _REACH * (2 * knots / _PIECES - 1)
    lower, upper = below + between * ndtr(normals), above + between * ndtr(-normals)
    values = np.where(lower < upper, law.ppf(lower), law.isf(upper)).clip(low, high)
    if not np.isfinite(values).all():
        raise InputError("the law's values overflow in its tail; correct its arguments")
    is_positive = values.min() >= 0
    values = np.maximum.accumulate(np.log(values.clip(min=_TINY)) if is_positive else values)
    place = _place(z, _PIECES)
    piece = apply("floor", place)
    share = apply("+", place, apply("*", _number("minus", z, -1), piece))
    value, *others = (
        apply("entry", table_of(f"power {k} of {z.key}", coefficients), piece)
        for k, coefficients in enumerate(PchipInterpolator(knots, values).c)
    )
    for coefficient in others:
        value = apply("+", apply("*", value, share), coefficient)
    value = apply("exp", value) if is_positive else value
    # Rounding must not carry a value past an end.
    ends = np.clip(law.support(), low, high)
    return apply(
        "min", apply("max", value, _number("low", z, ends[0])), _number("high", z, ends[1])
    )


@np.errstate(all="ignore")
def counted(law: Any, z: Expression, low: float = -math.inf, high: float = math.inf) -> Expression:
    """Of a law of whole numbers. Each cell of z holds at most one rise, so that it is exact."""
    from scipy.special import ndtri

    low, high = float(np.ceil(low)), float(np.floor(high))
    below, between, above = _shares(law, low - 1, high)
    width = 2 * _REACH * (law.std() + _REACH)
    centre = np.clip(law.mean(), low, high)
    counts = np.arange(max(math.floor(centre - width), low, 0), min(centre + width, high) + 1)
    lower, upper = (law.cdf(counts) - below) / between, (law.sf(counts) - above) / between
    rises = np.where(lower < upper, ndtri(lower.clip(0, 1)), -ndtri(upper.clip(0, 1)))
    rises[-1] = math.inf
    gaps = np.diff(rises[np.abs(rises) <= _REACH])
    cells = math.ceil(2 * _REACH / gaps.min(initial=1)) + 1
    first = np.searchsorted(rises, _REACH * (2 * np.arange(cells) / cells - 1))
    cell = apply("floor", _place(z, cells))
    least = apply("entry", table_of(f"counts of {z.key}", counts[first]), cell)
    rise = apply("entry", table_of(f"rises of {z.key}", -rises[first]), cell)
    has_risen = apply("max", apply("sign", apply("+", z, rise)), _number("first", z, 0))
    return apply("+", least, has_risen)
