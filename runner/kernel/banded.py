"""Gaussian elimination in a band, with each path of a pack choosing its own pivots."""

from ...models.native.compiler import compiled, inlined
from ...models.native.lanes import anywhere, where
from ...models.native.pointers import offset
from ...models.native.records import Mask, Rows
from .layout import Band

_PIVOT_GAIN = 4.0  # rows change places only for a pivot this much better, which is seldom


@inlined
def _exchange(v: Rows, a: int, b: int, chosen: Mask) -> None:
    v[a], v[b] = where(chosen, v[b], v[a]), where(chosen, v[a], v[b])


@inlined
def set_identity(M: Band) -> None:
    for i in range(M.size):
        for j in range(max(0, i - M.lower), min(M.size, i + M.lower + M.upper + 1)):
            M.entries[i * M.stride + j] = 1.0 if i == j else 0.0


@compiled
def factor(M: Band) -> None:
    """Replace M by its multipliers, its upper triangle and the reciprocals of its pivots.

    Pivots are compared relative to `row_scale`, since the rows have different units.
    """
    for k in range(M.size):
        top, end = offset(M.entries, k * M.stride), min(M.size, k + M.lower + M.upper + 1)
        for r in range(k + 1, min(M.size, k + M.lower + 1)):
            row, at = offset(M.entries, r * M.stride), k * M.lower + r - k - 1
            better = abs(row[k]) * M.row_scale[k] > _PIVOT_GAIN * abs(top[k]) * M.row_scale[r]
            M.swapped[at] = anywhere(better)
            if M.swapped[at]:
                M.swaps[at] = where(better, 1.0, 0.0)
                _exchange(M.row_scale, k, r, better)
                for j in range(k, end):
                    _exchange(M.entries, k * M.stride + j, r * M.stride + j, better)
            multiplier = row[k] = where(row[k] == 0.0, 0.0, row[k] / top[k])
            for j in range(k + 1, end):
                row[j] -= multiplier * top[j]
        # A singular matrix still gives a direction to try.
        top[k] = where(top[k] == 0.0, 1.0, 1.0 / top[k])


@compiled
def solve(M: Band, right: Rows, v: Rows) -> None:
    """v = M⁻¹ right, after `factor`."""
    for i in range(M.size):
        v[i] = right[i]
    for k in range(M.size - 1):
        for r in range(k + 1, min(M.size, k + M.lower + 1)):
            at = k * M.lower + r - k - 1
            if M.swapped[at]:
                _exchange(v, k, r, M.swaps[at] != 0.0)
            v[r] -= M.entries[r * M.stride + k] * v[k]
    for k in range(M.size - 1, -1, -1):
        row, rest = offset(M.entries, k * M.stride), v[k]
        for j in range(k + 1, min(M.size, k + M.lower + M.upper + 1)):
            rest -= row[j] * v[j]
        v[k] = rest * row[k]
