"""A block's partner runs: computed, or read from where another job of the sweep left them.

Only the frames of the `reference` are shown to statistics. The others give their moments.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..compiler.records import Array, Integers
from .files import locked
from .population import Stopped
from .simulator import Simulator
from .totals import Totals


class ComputedPartners:
    """It adds what it computes to the file `record`, and forgets that if there is no room."""

    def __init__(
        self,
        simulators: dict[str, Simulator],
        record: Path | None = None,
        at_once: Collection[str] = (),
    ) -> None:
        """The roles `at_once` save only their start and their end."""
        self._simulators, self.record, self._at_once = simulators, record, at_once

    def _append(self, write: Callable[[BinaryIO], object]) -> None:
        if self.record:
            try:
                with self.record.open("ab") as file:
                    write(file)
            except OSError:
                self.record = None

    def advance(self, slots: range, keep: bool) -> Array | None:
        """Returns the reference's frames, if there is one."""
        for role, simulator in self._simulators.items():
            if role in self._at_once:
                simulator.advance(range(0 if slots.start else 2), keep=False)
            elif role != "reference":
                simulator.advance(slots, keep=False)
        if "reference" not in self._simulators:
            return None
        frames = self._simulators["reference"].advance(slots, keep)
        self._append(lambda file: file.write(frames.data))
        return frames

    def totals(self) -> Totals:
        totals = Totals(
            sums={k: s for run in self._simulators.values() for k, s in run.sums().items()}
        )
        self._append(totals.write)
        return totals


class RecordedPartners:
    def __init__(self, record: BinaryIO, frame_shape: tuple[int, ...]) -> None:
        self._record, self._shape = record, frame_shape

    def advance(self, slots: range, keep: bool) -> Array:
        size = 8 * len(slots) * int(np.prod(self._shape))
        return np.frombuffer(self._record.read(size)).reshape(len(slots), *self._shape)

    def totals(self) -> Totals:
        return Totals.read(self._record)


Partners = ComputedPartners | RecordedPartners


@contextmanager
def shared_partners(
    path: Path, simulators: dict[str, Simulator], frame_shape: tuple[int, ...], stop: Integers
) -> Iterator[Partners]:
    """The first job to ask computes the block and records it at `path`. The others wait for it."""

    def waiting() -> None:
        if stop[0]:
            raise Stopped

    with locked(path.with_suffix(".lock"), waiting):
        if not path.exists():
            temporary = path.with_suffix(".tmp")
            temporary.unlink(missing_ok=True)  # a killed job may have left it
            try:
                yield (computed := ComputedPartners(simulators, temporary))
                if computed.record:
                    temporary.replace(path)
            finally:
                temporary.unlink(missing_ok=True)
            return
    with path.open("rb") as recorded:
        yield RecordedPartners(recorded, frame_shape)
