"""How an indexed model's cost grows with its size, and a network beside a Numba loop."""

import os
import tempfile
import time
from typing import Any
from unittest import mock

import numpy as np

from gcm.runner import run

from .measure import best, progress, table
from .scaling import first_call
from .solvers import Outcome, Solve

PATHS, PHASES, REACH, STEPS, DT = 2048, 100, 3, 200, 0.1  # all but the first as in phase_network


def _ring(masses: int) -> dict[str, Any]:
    return {
        "parameters": {"n": masses},
        "indices": {"i": "1..n"},
        "define": {"u[0]": "u[n]", "d[i]": "u[i] - u[i-1]", "F[i]": "d[i] + 0.1*d[i]^3"}
        | {"F[n+1]": "F[1]"},
        "states": {"u[i]": 0, "v[i]": 0},
        "drift": {"u[i]": "v[i]", "v[i]": "F[i+1] - F[i] - 0.2*v[i] - u[i]"},
        "diffusion": {"W[i]": {"v[i]": 0.1}},
        "observables": {"energy[i]": "v[i]^2"},
        "dt": 0.05,
        "t_end": 10,
    }


def _growth(sizes: tuple[int, int]) -> None:
    rows = []
    for scheme in "gceml", "gciml":
        settings = {"scheme": scheme, "ensemble": 256, "reference": "none"}
        with (
            tempfile.TemporaryDirectory() as cache,
            mock.patch.dict(os.environ, GCM_CACHE_DIR=cache),
        ):
            first_call(settings | {"model": _ring(200), "t_end": 0.1})  # compiles the stages
            for masses in sizes:
                progress(f"A ring of {2 * masses} states, under {scheme}")
                rows.append(
                    [scheme, f"{2 * masses:,}", *first_call(settings | {"model": _ring(masses)})]
                )
    table("A new ring, compiled and run", ["", "states", "seconds", "MB"], rows)


def _ours() -> Outcome:
    began = time.perf_counter()
    result = run(model="phase_network", ensemble=PATHS, reference="none")
    return Outcome(result.observable_mean[-1, 0], time.perf_counter() - began)


def _numba_loop() -> Solve:
    """Heun's scheme, which takes each pair's sine once."""
    import numba

    @numba.njit(fastmath=True)
    def pull(theta: Any, own: Any, out: Any) -> None:
        out[:] = own
        for i in range(PHASES):
            for j in range(i + 1, i + REACH + 1):
                force = np.sin(theta[j % PHASES] - theta[i]) / REACH
                out[i] += force
                out[j % PHASES] -= force

    @numba.njit(parallel=True, fastmath=True)
    def loop(paths: int) -> Any:
        orders = np.empty(paths)
        for path in numba.prange(paths):
            own, theta = np.random.normal(0, 0.2, PHASES), np.random.normal(0, 0.5, PHASES)
            first, second, ahead = np.empty(PHASES), np.empty(PHASES), np.empty(PHASES)
            for _ in range(STEPS):
                pull(theta, own, first)
                for i in range(PHASES):
                    ahead[i] = (
                        theta[i] + DT * first[i] + 0.3 * DT**0.5 * np.random.standard_normal()
                    )
                pull(ahead, own, second)
                for i in range(PHASES):
                    theta[i] = ahead[i] + DT * (second[i] - first[i]) / 2
            orders[path] = np.hypot(np.cos(theta).mean(), np.sin(theta).mean())
        return orders

    def solve() -> Outcome:
        began = time.perf_counter()
        return Outcome(loop(PATHS).mean(), time.perf_counter() - began)

    return solve


def main(quick: bool) -> None:
    progress("A network of phases")
    found = best({"gcm-run": _ours, "Numba loop": _numba_loop()}, 2 if quick else 5)
    theirs = found["Numba loop"].seconds
    rows = [[name, each.mean, each.seconds, each.seconds / theirs] for name, each in found.items()]
    table(f"{PHASES} phases, {PATHS:,} paths", ["", "order", "seconds", "over the loop's"], rows)
    _growth((10, 100) if quick else (100, 1000))
