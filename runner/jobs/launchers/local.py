"""submitit's processes on this machine. Left to itself, it would start them all at once."""

import time
from collections.abc import Collection, Sequence

from .submission import Submitted, log_of
from .tasks import Failure


class LocalQueue:
    """A `submission.Queue` that runs up to `workers` processes at a time."""

    array_size = 1

    def __init__(self, workers: int) -> None:
        self.at_once = workers
        self._alive: list[Submitted] = []

    def announce(self, array: Sequence[Submitted], tasks: range, count: int) -> None:
        self._alive += array

    def pause(self) -> None:
        time.sleep(0.05)
        self._alive = [job for job in self._alive if not job.done()]

    def ended(self, jobs: Collection[Submitted]) -> dict[Submitted, Failure]:
        text = "a worker died, perhaps for lack of memory; see {}"
        return {
            job: Failure(text.format(log_of(job)), was_killed=True) for job in jobs if job.done()
        }

    def close(self, unfinished: Collection[Submitted]) -> None:
        # A worker still writes its log after its outcome.
        while self._alive and not unfinished:
            self.pause()
