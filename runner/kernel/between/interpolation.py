"""The path within a stretch, and the margins of the events' tests along it."""

from dataclasses import dataclass

from ...compiler.language import compiled, inlined, larger, where
from ...compiler.records import Integers, Lanes, Mask, Rows
from ..layout import Stepper, entry_of, evaluate, evaluate_between


@dataclass(eq=False)
class Interpolation(Stepper):
    events: int
    is_continuous: bool
    inclusive: Integers  # by event: its test holds on the boundary
    lean: Rows  # for each state, its slopes at both ends less the chord's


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
        for i in range(w.states):
            damping = larger(-entry_of(J, J.by, i, i), 0.0)
            lean = length * g.values[i] - (stretch.finish[i] - stretch.begin[i])
            is_smooth = (length * damping < 1.0) & (abs(lean) < 1e300)
            w.lean[2 * i + end] = where(is_smooth, lean * int(f.first[i] == f.first[i + 1]), 0.0)


@compiled
def move_to(w: Interpolation, u: Lanes, state: Rows) -> None:
    """Go to the share u of the stretch."""
    stretch = w.stretch
    stretch.share[0] = stretch.since[0] + u * (stretch.until[0] - stretch.since[0])
    for i in range(w.states):
        begin, finish = stretch.begin[i], stretch.finish[i]
        bend = (1.0 - u) * w.lean[2 * i] - u * w.lean[2 * i + 1]
        state[i] = where(u == 1.0, finish, begin + u * (finish - begin + (1.0 - u) * bend))
