"""Paths that move together: start them, advance them to a time, and take their rows.

This is the one Python side of the time loop. Blocks of paths and packs of chains both use it.
"""

import ctypes
from collections.abc import Callable, Sequence

import numpy as np

from ..compiler.loader import address
from ..compiler.records import LANES, Array, Mask, rows
from ..kernel.assembly import Assembly, Stage, program
from ..kernel.between.joint import in_doubt
from ..kernel.control.errors import too_long
from ..kernel.features import install_all
from ..kernel.layout import MOVE
from ..kernel.loop import advance, new_loop

_ADVANCE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


class Stopped(Exception):
    """The stop flag was raised part of the way through a block."""


class Population:
    """It is compiled when it is made. Not for sharing between threads; its calls release the GIL.

    `install_more` adds a question's own stages, after those of the model and the method.
    """

    def __init__(
        self,
        assembly: Assembly,
        is_specialised: bool = False,
        install_more: Callable[[Assembly], object] = lambda assembly: None,
    ) -> None:
        self.assembly, self._joint_tests = assembly, install_all(assembly)
        self.judged_rows = max(assembly.changing_rows) + 1  # the first so many serve `too_long`
        install_more(assembly)
        packs = assembly.stepper.packs
        packs.values = rows(assembly.packs_in_block, packs.rows)
        packs.first_address = packs.values.ctypes.data
        self.loop = new_loop(assembly, assembly.grid.saved_steps, is_specialised)
        assembly.link()
        self._advance = _ADVANCE(address(advance))
        self.last_frame = rows(
            0
        )  # it is filled only if frames are kept, or the loop must make them

    @property
    def progress(self) -> int:
        """Path-steps done, over all its starts."""
        return int(self.loop.progress[0])

    def start(
        self, paths: range, tallies: Sequence[Stage] = (), keeps_wiener: bool = False
    ) -> None:
        """The `tallies` see the frame of each saved time."""
        loop, packs = self.loop, self.loop.packs
        loop.tallies = program(tallies)
        loop.frame_rows = loop.columns + 1 + loop.noises * keeps_wiener
        # Whole packs are stepped, so that a path's last digits do not depend on the ensemble.
        packs.first_path, packs.paths, packs.count = (
            paths.start,
            len(paths),
            -(-len(paths) // LANES),
        )
        packs.values[: packs.count] = 0
        self._make_room(1, keep=False)

    def resume(self, packs: Array, steps: int) -> None:
        """After `start`: put the paths where they stood after so many steps, as packs[pack, row].

        They then take the draws that they would have taken without the halt.
        """
        self.loop.packs.values[: len(packs)] = packs
        self.loop.at[MOVE] = steps * -(-self.loop.parts // self.loop.stride)

    def _make_room(self, slots: int, keep: bool) -> Array:
        loop, size = self.loop, self.loop.packs.count * self.loop.frame_rows
        if len(loop.frames) < slots * size:
            loop.frames = rows(slots * size)
        loop.frame_stride = size if keep else 0
        return loop.frames[: slots * size].reshape(slots, loop.packs.count, -1, LANES)

    def advance(self, slots: range, keep: bool = True) -> Array:
        """Go through the next saved times. Returns frames[slot, pack, row, lane], if kept.

        The frames are overwritten by the next call.
        """
        frames = self._make_room(len(slots) if keep else 1, keep)
        self._advance(self.loop.address, slots.start, slots.stop)
        if self.loop.stop[0]:
            raise Stopped
        self.last_frame = frames[-1] if len(frames) else self.last_frame
        return frames

    def take(self, wanted: int | slice, paths: int | None = None) -> Array:
        """A row, or some rows, of all the paths or the first so many. Paths are the last axis."""
        count = paths or self.loop.packs.paths
        values = np.moveaxis(self.loop.packs.values[: -(-count // LANES), wanted], 0, -2)
        return values.reshape(*values.shape[:-2], -1)[..., :count]

    def too_long(self, paths: Array) -> Mask:
        """The paths[row, path] with a step that was too long, far too long, and blind."""
        if self.assembly.model.is_static:
            return np.zeros((3, paths.shape[1]), bool)
        kinds = np.array(too_long(self.loop, paths))
        if self._joint_tests and not self.assembly.method.adapt:
            kinds[:2] |= in_doubt(self._joint_tests, paths)
        return kinds
