"""A block's moments at one time."""

import math

from ..compiler.elementary import exp
from ..compiler.language import (
    call,
    inlined,
    lane_numbers,
    larger,
    largest,
    offset,
    spread,
    total,
    where,
)
from ..compiler.records import LANES, Reals, Record, Rows


class Tally(Record):
    """Moments of frames. A pack's part of a frame is `columns` values, log Z, and perhaps more.

    A slot of `sums` holds the count of live paths and the largest log Z. Then, with weights Z over
    that largest, and if `weighted` again with their squares: Σw, the means, and Σw(x − mean)².
    The slot ends with the largest part of that sum, for each column, that any one lane holds.
    """

    columns: int
    packs: int
    paths: int
    weighted: bool
    weights: Rows
    width: int
    sums: Reals


@inlined
def _moments(tally: Tally, frame: Rows, rows: int, sums: Reals, heaviest: Reals) -> None:
    weights, columns = tally.weights, tally.columns
    running = spread(0.0)
    for p in range(tally.packs):
        running += weights[p]
    mass = sums[0] = total(running)
    for c in range(columns):
        running = spread(0.0)
        for p in range(tally.packs):
            running += where(weights[p] > 0.0, weights[p] * frame[p * rows + c], 0.0)
        mean = total(running) / mass if mass else 0.0
        # A second pass about the mean resolves a spread that is tiny beside it.
        running, squares = spread(0.0), spread(0.0)
        for p in range(tally.packs):
            deviation = where(weights[p] > 0.0, frame[p * rows + c] - mean, 0.0)
            running += weights[p] * deviation
            squares += weights[p] * deviation * deviation
        shift = total(running) / mass if mass else 0.0
        sums[1 + c] = mean + shift
        sums[1 + columns + c] = total(squares) - mass * shift * shift
        heaviest[c] = largest(squares)


@inlined
def _whole_moments(tally: Tally, frame: Rows, rows: int, sums: Reals) -> bool:
    """The usual case in one pass: whole packs with no weights. False if a path is lost."""
    columns, count = tally.columns, tally.paths
    sums[0], sums[1], sums[2] = count, 0.0, count
    for c in range(columns):
        # About the first pack's mean, so that a tiny spread is still resolved.
        centre = total(frame[c]) / LANES
        running, squares = spread(0.0), spread(0.0)
        for p in range(tally.packs):
            deviation = frame[p * rows + c] - centre
            running += deviation
            squares += deviation * deviation
        shift = total(running) / count
        if shift != shift:
            return False
        sums[3 + c], sums[3 + columns + c] = centre + shift, total(squares) - count * shift * shift
        sums[3 + 2 * columns + c] = largest(squares)
    return True


def tally_frame(tally: Tally, frame: Rows, rows: int, slot: int) -> None:
    sums, weights = offset(tally.sums, slot * tally.width), tally.weights
    is_whole = tally.paths == tally.packs * LANES and not tally.weighted
    if is_whole and _whole_moments(tally, frame, rows, sums):
        return
    count, top = spread(0.0), spread(-math.inf)
    for p in range(tally.packs):
        log_z = frame[p * rows + tally.columns]
        live = (log_z == log_z) & (lane_numbers() < tally.paths - p * LANES)
        weights[p] = where(live, 1.0, 0.0)
        count += weights[p]
        top = larger(where(live, log_z, -math.inf), top)
    sums[0], sums[1] = total(count), largest(top) if tally.weighted else 0.0
    for power in range(2 if tally.weighted else 1):  # the weights, and then their squares
        if tally.weighted:
            for p in range(tally.packs):
                w, log_z = weights[p], frame[p * rows + tally.columns]
                weights[p] = w * w if power else where(w > 0.0, exp(log_z - sums[1]), 0.0)
        family = offset(sums, 2 + power * (1 + 2 * tally.columns))
        _moments(tally, frame, rows, family, offset(sums, tally.width - tally.columns))


def tally_frames(tally: Tally, frames: Rows, count: int, each: int) -> None:
    """`each` is the address of `tally_frame`."""
    rows = tally.columns + 1
    for slot in range(count):
        call(each, tally, offset(frames, slot * tally.packs * rows), rows, slot)
