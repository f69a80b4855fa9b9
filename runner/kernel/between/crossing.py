"""Where in a stretch an event's test turns true. Each way sets `found`, `inside` and `outside`."""

import math

from ...compiler.language import anywhere, compiled, inlined, larger, offset, smaller, spread, where
from ...compiler.records import Lanes, Mask, Rows
from .stretch import Stretch, copy_where, evaluate_between, holds, margin_at, move_to

_BISECTIONS = 24
_SAMPLES, _ZOOMS = 8, 6
_PUSHES = 12


@inlined
def _margin_along(w: Stretch, event: int, part: Lanes) -> Lanes:
    w.found[1] = part
    move_to(w, offset(w.found, 1), w.probe)
    return margin_at(w, event, w.probe)


@inlined
def _graze(w: Stretch, event: int, looking: Mask) -> Lanes:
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
def _by_bisection(w: Stretch, event: int, wanted: Rows) -> None:
    """For a smooth margin. wanted[1] is its value at the end."""
    is_wanted, is_through = wanted[0] != 0.0, holds(w, event, wanted[1])
    early, late = spread(0.0), where(is_through, 1.0, spread(math.inf))
    if anywhere(is_wanted & ~is_through):
        late = smaller(_graze(w, event, is_wanted & ~is_through), late)
    is_wanted &= late < math.inf
    late = smaller(late, 1.0)
    for _ in range(_BISECTIONS if anywhere(is_wanted) else 0):
        middle = 0.5 * (early + late)
        is_inside = holds(w, event, _margin_along(w, event, middle))
        early, late = where(is_inside, early, middle), where(is_inside, middle, late)
    for side in range(2):
        _margin_along(w, event, late if side else early)
        copy_where(w, is_wanted, w.probe, w.inside if side else w.outside)
    w.found[0] = where(is_wanted, late, w.found[0])


@compiled
def _by_pushing(w: Stretch, event: int, wanted: Rows) -> None:
    """For a noisy margin: from a point on the chord, along the noise to the boundary."""
    push, is_wanted, last = w.end.push, wanted[0] != 0.0, abs(wanted[1])
    first = abs(_margin_along(w, event, spread(0.0)))
    part = where(first > 0.0, first / (first + last), 0.0)
    margin, beyond = _margin_along(w, event, part), 1e-14 * (first + last) + 1e-300
    for _ in range(_PUSHES):
        is_short = is_wanted & ~holds(w, event, margin)
        is_off = is_short | (is_wanted & (margin > 1e6 * beyond))
        if not anywhere(is_off):
            break
        evaluate_between(w, w.start.push, push, w.probe)
        for i in range(w.states):
            for e in range(push.first[i], push.first[i + 1]):
                if push.noise[e] == event:
                    w.probe[i] += where(is_off, (beyond - margin) * push.values[e], 0.0)
        margin, beyond = margin_at(w, event, w.probe), 4.0 * beyond
    is_reached = is_wanted & holds(w, event, margin)
    copy_where(w, is_reached, w.probe, w.inside)
    copy_where(w, is_reached, w.probe, w.outside)
    w.found[0] = where(is_reached, part, w.found[0])


@compiled
def find_crossing(w: Stretch, event: int, wanted: Rows) -> None:
    """wanted[0] is 1 for the paths to look at, and wanted[1] the margin at the end."""
    is_wanted = wanted[0] != 0.0
    w.found[0] = math.inf
    if w.is_continuous and not w.end.margin_motion.is_zero[2 * event + 1]:
        w.share[0] = w.now[0]
        evaluate_between(w, w.start.margin_motion, w.end.margin_motion, w.begin)
        is_noisy = is_wanted & (w.end.margin_motion.values[2 * event + 1] > 0.0)
        wanted[0] = where(is_noisy, 1.0, 0.0)
        _by_pushing(w, event, wanted)
        # Where the noise is nil, or does not lead to the boundary, the chord may still.
        is_wanted &= (w.found[0] == math.inf) & (~is_noisy | holds(w, event, wanted[1]))
        wanted[0] = where(is_wanted, 1.0, 0.0)
    if not w.is_continuous:
        copy_where(w, is_wanted, w.y, w.inside)
        copy_where(w, is_wanted, w.y, w.outside)
        w.found[0] = where(is_wanted, 1.0, w.found[0])
    elif anywhere(is_wanted):
        _by_bisection(w, event, wanted)
