"""Log-likelihoods for many sets of parameters, on threads, within a budget."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from ....models.digest import digest
from ...compiler.records import LANES, Array
from .filters import GAUSSIAN, PARTICLE, Course, Filter, Pass, Way
from .problem import Problem

_HEARTBEAT_SECONDS = 0.1
_PARTICLES_IN_A_TASK = 2048


class OutOfBudget(Exception):
    pass


class Journal(Protocol):
    """Keeps what was found under a key, so that a fit which is begun again soon catches up."""

    def get(self, key: str) -> Array | None: ...

    def put(self, key: str, values: Array) -> None: ...


class Likelihood:
    """The draws of a call depend on the seed and on its place among the calls, and not on threads.

    `heartbeat` is told the share of a call that is done, and stops it by raising.
    """

    def __init__(
        self,
        problem: Problem,
        threads: int,
        heartbeat: Callable[[float], None],
        journal: Journal | None = None,
    ) -> None:
        self._problem, self._heartbeat, self._journal = problem, heartbeat, journal
        self._pool, self._stop = ThreadPoolExecutor(threads), np.zeros(1, np.int64)
        self._idle: dict[tuple[str, int], list[Filter]] = {}
        self._building = threading.Lock()
        self._calls = self.count = 0
        self.work = 0.0

    def close(self) -> None:
        self._stop[0] = 1
        self._pool.shutdown(cancel_futures=True)

    @contextmanager
    def of(self, other: Problem) -> Iterator[None]:
        """Within the block, it is that of another problem."""
        own, self._problem, self._idle = (self._problem, self._idle), other, {}
        try:
            yield
        finally:
            self._problem, self._idle = own

    def cost(self, way: Way, rows: int | None = None) -> float:
        """Of one likelihood, in path-steps."""
        model, steps = self._problem.model, self._problem.steps(way)[:rows]
        sigma_points = 1 + 2 * (len(model.states) + len(model.noises))
        paths = {GAUSSIAN: sigma_points, PARTICLE: way.particles}.get(way.filter, 1)
        return float(paths * (steps.sum() + len(steps)))

    def __call__(self, way: Way, points: Array, rows: int | None = None, early: int = 0) -> Array:
        """By point: of the first `early` rows, of the first `rows`, and the rows survived."""
        if self.work + (cost := len(points) * self.cost(way, rows)) > self._problem.budget:
            raise OutOfBudget
        self.work, self.count = self.work + cost, self.count + len(points)
        key = digest(self._calls, way, points.tobytes(), rows, early)
        if self._journal and (known := self._journal.get(key)) is not None:
            self._calls += 1
            return known
        found = np.array(self.passes(way, points, self._problem.course(way, rows), early)[:3])
        if self._journal:
            self._journal.put(key, found)
        return found

    def passes(
        self, way: Way, points: Array, course: Course, early: int = 0, kept: int = 0
    ) -> Pass:
        """All that the filter finds. It counts towards no budget."""
        self._calls += 1
        size = max(1, _PARTICLES_IN_A_TASK // way.particles) if way.filter == PARTICLE else LANES
        size, call = min(size, LANES), self._calls

        def task(first: int) -> Pass:
            rng = np.random.default_rng([self._problem.seed, call, first])
            own = self._take(way)
            found = own.run(course, points[first : first + size], early, rng, kept)
            self._idle[way.filter, way.particles].append(own)
            return found

        ready = self._take(way)  # so that it is compiled here, where that can be stopped
        self._idle[way.filter, way.particles].append(ready)
        futures = [self._pool.submit(task, first) for first in range(0, len(points), size)]
        while waiting := wait(futures, _HEARTBEAT_SECONDS).not_done:
            self._heartbeat(1 - len(waiting) / len(futures))
        self._heartbeat(1)
        return Pass(*map(np.concatenate, zip(*(each.result() for each in futures), strict=True)))

    def _take(self, way: Way) -> Filter:
        problem = self._problem
        with self._building:
            if idle := self._idle.setdefault((way.filter, way.particles), []):
                return idle.pop()
            return Filter(problem.model, problem.method, way, problem.seed, self._stop)
