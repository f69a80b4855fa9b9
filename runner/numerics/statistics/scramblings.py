"""The independent groups of paths that standard errors come from, under Sobol' sampling."""

from collections.abc import Iterator, Mapping

from ...compiler.records import LANES
from ..findings import Findings
from ..groups import GroupTally
from ..plan import Plan
from .statistic import Statistic, Tallier


class Scramblings(Statistic):
    def talliers(self, plan: Plan, role: str, paths: int) -> Mapping[str, Tallier]:
        if not plan.keeps_groups or role == "check":
            return {}
        weighted = plan.is_weighted(plan.methods[role])
        tally = GroupTally(len(plan.model.columns), paths, plan.grid.slots, weighted)
        return {f"{role} groups": tally}

    def notes(self, findings: Findings) -> Iterator[str]:
        plan, paths = findings.plan, findings.plan.paths
        # A tolerance has grown its ensemble to the size that it needs.
        if plan.is_sobol and plan.model.is_random and paths & (paths - 1) and not plan.is_grouped:
            lower = 1 << (paths.bit_length() - 1)
            sizes = f"{lower} or {2 * lower}" if lower > LANES else str(2 * LANES)
            yield f"Sobol' points are most even at a power of two. Try ensemble={sizes}."
