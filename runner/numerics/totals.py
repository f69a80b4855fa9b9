"""All that is kept of a run of blocks, which is enough to merge it or go on from it."""

from dataclasses import dataclass, field, fields
from typing import BinaryIO

import numpy as np

from ...models.native.records import Array
from .moments import Moments

_FIELDS = [entry.name for entry in fields(Moments)]


@dataclass(frozen=True)
class Totals:
    blocks: int = 0
    moments: dict[str, Moments] = field(default_factory=dict)  # by role, and those of `pairing`
    losses: Array = field(default_factory=lambda: np.zeros(2))  # overflowed, unsolved
    seconds: Array = field(default_factory=lambda: np.zeros(2))  # simulating, and the reference

    def merged(self, later: "Totals") -> "Totals":
        both = {name: part.merged(later.moments[name]) for name, part in self.moments.items()}
        return Totals(
            self.blocks + later.blocks,
            both or later.moments,
            self.losses + later.losses,
            self.seconds + later.seconds,
        )

    def write(self, file: BinaryIO) -> None:
        np.save(file, np.array([self.blocks, *self.losses, *self.seconds]))
        np.save(file, np.array(list(self.moments), dtype=str))
        for part in self.moments.values():
            for name in _FIELDS:
                np.save(file, getattr(part, name))

    @classmethod
    def read(cls, file: BinaryIO) -> "Totals":
        counts, names = np.load(file), np.load(file).tolist()
        moments = {name: Moments(*(np.load(file) for _ in _FIELDS)) for name in names}
        return cls(int(counts[0]), moments, counts[1:3], counts[3:5])
