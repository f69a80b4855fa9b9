"""The workspace in which a correction moves y, and products with its J."""

from typing import Annotated

from ...compiler.language import inlined, spread
from ...compiler.records import ByState, Integers, Lanes, Length, Real, Reals, Record, Rows, Varying
from ...compiler.terms import Term
from ..layout import Stepper

Matrix = Annotated[Rows, Length(lambda room: room.entries)]


class PhiRoom(Record):
    """Scratch memory for φ₁(hJ) and φ₂(hJ). Matrices lie column by column."""

    states: int
    entries: int  # of a matrix, or 0 where the model is too large to form any
    depths: int  # to which a step may be halved
    reach: Reals  # reach[K]: the largest spectral radius that K terms of the series serve
    coefficients: Reals  # of φ₂'s series
    operand: ByState  # the vector that the series is applied to
    product: ByState  # these two take turns in repeated products with J
    other_product: ByState
    slope: ByState  # these two serve a series in sub-steps
    gain: ByState
    p: Rows  # J = [[p, q], [r, s]], where there are two states
    q: Rows
    r: Rows
    s: Rows
    invariants: Annotated[Rows, Length(lambda room: 3)]  # of that J; see two_states.py
    first: Matrix  # φ₁(hJ)
    second: Matrix  # φ₂(hJ)
    growth: Matrix  # e^(hJ) − I
    next_growth: Matrix
    # By depth: the entries of φ₁ and φ₂ in turn, row by row, if they are the same for all paths;
    # and the h that this was decided for.
    shared: Annotated[Reals, Length(lambda room: 2 * room.entries * room.depths)]
    is_shared: Annotated[Integers, Length(lambda room: room.depths)]
    shared_step: Annotated[Reals, Length(lambda room: room.depths)]


class PhiStep(Stepper):
    """A correction sets `defect` and `change`. Then y moves by δ = φ₁ defect + φ₂ change."""

    moves: bool  # or else only δ is wanted
    evaluates: bool  # J, or else takes it as it stands
    has_powers: bool  # these three of compiler/powers.py, in place of loops over J's entries
    growth_code: Varying
    balanced_code: Varying
    series_code: Varying
    defect: ByState
    change: ByState
    delta: ByState
    plain: ByState  # y before it moved, if the guard may want it
    guarded_from: Real  # the radius beyond which it may
    phi: PhiRoom
    radius: Real  # a bound on the spectral radius of hJ over the pack


@inlined
def row_times(J: Term, i: int, v: Rows) -> Lanes:
    product = spread(0.0)
    for e in range(J.first[i], J.first[i + 1]):
        product += J.values[e] * v[J.by[e]]
    return product
