"""φ₁(hJ) a + φ₂(hJ) b to about 1e-8, for a J that may be singular, badly scaled or stiff.

A series on vectors serves a small hJ, in several stretches if need be. Beyond that the matrices
are formed by scaling and squaring.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...compiler.compiled import entry_states
from ...compiler.language import (
    anywhere,
    call,
    compiled,
    inlined,
    larger,
    largest,
    offset,
    sliced,
    spread,
    where,
)
from ...compiler.records import Lanes, Reals, Record, Rows, rows
from ...compiler.terms import Term
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate

_SERIES_RADIUS = 2.0
_SQUARING_RADIUS = 0.25
_SMALL_MODEL = 8  # states, up to which forming the matrices at every step is cheap
# K terms of φ₂'s series leave 6ρᴷ/(K+3)! of a state that only the second term reaches.
_SERIES_REACH = np.array(
    [0.0] + [(1e-8 * math.factorial(k + 3) / 6) ** (1 / k) for k in range(1, 20)]
)
_COEFFICIENTS = np.array([1 / math.factorial(k + 2) for k in range(len(_SERIES_REACH))])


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
    shared: Reals  # φ₁ and φ₂ where they are the same for all paths
    shared_step: Reals  # [the h that sharing was last decided for, 1 if it was chosen]


@dataclass(eq=False)
class Mover(Stepper):
    """A correction sets `defect` and `change`. Then y moves by δ = φ₁ defect + φ₂ change."""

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


@inlined
def _column_sum(m: int, matrix: Rows, i: int, v: Rows) -> Lanes:
    """Row i of a dense matrix times v."""
    product = spread(0.0)
    for j in range(m):
        product += matrix[j * m + i] * v[j]
    return product


@inlined
def _magnitudes_times(m: int, J: Term, v: Rows, product: Rows) -> None:
    for i in range(m):
        row = spread(0.0)
        for e in range(J.first[i], J.first[i + 1]):
            row += abs(J.values[e]) * v[J.by[e]]
        product[i] = row


@inlined
def _finite_root(square: Lanes) -> float:
    return math.sqrt(largest(where(square < math.inf, square, 0.0)))


@compiled
def _radius(w: Mover, h: float) -> float:
    """A bound on the spectral radius of hJ over the pack, from (hJ)² so that units matter less."""
    m, J = w.states, w.start.J
    u, half, image = w.phi.vectors, offset(w.phi.vectors, m), offset(w.phi.vectors, 2 * m)
    if w.growth_code:
        call(w.growth_code, J.clock, J.values, u)
        radius = h * _finite_root(u[0])
        if radius <= _SERIES_RADIUS:
            return radius
    for i in range(m):
        u[i] = 1.0
    _magnitudes_times(m, J, u, half)
    _magnitudes_times(m, J, half, u)
    square = spread(0.0)
    for i in range(m):
        square = larger(u[i], square)
    radius = h * _finite_root(square)
    if radius <= _SERIES_RADIUS:
        return radius
    # One step of the power method removes what is left of the units (Collatz–Wielandt).
    for i in range(m):
        u[i] += 1 / (h * h)
    _magnitudes_times(m, J, u, half)
    _magnitudes_times(m, J, half, image)
    square = spread(0.0)
    for i in range(m):
        square = larger(image[i] / u[i], square)
    return min(radius, max(h * _finite_root(square), _SERIES_RADIUS / 2))


@inlined
def _terms(w: Mover, radius: float) -> int:
    count = 2
    while w.phi.reach[count] < radius:
        count += 1
    return count


@compiled
def _series(w: Mover, h: float, terms: int, v: Rows) -> Rows:
    """2 φ₂(hJ) v, by Horner's rule. It lies in one of the first two work vectors."""
    m = w.states
    last, this, other = v, w.phi.vectors, offset(w.phi.vectors, m)
    for k in range(terms, 0, -1):
        factor = h / (k + 2)
        for i in range(m):
            this[i] = v[i] + factor * row_times(w.start.J, i, last)
        last, this, other = this, other, this
    return last


@inlined
def _by_series(w: Mover, h: float, terms: int, a: Rows, b: Rows, share: float, out: Rows) -> None:
    """out = φ₁a + share·φ₂b, using φ₁(z) = 1 + zφ₂(z)."""
    v = offset(w.phi.vectors, 2 * w.states)
    for i in range(w.states):
        v[i] = share * b[i] + h * row_times(w.start.J, i, a)
    twice = _series(w, h, terms, v)
    for i in range(w.states):
        out[i] = a[i] + 0.5 * twice[i]


@inlined
def entry_of(J: Term, i: int, j: int) -> Lanes:
    for e in range(J.first[i], J.first[i + 1]):
        if J.by[e] == j:
            value: Lanes = J.values[e]
            return value
    return spread(0.0)


@sliced(16)
def _series_of_two(
    lane: int, h: float, terms: int, c: Reals, trace: Rows, determinant: Rows
) -> None:
    """Since J² = tr·J − det, φ₂(hJ) is α + βJ. Those two replace the trace and determinant."""
    T, D = h * trace[0], h * h * determinant[0]
    last, before = spread(c[terms]), spread(0.0)
    for k in range(terms - 1, 0, -1):  # Clenshaw's rule
        last, before = (c[k] - D * before) + T * last, last
    trace[0], determinant[0] = c[0] - D * before, h * last


@sliced(8)
def _apply_two(
    lane: int,
    h: float,
    P: Rows,
    Q: Rows,
    R: Rows,
    S: Rows,
    series: Rows,
    a: Rows,
    b: Rows,
    out: Rows,
) -> None:
    p, q, r, s, alpha, beta = P[0], Q[0], R[0], S[0], series[0], series[1]
    u, v = b[0] + h * (p * a[0] + q * a[1]), b[1] + h * (r * a[0] + s * a[1])
    out[0], out[1] = (
        a[0] + alpha * u + beta * (p * u + q * v),
        a[1] + alpha * v + beta * (r * u + s * v),
    )


@sliced(8)
def _invariants(lane: int, P: Rows, Q: Rows, R: Rows, S: Rows, out: Rows) -> None:
    """The trace, the determinant, and a bound on the square of the spectral radius."""
    trace, determinant = P[0] + S[0], P[0] * S[0] - Q[0] * R[0]
    out[0], out[1], out[2] = trace, determinant, 2.0 * abs(determinant) + trace * trace


@inlined
def _by_series_of_two(w: Mover, h: float, a: Rows, b: Rows, out: Rows) -> bool:
    """False if the series does not serve."""
    p, q, r, s, room = w.phi.p, w.phi.q, w.phi.r, w.phi.s, w.phi.vectors
    _invariants(0, p, q, r, s, room)
    radius = w.radius[0] = h * _finite_root(room[2])
    if radius <= _SERIES_RADIUS:
        _series_of_two(0, h, _terms(w, radius), w.phi.coefficients, room, offset(room, 1))
        _apply_two(0, h, p, q, r, s, room, a, b, out)
    return radius <= _SERIES_RADIUS


@compiled
def _in_stretches(w: Mover, h: float, radius: float, a: Rows, b: Rows, u: Rows) -> None:
    """The result is u(1), where u' = hJu + a + sb and u(0) = 0."""
    m, count = w.states, math.ceil(radius / _SERIES_RADIUS)
    slope, gain = offset(w.phi.vectors, 3 * m), offset(w.phi.vectors, 4 * m)
    for i in range(m):
        u[i] = 0.0
    for stretch in range(count):
        for i in range(m):
            slope[i] = h * row_times(w.start.J, i, u) + a[i] + stretch / count * b[i]
        _by_series(w, h / count, _terms(w, radius / count), slope, b, 1 / count, gain)
        for i in range(m):
            u[i] += gain[i] / count


@compiled
def _form_matrices(w: Mover, h: float, radius: float) -> None:
    """Scaling and squaring. With e^z − 1 in place of e^z, slow modes lose no digits."""
    m, J, phi = w.states, w.start.J, w.phi
    squarings = 0
    while radius > _SQUARING_RADIUS:
        radius, h, squarings = radius / 2, h / 2, squarings + 1
    v = offset(phi.vectors, 2 * m)
    for j in range(m):
        for i in range(m):
            v[i] = 1.0 if i == j else 0.0
        twice = _series(w, h, _terms(w, radius) + 3, v)
        for i in range(m):
            phi.second[j * m + i] = 0.5 * twice[i]
            phi.first[j * m + i] = v[i] + 0.5 * h * row_times(J, i, twice)
        for i in range(m):
            phi.growth[j * m + i] = h * row_times(J, i, offset(phi.first, j * m))
    E, doubled, u = phi.growth, phi.spare, phi.vectors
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
def _stretches_are_cheaper(w: Mover, radius: float) -> bool:
    m = w.states
    return 7 * radius * (w.start.J.count + m) < 3 * m**3 * math.log2(radius / _SQUARING_RADIUS)


def share(w: Mover, x: Rows, h: float) -> None:
    """Where J holds no state, form φ₁ and φ₂ once for all paths, if that is the cheaper way."""
    m, J, phi = w.states, w.start.J, w.phi
    if h == phi.shared_step[0] and not J.uses_time:
        return
    evaluate(J, w.y)
    radius = _radius(w, h)
    if J.uses_time and m > _SMALL_MODEL:
        chosen = radius > _SERIES_RADIUS and not _stretches_are_cheaper(w, radius)
    else:
        chosen = 2 * m * m < 7 * max(radius, 1.0) * (J.count + m)
    phi.shared_step[0], phi.shared_step[1] = h, chosen
    if chosen:
        _form_matrices(w, h, radius)
        for e in range(m * m):
            phi.shared[e] = largest(phi.first[e])
            phi.shared[m * m + e] = largest(phi.second[e])


@inlined
def _apply_phi(w: Mover, x: Rows, h: float, a: Rows, b: Rows, out: Rows) -> None:
    """out = φ₁(hJ) a + φ₂(hJ) b, with J taken at x."""
    m, phi = w.states, w.phi
    if phi.shared_step[1]:
        for i in range(m):
            row = spread(0.0)
            for j in range(m):
                row += phi.shared[j * m + i] * a[j] + phi.shared[(m + j) * m + i] * b[j]
            out[i] = row
        return
    if w.evaluates:
        evaluate(w.start.J, x)
    if m == 2 and _by_series_of_two(w, h, a, b, out):
        return
    radius = w.radius[0] = _radius(w, h)
    if radius <= _SERIES_RADIUS and w.series_code:
        call(w.series_code, w.start.J.clock, w.start.J.values, a, b, out, h, _terms(w, radius))
    elif radius <= _SERIES_RADIUS:
        _by_series(w, h, _terms(w, radius), a, b, 1.0, out)
    elif _stretches_are_cheaper(w, radius):
        _in_stretches(w, h, radius, a, b, out)
    else:
        _form_matrices(w, h, radius)
        for i in range(m):
            out[i] = _column_sum(m, phi.first, i, a) + _column_sum(m, phi.second, i, b)


def move(w: Mover, x: Rows, h: float) -> None:
    if w.moves and w.implicit_drift and not w.bounded and anywhere(w.on_jump[0] != 0.0):
        # The drift on either side of a jump says nothing of a state that is stuck on it.
        for i in range(w.states):
            is_free = w.on_jump[1 + i] == 0.0
            w.defect[i] = where(is_free, w.defect[i], 0.0)
            w.change[i] = where(is_free, w.change[i], 0.0)
    _apply_phi(w, x, h, w.defect, w.change, w.delta)
    for i in range(w.states if w.moves else 0):
        if w.radius[0] > w.guarded_from[0]:
            w.plain[i] = w.y[i]
        w.y[i] += w.delta[i]


def new_mover(assembly: Assembly, has_defect: bool = True) -> Mover:
    m = assembly.stepper.states
    first, second, growth, spare = rows(4, m * m)
    J = assembly.stepper.start.J
    places = {(i, j): e for e, (i, j) in enumerate(zip(entry_states(J), J.by, strict=True))}
    p, q, r, s = (J.values[places[at] :] if at in places else rows(1) for at in np.ndindex(2, 2))
    shared = np.zeros(2 * m * m), np.zeros(2)
    phi = Phi(
        _SERIES_REACH, _COEFFICIENTS, rows(5 * m), p, q, r, s, first, second, growth, spare, *shared
    )
    growth_code, series_code = (0, 0) if m == 2 else assembly.compiled.powers_of_J(has_defect)
    mover = assembly.workspace(
        Mover,
        moves=True,
        evaluates=True,
        growth_code=growth_code,
        series_code=series_code,
        defect=rows(m),
        change=rows(m),
        delta=rows(m),
        plain=rows(m),
        guarded_from=np.array([math.inf]),
        phi=phi,
        radius=np.zeros(1),
    )
    if not mover.start.J.uses_state:
        assembly.prepare.append(Stage(share, mover, is_whole=True))
    return mover
