"""A finished ensemble, with the estimates that its statistics share."""

from dataclasses import dataclass
from functools import cached_property

from .comparison import Comparison, compare, estimate_of
from .moments import Estimate, Moments
from .plan import Plan
from .totals import Totals


@dataclass(frozen=True)
class Findings:
    plan: Plan
    totals: Totals
    table: Estimate | None = None  # a reference that was not simulated

    @property
    def moments(self) -> Moments:
        main: Moments = self.totals.sums["main"]
        return main

    @cached_property
    def estimate(self) -> Estimate:
        """Of the states, then the observables."""
        return estimate_of(self.plan, self.moments)

    @cached_property
    def reference(self) -> Estimate | None:
        if self.plan.reference:
            return estimate_of(self.plan, self.totals.sums["reference"])
        return self.table

    @cached_property
    def comparison(self) -> Comparison | None:
        return compare(self.plan, self.totals, self.table) if self.reference else None

    @property
    def lost_paths(self) -> int:
        return int(self.totals.losses.sum())

    @property
    def blew_up(self) -> bool:
        return bool(self.comparison and self.comparison.blew_up)
