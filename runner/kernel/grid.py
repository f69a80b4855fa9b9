"""The times at which a run steps, and those at which it saves."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..compiler.records import Array, Integers

MOST_STEPS = 1_000_000_000  # the generator counts steps in 32 bits


@dataclass(frozen=True)
class TimeGrid:
    """Times are i·dt, and a last step, which may be shorter, ends at t_end."""

    dt: float
    t_end: float
    points: int | None = None  # the most times to save; None saves all

    @property
    def steps(self) -> int:
        # The factor keeps rounding from adding a sliver of a step.
        return max(1, math.ceil(self.t_end / self.dt * (1 - 1e-12)))

    @property
    def spacing(self) -> int:
        """Steps between saved times."""
        return 1 if self.points is None else -(-self.steps // (self.points - 1))

    @property
    def slots(self) -> int:
        """The count of saved times."""
        return -(-self.steps // self.spacing) + 1

    @cached_property
    def saved_steps(self) -> Integers:
        return np.minimum(np.arange(self.slots, dtype=np.int64) * self.spacing, self.steps)

    @cached_property
    def times(self) -> Array:
        return np.append(self.saved_steps[:-1] * self.dt, self.t_end)
