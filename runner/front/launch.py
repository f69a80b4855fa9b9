"""Run a study's jobs: here, one after another, or through one of Hydra's launchers."""

import os
import shutil
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from . import machine
from .composition import Composer, hydra_errors
from .folder import HYDRA, PARTIAL, log
from .job import Job
from .progress import Progress
from .store import write_text
from .summary import Summary

Outcome = Summary | Exception

_YEAR_IN_MINUTES = 525_600


def failure_text(error: BaseException) -> str:
    """One line on what went wrong."""
    if isinstance(error, OSError) and error.errno:
        return f"cannot write the results ({os.strerror(error.errno)})"
    if isinstance(error, MemoryError):
        return "out of memory; lower threads or store.points"
    first = next(iter(str(error).strip().splitlines()), "")
    return (
        first if type(error) in (InputError, RuntimeError) else f"{type(error).__name__}: {first}"
    )


@dataclass(frozen=True)
class _Tasks:
    """What a launcher's workers call. They go on only while `permit` holds `token`."""

    shards: list[tuple[Job, int]]
    threads: int | None
    permit: Path
    token: str

    def __call__(self, config: Any) -> str | None:
        job, shard = self.shards[config.task]
        checked = -1.0

        def watch(done: float) -> None:
            nonlocal checked
            if time.monotonic() > checked + 0.2:
                checked = time.monotonic()
                if not (self.permit.exists() and self.permit.read_text() == self.token):
                    raise RuntimeError("stopped")

        try:
            watch(0)
            job.work(shard, job.settings.threads or self.threads, watch)
            if job.is_finished:
                job.publish()
        except (Exception, KeyboardInterrupt) as error:
            return failure_text(error)
        return None


class Launcher:
    def __init__(self, composer: Composer, choices: dict[str, Any]) -> None:
        self._composer, self._choices = composer, choices
        self._name = composer.compose(self._choices).hydra.runtime.choices["hydra/launcher"]
        if self._name == "submitit_slurm" and not shutil.which("sbatch"):
            raise InputError(
                "hydra/launcher=submitit_slurm: there is no sbatch here; run on the cluster's"
                " login node, or use hydra/launcher=joblib"
            )

    def run(
        self, jobs: Sequence[Job], names: Sequence[str], folder: Path, progress: Progress
    ) -> list[Outcome]:
        """A job that fails does not stop the others."""
        waiting = [job for job in jobs if not job.is_finished]
        is_here = self._name == "basic" or not waiting
        failures = {} if is_here else self._launch(waiting, folder, progress)
        outcomes: list[Outcome] = []
        for position, (job, name) in enumerate(zip(jobs, names, strict=True)):
            title = f"[{position + 1}/{len(jobs)}] {name}" if len(jobs) > 1 else "Simulating"
            try:
                if job.folder in failures and not job.is_finished:
                    raise RuntimeError(failures[job.folder])
                with progress.bar(title) as watch:
                    count = len(job.spools)
                    for shard in range(count if is_here and not job.is_finished else 0):
                        job.work(shard, job.settings.threads, _part(watch, shard, count))
                    if not job.is_finished:
                        job.merge(watch)
                    job.tidy()
                    outcomes.append(job.publish())
            except Exception as error:
                outcomes.append(error)
                log(job.folder, f"Failed: {failure_text(error)}")
            if job.shared and all(
                other.is_finished for other in jobs if other.shared == job.shared
            ):
                shutil.rmtree(job.shared, ignore_errors=True)
        return outcomes

    def _launch(self, jobs: Sequence[Job], folder: Path, progress: Progress) -> dict[Path, str]:
        """Hand every shard to Hydra's launcher. Returns the failures, by the job's folder."""
        shards = [(job, shard) for job in jobs for shard in range(len(job.spools))]
        threads = max(job.settings.threads or 1 for job in jobs)
        workers = min(len(shards), max(1, machine.cores() // threads))
        config = self._config(folder, workers)
        if self._name == "joblib":
            workers = min(len(shards), config.hydra.launcher.n_jobs)
        is_local = self._name in ("joblib", "submitit_local")
        (folder / PARTIAL).mkdir(exist_ok=True)
        permit, token = folder / PARTIAL / "permit", uuid.uuid4().hex
        write_text(permit, token)
        share = max(1, machine.cores() // workers) if is_local else None
        # submitit_local would start everything at once.
        batch = workers if self._name == "submitit_local" else len(shards)
        errors: list[str | None] = []
        progress.say(f"Launching {len(shards)} task(s) through {self._name}.")
        try:
            for first in range(0, len(shards), batch):
                tasks = _Tasks(shards[first : first + batch], share, permit, token)
                errors += self._call(config, tasks, first)
        except KeyboardInterrupt:
            with suppress(OSError):
                permit.unlink()
            raise
        pairs = zip(shards, errors, strict=True)
        return {job.folder: error for (job, _), error in pairs if error}

    def _config(self, folder: Path, workers: int) -> Any:
        from omegaconf import read_write

        quiet = ["hydra/job_logging=none", "hydra/hydra_logging=none"]
        config = self._composer.compose(
            self._choices, [*quiet, "hydra.output_subdir=null", "hydra.job.chdir=false"]
        )
        # Workers compose their config anew from `overrides.hydra`.
        place = str((folder / HYDRA / "launcher").resolve()).replace("${", "\\${")
        escaped = place.replace("'", "\\'")
        with hydra_errors(), read_write(config.hydra):
            config.hydra.sweep.dir = place
            config.hydra.overrides.hydra.extend(
                [f"hydra.sweep.dir='{escaped}'", "hydra.sweep.subdir=."]
            )
            launcher = config.hydra.launcher
            if self._name == "joblib" and launcher.n_jobs < 1:
                launcher.n_jobs = workers
            if self._name == "submitit_local" and "timeout_min" not in str(
                self._composer.for_hydra
            ):
                launcher.timeout_min = _YEAR_IN_MINUTES
        return config

    def _call(self, config: Any, tasks: _Tasks, first: int) -> list[str | None]:
        from hydra._internal.callbacks import Callbacks
        from hydra.core.plugins import Plugins
        from hydra.types import HydraContext

        context = HydraContext(self._composer.loader, Callbacks(config))
        words = [[f"+task={i}"] for i in range(len(tasks.shards))]
        try:
            launcher = Plugins.instance().instantiate_launcher(context, tasks, config)
            return [run.return_value for run in launcher.launch(words, first)]
        except Exception as error:  # such as a worker that was killed
            return [f"the launcher failed ({failure_text(error)})"] * len(words)


def _part(watch: Any, index: int, count: int) -> Any:
    return lambda done: watch((index + done) / count)
