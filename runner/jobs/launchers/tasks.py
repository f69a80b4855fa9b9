"""A launch's tasks, as files from which each worker reads only its own.

A task is one shard of one job. Workers go on only while the launch's lease, a file, exists.
Deleting it stops them, even on machines that no signal can reach.
"""

import hashlib
import os
import pickle
import shutil
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ....models.errors import InputError
from ...results.text_files import write_text
from .. import capacity
from ..failures import failure_text
from ..folder import PARTIAL
from ..job import Job

TIME_LIMIT = "a task reached its time limit, which hydra.launcher.timeout_min sets"
_LARGE_ARRAY_BYTES = 10_000


class Shard(NamedTuple):
    """One of the parts into which a job's paths are split."""

    job: Job
    number: int


@dataclass(frozen=True)
class Failure:
    text: str
    was_killed: bool = False  # so the task itself said nothing


def task_failure_text(error: BaseException) -> str:
    # submitit raises this from a signal handler, shortly before the limit.
    is_late = type(error).__name__ == "UncompletedJobError" and "timed-out" in str(error)
    return TIME_LIMIT if is_late else failure_text(error)


@dataclass(frozen=True)
class Tasks:
    """What a launcher's workers call. They go on only while `folder` holds its lease."""

    folder: Path
    count: int
    threads: int | None
    parent: int | None  # the process to stop with, if it is on the same machine

    def has_lease(self) -> bool:
        """Whether the launch is still wanted: its lease exists, and its parent process lives."""
        try:
            if self.parent and os.name == "posix":
                os.kill(self.parent, 0)
            # Read, since a network file system may remember that a file exists.
            return bool((self.folder / "lease").read_bytes())
        except OSError:
            return False

    def __call__(self, task: int) -> str | None:
        """Do the task of that number. Returns what went wrong, or None."""
        checked = -1.0

        def watch(done: float, stage: str | None = None) -> None:
            nonlocal checked
            if time.monotonic() > checked + 0.2:
                checked = time.monotonic()
                if not self.has_lease():
                    raise RuntimeError("stopped")

        try:
            watch(0)
            with (self.folder / f"task_{task}").open("rb") as file:
                job, shard = _Reader(file, self.folder).load()
            if not self.parent:
                _check_memory_of_node(job)
            job.work(shard, job.settings.threads or self.threads, watch)
            if job.is_finished:
                job.publish()
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, KeyboardInterrupt) and os.getpid() == self.parent:
                raise  # joblib with one worker runs the tasks in the command itself
            return task_failure_text(error)
        return None


def _check_memory_of_node(job: Job) -> None:
    """The command saw only the limits of its own machine."""
    try:
        capacity.check_work_and_memory(job.settings)
    except InputError as error:
        raise InputError(f"{error}, or ask for more with hydra.launcher.mem_gb") from None


@contextmanager
def written_tasks(
    shards: Sequence[Shard], out: Path, threads: int | None, is_local: bool
) -> Iterator[Tasks]:
    """Write a file for each shard's task, and hold the lease on them while the block runs.

    The lease of any earlier launch in `out` is revoked first, which stops its workers.
    """
    for earlier in (out / PARTIAL).glob("launch_*"):
        _revoke_lease(earlier)
    folder = (out / PARTIAL / f"launch_{uuid.uuid4().hex}").resolve()
    folder.mkdir(parents=True)
    try:
        for task, shard in enumerate(shards):
            with (folder / f"task_{task}").open("wb") as file:
                _Writer(file, folder).dump(shard)
        write_text(folder / "lease", "Workers stop when this file goes.\n")
        yield Tasks(folder, len(shards), threads, os.getpid() if is_local else None)
    finally:
        _revoke_lease(folder)


def _revoke_lease(folder: Path) -> None:
    (folder / "lease").unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


class _Writer(pickle.Pickler):
    """Keeps one copy of each large array, since every job may hold the same long input."""

    def __init__(self, file: BinaryIO, folder: Path) -> None:
        super().__init__(file)
        self._folder = folder

    def persistent_id(self, value: Any) -> str | None:
        if not isinstance(value, np.ndarray) or value.nbytes < _LARGE_ARRAY_BYTES:
            return None
        data = pickle.dumps(value)
        path = self._folder / f"array_{hashlib.sha256(data).hexdigest()}"
        if not path.exists():
            path.write_bytes(data)
        return path.name


class _Reader(pickle.Unpickler):
    def __init__(self, file: BinaryIO, folder: Path) -> None:
        super().__init__(file)
        self._folder = folder

    def persistent_load(self, name: str) -> Any:
        return pickle.loads((self._folder / name).read_bytes())
