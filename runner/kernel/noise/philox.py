"""Counter-based random numbers: Philox4x32-10 (Salmon et al., 2011) and Box–Muller."""

import math
from typing import Any

from ...compiler.elementary import cosine_series, normal_log, sign_from, sine_series
from ...compiler.language import (
    bits_of,
    compiled,
    from_bits,
    inlined,
    lane_words,
    offset,
    sliced,
    spread_word,
    sqrt,
    where,
)
from ...compiler.records import Lanes, Rows, Words

_LOW = 0xFFFFFFFF
_ONE = 0x3FF0000000000000

Counter = tuple[Words, Words, Words, Words]  # only the low 32 bits of each count


@inlined
def _round(counter: Counter, seed: int, number: int) -> Counter:
    a, b, c, d = counter
    low_key, high_key = (seed & _LOW) + number * 0x9E3779B9, (seed >> 32) + number * 0xBB67AE85
    first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
    return (second >> 32) ^ b ^ low_key, second, (first >> 32) ^ d ^ high_key, first


@inlined
def _five_rounds(counter: Counter, seed: int, first: int) -> Counter:
    """Written out, so that the keys are worked out once for a pack."""
    counter = _round(_round(counter, seed, first), seed, first + 1)
    return _round(_round(_round(counter, seed, first + 2), seed, first + 3), seed, first + 4)


@inlined
def random_words(seed: int, paths: Words, step: Any, part: int, stream: Any) -> tuple[Words, Words]:
    """128 random bits for each of the paths with these numbers. Counters are taken modulo 2³².

    `step` and `stream` may be Words, which differ by path.
    """
    counter = paths, spread_word(step), spread_word(part), spread_word(stream)
    a, b, c, d = _five_rounds(_five_rounds(counter, seed, 0), seed, 5)
    return (a << 32) | (b & _LOW), (c << 32) | (d & _LOW)


@inlined
def uniform(word: Words) -> Lanes:
    """Strictly between 0 and 1, from the top 52 bits."""
    return from_bits((word >> 12) | _ONE) - (1 - 2.0**-53)


@inlined
def short_uniform(word: Words) -> Lanes:
    """Likewise, from the top 32 bits."""
    return from_bits(((word >> 32) << 20) | _ONE) - (1 - 2.0**-33)


@inlined
def _radius(word: Words) -> Lanes:
    """The length of a pair of normals."""
    return sqrt(-2.0 * normal_log(uniform(word)))


@inlined
def _turned(radius: Lanes, word: Words) -> tuple[Lanes, Lanes]:
    # The angle covers a quarter of the circle, and two spare bits pick the quarter.
    radius, angle = radius * sign_from(word, 0), (uniform(word) - 0.5) * (math.pi / 2)
    along = radius * cosine_series(angle * angle)
    across = radius * angle * sine_series(angle * angle)
    turned = sign_from(word, 1) < 0.0
    return where(turned, across, along), where(turned, along, across)


@inlined
def normal_pair(seed: int, paths: Words, step: Any, part: int, stream: int) -> tuple[Lanes, Lanes]:
    first, second = random_words(seed, paths, step, part, stream)
    return _turned(_radius(first), second)


@sliced(8)
def _draw_words(path: int, seed: int, step: int, part: int, stream: int, a: Rows, b: Rows) -> None:
    first, second = random_words(seed, lane_words() + path, step, part, stream)
    a[0], b[0] = from_bits(first), from_bits(second)


@sliced(16)
def _make_radius(lane: int, a: Rows) -> None:
    a[0] = _radius(bits_of(a[0]))


@sliced(16)
def _turn(lane: int, a: Rows, b: Rows) -> None:
    a[0], b[0] = _turned(a[0], bits_of(b[0]))


@inlined
def make_normals(a: Rows, b: Rows) -> None:
    """Turns the two words in a[0] and b[0] into their pair of normals."""
    _make_radius(0, a)
    _turn(0, a, b)


@inlined
def fill_normals(seed: int, path: int, step: int, part: int, stream: int, a: Rows, b: Rows) -> None:
    """Puts `normal_pair` of the paths from `path` on in a[0] and b[0], a few paths at a time."""
    _draw_words(path, seed, step, part, stream, a, b)
    make_normals(a, b)


@compiled
def fill_many_normals(seed: int, path: int, first: int, pairs: int, stream: int, out: Rows) -> None:
    """The pairs of several steps from `first` on, which the processor can work on together."""
    for k in range(pairs):
        pair = offset(out, 2 * k)
        _draw_words(path, seed, first + k, 0, stream, pair, offset(pair, 1))
    for k in range(pairs):
        _make_radius(0, offset(out, 2 * k))
    for k in range(pairs):
        _turn(0, offset(out, 2 * k), offset(out, 2 * k + 1))
