"""A shard's work so far: its stored paths, and a checkpoint of its finished blocks.

HDF5 does not survive a killed writer, so both are plain files until the run is complete.
"""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from ... import models
from ...models.digest import digest
from ..compiler.cache import source_digest
from ..compiler.records import LANES, Array
from ..numerics.files import whole_file
from ..numerics.plan import Plan
from ..numerics.totals import Totals

Piece = tuple[slice, slice, Array]
"""Which paths and saved times, and their values[path, time, row]."""

_SOURCES = Path(models.__file__).parent, Path(__file__).parent.parent
_PIECE_BYTES = 8_000_000


@cache
def code_digest() -> str:
    """Unfinished work is taken up only by the code that began it."""
    return digest(*(source_digest(folder) for folder in _SOURCES))[:12]


class Spool:
    """Paths lie pack by pack, each as [time, row, path]."""

    def __init__(self, folder: Path, plan: Plan, blocks: range) -> None:
        self.plan, self.blocks = plan, blocks
        self._stored = self._stored_in(blocks)
        self._paths_file = folder / f"paths_{blocks.start}"
        size = digest(plan.paths, [(run.replicas, run.batches) for run in plan.rare])[:12]
        self._checkpoint = folder / f"checkpoint_{blocks.start}_{size}_{code_digest()}"
        self.lock_file = folder / f"lock_{blocks.start}"
        self._writing = threading.Lock()

    def _stored_in(self, blocks: range) -> range:
        paths = self.plan.paths_in(blocks)
        return range(paths.start, min(paths.stop, self.plan.stored))

    def _position(self, first_path: int, slot: int) -> tuple[int, int]:
        """Where a pack's saved time lies in the file, and how many of its paths are stored."""
        lanes = min(LANES, self._stored.stop - first_path)
        cells = (first_path - self._stored.start) * self.plan.grid.slots + slot * lanes
        return 8 * self.plan.frame_rows * cells, lanes

    def keep(self, pack: int, slot: int, values: Array) -> None:
        position, lanes = self._position(pack * LANES, slot)
        data = np.ascontiguousarray(values[:, :, :lanes])
        with self._writing, self._paths_file.open("rb+") as file:
            file.seek(position)
            file.write(data.data)

    def done(self) -> Totals:
        """The totals of the last checkpoint, or empty ones if there is none that can be used."""
        self._paths_file.touch()
        with suppress(OSError, ValueError, EOFError), self._checkpoint.open("rb") as file:
            totals = Totals.read(file)
            paths = len(self._stored_in(self.blocks[: totals.blocks]))
            size = 8 * paths * self.plan.grid.slots * self.plan.frame_rows
            if self._paths_file.stat().st_size >= size:
                return totals
        return Totals()

    def save(self, totals: Totals) -> None:
        with self._paths_file.open("rb+") as file:
            os.fsync(file)
        with whole_file(self._checkpoint, durable=True) as temporary, temporary.open("wb") as out:
            totals.write(out)

    def pieces(self) -> Iterator[Piece]:
        slots, rows = self.plan.grid.slots, self.plan.frame_rows
        length = max(1, _PIECE_BYTES // (8 * rows * LANES))  # saved times of one pack
        first, end = self._stored.start, self._stored.stop
        with self._paths_file.open("rb") as file:
            while first < end:
                lanes = self._position(first, 0)[1]
                packs = max(1, min(length // slots, (end - first) // LANES))
                paths = slice(first, first := first + packs * lanes)
                for slot in range(0, slots, length):
                    shape = packs, min(length, slots - slot), rows, lanes
                    values = np.fromfile(file, count=math.prod(shape)).reshape(shape)
                    by_path = values.transpose(0, 3, 1, 2).reshape(-1, *shape[1:3])
                    yield paths, slice(slot, slot + shape[1]), by_path
