"""Watches whose outcome depends on the order of things within a step.

A joint test, such as `ever((x > 1)*(y > 1))`, counts as met if each of its parts is, although
perhaps not at the same time. And of two `first` times in one observable, a step in which both are
met cannot tell which came first. Such a step is halved. Where steps are fixed, it is noted.
"""

import math

import numpy as np

from ....models.intervals import is_joint
from ....models.language.expressions import walk
from ....models.model import Model
from ...compiler.language import larger, offset, spread, where
from ...compiler.records import Array, Mask, Pattern, Rows
from ..assembly import Assembly, Stage
from ..control.errors import TOO_LONG
from ..layout import DEEPEST, Stepper, ask_for_halves, evaluate


class Joint(Stepper):
    count: int
    places: Pattern  # of the joint tests, among the model's running parts
    is_first: Pattern  # 1 for a `first`, which keeps a time
    sure_row: int  # of the most that each was seen to be at a step
    firsts: int
    first_places: Pattern  # of the `first` times that share an observable
    tied_row: int  # 1 once two of those were met in one step


def note_doubts(w: Joint, x: Rows, h: float) -> None:
    """Comes before the watches take the step in. h is 0 at the start."""
    kept, sure = offset(x, w.states), offset(x, w.sure_row)
    evaluate(w.end.watched, x)
    evaluate(w.end.reached, x)
    for k in range(w.count):
        e = w.places[k]
        at_end, most = w.end.watched.values[e], w.end.reached.values[e]
        sure[k] = larger(at_end, sure[k]) if h else at_end
        settled = where(kept[e] < math.inf, 1.0, 0.0) if w.is_first[k] else larger(at_end, kept[e])
        ask_for_halves(w.control, most > settled, w.control.joint_depth)
    if not h:
        return
    newly_met = spread(0.0)
    for k in range(w.firsts):
        e = w.first_places[k]
        newly_met += where(kept[e] == math.inf, w.end.reached.values[e], 0.0)
    ask_for_halves(w.control, newly_met > 1.0, DEEPEST)
    x[w.tied_row] = where(newly_met > 1.0, 1.0, x[w.tied_row])


@np.errstate(all="ignore")
def in_doubt(w: Joint, paths: Array) -> Mask:
    """The paths with a tie, or a watch that no step confirmed. Takes paths[row, path]."""
    kept, sure = paths[w.states + w.places], paths[w.sure_row :][: w.count]
    kept = np.where(w.is_first[:, None], np.isfinite(kept), kept)
    is_unconfirmed = (kept - sure > TOO_LONG * abs(kept)).any(axis=0)
    return np.asarray(is_unconfirmed | (paths[w.tied_row] != 0))


def _compared_firsts(model: Model) -> list[int]:
    by_observable = [
        {p.key for p in walk([v]) if p.op == "first"} for v in model.observables.values()
    ]
    shared = {key for keys in by_observable if len(keys) > 1 for key in keys}
    return [e for e, part in enumerate(model.running) if part.key in shared]


def install(assembly: Assembly) -> Joint | None:
    running, firsts = assembly.model.running, _compared_firsts(assembly.model)
    places = [
        e
        for e, p in enumerate(running)
        if p.op in ("peak", "ever", "first") and is_joint(p.args[0])
    ]
    is_wanted = assembly.stepper.control.checked_paths and assembly.method.watch == "continuous"
    if not (is_wanted and (places or firsts)):
        return None
    workspace = assembly.workspace(
        Joint,
        count=len(places),
        places=np.array(places, np.int64),
        is_first=np.array([running[e].op == "first" for e in places], np.int64),
        sure_row=assembly.claim(len(places)),
        firsts=len(firsts),
        first_places=np.array(firsts, np.int64),
        tied_row=assembly.claim(1),
    )
    assembly.begin.append(Stage(note_doubts, workspace))
    assembly.settle.append(Stage(note_doubts, workspace))
    return workspace
