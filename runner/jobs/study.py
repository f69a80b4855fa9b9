"""Carry out a request: check that it fits, claim its folder, run its jobs, and sum them up."""

import shutil
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...models.digest import digest
from ..config.folder_names import is_job_folder
from ..config.hydra_settings import environment
from ..config.settings import Settings
from ..results.result import RESULT_NAME
from ..results.sizes import reference_bytes
from ..results.spool import code_digest
from ..results.summary import Summary
from ..results.sweep import failed_summary, write_sweep
from ..results.text_files import safe_name
from ..views.plots.sweep import plot_sweep
from ..views.progress import Progress
from . import capacity
from .failures import failure_text
from .folder import PARTIAL, claimed, holds_work, log, new_folder, refuse_other_work, saved_config
from .job import Job
from .launch import Launcher, Outcome
from .request import Request


@dataclass(frozen=True)
class Study:
    request: Request
    folder: Path
    jobs: list[Job]
    launcher: Launcher

    def run(self, progress: Progress) -> Summary:
        """The summary of the one job, or of the sweep."""
        request = self.request
        if finished := sum(job.is_finished for job in self.jobs):
            progress.say(f"{finished} of {len(self.jobs)} job(s) had already finished here.")
        if request.subdirs and request.subdirs != self._folder_names():
            progress.say("hydra.sweep.subdir: the jobs keep the folders that they began in.")
        names = [" ".join(map("=".join, label.items())) for label in request.labels]
        outcomes = self.launcher.run(self.jobs, names, self.folder, progress)
        if not any(isinstance(outcome, Exception) for outcome in outcomes):
            shutil.rmtree(self.folder / PARTIAL, ignore_errors=True)
        if request.is_sweep:
            return self._sum_up(outcomes)
        if isinstance(outcomes[0], Exception):
            raise outcomes[0]
        return outcomes[0]

    def _folder_names(self) -> list[str]:
        return [job.folder.relative_to(self.folder).as_posix() for job in self.jobs]

    def _sum_up(self, outcomes: list[Outcome]) -> Summary:
        entries = []
        rows = zip(self.jobs, self._folder_names(), self.request.labels, outcomes, strict=True)
        for job, name, label, outcome in rows:
            if isinstance(outcome, Exception):
                outcome = failed_summary(job.settings, failure_text(outcome))
            entries.append({"dir": name, "swept": label} | outcome)
        summary = write_sweep(self.folder, entries)
        if any(job.settings.plots for job in self.jobs):
            plot_sweep(self.folder, entries)
        return summary


@contextmanager
def opened(request: Request, words: list[str], folder: Path | None = None) -> Iterator[Study]:
    """Raises InputError, with nothing run, if any job cannot be done."""
    with environment(request.environment):
        yield from _opened(request, words, folder or request.jobs[0].out)


def _opened(request: Request, words: list[str], folder: Path | None) -> Iterator[Study]:
    names = _job_folders(request, folder)
    place = folder or Path("outputs", "new")
    launcher = Launcher(request.composer, request.choices, place)
    for settings in request.jobs:
        capacity.check_work_and_memory(settings, launcher.runs_here)
    pairs = list(zip(request.jobs, names, strict=True))
    configs = {name: job.config for job, name in pairs}
    config = {"jobs": configs} if request.is_sweep else configs[""]
    if folder:
        refuse_other_work(folder, config)
    waiting = [job.plan for job, name in pairs if not (place / name / RESULT_NAME).exists()]
    spare = capacity.spare_disk_bytes(waiting, place)
    compiling = {job: _compile(job) for job in request.jobs}
    folder = folder or new_folder(request.choices.get("experiment", request.jobs[0].model.name))
    with claimed(folder, config, words):
        log(folder, f"Started: gcm-run {' '.join(words)}")
        shared = _shared_references(request.jobs, spare / 2)
        jobs = [
            Job(
                job,
                folder / name,
                folder / PARTIAL / shared[job] if job in shared else None,
                compiling[job],
            )
            for job, name in pairs
        ]
        yield Study(request, folder, jobs, launcher)


def _compile(job: Settings) -> float:
    """Before any job starts, since a model's derivatives may pass a limit. Returns the seconds."""
    began = time.perf_counter()
    job.plan.compiled()
    return time.perf_counter() - began


def _job_folders(request: Request, folder: Path | None) -> list[str]:
    if not request.is_sweep:
        return [""]
    # The same value may have been typed in another way when the sweep began.
    earlier = list(((folder and saved_config(folder)) or {}).get("jobs", ()))
    width = len(str(len(request.jobs) - 1))
    names = request.subdirs or [
        safe_name(
            "_".join([f"{i:0{width}}", *(f"{k.split('.')[-1]}={v}" for k, v in label.items())])
        )
        for i, label in enumerate(request.labels)
    ]
    is_plain = all(map(is_job_folder, earlier))
    begun = folder and is_plain and holds_work(folder)
    return earlier if begun and len(earlier) == len(names) else names


def _shared_references(jobs: list[Settings], room: float) -> dict[Settings, str]:
    """A folder name for each job whose reference another needs too, as far as the disk allows."""
    users = defaultdict(list)
    for job in jobs:
        plan = job.plan
        if (plan.reference or job.solves_moments) and not job.goal:
            paths = plan.reference and (plan.reference, plan.paths, plan.seed, plan.block_size)
            equations = job.config["model"], job.config["checksums"]
            users[f"reference_{digest(equations, plan.grid, paths, code_digest())}"].append(job)
    shared: dict[Settings, str] = {}
    for name, group in users.items():
        size = reference_bytes(group[0].plan) if group[0].plan.reference else 0
        if len(group) > 1 and size <= room:
            room -= size
            shared |= dict.fromkeys(group, name)
    return shared
