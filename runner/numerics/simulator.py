"""One method on one block of paths at a time: the Python side of the time loop."""

import ctypes

import numpy as np

from ...models.compiled import CompiledModel
from ...models.native.records import LANES, Array, Integers, rows
from ..kernel.layout import OVERFLOWED, UNSOLVED, Block, Brownian, Schedule
from .moments import Moments, new_tally, tallied
from .plan import Plan
from .workspace import new_stepper, own_rows, routine

_ADVANCE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


class Stopped(Exception):
    """The stop flag was raised part of the way through a block."""


class Simulator:
    """Not for sharing between threads. Its calls release the GIL."""

    def __init__(self, compiled: CompiledModel, plan: Plan, role: str, stop: Integers) -> None:
        model, method = plan.model, plan.methods[role]
        m, n, packs = len(model.states), len(model.noises), plan.block_size // LANES
        self._plan, self._weighted = plan, plan.is_weighted(method)
        self._diagnosed = role == "main" and method.correction == "additive" and not model.tilt
        self._diagnosed &= plan.stored > 0 and n > 0
        self._keeps_wiener = role == "main"
        shifted = method.correction == "weights" and n > 0
        coupled = method.correction == "kushner"
        log_z_row = m + compiled.maxima
        wiener_row = log_z_row + 2
        own_row = wiener_row + (4 if method.parts > 1 else 2) * n
        pack_rows = own_row + own_rows(method, m, n)
        self._advance = _ADVANCE(routine("loop", "advance"))
        self._frames = rows(0)
        self._block = Block(
            stepper=new_stepper(compiled, method, own_row, shifted or self._diagnosed),
            brownian=Brownian(plan.seed, n, method.parts, method.stride, wiener_row, rows(n)),
            schedule=_schedule(plan),
            tally=new_tally(len(model.columns), 0, 0, False),
            couple=routine("kushner", "couple") if coupled else 0,
            first_path=0,
            packs=packs,
            rows=pack_rows,
            paths=rows(packs, pack_rows),
            log_z_row=log_z_row,
            fate_row=log_z_row + 1,
            start=np.array([(s.location, s.scale, s.law == "uniform") for s in model.start]),
            shifted_by_theta=shifted,
            diagnosed_packs=0,
            drive=rows(n),
            covariance=np.zeros(m * (m + 1) * coupled),
            frames=self._frames,
            frame_stride=0,
            stop=stop,
            progress=np.zeros(1, np.int64),
        )

    @property
    def progress(self) -> int:
        """Path-steps done, over all blocks."""
        return int(self._block.progress[0])

    def begin(self, paths: range) -> None:
        block, plan = self._block, self._plan
        stored_packs = max(0, -(-(plan.stored - paths.start) // LANES))
        block.tally = new_tally(block.tally.columns, len(paths), plan.grid.slots, self._weighted)
        if self._keeps_wiener and stored_packs:
            block.tally.rows = plan.frame_rows
        # Whole packs are stepped, so that a path's last digits do not depend on the ensemble.
        block.first_path, block.packs = paths.start, block.tally.packs
        block.diagnosed_packs = stored_packs if self._diagnosed else 0

    def advance(self, slots: range, keep: bool = True) -> Array:
        """Go through the next saved times. Returns frames[slot, pack, row, lane], if kept.

        The frames are overwritten by the next call.
        """
        block, size = self._block, self._block.packs * self._block.tally.rows
        count = len(slots) if keep else 1
        if len(self._frames) < count * size:
            self._frames = block.frames = rows(count * size)
        block.frame_stride = size if keep else 0
        self._advance(block.address, slots.start, slots.stop)
        if block.stop[0]:
            raise Stopped
        return self._frames[: count * size].reshape(count, block.packs, -1, LANES)

    def moments(self) -> Moments:
        return tallied(self._block.tally)

    def losses(self) -> Array:
        """How many of the block's paths overflowed, and how many had no implicit solution."""
        block = self._block
        fates = block.paths[: block.packs, block.fate_row].ravel()[: block.tally.paths]
        return np.array([np.sum(fates == OVERFLOWED), np.sum(fates == UNSOLVED)], float)


def _schedule(plan: Plan) -> Schedule:
    signals, grid = plan.model.inputs.values(), plan.grid
    return Schedule(
        dt=grid.dt,
        t_end=grid.t_end,
        steps=grid.steps,
        saved=grid.saved_steps,
        inputs=len(signals),
        input_first=np.cumsum([0, *(len(signal.times) for signal in signals)], dtype=np.int64),
        input_times=np.concatenate([np.zeros(0), *(signal.times for signal in signals)]),
        input_values=np.concatenate([np.zeros(0), *(signal.values for signal in signals)]),
    )
