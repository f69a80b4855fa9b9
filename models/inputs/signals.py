"""The samples of a measured input."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_SHORTEST_EVEN_STEP = 0.95  # of the longest, since a file's times may have few digits


@dataclass(frozen=True, eq=False)
class Signal:
    """A function of time: its samples joined by straight lines, and 0 before and after them."""

    times: Array  # rising
    values: Array
    # result.h5 keeps only the samples, so a signal that is read back has these defaults.
    source: str = "the stored samples"  # for the report: the columns and lines that were read
    # What the file's reader assumed. Each is the rest of a sentence that begins "The input NAME".
    notes: tuple[str, ...] = ()

    def at(self, time: float) -> float:
        return float(np.interp(time, self.times, self.values, left=0, right=0))

    @property
    def spacing(self) -> float:
        """The median time between samples."""
        return float(np.median(np.diff(self.times)))


def is_even(times: Array) -> bool:
    """Whether the times rise in steps that are equal to within 5%. A single time does not."""
    steps = np.diff(times)
    if steps.size == 0:
        return False
    shortest, longest = steps.min(), steps.max()
    return bool(shortest > 0 and shortest > _SHORTEST_EVEN_STEP * longest)
