"""What an event does to a path.

An event that turns a smooth test back is a bounce, and goes on from just outside. After eight
bounces in a step, or two with no time between, the path slides: the step ends on the boundary, with
just so much of the event's change as stops the approach.
"""

from collections.abc import Sequence

from ....models.model import Model
from ...compiler.language import anywhere, compiled, inlined, smaller, spread, where
from ...compiler.records import ByState, Lanes, Mask, Pattern, Row, Rows
from ..layout import evaluate, evaluate_between, no_paths
from ..noise.draws import event_mark, event_wait
from .interpolation import ByEvent, copy_where, holds, margin_at
from .restart import Restart

NONE = -1.0  # in place of an event
_BOUNCES = 8  # in one step, after which a path rests
_PROJECTIONS = 12
_NO_PROGRESS = 1e-4  # of a step


class Firing(Restart):
    """The next event of each path is `chosen`. It ends the stretch, at the state `before`."""

    by_rate: Pattern  # by event
    stops: Pattern
    mark_first: Pattern  # by event, where its random numbers begin
    mark_is_uniform: Pattern
    mark_row: int
    count_row: int
    wait_row: int  # by event: what is left of the exponential draw of its rate
    holding_row: int  # by event: 1 while it holds the path at rest
    log_z_at_stop_row: int
    resting_row: int
    armed: ByEvent  # by event: 1 while its test may turn true
    due: ByEvent  # by event: 1 if it has, at the stretch's very start
    was_holding: ByEvent  # by event: at the step's start
    chosen: Row
    before: ByState
    aside: ByState  # the state just short of that
    after: ByState
    bounces: Row  # in this step
    rests_on: Row  # the event on whose boundary the path has just come to rest


@inlined
def new_wait(w: Firing, x: Rows, event: int) -> Lanes:
    return event_wait(w, event, x[w.count_row + event])


@compiled
def _draw_marks(w: Firing, x: Rows, event: int) -> None:
    for k in range(w.mark_first[event], w.mark_first[event + 1]):
        mark = event_mark(w, k, w.mark_is_uniform[k], x[w.count_row + event])
        x[w.mark_row + k] = where(w.chosen[0] == event, mark, x[w.mark_row + k])


@compiled
def _assign(w: Firing, event: int, source: Rows, target: Rows) -> None:
    sets = w.end.sets
    evaluate_between(w.stretch, w.start.sets, sets, source)
    for i in range(w.states):
        target[i] = source[i]
        for e in range(sets.first[i], sets.first[i + 1]):
            if sets.noise[e] == event:
                target[i] = sets.values[e]


@inlined
def _motion(w: Firing, event: int, state: Rows) -> tuple[Lanes, Lanes]:
    """The slope in time of the event's margin, and the rate of its variance."""
    evaluate_between(w.stretch, w.start.margin_motion, w.end.margin_motion, state)
    return w.end.margin_motion.values[2 * event], w.end.margin_motion.values[2 * event + 1]


@compiled
def _is_at_boundary(w: Firing, event: int) -> Mask:
    """For a margin that stands still: whether the path rests on it, or else the test jumped."""
    normal, slope = w.end.normal, spread(0.0)
    evaluate(normal, w.before)
    for e in range(normal.count):
        if normal.noise[e] == event:
            slope += abs(normal.values[e])
    evaluate(w.start.margins, w.before)
    evaluate(w.end.margins, w.before)
    is_steady: Mask = w.end.margins.values[event] <= w.start.margins.values[event]
    return is_steady & (slope > 0.0)


@inlined
def _bounce(w: Firing, event: int, fires: Mask) -> Mask:
    """The paths that the event turns back. They go on from just outside, to meet it again."""
    towards, rate = _motion(w, event, w.before)
    bounces: Mask = fires & (rate == 0.0) & (towards * _motion(w, event, w.after)[0] <= 0.0)
    bounces &= w.due[event] == 0.0  # one that was thrown across has no outside to go on from
    if anywhere(bounces & (towards == 0.0)):
        bounces &= (towards != 0.0) | _is_at_boundary(w, event)
    if anywhere(bounces):
        _assign(w, event, w.aside, w.probe)
        # A path that only grazed may seem to be leaving already, and must not be sent back in.
        copy_where(w.states, towards < 0.0, w.aside, w.probe)
        copy_where(w.states, bounces, w.probe, w.after)
    return bounces


@compiled
def slide(w: Firing, event: int) -> None:
    """End the step on the boundary, with just so much of the event's change as stops the approach.

    So motion along the boundary goes on, and what the event conserves is conserved.
    """
    rests, normal = w.rests_on[0] == event, w.end.normal
    w.stretch.share[0] = 1.0
    margin = margin_at(w, event, w.y)
    is_through, beyond = rests & holds(w, event, margin), 1e-12 * abs(margin) + 1e-17
    for _ in range(_PROJECTIONS):
        is_inside = rests & holds(w, event, margin)
        if not anywhere(is_inside):
            break
        evaluate(normal, w.y)
        for i in range(w.states):
            for e in range(normal.first[i], normal.first[i + 1]):
                if normal.noise[e] == event:
                    w.y[i] -= where(is_inside, (margin + beyond) * normal.values[e], 0.0)
        margin, beyond = margin_at(w, event, w.y), 8.0 * beyond
    _assign(w, event, w.y, w.probe)
    towards = _motion(w, event, w.y)[0]
    part = smaller(towards / (towards - _motion(w, event, w.probe)[0]), 1.0)
    for i in range(w.states):
        is_turned = is_through & (towards > 0.0) & (part > 0.0)
        w.y[i] += where(is_turned, part * (w.probe[i] - w.y[i]), 0.0)


@inlined
def rearm(w: Firing, event: int, fires: Mask, bounces: Mask, rests: Mask) -> None:
    """Other tests may have turned true with this event, or through it."""
    for side in range(2):
        evaluate_between(w.stretch, w.start.margins, w.end.margins, w.after if side else w.before)
        for e in range(w.events):
            is_true = holds(w, e, w.end.margins.values[e])
            if e != event:
                w.due[e] = where(fires & is_true & (w.armed[e] != 0.0), 1.0, w.due[e])
                w.armed[e] = where(fires & ~is_true, 1.0, w.armed[e])
            elif side:
                is_armed = (bounces | ~is_true) & ~rests
                w.armed[e] = where(fires, where(is_armed, 1.0, 0.0), w.armed[e])
                w.due[e] = where(fires, 0.0, w.due[e])


@compiled
def fire(w: Firing, x: Rows, event: int) -> None:
    """For the paths that have chosen it. The state after it becomes the stretch's `begin`."""
    stretch, fires, bounces = w.stretch, w.chosen[0] == event, no_paths()
    stretch.share[0] = stretch.until[0]
    _draw_marks(w, x, event)
    _assign(w, event, w.before, w.after)
    if w.is_continuous and not (w.by_rate[event] or w.stops[event]):
        bounces = _bounce(w, event, fires)
    w.bounces[0] += where(bounces, 1.0, 0.0)
    is_at_once = stretch.until[0] - stretch.since[0] < _NO_PROGRESS
    stays = bounces & is_at_once & (w.was_holding[event] != 0.0) & (x[w.resting_row] > 0.0)
    rests = stays | (bounces & ((is_at_once & (w.bounces[0] > 1.0)) | (w.bounces[0] >= _BOUNCES)))
    w.rests_on[0] = where(rests, event, w.rests_on[0])
    x[w.holding_row + event] = where(fires, where(rests, 1.0, 0.0), x[w.holding_row + event])
    x[w.resting_row] += where(rests, 1.0, 0.0)
    x[w.count_row + event] += where(fires & ~stays, 1.0, 0.0)
    rearm(w, event, fires, bounces, rests)
    if w.by_rate[event]:
        x[w.wait_row + event] = where(fires, new_wait(w, x, event), x[w.wait_row + event])
    if w.stops[event]:
        x[w.stopped_row] = where(fires, 1.0, x[w.stopped_row])
        x[w.log_z_at_stop_row] = where(fires, x[w.log_z_row], x[w.log_z_at_stop_row])
    copy_where(w.states, fires, w.after, stretch.begin)


def event_patterns(model: Model) -> dict[str, Sequence[int]]:
    """The fields that tell a workspace how each event fires, whether paths step or leap."""
    events = model.events
    return {
        "inclusive": [event.is_inclusive for event in events],
        "by_rate": [event.rate is not None for event in events],
        "stops": [event.stops for event in events],
        "mark_first": [0, *(event.marks.stop for event in events)],
        "mark_is_uniform": model.marks,
    }
