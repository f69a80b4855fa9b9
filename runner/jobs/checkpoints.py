"""Simulate a shard from its last checkpoint, and keep new ones as it goes."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..numerics.ensemble import Ensemble
from ..numerics.plan import Plan
from ..numerics.totals import Totals
from ..results.spool import Spool
from ..views.progress import Watch
from .folder import log

_CHECKPOINT_SECONDS = 1.0


def simulate(
    ensemble: Ensemble, spool: Spool, watch: Watch, folder: Path, begun: Totals | None = None
) -> Totals:
    """Simulate the blocks of paths that `spool` stands for, and return their totals.

    It goes on from the spool's checkpoint, or from `begun`, the totals of the first blocks, if
    those reach as far. `watch` is told the share that is done. The log lies in `folder`.
    """
    plan, saved = spool.plan, spool.done()
    done = begun if begun and begun.blocks >= saved.blocks else saved
    behind = spool.blocks[: done.blocks]
    if behind and done is saved:
        log(folder, f"Going on from a checkpoint, with {_done_text(plan, behind, spool.blocks)}")
    work, earlier = plan.work_in(spool.blocks), plan.work_in(behind)
    with _checkpoints(spool, done) as record:

        def heartbeat(totals: Totals) -> None:
            record(totals)
            watch((earlier + ensemble.progress) / work)

        return ensemble.run(spool.blocks, done, heartbeat)


def _done_text(plan: Plan, done: range, blocks: range) -> str:
    paths = [len(plan.paths_in(some)) for some in (done, blocks)]
    replicas = [sum(map(len, plan.replicas_in(some).values())) for some in (done, blocks)]
    counts = {"paths": paths, "replicas": replicas}
    return " and ".join(f"{a:,} of {b:,} {noun}" for noun, (a, b) in counts.items() if b) + " done"


@contextmanager
def _checkpoints(spool: Spool, saved: Totals) -> Iterator[Callable[[Totals], None]]:
    """Yield a function that takes the latest totals. It saves them now and then, and on failure."""
    latest, due = saved, time.monotonic() + _CHECKPOINT_SECONDS

    def record(totals: Totals) -> None:
        nonlocal latest, saved, due
        latest, now = totals, time.monotonic()
        if totals.blocks > saved.blocks and now >= due:
            saved = totals
            spool.save(totals)
            # Never more than a fiftieth of the time goes on checkpoints.
            due = now + max(_CHECKPOINT_SECONDS, 50 * (time.monotonic() - now))

    try:
        yield record
    except BaseException:
        with suppress(OSError):
            spool.save(latest)
        raise
