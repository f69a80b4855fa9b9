"""The series for a model of two states, whose J has no powers beyond the first."""

from ...compiler.language import inlined, offset, sliced, spread
from ...compiler.records import Reals, Rows
from .phi_step import PhiStep
from .series import SERIES_RADIUS, finite_root, terms_for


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
    """out = a + φ₂(hJ)(b + hJa), where `series` holds α and β."""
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
def by_series_of_two(w: PhiStep, h: float, a: Rows, b: Rows, out: Rows) -> bool:
    """out = φ₁(hJ) a + φ₂(hJ) b. False if hJ is too large for the series."""
    p, q, r, s, room = w.phi.p, w.phi.q, w.phi.r, w.phi.s, w.phi.invariants
    _invariants(0, p, q, r, s, room)
    radius = w.radius[0] = h * finite_root(room[2])
    if radius <= SERIES_RADIUS:
        _series_of_two(0, h, terms_for(w, radius), w.phi.coefficients, room, offset(room, 1))
        _apply_two(0, h, p, q, r, s, room, a, b, out)
    return radius <= SERIES_RADIUS
