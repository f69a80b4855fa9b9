"""A finished ensemble, with the estimates that its statistics share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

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
        return estimate_of(self.plan, self.totals, "main")

    @cached_property
    def reference(self) -> Estimate | None:
        if not self.table:
            return estimate_of(self.plan, self.totals, "reference") if self.plan.reference else None
        missing = [(0, 0), (0, len(self.plan.model.columns) - self.table.mean.shape[1])]
        tables = vars(self.table).values()
        return Estimate(*(np.pad(table, missing, constant_values=np.nan) for table in tables))

    @cached_property
    def comparison(self) -> Comparison | None:
        if not self.reference:
            return None
        return compare(self.plan, self.totals, self.estimate, self.reference)

    @property
    def lost_paths(self) -> int:
        return int(self.totals.losses.sum())

    @property
    def blew_up(self) -> bool:
        return bool(
            self.comparison and self.comparison.blew_up[: len(self.plan.model.states)].any()
        )
