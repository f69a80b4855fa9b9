"""Which event comes next on each path, and so ends its stretch."""

import math

from ...compiler.language import anywhere, compiled, inlined, larger, smaller, spread, sqrt, where
from ...compiler.records import ByNoise, Mask, Row, Rows
from ..layout import DEEPEST, MOVE, NODE, Program, ask_for_halves, evaluate_between, run_all
from ..noise.draws import AT_EVENTS, after_events, normals_in_step
from .crossing import find_crossing
from .firing import NONE, Firing
from .interpolation import ByEvent, copy_where, holds, shape
from .restart import step_over_stretch

_LEAST_HAZARD = 0.01  # that the error of a rate's integral is measured against


class Choice(Firing):
    has_rates: bool
    has_tests: bool
    has_arrivals: bool  # of delayed jumps. One is chosen as the event that follows the model's own
    next_arrival: Row
    find_ranges: Program  # of the stretch
    negative_row: int  # counts the steps that began with a negative rate
    hazard: ByEvent  # by event: the integral of its rate over the rest of the step
    last_margins: ByEvent  # by event, at the stretch's end
    dW_left: ByNoise  # the increments over the rest of the step
    dW_used: ByNoise  # and over the stretch
    earliest: Row  # the share of the stretch at which the chosen event comes
    chosen_push: Row  # `pushed` and `is_driven`, of the chosen event
    chosen_is_driven: Row


@inlined
def _find_hazards(w: Choice, x: Rows, h: float, active: Mask) -> None:
    """By the trapezoidal rule, from the stretch's start (end 0) to the step's end (end 1)."""
    stretch, rates = w.stretch, w.end.rates
    for end in range(2):
        stretch.share[0] = stretch.until[0] if end else stretch.since[0]
        evaluate_between(stretch, w.start.rates, rates, w.y if end else stretch.begin)
        for e in range(w.events):
            part = 0.5 * h * (1.0 - stretch.since[0]) * larger(rates.values[e], 0.0)
            if end and w.control.adapts:  # judge the trapezoid by the rectangle, as a step is
                size = _LEAST_HAZARD + w.hazard[e] + part + x[w.count_row + e]
                is_over = abs(part - w.hazard[e]) > w.control.limit * size
                ask_for_halves(w.control, active & is_over, DEEPEST)
            w.hazard[e] = w.hazard[e] + part if end else part
            if not end:
                is_wrong = ~(rates.values[e] >= 0.0) & (x[w.loss_row] == 0.0)
                x[w.negative_row] += where(active & is_wrong, 1.0, 0.0)


@inlined
def _choose_by_rate(w: Choice, x: Rows, h: float, active: Mask) -> None:
    _find_hazards(w, x, h, active)
    for e in range(w.events):
        if w.by_rate[e]:
            share = larger(x[w.wait_row + e], 0.0) / w.hazard[e]
            is_next = active & (share < w.earliest[0])
            w.chosen[0] = where(is_next, e, w.chosen[0])
            w.earliest[0] = where(is_next, share, w.earliest[0])


@inlined
def _choose_arrival(w: Choice, active: Mask) -> None:
    stretch, arrival = w.stretch, spread(math.inf)
    for k in range(stretch.delays):
        arrival = smaller(stretch.arrivals[k], arrival)
    wait = arrival - stretch.since[0]
    share = where(wait > 0.0, wait / (1.0 - stretch.since[0]), 0.0)
    is_next = active & (share <= w.earliest[0])
    w.chosen[0] = where(is_next, w.events, w.chosen[0])
    w.earliest[0], w.next_arrival[0] = where(is_next, share, w.earliest[0]), arrival


@compiled
def _choose_by_time(w: Choice, x: Rows, h: float, active: Mask, events_so_far: int) -> bool:
    """End the stretch at the first arrival, or event by a rate. False if no path has any."""
    stretch = w.stretch
    w.earliest[0] = 1.0
    if w.has_rates:
        _choose_by_rate(w, x, h, active)
    if w.has_arrivals and h:
        _choose_arrival(w, active)
    comes, u, rest = w.chosen[0] != NONE, w.earliest[0], 1.0 - stretch.since[0]
    if not anywhere(comes):
        return False
    stretch.until[0] = where(comes, stretch.since[0] + u * rest, 1.0)
    for j in range(w.noises):
        w.dW_used[j] = u * w.dW_left[j]
        if not w.control.is_dry_run[0]:
            stream = after_events(AT_EVENTS + j, events_so_far)
            z = normals_in_step(w, w.at[MOVE], w.at[NODE], stream)[0]
            w.dW_used[j] += sqrt(u * (1.0 - u) * h * rest) * z
    step_over_stretch(w, x, h, comes & (u < 1.0), w.dW_used, stretch.finish)
    copy_where(w.states, comes, stretch.finish, w.before)
    return True


@inlined
def _may_turn_true(w: Choice, event: int, h: float) -> Mask:
    may_turn = holds(w, event, w.last_margins[event])
    if not w.is_continuous:
        may_turn &= w.stretch.until[0] == 1.0
    elif h:
        may_turn |= w.end.triggers.values[event] == 1.0
    is_armed: Mask = w.armed[event] != 0.0
    return may_turn & is_armed


@compiled
def _choose_by_test(w: Choice, h: float, active: Mask) -> None:
    """End the stretch sooner still, where a test turns true in it."""
    stretch, is_shaped = w.stretch, False
    stretch.share[0], w.earliest[0] = stretch.until[0], math.inf
    evaluate_between(stretch, w.start.margins, w.end.margins, stretch.finish)
    evaluate_between(stretch, w.start.triggers, w.end.triggers, stretch.finish)
    for e in range(w.events):
        w.last_margins[e] = w.end.margins.values[e]
    for e in range(w.events):
        is_due = active & (w.due[e] != 0.0)
        may_come = active & _may_turn_true(w, e, h) & ~is_due
        if w.by_rate[e] or not anywhere(may_come | is_due):
            continue
        if not is_shaped:
            shape(w, h)
            is_shaped = True
        find_crossing(w, e, may_come, w.last_margins[e], h)
        copy_where(w.states, is_due, stretch.begin, w.inside)
        found = where(is_due, 0.0, w.found[0])
        is_next = found < w.earliest[0]
        w.chosen[0] = where(is_next, e, w.chosen[0])
        w.earliest[0] = where(is_next, found, w.earliest[0])
        w.chosen_push[0] = where(is_next, w.pushed[0], w.chosen_push[0])
        w.chosen_is_driven[0] = where(is_next, w.is_driven[0], w.chosen_is_driven[0])
        copy_where(w.states, is_next, w.inside, w.before)
        copy_where(w.states, is_next, w.outside, w.aside)
    if is_shaped:
        _cut_at_crossing(w)


@inlined
def _cut_at_crossing(w: Choice) -> None:
    stretch, lead, comes = w.stretch, w.end.lead, w.earliest[0] < math.inf
    u, span = where(comes, w.earliest[0], 1.0), stretch.until[0] - stretch.since[0]
    stretch.until[0] = where(u < 1.0, stretch.since[0] + u * span, stretch.until[0])
    for j in range(w.noises):
        w.dW_used[j] *= u
    stretch.share[0] = stretch.until[0]
    evaluate_between(stretch, w.start.lead, lead, w.before)
    for e in range(lead.count):
        is_pushed = (w.chosen[0] == lead.along[e]) & (w.chosen_is_driven[0] != 0.0)
        w.dW_used[lead.noise[e]] += where(is_pushed, w.chosen_push[0] * lead.values[e], 0.0)


@compiled
def choose(w: Choice, x: Rows, h: float, active: Mask, events_so_far: int) -> bool:
    """Set `chosen`, `before` and the stretch's `until`. False if no active path has an event."""
    stretch, is_whole_step = w.stretch, events_so_far == 0
    w.chosen[0], w.chosen_is_driven[0], stretch.until[0] = NONE, 0.0, 1.0
    for i in range(w.states):
        stretch.finish[i] = w.y[i]
    for j in range(w.noises):
        w.dW_used[j] = w.dW_left[j]
    if (w.has_rates or w.has_arrivals) and _choose_by_time(w, x, h, active, events_so_far):
        is_whole_step = False
    if w.has_tests:
        if not is_whole_step:
            run_all(w.find_ranges, x, h)
        _choose_by_test(w, h, active)
    span, rest = stretch.until[0] - stretch.since[0], 1.0 - stretch.since[0]
    if w.has_rates:
        for e in range(w.events):
            x[w.wait_row + e] -= where(active & (span > 0.0), w.hazard[e] * span / rest, 0.0)
    return anywhere(w.chosen[0] != NONE)
