"""Run one job, or a shard of it, from its last checkpoint to the files in its folder."""

import functools
import itertools
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...models.digest import digest
from ..compiler.compiled import CompiledModel
from ..config.settings import Settings
from ..kernel.grid import TimeGrid
from ..numerics.files import locked, whole_file
from ..numerics.moments import Estimate
from ..numerics.plan import Plan
from ..numerics.references.moment_equations import exact_moments
from ..numerics.totals import Totals
from ..results.fit.files import write_fitted
from ..results.result import RESULT_NAME, load
from ..results.spool import Spool
from ..results.store import write_result
from ..results.summary import Summary
from ..results.text_files import json_text, write_text
from ..views.progress import Watch
from . import capacity, machine
from .checkpoints import simulate
from .computation import Computation
from .fitting.forecast import after_fit
from .folder import PARTIAL, log, write_config

_WORTH_KEEPING_SECONDS = 0.2  # a shorter run of a search is made again after a stop

ShardRunner = Callable[["Job"], None]
"""Runs every shard of a job, through a launcher."""


@dataclass(frozen=True)
class Job:
    """One set of settings, and the folder for its results. It can be pickled for a worker.

    Its paths may be split into shards, which run apart and are then merged.
    """

    settings: Settings
    folder: Path
    shared_reference: Path | None = None  # where jobs with the same reference keep it
    model_seconds: float = 0.0  # already spent on compiling the model
    final_run_folder: Path | None = None  # set only if this is the final run of a search

    @property
    def is_finished(self) -> bool:
        return (self.folder / RESULT_NAME).exists()

    @property
    def _work_folder(self) -> Path:
        """Where checkpoints and stored paths lie until result.h5 is written."""
        return self.final_run_folder or self.folder / PARTIAL

    @property
    def _must_search(self) -> bool:
        return self.settings.searches and not self.final_run_folder

    @property
    def spools(self) -> list[Spool]:
        """For each shard, the files of its checkpoint and its stored paths."""
        plan = self.settings.plan
        shards = 1 if self._must_search else self.settings.shards
        return [Spool(self._work_folder, plan, blocks) for blocks in plan.shards(shards)]

    def work(
        self,
        shard: int,
        threads: int | None,
        watch: Watch,
        run_shards_of: ShardRunner | None = None,
    ) -> None:
        """Simulate a shard. A job of one shard is then written out; others wait for `merge`.

        A search is one shard, and hands those of its final run to `run_shards_of`.
        """
        threads = threads or machine.cores()
        self._work_folder.mkdir(parents=True, exist_ok=True)
        if self.shared_reference:
            self.shared_reference.mkdir(parents=True, exist_ok=True)
        with locked(self.spools[shard].lock_file, lambda: watch(0)):
            if not self.is_finished:
                job = replace(self, settings=after_fit(self.settings, threads, watch, self.folder))
                job._simulate(shard, threads, watch, run_shards_of)

    def _simulate(
        self, shard: int, threads: int, watch: Watch, run_shards_of: ShardRunner | None
    ) -> None:
        spools, computation = self.spools, Computation(self.settings, threads, self.model_seconds)
        if self._must_search:
            return self._search(computation, watch, run_shards_of)
        ensemble = computation.ensemble(
            self.settings.plan, spools[shard].keep, self.shared_reference
        )
        run = functools.partial(simulate, ensemble, spools[shard], watch, self.folder)
        if len(spools) > 1 or self.final_run_folder:
            spools[shard].save(run())
        else:
            self._write(computation, run, watch)

    def merge(self, watch: Watch) -> None:
        """Add up the finished shards, and write result.h5."""
        self._write(Computation(self.settings, 1, self.model_seconds), self._merged, watch)

    def _merged(self) -> Totals:
        totals = Totals()
        for spool in self.spools:  # one at a time, so that memory does not grow with the shards
            if (part := spool.done()).blocks < len(spool.blocks):
                raise RuntimeError("a shard did not finish")
            totals = totals.merged(part)
        return totals

    def _search(
        self, computation: Computation, watch: Watch, run_shards_of: ShardRunner | None
    ) -> None:
        """Search for settings that meet the tolerance, and write the final run's result.h5.

        Each run of the search has its own checkpoints, so a search that is stopped can resume.
        """
        settings = self.settings

        def place(plan: Plan) -> Path:
            return self.folder / PARTIAL / f"checkpoint_{digest(plan.series)}"

        def run(plan: Plan, begun: Totals) -> Totals:
            watch(0, _stage_text(plan))
            place(plan).mkdir(exist_ok=True)
            if not plan.is_trial:
                final = replace(
                    self, settings=settings.chosen(plan, None), final_run_folder=place(plan)
                )
                if plan.stored > settings.plan.stored or settings.stored_points is None:
                    capacity.check_work_and_memory(final.settings)
                    capacity.spare_disk_bytes([plan], self.folder)
                if run_shards_of and settings.shards > 1:
                    if any(s.done().blocks < len(s.blocks) for s in final.spools):
                        run_shards_of(final)
                    return final._merged()
            spool, start = Spool(place(plan), plan, plan.blocks), time.perf_counter()
            totals = simulate(
                computation.ensemble(plan, spool.keep), spool, watch, self.folder, begun
            )
            if time.perf_counter() - start > _WORTH_KEEPING_SECONDS:
                spool.save(totals)
            return totals

        plan, totals = computation.search(run)
        final = replace(self, settings=settings.chosen(plan, None), final_run_folder=place(plan))
        final._write(computation, lambda: totals, watch)

    def publish(self) -> Summary:
        """Write summary.json and the config beside result.h5, if they are not there yet."""
        result = load(self.folder)
        if not (self.folder / "summary.json").exists():
            write_config(self.folder, result.config)
            if fit := self.settings.fit:
                write_fitted(self.folder, fit.problem.model, result)
            write_text(self.folder / "summary.json", json_text(result.summary))
        return result.summary

    def tidy(self) -> None:
        shutil.rmtree(self.folder / PARTIAL, ignore_errors=True)

    def _write(self, computation: Computation, run: Callable[[], Totals], watch: Watch) -> None:
        """Get the totals from `run`, and write result.h5 and the log's closing lines."""
        summary, findings = computation.conclude(run, functools.partial(self._moments, watch))
        pieces = itertools.chain.from_iterable(spool.pieces() for spool in self.spools)
        write_result(self.folder / RESULT_NAME, computation.settings, summary, findings, pieces)
        for line in *summary["notes"], f"Finished, with status {summary['status']}":
            log(self.folder, line)

    def _moments(self, watch: Watch, compiled: CompiledModel, grid: TimeGrid) -> Estimate:
        """Solve the moment equations. Of the jobs that share them, only the first does the work."""
        solve = functools.partial(exact_moments, compiled, grid, lambda: watch(0))
        if not self.shared_reference:
            return solve()
        path = self.shared_reference / "moments"
        with locked(path.with_suffix(".lock"), lambda: watch(0)):
            if not path.exists():
                with whole_file(path) as temporary, temporary.open("wb") as file:
                    np.save(file, list(vars(solve()).values()))
        return Estimate(*np.load(path))


def _stage_text(plan: Plan) -> str:
    """What a run of a search is doing."""
    if plan.leg:
        return f"Looking for the horizon: up to t={plan.grid.t_end:.3g}"
    kind = "Trying" if plan.is_trial else "Running with"
    if plan.is_trial and (plan.reference or any(run.looks for run in plan.rare)):
        kind = "Measuring the error of"
    adapt = f", adapt={plan.method.adapt:g}" if plan.method.adapt else ""
    sizes = [f"{run.replicas:,} replicas for {run.name}" for run in plan.rare]
    size = ", ".join(sizes) or f"{plan.paths:,} paths"
    horizon = f", to t={plan.grid.t_end:.3g}" * plan.model.is_endless
    return f"{kind} dt={plan.grid.dt:g}{adapt}, {size}{horizon}"
