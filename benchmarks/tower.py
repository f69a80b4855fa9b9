"""The built-in tower in wind, against loads from NumPy or pyconturb that drive a Numba loop."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from gcm.runner import run
from gcm.runner.jobs.machine import cores

from .measure import progress, table
from .scaling import seconds_and_megabytes
from .tolerance import claims, known_cases

KNOWN = Path(__file__).parent.parent / "tests" / "data" / "coherent.json"
STOREYS, MASS, STIFFNESS, DAMPING, DRAG = 40, 6e5, 1.4e9, 0.02, 1.25 * 1.3 * 30 * 3.5
HEIGHTS = 3.5 * np.arange(1, STOREYS + 1)
WIND = 25 * (HEIGHTS / 10) ** 0.2
T_END, SETTLED, TOP = 600, 100, 1.0
DT = 1 / 16  # the longest halving that leaves under 0.5% of error, for us and for the loop
STEPS = round(T_END / DT)
BATCH = 32
SAMPLING = 0.005  # of the answer: the half of 1% that is left for a 95% interval

Winds = Callable[[int], Any]
"""From a seed: gusts by path, storey and step."""


def _densities(f: Any) -> Any:
    """By frequency and storey."""
    return 4 * 5**2 * 100 / WIND / (1 + 6 * f[:, None] * 100 / WIND) ** (5 / 3)


def _coherences(f: Any) -> Any:
    return np.exp(-10 * f[:, None, None] * np.abs(HEIGHTS - HEIGHTS[:, None]) / 35)


def _numpy_winds() -> Winds:
    """Written with care: one factoring for all paths, and a period of just one run."""
    f = np.arange(round(TOP * T_END) + 1) / T_END
    widths = np.where((f == 0) | (f == TOP), 0.5, 1) / T_END
    factors = np.linalg.cholesky(_coherences(f) + 1e-10 * np.eye(STOREYS))
    factors *= np.sqrt(_densities(f) * widths[:, None])[:, :, None] * STEPS / 2
    factors[0] *= 2

    def winds(seed: int) -> Any:
        normals = np.random.default_rng(seed).standard_normal((len(f), STOREYS, 2 * BATCH))
        lines = np.ascontiguousarray((factors @ normals).view(complex).T)
        return scipy.fft.irfft(lines, STEPS, workers=cores())

    return winds


def _pyconturb_winds() -> Winds:
    """One path for each call, with its own coherence and spectrum, which cost the same."""
    from pyconturb import gen_spat_grid, gen_turb

    points = gen_spat_grid(0, HEIGHTS, comps=[0])

    def winds(seed: int) -> Any:
        samples = round(2 * TOP * T_END)
        box = gen_turb(points, T=T_END, nt=samples, u_ref=25, z_ref=10, seed=seed).to_numpy()
        lines = scipy.fft.rfft((box - box.mean(axis=0)).T[None])
        return scipy.fft.irfft(lines, STEPS) * (STEPS / samples)

    return winds


def _newmark() -> Callable[[Any], Any]:
    """The average acceleration rule, with the tridiagonal matrix factored once."""
    import numba

    springs = STIFFNESS * np.append(np.full(STOREYS - 1, 2.0), 1)
    gain, load = DT * DT / 4 + DT * DAMPING / 2, DRAG * WIND
    beside, pivots = -gain * STIFFNESS, MASS + gain * springs + DT / 2 * load
    for i in range(1, STOREYS):
        pivots[i] -= beside**2 / pivots[i - 1]
    inverses = 1 / pivots

    @numba.njit(parallel=True, fastmath=True)
    def loop(winds: Any) -> Any:
        variances = np.zeros(len(winds))
        for path in numba.prange(len(winds)):
            u, v, a, s = (
                np.zeros(STOREYS),
                np.zeros(STOREYS),
                np.zeros(STOREYS),
                np.zeros(STOREYS + 2),
            )
            for step in range(1, STEPS):
                for i in range(STOREYS):
                    u[i] += DT * v[i] + DT * DT / 4 * a[i]
                    v[i] += DT / 2 * a[i]
                    s[i + 1] = u[i] + DAMPING * v[i]
                carried = 0.0
                for i in range(STOREYS):
                    force = STIFFNESS * (s[i] + s[i + 2]) - springs[i] * s[i + 1]
                    force += load[i] * (winds[path, i, step] - v[i])
                    a[i] = carried = (force - beside * carried) * inverses[i]
                for i in range(STOREYS - 2, -1, -1):
                    a[i] -= beside * inverses[i] * a[i + 1]
                for i in range(STOREYS):
                    u[i] += DT * DT / 4 * a[i]
                    v[i] += DT / 2 * a[i]
                if step * DT >= SETTLED:
                    variances[path] += u[-1] ** 2 * DT / (T_END - SETTLED)
        return variances

    return loop


def _peer(winds: Winds, calls: int) -> tuple[Any, float]:
    """Each path's variance of the sway, and the seconds for one."""
    loop = _newmark()
    loop(winds(0))
    began = time.perf_counter()
    found = np.concatenate([loop(winds(seed)) for seed in range(1, calls + 1)])
    return found, (time.perf_counter() - began) / len(found)


def _race(quick: bool) -> None:
    progress("The tower")
    variances, by_numpy = _peer(_numpy_winds(), 8 if quick else 32)
    paths = round((1.96 * variances.std() / variances.mean() / SAMPLING) ** 2)
    by_pyconturb = _peer(_pyconturb_winds(), 4 if quick else 16)[1]
    fixed = {"dt": DT, "ensemble": paths, "reference": "none", "store": {"paths": 0, "points": 2}}
    rows = []
    for name, settings in (
        ("gcm-run, at that step and those paths", fixed),
        ("gcm-run, with tolerance=1%", {"tolerance": 0.01, "targets": "sway_variance"}),
    )[: 1 if quick else 2]:
        run(model="tower", **fixed | {"ensemble": BATCH})
        began = time.perf_counter()
        answer = run(model="tower", **settings).observable_mean[-1, 0]
        rows.append([name, f"{answer:.4g}", time.perf_counter() - began])
    rows.append(["NumPy and Numba", f"{variances.mean():.4g}", by_numpy * paths])
    rows.append(["pyconturb and Numba", "", by_pyconturb * paths])
    title = f"The variance of the top's sway to 1%: {paths:,} paths at dt={DT}"
    table(title, ["", "answer", "seconds", "ratio"], [[*r, r[2] / rows[0][2]] for r in rows])


def main(quick: bool) -> None:
    _race(quick)
    settings = {"model": "tower", "reference": "none"}
    rows = [
        [f"{paths:,}", *seconds_and_megabytes(settings | {"ensemble": paths}, 1)]
        for paths in (256, 1024 if quick else 4096)
    ]
    table("The tower's memory", ["paths", "seconds", "MB"], rows)
    if not quick:
        claims("Coherent loads with known answers", known_cases(KNOWN), 0.01, range(5))
