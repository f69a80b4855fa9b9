"""The equation that an implicit step solves, and room to solve it."""

from dataclasses import dataclass

import numpy as np

from ...compiler.compiled import entry_states
from ...compiler.language import compiled
from ...compiler.records import ByState, Record, Row, Rows, rows
from ...compiler.terms import Term
from ..layout import Stepper, evaluate
from .banded import Band
from .milstein import noise_term


@dataclass(eq=False)
class Newton(Record):
    """Vectors over the states. A `step` is −M⁻¹ times a residual."""

    states: int
    matrix: Band
    base: ByState  # x, and any explicit noise
    known: ByState  # all of the new state that does not depend on it
    weight: ByState  # 1 / the size of each state
    residual: ByState
    step: ByState
    trial: ByState
    next_step: ByState
    near_step: ByState  # at the two ends of a line search's bracket
    far_step: ByState
    probe: ByState
    probe_residual: ByState
    probe_step: ByState
    is_going: Row  # 1 for the paths that have not yet converged
    step_size: Row  # the squared length of their last step


@dataclass(eq=False)
class Implicit(Stepper):
    newton: Newton
    noise_moves: bool  # it is implicit, and depends on the state


def new_newton(m: int, derivatives: list[Term]) -> Newton:
    offsets = np.concatenate([term.by - entry_states(term) for term in derivatives])
    lower, upper = -int(offsets.min(initial=0)), int(offsets.max(initial=0))
    stride = min(m, 2 * lower + upper)  # pivoting widens the upper band by the lower
    matrix = Band(
        size=m,
        lower=lower,
        upper=upper,
        stride=stride,
        entries=rows(m * (stride + 1)),
        row_scale=rows(m),
        swaps=rows(m * lower),
        swapped=np.zeros(m, np.int64),
    )
    return Newton.new(states=m, matrix=matrix)


@compiled
def implicit_residual(w: Implicit, y: Rows, dW: Rows, h: float, residual: Rows) -> None:
    """An implicit scheme's right-hand side at y, less y."""
    evaluate(w.end.g, y)
    if w.noise_moves:
        evaluate(w.end.f, y)
        evaluate(w.end.Lf, y)
    for i in range(w.states):
        value = w.newton.known[i] - y[i] + h * w.end.g.values[i]
        residual[i] = value + noise_term(w.end, i, dW, h, -1.0) if w.noise_moves else value
