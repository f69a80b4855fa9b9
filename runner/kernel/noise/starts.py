"""What is drawn once for each path: its start, and its random parameters."""

import numpy as np

from ...compiler.records import Integers, Reals, Rows
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate


class Starts(Stepper):
    """The states, the model's standard draws and any leading lines. A way of sampling sets them."""

    count: int
    targets: Integers  # the row of each
    locations: Reals  # each is its location, plus its scale times a standard normal or uniform
    scales: Reals
    is_uniform: Integers
    is_drawn: Integers  # 0 for a start that is fixed, or a formula
    is_swapped: Integers  # 1 for each that is from the second set of draws
    drawn_row: int  # the first of the random parameters, which are formulas of the draws


def new_starts(assembly: Assembly) -> Starts:
    model, rows = assembly.model, assembly.compiled.rows
    line_rows = [row + k for row in assembly.leading_lines.values() for k in range(2)]
    starts, draws = model.start, len(model.draws) + len(line_rows)
    are_drawn = [bool(start.scale or start.is_drawn) and not start.formula for start in starts]
    are_uniform = [*(start.law == "uniform" for start in starts), *model.draws]
    swap, own = assembly.swap, set(assembly.swap.draws)
    are_swapped = [swap.noise] * len(starts) + [k in own for k in range(len(model.draws))]
    return assembly.workspace(
        Starts,
        seed=assembly.seed,
        is_swapped=np.array(are_swapped + [swap.noise] * len(line_rows), np.int64),
        count=len(starts) + draws,
        targets=np.array([*rows["state"], *rows["draw"], *line_rows], np.int64),
        locations=np.array([start.location for start in starts] + [0] * draws, float),
        scales=np.array(
            [0 if start.formula else start.scale for start in starts] + [1] * draws, float
        ),
        is_uniform=np.array(are_uniform + [False] * len(line_rows), np.int64),
        is_drawn=np.array(are_drawn + [True] * draws, np.int64),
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
