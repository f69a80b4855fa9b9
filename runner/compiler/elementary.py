"""Elementary functions on whole packs, where libm would take one path at a time.

Each reduces its argument and sums a Taylor series. Outside the range of that, libm serves.
"""

import math
from collections.abc import Callable

import numpy as np

from .language import (
    anywhere,
    bits_of,
    compiled,
    fitted,
    from_bits,
    gather,
    inlined,
    larger,
    largest,
    libm,
    polynomial,
    smaller,
    spread,
    sqrt,
    where,
)
from .records import Lanes, Mask, Rows, Words

_MANTISSA = (1 << 52) - 1
_ONE = 0x3FF0000000000000
_ROOT_HALF = 0x3FE6A09E667F3BCD
_TWO_TO_52 = 0x4330000000000000
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LOG_MIDDLE, _LOG_WIDTH = 0.0607, 0.3536  # of m − 1, in `_log_parts`
# Constants in parts, so that a whole multiple of each part but the last is exact.
_LOG_2, _LOG_2_REST = 0.6931471803691238, 1.9082149292705877e-10
_QUARTER, _QUARTER_MORE, _QUARTER_REST = (
    1.5707963267341256,
    6.077100506303966e-11,
    2.0222662487959506e-21,
)

sine_series = polynomial(*((-1) ** k / math.factorial(2 * k + 1) for k in range(8)))
cosine_series = polynomial(*((-1) ** k / math.factorial(2 * k) for k in range(9)))
_log_series = polynomial(*(2 / (2 * k + 1) for k in range(10)))
_exp_series = polynomial(*(1 / math.factorial(k + 1) for k in range(13)))
_sin, _cos, _exp, _log, _pow = map(libm, ("sin", "cos", "exp", "log", "pow"))


@inlined
def sign_from(word: Words, bit: int) -> Lanes:
    """−1 where the bit is set, else 1."""
    return from_bits(((word >> bit) << 63) | _ONE)


@inlined
def _log_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """k and m, where x = 2ᵏm and m is between √½ and √2."""
    bits = bits_of(x) + (_ONE - _ROOT_HALF)
    k = from_bits((bits >> 52) | _TWO_TO_52) - (2.0**52 + 1023)
    return k, from_bits((bits & _MANTISSA) + _ROOT_HALF)


def _log_ratio(s: Lanes) -> Lanes:
    return np.asarray(np.log1p(_LOG_WIDTH * s + _LOG_MIDDLE) / (_LOG_WIDTH * s + _LOG_MIDDLE))


_rough_log_series = fitted(_log_ratio, 8)


@inlined
def rough_log(x: Lanes) -> Lanes:
    """As `normal_log`, to seven digits."""
    k, m = _log_parts(x)
    series = _rough_log_series(m * (1 / _LOG_WIDTH) - (1 + _LOG_MIDDLE) / _LOG_WIDTH)
    return k * (_LOG_2 + _LOG_2_REST) + (m - 1.0) * series


@inlined
def normal_log(x: Lanes) -> Lanes:
    """For x that is positive, finite and not subnormal."""
    k, m = _log_parts(x)
    s = (m - 1.0) / (m + 1.0)
    return k * (_LOG_2 + _LOG_2_REST) + s * _log_series(s * s)


@inlined
def _is_normal(x: Lanes) -> Mask:
    return (x > 1e-300) & (x < math.inf)


@inlined
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """2ᵏ and p, where eˣ = 2ᵏ(1 + p)."""
    rounded = x * (1 / _LOG_2) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LOG_2 - k * _LOG_2_REST
    return from_bits((bits_of(rounded) + 1023) << 52), r * _exp_series(r)


@inlined
def _turned_sine(x: Lanes, quarters: int) -> Lanes:
    """sin(x + quarters·π/2)."""
    rounded = x * (2 / math.pi) + _ROUNDER
    k, quadrant = rounded - _ROUNDER, bits_of(rounded) + quarters
    r = x - k * _QUARTER - k * _QUARTER_MORE - k * _QUARTER_REST
    is_odd = sign_from(quadrant, 0) < 0.0
    return sign_from(quadrant, 1) * where(is_odd, cosine_series(r * r), r * sine_series(r * r))


@compiled
def sin(x: Lanes) -> Lanes:
    value, beyond = _turned_sine(x, 0), abs(x) > 1e6
    return where(beyond, _sin(x), value) if anywhere(beyond) else value


@compiled
def cos(x: Lanes) -> Lanes:
    value, beyond = _turned_sine(x, 1), abs(x) > 1e6
    return where(beyond, _cos(x), value) if anywhere(beyond) else value


@compiled
def exp(x: Lanes) -> Lanes:
    scale, p = _exp_parts(x)
    value, beyond = scale + scale * p, abs(x) > 700.0
    return where(beyond, _exp(x), value) if anywhere(beyond) else value


@compiled
def tanh(x: Lanes) -> Lanes:
    scale, p = _exp_parts(2.0 * where(abs(x) > 20.0, 20.0, abs(x)))
    growth = (scale - 1.0) + scale * p
    return sign_from(bits_of(x), 63) * growth / (growth + 2.0)


@compiled
def log(x: Lanes) -> Lanes:
    value, beyond = normal_log(x), ~_is_normal(x)
    return where(beyond, _log(x), value) if anywhere(beyond) else value


@compiled
def power(x: Lanes, y: Lanes) -> Lanes:
    exponent = y * normal_log(x)
    scale, p = _exp_parts(exponent)
    # The exponent's rounding error grows with it.
    value, beyond = scale + scale * p, ~(_is_normal(x) & (abs(exponent) < 40.0))
    return where(beyond, _pow(x, y), value) if anywhere(beyond) else value


@compiled
def expm1(x: Lanes) -> Lanes:
    scale, p = _exp_parts(x)
    value, beyond = (scale - 1.0) + scale * p, abs(x) > 700.0
    return where(beyond, _exp(x) - 1.0, value) if anywhere(beyond) else value


@compiled
def exprel(x: Lanes, order: Lanes) -> Lanes:
    """The derivative of that order of (eˣ − 1)/x, which is the integral of sᵏeˣˢ over [0, 1]."""
    k = int(largest(order))
    far, series, term = expm1(x) / x, spread(0.0), spread(1.0)
    for j in range(1, k + 1):
        far = (exp(x) - j * far) / x
    for n in range(18):
        series, term = series + term * (1 / (n + k + 1)), term * x * (1 / (n + 1))
    return where(abs(x) < 1.0, series, where(x > 709.78, math.inf, far))


@compiled
def log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    return log(rounded) + where(_is_normal(rounded), (x - (rounded - 1.0)) / rounded, 0.0)


@compiled
def asinh(x: Lanes) -> Lanes:
    a = abs(x)
    value = log1p(where(a > 1e100, a, a + a * a / (1.0 + sqrt(1.0 + a * a))))
    return sign_from(bits_of(x), 63) * (value + where(a > 1e100, math.log(2.0), 0.0))


@compiled
def acosh(x: Lanes) -> Lanes:
    d = x - 1.0
    value = log1p(where(x > 1e100, x, d + sqrt(d) * sqrt(d + 2.0)))
    return value + where(x > 1e100, math.log(2.0), 0.0)


@compiled
def atanh(x: Lanes) -> Lanes:
    return sign_from(bits_of(x), 63) * 0.5 * log1p(2.0 * abs(x) / (1.0 - abs(x)))


def _scaled_erfc(s: Lanes) -> Lanes:
    """(2 + x) exp(x²) erfc(x), which is smooth in s = (x − 2)/(x + 2)."""
    from scipy.special import erfcx

    x = 2 * (1 + s) / (1 - s)
    return np.asarray((2 + x) * erfcx(x))


def _atan_ratio(s: Lanes) -> Lanes:
    """atan(x)/x, where s = 2x² − 1."""
    x = np.sqrt((s + 1) / 2)
    return np.asarray(np.arctan(x) / x)


_erfc_series, _atan_series = fitted(_scaled_erfc, 27), fitted(_atan_ratio, 20)
_erf_series = polynomial(
    *(2 / math.sqrt(math.pi) * (-1) ** k / (math.factorial(k) * (2 * k + 1)) for k in range(13))
)


@compiled
def erfc(x: Lanes) -> Lanes:
    a = where(abs(x) > 30.0, 30.0, abs(x))
    tail = exp(-a * a) * _erfc_series((a - 2.0) / (a + 2.0)) / (a + 2.0)
    return where(x < 0.0, 2.0 - tail, tail)


@compiled
def erf(x: Lanes) -> Lanes:
    far = sign_from(bits_of(x), 63) * (1.0 - erfc(abs(x)))
    return where(abs(x) < 0.5, x * _erf_series(x * x), far)


@compiled
def atan2(y: Lanes, x: Lanes) -> Lanes:
    is_steep = abs(y) > abs(x)
    ratio = where(is_steep, abs(x), abs(y)) / where(is_steep, abs(y), abs(x))
    ratio = where(abs(x) == abs(y), where(x == 0.0, 0.0, 1.0), ratio)
    angle = ratio * _atan_series(2.0 * ratio * ratio - 1.0)
    angle = where(is_steep, math.pi / 2 - angle, angle)
    return sign_from(bits_of(y), 63) * where(x < 0.0, math.pi - angle, angle)


@compiled
def entry(table: Lanes, place: Lanes) -> Lanes:
    """Of the table at that address, whose first cell holds its last place. No place leaves it."""
    return gather(table + 8.0 * (1.0 + smaller(larger(place, 0.0), gather(table))))


_UNARY: dict[str, Callable[..., Lanes]] = {
    f.__name__: f for f in (sin, cos, exp, tanh, log, expm1, log1p, asinh, acosh, atanh, erf, erfc)
}
_BINARY: dict[str, Callable[..., Lanes]] = {
    "pow": power,
    "exprel": exprel,
    "atan2": atan2,
    "entry": entry,
}


def function_named(name: str) -> Callable[..., Lanes]:
    return _BINARY.get(name) or _UNARY.get(name) or libm(name)


def on_rows(name: str) -> Callable[[Rows], None]:
    """A function as a model's code calls it: its value replaces its first operand."""
    function = function_named(name)

    def unary(operands: Rows) -> None:
        operands[0] = function(operands[0])

    def binary(operands: Rows) -> None:
        operands[0] = function(operands[0], operands[1])

    return binary if name in _BINARY else unary
