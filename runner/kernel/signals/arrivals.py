"""A state's jump, when it comes back through a delay. It cuts the step, as an event does.

Until it arrives the signal runs up to its value before the jump, and then it goes on from the value
after. Each cell of the ring holds one jump. Several in one cell count as one, at the time that
keeps the integral of the state.
"""

import math
from dataclasses import dataclass, field
from typing import Annotated

from ...compiler.language import anywhere, compiled, inlined, larger, offset, smaller, spread, where
from ...compiler.records import Lanes, Length, Mask, Row, Rows
from ..assembly import Assembly, Stage
from ..layout import no_paths
from .delays import (
    AFTER,
    BEFORE,
    NO_JUMP,
    ON_A_POINT,
    SHARE,
    Delayed,
    before_start,
    find_newest,
    follow_delay,
    jump_in,
    ring_of,
    signal_at,
)

_POINT = 3  # the row that follows those of a jump: the number of the point that ends its cell
_EARLIEST = 4 * ON_A_POINT  # in a cell, so that no jump arrives before its cell is complete


class Arriving(Delayed):
    delay: int  # its number among the delays
    jump_row: int  # of the jump in the cell that is not yet complete
    leaving: Row  # the state, just before an event
    at_start: Row  # the signal at the step's ends, and its slopes there
    at_end: Row
    slopes: Annotated[Rows, Length(lambda w: 2)]
    place: Row  # of the next jump to arrive within the step, in spacings after t=0
    before: Row
    after: Row


@dataclass
class Arrivals:
    """The stages that the events run."""

    of_stretch: list[Stage] = field(default_factory=list)  # up to an event
    of_jump: list[Stage] = field(default_factory=list)  # and after it
    # At an arrival, in turn: hold the signals at their values before it and after it, and go on.
    before: list[Stage] = field(default_factory=list)
    after: list[Stage] = field(default_factory=list)
    onward: list[Stage] = field(default_factory=list)


def _note_leaving(w: Arriving, x: Rows, h: float) -> None:
    w.leaving[0] = w.stretch.finish[w.state]


def _note_jump(w: Arriving, x: Rows, h: float) -> None:
    jump, landing = offset(x, w.jump_row), w.stretch.begin[w.state]
    jumps = (w.stretch.has_event[0] != 0.0) & (landing != w.leaving[0])
    if not (h and anywhere(jumps)):  # at t=0 it is part of the jump from the history
        return
    find_newest(w)
    share = (w.start.clock[0] + h * w.stretch.until[0]) / w.spacing - w.newest[0]
    share = smaller(larger(share, _EARLIEST), 1.0)
    is_first, size = jump[_POINT] != w.newest[0] + 1, abs(landing - w.leaving[0])
    mixed = jump[SHARE] + (share - jump[SHARE]) * size / (size + abs(jump[AFTER] - jump[BEFORE]))
    jump[SHARE] = where(jumps, where(is_first, share, mixed), jump[SHARE])
    jump[BEFORE] = where(jumps & is_first, w.leaving[0], jump[BEFORE])
    jump[AFTER] = where(jumps, landing, jump[AFTER])
    jump[_POINT] = where(jumps, w.newest[0] + 1, jump[_POINT])


@inlined
def _complete_cell(w: Arriving, x: Rows) -> None:
    jump, kept = offset(x, w.jump_row), jump_in(w, w.newest[0] - 1)
    kept[SHARE] = where(jump[_POINT] == w.newest[0], jump[SHARE], NO_JUMP)
    kept[BEFORE], kept[AFTER] = jump[BEFORE], jump[AFTER]


@inlined
def _consider(w: Arriving, is_next: Mask, place: Lanes, before: Lanes, after: Lanes) -> None:
    w.place[0] = where(is_next, place, w.place[0])
    w.before[0] = where(is_next, before, w.before[0])
    w.after[0] = where(is_next, after, w.after[0])


@compiled
def _aim(w: Arriving, x: Rows, h: float, passed: Lanes, chosen: Mask) -> None:
    """Let the signal run to the first jump beyond the place `passed`, or else to the step's end."""
    first, last = (w.start.clock[0] - w.tau) / w.spacing, (w.end.clock[0] - w.tau) / w.spacing
    w.place[0] = where(chosen, math.inf, w.place[0])
    if w.keeps_jumps:
        for cell in range(int(max(first, 0.0)), min(int(max(last + 1.0, 0.0)), w.newest[0])):
            jump = jump_in(w, cell)
            place = jump[SHARE] + cell
            is_within = (place > passed) & (place <= last + ON_A_POINT) & (jump[SHARE] != NO_JUMP)
            _consider(
                w, chosen & is_within & (place < w.place[0]), place, jump[BEFORE], jump[AFTER]
            )
    if first + ON_A_POINT < 0.0 <= last + ON_A_POINT:
        before, after = before_start(w, x, 0.0), ring_of(w)[0]
        _consider(w, chosen & (passed < 0.0) & (before != after), spread(0.0), before, after)
    comes, start, end = w.place[0] < math.inf, signal_at(w, x, w.start), signal_at(w, x, w.end)
    share = where(w.place[0] < last - ON_A_POINT, (w.place[0] - first) / (last - first), 1.0)
    w.stretch.arrivals[w.delay] = where(comes, share, math.inf)
    end[0] = where(comes, w.before[0], w.at_end[0])
    if w.has_slope:
        is_cut, chord = chosen & (comes | (passed > first + ON_A_POINT)), (end[0] - start[0]) / h
        start[1], end[1] = where(is_cut, chord, start[1]), where(is_cut, chord, end[1])


@inlined
def _aim_from_start(w: Arriving, x: Rows, h: float) -> None:
    passed = (w.start.clock[0] - w.tau) / w.spacing + ON_A_POINT
    _aim(w, x, h, spread(passed), ~no_paths())


def _follow(w: Arriving, x: Rows, h: float) -> None:
    if find_newest(w) and w.keeps_jumps and w.newest[0]:
        _complete_cell(w, x)
    follow_delay(w, x, h)
    start, end = signal_at(w, x, w.start), signal_at(w, x, w.end)
    w.at_start[0], w.at_end[0], w.slopes[0], w.slopes[1] = start[0], end[0], start[1], end[1]
    _aim_from_start(w, x, h)


def _follow_again(w: Arriving, x: Rows, h: float) -> None:
    """A dry run has moved the signal on."""
    start, end = signal_at(w, x, w.start), signal_at(w, x, w.end)
    start[0], start[1], end[1] = w.at_start[0], w.slopes[0], w.slopes[1]
    _aim_from_start(w, x, h)


@inlined
def _arrives(w: Arriving) -> Mask:
    arrives: Mask = w.stretch.arrivals[w.delay] == w.stretch.arrived[0]
    return arrives


@inlined
def _hold(w: Arriving, x: Rows, value: Lanes) -> None:
    start, end = signal_at(w, x, w.start), signal_at(w, x, w.end)
    start[0], end[0] = where(_arrives(w), value, start[0]), where(_arrives(w), value, end[0])


def _hold_before(w: Arriving, x: Rows, h: float) -> None:
    _hold(w, x, w.before[0])


def _hold_after(w: Arriving, x: Rows, h: float) -> None:
    _hold(w, x, w.after[0])


def _go_on(w: Arriving, x: Rows, h: float) -> None:
    if anywhere(_arrives(w)):
        _aim(w, x, h, w.place[0], _arrives(w))


def _end_step(w: Arriving, x: Rows, h: float) -> None:
    """A path that has stopped, or that sits this sub-step out, has not met its arrivals."""
    signal_at(w, x, w.end)[0] = w.at_end[0]


def install(assembly: Assembly, delayed: Delayed, delay: int, arrivals: Arrivals) -> None:
    w = assembly.workspace(Arriving, delayed, delay=delay, jump_row=assembly.claim(_POINT + 1))
    assembly.enter.append(Stage(_follow, w))
    if assembly.method.adapt:
        assembly.interrupt.append(Stage(_follow_again, w))
    assembly.settle.append(Stage(_end_step, w))
    if w.keeps_jumps:
        arrivals.of_stretch.append(Stage(_note_leaving, w))
        arrivals.of_jump.append(Stage(_note_jump, w))
    arrivals.before.append(Stage(_hold_before, w))
    arrivals.after.append(Stage(_hold_after, w))
    arrivals.onward.append(Stage(_go_on, w))
