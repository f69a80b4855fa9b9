"""How a step is taken."""

import math
from dataclasses import dataclass
from typing import NamedTuple

MOST_PARTS = 1_000_000
PLAIN_SCHEME = {
    "ml": "ml",
    "siml": "siml",
    "iml": "iml",
    "gceml": "ml",
    "gcsiml": "siml",
    "gciml": "iml",
}
"""Each scheme, and the Milstein step that it is built on."""


class Swap(NamedTuple):
    """The random numbers that a run takes from a second, independent set."""

    draws: tuple[int, ...]  # of the model's own
    noise: bool  # all but the model's own draws


@dataclass(frozen=True)
class Method:
    """How to take a step. `milstein` is a plain scheme, or `exact` for the model's closed form."""

    milstein: str
    correction: str | None = None
    cap: float = 0.1  # on |θ|√h, where a correction weights its paths
    rho: float | None = None  # of the Kushner gain; None takes it from the ensemble
    watch: str = "continuous"
    sampling: str = "random"
    parts: int = 1  # that each step is split into, on the same Brownian path
    stride: int = 1  # parts taken at a time
    adapt: float = 0.0  # the limit on a step's error, past which it is halved; 0 for fixed steps
    shares_maxima: bool = False  # between the steps, with a run of two parts on the same paths
    swap: Swap | None = None

    @property
    def name(self) -> str:
        schemes = [name for name, plain in PLAIN_SCHEME.items() if plain == self.milstein]
        return schemes[self.correction is not None] if schemes else self.milstein

    @property
    def substeps(self) -> int:
        """The moves that it makes in one step of the grid."""
        return math.ceil(self.parts / self.stride)

    @property
    def halvings(self) -> int:
        """That give those sub-steps, under `adapt`."""
        return self.substeps.bit_length() - 1
