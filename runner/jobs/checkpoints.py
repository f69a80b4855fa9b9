"""Simulate a shard from its last checkpoint, and keep new ones as it goes."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..numerics.ensemble import Ensemble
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
    paths = len(plan.paths_in(spool.blocks))
    earlier = len(plan.paths_in(spool.blocks[: done.blocks]))
    if earlier and done is saved:
        log(folder, f"Going on from a checkpoint, with {earlier:,} of {paths:,} paths done")
    with _checkpoints(spool, done) as record:

        def heartbeat(totals: Totals) -> None:
            record(totals)
            watch((earlier + ensemble.progress / plan.steps_per_path) / paths)

        return ensemble.run(spool.blocks, done, heartbeat)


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
