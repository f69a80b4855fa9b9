"""A step over a stretch, whose length each path has for itself.

The schemes take one length for a whole pack, so under every scheme this is an exponential
Rosenbrock step. It is exact for a linear drift, and stable however stiff that is.
"""

import math
from dataclasses import dataclass

from ...compiler.language import compiled, inlined, spread, where
from ...compiler.records import Lanes, Mask, Rows
from ..control.errors import is_checked, is_first_stir, note_error
from ..corrections.mover import Mover, row_times
from ..layout import Program, evaluate_between, run_all
from .crossing import Crossing


@dataclass(eq=False)
class Restart(Crossing):
    mover: Mover  # its J is scaled by each stretch's share of the step
    apply_phi: Program
    is_curved: bool  # the drift is not linear, or depends on time
    pace: Rows  # the drift at the stretch's start, times its length
    plain: Rows  # the move of an explicit Milstein step
    move: Rows


@inlined
def _noise_term(w: Restart, i: int, dW: Rows, length: Lanes) -> Lanes:
    f, Lf, term = w.end.f, w.end.Lf, spread(0.0)
    for e in range(f.first[i], f.first[i + 1]):
        term += f.values[e] * dW[f.noise[e]]
    # Beside the zero of a root this term has no limit, and one step can do without it.
    for e in range(Lf.first[i], 0 if Lf.is_singular else Lf.first[i + 1]):
        j, k = Lf.along[e], Lf.noise[e]
        term += 0.5 * Lf.values[e] * (dW[j] * dW[k] - length * int(j == k))
    return term


@compiled
def _add_phi(w: Restart, x: Rows, h: float) -> None:
    """Add φ₁ defect + φ₂ change to the move, where that is finite."""
    mover = w.mover
    if mover.start.J.count:
        run_all(w.apply_phi, x, h)
    for i in range(w.states):
        without_J = mover.defect[i] + 0.5 * mover.change[i]
        delta = mover.delta[i] if mover.start.J.count else without_J
        w.move[i] += where(abs(delta) < math.inf, delta, mover.defect[i])


@compiled
def step_over_stretch(w: Restart, x: Rows, h: float, moves: Mask, dW: Rows, end: Rows) -> None:
    """Set `end` for the paths that move, from the stretch's `begin` and its increments dW."""
    stretch, mover, g, J = w.stretch, w.mover, w.end.g, w.mover.start.J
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
        w.plain[i] = mover.defect[i] = w.pace[i] + _noise_term(w, i, dW, h * span)
        w.move[i] = mover.change[i] = 0.0
    _add_phi(w, x, h)
    if w.is_curved:
        for i in range(w.states):
            w.probe[i] = begin[i] + w.move[i]
        stretch.share[0] = stretch.until[0]
        evaluate_between(stretch, w.start.g, g, w.probe)
        for i in range(w.states):
            mover.defect[i] = 0.0
            mover.change[i] = h * span * g.values[i] - w.pace[i] - h * row_times(J, i, w.move)
        _add_phi(w, x, h)
    for i in range(w.states):
        end[i] = where(moves, begin[i] + w.move[i], end[i])
    for i in range(w.states if is_checked(w) else 0):
        stirs = is_first_stir(w, x, i, w.plain[i], w.move[i])
        error = where(stirs, 0.0, abs(w.move[i] - w.plain[i]))
        note_error(w, x, i, moves, begin[i], end[i], error)
