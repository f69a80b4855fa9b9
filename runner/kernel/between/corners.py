"""The samples of an input that fall within a step. Its corners, and so its extremes, lie there.

A watch that reads the input is shown each of them in turn, with the states interpolated. The step
itself is not cut, so the states do not depend on what is watched.
"""

import numpy as np

from ....models.language.expressions import walk
from ....models.model import Model
from ...compiler.language import anywhere, inlined, larger, smaller, where
from ...compiler.records import Reals, Rows, Varying
from ...compiler.terms import SIGNAL_ROWS
from ..assembly import Assembly, Stage
from ..clocks import Schedule, set_clocks
from ..grid import TimeGrid
from ..layout import Program, Stepper, Stretch, run_all
from .interpolation import Interpolation, move_to, shape
from .rainflow import Rainflow
from .watches import IGNORED, Watch

_ON_A_STEP = 1e-9  # of the time: what rounding may leave between a sample and its step


class Corners(Interpolation):
    schedule: Schedule
    count: Varying
    times: Reals  # rising, and then infinity
    signals: int
    piece: Stepper  # has the clocks and the stretch of the piece of the step that ends at a corner
    take_in_corner: Program
    has_stretches: bool
    is_inside: bool  # it takes in a stretch that an event ends, and not the last of the step


@inlined
def _first_after(w: Corners, t: float) -> int:
    low, high = -1, int(w.count)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if w.times[middle] <= t else (low, middle)
    return high


@inlined
def _visit(w: Corners, x: Rows, h: float, earlier: float, later: float) -> None:
    """Show the watches where the stretch leaves the piece between these times."""
    stretch, piece, t, t_next = w.stretch, w.piece, w.start.clock[0], w.end.clock[0]
    opens, closes = (earlier - t) / (t_next - t), (later - t) / (t_next - t)
    since, until = stretch.since[0], stretch.until[0]
    is_watching = stretch.has_event[0] != 0.0 if w.is_inside else since < until
    visits = is_watching & (since <= closes) & (until >= opens)
    if not anywhere(visits):
        return
    set_clocks(piece, w.schedule, earlier, later)
    share = smaller(until, closes)
    move_to(w, where(share < until, (share - since) / (until - since), 1.0), piece.stretch.finish)
    for k in range(w.signals):
        first, last = x[w.start.signal_row + SIGNAL_ROWS * k], x[w.end.signal_row + SIGNAL_ROWS * k]
        x[piece.end.signal_row + SIGNAL_ROWS * k] = first + share * (last - first)
    piece.stretch.has_event[0] = where(visits, 1.0, 0.0)
    piece.stretch.since[0] = larger((since - opens) / (closes - opens), 0.0)
    piece.stretch.until[0] = (share - opens) / (closes - opens)
    run_all(w.take_in_corner, x, later - earlier)


def visit_corners(w: Corners, x: Rows, h: float) -> None:
    """Comes before the watches take in the stretch, and also shows them its end."""
    stretch, earlier, later = w.stretch, w.start.clock[0], w.end.clock[0]
    k, last = _first_after(w, earlier * (1 + _ON_A_STEP)), later * (1 - _ON_A_STEP)
    stretch.has_corner[0] = int(w.times[k] < last)
    if not stretch.has_corner[0]:
        return
    if not w.is_inside:
        for i in range(w.states):
            stretch.finish[i] = w.y[i]
            if not w.has_stretches:
                stretch.begin[i] = x[i]
    shape(w, h)
    while w.times[k] < last:
        _visit(w, x, h, earlier, w.times[k])
        earlier, k = w.times[k], k + 1
    _visit(w, x, h, earlier, later)


def _corner_times(model: Model, grid: TimeGrid) -> Reals:
    """Those of the watched inputs' samples that are not on the grid."""
    watched = walk([part for part in model.running if part.op != "integral"])
    signals = list(model.inputs.values())
    samples = [signals[part.index].times for part in watched if part.op == "input"]
    times = np.unique(np.concatenate([np.zeros(0), *samples]))
    is_off = np.abs(times - grid.dt * np.round(times / grid.dt)) > _ON_A_STEP * times
    return np.asarray(times[is_off & (times > 0) & (times < grid.t_end)])


def _on_piece(stages: list[Stage], piece: Stepper, model: Model) -> list[Stage]:
    """The stages that take in a state, for the watches that read an input."""
    wanted = np.array([part.op != "integral" and "input" in part.uses for part in model.running])
    own = {"start": piece.start, "end": piece.end, "stretch": piece.stretch}
    moved = []
    for stage in stages:
        if isinstance(w := stage.workspace, Watch):
            terms = {"seen": piece.end.watched, "seen_at_start": piece.start.watched}
            kinds = np.where(wanted, w.kinds, IGNORED)
            moved.append(Stage(stage.routine, Watch.like(w, **own, **terms, kinds=kinds)))
        elif isinstance(w, Rainflow) and wanted[w.entry]:
            moved.append(Stage(stage.routine, Rainflow.like(w, **own)))
    return moved


def install(assembly: Assembly, take_in_state: list[Stage]) -> tuple[list[Stage], list[Stage]]:
    """Returns the stages for an event's stretch and its jump, and for a step's last stretch."""
    model, times = assembly.model, _corner_times(assembly.model, assembly.grid)
    if not times.size or assembly.method.watch == "steps":
        return [], []
    end = assembly.coefficients()
    stretch = Stretch.new(states=len(model.states), delays=0)
    piece = assembly.workspace(Stepper, start=assembly.coefficients(end), end=end, stretch=stretch)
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
        take_in_corner=assembly.program(_on_piece(take_in_state, piece, model)),
        has_stretches=assembly.has_stretches,
        is_inside=False,
    )
    return [Stage(visit_corners, Corners.like(last, is_inside=True))], [Stage(visit_corners, last)]
