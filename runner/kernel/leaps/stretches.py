"""A path between two events, where all moves in straight lines, and what the watches keep of it."""

import math
from typing import Annotated

from ...compiler.language import compiled, inlined, larger, offset, smaller, where
from ...compiler.records import Lanes, Length, Pattern, Reals, Rows
from ...compiler.terms import Coefficients
from ..between.watches import EVER, FIRST, INTEGRAL, PEAK
from ..layout import Stepper, evaluate


class Straight(Stepper):
    terms: Coefficients  # their clock stays at t_end, since no term but an integral's reads it
    moves: Pattern  # by state
    any_moves: bool
    kinds: Pattern  # by watch
    begins: Reals  # the time from which each integral counts
    is_watched_between: bool  # the events
    has_integrals: bool
    has_firsts: bool
    time_row: int  # that which the path has reached
    earlier: Annotated[Rows, Length(lambda w: w.terms.watched.count)]  # an integrand or a margin


@inlined
def watch(w: Straight, x: Rows) -> None:
    """Take in the state as it stands."""
    kept, seen = offset(x, w.states), w.terms.watched
    evaluate(seen, x)
    for e in range(seen.count):
        value = seen.values[e]
        if w.kinds[e] == PEAK or w.kinds[e] == EVER:
            kept[e] = where(value == value, larger(value, kept[e]), math.nan)
        elif w.kinds[e] == FIRST:
            kept[e] = where(value != 0.0, smaller(x[w.time_row], kept[e]), kept[e])


@inlined
def _note_start(w: Straight, x: Rows) -> None:
    seen, margins = w.terms.watched, w.terms.first_margins
    evaluate(seen, x)
    if w.has_firsts:
        evaluate(margins, x)
    for e in range(seen.count):
        w.earlier[e] = margins.values[e] if w.kinds[e] == FIRST else seen.values[e]


@inlined
def _keep_time(w: Straight, x: Rows, span: Lanes) -> None:
    """The trapezoid and the chord are exact here. `watched` has been evaluated at the end."""
    kept, seen, margins = offset(x, w.states), w.terms.watched, w.terms.first_margins
    if w.has_firsts:
        evaluate(margins, x)
    for e in range(seen.count):
        if w.kinds[e] == INTEGRAL:
            counted, last = smaller(x[w.time_row] - w.begins[e], span), seen.values[e]
            mean = last + 0.5 * counted / span * (w.earlier[e] - last)
            kept[e] += where(counted > 0.0, counted * mean, 0.0)
        elif w.kinds[e] == FIRST:
            since = span * margins.values[e] / (margins.values[e] - w.earlier[e])
            is_new = (
                (seen.values[e] != 0.0) & (w.earlier[e] <= 0.0) & (since > 0.0) & (since <= span)
            )
            kept[e] = where(is_new, smaller(x[w.time_row] - since, kept[e]), kept[e])


@compiled
def go_on_for(w: Straight, x: Rows, span: Lanes) -> None:
    is_timed = w.has_integrals or (w.has_firsts and w.is_watched_between)
    if is_timed:
        _note_start(w, x)
    x[w.time_row] += span
    if w.any_moves:
        evaluate(w.terms.g, x)
        for i in range(w.states):
            if w.moves[i]:
                x[i] += span * w.terms.g.values[i]
        if w.is_watched_between:
            watch(w, x)
    if is_timed:
        _keep_time(w, x, span)
