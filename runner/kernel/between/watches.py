"""What `peak`, `ever`, `first` and `integral` remember of a path."""

import math
from dataclasses import dataclass

import numpy as np

from ...compiler.language import anywhere, larger, offset, spread, where
from ...compiler.records import Integers, Rows, rows
from ...compiler.terms import Term
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate

WATCHES = ("continuous", "steps")
_LARGEST, _FIRST, _INTEGRAL = range(3)


@dataclass(eq=False)
class Watch(Stepper):
    seen: Term
    kinds: Integers
    last_row: int  # of each integrand or margin at the step's start
    is_continuous: bool
    has_events: bool
    is_cut: bool  # events may cut a step short
    at_cut: Rows  # each integrand or margin there


def keep_time(w: Watch, x: Rows, h: float) -> None:
    """An integral goes by the trapezoidal rule, and a first time by the margin's chord."""
    kept, last, margins = offset(x, w.states), offset(x, w.last_row), w.end.first_margins
    cut, goes_on = w.cut[0], w.cut[1]
    is_cut = w.is_cut and anywhere(cut < 1.0)
    if is_cut:
        evaluate(w.end.watched, w.crossing)
        evaluate(margins, w.crossing)
        for e in range(w.seen.count):
            w.at_cut[e] = margins.values[e] if w.kinds[e] == _FIRST else w.end.watched.values[e]
    evaluate(w.seen, x)
    evaluate(margins, x)
    for e in range(w.seen.count):
        now = margins.values[e] if w.kinds[e] == _FIRST else w.seen.values[e]
        end = where(cut < 1.0, w.at_cut[e], now) if is_cut else now
        if w.kinds[e] == _INTEGRAL and h:
            kept[e] += h * (0.5 * cut * (last[e] + end) + (1.0 - cut) * goes_on * now)
        elif w.kinds[e] == _FIRST:
            share = where(last[e] < 0.0, cut * last[e] / (last[e] - abs(end)), 0.0)
            share = where((cut < 1.0) & (end < 0.0), cut, share) if w.is_continuous else spread(1.0)
            earlier = kept[e] if h else spread(math.inf)
            is_new = ((w.seen.values[e] != 0.0) | (w.met[e] > 0.0)) & (earlier == math.inf)
            kept[e] = where(is_new, w.start.clock[0] + h * share, earlier)
        last[e] = now


def watch(w: Watch, x: Rows, h: float) -> None:
    """h is 0 at the start."""
    maxima = offset(x, w.states)
    evaluate(w.seen, x)
    for e in range(w.seen.count):
        if w.kinds[e] == _LARGEST:
            value = larger(w.met[e], w.seen.values[e]) if w.has_events else w.seen.values[e]
            maxima[e] = where(value == value, larger(value, maxima[e]), math.nan) if h else value


def install(assembly: Assembly) -> None:
    parts, terms = assembly.model.running, assembly.stepper.end
    kinds = [{"first": _FIRST, "integral": _INTEGRAL}.get(part.op, _LARGEST) for part in parts]
    is_continuous = assembly.method.watch == "continuous"
    at_start = assembly.workspace(
        Watch,
        seen=terms.watched,
        kinds=np.array(kinds, np.int64),
        last_row=assembly.claim(len(parts) * any(kinds)),
        is_continuous=is_continuous,
        has_events=bool(assembly.model.events),
        is_cut=False,
        at_cut=rows(len(parts)),
    )
    seen = terms.reached if is_continuous else terms.watched
    later = assembly.workspace(Watch, at_start, seen=seen, is_cut=bool(assembly.model.events))
    for routine, is_needed in (watch, _LARGEST in kinds), (keep_time, any(kinds)):
        if is_needed:
            assembly.begin.append(Stage(routine, at_start))
            assembly.settle.append(Stage(routine, later))
