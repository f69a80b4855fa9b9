"""φ₁(hJ) a + φ₂(hJ) b by a series on vectors, which serves a small hJ."""

import math

import numpy as np

from ...compiler.language import (
    call,
    compiled,
    fallback,
    inlined,
    larger,
    largest,
    spread,
    where,
)
from ...compiler.records import Lanes, Rows
from ...compiler.terms import Term
from .phi_step import PhiStep, row_times

SERIES_RADIUS = 2.0
WRITTEN_OUT_RADIUS = 5.0  # where the products have code of their own, more terms beat sub-steps
# K terms of φ₂'s series leave 6ρᴷ/(K+3)! of a state that only the second term reaches.
SERIES_REACH = np.array(
    [0.0] + [(1e-8 * math.factorial(k + 3) / 6) ** (1 / k) for k in range(1, 26)]
)
COEFFICIENTS = np.array([1 / math.factorial(k + 2) for k in range(len(SERIES_REACH))])


@inlined
def _magnitudes_times(m: int, J: Term, v: Rows, product: Rows) -> None:
    for i in range(m):
        row = spread(0.0)
        for e in range(J.first[i], J.first[i + 1]):
            row += abs(J.values[e]) * v[J.by[e]]
        product[i] = row


@inlined
def finite_root(square: Lanes) -> float:
    return math.sqrt(largest(where(square < math.inf, square, 0.0)))


@fallback
def _bound_radius_in_loops(w: PhiStep, h: float) -> None:
    m, J = w.states, w.start.J
    u, half, image = w.phi.product, w.phi.other_product, w.phi.operand
    for i in range(m):
        u[i] = 1.0
    _magnitudes_times(m, J, u, half)
    _magnitudes_times(m, J, half, u)
    square = spread(0.0)
    for i in range(m):
        square = larger(u[i], square)
    radius = w.radius[0] = h * finite_root(square)
    if radius <= SERIES_RADIUS:
        return
    # One step of the power method removes what is left of the units (Collatz–Wielandt).
    for i in range(m):
        u[i] += 1 / (h * h)
    _magnitudes_times(m, J, u, half)
    _magnitudes_times(m, J, half, image)
    square = spread(0.0)
    for i in range(m):
        square = larger(image[i] / u[i], square)
    w.radius[0] = min(radius, max(h * finite_root(square), SERIES_RADIUS / 2))


@inlined
def bound_radius(w: PhiStep, h: float) -> None:
    """Sets `radius`, from (hJ)² so that units matter less."""
    if w.has_powers:
        call(w.growth_code, w.start.J.clock, w.start.J.values, w.phi.product)
        w.radius[0] = h * finite_root(w.phi.product[0])
        if w.radius[0] > SERIES_RADIUS:
            call(w.balanced_code, w.start.J.clock, w.start.J.values, w.phi.product, 1 / (h * h))
            balanced = h * finite_root(w.phi.product[0])
            w.radius[0] = min(w.radius[0], max(balanced, SERIES_RADIUS / 2))
    else:
        _bound_radius_in_loops(w, h)


@inlined
def terms_for(w: PhiStep, radius: float) -> int:
    count = 2
    while w.phi.reach[count] < radius:
        count += 1
    return count


@compiled
def twice_phi2(w: PhiStep, h: float, terms: int, v: Rows) -> Rows:
    """2 φ₂(hJ) v, by Horner's rule. It lies in `product` or `other_product`."""
    m = w.states
    last, this, other = v, w.phi.product, w.phi.other_product
    for k in range(terms, 0, -1):
        factor = h / (k + 2)
        for i in range(m):
            this[i] = v[i] + factor * row_times(w.start.J, i, last)
        last, this, other = this, other, this
    return last


@inlined
def by_series(w: PhiStep, h: float, terms: int, a: Rows, b: Rows, share: float, out: Rows) -> None:
    """out = φ₁a + share·φ₂b, using φ₁(z) = 1 + zφ₂(z)."""
    v = w.phi.operand
    for i in range(w.states):
        v[i] = share * b[i] + h * row_times(w.start.J, i, a)
    twice = twice_phi2(w, h, terms, v)
    for i in range(w.states):
        out[i] = a[i] + 0.5 * twice[i]


@compiled
def in_substeps(w: PhiStep, h: float, radius: float, a: Rows, b: Rows, u: Rows) -> None:
    """The result is u(1), where u' = hJu + a + sb and u(0) = 0."""
    m, count = w.states, math.ceil(radius / SERIES_RADIUS)
    slope, gain = w.phi.slope, w.phi.gain
    for i in range(m):
        u[i] = 0.0
    for substep in range(count):
        for i in range(m):
            slope[i] = h * row_times(w.start.J, i, u) + a[i] + substep / count * b[i]
        by_series(w, h / count, terms_for(w, radius / count), slope, b, 1 / count, gain)
        for i in range(m):
            u[i] += gain[i] / count
