"""A finished ensemble, with the estimates that its statistics share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .moments import Estimate, Moments
from .plan import Plan
from .rare.estimate import RareEstimate
from .references.comparison import Comparison, compare, estimate_of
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
        """Of the states, then the observables, with what subset simulation found of those."""
        estimate = estimate_of(self.plan, self.totals, "main")
        for name, found in self.reached.items():
            column = self.plan.model.columns.index(name)
            estimate = found.put_into(estimate, column, self.plan.grid.times)
        return estimate

    @cached_property
    def rare(self) -> dict[str, RareEstimate]:
        return self._rare(None)

    @cached_property
    def rare_pairs(self) -> dict[str, RareEstimate]:
        """The smaller runs that measure the step's error in those."""
        return self._rare("paired")

    def _rare(self, pairing: str | None) -> dict[str, RareEstimate]:
        runs = (run for run in self.plan.rare if run.pairing == pairing)
        return {run.name: RareEstimate(run, self.plan.model, self.totals) for run in runs}

    @property
    def reached(self) -> dict[str, RareEstimate]:
        """Those whose chains got to the event. For any other, the ordinary run's result stands."""
        return {name: found for name, found in self.rare.items() if not found.failure}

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

    @property
    def has_diverged(self) -> bool:
        has_lost_chains = any(found.lost_share for found in self.rare.values())
        return bool(self.lost_paths) or self.blew_up or has_lost_chains
