"""Whether an explicit step's overshoot spoils its correction.

The correction reads the drift at the end of the plain step. On a fast motion that point lies far
beyond where the path goes, which is harmless only where the drift is linear.
"""

import numpy as np

from ..compiler.compiled import CompiledModel, Probe
from ..compiler.records import Array
from ..kernel.grid import TimeGrid
from .moments import Estimate

_TIMES = 4
_UNSTABLE = 2.0  # rate × dt
_MATTERS = 0.02  # of a state's size


@np.errstate(all="ignore")
def overshooting_rate(compiled: CompiledModel, grid: TimeGrid, estimate: Estimate) -> float:
    """The rate of a motion whose overshoot matters, at the start or at typical states; or 0."""
    probe, m = Probe(compiled), len(compiled.model.states)
    if not probe.terms.J.uses_state:
        return 0.0
    mean, std = estimate.mean[:, :m], np.nan_to_num(estimate.std[:, :m])
    for slot in np.unique(np.linspace(0, grid.slots - 2, _TIMES).astype(int)):
        t, x = float(grid.times[slot]), mean[slot] + std[slot]
        probe.move(t, x[:, None])
        hJ = grid.dt * probe.jacobians(1)[0]
        # The first test spares the eigenvalues, which it bounds.
        if not _UNSTABLE**2 < np.abs(hJ @ hJ).sum(axis=1).max() < np.inf:
            continue
        if (radius := np.abs(np.linalg.eigvals(hJ)).max()) > _UNSTABLE:
            size = np.maximum(np.median(np.hypot(mean, std), axis=0), np.abs(x))
            error, end = _error_and_end(probe, t, x, grid.dt, hJ)
            if (np.abs(error) > _MATTERS * np.maximum(size, np.abs(end))).any():
                return float(radius / grid.dt)
    return 0.0


def _error_and_end(probe: Probe, t: float, x: Array, h: float, hJ: Array) -> tuple[Array, Array]:
    """What δ gains from reading the drift at the plain step's end, and a stable step's end."""

    def pushed(point: Array) -> Array:
        probe.move(t, point[:, None])
        return h * probe.values(probe.terms.g)[:, 0]

    plain = pushed(x)
    stable = _phi(hJ, plain, 1)
    bend, true_bend = (pushed(x + move) - plain - hJ @ move for move in (plain, stable))
    return _phi(hJ, bend - true_bend, 2), x + stable


def _phi(matrix: Array, v: Array, order: int) -> Array:
    """φ₁ or φ₂ of the matrix, times v."""
    from scipy.linalg import expm

    m, size = len(v), np.abs(v).max()
    if not 0 < size < np.inf:
        return v
    whole = np.eye(m + order, k=1)
    whole[:m, :m], whole[:m, m] = matrix, v / size
    return np.asarray(size * expm(whole)[:m, -1])
