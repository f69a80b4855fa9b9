"""Each path's next event, by the next-reaction method (Gibson and Bruck, 2000; Anderson, 2007).

The waits and the sizes are those that between/events.py draws, so both make the same paths.
"""

import math

from ...compiler.language import (
    anywhere,
    compiled,
    inlined,
    larger,
    offset,
    poll,
    smaller,
    spread,
    where,
)
from ...compiler.records import Integers, Mask, Pattern, Row, Rows
from ..between.firing import NONE
from ..layout import evaluate
from ..noise.draws import fill_marks, fill_waits
from .stretches import Straight, go_on_for, watch

# A test may turn true, or has done so and fires next, or has fired and still holds.
ARMED, DUE, SPENT = 0.0, 1.0, 2.0


class Reactions(Straight):
    events: int
    by_rate: Pattern  # by event
    stops: Pattern
    inclusive: Pattern
    mark_first: Pattern  # where its random numbers begin
    mark_is_uniform: Pattern
    has_tests: bool
    mark_row: int
    count_row: int
    wait_row: int  # by event: what is left of its rate's exponential draw, or the state of its test
    negative_row: int
    crowded_row: int
    stop: Integers
    chosen: Row
    firings: Row  # of the chosen event
    drawn: Row


@inlined
def look_at_tests(w: Reactions, x: Rows) -> None:
    margins = w.terms.margins
    evaluate(margins, x)
    for e in range(w.events):
        if not w.by_rate[e]:
            holds = margins.values[e] >= 0.0 if w.inclusive[e] else margins.values[e] > 0.0
            was = x[w.wait_row + e]
            x[w.wait_row + e] = where(was == DUE, DUE, where(holds, larger(was, DUE), ARMED))


@inlined
def _go_to_next(w: Reactions, x: Rows, until: float) -> Mask:
    """The paths whose next event comes by that time. They go up to it."""
    rates, delay, chosen = w.terms.rates, spread(math.inf), spread(NONE)
    evaluate(rates, x)
    wrong = spread(0.0)
    for e in range(w.events):
        wait = x[w.wait_row + e]
        if w.by_rate[e]:
            wrong = where(rates.values[e] >= 0.0, wrong, 1.0)
            rates.values[e] = larger(rates.values[e], 0.0)
            own = larger(wait, 0.0) / rates.values[e]
        else:
            own = where(wait == DUE, 0.0, spread(math.inf))
        chosen, delay = where(own < delay, e, chosen), smaller(own, delay)
    x[w.negative_row] += where(x[w.stopped_row] + x[w.loss_row] == 0.0, wrong, 0.0)
    fires: Mask = (x[w.time_row] + delay <= until) & (x[w.stopped_row] + x[w.crowded_row] == 0.0)
    w.chosen[0], span = where(fires, chosen, NONE), where(fires, delay, 0.0)
    for e in range(w.events):
        if w.by_rate[e]:
            x[w.wait_row + e] -= span * rates.values[e]
    go_on_for(w, x, span)
    return fires


@inlined
def _fire(w: Reactions, x: Rows) -> None:
    sets, chosen = w.terms.sets, w.chosen[0]
    for e in range(w.events):
        if w.mark_first[e] < w.mark_first[e + 1] and anywhere(chosen == e):
            for k in range(w.mark_first[e], w.mark_first[e + 1]):
                counts, marks = offset(x, w.count_row + e), offset(x, w.mark_row + k)
                fill_marks(w, k, w.mark_is_uniform[k], counts, marks)
    evaluate(sets, x)
    for i in range(w.states):
        for e in range(sets.first[i], sets.first[i + 1]):
            x[i] = where(chosen == sets.noise[e], sets.values[e], x[i])
    firings = spread(0.0)
    for e in range(w.events):
        x[w.count_row + e] += where(chosen == e, 1.0, 0.0)
        firings = where(chosen == e, x[w.count_row + e], firings)
        if w.stops[e]:
            x[w.stopped_row] = where(chosen == e, 1.0, x[w.stopped_row])
    w.firings[0] = firings
    fill_waits(w, w.chosen, w.firings, w.drawn)
    for e in range(w.events):
        renewed = w.drawn[0] if w.by_rate[e] else spread(SPENT)
        x[w.wait_row + e] = where(chosen == e, renewed, x[w.wait_row + e])


@compiled
def react(w: Reactions, x: Rows, until: float) -> bool:
    """Fire each path's next event, if it comes by that time. False if none does."""
    if poll(w.stop) or not anywhere(_go_to_next(w, x, until)):
        return False
    if w.has_tests and w.any_moves:
        look_at_tests(w, x)
    _fire(w, x)
    if w.has_tests:
        look_at_tests(w, x)
    watch(w, x)
    return True


@inlined
def draw_first_waits(w: Reactions, x: Rows) -> None:
    w.firings[0] = 0.0
    for e in range(w.events):
        if w.by_rate[e]:
            w.chosen[0] = e
            fill_waits(w, w.chosen, w.firings, offset(x, w.wait_row + e))
