"""The time to a given root-mean-square error.

gcm-run is asked for a 95% bound of twice that error, and its whole warm call is timed. Each peer is
given its best step and ensemble for nothing. Those follow from its measured bias, variance and cost
for a path and step, so the peers' times are extrapolated.
"""

import importlib.util
import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcm.runner import run

from .equations import EQUATIONS
from .loops import heun
from .measure import progress, rounded, table
from .problems import DUFFING_HOLMES, DUFFING_VAN_DER_POL, Problem
from .solvers import Task, diffrax


@dataclass(frozen=True)
class Question:
    name: str
    error: float  # relative to the RMS of the answer
    model: Any
    fields: Callable[[Any], Any]  # in Stratonovich's form, for two states and two noises
    value: Callable[[float, float], float]  # of the first state and its largest value so far
    start: tuple[float, float]
    t_end: float
    order: float  # of the loop's bias
    truth: float | None = None  # else the answer is the first state's mean over time
    noises: int = 1

    @property
    def saves(self) -> int:
        return 1 if self.truth else 32


def _oscillator(problem: Problem, error: float) -> Question:
    def fields(xp: Any) -> Any:
        drift, diffusion = problem.fields(xp)
        if xp is np:
            import numba

            diffusion = numba.njit(inline="always")(diffusion)
        return drift, lambda t, x: ((0.0, 0.0), (diffusion(t, x)[1], 0.0))

    start = float(problem.start[0]), float(problem.start[1])
    return Question(problem.name, error, problem.model, fields, lambda x, top: x, start, 10, 2)


def _heston(xp: Any) -> Any:
    def drift(t: Any, x: Any) -> Any:
        V = xp.maximum(x[1], 0.0)
        return x[0] * (0.06 - V / 2), 3 * (0.06 - V) - 0.04

    def diffusion(t: Any, x: Any) -> Any:
        root = xp.sqrt(xp.maximum(x[1], 0.0))
        return (x[0] * root, 0.0), (-0.24 * root, 0.32 * root)

    return drift, diffusion


def _drifting(xp: Any) -> Any:
    return lambda t, x: (-0.5, 0.0), lambda t, x: ((1.0, 0.0), (0.0, 0.0))


def _known(name: str, error: float, fields: Any, value: Any, start: Any, **more: Any) -> Question:
    model, truth = EQUATIONS[name]
    return Question(name, error, model, fields, value, start, model["t_end"], truth=truth, **more)


QUESTIONS = [
    _oscillator(DUFFING_VAN_DER_POL, 1e-4),
    _known(
        "Heston call", 1e-3, _heston, lambda x, top: max(x - 1, 0.0), (1.0, 0.05), order=1, noises=2
    ),
    _known("first passage", 3e-3, _drifting, lambda x, top: 1.0 * (top > 1), (0.0, 0.0), order=0.5),
    _oscillator(DUFFING_HOLMES, 1e-2),
]


def _rms(values: Any) -> float:
    with np.errstate(over="ignore"):
        return float(np.sqrt(np.mean(np.square(values))))


def truth_of(question: Question) -> Any:
    if question.truth:
        return np.array([question.truth])
    settings = {"correction": "parabolic", "sampling": "sobol", "reference": "none", "seed": 1000}
    settings |= {"dt": question.t_end / 4096, "store": {"points": 33, "paths": 0}}
    return run(model=question.model, ensemble=2**17, **settings).mean[1:, 0]


def settings_of(question: Question, truth: Any) -> dict[str, Any]:
    settings = {"model": question.model, "absolute_tolerance": 2 * question.error * _rms(truth)}
    if not question.truth:
        settings |= {"targets": "x", "dt": None, "model.dt": question.t_end / 256}
    return settings | {"store": {"points": question.saves + 1, "paths": 0}}


def _ours(question: Question, truth: Any, seeds: int) -> tuple[float, float]:
    """The median seconds, and the error over the seeds."""
    settings = settings_of(question, truth)
    run(**settings | {"absolute_tolerance": _rms(truth) / 10})
    seconds, errors = [], []
    for seed in range(seeds):
        began, result = time.perf_counter(), run(seed=seed, **settings)
        seconds.append(time.perf_counter() - began)
        assert result.summary["tolerance"]["met"]
        errors.append((result.observable_mean if question.truth else result.mean)[1:, 0] - truth)
    return statistics.median(seconds), _rms(errors) / _rms(truth)


def _bias(question: Question, truth: Any) -> Callable[[Any], Any]:
    """Against the count of steps: from the finest run in which it stands clear of the noise."""
    steps, known = 64 if question.saves > 1 else 8, None
    while steps <= 2048:
        means = [heun(question, 2**13, steps, seed)[0].mean(axis=0) for seed in range(8)]
        with np.errstate(all="ignore"):
            bias, noise = _rms(np.mean(means, 0) - truth), _rms(np.std(means, 0, ddof=1)) / 8**0.5
        if known and bias < 5 * noise:
            break
        known = (steps, math.sqrt(bias**2 - noise**2)) if 5 * noise < bias < _rms(truth) else known
        steps *= 2
    assert known
    return lambda count: known[1] * (known[0] / count) ** question.order


def _peers(question: Question, truth: Any) -> dict[str, float]:
    steps = np.unique(np.geomspace(8, 1e8, 400).round())
    room = (question.error * _rms(truth)) ** 2 - _bias(question, truth)(steps) ** 2
    steps, room = steps[room > 0], room[room > 0]
    runs = [heun(question, 2**15, 1024) for _ in range(4)]
    paths, cost = np.mean(runs[0][0].var(axis=0)) / room, min(s for _, s in runs) / 2**25
    found = {"Numba Heun": cost * (paths * steps).min()}
    if importlib.util.find_spec("diffrax"):
        problem = Problem("", None, question.fields, question.start, 0, question.t_end, False)
        solve = diffrax("Heun", Task(problem, 2**15, 256, question.t_end), noises=question.noises)
        found["Diffrax Heun"] = (
            min(solve().seconds for _ in range(3)) / 2**23 * (paths * steps).min()
        )
    # On Sobol' points the variance falls as a power of the paths, which is fitted.
    variances = []
    for size in 2**9, 2**13:
        runs = [heun(question, size, 1024, seed) for seed in range(16)]
        variances.append(np.mean(np.var([values.mean(axis=0) for values, _ in runs], 0, ddof=1)))
    power = max(math.log(variances[0] / variances[1]) / math.log(16), 1)
    paths = 2**13 * (variances[1] / room) ** (1 / power)
    long, short = (
        min(heun(question, 2**13, n, 0)[1] for _ in range(5)) / 2**13 for n in (1024, 64)
    )
    found["Sobol' Heun"] = (paths * (short + (steps - 64) * (long - short) / 960)).min()
    return found


def main(quick: bool) -> None:
    rows, names = [], []
    for question in QUESTIONS[: 1 if quick else None]:
        progress(question.name)
        truth = truth_of(question)
        seconds, error = _ours(question, truth, 2 if quick else 5)
        names = list(peers := _peers(question, truth))
        ratios = (f"{rounded(s)} s, {rounded(s / seconds)}×" for s in peers.values())
        rows.append(
            [question.name, f"{question.error:g}", f"{error:.1e}", f"{rounded(seconds)} s", *ratios]
        )
    header = ["", "error asked", "error found", "gcm-run", *names]
    table("Time to an accuracy; the peers' times are extrapolated", header, rows)
