"""Run shards in the way that suits the launcher's kind.

Each shard becomes a task, numbered by its position. submitit's tasks, on Slurm or on this machine,
are submitted and followed one by one. Any other launcher, such as joblib's, gets them all at once.
"""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from ....models.errors import InputError
from ...config.launchers import Kind, LauncherConfig, Plugin
from ...views.progress import Progress
from ...views.terminal import workers_writing_to
from .. import machine
from ..failures import failure_text
from ..folder import HYDRA
from .local import LocalQueue
from .slurm import SlurmQueue
from .submission import run_queued
from .tasks import Failure, Shard, written_tasks

# submitit and Slurm replace these in the path of a log, as %j by the job's id. Logs go under `out`.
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
    """Run the shards until no task is left running. Returns the failures, by position in `shards`.

    On this machine, a task that was killed is tried once more, alone. The likely cause is a lack
    of memory, and under joblib one death ends every task of the pool.
    """
    failures = _launch_once(config, shards, out, progress)
    if not _is_on_this_machine(config) or len(shards) == 1:
        return failures
    killed = [task for task, failure in failures.items() if failure.was_killed]
    for task in killed:
        del failures[task]
        if not shards[task].job.is_finished:
            second_try = _launch_once(config, [shards[task]], out, progress)
            if second_try:
                failures[task] = second_try[0]
    return failures


def _is_on_this_machine(config: LauncherConfig) -> bool:
    return config.kind in (Kind.JOBLIB, Kind.LOCAL)


def _launch_once(
    config: LauncherConfig, shards: Sequence[Shard], out: Path, progress: Progress
) -> dict[int, Failure]:
    """Write the tasks' files, hand the tasks to the launcher, and return the failures by task."""
    is_local = _is_on_this_machine(config)
    workers = _workers(config, shards)
    # For jobs that do not set `threads`. On another machine, a task counts the cores there.
    threads = max(1, machine.cores() // workers) if is_local else None
    # joblib runs a pool of one in this process, which a task that is killed would take down too.
    pool_size = 2 if len(shards) == 1 else workers
    with written_tasks(shards, out, threads, is_local) as tasks:
        logs = out / HYDRA / "launcher"
        plugin = config.plugin(tasks, logs, pool_size)
        if config.kind is Kind.SLURM:
            return run_queued(plugin, tasks, SlurmQueue(config, progress))
        if config.kind is Kind.LOCAL:
            return run_queued(plugin, tasks, LocalQueue(workers))
        # A worker that Ctrl-C finds still starting prints a traceback.
        with workers_writing_to(logs / "workers.log"):
            return _run_together(plugin, tasks.count)


def _workers(config: LauncherConfig, shards: Sequence[Shard]) -> int:
    """How many tasks this machine should run at once: as many as fit, unless `n_jobs` says."""
    cores = machine.cores()
    workers = cores // max(shard.job.settings.threads or 1 for shard in shards)
    if config.kind is Kind.JOBLIB:
        asked: int = config.option("n_jobs")
        # To joblib, -1 is every core, -2 all but one, and so on.
        workers = asked if asked > 0 else min(workers, cores + 1 + asked)
    return max(1, min(workers, len(shards)))


def _run_together(plugin: Plugin, count: int) -> dict[int, Failure]:
    """Launch all tasks in one call of Hydra's launcher, and return the failures by task."""
    try:
        messages = plugin.launch(count)  # None for a task that succeeded
        return {task: Failure(text) for task, text in enumerate(messages) if text}
    except Exception as error:
        # Tasks catch their own errors, so this is most likely a worker's death, of unknown task.
        failure = Failure(f"the launcher failed ({failure_text(error)})", was_killed=True)
        return dict.fromkeys(range(count), failure)
