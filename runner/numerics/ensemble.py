"""Run blocks of paths on threads, and merge their statistics in order."""

import queue
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..compiler.compiled import CompiledModel
from ..compiler.records import LANES, Array, Integers
from .estimator import Groups
from .partners import ComputedPartners, Partners, RecordedPartners, shared_partners
from .plan import Plan, RareRun
from .rare.subsets import Subsets
from .sensitivity.shares import sums_of
from .simulator import Simulator
from .statistics import STATISTICS
from .statistics.statistic import Reader, Statistic
from .totals import Totals

FRAME_BYTES = 2_000_000  # per thread and method, however many times are saved
_SURVEYED_PATHS = 2048
_HEARTBEAT_SECONDS = 0.1
_BLOCKS_AHEAD = 3  # for each thread, so that none waits while the earliest is merged

Keep = Callable[[int, int, Array], None]
"""Takes a stored pack's number, a first slot, and values[slot, row, lane]."""
Worker = dict[str, Simulator]
"""What one thread needs to run a block: a simulator for each role."""


class Ensemble:
    """Compiles what a plan needs when it is made. `shared` is a folder for its reference.

    The pilots of a search's `earlier` ensembles serve again.
    """

    def __init__(
        self,
        plan: Plan,
        threads: int = 1,
        keep: Keep = lambda pack, slot, values: None,
        shared: Path | None = None,
        compiled: CompiledModel | None = None,
        earlier: "Ensemble | None" = None,
    ) -> None:
        self.compiled = compiled or plan.compiled()
        self._plan, self._keep, self._shared = plan, keep, shared
        self._stop: Integers = earlier._stop if earlier else np.zeros(1, np.int64)
        by_role = {
            role: plan.compiled(plan.width(role), role)
            if role in plan.variants or plan.width(role) < LANES
            else self.compiled
            for role in plan.runs
        }
        ends = replace(plan, grid=replace(plan.grid, points=2))  # a slope is of the end alone
        self._workers = [
            {
                role: Simulator(
                    by_role[role], ends if role in plan.variants else plan, role, self._stop
                )
                for role in plan.runs
            }
            for _ in range(min(threads, plan.path_blocks))
        ]
        self._threads = min(threads, len(plan.blocks))
        self._climbs: dict[RareRun, Subsets] = earlier._climbs if earlier else {}
        for run in plan.rare:
            if run.climb not in self._climbs:
                self._climbs[run.climb] = Subsets(plan, run.climb, threads, self._stop)
            self._climbs[run.climb].compile(run)
        self._statistics = STATISTICS if plan.paths and not plan.is_trial else ()
        self._surveyors = {s: found for s in self._statistics if (found := s.survey(plan))}
        self._surveys: dict[Statistic, Any] = {}
        if not self._surveyors:
            self._readers(1)  # so that they are compiled before any thread starts
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._read_back: list[int] = []  # path-steps that no simulator counts

    @property
    def progress(self) -> int:
        """Path-steps done so far."""
        stepped = sum(
            run.population.progress for worker in self._workers for run in worker.values()
        )
        return stepped + sum(self._read_back)

    def run(
        self,
        blocks: range | None = None,
        done: Totals | None = None,
        heartbeat: Callable[[Totals], None] = lambda totals: None,
    ) -> Totals:
        """Add the blocks that `done` does not yet cover to it.

        `heartbeat` sees the totals after each block and every tenth of a second. If it raises, or
        the caller is interrupted, the threads stop within a step.
        """
        totals = done or Totals()
        left = (self._plan.blocks if blocks is None else blocks)[totals.blocks :]
        waiting = iter(left)
        running: deque[Future[Totals]] = deque()
        earlier, began = totals.seconds, time.perf_counter()
        effort = np.zeros(2)
        with self._pool() as pool:
            climbs = {run.climb for run in self._plan.replicas_in(left)}
            first = [pool.submit(self._climbs[climb].prepare) for climb in climbs]
            if self._surveyors and not self._surveys:
                first.append(pool.submit(self._survey))
            while wait(first, _HEARTBEAT_SECONDS).not_done:
                heartbeat(totals)
            for task in first:
                task.result()
            while True:
                while (
                    len(running) < _BLOCKS_AHEAD * self._threads
                    and (i := next(waiting, None)) is not None
                ):
                    running.append(pool.submit(self._block, i))
                if not running:
                    return totals
                if wait([running[0]], _HEARTBEAT_SECONDS).done:
                    block = running.popleft().result()
                    effort += block.seconds
                    # The time on the wall, divided as the threads' time was.
                    seconds = earlier + (time.perf_counter() - began) * effort / effort.sum()
                    totals = replace(totals.merged(block), seconds=seconds)
                heartbeat(totals)

    @contextmanager
    def _pool(self) -> Iterator[ThreadPoolExecutor]:
        pool, self._stop[0] = ThreadPoolExecutor(self._threads), 0
        try:
            yield pool
        finally:
            self._stop[0] = 1
            pool.shutdown(cancel_futures=True)

    def _block(self, index: int) -> Totals:
        for rare, replicas in self._plan.replicas_in(range(index, index + 1)).items():
            totals = self._climbs[rare.climb].replica(rare, replicas.start)
            self._read_back.append(rare.usual_work)
            return totals
        paths, worker = self._plan.paths_in(range(index, index + 1)), self._idle.get()
        began = time.perf_counter()
        try:
            for run in worker.values():
                run.begin(paths)
            with self._partners(index, paths, worker) as partners:
                totals = self._advance(paths, worker["main"], partners)
            totals.sums.update(self._shares(paths, worker))
        finally:
            self._idle.put(worker)
        if isinstance(partners, RecordedPartners):
            self._read_back.append(len(paths) * (self._plan.steps_per_path - self._plan.grid.steps))
        totals.seconds[1] = time.perf_counter() - began - totals.seconds[0] if partners else 0
        return totals

    def _shares(self, paths: range, worker: Worker) -> dict[str, Groups]:
        """A trial has them at its finer step too."""
        plan, frames = self._plan, {r: run.population.last_frame for r, run in worker.items()}
        endings = {"main": ""} | (
            {"reference": " finer"} if plan.is_trial and plan.reference else {}
        )
        return {
            f"{role} shares": sums_of(plan.model, len(paths), frames[role], frames, ending)
            for role, ending in endings.items()
            if plan.shares_variance
        }

    def _readers(self, paths: int) -> list[Reader]:
        readers = (s.reader(self._plan, paths, self._surveys.get(s)) for s in self._statistics)
        return [reader for reader in readers if reader]

    def _survey(self) -> None:
        paths = min(self._plan.paths, self._plan.block_size, _SURVEYED_PATHS)
        (main := self._workers[0]["main"]).begin(range(paths))
        for slots in self._chunks(True):
            frames = main.advance(slots)
            for surveyor in self._surveyors.values():
                surveyor.add(slots, frames, paths)
        self._surveys = {s: surveyor.result() for s, surveyor in self._surveyors.items()}
        self._read_back.append(-paths * self._plan.grid.steps)  # it is no part of the progress

    def _chunks(self, framed: bool) -> list[range]:
        """The saved times, in runs whose frames fit in memory if they are to be kept."""
        plan, slots = self._plan, range(self._plan.grid.slots)
        length = (
            max(FRAME_BYTES // (8 * plan.block_size * plan.frame_rows), 1) if framed else len(slots)
        )
        return [slots[first : first + length] for first in slots[::length]]

    def _partners(
        self, index: int, paths: range, worker: Worker
    ) -> AbstractContextManager[Partners | None]:
        simulators = {role: run for role, run in worker.items() if role != "main"}
        if not (simulators and self._shared):
            at_once = self._plan.variants.keys()
            return nullcontext(ComputedPartners(simulators, None, at_once) if simulators else None)
        shape = (-(-len(paths) // LANES), len(self._plan.model.columns) + 1, LANES)
        return shared_partners(self._shared / f"block_{index}", simulators, shape, self._stop)

    def _advance(self, paths: range, main: Simulator, partners: Partners | None) -> Totals:
        plan, seconds = self._plan, 0.0
        if plan.leg:
            began, tracks = time.perf_counter(), main.tracks(paths, plan.leg)
            taken = np.array([time.perf_counter() - began, 0.0])
            return Totals(1, main.sums() | {"tracks": tracks}, main.losses(), taken)
        stored = range(paths.start, min(paths.stop, plan.stored), LANES)
        readers = self._readers(len(paths))
        framed = bool(stored or readers)
        for slots in self._chunks(framed):
            began = time.perf_counter()
            frames = main.advance(slots, framed)
            for pack, path in enumerate(stored):
                self._keep(path // LANES, slots.start, frames[:, pack])
            seconds += time.perf_counter() - began
            others = partners.advance(slots, framed) if partners else None
            for reader in readers:
                reader.add(slots, frames, others)
        sums = main.sums() | (partners.totals().sums if partners else {})
        for reader in readers:
            sums |= reader.sums()
        return Totals(1, sums, main.losses(), np.array([seconds, 0.0]))
