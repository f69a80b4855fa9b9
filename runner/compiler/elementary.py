"""The commonest elementary functions on whole packs, where libm would take one path at a time.

Each reduces its argument and sums a Taylor series. Outside the range of that, libm serves.
"""

import math

from .language import (
    anywhere,
    bits_of,
    compiled,
    from_bits,
    inlined,
    libm,
    polynomial,
    spread,
    where,
)
from .records import Lanes, Mask, Words

_MANTISSA = (1 << 52) - 1
_ONE = 0x3FF0000000000000
_ROOT_HALF = 0x3FE6A09E667F3BCD
_TWO_TO_52 = 0x4330000000000000
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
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
_sin, _cos, _exp, _log, _pow = *map(libm, ("sin", "cos", "exp", "log")), libm("pow", 2)


@inlined
def sign_from(word: Words, bit: int) -> Lanes:
    """−1 where the bit is set, else 1."""
    return from_bits(((word >> bit) << 63) | _ONE)


@inlined
def normal_log(x: Lanes) -> Lanes:
    """For x that is positive, finite and not subnormal."""
    # x = 2ᵏ m, with m between √½ and √2
    bits = bits_of(x) + (_ONE - _ROOT_HALF)
    k = from_bits((bits >> 52) | _TWO_TO_52) - (2.0**52 + 1023)
    m = from_bits((bits & _MANTISSA) + _ROOT_HALF)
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
def power(base: Lanes, y: Lanes) -> Lanes:
    x = spread(0.0) + base  # either may be the same for all paths
    exponent = y * normal_log(x)
    scale, p = _exp_parts(exponent)
    # The exponent's rounding error grows with it.
    value, beyond = scale + scale * p, ~(_is_normal(x) & (abs(exponent) < 40.0))
    return where(beyond, _pow(x, y), value) if anywhere(beyond) else value


PACKED = {"sin": sin, "cos": cos, "exp": exp, "tanh": tanh, "log": log, "pow": power}
