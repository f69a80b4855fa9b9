"""The steps of a job that are the same whether or not it keeps files."""

import time
from collections.abc import Callable
from pathlib import Path

from ..compiler.compiled import CompiledModel
from ..config.settings import Settings
from ..kernel.grid import TimeGrid
from ..numerics.ensemble import Ensemble, Keep
from ..numerics.findings import Findings
from ..numerics.long_run.searches import LongRun
from ..numerics.moments import Estimate
from ..numerics.plan import Plan
from ..numerics.tolerance.targets import Samplings, Searches
from ..numerics.totals import Totals
from ..results.notes import notes_on
from ..results.summary import Summary, summary_of


class Computation:
    """The numerical work of one job, and the time that each phase of it takes.

    The caller supplies the function that simulates, since only it knows where paths are kept.
    `compiling` is the seconds already spent on compiling the model.
    """

    def __init__(self, settings: Settings, threads: int, compiling: float = 0.0) -> None:
        self.settings, self._threads = settings, threads
        self._last: Ensemble | None = None
        began = time.perf_counter()
        self._compiled: CompiledModel = settings.plan.compiled()
        self._seconds = {"compile": compiling + time.perf_counter() - began}

    def ensemble(self, plan: Plan, keep: Keep, shared: Path | None = None) -> Ensemble:
        """Compile the plan's time loops, ready to run.

        `keep` is given the paths to store. `shared` is the folder of a reference that several
        jobs use.
        """
        began = time.perf_counter()
        compiled = self._compiled if plan.model is self._compiled.model else None
        self._last = Ensemble(plan, self._threads, keep, shared, compiled, self._last)
        self._seconds["compile"] += time.perf_counter() - began
        return self._last

    def search(self, run: Callable[[Plan, Totals], Totals]) -> tuple[Plan, Totals]:
        """Search for a step and an ensemble that meet the tolerance.

        `run(plan, begun)` simulates a plan, going on from the totals of its first blocks. Returns
        the plan and the totals of the final run, whose settings replace `self.settings`. The totals
        also hold the subset simulations, which only those settings have in their plan.
        """
        settings = self.settings
        assert settings.goal
        began, compiling_before = time.perf_counter(), self._seconds["compile"]
        asked, goal = settings.plan, settings.goal
        if asked.model.is_endless:
            verdict, plan, totals = LongRun(asked, goal, self._compiled, run).run()
        else:
            samplings = Samplings.usual(asked, self._compiled, run)
            verdict, plan, totals = Searches(asked, goal, samplings).run()
        # Compiling and the final run are reported apart from the search.
        compiling = self._seconds["compile"] - compiling_before
        searching = time.perf_counter() - began - compiling - totals.seconds.sum()
        self._seconds["search"] = max(searching, 0)
        self.settings = settings.chosen(plan, verdict)
        return plan, totals

    def conclude(
        self, run: Callable[[], Totals], solve: Callable[[CompiledModel, TimeGrid], Estimate]
    ) -> tuple[Summary, Findings]:
        """Get the totals from `run`, compare them with the reference, and summarise them.

        `solve` integrates the moment equations, and is called only if they are the reference.
        """
        settings, began = self.settings, time.perf_counter()
        table = solve(self._compiled, settings.plan.grid) if settings.solves_moments else None
        solving = time.perf_counter() - began if table else 0
        totals = run()
        on_run, on_reference = totals.seconds
        seconds = {"simulate": on_run, "reference": on_reference + solving}
        findings = Findings(settings.plan, totals, table or settings.reference_table)
        notes = notes_on(settings, findings, self._compiled)
        return summary_of(settings, findings, self._seconds | seconds, notes), findings
