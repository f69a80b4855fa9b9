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
from ..interpreter import apart
from ..results.result import RESULT_NAME
from ..results.sizes import reference_bytes
from ..results.spool import code_digest
from ..results.summary import Summary
from ..results.sweeps.summary import failed_summary, write_sweep
from ..results.text_files import safe_name
from ..views.progress import Progress
from . import capacity
from .failures import failure_text
from .folder import PARTIAL, claimed, holds_work, log, new_folder, refuse_other_work, saved_config
from .helpers import Artist
from .job import Job
from .launch import Launcher, Outcome
from .request import Request


@dataclass(frozen=True)
class Study:
    """A request whose folder is locked, and whose jobs are ready to run. `opened` makes one."""

    request: Request
    folder: Path
    jobs: list[Job]
    launcher: Launcher
    words: list[str]  # the command line

    def run(self, progress: Progress) -> Summary:
        """Run the jobs that are not finished, and return the summary of the one job or the sweep.

        A single job's failure is raised. In a sweep it goes into the summary.
        """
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

    def draw(self, summary: Summary, artist: Artist | None = None) -> None:
        """The plots and the page. They come last, so that the answer need not wait for them."""
        if any(job.settings.plots for job in self.jobs):
            words = self.words if self.request.is_sweep else None
            apart(_draw, self.folder, self.jobs, summary, words, artist or Artist())

    def _folder_names(self) -> list[str]:
        return [job.folder.relative_to(self.folder).as_posix() for job in self.jobs]

    def _sum_up(self, outcomes: list[Outcome]) -> Summary:
        """Write a sweep's own tables, and return its summary."""
        entries = []
        rows = zip(self.jobs, self._folder_names(), self.request.labels, outcomes, strict=True)
        for job, name, label, outcome in rows:
            if isinstance(outcome, Exception):
                outcome = failed_summary(job.settings, failure_text(outcome))
            entries.append({"dir": name, "swept": label} | outcome)
        return write_sweep(self.folder, entries)


def _draw(
    folder: Path, jobs: list[Job], summary: Summary, sweep_words: list[str] | None, artist: Artist
) -> None:
    # Loaded only where it draws: it is slow, and rich takes numbers from `random` as it loads.
    from .drawing import draw_run, draw_sweep

    if sweep_words is None:
        draw_run(jobs[0], summary, artist)
    else:
        draw_sweep(folder, jobs, summary, sweep_words)


@contextmanager
def opened(request: Request, words: list[str], folder: Path | None = None) -> Iterator[Study]:
    """Check that the jobs fit, compile their models, and hold the folder while the block runs.

    `words` are the command line, for the log. Without `folder` or `out`, a new folder is made.
    Raises InputError, with nothing run, if any job cannot be done.
    """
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
                shared_reference=folder / PARTIAL / shared[job] if job in shared else None,
                model_seconds=compiling[job],
            )
            for job, name in pairs
        ]
        yield Study(request, folder, jobs, launcher, words)


def _compile(job: Settings) -> float:
    """Compile the job's model, and return the seconds that took.

    This comes before any job starts, since a model is refused if its derivatives are too large.
    """
    began = time.perf_counter()
    job.plan.compiled()
    return time.perf_counter() - began


def _job_folders(request: Request, folder: Path | None) -> list[str]:
    """Each job's folder within the request's, such as "03_dt=0.01". A single run's is ""."""
    if not request.is_sweep:
        return [""]
    # A sweep that resumes keeps its folders, though a value may now be typed in another way.
    if folder:
        earlier = list((saved_config(folder) or {}).get("jobs", ()))
        is_usable = len(earlier) == len(request.jobs) and all(map(is_job_folder, earlier))
        if is_usable and holds_work(folder):
            return earlier
    if request.subdirs:
        return request.subdirs
    digits = len(str(len(request.jobs) - 1))
    names = []
    for number, label in enumerate(request.labels):
        swept = [f"{key.split('.')[-1]}={value}" for key, value in label.items()]
        names.append(safe_name("_".join([f"{number:0{digits}}", *swept])))
    return names


def _shared_references(jobs: list[Settings], room: float) -> dict[Settings, str]:
    """A folder name for each job whose reference another needs too, as far as the disk allows."""
    users = defaultdict(list)
    for job in jobs:
        plan = job.plan
        if (plan.reference or job.solves_moments) and not (job.goal or job.fit or plan.variants):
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
