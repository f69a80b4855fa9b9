"""Standard errors from the scatter of 32 independent groups of paths, as in batch means.

Group k holds the paths in lane k of every pack. Under Sobol' sampling the paths within a group
depend on each other, so only the groups can give a standard error. Paired runs have the same paths
in each group, so the groups also give the standard error of their difference.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..compiler.elementary import exp
from ..compiler.language import lane_numbers, spread, total, where
from ..compiler.records import LANES, Array, Length, Reals, Record, Rows
from ..kernel.assembly import Stage
from .totals import Sums


@dataclass(frozen=True)
class Groups(Sums):
    """Sums over each group's live paths, with the weight w = Z in a weighted run, and else 1.

    The axes are time, column and group. An axis that a field does not depend on has length 1.
    """

    count: Array  # of the paths
    mass: Array  # Σw
    centre: Array  # one for all groups; near the mean, so that rounding spares a tiny spread
    first: Array  # Σw(x − centre)
    second: Array  # Σw(x − centre)²

    @np.errstate(all="ignore")
    def merged(self, other: "Groups") -> "Groups":
        """The other's sums are first moved to this centre, by x − centre = (x − other's) + gap."""
        gap = other.centre - self.centre
        first = other.first + gap * other.mass
        second = self.second + other.second + gap * (first + other.first)
        count, mass = self.count + other.count, self.mass + other.mass
        return Groups(count, mass, self.centre, self.first + first, second)

    @np.errstate(all="ignore")
    def influences(self, tilted: bool) -> tuple[Array, Array]:
        """Each group's part in the sampling error of the mean, and of the std (the delta method).

        An average Σa/Σb over G groups has the error Σ(aₖ − bₖ·average)/Σb, to first order. Term k
        of that sum, times Bessel's √(G/(G − 1)), is the influence of group k. So the root of the
        sum of their squares is the standard error. `tilted` says that the model has a tilt.
        """
        first, second, mass = self.first, self.second, self.mass
        if tilted:
            # The average is then Σwx over the count of paths, not over Σw. That does not follow a
            # shift of x, so the sums are moved from the centre to 0.
            second = second + self.centre * (2 * first + self.centre * mass)
            first, mass = first + self.centre * mass, self.count
        total_mass = mass.sum(-1, keepdims=True)
        groups = np.count_nonzero(self.count, -1, keepdims=True)  # those with a live path
        scale = np.sqrt(groups / (groups - 1)) / total_mass
        mean = first.sum(-1, keepdims=True) / total_mass
        mean_square = second.sum(-1, keepdims=True) / total_mass
        std = np.sqrt(np.abs(mean_square - mean**2))
        of_mean = scale * (first - mass * mean)
        of_variance = scale * (second - mass * mean_square) - 2 * mean * of_mean
        of_std = of_variance / np.where(std > 0, 2 * std, np.inf)  # 0 where there is no spread
        return of_mean, of_std


@np.errstate(all="ignore")
def stderr_of(influences: Array) -> Array:
    """The standard error of an estimate, from its influences[..., group]."""
    return np.asarray(np.sqrt(np.square(influences).sum(axis=-1)))


_BySlot = Annotated[Rows, Length(lambda tally: tally.slots)]
_BySlotAndColumn = Annotated[Rows, Length(lambda tally: tally.slots * tally.columns)]


class _Tally(Record):
    """The workspace of `_tally_groups`. Its last five fields become those of `Groups`."""

    columns: int
    slots: int
    packs: int
    paths: int  # of the block, whose last pack may have lanes to spare
    weighted: bool
    weights: Annotated[Rows, Length(lambda tally: tally.packs)]  # 0 for a lane with no live path
    count: _BySlot
    mass: _BySlot
    centre: Annotated[Reals, Length(lambda tally: tally.slots * tally.columns)]
    first: _BySlotAndColumn
    second: _BySlotAndColumn


def _tally_groups(tally: _Tally, frame: Rows, rows_per_pack: int, slot: int) -> None:
    """Sum a block's frame over its packs. Lanes stay apart, so that gives the sums by group."""
    columns, weights = tally.columns, tally.weights
    count, mass = spread(0.0), spread(0.0)
    for p in range(tally.packs):
        log_z = frame[p * rows_per_pack + columns]
        is_path = lane_numbers() < tally.paths - p * LANES
        is_live = is_path & (log_z == log_z)  # a lost path has NaN, which is unequal to itself
        weights[p] = where(is_live, exp(log_z) if tally.weighted else spread(1.0), 0.0)
        count += where(is_live, 1.0, 0.0)
        mass += weights[p]
    tally.count[slot], tally.mass[slot] = count, mass
    all_weights_are_one = not tally.weighted and total(count) == tally.packs * LANES
    for c in range(columns):
        # The centre is the plain mean of the first pack's live paths.
        is_used = weights[0] > 0.0
        centre = total(where(is_used, frame[c], 0.0)) / max(total(where(is_used, 1.0, 0.0)), 1.0)
        first, second = spread(0.0), spread(0.0)
        if all_weights_are_one:  # the usual case, and a faster loop
            for p in range(tally.packs):
                deviation = frame[p * rows_per_pack + c] - centre
                first += deviation
                second += deviation * deviation
        else:
            for p in range(tally.packs):
                # A lost path's value may be NaN, which a weight of 0 would not remove.
                deviation = where(weights[p] > 0.0, frame[p * rows_per_pack + c] - centre, 0.0)
                first += weights[p] * deviation
                second += weights[p] * deviation * deviation
        cell = slot * columns + c
        tally.centre[cell], tally.first[cell], tally.second[cell] = centre, first, second


class GroupTally:
    """Collects one block's `Groups`. The time loop runs its `stage` at each saved time."""

    def __init__(self, columns: int, paths: int, slots: int, weighted: bool) -> None:
        packs = math.ceil(paths / LANES)
        self._tally = _Tally.new(
            columns=columns, slots=slots, packs=packs, paths=paths, weighted=weighted
        )
        self.stage = Stage(_tally_groups, self._tally)

    def sums(self) -> Groups:
        tally = self._tally
        return Groups(
            count=tally.count.reshape(tally.slots, 1, LANES),
            mass=tally.mass.reshape(tally.slots, 1, LANES),
            centre=tally.centre.reshape(tally.slots, tally.columns, 1),
            first=tally.first.reshape(tally.slots, tally.columns, LANES),
            second=tally.second.reshape(tally.slots, tally.columns, LANES),
        )
