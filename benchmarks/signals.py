"""What a load from a spectrum and a delay cost, and whether tolerances hold with them."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from gcm.runner import run

from .measure import best, progress, table
from .scaling import seconds_and_megabytes
from .solvers import Outcome, Solve
from .tolerance import claims, known_cases

KNOWN = Path(__file__).parent.parent / "tests" / "data" / "signals.json"
PATHS, STEPS, DT = 32_768, 1000, 0.25
TAU, GAIN, SIGMA = 1.2, 0.2, 0.3
SEA = {"density": "5e-4/f^5*exp(-1.25*(0.1/f)^4)", "band": [0.03, 1]}
HOURS = 3600


def _oscillator(force: str = "0", **keys: Any) -> dict[str, Any]:
    drift = {"x": "v", "v": f"-x - 0.1*x^3 - 0.1*v + {force}"}
    return {"states": {"x": 0, "v": 0}, "drift": drift, "dt": DT, "t_end": STEPS * DT} | keys


WHITE = {"diffusion": {"W": {"v": SIGMA}}}
MODELS = {
    "white noise": _oscillator(**WHITE),
    "a sea of up to four steps to a period": _oscillator("0.3*sea", spectra={"sea": SEA}),
    "white noise, and a delayed displacement": _oscillator(f"{GAIN}*x(t - {TAU})", **WHITE),
    "white noise, and a delayed velocity": _oscillator(f"-{GAIN}*v(t - {TAU})", **WHITE),
}


def _ours(model: dict[str, Any]) -> Solve:
    def solve() -> Outcome:
        began = time.perf_counter()
        result = run(model=model, ensemble=PATHS, reference="none")
        return Outcome(result.std[-1, 0], time.perf_counter() - began)

    solve()
    return solve


def _numba_loop() -> Solve:
    """Heun's scheme for the delayed displacement, with a line between the past steps."""
    import numba

    back, share = int(TAU / DT), TAU / DT % 1

    @numba.njit(parallel=True, fastmath=True)
    def loop(paths: int) -> Any:
        ends = np.empty(paths)
        for path in numba.prange(paths):
            past, x, v, early = np.zeros(STEPS + back + 2), 0.0, 0.0, 0.0
            for step in range(STEPS):
                late = (1 - share) * past[step + 2] + share * past[step + 1]
                kick = SIGMA * np.sqrt(DT) * np.random.standard_normal()
                push = -x - 0.1 * x**3 - 0.1 * v + GAIN * early
                y, u = x + DT * v, v + DT * push + kick
                pull = -y - 0.1 * y**3 - 0.1 * u + GAIN * late
                x, v = x + DT * (v + u) / 2, v + DT * (push + pull) / 2 + kick
                past[step + back + 2], early = x, late
            ends[path] = x
        return ends

    def solve() -> Outcome:
        began = time.perf_counter()
        return Outcome(loop(PATHS).std(), time.perf_counter() - began)

    solve()
    return solve


def _costs(quick: bool) -> None:
    progress("Loads and delays")
    solves = {name: _ours(model) for name, model in MODELS.items()}
    solves["the delayed displacement, in a Numba loop"] = _numba_loop()
    found = best(solves, 2 if quick else 7)
    white = found["white noise"].seconds
    rows = [[name, each.mean, each.seconds, each.seconds / white] for name, each in found.items()]
    header = ["an oscillator under", "std of x", "seconds", "over white noise"]
    table(f"{PATHS:,} paths of {STEPS:,} steps", header, rows)


def _long_seas() -> None:
    rows = []
    for hours in 3, 30:
        progress(f"A sea of {hours} hours")
        settings = {"model": "buoy", "t_end": hours * HOURS, "ensemble": 256, "reference": "none"}
        rows.append([f"{hours} hours", *seconds_and_megabytes(settings, 3)])
    table("256 paths of the buoy", ["", "seconds", "MB"], rows)


def main(quick: bool) -> None:
    _costs(quick)
    if not quick:
        _long_seas()
        claims("Spectra and delays with known answers", known_cases(KNOWN), 0.01, range(5))
