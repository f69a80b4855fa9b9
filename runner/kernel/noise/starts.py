"""What is drawn once for each path: its start, and its random parameters."""

from dataclasses import dataclass

import numpy as np

from ...compiler.records import Integers, Reals, Rows
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate


@dataclass(eq=False)
class Starts(Stepper):
    """The states, and then the model's standard draws. A way of sampling fills their rows."""

    count: int
    targets: Integers
    laws: Reals  # location, scale and 1 if uniform, for each
    drawn_row: int


def new_starts(assembly: Assembly) -> Starts:
    model, rows = assembly.model, assembly.compiled.rows
    laws = [(s.location, 0 if s.formula else s.scale, s.law == "uniform") for s in model.start]
    laws += [(0, 1, is_uniform) for is_uniform in model.draws]
    return assembly.workspace(
        Starts,
        count=len(laws),
        targets=np.array([*rows["state"], *rows["draw"]], np.int64),
        laws=np.array(laws, float),
        drawn_row=rows["drawn"].start,
    )


def apply_formulas(w: Starts, x: Rows, h: float) -> None:
    drawn, starts = w.start.drawn, w.start.starts
    evaluate(drawn, x)
    for k in range(drawn.count):
        x[w.drawn_row + k] = drawn.values[k]
    evaluate(starts, x)
    for i in range(w.states):
        for e in range(starts.first[i], starts.first[i + 1]):
            x[i] = starts.values[e]


def install(assembly: Assembly) -> None:
    if assembly.model.draws:
        assembly.begin.append(Stage(apply_formulas, new_starts(assembly)))
