"""What an event does to a path, and to the rest of its step."""

from dataclasses import dataclass

from ...compiler.elementary import normal_log
from ...compiler.language import (
    anywhere,
    bits_of,
    compiled,
    inlined,
    larger,
    smaller,
    spread,
    where,
)
from ...compiler.records import Integers, Lanes, Mask, Rows
from ..layout import PATH, evaluate
from ..noise.philox import MARKS, WAITS, normal_pair, random_words, uniform
from .stretch import Stretch, copy_where, evaluate_between, holds, margin_at

_BOUNCES = 8  # in one step, after which a path rests
_PROJECTIONS = 12
_NO_PROGRESS = 1e-4  # of a step


@dataclass(eq=False)
class Events(Stretch):
    """The next event of each path is `chosen`, and comes at the state `before`."""

    has_rates: bool
    has_stops: bool
    by_rate: Integers  # by event
    reads_state: Integers
    stops: Integers
    mark_first: Integers  # by event, where its random numbers begin
    mark_is_uniform: Integers
    mark_row: int
    count_row: int
    wait_row: int  # by event: what is left of its exponential, or 1 while it holds a path at rest
    stopped_row: int  # 1 once the path has stopped, and then its log Z
    resting_row: int
    negative_row: int
    crowded_row: int
    armed: Rows  # by event: 1 while its test may turn true
    due: Rows  # by event: 1 if it has, at the stretch's very start
    hazard: Rows  # by event: the integral of its rate over the stretch
    was_resting: Rows  # by event
    ends: Rows  # by event: its margin at y
    chosen: Rows  # the event, and its share of the stretch
    before: Rows
    aside: Rows  # the state just short of that
    after: Rows
    bounces: Rows
    wanted: Rows
    drift: Rows  # what the event changes of a whole step's drift and noise


@inlined
def new_wait(w: Events, x: Rows, event: int) -> Lanes:
    """Keyed by the event's count, so that a finer step meets the same jumps."""
    count = bits_of(x[w.count_row + event] + 2.0**52)
    return -normal_log(uniform(random_words(w.seed, w.at[PATH], count, 0, WAITS + event)[0]))


@compiled
def _draw_marks(w: Events, x: Rows, event: int) -> None:
    count = bits_of(x[w.count_row + event] + 2.0**52)
    for k in range(w.mark_first[event], w.mark_first[event + 1]):
        if w.mark_is_uniform[k]:
            x[w.mark_row + k] = uniform(random_words(w.seed, w.at[PATH], count, k, MARKS)[0])
        else:
            x[w.mark_row + k] = normal_pair(w.seed, w.at[PATH], count, k, MARKS)[0]


@compiled
def _assign(w: Events, event: int, source: Rows, target: Rows) -> None:
    sets = w.end.sets
    evaluate_between(w, w.start.sets, sets, source)
    for i in range(w.states):
        target[i] = source[i]
        for e in range(sets.first[i], sets.first[i + 1]):
            if sets.noise[e] == event:
                target[i] = sets.values[e]


@inlined
def _motion(w: Events, event: int, state: Rows) -> tuple[Lanes, Lanes]:
    evaluate_between(w, w.start.margin_motion, w.end.margin_motion, state)
    return w.end.margin_motion.values[2 * event], w.end.margin_motion.values[2 * event + 1]


@inlined
def _bounce(w: Events, event: int, fires: Mask) -> tuple[Mask, Mask]:
    """Returns the paths that the event turns back, and those that noise brought to it.

    The first go on from just outside, so that the test can turn true again.
    """
    towards, rate = _motion(w, event, w.before)
    bounces = fires & (rate == 0.0) & (towards * _motion(w, event, w.after)[0] <= 0.0)
    bounces &= w.due[event] == 0.0  # one that was thrown across has no outside to go on from
    if anywhere(bounces):
        _assign(w, event, w.aside, w.probe)
        # A path that only grazed may seem to be leaving already, and must not be sent back in.
        copy_where(w, towards < 0.0, w.aside, w.probe)
        copy_where(w, bounces, w.probe, w.after)
    return bounces, rate > 0.0


@inlined
def _carry(w: Events, h: float, fires: Mask, is_driven: Mask) -> None:
    """Put the event's change on top of the step, with what it does to the drift and the noise."""
    g, f, rest = w.end.g, w.end.f, 1.0 - w.share[0]
    for side in range(2):
        evaluate_between(w, w.start.g, g, w.after if side else w.before)
        evaluate_between(w, w.start.f, f, w.after if side else w.before)
        for i in range(w.states):
            value = h * g.values[i]
            for e in range(f.first[i], f.first[i + 1]):
                # The increment that brought a path to a boundary says nothing of what follows.
                value += where(is_driven, 0.0, f.values[e] * w.dW[f.noise[e]])
            w.drift[i] = value - w.drift[i] if side else value
    for i in range(w.states):
        change = w.after[i] - w.before[i] + rest * w.drift[i] / (1.0 + h * rest * w.damping[i])
        w.y[i] = where(fires, where(rest > 0.0, w.y[i] + change, w.after[i]), w.y[i])


@compiled
def _slide(w: Events, event: int) -> None:
    """End the step on the boundary, with just so much of the event's change as stops the approach.

    So motion along the boundary goes on, and what the event conserves is conserved.
    """
    rests, time, normal = w.wanted[0] != 0.0, w.share[0], w.end.normal
    w.share[0] = 1.0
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
    w.share[0] = time


@compiled
def fire(w: Events, x: Rows, event: int, h: float) -> None:
    """For the paths that have chosen it. `share` is its time."""
    fires, bounces = w.chosen[0] == event, spread(0.0) != 0.0
    is_driven = bounces
    _draw_marks(w, x, event)
    _assign(w, event, w.before, w.after)
    if w.is_continuous and not (w.by_rate[event] or w.stops[event]):
        bounces, is_driven = _bounce(w, event, fires)
    _carry(w, h, fires, is_driven)
    w.bounces[0] += where(bounces, 1.0, 0.0)
    is_at_once = w.share[0] - w.now[0] < _NO_PROGRESS
    stays = bounces & is_at_once & (w.was_resting[event] != 0.0) & (x[w.resting_row] > 0.0)
    rests = stays | (bounces & ((is_at_once & (w.bounces[0] > 1.0)) | (w.bounces[0] >= _BOUNCES)))
    if w.stops[event]:
        copy_where(w, fires, w.after, w.y)
    elif anywhere(rests):
        w.wanted[0] = where(rests, 1.0, 0.0)
        _slide(w, event)
    for side in range(2):  # other tests may have turned true with this one, or through it
        x[w.count_row + event] += where(fires & ~stays, side, 0.0)
        evaluate_between(w, w.start.watched, w.end.watched, w.after if side else w.before)
        for k in range(w.end.watched.count):
            w.met[k] = where(fires, larger(w.end.watched.values[k], w.met[k]), w.met[k])
        evaluate_between(w, w.start.margins, w.end.margins, w.after if side else w.before)
        for e in range(w.events):
            is_true = holds(w, e, w.end.margins.values[e])
            if e != event:
                w.due[e] = where(fires & is_true & (w.armed[e] != 0.0), 1.0, w.due[e])
                w.armed[e] = where(fires & ~is_true, 1.0, w.armed[e])
            elif side:
                w.armed[e] = where(
                    fires, where((bounces | ~is_true) & ~rests, 1.0, 0.0), w.armed[e]
                )
                w.due[e] = where(fires, 0.0, w.due[e])
    wait = new_wait(w, x, event) if w.by_rate[event] else where(rests, 1.0, 0.0)
    x[w.wait_row + event] = where(fires, wait, x[w.wait_row + event])
    x[w.resting_row] += where(rests, 1.0, 0.0)
    if w.stops[event]:
        x[w.stopped_row] = where(fires, 1.0, x[w.stopped_row])
        x[w.stopped_row + 1] = where(fires, x[w.log_z_row], x[w.stopped_row + 1])
    copy_where(w, fires, w.after, w.begin)
    w.now[0] = where(fires, w.share[0], w.now[0])
