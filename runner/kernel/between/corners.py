"""The samples of an input that fall within a step. Its corners, and so its extremes, lie there.

In such a step, a watch that reads the input takes in the pieces between the samples, each as it
would a step. The states there are interpolated, with a Brownian bridge where noise drives them.
The step itself is not cut, so the states do not depend on what is watched.
"""

from typing import Annotated

import numpy as np

from ....models.language.expressions import walk
from ....models.model import Model
from ...compiler.language import (
    anywhere,
    compiled,
    inlined,
    larger,
    offset,
    smaller,
    spread,
    sqrt,
    where,
)
from ...compiler.records import ByNoise, ByState, Lanes, Length, Reals, Rows, Varying
from ...compiler.terms import SIGNAL_ROWS, Coefficients
from ..assembly import Assembly, Stage
from ..clocks import Schedule, set_clocks
from ..grid import TimeGrid
from ..layout import AFTER_STOP, MOVE, NODE, Program, Stepper, Stretch, evaluate, run_all
from ..noise.draws import AT_CORNERS, BEFORE_CORNERS, normals_in_step, words_in_step
from .bridges import bridge_of, has_bridges
from .interpolation import Interpolation, copy_where, move_to, shape
from .rainflow import Rainflow
from .watches import IGNORED, Watch, follows_corners

_ON_A_STEP = 1e-9  # of the time: what rounding may leave between a sample and its step
_IN_STREAM = 0xFFFF


class Corners(Interpolation):
    schedule: Schedule
    count: Varying
    times: Reals  # rising, and then infinity
    signals: int
    piece: Stepper  # has the clocks and the stretch of the piece of the step that ends at a corner
    take_in_piece: Program
    has_bridges: bool
    has_stretches: bool
    is_inside: bool  # it takes in a stretch that an event ends, and not the last of the step
    range_row: int
    ranges: Annotated[Rows, Length(lambda w: 2 * w.end.cores.count)]  # the stretch's, put aside
    off_chord: ByState  # what the bridge has added at the last corner
    normals: ByNoise


@inlined
def _first_after(w: Corners, t: float) -> int:
    low, high = -1, int(w.count)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if w.times[middle] <= t else (low, middle)
    return high


@inlined
def _place_signals(w: Corners, x: Rows, h: float, at: Coefficients, share: float) -> None:
    for k in range(w.signals):
        first, last = x[w.start.signal_row + SIGNAL_ROWS * k], x[w.end.signal_row + SIGNAL_ROWS * k]
        signal = offset(x, at.signal_row + SIGNAL_ROWS * k)
        signal[0], signal[1] = first + share * (last - first), (last - first) / h
        signal[2] = x[w.end.signal_row + SIGNAL_ROWS * k + 2]


@inlined
def _add_bridge(w: Corners, corner: int, kept: Lanes, variance: Lanes) -> None:
    """`kept` is the share that is left of the way to the stretch's end, where it adds nothing."""
    f, finish = w.start.f, w.piece.stretch.finish
    for j in range(w.noises):
        w.normals[j] = sqrt(kept * variance) * normals_in_step(w, corner, 0, AT_CORNERS + j)[0]
    for i in range(w.states):
        w.off_chord[i] *= kept
        for e in range(f.first[i], f.first[i + 1]):
            w.off_chord[i] += f.values[e] * w.normals[f.noise[e]]
        finish[i] += w.off_chord[i]


@compiled
def _visit(w: Corners, x: Rows, h: float, corner: int, earlier: float, later: float) -> None:
    """Take in what the stretch has of the piece between these times."""
    stretch, piece, t, t_next = w.stretch, w.piece.stretch, w.start.clock[0], w.end.clock[0]
    opens, closes = (earlier - t) / (t_next - t), (later - t) / (t_next - t)
    if w.is_inside:
        is_watching, until = stretch.has_event[0] != 0.0, stretch.until[0]
    else:  # an input goes on after a stop
        is_watching, until = stretch.since[0] < 1.0, spread(1.0)
    since, is_still = stretch.since[0], stretch.since[0] == stretch.until[0]
    visits = is_watching & (since <= closes) & (until >= opens)
    if not anywhere(visits):
        return
    set_clocks(w.piece, w.schedule, earlier, later)
    _place_signals(w, x, h, w.piece.start, opens)
    _place_signals(w, x, h, w.piece.end, closes)
    first, last = smaller(larger(since, opens), closes), larger(smaller(until, closes), opens)
    is_short = visits & ~is_still & (last < until)
    move_to(w, where(is_short, (last - since) / (until - since), 1.0), piece.finish)
    if w.has_bridges:
        # A stretch that noise has only now brought to a boundary has not been past it.
        is_free = ~is_still & (stretch.bridge[0] != 0.0)
        kept = where(is_short & is_free, (until - last) / (until - first), 0.0)
        _add_bridge(w, corner, kept, h * larger(last - first, 0.0))
        stream = BEFORE_CORNERS + (corner & _IN_STREAM)
        piece.bridge[0] = where(
            is_free, bridge_of(words_in_step(w, w.at[MOVE], w.at[NODE], stream)[0]), 0.0
        )
    is_after_stop = is_still & (not w.is_inside)
    piece.has_event[0] = where(visits, where(is_after_stop, AFTER_STOP, 1.0), 0.0)
    piece.since[0], piece.until[0] = (
        (first - opens) / (closes - opens),
        (last - opens) / (closes - opens),
    )
    run_all(w.take_in_piece, x, later - earlier)
    copy_where(w.states, visits, piece.finish, piece.begin)


def visit_corners(w: Corners, x: Rows, h: float) -> None:
    """Comes before the watches are given the stretch, which they then pass over."""
    stretch, earlier, later = w.stretch, w.start.clock[0], w.end.clock[0]
    k, last = _first_after(w, earlier * (1 + _ON_A_STEP)), later * (1 - _ON_A_STEP)
    stretch.has_corner[0] = int(w.times[k] < last)
    if not stretch.has_corner[0]:
        return
    for i in range(w.states):
        if not w.is_inside:
            stretch.finish[i] = w.y[i]
        if not w.has_stretches:
            stretch.begin[i] = x[i]
        w.piece.stretch.begin[i], w.off_chord[i] = stretch.begin[i], 0.0
    for row in range(2 * w.end.cores.count):
        w.ranges[row] = x[w.range_row + row]
    shape(w, h)
    evaluate(w.start.f, stretch.begin)
    while w.times[k] < last:
        _visit(w, x, h, k, earlier, w.times[k])
        earlier, k = w.times[k], k + 1
    _visit(w, x, h, k, earlier, later)
    for row in range(2 * w.end.cores.count):
        x[w.range_row + row] = w.ranges[row]


def _corner_times(model: Model, grid: TimeGrid) -> Reals:
    """Those of the watched inputs' samples that are not on the grid."""
    watched = walk(list(filter(follows_corners, model.running)))
    signals = list(model.inputs.values())
    samples = [signals[part.index].times for part in watched if part.op == "input"]
    times = np.unique(np.concatenate([np.zeros(0), *samples]))
    is_off = np.abs(times - grid.dt * np.round(times / grid.dt)) > _ON_A_STEP * times
    return np.asarray(times[is_off & (times > 0) & (times < grid.t_end)])


def _on_piece(stages: list[Stage], piece: Stepper, model: Model) -> list[Stage]:
    """The stages that take in a stretch, for the watches that read an input."""
    wanted = np.array([follows_corners(part) for part in model.running])
    own = {"start": piece.start, "end": piece.end, "stretch": piece.stretch}
    moved = []
    for stage in stages:
        if isinstance(w := stage.workspace, Watch):
            terms = {"seen": piece.end.reached, "seen_at_start": piece.start.reached}
            kinds = np.where(wanted, w.kinds, IGNORED)
            moved.append(Stage(stage.routine, Watch.like(w, **own, **terms, kinds=kinds)))
        elif not isinstance(w, Rainflow) or wanted[w.entry]:
            moved.append(Stage(stage.routine, type(w).like(w, **own)))
    return moved


def install(assembly: Assembly, take_in_stretch: list[Stage]) -> tuple[list[Stage], list[Stage]]:
    """Returns the stages for an event's stretch and its jump, and for a step's last stretch."""
    model, times = assembly.model, _corner_times(assembly.model, assembly.grid)
    if not times.size or assembly.method.watch == "steps":
        return [], []
    piece = assembly.workspace(
        Stepper,
        start=assembly.coefficients(),
        end=assembly.coefficients(),
        stretch=Stretch.new(states=len(model.states), delays=0),
    )
    last = assembly.workspace(
        Corners,
        events=0,
        is_continuous=True,
        inclusive=np.zeros(0, np.int64),
        schedule=assembly.schedule,
        count=len(times),
        times=np.append(times, np.inf),
        signals=model.signals,
        piece=piece,
        take_in_piece=assembly.program(_on_piece(take_in_stretch, piece, model)),
        has_bridges=has_bridges(assembly),
        has_stretches=assembly.has_stretches,
        is_inside=False,
        range_row=assembly.compiled.rows["range"].start,
    )
    return [Stage(visit_corners, Corners.like(last, is_inside=True))], [Stage(visit_corners, last)]
