"""Sum a block's paths by lane, which gives their `Groups`."""

import math
from typing import Annotated

from ..compiler.elementary import exp
from ..compiler.language import inlined, lane_numbers, spread, total, where
from ..compiler.records import LANES, Length, Reals, Record, Rows, rows
from ..kernel.assembly import Stage
from .estimator import Groups

_BySlot = Annotated[Rows, Length(lambda tally: tally.slots)]
_BySlotAndColumn = Annotated[Rows, Length(lambda tally: tally.slots * tally.columns)]


class _Tally(Record):
    """The workspace of `_tally_groups`. Its last five fields become those of `Groups`."""

    columns: int
    slots: int
    packs: int
    paths: int  # of the block, whose last pack may have lanes to spare
    weighted: bool
    own_frame: Rows  # of the ingredients, or empty
    weights: Annotated[Rows, Length(lambda tally: tally.packs)]  # 0 for a lane with no live path
    count: _BySlot
    mass: _BySlot
    centre: Annotated[Reals, Length(lambda tally: tally.slots * tally.columns)]
    first: _BySlotAndColumn
    second: _BySlotAndColumn


@inlined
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


def _tally_own_frame(tally: _Tally, frame: Rows, rows_per_pack: int, slot: int) -> None:
    _tally_groups(tally, tally.own_frame, tally.columns + 1, slot)


class GroupTally:
    """Collects one block's `Groups`. The time loop runs its `stage` at each saved time."""

    def __init__(
        self, columns: int, paths: int, slots: int, weighted: bool, own_frame: Rows | None = None
    ) -> None:
        self._tally = _Tally.new(
            columns=columns,
            slots=slots,
            packs=math.ceil(paths / LANES),
            paths=paths,
            weighted=weighted,
            own_frame=rows(0) if own_frame is None else own_frame,
        )
        self.stage = Stage(_tally_groups if own_frame is None else _tally_own_frame, self._tally)

    def sums(self) -> Groups:
        tally = self._tally
        return Groups(
            count=tally.count.reshape(tally.slots, 1, LANES),
            mass=tally.mass.reshape(tally.slots, 1, LANES),
            centre=tally.centre.reshape(tally.slots, tally.columns, 1),
            first=tally.first.reshape(tally.slots, tally.columns, LANES),
            second=tally.second.reshape(tally.slots, tally.columns, LANES),
        )
