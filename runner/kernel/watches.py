"""The running maxima that `peak` and `ever` report. They lie after a pack's states."""

import math

from ..compiler.language import larger, offset, where
from ..compiler.records import Rows
from .assembly import Assembly, Stage
from .layout import Stepper, evaluate


def watch(w: Stepper, x: Rows, h: float) -> None:
    """h is 0 at the start."""
    watched, maxima = w.end.watched, offset(x, w.states)
    evaluate(watched, x)
    for e in range(watched.count):
        value = watched.values[e]
        maxima[e] = where(value == value, larger(value, maxima[e]), math.nan) if h else value


def install(assembly: Assembly) -> None:
    if assembly.compiled.maxima:
        assembly.begin.append(stage := Stage(watch, assembly.stepper))
        assembly.settle.append(stage)
