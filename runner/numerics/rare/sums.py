"""What is kept of a subset simulation's replicas. It does not grow with their number."""

from dataclasses import dataclass

import numpy as np

from ...compiler.records import Array
from ..totals import Sums

_KEPT_BITS = 30  # below the scale of a column, which leaves 23 for the sum to grow into


def on_grid(values: Array, scales: Array) -> Array:
    """Rounded to whole multiples of a small unit, so that sums are exact in any order."""
    exponents = np.frexp(np.maximum(scales, 1e-290))[1] - _KEPT_BITS
    return np.asarray(np.ldexp(np.rint(np.ldexp(values, -exponents)), exponents))


@dataclass(frozen=True)
class Replicas(Sums):
    """Arrays run over the ways, and then the columns of a tally (strata.py)."""

    count: Array
    first: Array  # the sum of the tallies
    second: Array  # and of their squares
    largest: Array  # the largest size of a tally's target, in the finer run
    paths: Array  # one number, as is the next
    tried: Array  # path-steps

    def merged(self, other: "Replicas") -> "Replicas":
        sums = {name: mine + vars(other)[name] for name, mine in vars(self).items()}
        return Replicas(**sums | {"largest": np.maximum(self.largest, other.largest)})


@dataclass(frozen=True)
class PilotReport(Sums):
    """Every replica carries the same one. The first seven run over the ways."""

    places: Array
    gates: Array
    leads: Array
    levels: Array  # how many
    endings: Array
    last_probabilities: Array
    tallies: Array
    severity_levels: Array
    paths: Array
    tried: Array

    def merged(self, other: "PilotReport") -> "PilotReport":
        return self


@dataclass(frozen=True)
class Examples(Sums):
    """Paths that meet the event, from the first replicas."""

    paths: Array  # by example, saved time and state
    ways: Array

    def merged(self, other: "Examples") -> "Examples":
        return Examples(np.concatenate([self.paths, other.paths]), np.append(self.ways, other.ways))
