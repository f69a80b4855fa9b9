"""Run one job, or a shard of it, from its last checkpoint to the files in its folder."""

import functools
import itertools
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..compiler.compiled import CompiledModel
from ..config.settings import Settings
from ..numerics.ensemble import Ensemble
from ..numerics.files import locked, whole_file
from ..numerics.findings import Findings
from ..numerics.moment_equations import exact_moments
from ..numerics.moments import Estimate
from ..numerics.totals import Totals
from ..results.notes import notes_on
from ..results.result import RESULT_NAME, load
from ..results.spool import Spool
from ..results.store import write_result
from ..results.summary import Summary, summary_of
from ..results.text_files import json_text, write_text
from ..views.plots.run import plot_run
from . import machine
from .folder import PARTIAL, log, write_config

Watch = Callable[[float], None]
"""Told often how much of the work is done, from 0 to 1. It stops the job by raising."""

_CHECKPOINT_SECONDS = 1.0


@dataclass(frozen=True)
class Job:
    settings: Settings
    folder: Path
    shared: Path | None = None  # where jobs with the same reference keep it
    model_seconds: float = 0.0  # already spent on compiling the model

    @property
    def is_finished(self) -> bool:
        return (self.folder / RESULT_NAME).exists()

    @property
    def spools(self) -> list[Spool]:
        plan = self.settings.plan
        return [Spool(self.folder / PARTIAL, plan, b) for b in plan.shards(self.settings.shards)]

    def work(self, shard: int, threads: int | None, watch: Watch) -> None:
        """Simulate a shard. A job of one shard is then written out; others wait for `merge`."""
        spools, plan = self.spools, self.settings.plan
        for folder in self.folder / PARTIAL, self.shared:
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
        with locked(spools[shard].lock_file, lambda: watch(0)):
            if self.is_finished:
                return
            began = time.perf_counter()
            threads = threads or machine.cores()
            ensemble = Ensemble(plan, threads, spools[shard].keep, self.shared)
            compiling = time.perf_counter() - began
            if len(spools) > 1:
                spools[shard].save(self._simulate(ensemble, spools[shard], watch))
            else:
                simulate = functools.partial(self._simulate, ensemble, spools[0], watch)
                self._write(ensemble.compiled, compiling, simulate, watch)

    def merge(self, watch: Watch) -> None:
        parts = [(spool.done(), spool.blocks) for spool in self.spools]
        if any(totals.blocks < len(blocks) for totals, blocks in parts):
            raise RuntimeError("a shard did not finish")
        merged = functools.reduce(Totals.merged, (totals for totals, _ in parts))
        self._write(CompiledModel(self.settings.model), 0.0, lambda: merged, watch)

    def publish(self) -> Summary:
        """Write whatever else belongs beside result.h5, and is not there yet."""
        result = load(self.folder)
        if not (self.folder / "summary.json").exists():
            write_config(self.folder, self.settings.config)
            write_text(self.folder / "summary.json", json_text(result.summary))
        if self.settings.plots:
            plot_run(result, self.folder)
        return result.summary

    def tidy(self) -> None:
        shutil.rmtree(self.folder / PARTIAL, ignore_errors=True)

    def _simulate(self, ensemble: Ensemble, spool: Spool, watch: Watch) -> Totals:
        plan, done = self.settings.plan, spool.done()
        paths = len(plan.paths_in(spool.blocks))
        earlier = len(plan.paths_in(spool.blocks[: done.blocks]))
        if earlier:
            log(
                self.folder, f"Going on from a checkpoint, with {earlier:,} of {paths:,} paths done"
            )
        with _checkpoints(spool, done) as record:

            def heartbeat(totals: Totals) -> None:
                record(totals)
                watch((earlier + ensemble.progress / plan.steps_per_path) / paths)

            return ensemble.run(spool.blocks, done, heartbeat)

    def _write(
        self,
        compiled: CompiledModel,
        compiling: float,
        simulate: Callable[[], Totals],
        watch: Watch,
    ) -> None:
        settings, began = self.settings, time.perf_counter()
        table = self._moments(compiled, watch) if settings.solves_moments else None
        solving = time.perf_counter() - began if table else 0
        totals = simulate()
        seconds = {
            "compile": self.model_seconds + compiling,
            "simulate": totals.seconds[0],
            "reference": totals.seconds[1] + solving,
        }
        findings = Findings(settings.plan, totals, table or settings.reference_table)
        summary = summary_of(settings, findings, seconds, notes_on(settings, findings, compiled))
        pieces = itertools.chain.from_iterable(spool.pieces() for spool in self.spools)
        write_result(self.folder / RESULT_NAME, settings, summary, findings, pieces)
        for line in *summary["notes"], f"Finished, with status {summary['status']}":
            log(self.folder, line)

    def _moments(self, compiled: CompiledModel, watch: Watch) -> Estimate:
        solve = functools.partial(
            exact_moments, compiled, self.settings.plan.grid, lambda: watch(0)
        )
        if not self.shared:
            return solve()
        path = self.shared / "moments"
        with locked(path.with_suffix(".lock"), lambda: watch(0)):
            if not path.exists():
                with whole_file(path) as temporary, temporary.open("wb") as file:
                    np.save(file, list(vars(solve()).values()))
        return Estimate(*np.load(path))


@contextmanager
def _checkpoints(spool: Spool, saved: Totals) -> Iterator[Callable[[Totals], None]]:
    """Yields a function to show the totals to. They are saved now and then, and on any failure."""
    latest, due = saved, time.monotonic() + _CHECKPOINT_SECONDS

    def record(totals: Totals) -> None:
        nonlocal latest, saved, due
        latest, now = totals, time.monotonic()
        if totals.blocks > saved.blocks and now >= due:
            spool.save(saved := totals)
            # Never more than a fiftieth of the time goes on checkpoints.
            due = now + max(_CHECKPOINT_SECONDS, 50 * (time.monotonic() - now))

    try:
        yield record
    except BaseException:
        with suppress(OSError):
            spool.save(latest)
        raise
