"""Keep the plain step where the drift is too steep for a correction to mean anything.

δ rests on two readings of the drift: its slope at x, and its value at the step's end. Each is
checked when δ comes out larger than the step itself.
"""

import math
from dataclasses import dataclass

from ...compiler.language import anywhere, call, compiled, inlined, larger, spread, where
from ...compiler.records import Lanes, Mask, Rows, rows
from ...compiler.terms import Coefficients
from ..assembly import Assembly, Stage
from ..layout import evaluate
from .phi import Mover, row_times

_GROWTH = 1.5  # of hJ, below which e^(hJ) can do no harm
_SPIKE = 8.0


@dataclass(eq=False)
class Guard(Mover):
    other: Coefficients  # at times around the step's end
    is_singular: bool  # δ may be undefined
    inputs: int
    around: Rows  # the largest drift there


@inlined
def _is_large(w: Guard, x: Rows, i: int, h: float) -> Mask:
    size = abs(w.plain[i] - x[i]) + 0.005 * abs(x[i])
    for e in range(w.start.f.first[i], w.start.f.first[i + 1]):
        size += math.sqrt(h) * abs(w.start.f.values[e])
    is_small: Mask = abs(w.delta[i]) <= size
    return ~is_small


@compiled
def _look_along(w: Guard, x: Rows, h: float, share: float) -> None:
    """Take the drift that share of the way along the plain step into `around`."""
    for k in range(1 + w.inputs):
        w.other.clock[k] = w.end.clock[k]
    w.other.clock[0] += (share - 1) * h
    call(w.other.tick, w.other.clock)
    for i in range(w.states):
        w.probe[i] = x[i] + share * (w.plain[i] - x[i])
    evaluate(w.other.g, w.probe)
    for i in range(w.states):
        w.around[i] = larger(abs(w.other.g.values[i]), w.around[i])


@inlined
def _ends_on_a_pole(w: Guard, x: Rows, h: float) -> Mask:
    """Unlike a jump, a pole is far above the drift on both sides of it."""
    found: Mask = spread(0.0) != 0.0
    for i in range(w.states):
        w.around[i] = abs(w.start.g.values[i])
    _look_along(w, x, h, 0.5)
    _look_along(w, x, h, 1.5)
    for i in range(w.states):
        excess = abs(w.end.g.values[i]) > _SPIKE * w.around[i]
        found |= excess & _is_large(w, x, i, h)
    return found


@inlined
def _grows_falsely(w: Guard, x: Rows, h: float) -> Mask:
    """Whether J feeds δ, although the drift changes far less along δ than J says."""
    found: Mask = spread(0.0) != 0.0
    call(w.end.g.code, w.end.clock, w.y, w.around)
    for i in range(w.states):
        claimed: Lanes = h * row_times(w.start.J, i, w.delta)
        is_real = h * abs(w.around[i] - w.end.g.values[i]) > 0.25 * abs(claimed)
        found |= _is_large(w, x, i, h) & (claimed / w.delta[i] > _GROWTH) & ~is_real
    return found


def guard(w: Guard, x: Rows, h: float) -> None:
    may_grow = w.start.J.uses_state and w.radius[0] > _GROWTH
    if not (may_grow or w.is_singular):
        return
    doubted = spread(0.0) != 0.0
    for i in range(w.states):
        doubted |= _is_large(w, x, i, h)
    doubted &= x[w.fate_row] == 0.0
    if not anywhere(doubted):
        return
    fails, is_plain_finite = doubted & ~doubted, doubted
    for i in range(w.states):
        fails |= ~(abs(w.y[i]) < math.inf)
        is_plain_finite &= abs(w.plain[i]) < math.inf
    if w.start.g.is_singular:
        fails |= _ends_on_a_pole(w, x, h)
    if may_grow:
        fails |= _grows_falsely(w, x, h)
    fails &= is_plain_finite
    x[w.simpler_row] += where(fails, 1.0, 0.0)
    for i in range(w.states):
        w.y[i] = where(fails, w.plain[i], w.y[i])
        w.delta[i] = where(fails, 0.0, w.delta[i])


def install_guard(assembly: Assembly, mover: Mover, is_singular: bool = False) -> None:
    is_singular |= mover.start.g.is_singular
    if mover.start.J.uses_state or is_singular:
        other, inputs = assembly.compiled.coefficients(), len(assembly.model.inputs)
        workspace = assembly.workspace(
            Guard,
            mover,
            other=other,
            is_singular=is_singular,
            inputs=inputs,
            around=rows(mover.states),
        )
        assembly.step.append(Stage(guard, workspace))
