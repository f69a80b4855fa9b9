"""Counter-based random numbers: Philox4x32-10 (Salmon et al., 2011) and Box–Muller.

The logarithm, sine and cosine are polynomials, because calls to libm would not be vectorised.
"""

import math

from ...models.native.compiler import inlined
from ...models.native.lanes import (
    bits_of,
    from_bits,
    lane_words,
    polynomial,
    spread_word,
    sqrt,
    where,
)
from ...models.native.records import Lanes, Words

_LOW = 0xFFFFFFFF
_MANTISSA = (1 << 52) - 1
_ONE = 0x3FF0000000000000
_ROOT_HALF = 0x3FE6A09E667F3BCD
_TWO_TO_52 = 0x4330000000000000
_LOG_2 = math.log(2)

_log_series = polynomial(*(2 / (2 * k + 1) for k in range(9)))
_sine_series = polynomial(*((-1) ** k / math.factorial(2 * k + 1) for k in range(7)))
_cosine_series = polynomial(*((-1) ** k / math.factorial(2 * k) for k in range(8)))


Counter = tuple[Words, Words, Words, Words]  # only the low 32 bits of each count


@inlined
def _round(counter: Counter, seed: int, number: int) -> Counter:
    a, b, c, d = counter
    low_key, high_key = (seed & _LOW) + number * 0x9E3779B9, (seed >> 32) + number * 0xBB67AE85
    first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
    return (second >> 32) ^ b ^ low_key, second, (first >> 32) ^ d ^ high_key, first


@inlined
def random_words(seed: int, path: int, step: int, part: int, stream: int) -> tuple[Words, Words]:
    """128 random bits for each of the paths from `path` on. Every counter is below 2³²."""
    counter = lane_words() + path, spread_word(step), spread_word(part), spread_word(stream)
    for pair in range(5):  # two rounds at a time leave the words in their registers
        counter = _round(_round(counter, seed, 2 * pair), seed, 2 * pair + 1)
    a, b, c, d = counter
    return (a << 32) | (b & _LOW), (c << 32) | (d & _LOW)


@inlined
def uniform(word: Words) -> Lanes:
    """Strictly between 0 and 1, from the top 52 bits."""
    return from_bits((word >> 12) | _ONE) - (1 - 2.0**-53)


@inlined
def sign_from(word: Words, bit: int) -> Lanes:
    return from_bits(((word >> bit) << 63) | _ONE)


@inlined
def _log(u: Lanes) -> Lanes:
    # u = 2ᵏ m, with m between √½ and √2
    bits = bits_of(u) + (_ONE - _ROOT_HALF)
    k = from_bits((bits >> 52) | _TWO_TO_52) - (2.0**52 + 1023)
    m = from_bits((bits & _MANTISSA) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    return k * _LOG_2 + s * _log_series(s * s)


@inlined
def normal_pair(seed: int, path: int, step: int, part: int, stream: int) -> tuple[Lanes, Lanes]:
    first, second = random_words(seed, path, step, part, stream)
    # The angle covers a quarter of the circle, and two spare bits pick the quarter.
    radius = sqrt(-2.0 * _log(uniform(first))) * sign_from(second, 0)
    angle = (uniform(second) - 0.5) * (math.pi / 2)
    along = radius * _cosine_series(angle * angle)
    across = radius * angle * _sine_series(angle * angle)
    turned = sign_from(second, 1) < 0.0
    return where(turned, across, along), where(turned, along, across)
