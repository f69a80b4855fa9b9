"""Reflecting walls (Lépingle, 1995): a state is pushed back as far as its bridge went past."""

from dataclasses import dataclass

import numpy as np

from ...compiler.language import inlined, larger, offset, smaller, spread, sqrt, where
from ...compiler.records import Integers, Lanes, Reals, Rows
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate
from ..noise.philox import MAXIMA
from .ranges import bridge_reach


@dataclass(eq=False)
class Walls(Stepper):
    count: int
    walled: Integers  # the states
    limits: Reals  # the lower and upper wall of each
    words_row: int


@inlined
def _mirrored(value: Lanes, lower: float, upper: float) -> Lanes:
    value = where(
        value < lower, 2.0 * lower - value, where(value > upper, 2.0 * upper - value, value)
    )
    return where(value < lower, lower, where(value > upper, upper, value))


def mirror_start(w: Walls, x: Rows, h: float) -> None:
    """For a random start."""
    for k in range(w.count):
        x[w.walled[k]] = _mirrored(x[w.walled[k]], w.limits[2 * k], w.limits[2 * k + 1])


def reflect(w: Walls, x: Rows, h: float) -> None:
    # The watches have the same U, so they see the touch. A step with an event has no bridge.
    reach = where(w.cut[0] < 1.0, 0.0, h * bridge_reach(w, offset(x, w.words_row), MAXIMA))
    f = w.start.f
    evaluate(f, x)
    for k in range(w.count):
        i, lower, upper, rate = w.walled[k], w.limits[2 * k], w.limits[2 * k + 1], spread(0.0)
        for e in range(f.first[i], f.first[i + 1]):
            rate += f.values[e] * f.values[e]
        middle, rise = 0.5 * (x[i] + w.y[i]), w.y[i] - x[i]
        half = 0.5 * sqrt(rise * rise + rate * reach)
        up, down = larger(lower - (middle - half), 0.0), smaller(upper - (middle + half), 0.0)
        pushed = w.y[i] + where(middle - lower < upper - middle, up, down)
        w.y[i] = _mirrored(pushed, lower, upper)


def _workspace(assembly: Assembly, words: int) -> Walls:
    model = assembly.model
    return assembly.workspace(
        Walls,
        count=len(model.walls),
        walled=np.array(model.walls, np.int64),
        limits=np.array([[wall.value for wall in model.bounds[i]] for i in model.walls]),
        words_row=assembly.claim(words),
    )


def install_start(assembly: Assembly) -> None:
    if assembly.model.walls:
        assembly.begin.append(Stage(mirror_start, _workspace(assembly, 0)))


def install(assembly: Assembly) -> None:
    if assembly.model.walls:
        assembly.interrupt.append(Stage(reflect, _workspace(assembly, 2)))
