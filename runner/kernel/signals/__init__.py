"""Signals that each path has for itself: loads from a spectrum, and delayed states.

Before each step, a stage puts every signal's value and slope at both ends of the step in the pack
(`Coefficients.signal_row`), where the model's terms read them. What a signal must remember of a
path is too large for the pack, and lies in memory of its own.
"""

from ....models.model import Model
from ....models.signals.groups import lines_by_load
from ..assembly import Assembly, Stage
from ..grid import TimeGrid
from ..method import Method
from . import arrivals, delays, loads


def rows_of_a_pack(model: Model, method: Method, grid: TimeGrid) -> int:
    """The memory that the signals take for each pack of a block."""
    of_loads = sum(lines.kept for lines in lines_by_load(model, grid.t_end))
    return of_loads + delays.ring_rows(model, method, grid)


def rows_of_a_block(model: Model, method: Method, grid: TimeGrid, packs: int) -> int:
    lines = dict(zip(model.spectra, lines_by_load(model, grid.t_end), strict=True))
    mixed = [2 * len(lines[name].variances) for each in model.coherences for name in each.names]
    spill = max((each.samples for each in lines.values()), default=0)
    return packs * rows_of_a_pack(model, method, grid) + spill + sum(mixed)


def install(assembly: Assembly) -> arrivals.Arrivals:
    """Follows the stages that set the start, and comes before all that evaluate a term."""
    loads.install(assembly)
    found = arrivals.Arrivals()
    for k in range(len(assembly.model.delays)):
        delayed = delays.workspace_of(assembly, k)
        assembly.begin.append(Stage(delays.begin_delay, delayed))
        if delayed.is_cut:
            assembly.has_stretches = True
            arrivals.install(assembly, delayed, k, found)
        else:
            assembly.enter.append(Stage(delays.follow_delay, delayed))
    return found
