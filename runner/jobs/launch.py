"""Run a study's jobs: here, one after another, or through one of Hydra's launchers."""

import os
import re
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ..config.composition import Composer, hydra_errors
from ..results.summary import Summary
from ..results.text_files import write_text
from ..views.progress import Progress
from . import machine
from .failures import failure_text
from .folder import HYDRA, PARTIAL, log
from .job import Job, Watch

Outcome = Summary | Exception

_YEAR_IN_MINUTES = 525_600


@dataclass(frozen=True)
class _Tasks:
    """What a launcher's workers call. They go on only while `permit` holds `token`."""

    shards: list[tuple[Job, int]]
    threads: int | None
    permit: Path
    token: str
    parent: int | None  # the process to stop with, if it is on the same machine

    def _may_go_on(self) -> bool:
        try:
            if self.parent and os.name == "posix":
                os.kill(self.parent, 0)
            return self.permit.read_text() == self.token
        except OSError:
            return False

    def __call__(self, config: Any) -> str | None:
        job, shard = self.shards[config.task]
        checked = -1.0

        def watch(done: float) -> None:
            nonlocal checked
            if time.monotonic() > checked + 0.2:
                checked = time.monotonic()
                if not self._may_go_on():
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
    def __init__(self, composer: Composer, choices: dict[str, Any], folder: Path) -> None:
        self._composer, self._choices = composer, choices
        self._name = composer.compose(self._choices).hydra.runtime.choices["hydra/launcher"]
        if self._name == "submitit_slurm" and not shutil.which("sbatch"):
            raise InputError(
                "hydra/launcher=submitit_slurm: there is no sbatch here; run on the cluster's"
                " login node, or use hydra/launcher=joblib"
            )
        if "submitit" in self._name and (mark := re.search("%[jtaA]", str(folder.resolve()))):
            raise InputError(f"out: submitit would replace {mark[0]} in its path; choose another")

    def run(
        self, jobs: Sequence[Job], names: Sequence[str], folder: Path, progress: Progress
    ) -> list[Outcome]:
        """A job that fails does not stop the others."""
        waiting = [job for job in jobs if not job.is_finished]
        is_here = self._name == "basic" or not waiting
        failures = {} if is_here else self._launch(waiting, folder, progress)
        outcomes: list[Outcome] = []
        for position, (job, name) in enumerate(zip(jobs, names, strict=True)):
            title = f"[{position + 1}/{len(jobs)}] {name}" if len(jobs) > 1 else None
            try:
                if job.folder in failures and not job.is_finished:
                    raise RuntimeError(failures[job.folder])
                with progress.bar(title) as watch:
                    if is_here and not job.is_finished:
                        for shard in range(count := len(job.spools)):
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
        tasks = _Tasks([], share, permit, token, os.getpid() if is_local else None)
        # submitit_local would start everything at once.
        batch = workers if self._name == "submitit_local" else len(shards)
        errors: list[str | None] = []
        progress.say(f"Launching {len(shards)} task(s) through {self._name}.")
        try:
            for first in range(0, len(shards), batch):
                errors += self._try(config, replace(tasks, shards=shards[first : first + batch]))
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

    def _try(self, config: Any, tasks: _Tasks) -> list[str | None]:
        try:
            if self._name == "submitit_local":
                return _without_ctrl_c(lambda: self._call(config, tasks))
            return self._call(config, tasks)
        except Exception as error:
            if not tasks.parent or len(tasks.shards) == 1:
                return [f"the launcher failed ({failure_text(error)})"] * len(tasks.shards)
        # A worker that is killed takes the whole pool with it. Alone, it fails only its own job.
        alone = (replace(tasks, shards=[shard], threads=None) for shard in tasks.shards)
        return [None if t.shards[0][0].is_finished else self._try(config, t)[0] for t in alone]

    def _call(self, config: Any, tasks: _Tasks) -> list[str | None]:
        from hydra._internal.callbacks import Callbacks
        from hydra.core.plugins import Plugins
        from hydra.types import HydraContext

        context = HydraContext(self._composer.loader, Callbacks(config))
        words = [[f"+task={i}"] for i in range(len(tasks.shards))]
        launcher = Plugins.instance().instantiate_launcher(context, tasks, config)
        return [run.return_value for run in launcher.launch(words, 0)]


def _without_ctrl_c(call: Callable[[], list[str | None]]) -> list[str | None]:
    """The processes that `call` starts will not see Ctrl-C, which each would answer with a
    traceback. They stop when their permit goes.
    """
    outcome: Future[list[str | None]] = Future()

    def masked() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=masked, daemon=True).start()
    while not wait([outcome], 0.1).done:
        pass
    return outcome.result()


def _part(watch: Watch, index: int, count: int) -> Watch:
    return lambda done: watch((index + done) / count)
