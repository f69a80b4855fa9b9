"""What `peak`, `ever`, `first` and `integral` remember of a path."""

import math

import numpy as np

from ....models.language.expressions import AT_STEPS, RUNNING, Expression
from ....models.model import Model
from ...compiler.language import compiled, inlined, larger, offset, spread, where
from ...compiler.records import Mask, Pattern, Rows
from ...compiler.terms import Term
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate, evaluate_between

WATCHES = ("continuous", "steps")
KINDS = RUNNING
PEAK, EVER, FIRST, INTEGRAL, RAINFLOW, EARLIER = range(6)  # the last two have stages of their own
IGNORED = -1  # in place of a kind


class Watch(Stepper):
    seen: Term  # what each takes in, at the step's end
    seen_at_start: Term
    kinds: Pattern
    follows_corners: Pattern  # 1 for each that reads an input
    last_row: int  # of each integrand or margin, where it was last seen
    is_continuous: bool
    is_start: bool  # of the run
    is_inside: bool  # it takes in a stretch that an event ends, and not the last of the step


@compiled
def _look_inside(w: Watch) -> None:
    stretch = w.stretch
    stretch.share[0] = stretch.until[0]
    evaluate_between(stretch, w.seen_at_start, w.seen, stretch.finish)
    evaluate_between(stretch, w.start.first_margins, w.end.first_margins, stretch.finish)
    for e in range(w.seen.count):
        if w.kinds[e] == EVER or w.kinds[e] == FIRST:  # a test goes by the step's nearer end
            w.seen.values[e] = where(w.seen.values[e] >= 0.5, 1.0, 0.0)


@inlined
def _is_watching(w: Watch) -> Mask:
    is_watching: Mask = (w.stretch.has_event[0] if w.is_inside else spread(1.0)) != 0.0
    return is_watching


@inlined
def _kind(w: Watch, e: int) -> int:
    """In a step with corners, it has been shown the pieces between those."""
    if w.follows_corners[e] and w.stretch.has_corner[0]:
        return IGNORED
    return int(w.kinds[e])


def keep_time(w: Watch, x: Rows, h: float) -> None:
    """An integral goes by the trapezoidal rule, and a first time by the margin's chord."""
    kept, last, margins = offset(x, w.states), offset(x, w.last_row), w.end.first_margins
    since, span = w.stretch.since[0], w.stretch.until[0] - w.stretch.since[0]
    is_watching = _is_watching(w)
    if w.is_inside:
        _look_inside(w)
    else:
        evaluate(w.seen, x)
        evaluate(margins, x)
    for e in range(w.seen.count):
        kind = _kind(w, e)
        now = margins.values[e] if kind == FIRST else w.seen.values[e]
        if kind == INTEGRAL and h:
            kept[e] += where(is_watching & (span > 0.0), h * (0.5 * span * (last[e] + now)), 0.0)
        elif kind == FIRST:
            part = where(last[e] < 0.0, last[e] / (last[e] - abs(now)), 0.0)
            share = since + span * part if w.is_continuous else spread(1.0)
            if w.is_continuous and not w.is_inside:  # for a path at rest, only the time goes on
                share = where((x[w.stopped_row] != 0.0) & (since + span == 0.0), part, share)
            earlier = spread(math.inf) if w.is_start else kept[e]
            is_new = is_watching & (w.seen.values[e] != 0.0) & (earlier == math.inf)
            kept[e] = where(is_new, w.start.clock[0] + h * share, earlier)
        if kind != IGNORED:
            last[e] = where(is_watching, now, last[e])


def keep_largest(w: Watch, x: Rows, h: float) -> None:
    maxima = offset(x, w.states)
    if w.is_inside:
        _look_inside(w)
    else:
        evaluate(w.seen, x)
    for e in range(w.seen.count):
        if _kind(w, e) == PEAK or _kind(w, e) == EVER:
            value = w.seen.values[e]
            if not w.is_start:
                value = where(value == value, larger(value, maxima[e]), math.nan)
            maxima[e] = where(_is_watching(w), value, maxima[e]) if w.is_inside else value


def follows_corners(watch: Expression) -> bool:
    return watch.op not in AT_STEPS and "input" in watch.uses


def kinds_of(model: Model) -> list[int]:
    return [KINDS.index(part.op) for part in model.running]


def install(assembly: Assembly) -> tuple[list[Stage], list[Stage]]:
    """Returns the stages that take in a stretch up to an event, and the state after the event."""
    start, end = assembly.stepper.start, assembly.stepper.end
    kinds = kinds_of(assembly.model)
    are_following = [follows_corners(part) for part in assembly.model.running]
    needed = {keep_largest: {PEAK, EVER}, keep_time: {FIRST, INTEGRAL}}
    routines = [routine for routine, served in needed.items() if served & set(kinds)]
    is_continuous = assembly.method.watch == "continuous"
    last_row = assembly.claim(len(kinds) if keep_time in routines else 0)

    def stages(has_ranges: bool, is_start: bool = False, is_inside: bool = False) -> list[Stage]:
        workspace = assembly.workspace(
            Watch,
            seen=end.reached if has_ranges else end.watched,
            seen_at_start=start.reached if has_ranges else start.watched,
            kinds=np.array(kinds, np.int64),
            follows_corners=np.array(are_following, np.int64),
            last_row=last_row,
            is_continuous=is_continuous,
            is_start=is_start,
            is_inside=is_inside,
        )
        return [Stage(routine, workspace) for routine in routines]

    assembly.begin += stages(False, is_start=True)
    assembly.settle += stages(is_continuous)
    return stages(is_continuous, is_inside=True), stages(False, is_inside=True)
