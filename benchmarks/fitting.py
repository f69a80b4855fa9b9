"""Fits: how often their intervals cover the truth, and the particle filter beside `particles`."""

import math
import time

import numpy as np

from gcm.models.files import model_with
from gcm.models.fitting.data import Data
from gcm.runner import run
from gcm.runner.kernel.method import Method
from gcm.runner.numerics.fit.filters import PARTICLE, Way
from gcm.runner.numerics.fit.likelihood import Likelihood
from gcm.runner.numerics.fit.problem import Problem

from .measure import progress, table

SPACING, _SUBSTEPS = 0.25, 100
MEDIANS = {"k": 4, "c": 0.3, "e": 1, "sigma": 1, "s": 0.05}
_PRIOR_STD = 0.5  # of each logarithm
DUFFING = {
    "parameters": {name: f"{m}*lognormal(0, {_PRIOR_STD})" for name, m in MEDIANS.items()},
    "states": {"x": "normal(0, 0.5)", "v": "normal(0, 1)"},
    "drift": {"x": "v", "v": "-c*v - k*x - e*x^3"},
    "diffusion": {"W": {"v": "sigma"}},
    "measurements": {"y": "normal(x, s)"},
}
_DECAY, _SIGMA, _BETA = 0.023, 0.16, 0.66  # as for the pound against the dollar
VOLATILITY = {
    "parameters": {"k": f"{_DECAY}*lognormal(0, 1)"},
    "states": {"x": f"normal(0, {_SIGMA}/sqrt(2*k))"},
    "drift": {"x": "-k*x"},
    "diffusion": {"W": {"x": _SIGMA}},
    "measurements": {"y": f"normal(0, {_BETA}*exp(x/2))"},
}


def duffing_records(parameters: dict, rows: int, rng: np.random.Generator) -> np.ndarray:
    """By row and record, by Heun's scheme in NumPy. Each parameter is an array, by record."""
    k, c, e, sigma, s = parameters.values()
    x, v, h = rng.normal(0, 0.5, len(k)), rng.normal(0, 1, len(k)), SPACING / _SUBSTEPS
    records = []
    for _ in range(rows):
        records.append(x + s * rng.standard_normal(len(k)))
        for _ in range(_SUBSTEPS):
            kick = sigma * math.sqrt(h) * rng.standard_normal(len(k))
            force = -c * v - k * x - e * x**3
            ahead, faster = x + h * v, v + h * force + kick
            later = -c * faster - k * ahead - e * ahead**3
            x, v = x + h * (v + faster) / 2, v + h * (force + later) / 2 + kick
    return np.array(records)


def _calibration(count: int) -> None:
    """The truths are drawn from the prior, so a right posterior covers them as often as it says."""
    rng = np.random.default_rng(0)
    truths = {name: m * rng.lognormal(0, _PRIOR_STD, count) for name, m in MEDIANS.items()}
    ranks, trusted = [], 0
    for k, record in enumerate(duffing_records(truths, 200, rng).T):
        found = run(model=DUFFING, data={"y": record, "dt": SPACING}, seed=k, ensemble=32)
        draws = dict(zip(found.parameter, found.posterior.T, strict=True))
        ranks.append([np.mean(draws[name] < truths[name][k]) for name in MEDIANS])
        trusted += (fit := found.summary["fit"])["met"]
        progress(
            f"{k + 1} of {count}: {fit['filter']}, {fit['cause']}, ranks {np.round(ranks[-1], 3)}"
        )
    off = np.abs(np.array(ranks) - 0.5)
    rows = [[f"{level:.0%}", *map(str, (off <= level / 2).sum(axis=0))] for level in (0.95, 0.5)]
    title = f"Intervals that cover the truth, of {count}; {trusted} fits were trusted"
    table(title, ["interval", *MEDIANS], rows)


def _ours(returns: np.ndarray, particles: int) -> tuple[float, float]:
    """A log-likelihood, and the CPU seconds of one."""
    data = Data(np.arange(len(returns), dtype=float), returns[:, None])
    problem = Problem(model_with(VOLATILITY, {}, "sv"), data, Method("ml", "additive"), 0, 1e15)
    likelihood, way = Likelihood(problem, 1, lambda done: None), Way(PARTICLE, 0, particles)
    points = np.zeros((32, 1))
    likelihood(way, points[:1])  # to compile
    began = time.process_time()
    logs = likelihood(way, points)[1]
    return logs.mean() + problem.log_constant, (time.process_time() - began) / len(points)


def _theirs(returns: np.ndarray, count: int) -> tuple[float, float]:
    import particles
    from particles.state_space_models import Bootstrap, StochVol

    rho = math.exp(-_DECAY)
    sigma = _SIGMA * math.sqrt((1 - rho**2) / (2 * _DECAY))
    model, timed = StochVol(mu=2 * math.log(_BETA), rho=rho, sigma=sigma), []
    for _ in range(3):
        method = particles.SMC(fk=Bootstrap(ssm=model, data=returns), N=count)
        began = time.process_time()
        method.run()
        timed.append((time.process_time() - began, method.logLt))
    return min(timed)[::-1]


def speed(returns: np.ndarray) -> None:
    rows = []
    for length, count in (1, 256), (1, 1024), (1, 8192), (8, 1024):
        record = np.tile(returns, length)
        (ours, seconds), (theirs, other) = _ours(record, count), _theirs(record, count)
        rate = count * len(record) / seconds
        logs = f"{ours:.1f}", f"{theirs:.1f}"
        rows.append([f"{len(record):,}", f"{count:,}", *logs, f"{rate:.2g}", other / seconds])
    header = ["rows", "particles", "log-likelihood", "theirs", "particle-steps a second", "ratio"]
    table("Stochastic volatility, beside `particles`, on one thread", header, rows)


def main(quick: bool) -> None:
    _calibration(10 if quick else 100)
    rng, x, returns = np.random.default_rng(0), 0.0, []
    for _ in range(945):
        x += -_DECAY * x + _SIGMA * rng.standard_normal()
        returns.append(_BETA * math.exp(x / 2) * rng.standard_normal())
    try:
        speed(np.array(returns))
    except ImportError:
        progress("Install the peer with: pip install --no-deps particles joblib scikit-learn")
