"""Reflecting walls (Lépingle, 1995): a state is pushed back as far as its bridge went past."""

import numpy as np

from ...compiler.language import inlined, larger, smaller, sqrt, where
from ...compiler.loader import Routine
from ...compiler.records import Lanes, Pattern, Reals, Rows
from ..assembly import Assembly, Stage
from ..control.errors import is_checked, note_boundary
from ..layout import Stepper, ask_for_halves, evaluate, variance_rate


class Walls(Stepper):
    count: int
    walled: Pattern  # the states
    lower: Reals  # the walls of each
    upper: Reals
    has_events: bool


@inlined
def _mirrored(value: Lanes, lower: float, upper: float) -> Lanes:
    value = where(
        value < lower, 2.0 * lower - value, where(value > upper, 2.0 * upper - value, value)
    )
    return where(value < lower, lower, where(value > upper, upper, value))


def mirror_start(w: Walls, x: Rows, h: float) -> None:
    """For a random start."""
    for k in range(w.count):
        x[w.walled[k]] = _mirrored(x[w.walled[k]], w.lower[k], w.upper[k])


@inlined
def _reflect(w: Walls, x: Rows, first: Rows, last: Rows, h: float) -> None:
    # The watches have the same U, so they see the touch.
    length = h * (w.stretch.until[0] - w.stretch.since[0])
    reach = length * w.stretch.bridge[0]
    f = w.start.f
    evaluate(f, first)
    for k in range(w.count):
        i, lower, upper = w.walled[k], w.lower[k], w.upper[k]
        rate = variance_rate(f, i)
        middle, rise = 0.5 * (first[i] + last[i]), last[i] - first[i]
        half = 0.5 * sqrt(rise * rise + rate * reach)
        up, down = larger(lower - (middle - half), 0.0), smaller(upper - (middle + half), 0.0)
        push = where(middle - lower < upper - middle, up, down)
        last[i] = _mirrored(last[i] + push, lower, upper)
        if is_checked(w):
            ask_for_halves(w.control, push != 0.0, w.control.event_depth)
            wall = where(push > 0.0, lower, upper)
            note_boundary(w, x, i, push != 0.0, first[i], wall, rate * length)


def reflect(w: Walls, x: Rows, h: float) -> None:
    """Over the step, or what is left of it after its events."""
    _reflect(w, x, w.stretch.begin if w.has_events else x, w.y, h)


def reflect_stretch(w: Walls, x: Rows, h: float) -> None:
    _reflect(w, x, w.stretch.begin, w.stretch.finish, h)


def stages(assembly: Assembly, routine: Routine) -> list[Stage]:
    """The routine as a stage, if the model has walls."""
    model = assembly.model
    if not model.walls:
        return []
    limits = [model.bounds[i] for i in model.walls]
    workspace = assembly.workspace(
        Walls,
        count=len(model.walls),
        walled=np.array(model.walls, np.int64),
        lower=np.array([lower.value for lower, _ in limits], float),
        upper=np.array([upper.value for _, upper in limits], float),
        has_events=assembly.has_stretches,
    )
    return [Stage(routine, workspace)]
