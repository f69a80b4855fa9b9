"""Events within a step, earliest first. Each `when` or `rate` is right to order 1 in dt."""

import math

import numpy as np

from ....models.language.expressions import walk
from ...compiler.language import anywhere, compiled, inlined, larger, spread, where
from ...compiler.records import Mask, Rows, rows
from ..assembly import Assembly, Stage
from ..layout import evaluate
from .crossing import find_crossing
from .firing import Events, fire, new_wait
from .ranges import Ranges, cut_ranges
from .stretch import copy_where, evaluate_between, holds, move_to, shape

MOST_IN_A_STEP = 100
_NEARLY_ALL = 1 - 1e-12  # of a step: a `cut` of 1 means that there was no event


@inlined
def _find_hazards(w: Events, x: Rows, h: float, active: Mask) -> None:
    rates = w.end.rates
    for end in range(2):
        w.share[0] = w.now[0] + end * (1.0 - w.now[0])
        evaluate_between(w, w.start.rates, rates, w.y if end else w.begin)
        for e in range(w.events):
            part = 0.5 * h * (1.0 - w.now[0]) * larger(rates.values[e], 0.0)
            w.hazard[e] = w.hazard[e] + part if end else part
            x[w.negative_row] += where(active & (rates.values[e] < 0.0), 1 - end, 0.0)


@compiled
def _choose(w: Events, x: Rows, h: float, is_first: bool) -> bool:
    """Find the next event of each path that has chosen[0] ≥ 0. It is −1 where there is none."""
    active, is_shaped = (w.chosen[0] >= 0.0) & (x[w.stopped_row] == 0.0), False
    w.chosen[0], w.chosen[1] = -1.0, math.inf
    if w.has_rates:
        _find_hazards(w, x, h, active)
    evaluate(w.end.margins, w.y)
    for e in range(w.events):
        w.ends[e] = w.end.margins.values[e]
    for e in range(w.events):
        if w.by_rate[e]:
            may_come = active & (w.hazard[e] > x[w.wait_row + e])
        else:
            may_come = holds(w, e, w.ends[e])
            if is_first and w.is_continuous and h:
                may_come |= w.end.triggers.values[e] != 0.0
            may_come = active & ((may_come & (w.armed[e] != 0.0)) | (w.due[e] != 0.0))
        if not anywhere(may_come):
            continue
        if not is_shaped:
            shape(w, h)
            is_shaped = True
        is_due = may_come & (w.due[e] != 0.0)
        if w.by_rate[e]:
            w.found[0] = where(may_come, x[w.wait_row + e] / w.hazard[e], math.inf)
            move_to(w, w.found, w.inside)
        else:
            w.wanted[0], w.wanted[1] = where(may_come & ~is_due, 1.0, 0.0), w.ends[e]
            find_crossing(w, e, w.wanted)
            w.found[0] = where(is_due, 0.0, w.found[0])
            copy_where(w, is_due, w.begin, w.inside)
        is_next = w.found[0] < w.chosen[1]
        w.chosen[0], w.chosen[1] = (
            where(is_next, e, w.chosen[0]),
            where(is_next, w.found[0], w.chosen[1]),
        )
        copy_where(w, is_next, w.inside, w.before)
        copy_where(w, is_next, w.outside, w.aside)
    for e in range(w.events if w.has_rates else 0):
        spent = where(w.chosen[0] >= 0.0, w.chosen[1], 1.0) * w.hazard[e]
        x[w.wait_row + e] -= where(active, spent, 0.0)
    return anywhere(w.chosen[0] >= 0.0)


def interrupt(w: Events, x: Rows, h: float) -> None:
    """h is 0 at the start, where a test that holds fires."""
    is_stopped = x[w.stopped_row] != 0.0
    if w.has_stops:
        x[w.log_z_row] = where(is_stopped, x[w.stopped_row + 1], x[w.log_z_row])
    for i in range(w.states):
        w.begin[i] = w.crossing[i] = x[i]
        w.y[i] = where(is_stopped, x[i], w.y[i]) if h else x[i]
    w.now[0] = w.bounces[0] = w.chosen[0] = 0.0
    w.cut[0] = where(is_stopped, 0.0, 1.0)
    for k in range(w.end.watched.count):
        w.met[k] = -math.inf
    evaluate(w.start.margins, x)
    if w.is_continuous and h:
        evaluate(w.end.triggers, w.y)
    for e in range(w.events):
        is_true = holds(w, e, w.start.margins.values[e])
        w.due[e] = where(is_true, 0.0 if h else 1.0, 0.0)
        if not w.by_rate[e]:
            w.armed[e] = where(is_true, x[w.wait_row + e], 1.0)
            w.was_resting[e], x[w.wait_row + e] = x[w.wait_row + e], 0.0
        elif not h:
            x[w.wait_row + e] = new_wait(w, x, e)
    for count in range(MOST_IN_A_STEP + 1):
        if not _choose(w, x, h, count == 0):
            break
        fires = w.chosen[0] >= 0.0
        if count == MOST_IN_A_STEP:
            x[w.crowded_row] += where(fires, 1.0, 0.0)
            for e in range(w.events):  # so that no path slips past a test
                copy_where(w, (w.chosen[0] == e) & (spread(w.by_rate[e]) == 0.0), w.begin, w.y)
            break
        share = where(fires, w.now[0] + w.chosen[1] * (1.0 - w.now[0]), 1.0)
        w.share[0] = share
        if count == 0:
            w.cut[0] = where(fires, _NEARLY_ALL * share, w.cut[0])
            copy_where(w, fires, w.before, w.crossing)
        for e in range(w.events):
            if anywhere(w.chosen[0] == e):
                fire(w, x, e, h)
    w.cut[1] = 1.0 - x[w.stopped_row]
    if not h:
        for i in range(w.states):
            x[i] = w.y[i]
        evaluate(w.start.margins, x)
        for e in range(w.events):
            if w.reads_state[e]:  # a path that starts on the boundary is still held by it
                x[w.wait_row + e] = where(w.start.margins.values[e] == 0.0, 1.0, 0.0)


def install(assembly: Assembly, cores: Ranges | None) -> None:
    model, pack = assembly.model, assembly.compiled.rows
    if not (events := model.events):
        return
    m, count = len(model.states), len(events)
    reads = [{p.index for p in walk([e.when] if e.when else []) if p.op == "state"} for e in events]
    integers = {
        "inclusive": [event.is_inclusive for event in events],
        "by_rate": [event.rate is not None for event in events],
        "stops": [event.stops for event in events],
        "reads_state": list(map(bool, reads)),
        "mark_first": [0, *(event.marks.stop for event in events)],
        "mark_is_uniform": model.marks,
    }
    sizes = dict.fromkeys(["begin", "damping", "inside", "outside", "before", "aside", "after"], m)
    sizes |= dict.fromkeys(["armed", "due", "hazard", "ends", "was_resting"], count) | {
        "lean": 2 * m,
        "drift": m,
    }
    sizes |= dict.fromkeys(["now", "share", "found", "chosen", "bounces", "wanted"], 2)
    workspace = assembly.workspace(
        Events,
        assembly.stepper,
        events=count,
        is_continuous=assembly.method.watch == "continuous",
        has_rates=any(event.rate for event in events),
        has_stops=any(event.stops for event in events),
        mark_row=pack["mark"].start,
        count_row=pack["count"].start,
        wait_row=assembly.claim(count),
        stopped_row=assembly.claim(2),
        resting_row=assembly.counter("resting"),
        negative_row=assembly.counter("negative rate"),
        crowded_row=assembly.counter("crowded"),
        **{name: np.array(values, np.int64) for name, values in integers.items()},
        **{name: rows(size) for name, size in sizes.items()},
    )
    assembly.begin.append(stage := Stage(interrupt, workspace))
    assembly.interrupt += [stage, *([Stage(cut_ranges, cores)] if cores else [])]
