"""What is left of a step after its events so far, and room to work on it."""

from dataclasses import dataclass

from ...compiler.language import compiled, inlined, larger, where
from ...compiler.records import Integers, Lanes, Mask, Rows
from ...compiler.terms import Term
from ..layout import Stepper, entry_of, evaluate


@dataclass(eq=False)
class Stretch(Stepper):
    """It runs from `begin`, at the share `now` of the step, to y."""

    events: int
    is_continuous: bool
    inclusive: Integers  # by event: its test holds on the boundary
    now: Rows
    begin: Rows
    lean: Rows  # for each state, its slopes at both ends less the chord's
    damping: Rows  # −Jᵢᵢ, or 0
    share: Rows  # of the step: the time at which terms are taken
    found: Rows  # the share of the stretch at which an event comes, or infinity
    inside: Rows  # the state there, where its test just holds
    outside: Rows  # and where it just does not


@compiled
def evaluate_between(w: Stretch, start: Term, end: Term, state: Rows) -> None:
    """Leaves the term at the time `share` in `end`."""
    evaluate(end, state)
    if end.uses_time:
        evaluate(start, state)
        for e in range(end.count):
            later = w.share[0] * end.values[e]
            end.values[e] = later + (1.0 - w.share[0]) * start.values[e]


@inlined
def margin_at(w: Stretch, event: int, state: Rows) -> Lanes:
    evaluate_between(w, w.start.margins, w.end.margins, state)
    margin: Lanes = w.end.margins.values[event]
    return margin


@inlined
def holds(w: Stretch, event: int, margin: Lanes) -> Mask:
    return margin >= 0.0 if w.inclusive[event] else margin > 0.0


@inlined
def copy_where(w: Stretch, chosen: Mask, source: Rows, target: Rows) -> None:
    for i in range(w.states):
        target[i] = where(chosen, source[i], target[i])


@compiled
def shape(w: Stretch, h: float) -> None:
    """A state follows the cubic with its slopes, unless it is noisy or stiff: then its chord."""
    length, g, f = h * (1.0 - w.now[0]), w.end.g, w.end.f
    evaluate(w.end.J, w.y)
    for end in range(2):
        w.share[0] = w.now[0] + end * (1.0 - w.now[0])
        evaluate_between(w, w.start.g, g, w.y if end else w.begin)
        for i in range(w.states):
            w.damping[i] = larger(-entry_of(w.end.J, w.end.J.by, i, i), 0.0)
            lean = length * g.values[i] - (w.y[i] - w.begin[i])
            is_smooth = (length * w.damping[i] < 1.0) & (abs(lean) < 1e300)
            w.lean[2 * i + end] = where(is_smooth, lean * int(f.first[i] == f.first[i + 1]), 0.0)


@compiled
def move_to(w: Stretch, part: Rows, state: Rows) -> None:
    """Go to the share part[0] of the stretch."""
    u = part[0]
    w.share[0] = w.now[0] + u * (1.0 - w.now[0])
    for i in range(w.states):
        bend = (1.0 - u) * w.lean[2 * i] - u * w.lean[2 * i + 1]
        along = w.begin[i] + u * (w.y[i] - w.begin[i] + (1.0 - u) * bend)
        state[i] = where(u == 1.0, w.y[i], along)
