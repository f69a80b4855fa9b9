"""Static reliability problems beside OpenTURNS, and Ishigami's shares beside SALib.

The problems and their answers are those of the TNO reliability challenge (Rózsás and Slobbe, 2019),
with its numbers, as otbenchmark 0.1.1 lists them. Each fails where its margin is below 0.
"""

import math
import re
import statistics
import time
from typing import Any, NamedTuple

import numpy as np

from gcm.runner import run

from .measure import progress, table

TOLERANCE, SHARE_TOLERANCE = 0.05, 0.01
_PER_LEVEL = 10_000  # of OpenTURNS' subset sampling
_WIDTH = 1.96  # of a 95% interval, in standard errors

Law = tuple[str, float, float]  # with its mean and its std


class Problem(NamedTuple):
    laws: list[Law]  # of x1, x2 and so on
    margin: str
    published: float


def _standard(count: int) -> list[Law]:
    return [("normal", 0, 1)] * count


def _sum(count: int) -> str:
    return " + ".join(f"x{k + 1}" for k in range(count))


PROBLEMS = {
    "RP8": Problem(
        [("lognormal", 120, 12)] * 4 + [("lognormal", 50, 10), ("lognormal", 40, 8)],
        "x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6",
        7.84e-4,
    ),
    "RP24": Problem(
        [("normal", 10, 3)] * 2, "2.5 - 0.2357*(x1 - x2) + 0.00463*(x1 + x2 - 20)^4", 2.86e-3
    ),
    "RP28": Problem(
        [("normal", 78064, 11710), ("normal", 0.0104, 0.00156)], "x1*x2 - 146.14", 1.46e-7
    ),
    "RP35": Problem(
        _standard(2), "min(2 - x2 + exp(-0.1*x1^2) + (0.2*x1)^4, 4.5 - x1*x2)", 3.54e-3
    ),
    "RP38": Problem(
        [("normal", mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)],
        "155900 - x1*x2^3/(2*x3^3)*(x4^2 - 4*x5*x6*x7^2 + x4*(x6 + 4*x5 + 2*x6*x7))"
        "/(x4*x5*(x4 + x6 + 2*x6*x7))",
        8.1e-3,
    ),
    "RP54": Problem([("gamma", 1, 1)] * 20, f"{_sum(20)} - 8.951", 9.98e-4),
    "RP89": Problem(_standard(2), "min(8 - x1^2 - x2, 6 - x1/5 - x2)", 5.43e-3),
    "RP107": Problem(_standard(10), f"5*sqrt(10) - ({_sum(10)})", 2.92e-7),
    "RP110": Problem(
        _standard(2),
        "min(where(x1 <= 3.5, 0.85 - 0.1*x1, 4 - x1), where(x2 <= 2, 2.3 - x2, 0.5 - 0.1*x2))",
        3.19e-5,
    ),
    "RP111": Problem(_standard(2), "12.5 - abs(x1*x2)", 7.65e-7),  # by quadrature, 8.04e-7
}
ISHIGAMI = {
    "parameters": dict.fromkeys("abc", "uniform(-pi, pi)"),
    "observables": {"q": "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"},
}


def model_of(problem: Problem) -> dict[str, Any]:
    laws = {f"x{k + 1}": f"{n}(mean={m}, std={s})" for k, (n, m, s) in enumerate(problem.laws)}
    return {"parameters": laws, "observables": {"q": f"{problem.margin} < 0"}}


def _ours(problem: Problem, seed: int) -> tuple[float, float]:
    """The answer and the CPU seconds of a whole call. It is NaN if the tolerance was not met."""
    began = time.process_time()
    found = run(model=model_of(problem), tolerance=TOLERANCE, seed=seed, threads=1).summary
    value = found["observables"]["q"]["mean"] if found["tolerance"]["met"] else math.nan
    return value, time.process_time() - began


def _openturns(problem: Problem, seed: int) -> tuple[float, float]:
    import openturns as ot

    makers = {
        "normal": ot.Normal,
        "lognormal": lambda mean, std: ot.LogNormalMuSigma(mean, std).getDistribution(),
        "gamma": lambda mean, std: ot.Exponential(1 / mean),  # each here has the shape 1
    }
    ot.RandomGenerator.SetSeed(seed)
    began, names = time.process_time(), [f"x{k + 1}" for k in range(len(problem.laws))]
    function = ot.SymbolicFunction(names, [re.sub(r"\bwhere\b", "if", problem.margin)])
    laws = ot.JointDistribution([makers[name](mean, std) for name, mean, std in problem.laws])
    margin = ot.CompositeRandomVector(function, ot.RandomVector(laws))
    method = ot.SubsetSampling(ot.ThresholdEvent(margin, ot.Less(), 0))
    method.setBlockSize(_PER_LEVEL)
    method.setMaximumOuterSampling(1)
    method.run()
    return method.getResult().getProbabilityEstimate(), time.process_time() - began


def _reliability(seeds: range) -> None:
    """OpenTURNS' time to the tolerance is scaled from the spread of its answers over the seeds."""
    rows = []
    for name, problem in PROBLEMS.items():
        progress(name)
        _ours(problem, 0)  # to compile
        pairs = [(_ours(problem, seed), _openturns(problem, seed)) for seed in seeds]
        (values, seconds), (theirs, their_seconds) = np.transpose(pairs, (1, 2, 0))
        spread = _WIDTH * theirs.std(ddof=1) / theirs.mean()
        needed, taken = np.median(their_seconds) * (spread / TOLERANCE) ** 2, np.median(seconds)
        within = np.sum(np.abs(values / problem.published - 1) <= TOLERANCE)
        answers = (f"{x:.2e}" for x in (problem.published, np.mean(values), theirs.mean()))
        rows.append([name, *answers, f"{within} of {len(seeds)}", taken, needed, needed / taken])
    header = ["", "published", "ours", "OpenTURNS", "within 5%", "CPU s", "theirs", "over ours"]
    table(f"Static problems to {TOLERANCE:.0%}, from {len(seeds)} seeds", header, rows)


def _ishigami_shares() -> Any:
    """The first-order shares, and then the totals."""
    of_a, of_b, joint = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 8 * 0.01 * math.pi**8 / 225
    return np.array([of_a, of_b, 0, of_a + joint, of_b, joint]) / (of_a + of_b + joint)


def _salib(points: int, seed: int) -> tuple[float, float]:
    """Its largest error, and the widest of the 95% intervals that it states."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-math.pi, math.pi]] * 3}
    a, b, c = sample(problem, points, calc_second_order=False, seed=seed).T
    values = np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)
    found = analyze(problem, values, calc_second_order=False, seed=seed)
    error = np.abs(np.append(found["S1"], found["ST"]) - _ishigami_shares()).max()
    return error, max(found["S1_conf"].max(), found["ST_conf"].max())


def _shares(seeds: range) -> None:
    errors, works = [], []
    for seed in seeds:
        found = run(model=ISHIGAMI, sensitivity=True, tolerance=SHARE_TOLERANCE, seed=seed).summary
        own = found["sensitivity"]["q"]
        shares = [own[name][kind] for kind in ("first", "total") for name in "abc"]
        errors.append(np.abs(shares - _ishigami_shares()).max())
        works.append(found["tolerance"]["work"])
    rows = [["gcm-run, with its smaller runs", f"{statistics.median(works):,.0f}", max(errors)]]
    points = 256
    while (worst := max(_salib(points, seed)[0] for seed in seeds)) > SHARE_TOLERANCE:
        points *= 2
    rows.append(["SALib, to be so near on every seed", f"{5 * points:,}", worst])
    while (stated := _salib(points, 0))[1] > SHARE_TOLERANCE:
        points *= 2
    rows.append(["SALib, until its own intervals say so", f"{5 * points:,}", stated[0]])
    table(f"Ishigami's shares to ±{SHARE_TOLERANCE}", ["", "evaluations", "largest error"], rows)


def main(quick: bool) -> None:
    seeds = range(4 if quick else 20)
    try:
        _reliability(seeds)
        _shares(seeds)
    except ImportError:
        progress("OpenTURNS and SALib are in the [benchmarks] extra")
