"""Run a study's jobs: here, one after another, or through one of Hydra's launchers."""

import shutil
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..config.composition import Composer
from ..config.launchers import Kind, LauncherConfig
from ..results.summary import Summary
from ..views.progress import Progress, Watch
from .failures import Unfinished, failure_text
from .folder import log
from .job import Job
from .launchers.dispatch import check_usable, run_shards

Outcome = Summary | Exception


class Launcher:
    def __init__(self, composer: Composer, choices: dict[str, Any], folder: Path) -> None:
        self._config = LauncherConfig(composer, choices)
        self.runs_here = self._config.kind is not Kind.SLURM
        check_usable(self._config, folder)

    def run(
        self, jobs: Sequence[Job], names: Sequence[str], folder: Path, progress: Progress
    ) -> list[Outcome]:
        """A job that fails does not stop the others."""
        waiting = [job for job in jobs if not (job.is_finished or self._stays_here(job))]
        failures = self._launch(waiting, folder, progress) if waiting else {}

        def spread(final: Job) -> None:
            if self._config.kind is Kind.BASIC:
                for shard in range(count := len(final.spools)):
                    final.work(shard, final.settings.threads, _part(watch, shard, count))
            elif failed := self._launch([final], folder, progress):
                raise Unfinished(failed[final.folder])

        outcomes: list[Outcome] = []
        sharing = defaultdict(list)
        for job in jobs:
            sharing[job.shared].append(job)
        for position, (job, name) in enumerate(zip(jobs, names, strict=True)):
            title = f"[{position + 1}/{len(jobs)}] {name}" if len(jobs) > 1 else None
            try:
                if job.folder in failures and not job.is_finished:
                    raise Unfinished(failures[job.folder])
                with progress.bar(title) as watch:
                    if self._stays_here(job) and not job.is_finished:
                        for shard in range(count := len(job.spools)):
                            job.work(
                                shard, job.settings.threads, _part(watch, shard, count), spread
                            )
                    if not job.is_finished:
                        job.merge(watch)
                    job.tidy()
                    outcomes.append(job.publish())
            except Exception as error:
                outcomes.append(error)
                log(job.folder, f"Failed: {failure_text(error)}")
            users = sharing[job.shared]
            if job.shared and job is users[-1] and all(user.is_finished for user in users):
                shutil.rmtree(job.shared, ignore_errors=True)
        return outcomes

    def _stays_here(self, job: Job) -> bool:
        """A search with shards launches only its final run."""
        return self._config.kind is Kind.BASIC or (
            job.settings.searches and job.settings.shards > 1
        )

    def _launch(self, jobs: Sequence[Job], folder: Path, progress: Progress) -> dict[Path, str]:
        """Hand every shard to the launcher. Returns the failures, by the job's folder."""
        shards = [(job, shard) for job in jobs for shard in range(len(job.spools))]
        progress.say(f"Launching {len(shards)} task(s) through {self._config.name}.")
        failures = run_shards(self._config, shards, folder, progress)
        return {shards[task][0].folder: failure.text for task, failure in failures.items()}


def _part(watch: Watch, index: int, count: int) -> Watch:
    return lambda done, stage=None: watch((index + done) / count, stage)
