"""Make a step's result the state, and lose the paths that have failed."""

import math

from ..compiler.language import anywhere, inlined, where
from ..compiler.records import Rows
from .layout import LARGEST_STATE, OVERFLOWED, UNSOLVED, Stepper


@inlined
def _take(w: Stepper, x: Rows, y: Rows) -> None:
    log_z = x[w.log_z_row]
    live = abs(log_z) < math.inf
    for i in range(w.states):
        live &= abs(y[i]) <= LARGEST_STATE
        x[i] = y[i]
    if anywhere(~live):
        cause, fate = where(w.unsolved[0] != 0.0, UNSOLVED, OVERFLOWED), x[w.fate_row]
        x[w.fate_row] = where(~live & (fate == 0.0), cause, fate)
        x[w.log_z_row] = where(live, log_z, math.nan)
        for i in range(w.states):
            x[i] = where(live, x[i], math.nan)


def accept(w: Stepper, x: Rows, h: float) -> None:
    _take(w, x, w.y)


def check(w: Stepper, x: Rows, h: float) -> None:
    """For a state that was set in place."""
    w.unsolved[0] = 0.0
    _take(w, x, x)
