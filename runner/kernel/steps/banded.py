"""Gaussian elimination in a band, with each path of a pack choosing its own pivots."""

from ...compiler.language import anywhere, compiled, fallback, inlined, offset, where
from ...compiler.records import Integers, Lanes, Mask, Pattern, Record, Rows

# The matrices are I − hJ or like it, so a pivot has no units. Rows change places only for one
# that has fallen this far from 1: a state at rest has no scale by which to judge the others.
_WEAK_PIVOT = 0.25


class Band(Record):
    """A banded matrix for each path, and then its factors. Entry (i, j) is at i·stride + j.

    Its rows and columns may be the states in another order, which makes the band narrower.
    """

    size: int
    lower: int
    upper: int
    stride: int
    place: Pattern  # of each state
    state: Pattern  # at each place
    is_reordered: bool
    in_order: Rows  # scratch memory for a vector
    entries: Rows
    row_scale: Rows
    swaps: Rows  # 1 where rows k and k+1+r changed places, at k·lower + r
    swapped: Integers  # by k, whether any path's may have


@inlined
def _exchange(v: Rows, a: int, b: int, chosen: Mask) -> None:
    v[a], v[b] = where(chosen, v[b], v[a]), where(chosen, v[a], v[b])


@inlined
def set_identity(M: Band) -> None:
    for i in range(M.size):
        for j in range(max(0, i - M.lower), min(M.size, i + M.lower + M.upper + 1)):
            M.entries[i * M.stride + j] = 1.0 if i == j else 0.0


@inlined
def _is_two_by_two(M: Band) -> bool:
    """Then Cramer's rule is as stable as pivoting, and has no loops."""
    return M.size == 2 and M.lower == 1


@fallback
def _choose_pivot(M: Band, k: int) -> None:
    """Rows have different units, so they are compared relative to `row_scale`."""
    top, end = offset(M.entries, k * M.stride), min(M.size, k + M.lower + M.upper + 1)
    is_weak = abs(top[k]) < _WEAK_PIVOT
    for r in range(k + 1, min(M.size, k + M.lower + 1)):
        row, at = offset(M.entries, r * M.stride), k * M.lower + r - k - 1
        better = is_weak & (abs(row[k]) * M.row_scale[k] > abs(top[k]) * M.row_scale[r])
        M.swaps[at] = where(better, 1.0, 0.0)
        _exchange(M.row_scale, k, r, better)
        for j in range(k, end):
            _exchange(M.entries, k * M.stride + j, r * M.stride + j, better)


@inlined
def _reciprocal(pivot: Lanes) -> Lanes:
    return where(pivot == 0.0, 1.0, 1.0 / pivot)  # a singular matrix still gives a way to try


@compiled
def factor(M: Band) -> None:
    """Replace M by its multipliers, its upper triangle and the reciprocals of its pivots."""
    if _is_two_by_two(M):  # or by its inverse
        a, b, c, d = M.entries[0], M.entries[1], M.entries[2], M.entries[3]
        scale = _reciprocal(a * d - b * c)
        M.entries[0], M.entries[1] = d * scale, -b * scale
        M.entries[2], M.entries[3] = -c * scale, a * scale
        return
    upper = M.upper  # an exchange of rows widens it
    for k in range(M.size):
        top = offset(M.entries, k * M.stride)
        M.swapped[k] = anywhere(abs(top[k]) < _WEAK_PIVOT)
        if M.swapped[k]:
            _choose_pivot(M, k)
            upper = M.lower + M.upper
        top[k] = _reciprocal(top[k])
        for r in range(k + 1, min(M.size, k + M.lower + 1)):
            row = offset(M.entries, r * M.stride)
            multiplier = row[k] = row[k] * top[k]
            for j in range(k + 1, min(M.size, k + upper + 1)):
                row[j] -= multiplier * top[j]


@compiled
def _substitute(M: Band, right: Rows, v: Rows) -> None:
    for i in range(M.size):
        v[i] = right[i]
    for k in range(M.size - 1):
        below = min(M.size, k + M.lower + 1)
        if M.swapped[k]:
            for r in range(k + 1, below):
                _exchange(v, k, r, M.swaps[k * M.lower + r - k - 1] != 0.0)
        known = v[k]
        for r in range(k + 1, below):
            v[r] -= M.entries[r * M.stride + k] * known
    for k in range(M.size - 1, -1, -1):
        row, rest = offset(M.entries, k * M.stride), v[k]
        for j in range(k + 1, min(M.size, k + M.lower + M.upper + 1)):
            rest -= row[j] * v[j]
        v[k] = rest * row[k]


@compiled
def _substitute_in_order(M: Band, right: Rows, v: Rows) -> None:
    for i in range(M.size):
        M.in_order[M.place[i]] = right[i]
    _substitute(M, M.in_order, M.in_order)
    for i in range(M.size):
        v[i] = M.in_order[M.place[i]]


@inlined
def entry_at(M: Band, i: int, by: int) -> int:
    """Where the entry of two states lies."""
    return int(M.place[i] * M.stride + M.place[by])


@inlined
def solve(M: Band, right: Rows, v: Rows) -> None:
    """v = M⁻¹ right, after `factor`."""
    if _is_two_by_two(M):
        first, second = right[0], right[1]
        v[0] = M.entries[0] * first + M.entries[1] * second
        v[1] = M.entries[2] * first + M.entries[3] * second
    elif M.is_reordered:
        _substitute_in_order(M, right, v)
    else:
        _substitute(M, right, v)
