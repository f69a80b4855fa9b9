"""All that is kept of a run of blocks, which is enough to merge it or go on from it."""

from dataclasses import dataclass, field, fields
from typing import Any, BinaryIO, Self

import numpy as np

from ..compiler.records import Array


@dataclass(frozen=True)
class Sums:
    """What a statistic keeps of some paths. The fields of a subclass are arrays."""

    def merged(self, other: Self) -> Self:
        raise NotImplementedError


@dataclass(frozen=True)
class Count(Sums):
    """Of the paths that something happened to."""

    paths: Array

    def merged(self, other: "Count") -> "Count":
        return Count(self.paths + other.paths)


@dataclass(frozen=True)
class Tracks(Sums):
    """A few paths in full, and all that it takes for them to go on."""

    frames: Array  # by saved time, column and path
    packs: Array  # by pack, row and lane

    def merged(self, other: "Tracks") -> "Tracks":
        frames = np.concatenate([self.frames, other.frames], axis=-1)
        return Tracks(frames, np.concatenate([self.packs, other.packs]))


@dataclass(frozen=True)
class Totals:
    blocks: int = 0
    sums: dict[str, Any] = field(default_factory=dict)  # each statistic's Sums, under its own names
    losses: Array = field(default_factory=lambda: np.zeros(2))  # overflowed, unsolved
    seconds: Array = field(default_factory=lambda: np.zeros(2))  # simulating, and the reference

    def merged(self, later: "Totals") -> "Totals":
        common = self.sums.keys() & later.sums.keys()
        both = {name: self.sums[name].merged(later.sums[name]) for name in common}
        return Totals(
            self.blocks + later.blocks,
            self.sums | later.sums | both,
            self.losses + later.losses,
            self.seconds + later.seconds,
        )

    def write(self, file: BinaryIO) -> None:
        np.save(file, np.array([self.blocks, *self.losses, *self.seconds]))
        np.save(file, np.array([(name, type(s).__name__) for name, s in self.sums.items()], str))
        for part in self.sums.values():
            for entry in fields(part):
                np.save(file, getattr(part, entry.name))

    @classmethod
    def read(cls, file: BinaryIO) -> "Totals":
        kinds = {kind.__name__: kind for kind in Sums.__subclasses__()}
        counts, sums = np.load(file), {}
        for name, kind in np.load(file).tolist():
            sums[name] = kinds[kind](*(np.load(file) for _ in fields(kinds[kind])))
        return cls(int(counts[0]), sums, counts[1:3], counts[3:5])
