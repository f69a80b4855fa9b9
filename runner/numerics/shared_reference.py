"""A block's simulated reference: computed, or read from where another job of the sweep left it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...models.native.records import Array, Integers
from .files import locked, whole_file
from .simulator import Simulator, Stopped
from .totals import Totals


class ComputedReference:
    def __init__(self, simulators: dict[str, Simulator], record: BinaryIO | None = None) -> None:
        self._simulators, self._record = simulators, record

    def advance(self, slots: range) -> Array:
        if check := self._simulators.get("check"):
            check.advance(slots, keep=False)
        frames = self._simulators["reference"].advance(slots)
        if self._record:
            self._record.write(frames.data)
        return frames

    def totals(self) -> Totals:
        totals = Totals(moments={role: run.moments() for role, run in self._simulators.items()})
        if self._record:
            totals.write(self._record)
        return totals


class RecordedReference:
    def __init__(self, record: BinaryIO, frame_shape: tuple[int, ...]) -> None:
        self._record, self._shape = record, frame_shape

    def advance(self, slots: range) -> Array:
        size = 8 * len(slots) * int(np.prod(self._shape))
        return np.frombuffer(self._record.read(size)).reshape(len(slots), *self._shape)

    def totals(self) -> Totals:
        return Totals.read(self._record)


@contextmanager
def shared_reference(
    path: Path, simulators: dict[str, Simulator], frame_shape: tuple[int, ...], stop: Integers
) -> Iterator[ComputedReference | RecordedReference]:
    """The first job to ask computes the block and records it at `path`. The others wait for it."""

    def waiting() -> None:
        if stop[0]:
            raise Stopped

    with locked(path.with_suffix(".lock"), waiting):
        if not path.exists():
            with whole_file(path) as temporary, temporary.open("wb") as record:
                yield ComputedReference(simulators, record)
            return
    with path.open("rb") as recorded:
        yield RecordedReference(recorded, frame_shape)
