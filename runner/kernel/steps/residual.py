"""The equation that an implicit step solves, and room to solve it."""

import numpy as np

from ....models.errors import InputError
from ...compiler.compiled import entry_states
from ...compiler.language import compiled
from ...compiler.records import ByState, Integers, Record, Row, Rows, rows
from ...compiler.terms import Term
from ..layout import Stepper, evaluate
from .banded import Band
from .milstein import noise_term

_WORTH_REORDERING = 16  # diagonals
_NARROWER = 0.75
_MOST_IN_BAND = 1_000_000  # entries, of 256 bytes each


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


class Implicit(Stepper):
    newton: Newton
    noise_moves: bool  # it is implicit, and depends on the state


def _band_of(rows_and_columns: Integers, place: Integers) -> tuple[int, int]:
    """The diagonals below the main one, and above it."""
    offsets = np.diff(place[rows_and_columns], axis=0)
    return -int(offsets.min(initial=0)), int(offsets.max(initial=0))


def _narrowing_order(m: int, pairs: Integers) -> Integers:
    """The place of each state: its own, unless Cuthill and McKee's order is much narrower."""
    own = np.arange(m)
    if sum(_band_of(pairs, own)) < _WORTH_REORDERING:
        return own
    from scipy.sparse import csgraph, csr_matrix

    links = csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (m, m))
    place = np.argsort(csgraph.reverse_cuthill_mckee(links + links.T, True)).astype(np.int64)
    return place if sum(_band_of(pairs, place)) < _NARROWER * sum(_band_of(pairs, own)) else own


def new_newton(m: int, derivatives: list[Term]) -> Newton:
    pairs = np.concatenate([[entry_states(term), term.by] for term in derivatives], axis=1)
    place = _narrowing_order(m, pairs)
    lower, upper = _band_of(pairs, place)
    stride = min(m, 2 * lower + upper)  # pivoting widens the upper band by the lower
    if m * stride > _MOST_IN_BAND:
        raise InputError(
            f"an implicit step would need a band of {m * stride:,} entries, and the limit is"
            f" {_MOST_IN_BAND:,}, since too many states are linked; use scheme=gceml"
        )
    matrix = Band(
        size=m,
        lower=lower,
        upper=upper,
        stride=stride,
        place=place,
        state=np.argsort(place).astype(np.int64),
        is_reordered=bool((np.diff(place) != 1).any()),
        in_order=rows(m),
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
