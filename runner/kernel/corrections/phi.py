"""φ₁(hJ) a + φ₂(hJ) b to about 1e-8, for a J that may be singular, badly scaled or stiff.

A series on vectors serves a small hJ, in several sub-steps if need be. Beyond that the matrices
are formed by scaling and squaring.
"""

import math

import numpy as np

from ...compiler.compiled import entry_states
from ...compiler.language import (
    anywhere,
    call,
    fallback,
    inlined,
    lane_numbers,
    largest,
    offset,
    spread,
    total,
    where,
)
from ...compiler.records import Lanes, Reals, Rows, rows
from ...compiler.target import processor
from ...compiler.terms import Coefficients
from ..assembly import Assembly, Stage
from ..layout import DEEPEST, DEPTH, evaluate
from .phi_step import PhiRoom, PhiStep, row_times
from .series import (
    COEFFICIENTS,
    SERIES_RADIUS,
    SERIES_REACH,
    WRITTEN_OUT_RADIUS,
    bound_radius,
    by_series,
    in_substeps,
    terms_for,
    twice_phi2,
)
from .two_states import by_series_of_two

_HAS_WIDE_REGISTERS = "+avx512f" in processor()[1]
_SQUARING_RADIUS = 0.25
_TERMS_PER_RADIUS = 7  # of the series, roughly, for weighing its cost against that of the matrices
_LARGE_MODEL = 400  # states, beyond which the matrices would not fit in memory
_HOPELESS_RADIUS = 1e5  # for sub-steps in such a model, whose paths are then lost
_SMALL_MODEL = 8  # states, up to which forming the matrices at every step is cheap
_COLUMNS_BY_LANE = 64  # states, from which that pays where all lanes hold the same J


@inlined
def _column_sum(m: int, matrix: Rows, i: int, v: Rows) -> Lanes:
    """Row i of a dense matrix times v."""
    product = spread(0.0)
    for j in range(m):
        product += matrix[j * m + i] * v[j]
    return product


@inlined
def _columns(w: PhiStep, h: float, terms: int, first: Rows, second: Rows, growth: Rows) -> None:
    """φ₁, φ₂ and e^z − 1 of a small hJ, each times the operand."""
    m, J, v = w.states, w.start.J, w.phi.operand
    twice = twice_phi2(w, h, terms, v)
    for i in range(m):
        second[i] = 0.5 * twice[i]
        first[i] = v[i] + 0.5 * h * row_times(J, i, twice)
    for i in range(m):
        growth[i] = h * row_times(J, i, first)


@inlined
def _columns_by_lane(w: PhiStep, h: float, terms: int) -> None:
    """Each lane finds another column of the matrices, and then hands it to all."""
    m, phi, lane, lanes = w.states, w.phi, lane_numbers(), int(total(spread(1.0)))
    first, second, growth = (
        phi.next_growth,
        offset(phi.next_growth, m),
        offset(phi.next_growth, 2 * m),
    )
    for start in range(0, m, lanes):
        for i in range(m):
            phi.operand[i] = where(lane + start == i, 1.0, 0.0)
        _columns(w, h, terms, first, second, growth)
        for j in range(start, min(start + lanes, m)):
            is_own = lane + start == j
            for i in range(m):
                phi.first[j * m + i] = total(where(is_own, first[i], 0.0))
                phi.second[j * m + i] = total(where(is_own, second[i], 0.0))
                phi.growth[j * m + i] = total(where(is_own, growth[i], 0.0))


@fallback
def _form_matrices(w: PhiStep, h: float, radius: float) -> None:
    """Scaling and squaring. With e^z − 1 in place of e^z, slow modes lose no digits."""
    m, J, phi = w.states, w.start.J, w.phi
    squarings = 0
    while radius > _SQUARING_RADIUS:
        radius, h, squarings = radius / 2, h / 2, squarings + 1
    v, terms = phi.operand, terms_for(w, radius) + 3
    if m >= _COLUMNS_BY_LANE and not J.uses_state:
        _columns_by_lane(w, h, terms)
    else:
        for j in range(m):
            for i in range(m):
                v[i] = 1.0 if i == j else 0.0
            first, second = offset(phi.first, j * m), offset(phi.second, j * m)
            _columns(w, h, terms, first, second, offset(phi.growth, j * m))
    E, doubled, u = phi.growth, phi.next_growth, phi.product
    for _ in range(squarings):
        for j in range(m):
            first, second = offset(phi.first, j * m), offset(phi.second, j * m)
            column = offset(E, j * m)
            for i in range(m):
                u[i] = first[i] + 0.5 * _column_sum(m, E, i, first)
                v[i] = 0.25 * (2.0 * second[i] + _column_sum(m, E, i, second) + first[i])
                doubled[j * m + i] = 2.0 * column[i] + _column_sum(m, E, i, column)
            for i in range(m):
                first[i], second[i] = u[i], v[i]
        E, doubled = doubled, E


@inlined
def _substeps_are_cheaper(w: PhiStep, radius: float) -> bool:
    """Counts multiplications. A squaring takes three products of matrices."""
    if not w.phi.entries:
        return radius < _HOPELESS_RADIUS
    m, squarings = w.states, math.log2(radius / _SQUARING_RADIUS)
    return _TERMS_PER_RADIUS * radius * (w.start.J.count + m) < 3 * m**3 * squarings


def share_matrices(w: PhiStep, x: Rows, h: float) -> None:
    """Where J holds no state, form φ₁ and φ₂ once for all paths, if that is the cheaper way."""
    m, J, phi, depth = w.states, w.start.J, w.phi, w.at[DEPTH]
    if h == phi.shared_step[depth] and not J.uses_time:
        return
    evaluate(J, w.y)
    bound_radius(w, h)
    radius = w.radius[0]
    if J.uses_time and m > _SMALL_MODEL:
        chosen = radius > SERIES_RADIUS and not _substeps_are_cheaper(w, radius)
    else:
        chosen = 2 * m * m < _TERMS_PER_RADIUS * max(radius, 1.0) * (J.count + m)
    phi.shared_step[depth], phi.is_shared[depth] = h, chosen
    if chosen:
        _form_matrices(w, h, radius)
        shared = offset(phi.shared, 2 * m * m * depth)
        for i in range(m):
            for j in range(m):
                shared[2 * (i * m + j)] = largest(phi.first[j * m + i])
                shared[2 * (i * m + j) + 1] = largest(phi.second[j * m + i])


@fallback
def _in_loops(w: PhiStep, h: float, radius: float, a: Rows, b: Rows, out: Rows) -> None:
    """For a large hJ, or one whose products have no code of their own."""
    m, phi = w.states, w.phi
    if radius <= SERIES_RADIUS:
        by_series(w, h, terms_for(w, radius), a, b, 1.0, out)
    elif _substeps_are_cheaper(w, radius):
        in_substeps(w, h, radius, a, b, out)
    elif not phi.entries:
        for i in range(m):
            out[i] = math.nan
    else:
        _form_matrices(w, h, radius)
        for i in range(m):
            out[i] = _column_sum(m, phi.first, i, a) + _column_sum(m, phi.second, i, b)


@inlined
def _shared_products(m: int, shared: Reals, a: Rows, b: Rows, out: Rows) -> None:
    """Two rows at once if the registers hold both, so that neither sum waits for its last term."""
    pairs = m >> 1 if _HAS_WIDE_REGISTERS else 0
    for pair in range(pairs):
        upper, lower = offset(shared, 4 * m * pair), offset(shared, 4 * m * pair + 2 * m)
        first, second = spread(0.0), spread(0.0)
        for j in range(m):
            first = first + upper[2 * j] * a[j] + upper[2 * j + 1] * b[j]
            second = second + lower[2 * j] * a[j] + lower[2 * j + 1] * b[j]
        out[2 * pair], out[2 * pair + 1] = first, second
    for i in range(2 * pairs, m):
        own, row = offset(shared, 2 * m * i), spread(0.0)
        for j in range(m):
            row = row + own[2 * j] * a[j] + own[2 * j + 1] * b[j]
        out[i] = row


@inlined
def _phi_products(w: PhiStep, x: Rows, h: float, a: Rows, b: Rows, out: Rows) -> None:
    """out = φ₁(hJ) a + φ₂(hJ) b, with J taken at x."""
    m, phi = w.states, w.phi
    if not w.start.J.uses_state and phi.is_shared[w.at[DEPTH]]:
        _shared_products(m, offset(phi.shared, 2 * m * m * w.at[DEPTH]), a, b, out)
        return
    if w.evaluates:
        evaluate(w.start.J, x)
    if m == 2 and by_series_of_two(w, h, a, b, out):
        return
    bound_radius(w, h)
    radius = w.radius[0]
    if radius <= WRITTEN_OUT_RADIUS and w.has_powers:
        # Far out, the terms that are left out add up to more than their first.
        terms = terms_for(w, radius) + int(max(radius - SERIES_RADIUS, 0.0))
        call(w.series_code, w.start.J.clock, w.start.J.values, a, b, out, h, terms)
    else:
        _in_loops(w, h, radius, a, b, out)


def apply_phi(w: PhiStep, x: Rows, h: float) -> None:
    """Find δ, and add it to y if the workspace `moves`."""
    if w.moves and w.implicit_drift and not w.bounded and anywhere(w.may_be_on_jump[0] != 0.0):
        # The drift on either side of a jump says nothing of a state that is stuck on it.
        for i in range(w.states):
            is_free = w.is_on_jump[i] == 0.0
            w.defect[i] = where(is_free, w.defect[i], 0.0)
            w.change[i] = where(is_free, w.change[i], 0.0)
    _phi_products(w, x, h, w.defect, w.change, w.delta)
    if not w.moves:
        return
    for i in range(w.states):
        if w.radius[0] > w.guarded_from[0]:
            w.plain[i] = w.y[i]
        w.y[i] += w.delta[i]


def bare_phi_step(assembly: Assembly, terms: Coefficients) -> PhiStep:
    """One that only finds δ, for whatever values its caller has put in the J of `terms`."""
    J, m = terms.J, assembly.stepper.states
    places = {(i, j): e for e, (i, j) in enumerate(zip(entry_states(J), J.by, strict=True))}
    p, q, r, s = (J.values[places[at] :] if at in places else rows(1) for at in np.ndindex(2, 2))
    room = PhiRoom.new(
        states=m,
        entries=m * m if m <= _LARGE_MODEL else 0,
        depths=DEEPEST + 1 if assembly.method.adapt else 1,
        reach=SERIES_REACH,
        coefficients=COEFFICIENTS,
        p=p,
        q=q,
        r=r,
        s=s,
    )
    return assembly.workspace(
        PhiStep,
        start=terms,
        moves=False,
        evaluates=False,
        has_powers=False,
        growth_code=0,
        balanced_code=0,
        series_code=0,
        guarded_from=np.array([math.inf]),
        phi=room,
    )


def new_phi_step(assembly: Assembly, has_defect: bool = True) -> PhiStep:
    """One that moves y, with J taken at the step's start."""
    phi_step = bare_phi_step(assembly, assembly.stepper.start)
    phi_step.moves = phi_step.evaluates = True
    phi_step.delta = assembly.stepper.control.delta
    if phi_step.states != 2:
        powers = assembly.compiled.powers_of_J(has_defect)
        phi_step.growth_code, phi_step.balanced_code, phi_step.series_code = powers
        phi_step.has_powers = bool(phi_step.series_code)
    if phi_step.phi.entries and not phi_step.start.J.uses_state:
        assembly.prepare.append(Stage(share_matrices, phi_step, is_whole=True))
    return phi_step
