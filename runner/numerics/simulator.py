"""One method on one block of paths at a time: the Python side of the time loop."""

import ctypes
from typing import Any

import numpy as np

from ..compiler.compiled import CompiledModel
from ..compiler.loader import address
from ..compiler.records import LANES, Array, Integers, rows
from ..kernel.assembly import Assembly, program
from ..kernel.between.joint import in_doubt
from ..kernel.control.errors import too_long
from ..kernel.features import install_all
from ..kernel.layout import OVERFLOWED, UNSOLVED
from ..kernel.loop import advance, new_loop
from .plan import Plan
from .statistics import STATISTICS
from .statistics.statistic import Tallier
from .step_lengths import StepLengths
from .stopping import Stopped
from .totals import Count, Sums

_ADVANCE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


class Simulator:
    """Not for sharing between threads. Its calls release the GIL."""

    def __init__(self, compiled: CompiledModel, plan: Plan, role: str, stop: Integers) -> None:
        self._plan, self._role = plan, role
        assembly = self._assembly = Assembly(compiled, plan.methods[role], plan.grid, plan.seed)
        assembly.paths, assembly.lanes, assembly.stop = plan.paths, plan.lanes, stop
        assembly.packs_in_block = min(plan.block_size // LANES, -(-plan.paths // LANES)) or 1
        control = assembly.stepper.control
        control.checked_paths = plan.checked_paths(role)
        control.checks_all |= plan.is_grouped
        # The search's trials have already measured the error of a final run's step.
        control.seeks_blind_only = plan.is_grouped and not (plan.is_trial or control.adapts)
        if role == "main" and not plan.model.tilt:
            assembly.diagnosed_paths = plan.stored
        self._joint_tests = install_all(assembly)
        self._counters = assembly.counters if role == "main" else {}
        packs = assembly.stepper.packs
        packs.values = rows(plan.block_size // LANES, packs.rows)
        packs.first_address = packs.values.ctypes.data
        self._loop = new_loop(assembly, plan.grid.saved_steps, plan.is_specialised(role))

    def link(self) -> None:
        """Compile all, before any thread starts."""
        self._assembly.link()
        self._advance = _ADVANCE(address(advance))
        self.begin(range(1))

    def _new_talliers(self, paths: int) -> dict[str, Tallier]:
        found = (statistic.talliers(self._plan, self._role, paths) for statistic in STATISTICS)
        return {name: tallier for talliers in found for name, tallier in talliers.items()}

    @property
    def progress(self) -> int:
        """Path-steps done, over all blocks."""
        return int(self._loop.progress[0])

    def begin(self, paths: range) -> None:
        loop, plan, packs = self._loop, self._plan, self._loop.packs
        self._talliers = self._new_talliers(len(paths))
        loop.tallies = program([tallier.stage for tallier in self._talliers.values()])
        keeps_wiener = self._role == "main" and paths.start < plan.stored
        loop.frame_rows = plan.frame_rows if keeps_wiener else loop.columns + 1
        # Whole packs are stepped, so that a path's last digits do not depend on the ensemble.
        packs.first_path, packs.paths, packs.count = (
            paths.start,
            len(paths),
            -(-len(paths) // LANES),
        )
        packs.values[: packs.count] = 0

    def advance(self, slots: range, keep: bool = True) -> Array:
        """Go through the next saved times. Returns frames[slot, pack, row, lane], if kept.

        The frames are overwritten by the next call.
        """
        loop, size = self._loop, self._loop.packs.count * self._loop.frame_rows
        count = len(slots) if keep else 1
        if len(loop.frames) < count * size:
            loop.frames = rows(count * size)
        loop.frame_stride = size if keep else 0
        self._advance(loop.address, slots.start, slots.stop)
        if loop.stop[0]:
            raise Stopped
        return loop.frames[: count * size].reshape(count, loop.packs.count, -1, LANES)

    def sums(self) -> dict[str, Sums]:
        sums = {name: tallier.sums() for name, tallier in self._talliers.items()}
        for name, row in self._counters.items():
            sums[name] = _count(self._by_path(row))
        model = self._plan.model
        for i in sorted(model.bounds.keys() - set(model.walls)) if self._role == "main" else ():
            values, (lower, upper) = self._by_path(i), model.bounds[i]
            sums[f"on the bounds of {i}"] = _count(
                (values <= lower.value) | (values >= upper.value)
            )
        sums[f"steps of {self._role}"] = self._step_lengths()
        return sums

    def _step_lengths(self) -> StepLengths:
        w, packs, assembly = self._loop, self._loop.packs, self._assembly
        tried = self._plan.grid.steps * assembly.method.substeps * packs.paths
        if assembly.tried_row is not None:
            tried = int(self._by_path(assembly.tried_row).sum())
        checked = min(packs.paths, max(w.control.checked_paths - packs.first_path, 0))
        counts = [0, 0, 0]
        if checked:
            changing = packs.values[: -(-checked // LANES), : max(assembly.changing_rows) + 1]
            paths = np.concatenate(changing, axis=1)[:, :checked]
            kinds = np.array(too_long(w, paths))
            if self._joint_tests and not assembly.method.adapt:
                kinds[:2] |= in_doubt(self._joint_tests, paths)  # it is not blind
            counts = (kinds & (paths[w.loss_row] == 0)).sum(axis=1)  # lost paths are counted apart
        return StepLengths(*(np.array(count, float) for count in (tried, checked, *counts)))

    def losses(self) -> Array:
        """How many of the block's paths overflowed, and how many had no implicit solution."""
        causes = self._by_path(self._loop.loss_row)
        return np.array([np.sum(causes == OVERFLOWED), np.sum(causes == UNSOLVED)], float)

    def _by_path(self, row: int) -> Array:
        packs = self._loop.packs
        return packs.values[: packs.count, row].ravel()[: packs.paths]


def _count(by_path: Any) -> Count:
    return Count(np.array(np.count_nonzero(by_path)))
