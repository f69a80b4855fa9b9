"""The exact mean and covariance of a model that is linear in its states, solved by SciPy."""

import itertools
from collections.abc import Callable

import numpy as np

from ....models.errors import InputError
from ...compiler.compiled import CompiledModel, Probe, entry_states
from ...compiler.records import Array
from ...kernel.grid import TimeGrid
from ..moments import Estimate

_TOLERANCE = 1e-10
_MOST_FORCED_STEPS = 5000
_STIFF = 1e4  # the fastest decay rate times t_end


class _Equations:
    """m' = g(m),  P' = JP + PJᵀ + Σⱼ (BⱼPBⱼᵀ + fⱼ(m) fⱼ(m)ᵀ),  with Bⱼ = ∂fⱼ/∂x."""

    def __init__(self, compiled: CompiledModel) -> None:
        self._probe = Probe(compiled)
        self._m, self._n = len(compiled.model.states), len(compiled.model.noises)
        J, f, df = self._probe.terms.J, self._probe.terms.f, self._probe.terms.df
        self._J_at, self._f_at = (entry_states(J), J.by), (entry_states(f), f.noise)
        noises, position = np.unique(df.noise, return_inverse=True)
        self._B_count, self._B_at = len(noises), (position, entry_states(df), df.by)

    def jacobian(self, t: float, mean: Array) -> Array:
        self._probe.move(t, mean[:, None])
        J = np.zeros((self._m, self._m))
        J[self._J_at] = self._probe.values(self._probe.terms.J)[:, 0]
        return J

    def __call__(self, t: float, moments: Array) -> Array:
        m, probe = self._m, self._probe
        J, P = self.jacobian(t, moments[:m]), moments[m:].reshape(m, m)
        f, spreading = np.zeros((m, self._n)), J @ P
        f[self._f_at] = probe.values(probe.terms.f)[:, 0]
        change = spreading + spreading.T + f @ f.T
        if self._B_count:
            B = np.zeros((self._B_count, m, m))
            B[self._B_at] = probe.values(probe.terms.df)[:, 0]
            change += (B @ P @ B.swapaxes(1, 2)).sum(axis=0)
        return np.concatenate([probe.values(probe.terms.g)[:, 0], change.ravel()])


@np.errstate(all="ignore")
def exact_moments(
    compiled: CompiledModel, grid: TimeGrid, heartbeat: Callable[[], None] = lambda: None
) -> Estimate:
    from scipy.integrate import solve_ivp

    model, equations = compiled.model, _Equations(compiled)
    m, times = len(model.states), grid.times
    start = np.append([s.mean for s in model.start], np.diag([s.variance for s in model.start]))
    decay = -np.linalg.eigvals(np.nan_to_num(equations.jacobian(0, start[:m]))).real.min()
    # An input has a kink at each sample, which a high-order solver should not step across.
    knots = np.unique(np.concatenate([[0, grid.t_end], *(s.times for s in model.inputs.values())]))
    knots = knots[(knots >= 0) & (knots <= grid.t_end)]
    watched = np.concatenate([np.arange(m), m + (m + 1) * np.arange(m)])  # means and variances

    def slope(t: float, moments: Array) -> Array:
        heartbeat()
        return equations(t, moments)

    method = "LSODA" if decay * grid.t_end > _STIFF else "DOP853"
    longest = np.inf
    if any("time" in term.uses for term in (*model.drift, *model.diffusion.values())):
        # It must not miss a pulse that the run meets. DOP853's stages are under a third apart.
        longest = max(grid.dt * (3 if method == "DOP853" else 1), grid.t_end / _MOST_FORCED_STEPS)

    def solve(rtol: float, atol: Array | float, easings: list[float]) -> tuple[Array, Array]:
        """A jump in a load cannot be crossed at too tight a tolerance, so that is eased."""
        for easing in easings:
            if solution := attempt(rtol, easing * atol):
                return solution
        raise InputError(
            "reference=exact: the moment equations overflow or cannot be solved;"
            " lower t_end, or use reference=fine"
        )

    def attempt(rtol: float, atol: Array | float) -> tuple[Array, Array] | None:
        """The watched moments at the saved times, and the largest that each became."""
        values, peaks, now = np.empty((len(times), 2 * m)), np.zeros(2 * m), start
        for begin, end in itertools.pairwise(knots):
            inside = slice(*np.searchsorted(times, [begin, end]))
            solution = solve_ivp(
                slope,
                (begin, end),
                now,
                method,
                np.append(times[inside], end),
                rtol=rtol,
                atol=atol,
                max_step=longest,
            )
            if not (solution.success and np.isfinite(solution.y).all()):
                return None
            now, values[inside] = solution.y[:, -1], solution.y[watched, :-1].T
            peaks = np.maximum(peaks, np.abs(solution.y[watched]).max(axis=1))
        values[-1] = now[watched]
        return values, peaks

    # A rough pass finds each moment's size, which may differ by many orders of magnitude.
    _, peaks = solve(1e-4, 1e-9 * (np.abs(start).max() or 1e-6), [1, 1e4, 1e8, 1e12, 1e16])
    mean_size, variance_size = (np.maximum(p, 1e-5 * p.max() + 1e-100) for p in np.split(peaks, 2))
    sizes = np.append(mean_size, np.sqrt(np.outer(variance_size, variance_size)))
    values, _ = solve(_TOLERANCE, _TOLERANCE * sizes, [1, 1e2, 1e4])
    mean, variance = np.split(values, 2, axis=1)
    return Estimate(mean, np.sqrt(np.maximum(variance, 0)), np.zeros_like(mean))
