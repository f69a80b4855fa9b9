"""The running maxima that `peak` and `ever` report. They lie after a pack's states."""

import math
from dataclasses import dataclass

from ..compiler.language import larger, offset, where
from ..compiler.records import Rows
from ..compiler.terms import Term
from . import ranges
from .assembly import Assembly, Stage
from .layout import Stepper, evaluate

WATCHES = ("continuous", "steps")


@dataclass(eq=False)
class Watch(Stepper):
    seen: Term


def watch(w: Watch, x: Rows, h: float) -> None:
    """h is 0 at the start."""
    maxima = offset(x, w.states)
    evaluate(w.seen, x)
    for e in range(w.seen.count):
        value = w.seen.values[e]
        maxima[e] = where(value == value, larger(value, maxima[e]), math.nan) if h else value


def install(assembly: Assembly) -> None:
    if not assembly.model.running:
        return
    terms, is_continuous = assembly.stepper.end, assembly.method.watch == "continuous"
    assembly.begin.append(Stage(watch, assembly.workspace(Watch, seen=terms.watched)))
    if is_continuous:
        ranges.install(assembly)
    seen = terms.reached if is_continuous else terms.watched
    assembly.settle.append(Stage(watch, assembly.workspace(Watch, seen=seen)))
