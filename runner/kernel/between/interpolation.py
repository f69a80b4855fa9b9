"""The path within a stretch, and the margins of the events' tests along it."""

from typing import Annotated

from ...compiler.language import compiled, inlined, larger, where
from ...compiler.records import ByState, Lanes, Length, Mask, Pattern, Rows
from ..layout import Stepper, entry_of, evaluate, evaluate_between

ByEvent = Annotated[Rows, Length(lambda w: w.events)]


class Interpolation(Stepper):
    events: int
    is_continuous: bool
    inclusive: Pattern  # by event: its test holds on the boundary
    lean_at_start: ByState  # its slope there, less the chord's
    lean_at_end: ByState


@inlined
def margin_at(w: Interpolation, event: int, state: Rows) -> Lanes:
    evaluate_between(w.stretch, w.start.margins, w.end.margins, state)
    margin: Lanes = w.end.margins.values[event]
    return margin


@inlined
def holds(w: Interpolation, event: int, margin: Lanes) -> Mask:
    return margin >= 0.0 if w.inclusive[event] else margin > 0.0


@compiled
def copy_where(states: int, chosen: Mask, source: Rows, target: Rows) -> None:
    for i in range(states):
        target[i] = where(chosen, source[i], target[i])


@compiled
def shape(w: Interpolation, h: float) -> None:
    """A state follows the cubic with its slopes, unless it is noisy or stiff: then its chord."""
    stretch, g, f, J = w.stretch, w.end.g, w.end.f, w.end.J
    length = h * (stretch.until[0] - stretch.since[0])
    evaluate(J, stretch.finish)
    for end in range(2):
        stretch.share[0] = stretch.until[0] if end else stretch.since[0]
        evaluate_between(stretch, w.start.g, g, stretch.finish if end else stretch.begin)
        leans = w.lean_at_end if end else w.lean_at_start
        for i in range(w.states):
            if f.first[i] < f.first[i + 1]:  # it is noisy
                leans[i] = 0.0
                continue
            damping = larger(-entry_of(J, J.by, i, i), 0.0)
            lean = length * g.values[i] - (stretch.finish[i] - stretch.begin[i])
            is_smooth = (length * damping < 1.0) & (abs(lean) < 1e300)
            leans[i] = where(is_smooth, lean, 0.0)


@compiled
def move_to(w: Interpolation, u: Lanes, state: Rows) -> None:
    """Go to the share u of the stretch."""
    stretch = w.stretch
    stretch.share[0] = stretch.since[0] + u * (stretch.until[0] - stretch.since[0])
    for i in range(w.states):
        begin, finish = stretch.begin[i], stretch.finish[i]
        bend = (1.0 - u) * w.lean_at_start[i] - u * w.lean_at_end[i]
        state[i] = where(u == 1.0, finish, begin + u * (finish - begin + (1.0 - u) * bend))
