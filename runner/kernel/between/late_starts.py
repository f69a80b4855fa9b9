"""Watches that have a `start`. Until then, each begins anew at the end of every step.

An integral and an earlier value are interpolated to their start. A peak begins at the nearest step.
"""

import numpy as np

from ....models.language.memory import restart_of
from ...compiler.language import offset, spread
from ...compiler.records import Pattern, Reals, Rows
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate
from .watches import EARLIER, INTEGRAL, KINDS, PEAK


class LateStarts(Stepper):
    count: int
    places: Pattern  # among the model's running parts; earlier values come last
    kinds: Pattern
    starts: Reals
    latest: float


def begin_anew(w: LateStarts, x: Rows, h: float) -> None:
    t, kept, seen = w.start.clock[0], offset(x, w.states), w.end.watched
    if t > w.latest:
        return
    for k in range(w.count):
        e, before = w.places[k], w.starts[k] - t  # the time in this step before the start
        if before > 0.0 or h == 0.0:
            evaluate(seen, x)  # again for each, since an earlier value may read another watch
            is_all_before = before >= h * (1 - 1e-9)
            if w.kinds[k] == PEAK and 2.0 * before >= h:
                kept[e] = seen.values[e]
            elif w.kinds[k] == INTEGRAL:
                kept[e] = spread(0.0) if is_all_before else kept[e] * (1.0 - before / h)
            elif w.kinds[k] == EARLIER and is_all_before:
                kept[e] = seen.values[e]
            elif w.kinds[k] == EARLIER:
                kept[e] += (seen.values[e] - kept[e]) * (before / h)


def install(assembly: Assembly) -> None:
    """Follows all other watches."""
    late = sorted(
        (KINDS.index(part.op), e, start.value)
        for e, part in enumerate(assembly.model.running)
        if part.op != "rainflow" and (start := restart_of(part))
    )
    if not late:
        return
    kinds, places, starts = zip(*late, strict=True)
    workspace = assembly.workspace(
        LateStarts,
        count=len(late),
        places=np.array(places, np.int64),
        kinds=np.array(kinds, np.int64),
        starts=np.array(starts, float),
        latest=max(starts),
    )
    assembly.begin.append(Stage(begin_anew, workspace))
    assembly.settle.append(Stage(begin_anew, workspace))
