"""Let each path keep its own clock through a window of saved times, and then show it at each.

A pack that met at every saved time would wait for its busiest path each time. So a path runs on to
the window's end, and notes its last event before each saved time in a table. The pack that the
statistics see is made from those notes. No number depends on dt, or on which times are saved.
"""

import math
from collections.abc import Sequence

import numpy as np

from ....models.calculus.courses import begun, is_watched_between
from ....models.language.expressions import walk
from ....models.model import Model
from ...compiler.language import compiled, inlined, offset, scatter, smaller, where
from ...compiler.records import Pattern, Rows, Varying, rows
from ..assembly import Assembly, Stage
from ..between.firing import NONE, event_patterns
from ..between.watches import EVER, FIRST, PEAK, kinds_of
from ..clocks import set_clock_once
from ..grid import TimeGrid
from ..layout import PART, STEP, in_hand
from ..losses import check
from .reactions import Reactions, draw_first_waits, look_at_tests, react
from .stretches import go_on_for, watch

_TABLE_ROWS = 512  # of a pack, so that its table stays in the cache
# A path has exploded if it keeps up a pace of so many events in a run, for longer than a burst.
MOST_IN_A_RUN, _BURST = 1e9, 2**20
_NO_EVENT = -1.0  # in place of its time


class Windows(Reactions):
    dt: float
    t_end: float
    steps: Varying
    spacing: Varying  # the steps between saved times
    length: Varying  # the saved times of a window
    noted: int
    noted_rows: Pattern  # of the pack; the first is the time
    # By pack and noted row: the last event before the window, the last before each of its saved
    # times, and room for the paths that have none to note.
    tables: Rows
    firings_row: int


@inlined
def _notes(w: Windows, k: int) -> Rows:
    return offset(in_hand(w, w.tables, w.noted * (w.length + 2)), k * (w.length + 2))


@compiled
def _run_ahead(w: Windows, x: Rows, since: float, until: float) -> None:
    """The pack is at each path's last event."""
    for k in range(w.noted):
        _notes(w, k)[0] = x[w.noted_rows[k]]
    for place in range(1, w.length + 1):
        _notes(w, 0)[place] = _NO_EVENT
    passes, marked, per_time = 0, x[w.time_row], 1 / (w.spacing * w.dt)
    while react(w, x, until):
        fires, passes = w.chosen[0] != NONE, passes + 1
        places = smaller((x[w.time_row] - since) * per_time + 1.0, w.length)
        for k in range(w.noted):
            scatter(_notes(w, k), where(fires, places, w.length + 1), x[w.noted_rows[k]])
        if passes % _BURST == 0:
            is_stuck = fires & (x[w.time_row] - marked < w.t_end * (_BURST / MOST_IN_A_RUN))
            x[w.crowded_row] += where(is_stuck, 1.0, 0.0)
            marked = x[w.time_row]
    x[w.firings_row] += passes


@inlined
def _show(w: Windows, x: Rows, place: int, t: float) -> None:
    is_quiet = _notes(w, 0)[place] == _NO_EVENT
    for k in range(w.noted):
        notes = _notes(w, k)
        x[w.noted_rows[k]] = notes[place] = where(is_quiet, notes[place - 1], notes[place])
    go_on_for(w, x, where(x[w.stopped_row] == 0.0, t - x[w.time_row], 0.0))
    check(w, x, 0.0)


def begin(w: Windows, x: Rows, h: float) -> None:
    """A test that holds at t=0 fires then."""
    for e in range(w.terms.watched.count):
        if w.kinds[e] == PEAK or w.kinds[e] == EVER or w.kinds[e] == FIRST:
            x[w.states + e] = math.inf if w.kinds[e] == FIRST else -math.inf
    watch(w, x)
    draw_first_waits(w, x)
    look_at_tests(w, x)
    _run_ahead(w, x, 0.0, 0.0)
    for k in range(w.noted):
        _notes(w, k)[w.length] = x[w.noted_rows[k]]


def leap(w: Windows, x: Rows, h: float) -> None:
    done = w.at[STEP] + 1
    if w.at[PART] + w.stride < w.parts or (done % w.spacing and done < w.steps):
        return
    earlier = (done - 1) // w.spacing  # saved times, after t=0
    place = earlier % w.length + 1
    if place == 1:
        for k in range(w.noted):
            x[w.noted_rows[k]] = _notes(w, k)[w.length]
        since, until = earlier * w.spacing * w.dt, (earlier + w.length) * w.spacing * w.dt
        _run_ahead(w, x, since, min(until, w.t_end))
    _show(w, x, place, w.end.clock[0])


def _read_counts(model: Model) -> list[int]:
    """The events whose counts are needed at the saved times."""
    shown = walk([*model.observables.values(), *model.ingredients, *model.drift])
    return sorted({part.index for part in shown if part.op == "count"})


def _table_shape(model: Model, grid: TimeGrid) -> tuple[int, int]:
    """The rows that are noted, and the saved times of a window."""
    has_stops = any(event.stops for event in model.events)
    noted = 1 + has_stops + len(model.states) + len(model.running) + len(_read_counts(model))
    return noted, min(max(_TABLE_ROWS // noted, 1), grid.slots - 1)


def rows_of_a_pack(model: Model, grid: TimeGrid) -> int:
    noted, length = _table_shape(model, grid)
    return noted * (length + 2)


def install(assembly: Assembly) -> None:
    """Follows the stages that set the start, and takes the place of all others."""
    model, grid, pack = assembly.model, assembly.grid, assembly.compiled.rows
    events, running, time_row = model.events, model.running, assembly.claim(1)
    noted_rows = [time_row, *pack["state"], *pack["running"]]
    noted_rows += [pack["count"][e] for e in _read_counts(model)]
    noted_rows += [assembly.stepper.stopped_row] * any(event.stops for event in events)
    patterns: dict[str, Sequence[int]] = {
        "moves": [not (g.is_number and g.value == 0) for g in model.drift],
        "kinds": kinds_of(model),
        "noted_rows": noted_rows,
        **event_patterns(model),
    }
    assembly.firings_row = assembly.claim(1)
    assembly.counter("resting")
    workspace = assembly.workspace(
        Windows,
        assembly.stepper,
        terms=set_clock_once(assembly.coefficients(), grid.t_end),
        any_moves=any(patterns["moves"]),
        begins=np.array([begun(part)[0] for part in running], float),
        is_watched_between=is_watched_between(model),
        has_integrals=any(part.op == "integral" for part in running),
        has_firsts=any(part.op == "first" for part in running),
        time_row=time_row,
        events=len(events),
        has_tests=any(event.when for event in events),
        mark_row=pack["mark"].start,
        count_row=pack["count"].start,
        wait_row=assembly.claim(len(events)),
        negative_row=assembly.counter("negative rate"),
        crowded_row=assembly.counter("crowded"),
        stop=assembly.stop,
        dt=grid.dt,
        t_end=grid.t_end,
        steps=grid.steps,
        spacing=grid.spacing,
        length=_table_shape(model, grid)[1],
        noted=len(noted_rows),
        tables=rows(assembly.packs_in_block * rows_of_a_pack(model, grid)),
        firings_row=assembly.firings_row,
        **{name: np.array(values, np.int64) for name, values in patterns.items()},
    )
    assembly.begin += [Stage(check, assembly.stepper), Stage(begin, workspace)]
    assembly.draw.clear()
    assembly.settle.append(Stage(leap, workspace))
