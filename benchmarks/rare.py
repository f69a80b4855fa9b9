"""Rare events: whether bounds and standard errors are true, and the time beside OpenTURNS."""

import json
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gcm.runner import run

from .measure import progress, table
from .tolerance import claims, known_cases

FAMILIAR = Path(__file__).with_name("rare.json")
APPLIED = Path(__file__).with_name("rare_applied.json")  # as users write them; familiar too
# A language model wrote these without sight of the method. Do not tune it on them.
UNSEEN = Path(__file__).with_name("unseen_rare.json")

TOLERANCE = 0.1
LIMIT = 120  # CPU seconds, for one run
AIM = 0.05  # the relative standard error at which times are compared
OMEGA, ZETA, DT, T_END = 2 * math.pi, 0.05, 0.02, 5
SIGMA = math.sqrt(4 * ZETA * OMEGA**3)  # so that a linear oscillator's stationary std is 1


class Oscillator(NamedTuple):
    """It starts at rest, and fails if x ever passes `limit`."""

    hardening: float
    limit: float

    @property
    def model(self) -> dict[str, Any]:
        force = f"-{2 * ZETA * OMEGA}*v - {OMEGA**2}*(x + {self.hardening}*x^3)"
        model = {"states": {"x": 0, "v": 0}, "drift": {"x": "v", "v": force}}
        model |= {"diffusion": {"W": {"v": SIGMA}}, "dt": DT, "t_end": T_END}
        return model | {"observables": {"q": f"ever(x > {self.limit})"}}


OSCILLATORS = {"linear": Oscillator(0, 5.55), "Duffing": Oscillator(0.1, 4.1)}


class Trial(NamedTuple):
    value: float
    stderr: float
    paths: int
    seconds: float


def ours(model: dict[str, Any], seed: int, replicas: int) -> Trial:
    began = time.perf_counter()
    summary = run(model=model, rare="q", replicas=replicas, seed=seed, reference="none").summary
    found, seconds = summary["observables"]["q"], time.perf_counter() - began
    return Trial(found["mean"], found["stderr"], summary["rare"]["q"]["paths"], seconds)


def _peaks(hardening: float) -> Callable[[Any], Any]:
    """From normals[path, step] to each path's highest x, by Heun's scheme on every core."""
    import numba

    @numba.njit(fastmath=True, inline="always")
    def force(x: float, v: float) -> float:
        return -2 * ZETA * OMEGA * v - OMEGA**2 * (x + hardening * x**3)

    @numba.njit(parallel=True, fastmath=True)
    def peaks(normals: Any) -> Any:
        highest = np.zeros((len(normals), 1))
        for path in numba.prange(len(normals)):
            x = v = top = 0.0
            for normal in normals[path]:
                kick, push = SIGMA * math.sqrt(DT) * normal, force(x, v)
                next_x, next_v = x + DT * v, v + DT * push + kick
                x, v = x + DT * (v + next_v) / 2, v + DT * (push + force(next_x, next_v)) / 2 + kick
                top = max(top, x)
            highest[path, 0] = top
        return highest

    peaks(np.zeros((2, 2)))
    return peaks


def openturns(oscillator: Oscillator, seeds: range, per_level: int) -> list[Trial]:
    """Its subset sampling, with its own conditional probability and proposal."""
    import openturns as ot

    steps, peaks, trials = round(T_END / DT), _peaks(oscillator.hardening), []
    function = ot.PythonFunction(steps, 1, func_sample=lambda points: peaks(np.array(points)))
    highest = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(steps)))
    for seed in seeds:
        ot.RandomGenerator.SetSeed(seed)
        began = time.perf_counter()
        method = ot.SubsetSampling(ot.ThresholdEvent(highest, ot.Greater(), oscillator.limit))
        method.setBlockSize(per_level)
        method.setMaximumOuterSampling(1)
        method.run()
        result, seconds = method.getResult(), time.perf_counter() - began
        value, paths = result.getProbabilityEstimate(), per_level * method.getStepsNumber()
        trials.append(Trial(value, result.getStandardDeviation(), paths, seconds))
    return trials


def _costs(trials: list[Trial]) -> tuple[float, float, float]:
    """The mean, paths × (relative standard error)², and the seconds to `AIM`.

    The error is the spread over the seeds, whatever each run stated.
    """
    values, _, paths, seconds = np.transpose(trials)
    variance = values.var(ddof=1) / values.mean() ** 2
    return values.mean(), paths.mean() * variance, np.median(seconds) * variance / AIM**2


def _speed(quick: bool) -> None:
    rows, seeds = [], range(4 if quick else 30)
    for name, oscillator in OSCILLATORS.items():
        progress(f"{name} oscillator")
        ours(oscillator.model, 0, 2)  # to compile
        value, cost, seconds = _costs([ours(oscillator.model, seed, 64) for seed in seeds])
        rows.append([name, "gcm-run", f"{value:.2e}", cost, seconds, ""])
        try:
            value, cost, theirs = _costs(openturns(oscillator, seeds, 2000 if quick else 10_000))
            rows.append([name, "OpenTURNS", f"{value:.2e}", cost, theirs, theirs / seconds])
        except ImportError:
            progress("OpenTURNS is in the [benchmarks] extra")
    header = ["oscillator", "", "probability", "paths × (relative stderr)²", "seconds", "over ours"]
    table(f"Time to a standard error of {AIM:.0%}, from {len(seeds)} seeds", header, rows)


def _standard_errors() -> None:
    rows, seeds = [], range(20)
    for case in json.loads(FAMILIAR.read_text()):
        progress(case["name"])
        values, stated, _, _ = np.transpose([ours(case["model"], seed, 16) for seed in seeds])
        rows.append([case["name"], values.std(ddof=1) / np.sqrt(np.mean(stated**2))])
    overall = math.sqrt(np.mean([ratio**2 for _, ratio in rows]))
    title = f"The spread over {len(seeds)} seeds, over the stated standard error of 16 replicas"
    table(title, ["", "ratio"], [*rows, ["all, as RMS", overall]])


def main(quick: bool) -> None:
    if not quick:
        seeds = range(5)
        claims("Rare events with known answers", known_cases(FAMILIAR), TOLERANCE, seeds)
        for title, path in ("in applications", APPLIED), ("that it was not tuned on", UNSEEN):
            claims(f"Rare events {title}", known_cases(path), TOLERANCE, range(1), LIMIT)
        _standard_errors()
    _speed(quick)
