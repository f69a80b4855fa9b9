"""The samples of a measured input."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

BETWEEN = ("linear", "smooth", "hold")
_PIECES = 16  # of a spline between two samples; they lose 1/256 of what one straight line does
_JUMP = 1e-9  # the width of a held input's jump, as a share of the spacing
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


def as_run(record: Signal, between: str | None, t_start: float) -> Signal:
    """The record as straight lines, in the time since the start."""
    times, values = record.times - t_start, record.values
    if between == "smooth":
        from scipy.interpolate import CubicSpline  # it is slow to load

        places = np.arange(_PIECES * (len(times) - 1) + 1) / _PIECES
        spline, times = CubicSpline(times, values), np.interp(places, range(len(times)), times)
        values = spline(times)
    elif between == "hold":
        widths = np.maximum(_JUMP * np.diff(times), 8 * np.spacing(np.abs(times[1:])))
        times = np.insert(times, range(1, len(times)), times[1:] - widths)
        values = np.repeat(values, 2)[:-1]
    return replace(record, times=times, values=values)


def is_even(times: Array) -> bool:
    """Whether the times rise in steps that are equal to within 5%. A single time does not."""
    steps = np.diff(times)
    if steps.size == 0:
        return False
    shortest, longest = steps.min(), steps.max()
    return bool(shortest > 0 and shortest > _SHORTEST_EVEN_STEP * longest)
