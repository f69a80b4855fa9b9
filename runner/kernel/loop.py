"""The one time loop. It steps a block of paths, and tallies them at each saved time."""

import math

from ...models.native.compiler import compiled, inlined
from ...models.native.lanes import anywhere, larger, spread, where
from ...models.native.pointers import call, offset, poll
from ...models.native.records import LANES, Rows
from .brownian import draw_start, increments, toss_coins
from .layout import LARGEST_STATE, OVERFLOWED, UNSOLVED, Block, Schedule
from .milstein import evaluate
from .tally import tally_frame


@compiled
def _input(schedule: Schedule, k: int, t: float) -> float:
    times, values = schedule.input_times, schedule.input_values
    low, high = schedule.input_first[k], schedule.input_first[k + 1] - 1
    slack = 1e-14 * t  # i·dt may miss the first or last sample by rounding
    if not times[low] - slack <= t <= times[high] + slack:
        return 0.0
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if times[middle] <= t else (low, middle)
    share = (t - times[low]) / (times[high] - times[low])
    return float(values[low] + share * (values[high] - values[low]))


@compiled
def _set_clocks(block: Block, t: float, later: float) -> None:
    start, end, inputs = block.stepper.start, block.stepper.end, block.schedule.inputs
    start.clock[0], end.clock[0] = t, later
    for k in range(inputs):
        now = start.clock[1 + k] = _input(block.schedule, k, t)
        then = end.clock[1 + k] = _input(block.schedule, k, later)
        start.clock[1 + inputs + k] = (then - now) / (later - t) if later > t else 0.0
    call(start.tick, start.clock)
    call(end.tick, end.clock)


@compiled
def _accept(block: Block, x: Rows, y: Rows) -> None:
    """Make y the pack's state, losing the paths that have failed."""
    w, log_z = block.stepper, x[block.log_z_row]
    live = abs(log_z) < math.inf
    for i in range(w.states):
        live &= abs(y[i]) <= LARGEST_STATE
        x[i] = y[i]
    if anywhere(~live):
        cause = where(w.unsolved[0] != 0.0, UNSOLVED, OVERFLOWED)
        fate = x[block.fate_row]
        x[block.fate_row] = where(~live & (fate == 0.0), cause, fate)
        x[block.log_z_row] = where(live, log_z, math.nan)
        for i in range(w.states):
            x[i] = where(live, x[i], math.nan)


@inlined
def _watch(block: Block, x: Rows) -> None:
    """Keep the running maxima that `peak` and `ever` report."""
    watched, maxima = block.stepper.end.watched, offset(x, block.stepper.states)
    evaluate(watched, x)
    for e in range(watched.count):
        value = watched.values[e]
        maxima[e] = where(value == value, larger(value, maxima[e]), math.nan)


@compiled
def _begin(block: Block) -> None:
    w = block.stepper
    _set_clocks(block, 0.0, 0.0)
    for p in range(block.packs):
        x = offset(block.paths, p * block.rows)
        for row in range(block.rows):
            x[row] = -math.inf if w.states <= row < w.states + w.end.watched.count else 0.0
        draw_start(block.brownian, block.first_path + p * LANES, w.states, block.start, x)
        _accept(block, x, x)
        _watch(block, x)


@compiled
def _change_measure(block: Block, x: Rows, h: float, with_theta: bool) -> None:
    """Drive the pack with ΔW + (u − θ)h, and add that shift's Radon–Nikodym factor to log Z."""
    w, dW, tilt = block.stepper, block.brownian.dW, block.stepper.start.tilt
    evaluate(tilt, x)
    if with_theta:
        call(w.find_theta, w, x, h)
    applied = block.shifted_by_theta or not with_theta
    for j in range(w.noises):
        shift = tilt.values[j] if tilt.count else spread(0.0)
        shift = shift - w.theta[j] if with_theta else shift
        x[block.log_z_row] -= shift * (dW[j] + 0.5 * h * shift)
        block.drive[j] = dW[j] + h * shift if applied else dW[j]


@inlined
def _step(block: Block, step: int, part: int, whole: float, h: float) -> None:
    """Take every pack over a length h, from `part` of a step whose own length is `whole`."""
    w = block.stepper
    w.area[0] = 0.5 * h
    if w.share:
        call(w.share, w, h)
    for p in range(block.packs):
        x, path = offset(block.paths, p * block.rows), block.first_path + p * LANES
        increments(block.brownian, x, path, step, part, whole)
        if w.correct and w.start.bracket.count:
            toss_coins(block.brownian, path, step, part, w.coins)
        dW, with_theta = block.brownian.dW, block.shifted_by_theta or p < block.diagnosed_packs
        if with_theta or w.start.tilt.count:
            _change_measure(block, x, h, with_theta)
            dW = block.drive
        call(w.milstein, w, x, dW, h)
        if w.correct:
            call(w.correct, w, x, dW, h)
        _accept(block, x, w.y)
    if block.couple:
        call(block.couple, block, h)
    if block.couple or w.end.watched.count:
        w.unsolved[0] = 0.0
        for p in range(block.packs):
            x = offset(block.paths, p * block.rows)
            _accept(block, x, x)
            _watch(block, x)


@inlined
def _write_frame(block: Block, frame: Rows) -> None:
    reported, tally = block.stepper.end.reported, block.tally
    for p in range(block.packs):
        x, out = offset(block.paths, p * block.rows), offset(frame, p * tally.rows)
        call(reported.code, reported.clock, x, out)
        out[tally.columns] = x[block.log_z_row]
        for j in range(tally.rows - tally.columns - 1):
            out[tally.columns + 1 + j] = x[block.brownian.row + j]


def advance(block: Block, first_slot: int, end_slot: int) -> None:
    """Go on through the saved times first_slot ≤ slot < end_slot, unless told to stop."""
    grid, parts, stride = block.schedule, block.brownian.parts, block.brownian.stride
    for slot in range(first_slot, end_slot):
        if slot == 0:
            _begin(block)
        for step in range(grid.saved[max(slot - 1, 0)], grid.saved[slot]):
            t, is_last = step * grid.dt, step == grid.steps - 1
            end = grid.t_end if is_last else (step + 1) * grid.dt
            whole = end - t if is_last else grid.dt
            for substep in range((parts + stride - 1) // stride):
                part = substep * stride
                if poll(block.stop):
                    return
                h, closes = whole * min(stride, parts - part) / parts, part + stride >= parts
                begins = t + whole * part / parts
                _set_clocks(block, begins, end if closes else begins + h)
                _step(block, step, part, whole, h)
                block.progress[0] += block.tally.paths
        frame, rows = (
            offset(block.frames, (slot - first_slot) * block.frame_stride),
            block.tally.rows,
        )
        if (
            block.frame_stride
            or block.stepper.bounded
            or block.tally.columns > block.stepper.states
        ):
            _write_frame(block, frame)
        else:  # the packs already begin as a frame's do
            frame, rows = block.paths, block.rows
        tally_frame(block.tally, frame, rows, slot)
