"""Histograms whose edges follow a first sample, so that they suit any scale and any shape.

At each saved time the sample's order statistics set 512 bins: eight between neighbours, in equal
ratios where both have one sign, and then widening outwards. A value that many paths share gets a
bin to itself. Quantiles are interpolated within the bins, and their error is that of the
distribution function, mapped through them; it takes paths as independent, and so overstates under
Sobol' sampling. Under a tilt, each tail is summed from its own side.
"""

import ctypes

import numpy as np

from ...compiler.checks import address_of
from ...compiler.language import offset
from ...compiler.loader import address
from ...compiler.records import LANES, Array, Integers, Reals

_LEVELS = 9
BINS = 1 << _LEVELS
"""Bin i holds edges[i] ≤ x < edges[i + 1]. The first edge is −∞, and the last bin has no end."""
_KNOTS, _PARTS = 45, 8  # order statistics of the sample, and bins between two of them
_OUTER = (BINS - 2 - (_KNOTS - 1) * _PARTS) // 2  # bins beyond each end of the sample
_TOWARDS_ZERO = 24  # of those
_COUNT = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 7)


def _ranks(size: int) -> Integers:
    """Evenly spaced in the log of the odds, and so crowded in the tails."""
    odds = np.exp(
        np.linspace(-1, 1, _KNOTS) * np.abs(np.linspace(-1, 1, _KNOTS)) ** 0.3 * np.log(size)
    )
    return np.asarray(np.rint((size - 1) * odds / (1 + odds)), np.int64)


def _beyond(end: Array, inner: Array, way: int) -> Array:
    """Bins that widen outwards from an end of the sample, and some that close in on 0."""
    gap, growth = np.abs(end - inner), np.arange(1, _OUTER - _TOWARDS_ZERO + 1)
    steps = np.where(gap > 0, gap / 3 * np.expm1(0.12 * growth + 1e-5 * growth**3.4), 0)
    unknown = np.where(end == 0, 1, np.abs(end)) * np.geomspace(1e-9, 1e9, len(growth))
    shrinking = np.exp(way * np.sign(end) * 0.25 * np.arange(1, _TOWARDS_ZERO + 1) ** 1.25)
    return np.concatenate([end + way * np.where(gap > 0, steps, unknown), end * shrinking], axis=-1)


def _merged(edges: Array, blur: Array) -> Array:
    """Put one bin around each run of edges that differ, but only by rounding."""
    if not blur.any():
        return edges
    gaps, position = np.diff(edges), np.arange(edges.shape[-1])
    is_close, padding = gaps <= blur, np.zeros_like(edges[..., :1], bool)
    follows, goes_on = (
        np.concatenate([padding, is_close], -1),
        np.concatenate([is_close, padding], -1),
    )
    first = np.maximum.accumulate(np.where(follows, 0, position), axis=-1)
    last = np.minimum.accumulate(np.where(goes_on, position[-1], position)[..., ::-1], -1)[
        ..., ::-1
    ]
    low, high = (np.take_along_axis(edges, ends, axis=-1) for ends in (first, last))
    is_blurred = (high > low) & (last - first >= _PARTS)
    return np.sort(np.where(is_blurred, np.where(goes_on, low - blur, high + blur), edges), axis=-1)


@np.errstate(all="ignore")
def edges_for(sample: Array, is_count: Array, blur: float) -> Array:
    """sample[..., column, path] -> edges[..., column, BINS]. `is_count` marks whole numbers.

    Values that differ by `blur` times the sample's range count as one.
    """
    ordered = np.sort(np.where(np.isfinite(sample), sample, np.nan), axis=-1)
    last = np.maximum(np.isfinite(ordered).sum(axis=-1, keepdims=True) - 1, 0)
    ranks = _ranks(size := sample.shape[-1]) * last // max(size - 1, 1)
    knots = np.nan_to_num(np.take_along_axis(ordered, ranks, axis=-1))
    low, high, share = knots[..., :-1, None], knots[..., 1:, None], np.arange(_PARTS) / _PARTS
    # In equal ratios where both have one sign, since a lognormal's knots may be decades apart.
    between = np.where(low * high > 0, low * (high / low) ** share, low + (high - low) * share)
    lowest, highest = knots[..., :1], knots[..., -1:]
    outer = _beyond(lowest, knots[..., 6:7], -1), _beyond(highest, knots[..., -7:-6], 1)
    edges = np.concatenate([between.reshape(*knots.shape[:-1], -1), highest, *outer], axis=-1)
    is_whole = ((ordered == np.rint(ordered)) | np.isnan(ordered)).all(axis=-1, keepdims=True)
    is_whole &= ((highest > lowest) | is_count[:, None]) & (highest - lowest < BINS / 4)
    wholes = np.rint((lowest + highest) / 2) - BINS // 4 + np.arange(BINS - 1) // 2
    edges = np.sort(np.where(is_whole, wholes, edges), axis=-1)
    edges = _merged(edges, blur * (knots[..., -7:-6] - knots[..., 6:7]))
    # A value that many paths share gets a bin to itself.
    is_shared = edges[..., 1:] == edges[..., :-1]
    edges[..., 1:] = np.where(is_shared, np.nextafter(edges[..., 1:], np.inf), edges[..., 1:])
    return np.concatenate([np.full_like(lowest, -np.inf), edges], axis=-1)


def _count(
    sizes: Integers,
    frames: Reals,
    weights: Reals,
    edges: Reals,
    counts: Reals,
    ends: Reals,
    at: Integers,
) -> None:
    slots, packs, rows, paths, columns = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4]
    is_pooled, powers = sizes[5], sizes[6]
    for table in range(slots * columns):
        slot, column = table // columns, table % columns
        own = column if is_pooled else table
        edge, low, high = offset(edges, own * BINS), ends[2 * own], ends[2 * own + 1]
        for p in range(packs):
            x = offset(frames, ((slot * packs + p) * rows + column) * LANES)
            for first in range(0, LANES, 4):
                # Four searches side by side, with no branches, keep the processor busy.
                a = b = c = d = 0
                for level in range(_LEVELS - 1, -1, -1):
                    half = 1 << level
                    a |= int(edge[a | half] <= x[first]) << level
                    b |= int(edge[b | half] <= x[first + 1]) << level
                    c |= int(edge[c | half] <= x[first + 2]) << level
                    d |= int(edge[d | half] <= x[first + 3]) << level
                at[first], at[first + 1], at[first + 2], at[first + 3] = a, b, c, d
            for lane in range(min(LANES, paths - p * LANES)):
                w = weights[(slot * packs + p) * LANES + lane]
                if w > 0.0 and x[lane] == x[lane]:
                    low, high = min(low, x[lane]), max(high, x[lane])
                    cell = (own * LANES + lane if is_pooled else own * powers) * BINS + at[lane]
                    counts[cell] += w
                    if powers > 1:
                        counts[cell + BINS] += w * w
        ends[2 * own], ends[2 * own + 1] = low, high


def new_ends(*shape: int) -> Array:
    """For the lowest and the highest value."""
    return np.tile([np.inf, -np.inf], (*shape, 1))


def compile_counting() -> int:
    return address(_count)


def count_into(
    counts: Array, ends: Array, edges: Array, frames: Array, weights: Array, paths: int
) -> None:
    """Add frames[slot, pack, row, lane], with weights[slot, pack, lane], to the histograms.

    With edges[slot, column], counts are by slot, column and power of the weight. With
    edges[column], all slots are pooled, and counts are by column and lane.
    """
    is_pooled = edges.ndim == 2
    sizes = (
        *frames.shape[:3],
        paths,
        edges.shape[-2],
        is_pooled,
        1 if is_pooled else counts.shape[2],
    )
    arrays = (
        np.array(sizes, np.int64),
        frames,
        weights,
        edges,
        counts,
        ends,
        np.zeros(LANES, np.int64),
    )
    assert all(array.flags.c_contiguous for array in arrays)
    _COUNT(compile_counting())(*(address_of(array) for array in arrays))
