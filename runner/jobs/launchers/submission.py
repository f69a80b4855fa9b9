"""Submit tasks through submitit, and follow each one to its own end."""

import io
import pickle
import signal
import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, wait
from contextlib import redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from ....models.errors import InputError
from ...config.launchers import Plugin
from ...results.text_files import write_text
from ..failures import failure_text
from .tasks import Failure, Tasks, task_failure_text

Submitted = Any  # submitit's Job


class Queue(Protocol):
    """What differs between submitit's two back ends: local processes and Slurm."""

    array_size: int  # the most tasks in one submission
    at_once: int  # the most that may run together

    def announce(self, array: Sequence[Submitted], tasks: range, count: int) -> None:
        """Take note that `tasks`, of `count` in all, were submitted as the jobs in `array`."""

    def pause(self) -> None:
        """Wait until it is time to look at the tasks again."""

    def ended(self, jobs: Collection[Submitted]) -> dict[Submitted, Failure]:
        """The jobs that are over, each with the failure to report if it wrote no outcome file."""

    def close(self, unfinished: Collection[Submitted]) -> None:
        """End the launch. `unfinished` is empty unless it was interrupted."""


@dataclass(frozen=True)
class _QueuedTask:
    """All that submitit pickles for a task. What the tasks share lies in one file."""

    tasks: Tasks
    task: int

    @property
    def outcome_file(self) -> Path:
        """Where the worker writes what went wrong, or nothing if the task succeeded.

        submitit's own such file is named by a job id, which an earlier run may share.
        """
        return self.tasks.folder / f"outcome_{self.task}"

    def __call__(self) -> None:
        if not self.tasks.has_lease():
            return
        try:
            plugin = pickle.loads((self.tasks.folder / "plugin").read_bytes())
            failure = plugin.run_in_worker(self.task)
        except Exception as error:
            failure = task_failure_text(error)
        if self.tasks.has_lease():
            write_text(self.outcome_file, failure or "")

    def checkpoint(self) -> Any:
        """Lets submitit requeue the task, which goes on from the job's own checkpoint."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self)


def run_queued(plugin: Plugin, tasks: Tasks, queue: Queue) -> dict[int, Failure]:
    """Submit the tasks as the queue has room, wait for all, and return the failures by task.

    Raises InputError if the very first submission is refused, since a setting is then to blame.
    """
    import cloudpickle

    (tasks.folder / "plugin").write_bytes(cloudpickle.dumps(plugin))
    unsent = range(tasks.count)
    waiting: dict[Submitted, _QueuedTask] = {}
    failures: dict[int, Failure] = {}

    def submit(numbers: range) -> None:
        queued = [_QueuedTask(tasks, task) for task in numbers]
        with redirect_stderr(io.StringIO()):  # submitit prints a refusal as well as raising it
            array = plugin.executor().submit_array(queued)
        waiting.update(zip(array, queued, strict=True))
        queue.announce(array, numbers, tasks.count)

    try:
        while unsent or waiting:
            numbers = unsent[: queue.array_size]
            if numbers and (not waiting or len(waiting) + len(numbers) <= queue.at_once):
                try:
                    _without_ctrl_c(submit, numbers)
                    unsent = unsent[len(numbers) :]
                except Exception as error:
                    if numbers.start == 0 and not isinstance(error, OSError):
                        raise InputError(_refusal_text(error)) from None
                    failures |= dict.fromkeys(unsent, Failure(_refusal_text(error)))
                    unsent = range(0)
            else:
                queue.pause()
                failures |= _collect(waiting, queue, tasks.folder)
    finally:
        queue.close(waiting)
    return failures


def _collect(
    waiting: dict[Submitted, _QueuedTask], queue: Queue, folder: Path
) -> dict[int, Failure]:
    """Take the tasks that are over out of `waiting`. Returns their failures."""
    ended = queue.ended(waiting)  # first, since a task writes its outcome before it ends
    present = set(folder.glob("outcome_*"))
    failures = {}
    for job, queued in list(waiting.items()):
        if queued.outcome_file in present:
            if text := queued.outcome_file.read_text(encoding="utf-8"):
                failures[queued.task] = Failure(text)
        elif job in ended:
            failures[queued.task] = ended[job]
        else:
            continue
        del waiting[job]
    return failures


def _refusal_text(error: Exception) -> str:
    if isinstance(error, OSError):
        return failure_text(error)
    reason = "; ".join(line.removeprefix("sbatch: error: ") for line in str(error).splitlines()[:2])
    return f"the tasks were not accepted ({reason}); check the settings under hydra.launcher"


def log_of(job: Submitted) -> Path:
    """Where to read why a task died."""
    path: Path = job.paths.stderr if job.paths.stderr.exists() else job.paths.stdout
    return path


def _without_ctrl_c(submit: Callable[[range], None], numbers: range) -> None:
    """Call `submit(numbers)` in a thread that blocks Ctrl-C, and wait for it even if interrupted.

    Jobs can be cancelled only once their ids are known. The processes that the thread starts
    inherit the block, so they print no tracebacks on Ctrl-C. They stop when their lease ends.
    """
    outcome: Future[None] = Future()

    def masked() -> None:
        try:
            if hasattr(signal, "pthread_sigmask"):
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            submit(numbers)
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=masked, daemon=True).start()
    try:
        while not wait([outcome], 0.1).done:
            pass
    finally:
        wait([outcome])
    outcome.result()
