"""Slurm's queue: how large an array it takes, how its tasks ended, and cancelling them.

submitit would ask sacct, which needs an accounting database. squeue is on every cluster.
"""

import os
import re
import subprocess
import time
from collections.abc import Collection, Sequence

from ...config.launchers import LauncherConfig
from ...views.progress import Progress
from .submission import Submitted, log_of
from .tasks import TIME_LIMIT, Failure

_DEFAULT_ARRAY_SIZE = 1001
_FILE_DELAY_SECONDS = 60  # for which a network file system may hide a new file
_FORGOTTEN = "FORGOTTEN"
_ENDINGS = {
    "TIMEOUT": TIME_LIMIT,
    "DEADLINE": "Slurm job {id} passed its deadline",
    "OUT_OF_MEMORY": "Slurm job {id} ran out of memory; raise hydra.launcher.mem_gb",
    "CANCELLED": "Slurm job {id} was cancelled",
    "PREEMPTED": "Slurm job {id} was preempted",
    "NODE_FAIL": "the node of Slurm job {id} failed",
    "BOOT_FAIL": "the node of Slurm job {id} failed",
    "FAILED": "Slurm job {id} failed or was killed; {advice}",
    "COMPLETED": "Slurm job {id} ended with no result; {advice}",
    _FORGOTTEN: "Slurm job {id} left the queue with no result; {advice}",
}
# A task in these states may yet be requeued, or its outcome file may yet appear.
_NOT_YET_FINAL = ("COMPLETED", _FORGOTTEN, "PREEMPTED", "NODE_FAIL")


class SlurmQueue:
    """A `submission.Queue` of job arrays on a Slurm cluster."""

    def __init__(self, config: LauncherConfig, progress: Progress) -> None:
        self._progress, self._began = progress, time.monotonic()
        cluster = config.option("additional_parameters.clusters") or os.getenv("SBATCH_CLUSTERS")
        self._cluster = [f"--clusters={cluster}"] if cluster else []
        self._ended_at: dict[Submitted, float] = {}
        self._is_silent = False
        self.at_once: int = config.option("array_parallelism")
        shown = self._ask("scontrol", "show", "config").stdout
        limits = map(int, re.findall(r"(?:MaxArraySize|max_array_tasks) *= *(\d+)", shown))
        self.array_size = max(1, min(limits, default=_DEFAULT_ARRAY_SIZE))

    def announce(self, array: Sequence[Submitted], tasks: range, count: int) -> None:
        which = f"tasks {tasks.start + 1} to {tasks.stop} of {count}"
        self._progress.say(f"Submitted Slurm job {_array_ids(array)[0]}, with {which}.")

    def pause(self) -> None:
        # Ever more seldom, since the controller serves everyone.
        time.sleep(min(max(0.5, (time.monotonic() - self._began) / 10), 30))

    def ended(self, jobs: Collection[Submitted]) -> dict[Submitted, Failure]:
        if (states := self._states(jobs)) is None:
            return {}
        now, ended = time.monotonic(), {}
        for job in jobs:
            state = states.get(job.job_id, _FORGOTTEN)
            if state not in _NOT_YET_FINAL:
                self._ended_at.pop(job, None)
            elif now < self._ended_at.setdefault(job, now) + _FILE_DELAY_SECONDS:
                continue
            if state in _ENDINGS:
                ended[job] = Failure(_ending_text(job, state), was_killed=True)
        return ended

    def close(self, unfinished: Collection[Submitted]) -> None:
        if not (ids := _array_ids(unfinished)):
            return
        if self._ask("scancel", *ids).returncode == 0:
            self._progress.say(f"Cancelled Slurm job {', '.join(ids)}.")
        else:
            self._progress.say(f"Slurm's tasks may still be queued; run: scancel {' '.join(ids)}")

    def _states(self, jobs: Collection[Submitted]) -> dict[str, str] | None:
        """Slurm's state for each job id, such as RUNNING. None if Slurm does not answer."""
        which = f"--jobs={','.join(_array_ids(jobs))}"
        answer = self._ask(
            "squeue", "--noheader", "--array", "--states=all", "--format=%i %T", which
        )
        if answer.returncode == 0 or "Invalid job id" in answer.stderr:
            self._is_silent = False
            return dict(re.findall(r"(?m)^ *(\d\S*) +(\w+)", answer.stdout))
        if not self._is_silent:
            self._is_silent = True
            reason = answer.stderr.strip().partition("\n")[0]
            self._progress.say(f"squeue failed ({reason}). Still waiting for the tasks.")
        return None

    def _ask(self, program: str, *words: str) -> subprocess.CompletedProcess[str]:
        """Run one of Slurm's commands. One that hangs or cannot start gives the exit status 1."""
        # A user's defaults for these commands could hide our jobs from them.
        env = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
        line = [program, *self._cluster, *words]
        try:
            return subprocess.run(line, capture_output=True, errors="replace", env=env, timeout=60)
        except (OSError, subprocess.TimeoutExpired) as error:
            return subprocess.CompletedProcess(line, 1, "", str(error))


def _ending_text(job: Submitted, state: str) -> str:
    if (log := log_of(job)).exists():
        return _ENDINGS[state].format(id=job.job_id, advice=f"see {log}")
    if state == _FORGOTTEN:  # Slurm keeps no record of a task that is taken out of a waiting array
        return f"Slurm job {job.job_id} was cancelled before it began, or could not write its log"
    return _ENDINGS[state].format(id=job.job_id, advice="check that the nodes can write in out")


def _array_ids(jobs: Collection[Submitted]) -> list[str]:
    return list(dict.fromkeys(job.job_id.partition("_")[0] for job in jobs))
