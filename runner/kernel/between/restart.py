"""A step over a stretch, whose length each path has for itself.

The schemes take one length for a whole pack, so under every scheme this is an exponential
Rosenbrock step. It is exact for a linear drift, and stable however stiff that is.
"""

import math

from ...compiler.language import compiled, inlined, spread, where
from ...compiler.records import ByState, Lanes, Mask, Rows
from ..control.errors import is_checked, is_first_move, note_error
from ..corrections.phi_step import PhiStep, row_times
from ..layout import Program, evaluate_between, run_all
from .crossing import Crossing


class Restart(Crossing):
    phi_step: PhiStep  # its J is scaled by each stretch's share of the step
    find_delta: Program
    is_curved: bool  # the drift is not linear, or depends on time
    pace: ByState  # the drift at the stretch's start, times its length
    plain: ByState  # the move of an explicit Milstein step
    move: ByState


@inlined
def _noise_term(w: Restart, i: int, dW: Rows, length: Lanes) -> Lanes:
    f, Lf, term = w.end.f, w.end.Lf, spread(0.0)
    for e in range(f.first[i], f.first[i + 1]):
        term += f.values[e] * dW[f.noise[e]]
    if Lf.is_singular:  # beside the zero of a root it has no limit, and one step can do without it
        return term
    for e in range(Lf.first[i], Lf.first[i + 1]):
        j, k = Lf.along[e], Lf.noise[e]
        term += 0.5 * Lf.values[e] * (dW[j] * dW[k] - length * int(j == k))
    return term


@compiled
def _add_phi(w: Restart, x: Rows, h: float) -> None:
    """Add φ₁ defect + φ₂ change to the move, where that is finite."""
    phi_step = w.phi_step
    if phi_step.start.J.count:
        run_all(w.find_delta, x, h)
    for i in range(w.states):
        without_J = phi_step.defect[i] + 0.5 * phi_step.change[i]
        delta = phi_step.delta[i] if phi_step.start.J.count else without_J
        w.move[i] += where(abs(delta) < math.inf, delta, phi_step.defect[i])


@compiled
def step_over_stretch(w: Restart, x: Rows, h: float, moves: Mask, dW: Rows, end: Rows) -> None:
    """Set `end` for the paths that move, from the stretch's `begin` and its increments dW."""
    stretch, phi_step, g, J = w.stretch, w.phi_step, w.end.g, w.phi_step.start.J
    begin, span = stretch.begin, where(moves, stretch.until[0] - stretch.since[0], 0.0)
    stretch.share[0] = stretch.since[0]
    evaluate_between(stretch, w.start.g, g, begin)
    evaluate_between(stretch, w.start.f, w.end.f, begin)
    evaluate_between(stretch, w.start.Lf, w.end.Lf, begin)
    evaluate_between(stretch, w.start.J, w.end.J, begin)
    for e in range(J.count):
        J.values[e] = span * w.end.J.values[e]
    for i in range(w.states):
        w.pace[i] = h * span * g.values[i]
        w.plain[i] = phi_step.defect[i] = w.pace[i] + _noise_term(w, i, dW, h * span)
        w.move[i] = phi_step.change[i] = 0.0
    _add_phi(w, x, h)
    if w.is_curved:
        for i in range(w.states):
            w.probe[i] = begin[i] + w.move[i]
        stretch.share[0] = stretch.until[0]
        evaluate_between(stretch, w.start.g, g, w.probe)
        for i in range(w.states):
            phi_step.defect[i] = 0.0
            phi_step.change[i] = h * span * g.values[i] - w.pace[i] - h * row_times(J, i, w.move)
        _add_phi(w, x, h)
    for i in range(w.states):
        end[i] = where(moves, begin[i] + w.move[i], end[i])
    if not is_checked(w):
        return
    for i in range(w.states):
        sets_off = is_first_move(w, x, i, w.plain[i], w.move[i])
        error = where(sets_off, 0.0, abs(w.move[i] - w.plain[i]))
        note_error(w, x, i, moves, begin[i], end[i], error)
