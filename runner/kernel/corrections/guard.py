"""Leave a state's drift out of the correction where it is too steep to mean anything.

δ rests on two readings of the drift: its slope at x, and its value at the step's end. Each is
checked when δ comes out larger than the step itself.

All the guards against steep coefficients, here and in the steps, are these:

- ½hL⁰f: where it is larger than both |f(t,x)| and |f(t+h, x+hg)|, replaced by half their
  difference. That holds no ΔW, so it adds no drift. With `bounds` it is dropped where it is larger
  than f.
- √h Lʲfₖ: where it holds a root or a quotient, clipped to 8 times the largest |fₖ| at x and x ± √h
  fⱼ.
- δ, by e^(hJ): a state's row of J is cleared if its δ is larger than the step, hJ feeds it at a
  rate over 1.5, and the drift changes along it by under a quarter of what J says.
- δ, by g(t+h,y): a state's term is left out if it is not finite, or if its δ is larger than the
  step and that drift is 8 times those half a step before and after: a pole.
- an implicit step: replaced by the explicit one where the drift is not finite at t+h.
- the Kushner gain: left out where |γ|√h is over 1,000.
"""

import math

import numpy as np

from ....models.language.expressions import degree
from ...compiler.language import (
    any_above,
    anywhere,
    call,
    compiled,
    fallback,
    inlined,
    larger,
    spread,
    where,
)
from ...compiler.records import ByState, Lanes, Mask, Pattern, Row, Rows, rows
from ...compiler.terms import Coefficients
from ..assembly import Assembly, Stage
from ..layout import LARGEST_STATE, Program, entry_of, evaluate, run_all
from .phi import apply_phi
from .phi_step import PhiStep, row_times

_GROWTH = 1.5  # of hJ, below which e^(hJ) can do no harm
_OVERFLOWING = 300.0  # of hJ
_SPIKE = 8.0  # the drift at the step's end over that around it, which marks a pole
_SLIGHT = 0.005  # of a state: a δ below this is never large
_REAL = 0.25  # of the change of the drift that J claims, the least that bears it out


class Guard(PhiStep):
    other: Coefficients  # at times around the step's end
    is_singular: bool  # δ may be undefined
    is_curved: Pattern  # by state: 0 if its drift is linear, so that J is sure to be borne out
    inputs: int
    largest_drift: ByState  # of those
    drift_at_y: ByState
    new_delta: Rows
    changed: Row  # 1 where δ must be found again
    again: Program  # finds it, and leaves it in `new_delta`


@inlined
def _is_large(w: Guard, x: Rows, i: int, h: float) -> Mask:
    size = abs(w.plain[i] - x[i]) + _SLIGHT * abs(x[i])
    for e in range(w.start.f.first[i], w.start.f.first[i + 1]):
        size += math.sqrt(h) * abs(w.start.f.values[e])
    is_small: Mask = abs(w.delta[i]) <= size
    return ~is_small


@compiled
def _look_along(w: Guard, x: Rows, h: float, share: float) -> None:
    """Take the drift that share of the way along the plain step into `largest_drift`."""
    for k in range(1 + w.inputs):
        w.other.clock[k] = w.end.clock[k]
    w.other.clock[0] += (share - 1) * h
    call(w.other.tick, w.other.clock)
    for i in range(w.states):
        w.probe[i] = x[i] + share * (w.plain[i] - x[i])
    evaluate(w.other.g, w.probe)
    for i in range(w.states):
        w.largest_drift[i] = larger(abs(w.other.g.values[i]), w.largest_drift[i])


@inlined
def _drop_poles(w: Guard, x: Rows, h: float) -> None:
    """Unlike a jump, a pole is far above the drift on both sides of it."""
    for i in range(w.states):
        w.largest_drift[i] = abs(w.start.g.values[i])
    _look_along(w, x, h, 0.5)
    _look_along(w, x, h, 1.5)
    for i in range(w.states):
        is_pole = (abs(w.end.g.values[i]) > _SPIKE * w.largest_drift[i]) & _is_large(w, x, i, h)
        w.change[i] = where(is_pole, 0.0, w.change[i])
        w.changed[0] = where(is_pole, 1.0, w.changed[0])


@inlined
def _drop_false_growth(w: Guard, x: Rows, h: float) -> None:
    """Clear a row of J that feeds δ, although the drift changes far less along δ than it says."""
    J = w.start.J
    call(w.end.g.code, w.end.clock, w.y, w.drift_at_y)
    for i in range(w.states):
        if not anywhere(_is_large(w, x, i, h)):
            continue
        claimed: Lanes = h * row_times(J, i, w.delta)
        is_real = h * abs(w.drift_at_y[i] - w.end.g.values[i]) > _REAL * abs(claimed)
        is_false = _is_large(w, x, i, h) & (claimed / w.delta[i] > _GROWTH) & ~is_real
        is_false |= ~(abs(w.delta[i]) < math.inf) & (h * entry_of(J, J.by, i, i) > _OVERFLOWING)
        w.changed[0] = where(is_false, 1.0, w.changed[0])
        for e in range(J.first[i], J.first[i + 1]):
            J.values[e] = where(is_false, 0.0, J.values[e])


@inlined
def _may_be_fed(w: Guard, i: int, h: float) -> Mask:
    """Whether J says that δ grows by itself, or δ is undefined."""
    delta = w.delta[i]
    is_tame: Mask = h * row_times(w.start.J, i, w.delta) * delta - _GROWTH * delta * delta <= 0.0
    is_tame &= abs(delta) < math.inf
    return ~is_tame


def guard(w: Guard, x: Rows, h: float) -> None:
    may_grow = w.start.J.uses_state and w.radius[0] > _GROWTH
    if not (may_grow or w.is_singular):
        return
    for i in range(w.states):
        if not (w.is_singular or w.is_curved[i] or any_above(abs(w.delta[i]), LARGEST_STATE)):
            continue
        doubted = _is_large(w, x, i, h) & (x[w.loss_row] == 0.0)
        if anywhere(doubted) and (w.is_singular or anywhere(doubted & _may_be_fed(w, i, h))):
            _check_readings(w, x, h, may_grow)
            return


@fallback
def _check_readings(w: Guard, x: Rows, h: float, may_grow: int) -> None:
    w.changed[0] = 0.0
    if w.start.g.is_singular:
        _drop_poles(w, x, h)
    if may_grow:
        _drop_false_growth(w, x, h)
    size = spread(0.0)
    for i in range(w.states):
        size += abs(w.change[i]) + abs(w.defect[i])
    if not anywhere(~(size < math.inf) | (w.changed[0] != 0.0)):
        return
    is_plain_finite = x[w.loss_row] == 0.0
    for i in range(w.states):
        is_finite = abs(w.change[i]) + abs(w.defect[i]) < math.inf
        w.change[i], w.defect[i] = (
            where(is_finite, w.change[i], 0.0),
            where(is_finite, w.defect[i], 0.0),
        )
        w.changed[0] = where(is_finite, w.changed[0], 1.0)
        is_plain_finite &= abs(w.plain[i]) < math.inf
    changed = is_plain_finite & (w.changed[0] != 0.0)
    if anywhere(changed):
        run_all(w.again, x, h)
        x[w.simpler_row] += where(changed, 1.0, 0.0)
        for i in range(w.states):
            w.delta[i] = where(changed, w.new_delta[i], w.delta[i])
            w.y[i] = w.plain[i] + w.delta[i]


def install_guard(assembly: Assembly, phi_step: PhiStep, is_singular: bool = False) -> None:
    is_singular |= phi_step.start.g.is_singular
    if not (phi_step.start.J.uses_state or is_singular):
        return
    phi_step.guarded_from[0] = -1 if is_singular else _GROWTH
    model, new_delta = assembly.model, rows(phi_step.states)
    is_curved = [degree(g) > 1 or model.stratonovich or bool(model.bounds) for g in model.drift]
    # The code that is written out for J would not see that a constant entry has been cleared.
    plainly = {"evaluates": False, "has_powers": False}
    again = assembly.workspace(PhiStep, phi_step, moves=False, delta=new_delta, **plainly)
    workspace = assembly.workspace(
        Guard,
        phi_step,
        other=assembly.coefficients(assembly.stepper.end),
        is_singular=is_singular,
        is_curved=np.array(is_curved, np.int64),
        inputs=len(model.inputs),
        new_delta=new_delta,
        again=assembly.program([Stage(apply_phi, again)]),
    )
    assembly.step.append(Stage(guard, workspace))
