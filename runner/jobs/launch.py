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
from .job import Job, ShardRunner
from .launchers.dispatch import check_usable, run_shards
from .launchers.tasks import Shard

Outcome = Summary | Exception


class Launcher:
    """Runs jobs with the launcher that the request chose. Raises InputError if it is unusable."""

    def __init__(self, composer: Composer, choices: dict[str, Any], folder: Path) -> None:
        self._config = LauncherConfig(composer, choices)
        self.runs_here = self._config.kind is not Kind.SLURM
        check_usable(self._config, folder)

    def run(
        self, jobs: Sequence[Job], names: Sequence[str], folder: Path, progress: Progress
    ) -> list[Outcome]:
        """Return each job's summary, or the exception that ended it. The others go on regardless.

        `names` label the progress bars, and `folder` is that of the whole request.
        """
        waiting = [job for job in jobs if not (job.is_finished or self._stays_here(job))]
        failures = self._launch(waiting, folder, progress) if waiting else {}

        outcomes: list[Outcome] = []
        sharing = defaultdict(list)
        for job in jobs:
            sharing[job.shared_reference].append(job)
        for position, (job, name) in enumerate(zip(jobs, names, strict=True)):
            title = f"[{position + 1}/{len(jobs)}] {name}" if len(jobs) > 1 else None
            try:
                if job.folder in failures and not job.is_finished:
                    raise Unfinished(failures[job.folder])
                with progress.bar(title) as watch:
                    outcomes.append(self._finish(job, folder, progress, watch))
            except Exception as error:
                outcomes.append(error)
                log(job.folder, f"Failed: {failure_text(error)}")
            users = sharing[job.shared_reference]
            if job.shared_reference and job is users[-1] and all(u.is_finished for u in users):
                shutil.rmtree(job.shared_reference, ignore_errors=True)
        return outcomes

    def _finish(self, job: Job, folder: Path, progress: Progress, watch: Watch) -> Summary:
        """Do whatever the launcher's workers have not done of a job, and return its summary."""

        def run_shards_of(final: Job) -> None:
            if self._config.kind is Kind.BASIC:
                _run_shards_here(final, watch)
            elif failed := self._launch([final], folder, progress):
                raise Unfinished(failed[final.folder])

        if self._stays_here(job) and not job.is_finished:
            _run_shards_here(job, watch, run_shards_of)
        if not job.is_finished:
            job.merge(watch)
        job.tidy()
        return job.publish()

    def _stays_here(self, job: Job) -> bool:
        """Whether the job runs in this process. A sharded search launches only its final run."""
        return self._config.kind is Kind.BASIC or (
            job.settings.searches and job.settings.shards > 1
        )

    def _launch(self, jobs: Sequence[Job], folder: Path, progress: Progress) -> dict[Path, str]:
        """Hand every shard to the launcher. Returns the failures, by the job's folder."""
        shards = [Shard(job, shard) for job in jobs for shard in range(len(job.spools))]
        progress.say(f"Launching {len(shards)} task(s) through {self._config.name}.")
        failures = run_shards(self._config, shards, folder, progress)
        return {shards[task].job.folder: failure.text for task, failure in failures.items()}


def _run_shards_here(job: Job, watch: Watch, run_shards_of: ShardRunner | None = None) -> None:
    count = len(job.spools)
    for shard in range(count):
        job.work(shard, job.settings.threads, _shard_watch(watch, shard, count), run_shards_of)


def _shard_watch(watch: Watch, index: int, count: int) -> Watch:
    """Turns the progress of one shard of `count` into that of the whole job."""
    return lambda done, stage=None: watch((index + done) / count, stage)
