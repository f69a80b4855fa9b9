"""A Heun loop in Numba for the questions of `accuracy`, on random or on Sobol' points."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

KNOTS = 64


@functools.cache
def _compiled(fields: Callable[[Any], Any], value: Callable[..., float], noises: int) -> Any:
    import numba

    jit = numba.njit(fastmath=True, inline="always")
    (drift, diffusion), value = map(jit, fields(np)), jit(value)

    @jit
    def change(t: float, x: Any, dt: float, dU: float, dW: float) -> Any:
        g, f = drift(t, x), diffusion(t, x)
        return g[0] * dt + f[0][0] * dU + f[0][1] * dW, g[1] * dt + f[1][0] * dU + f[1][1] * dW

    @numba.njit(fastmath=True)
    def follow(x: Any, steps: int, dt: float, knots: Any, saved: Any) -> None:
        top, left, other, share, spread = x[0], 0.0, 0.0, 0.0, np.sqrt(dt)
        to_knot, to_save = 0, steps // len(saved)
        for step in range(steps):
            if len(knots):
                if not to_knot:
                    to_knot = steps // len(knots)
                    left, other = knots[step // to_knot, 0], knots[step // to_knot, -1]
                share, to_knot = 1 / to_knot, to_knot - 1
                spread = np.sqrt(dt * (1 - share))
            dU, dW = share * left, share * other * (noises - 1)
            if spread:
                dU += spread * np.random.standard_normal()
                dW += spread * np.random.standard_normal() if noises > 1 else 0.0
            left, other = left - dU, other - dW
            a = change(step * dt, x, dt, dU, dW)
            b = change((step + 1) * dt, (x[0] + a[0], x[1] + a[1]), dt, dU, dW)
            x = x[0] + (a[0] + b[0]) / 2, x[1] + (a[1] + b[1]) / 2
            top, to_save = max(top, x[0]), to_save - 1
            if not to_save:
                to_save = steps // len(saved)
                saved[step // to_save] = value(x[0], top)

    @numba.njit(parallel=True)
    def loop(start: Any, paths: int, steps: int, dt: float, saves: int, knots: Any) -> Any:
        """knots[path, knot, noise] holds the rises of W between knots, if there are any."""
        saved = np.empty((paths, saves))
        for path in numba.prange(paths):
            follow(start, steps, dt, knots[path], saved[path])
        return saved

    return loop


def _sobol_knots(paths: int, knots: int, noises: int, t_end: float, seed: int) -> Any:
    """By a Brownian bridge, end first."""
    from scipy import special, stats

    z = special.ndtri(stats.qmc.Sobol(knots * noises, seed=seed).random(paths).clip(1e-12))
    z, W = z.reshape(paths, knots, noises), np.zeros((paths, knots + 1, noises))
    W[:, -1], gap = t_end**0.5 * z[:, 0], knots
    while gap > 1:
        ends, count = W[:, ::gap], knots // gap
        spread = (t_end / count) ** 0.5 / 2
        W[:, gap // 2 :: gap] = (ends[:, :-1] + ends[:, 1:]) / 2 + spread * z[:, count : 2 * count]
        gap //= 2
    return np.diff(W, axis=1)


def heun(question: Any, paths: int, steps: int, seed: int | None = None) -> tuple[Any, float]:
    """The values[path, saved time], and the seconds. A seed asks for Sobol' points."""
    loop, began = _compiled(question.fields, question.value, question.noises), time.perf_counter()
    knots = np.zeros((paths, 0, 1))
    if seed is not None:
        knots = _sobol_knots(paths, min(steps, KNOTS), question.noises, question.t_end, seed)
    values = loop(question.start, paths, steps, question.t_end / steps, question.saves, knots)
    return values, time.perf_counter() - began
