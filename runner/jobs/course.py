"""The steps of a job that are the same whether or not it keeps files."""

import time
from collections.abc import Callable
from pathlib import Path

from ..compiler.compiled import CompiledModel
from ..config.settings import Settings
from ..kernel.grid import TimeGrid
from ..numerics.ensemble import Ensemble, Keep
from ..numerics.findings import Findings
from ..numerics.moments import Estimate
from ..numerics.plan import Plan
from ..numerics.tolerance.search import Search
from ..numerics.tolerance.verdict import verdict_of
from ..numerics.totals import Totals
from ..results.notes import notes_on
from ..results.summary import Summary, summary_of


class Course:
    """Takes a job from its settings to its findings, and counts where the time goes."""

    def __init__(self, settings: Settings, threads: int, compiling: float = 0.0) -> None:
        self.settings, self._threads = settings, threads
        began = time.perf_counter()
        self._compiled: CompiledModel = settings.plan.compiled()
        self._seconds = {"compile": compiling + time.perf_counter() - began}

    def ensemble(self, plan: Plan, keep: Keep, shared: Path | None = None) -> Ensemble:
        began = time.perf_counter()
        ensemble = Ensemble(plan, self._threads, keep, shared, self._compiled)
        self._seconds["compile"] += time.perf_counter() - began
        return ensemble

    def search(self, run: Callable[[Plan, Totals], Totals]) -> tuple[Plan, Totals]:
        """Returns the final run, whose settings are the job's from then on."""
        settings, began = self.settings, time.perf_counter() - self._seconds["compile"]
        assert settings.goal
        search = Search(settings.plan, settings.goal, self._compiled, run)
        verdict = verdict_of(search, *search.run())
        plan, totals = search.final
        searching = time.perf_counter() - began - self._seconds["compile"] - totals.seconds.sum()
        self.settings, self._seconds["search"] = settings.chosen(plan, verdict), max(searching, 0)
        return plan, totals

    def conclude(
        self, run: Callable[[], Totals], solve: Callable[[CompiledModel, TimeGrid], Estimate]
    ) -> tuple[Summary, Findings]:
        """`solve` gives the exact moments, if they are the reference."""
        settings, began = self.settings, time.perf_counter()
        table = solve(self._compiled, settings.plan.grid) if settings.solves_moments else None
        solving = time.perf_counter() - began if table else 0
        totals = run()
        seconds = {"simulate": totals.seconds[0], "reference": totals.seconds[1] + solving}
        findings = Findings(settings.plan, totals, table or settings.reference_table)
        notes = notes_on(settings, findings, self._compiled)
        return summary_of(settings, findings, self._seconds | seconds, notes), findings
