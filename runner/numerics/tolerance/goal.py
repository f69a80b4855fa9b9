"""What a tolerance asks for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...compiler.records import Array
from ...kernel.assembly import Feature
from .verdict import Verdict

CHOOSABLE = ("dt", "ensemble", "sampling", "correction", "scheme", "adapt")
_OF_ONE_STEP = "chooses its own steps, and this reference suits one only; leave reference out"
TOLERANCE = Feature(
    lambda assembly: None,  # it needs nothing of the time loop
    refuses={
        "watch=steps": "halves dt, which changes what watch=steps means; leave one of them out",
        "reference=file": _OF_ONE_STEP,
        "reference=paper": _OF_ONE_STEP,
    },
)


@dataclass(frozen=True)
class Goal:
    relative: float
    absolute: float
    targets: tuple[str, ...]
    budget: float  # in path-steps
    free: tuple[str, ...]  # those of CHOOSABLE that the user left open, and `limit` for adapt=true
    stored: int  # the most paths to keep whole
    rare: tuple[str, ...] | None = None  # the user's, or None where the search is to choose
    replicas: int | None = None  # likewise
    rare_changes: Mapping[str, float] | None = None  # where those of a rare target's slopes start
    verdict: Verdict | None = None  # once they are chosen

    def allowed(self, sizes: Array) -> Array:
        return np.asarray(self.absolute + self.relative * np.abs(sizes))
