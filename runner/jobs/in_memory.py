"""Run a job whose files nobody asked for, without writing any."""

from collections import defaultdict

import numpy as np

from ..compiler.records import LANES, Array
from ..config.settings import Settings
from ..numerics.ensemble import Keep
from ..numerics.plan import Plan
from ..numerics.references.moment_equations import exact_moments
from ..numerics.totals import Totals
from ..results.contents import fill_paths, path_shapes, scales_and_arrays, texts_of
from ..results.result import Result, result_of
from ..results.sizes import spool_bytes
from . import capacity, machine
from .computation import Computation
from .fitting.forecast import after_fit

_MOST_BYTES = 100_000_000  # more paths than this go to a file, and are read as they are used
_SERIES_KEPT = 4  # a search may make this many sets of stored paths, about


def fits_in_memory(settings: Settings) -> bool:
    """Whether the paths that the job stores are few enough to need no file."""
    if settings.searches:  # its ensemble and its steps are yet to be chosen
        paths, points = settings.stored_paths, settings.stored_points
        if paths is None or points is None:
            return False
        return 8 * paths * points * settings.plan.frame_rows * _SERIES_KEPT <= _MOST_BYTES
    return spool_bytes(settings.plan) <= _MOST_BYTES


class _Paths:
    """The stored paths of runs that share their first blocks."""

    def __init__(self) -> None:
        self.datasets: dict[str, Array] = {}

    def keeper(self, plan: Plan) -> Keep:
        """Make room for the plan's stored paths, and return the function that fills it.

        The paths of an earlier, smaller run are kept, since this one goes on from it.
        """
        earlier = self.datasets
        self.datasets = {name: np.empty(shape) for name, shape in path_shapes(plan).items()}
        for name, values in earlier.items():
            self.datasets[name][: len(values)] = values[: plan.stored]

        def keep(pack: int, slot: int, values: Array) -> None:
            first = pack * LANES
            by_path = values.transpose(2, 0, 1)[: plan.stored - first]
            piece = slice(first, first + LANES), slice(slot, slot + len(values)), by_path
            fill_paths(self.datasets, plan, piece)

        return keep


def run_in_memory(settings: Settings) -> Result:
    capacity.check_work_and_memory(settings)
    threads = settings.threads or machine.cores()
    settings = after_fit(settings, threads, lambda done, stage=None: None, None)
    computation = Computation(settings, threads)
    stored = defaultdict[object, _Paths](_Paths)

    def run(plan: Plan, begun: Totals) -> Totals:
        keep = stored[plan.series].keeper(plan)
        return computation.ensemble(plan, keep).run(done=begun)

    if settings.searches:
        plan, totals = computation.search(run)
        summary, findings = computation.conclude(lambda: totals, exact_moments)
    else:
        plan = settings.plan
        summary, findings = computation.conclude(lambda: run(plan, Totals()), exact_moments)
    scales, arrays = scales_and_arrays(settings, findings)
    held = {
        name: list(values) if isinstance(values, tuple) else np.array(values, order="C")
        for name, values in (scales | arrays).items()
    }
    return result_of(held | stored[plan.series].datasets, texts_of(computation.settings, summary))
