"""How many steps a run tried, and on how many paths one was too long for what happened in it."""

from dataclasses import dataclass

from ..compiler.records import Array
from .totals import Sums, Totals


@dataclass(frozen=True)
class StepLengths(Sums):
    tried: Array  # path-steps, counting for each path all that its pack tried
    checked: Array  # the paths whose errors were estimated
    too_long: Array  # those of them with such a step
    far_too_long: Array  # under `adapt`, with a step over the limit that could not be halved
    blind: Array
    firings: Array  # the part of `tried` that is rounds of events, which no longer step saves

    def merged(self, other: "StepLengths") -> "StepLengths":
        return StepLengths(*(count + vars(other)[name] for name, count in vars(self).items()))


def steps_tried(totals: Totals) -> float:
    """By the run and its references."""
    return sum(float(s.tried) for s in totals.sums.values() if isinstance(s, StepLengths))
