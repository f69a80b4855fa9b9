"""Run shards in the way that suits the launcher's kind."""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from ....models.errors import InputError
from ...config.launchers import Kind, LauncherConfig, Plugin
from ...views.progress import Progress
from .. import machine
from ..failures import failure_text
from ..folder import HYDRA
from .local import LocalQueue
from .slurm import SlurmQueue
from .submission import run_queued
from .tasks import Failure, Shard, written

# What submitit, and Slurm too, fill in within the path of a log.
_PLACEHOLDERS = {Kind.LOCAL: "%[jtaA]", Kind.SLURM: r"%\d*[%AaJjNnstux]"}


def check_usable(config: LauncherConfig, out: Path) -> None:
    """Raise InputError if the launcher cannot work on this machine, or in the folder `out`."""
    if config.kind is Kind.SLURM:
        for program in "sbatch", "srun", "squeue", "scancel":
            if not shutil.which(program):
                raise InputError(
                    f"hydra/launcher={config.name}: there is no {program} here; run on the"
                    " cluster's login node, or use hydra/launcher=joblib"
                )
    pattern = _PLACEHOLDERS.get(config.kind)
    if pattern and (mark := re.search(pattern, str(out.resolve()))):
        raise InputError(f"out: submitit would replace {mark[0]} in its path; choose another")


def run_shards(
    config: LauncherConfig, shards: Sequence[Shard], out: Path, progress: Progress
) -> dict[int, Failure]:
    """Returns the failures, by position in `shards`, once no task is left running."""
    is_local = config.kind in (Kind.JOBLIB, Kind.LOCAL)
    workers = _workers(config, shards)
    threads = max(1, machine.cores() // workers) if is_local else None
    with written(shards, out, threads, is_local) as tasks:
        # A pool of one would run in this process, which the task could then take down with it.
        pool = workers if len(shards) > 1 else 2
        plugin = config.plugin(tasks, out / HYDRA / "launcher", pool)
        if config.kind is Kind.SLURM:
            return run_queued(plugin, tasks, SlurmQueue(config, progress))
        if config.kind is Kind.LOCAL:
            failures = run_queued(plugin, tasks, LocalQueue(workers))
        else:
            failures = _run_together(plugin, tasks.count)
    if is_local and len(shards) > 1:
        # The likely killer is a lack of memory, and in joblib one death ends the whole pool.
        # So each task that was killed is tried once more, alone.
        for task in [task for task, failure in failures.items() if failure.was_killed]:
            del failures[task]
            if not shards[task].job.is_finished:
                for failure in run_shards(config, [shards[task]], out, progress).values():
                    failures[task] = failure
    return failures


def _workers(config: LauncherConfig, shards: Sequence[Shard]) -> int:
    """How many tasks this machine should run at once."""
    fit = machine.cores() // max(job.settings.threads or 1 for job, _ in shards)
    asked = config.option("n_jobs") if config.kind is Kind.JOBLIB else -1
    # To joblib, -1 is every core, -2 all but one, and so on.
    workers: int = asked if asked > 0 else min(fit, machine.cores() + 1 + asked)
    return max(1, min(workers, len(shards)))


def _run_together(plugin: Plugin, count: int) -> dict[int, Failure]:
    """Launch all tasks in one call of Hydra's launcher, and return the failures by task."""
    try:
        return {task: Failure(text) for task, text in enumerate(plugin.launch(count)) if text}
    except Exception as error:
        failure = Failure(f"the launcher failed ({failure_text(error)})", was_killed=True)
        return dict.fromkeys(range(count), failure)
