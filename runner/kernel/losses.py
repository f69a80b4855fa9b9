"""Make a step's result the state, and lose the paths that have failed."""

import math

from ..compiler.language import any_above, fallback, inlined, where
from ..compiler.records import Rows
from .layout import LARGEST_STATE, OVERFLOWED, UNSOLVED, Stepper


@fallback
def _lose_failed(w: Stepper, x: Rows) -> None:
    log_z = x[w.log_z_row]
    live = abs(log_z) < math.inf
    for i in range(w.states):
        live &= abs(x[i]) <= LARGEST_STATE
    cause, earlier = where(w.unsolved[0] != 0.0, UNSOLVED, OVERFLOWED), x[w.loss_row]
    x[w.loss_row] = where(~live & (earlier == 0.0), cause, earlier)
    x[w.log_z_row] = where(live, log_z, math.nan)
    for i in range(w.states):
        x[i] = where(live, x[i], math.nan)


@inlined
def _take(w: Stepper, x: Rows, y: Rows) -> None:
    size = abs(x[w.log_z_row])
    for i in range(w.states):
        x[i] = value = y[i]
        size += abs(value)
    if any_above(size, LARGEST_STATE):
        _lose_failed(w, x)


def accept(w: Stepper, x: Rows, h: float) -> None:
    _take(w, x, w.y)


@inlined
def check(w: Stepper, x: Rows, h: float) -> None:
    """For a state that was set in place."""
    w.unsolved[0] = 0.0
    _take(w, x, x)
