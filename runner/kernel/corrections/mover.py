"""The workspace in which a correction moves y, and products with its J."""

from dataclasses import dataclass

from ...compiler.language import inlined, spread
from ...compiler.records import Integers, Lanes, Reals, Record, Rows
from ...compiler.terms import Term
from ..layout import Stepper


@dataclass(eq=False)
class Phi(Record):
    """Room to apply φ₁(hJ) and φ₂(hJ). Matrices lie column by column."""

    reach: Reals  # reach[K]: the largest spectral radius that K terms of the series serve
    coefficients: Reals  # of φ₂'s series
    vectors: Rows  # five
    p: Rows  # J = [[p, q], [r, s]], where there are two states
    q: Rows
    r: Rows
    s: Rows
    first: Rows
    second: Rows
    growth: Rows  # e^(hJ) − I
    spare: Rows
    # These three are by the depth to which the step is halved.
    shared: Reals  # φ₁ and φ₂ where they are the same for all paths
    shared_step: Reals  # the h that sharing was last decided for
    is_shared: Integers


@dataclass(eq=False)
class Mover(Stepper):
    """A correction sets `defect` and `change`. Then y moves by δ = φ₁ defect + φ₂ change.

    Beside a bound, a root magnifies rounding from step to step. So that seeded runs keep their
    numbers, a model with bounds takes none of the faster forms that would round differently.
    """

    moves: bool  # or else only δ is wanted
    evaluates: bool  # J, or else takes it as it stands
    growth_code: int  # these two are in compiler/powers.py; 0 for loops over J's entries
    series_code: int
    defect: Rows
    change: Rows
    delta: Rows
    plain: Rows  # y before it moved, if a guard may want it
    guarded_from: Reals  # [the radius beyond which one may]
    phi: Phi
    radius: Reals  # [a bound on the spectral radius of hJ over the pack]


@inlined
def row_times(J: Term, i: int, v: Rows) -> Lanes:
    product = spread(0.0)
    for e in range(J.first[i], J.first[i + 1]):
        product += J.values[e] * v[J.by[e]]
    return product
