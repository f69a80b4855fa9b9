"""Where in a stretch an event's test turns true.

For a smooth test, the crossing is found by bisection on the cubic path. For one that noise drives,
it is at the mean time at which the bridge first meets the boundary, and is moved there from the
chord along the noise. Under `<=` or `>=` on one state, it is put exactly on the boundary. For any
other such test, an observable that tests the same limit takes a path within a millionth of it as
being on it.
"""

import math

from ...compiler.language import anywhere, compiled, inlined, larger, smaller, spread, sqrt, where
from ...compiler.records import ByState, Lanes, Mask, Pattern, Row, Rows
from ..layout import evaluate_between
from .interpolation import Interpolation, copy_where, holds, margin_at, move_to

_BISECTIONS = 24
_SAMPLES, _ZOOMS = 8, 6
_PUSHES = 12
_NEWTON_STEPS = 4
_NEAR = 1e-5  # of a state's size: the most that a crossing is moved to put it on the boundary


class Crossing(Interpolation):
    is_delay_driven: Pattern  # by event: noise moves its margin through a delay
    found: Row  # the share of the stretch at which the test turns true, or infinity
    inside: ByState  # the state there, where the test just holds
    outside: ByState  # and where it just does not
    pushed: Row  # by how much noise raised the margin to get there from the chord
    is_driven: Row  # 1 if noise did


@inlined
def _margin_along(w: Crossing, event: int, part: Lanes) -> Lanes:
    move_to(w, part, w.probe)
    return margin_at(w, event, w.probe)


@inlined
def _graze(w: Crossing, event: int, looking: Mask) -> Lanes:
    """A share at which the test holds, by closing in on the largest margin. Infinity if none."""
    low, high, witness = spread(0.0), spread(1.0), spread(math.inf)
    for _ in range(_ZOOMS):
        best, top, gap = low, spread(-math.inf), (high - low) * (1 / _SAMPLES)
        for k in range(_SAMPLES + 1):
            part = low + k * gap
            margin = _margin_along(w, event, part)
            is_inside = looking & holds(w, event, margin) & (part > 0.0)
            witness = where(is_inside, smaller(part, witness), witness)
            best, top = where(margin > top, part, best), larger(margin, top)
        looking &= witness == math.inf
        if not anywhere(looking):
            break
        low, high = larger(best - gap, 0.0), smaller(best + gap, 1.0)
    return witness


@compiled
def _by_bisection(w: Crossing, event: int, is_wanted: Mask, last: Lanes) -> None:
    """For a smooth margin, which is `last` at the end."""
    is_through = holds(w, event, last)
    early, late = spread(0.0), where(is_through, 1.0, spread(math.inf))
    if anywhere(is_wanted & ~is_through):
        late = smaller(_graze(w, event, is_wanted & ~is_through), late)
    is_wanted &= late < math.inf
    late = smaller(late, 1.0)
    if not anywhere(is_wanted):
        return
    for _ in range(_BISECTIONS):
        middle = 0.5 * (early + late)
        is_inside = holds(w, event, _margin_along(w, event, middle))
        early, late = where(is_inside, early, middle), where(is_inside, middle, late)
    for side in range(2):
        move_to(w, late if side else early, w.probe)
        copy_where(w.states, is_wanted, w.probe, w.inside if side else w.outside)
    w.found[0] = where(is_wanted, late, w.found[0])


@inlined
def _mean_hitting_share(first: Lanes, last: Lanes, variance: Lanes) -> Lanes:
    """When a Brownian bridge first meets a level, on average, given its ends' distances from it.

    That is first/σ times Mills' ratio at (first + last)/σ, for which this has Boyd's bound.
    """
    both = first + last
    root = sqrt(both * both + 2 * math.pi * variance)
    return where(first > 0.0, math.pi * first / ((math.pi - 1) * both + root), 0.0)


@compiled
def _by_pushing(w: Crossing, event: int, is_wanted: Mask, end: Lanes, variance: Lanes) -> None:
    """For a noisy margin: from a point on the chord, along the noise to the boundary.

    The past cannot be pushed, so where that carries the noise, the point stays on the chord.
    """
    push, first, last = w.end.push, abs(_margin_along(w, event, spread(0.0))), abs(end)
    part, pushed = _mean_hitting_share(first, last, variance), spread(0.0)
    margin, beyond = _margin_along(w, event, part), 1e-14 * (first + last) + 1e-300
    for _ in range(0 if w.is_delay_driven[event] else _PUSHES):
        is_short = is_wanted & ~holds(w, event, margin)
        is_off = is_short | (is_wanted & (margin > 1e6 * beyond))
        if not anywhere(is_off):
            break
        evaluate_between(w.stretch, w.start.push, push, w.probe)
        pushed += where(is_off, beyond - margin, 0.0)
        for i in range(w.states):
            for e in range(push.first[i], push.first[i + 1]):
                if push.noise[e] == event:
                    w.probe[i] += where(is_off, (beyond - margin) * push.values[e], 0.0)
        margin, beyond = margin_at(w, event, w.probe), 4.0 * beyond
    is_reached = is_wanted if w.is_delay_driven[event] else is_wanted & holds(w, event, margin)
    copy_where(w.states, is_reached, w.probe, w.inside)
    copy_where(w.states, is_reached, w.probe, w.outside)
    w.found[0] = where(is_reached, part, w.found[0])
    w.pushed[0], w.is_driven[0] = where(is_reached, pushed, 0.0), where(is_reached, 1.0, 0.0)


@compiled
def find_crossing(w: Crossing, event: int, is_wanted: Mask, last: Lanes, h: float) -> None:
    """For the wanted paths, whose margin at the stretch's end is `last`."""
    stretch, motion = w.stretch, w.end.margin_motion
    w.found[0] = math.inf
    w.pushed[0] = w.is_driven[0] = 0.0
    if not w.is_continuous:
        copy_where(w.states, is_wanted, stretch.finish, w.inside)
        copy_where(w.states, is_wanted, stretch.finish, w.outside)
        w.found[0] = where(is_wanted, 1.0, w.found[0])
        return
    if not motion.is_zero[2 * event + 1]:
        stretch.share[0] = stretch.since[0]
        evaluate_between(stretch, w.start.margin_motion, motion, stretch.begin)
        variance = h * (stretch.until[0] - stretch.since[0]) * motion.values[2 * event + 1]
        is_noisy = is_wanted & (variance > 0.0)
        _by_pushing(w, event, is_noisy, last, variance)
        # Where the noise is nil, or does not lead to the boundary, the chord may still.
        is_wanted &= (w.found[0] == math.inf) & (~is_noisy | holds(w, event, last))
    if anywhere(is_wanted):
        _by_bisection(w, event, is_wanted, last)


@compiled
def put_on_boundary(w: Crossing, event: int, chosen: Mask, state: Rows) -> None:
    """Move a crossing, which lies a little inside, to where its margin is exactly 0.

    A path that meets `x >= b` without a jump then does not meet `x > b`.
    """
    normal, stretch = w.end.normal, w.stretch
    copy_where(w.states, chosen, state, w.probe)
    for _ in range(_NEWTON_STEPS + 1):
        margin = margin_at(w, event, w.probe)
        for i in range(w.states):
            size = abs(state[i]) + abs(stretch.begin[i]) + abs(w.y[i])
            chosen &= abs(w.probe[i] - state[i]) <= _NEAR * size  # a margin may jump
        copy_where(w.states, chosen & (margin >= 0.0), w.probe, state)
        chosen &= margin != 0.0
        if not anywhere(chosen):
            break
        evaluate_between(stretch, w.start.normal, normal, w.probe)
        for i in range(w.states):
            for e in range(normal.first[i], normal.first[i + 1]):
                if normal.noise[e] == event:
                    w.probe[i] -= margin * normal.values[e]
