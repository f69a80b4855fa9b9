"""What each option adds to a run, and what Sobol' sampling takes from its variance."""

import statistics
import time
from typing import Any

from gcm.runner import run

from .equations import EQUATIONS
from .measure import progress, table

_RESONATOR, _RELAXATION = (EQUATIONS[name][0] for name in ("resonator", "relaxation"))
_MEASURED = {"measure": {"distribution": True, "covariance": True}}
_CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "`parabolic`, constant noise": ({"model": "duffing_holmes"}, {"correction": "parabolic"}),
    "`parabolic`, noise that depends on the state": ({}, {"correction": "parabolic"}),
    "`parabolic`, the gyroscope": (
        {"model": "gyroscope", "dt": 1e-6, "t_end": 1e-3},
        {"correction": "parabolic"},
    ),
    "a `peak` of Duffing–Holmes": ({"model": "duffing_holmes"}, {"model.observables.q": "peak(x)"}),
    "a `peak` of a linear oscillator": ({"model": _RESONATOR}, {"model.observables.q": "peak(x)"}),
    "an `ever` of one noisy state": (
        {"model": _RELAXATION},
        {"model.observables.q": "ever(x > 1)"},
    ),
    "`sampling=sobol`": ({}, {"sampling": "sobol"}),
    "`sampling=sobol`, 64 steps": ({"t_end": 0.64, "ensemble": 2**20}, {"sampling": "sobol"}),
    "distribution and covariance, at 101 times": ({}, _MEASURED),
}


def _seconds(settings: dict[str, Any]) -> float:
    began = time.perf_counter()
    run(**settings)
    return time.perf_counter() - began


def main(quick: bool) -> None:
    common = {"dt": 0.01, "t_end": 10, "ensemble": 2**15 if quick else 2**17, "reference": "none"}
    common["store"], rows = {"points": 101}, []
    for name, (base, change) in _CASES.items():
        progress(name)
        pair = common | base, common | base | change
        rounds = [[_seconds(settings) for settings in pair] for _ in range(2 if quick else 6)]
        rows.append([name, min(r[1] for r in rounds) / min(r[0] for r in rounds)])
    table(
        "The time of a whole call of 1,000 steps, with an option over without it",
        ["", "ratio"],
        rows,
    )

    gains = {}
    for name, (model, _) in EQUATIONS.items():
        if "dt" in model and not any(word in name for word in ("rare", "heavy", "far from")):
            settings = {"model": model, "ensemble": 65_536, "reference": "none"}
            errors = [
                run(sampling=s, **settings).observable_stderr[-1, 0] for s in ("random", "sobol")
            ]
            gains[name] = (errors[0] / errors[1]) ** 2
    print(
        f"\nAt 65,536 paths, Sobol' sampling divides the variance by"
        f" {statistics.median(gains.values()):.0f} in the median of {len(gains)} equations, and by"
        f" {min(gains.values()):.1f} at the least ({min(gains, key=lambda name: gains[name])})."
    )
