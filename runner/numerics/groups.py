"""Moments of each of the 32 lanes apart. Under Sobol' sampling only the lanes are independent."""

from dataclasses import dataclass

import numpy as np

from ..compiler.elementary import exp
from ..compiler.language import lane_numbers, offset, spread, total, where
from ..compiler.records import LANES, Array, Reals, Record, Rows, rows
from ..kernel.assembly import Stage
from .totals import Sums


@dataclass(frozen=True)
class Groups(Sums):
    """Axes: time, column, lane. Weights w are Z, or 1."""

    count: Array
    mass: Array  # Σw
    centre: Array  # near the mean, so that a tiny spread is resolved
    first: Array  # Σw(x − centre)
    second: Array  # Σw(x − centre)²

    @np.errstate(all="ignore")
    def merged(self, other: "Groups") -> "Groups":
        gap = other.centre - self.centre
        first = other.first + gap * other.mass
        second = self.second + other.second + gap * (first + other.first)
        count, mass = self.count + other.count, self.mass + other.mass
        return Groups(count, mass, self.centre, self.first + first, second)

    @np.errstate(all="ignore")
    def influences(self, tilted: bool) -> tuple[Array, Array]:
        """Each lane's part in the sampling error of the mean, and of the std.

        They are scaled so that the root of the sum of their squares is the standard error.
        """
        first, second, mass = self.first, self.second, self.mass
        if tilted:  # averages are then over the count of paths, and depend on the origin
            second = second + self.centre * (2 * first + self.centre * mass)
            first, mass = first + self.centre * mass, self.count
        whole, lanes = mass.sum(-1, keepdims=True), np.count_nonzero(self.count, -1, keepdims=True)
        mean, square = first.sum(-1, keepdims=True) / whole, second.sum(-1, keepdims=True) / whole
        scale, std = np.sqrt(lanes / (lanes - 1)) / whole, np.sqrt(np.abs(square - mean**2))
        of_mean = scale * (first - mass * mean)
        of_variance = scale * (second - mass * square) - 2 * mean * of_mean
        return of_mean, of_variance / np.where(std > 0, 2 * std, np.inf)


@np.errstate(all="ignore")
def stderr_of(influences: Array) -> Array:
    return np.asarray(np.sqrt(np.square(influences).sum(axis=-1)))


@dataclass(eq=False)
class _Tally(Record):
    columns: int
    packs: int
    paths: int
    weighted: bool
    weights: Rows
    centres: Reals
    sums: Rows  # for each slot: count, mass, and each column's first and second


def _tally_groups(tally: _Tally, frame: Rows, rows: int, slot: int) -> None:
    columns, weights = tally.columns, tally.weights
    sums = offset(tally.sums, slot * (2 + 2 * columns))
    count, mass = spread(0.0), spread(0.0)
    for p in range(tally.packs):
        log_z = frame[p * rows + columns]
        live = (log_z == log_z) & (lane_numbers() < tally.paths - p * LANES)
        weights[p] = where(live, exp(log_z) if tally.weighted else spread(1.0), 0.0)
        count += where(live, 1.0, 0.0)
        mass += weights[p]
    sums[0], sums[1] = count, mass
    is_whole = not tally.weighted and total(count) == tally.packs * LANES
    for c in range(columns):
        known = where(weights[0] > 0.0, 1.0, 0.0)
        centre = total(where(known > 0.0, frame[c], 0.0)) / max(total(known), 1.0)
        first, second = spread(0.0), spread(0.0)
        if is_whole:
            for p in range(tally.packs):
                deviation = frame[p * rows + c] - centre
                first += deviation
                second += deviation * deviation
        else:
            for p in range(tally.packs):
                deviation = where(weights[p] > 0.0, frame[p * rows + c] - centre, 0.0)
                first += weights[p] * deviation
                second += weights[p] * deviation * deviation
        tally.centres[slot * columns + c] = centre
        sums[2 + c], sums[2 + columns + c] = first, second


class GroupTally:
    def __init__(self, columns: int, paths: int, slots: int, weighted: bool) -> None:
        packs, centres = -(-paths // LANES), np.zeros((slots, columns, 1))
        sums = rows(slots, 2 + 2 * columns)
        self._tally = _Tally(columns, packs, paths, weighted, rows(packs), centres, sums)
        self.stage = Stage(_tally_groups, self._tally)

    def sums(self) -> Groups:
        sums, end = self._tally.sums, 2 + self._tally.columns
        return Groups(sums[:, :1], sums[:, 1:2], self._tally.centres, sums[:, 2:end], sums[:, end:])
