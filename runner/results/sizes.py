"""How much room a plan's results take, in bytes."""

from ..compiler.records import LANES
from ..numerics.ensemble import FRAME_BYTES
from ..numerics.plan import Plan
from ..numerics.statistics import STATISTICS

_TOTALS = 4  # those that were resumed from, those last saved, and those before and after a merge
_BLOCKS_PER_THREAD = 3  # running, or waiting to be merged
_FRAME_COPIES = 4  # a stretch of frames, and what the statistics make of it


def statistics_bytes(plan: Plan, more: bool = True) -> int:
    timed = len(plan.methods) - len(plan.variants)  # the others keep only the end
    lanes = LANES if plan.keeps_groups else 2
    moments = 8 * plan.grid.slots * (3 + 2 * lanes * len(plan.model.columns)) * timed
    return moments + more * sum(statistic.bytes_kept(plan) for statistic in STATISTICS)


def memory_bytes(plan: Plan, threads: int) -> int:
    """The most that the statistics hold at once. With no threads, shards are only merged."""
    sums = statistics_bytes(plan) * (_TOTALS + _BLOCKS_PER_THREAD * threads)
    frames = _FRAME_COPIES * FRAME_BYTES * len(plan.methods) * threads
    return sums + frames + sum(statistic.bytes_working(plan, threads) for statistic in STATISTICS)


def spool_bytes(plan: Plan) -> int:
    return 8 * plan.stored * plan.grid.slots * plan.frame_rows


def result_bytes(plan: Plan) -> int:
    return (
        spool_bytes(plan) + 8 * plan.stored * (plan.grid.slots + 1) + statistics_bytes(plan, False)
    )


def reference_bytes(plan: Plan) -> int:
    """What it takes to record a simulated reference for other jobs."""
    frames = 8 * max(plan.paths, plan.block_size) * plan.grid.slots * (len(plan.model.columns) + 1)
    return frames + plan.path_blocks * statistics_bytes(plan, False)
