"""Pass over a step's extremes where they cannot matter, which is at most steps.

A smooth core keeps within its tangent at the step's start. If even that range would set no record
and meet no test on any path, the exact one would not either.
"""

import math

import numpy as np

from ...compiler.language import any_above, inlined, offset, spread, where
from ...compiler.records import Pattern, Rows
from ..assembly import Assembly, Stage
from ..layout import Program, evaluate, run_all
from .ranges import Ranges, bound_ranges, find_ranges
from .watches import EVER, FIRST, PEAK, keep_largest, kinds_of


class Screen(Ranges):
    kinds: Pattern
    in_full: Program


@inlined
def _may_matter(w: Screen, x: Rows) -> bool:
    kept, reached = offset(x, w.states), w.end.reached
    evaluate(reached, x)
    excess = spread(0.0)
    for e in range(reached.count):
        if w.kinds[e] == FIRST:
            excess += where(kept[e] == math.inf, reached.values[e], 0.0)
        elif w.kinds[e] == PEAK or w.kinds[e] == EVER:
            excess += where(reached.values[e] <= kept[e], 0.0, 1.0)
    return any_above(excess, 0.0)


def screen(w: Screen, x: Rows, h: float) -> None:
    bound_ranges(w, x, h)
    if _may_matter(w, x):
        run_all(w.in_full, x, h)


def install(assembly: Assembly) -> None:
    """Stands in for the two stages that it screens, where nothing else reads the ranges."""
    model, settle = assembly.model, assembly.settle
    screened = [stage for stage in settle if stage.routine in (find_ranges, keep_largest)]
    is_smooth = not any(map(model.is_driven, model.between_steps.cores))
    has_cycles = any(part.op == "rainflow" for part in model.running)
    if (
        not (is_smooth and screened)
        or has_cycles
        or model.inputs
        or assembly.stepper.listed.is_used
    ):
        return
    if isinstance(ranges := screened[0].workspace, Ranges):
        kinds = np.array(kinds_of(model), np.int64)
        workspace = assembly.workspace(
            Screen, ranges, kinds=kinds, in_full=assembly.program(screened)
        )
        settle[settle.index(screened[0])] = Stage(screen, workspace)
        assembly.settle = [stage for stage in settle if stage not in screened]
