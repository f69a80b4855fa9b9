"""How much room a plan's results take, in bytes."""

from ..compiler.records import LANES
from ..numerics.plan import Plan
from ..numerics.statistics import STATISTICS


def statistics_bytes(plan: Plan, more: bool = True) -> int:
    lanes = LANES if plan.is_grouped or plan.is_sobol else 2
    moments = 8 * plan.grid.slots * (3 + 2 * lanes * len(plan.model.columns)) * len(plan.methods)
    return moments + more * sum(statistic.bytes_kept(plan) for statistic in STATISTICS)


def spool_bytes(plan: Plan) -> int:
    return 8 * plan.stored * plan.grid.slots * plan.frame_rows


def result_bytes(plan: Plan) -> int:
    return (
        spool_bytes(plan) + 8 * plan.stored * (plan.grid.slots + 1) + statistics_bytes(plan, False)
    )


def reference_bytes(plan: Plan) -> int:
    """What it takes to record a simulated reference for other jobs."""
    frames = 8 * max(plan.paths, plan.block_size) * plan.grid.slots * (len(plan.model.columns) + 1)
    return frames + len(plan.blocks) * statistics_bytes(plan, False)
