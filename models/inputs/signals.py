"""The samples of a measured input."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Signal:
    """Samples, joined by straight lines and 0 outside them."""

    times: Array
    values: Array
    # A stored result keeps neither of these.
    source: str = "the stored samples"  # where in its file they stood
    notes: tuple[str, ...] = ()  # what the reader assumed, each to follow "The input NAME"

    def at(self, time: float) -> float:
        return float(np.interp(time, self.times, self.values, left=0, right=0))

    @property
    def spacing(self) -> float:
        return float(np.median(np.diff(self.times)))


def is_even(times: Array) -> bool:
    """Whether the times rise in equal steps, but for rounding."""
    steps = np.diff(times)
    return bool(steps.size and steps.min() > 0.95 * steps.max() > 0)
