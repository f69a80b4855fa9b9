"""A lognormal fragility curve, P = Φ(ln(x/median)/β), through a sweep's probabilities.

It is the probit fit of binomial counts, where each job counts as so many plain paths as would give
its standard error. So Sobol' points and subset simulation weigh what they are worth.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...compiler.records import Array
from ...numerics.estimator import NORMAL_95
from ..answer import reached, step_bound
from ..summary import Summary
from .swept import model_keys, position

_LOW, _HIGH = 0.25, 0.75  # that the probabilities must pass, so that the median lies well inside
_LEAST_RISE = 0.1  # below which nobody meant a fragility curve
_FEWEST_ON_THE_RISE = 3  # one more than the curve has parameters
_FALSE_ALARM = 1e-3  # the chance that a true lognormal curve is called a misfit
_MOST_CURVES = 12
_ITERATIONS = 100
_REACH = 8.0  # of a normal score; a probability cannot be told from 1 beyond it


class Points(NamedTuple):
    """By job."""

    at: Array
    probability: Array
    stderr: Array  # of sampling
    step: Array  # the bound on the step's error, as a standard error; 0 if it has none
    paths: Array

    @property
    def counts(self) -> Array:
        """Of the plain paths that would give each one's error."""
        spread = self.probability * (1 - self.probability)
        variance = self.stderr**2 + self.step**2
        return np.asarray(np.where(spread > 0, spread / np.fmax(variance, 1e-300), self.paths))


def points_of(jobs: Sequence[Summary], key: str, name: str) -> Points:
    """Those that have an answer, at a value above 0."""
    rows = []
    for job in jobs:
        at, found = position(job, key) or 0, job["observables"].get(name, {})
        is_known = found.get("stderr") is not None or found.get("upper_bound", 1) < 1
        if at > 0 and job["status"] == "ok" and (is_known or "lower_bound" in found):
            # Sobol' points may agree in every group, though one path more would move them.
            least = 0 if name in reached(job) else 1 / job["ensemble"]
            errors = max(found["stderr"] or 0, least), (step_bound(job, name) or 0) / NORMAL_95
            rows.append((at, min(max(found["mean"], 0), 1), *errors, job["ensemble"]))
    return Points(*np.array(sorted(rows), float).reshape(-1, len(Points._fields)).T)


def curve(found: Summary, at: Array) -> Array:
    from scipy.special import ndtr  # it is slow to load

    sign = -1 if found["falls"] else 1
    return np.asarray(ndtr(sign * np.log(at / found["median"]) / found["dispersion"]))


def fragilities(jobs: Sequence[Summary]) -> Summary:
    """The keys `fragility` and `no_fragility` of a sweep's summary, where they have entries."""
    keys = {key for job in jobs for key in job["swept"]}
    if len(keys) != 1 or not model_keys(jobs):
        return {}
    (key,), found = keys, dict[str, Summary]()
    names = dict.fromkeys(name for job in jobs for name in job.get("probabilities", ()))
    for name in names:
        points = points_of(jobs, key, name)
        is_rising = points.at.size and np.ptp(points.probability) > _LEAST_RISE
        if is_rising and sum(map(len, found.values())) < _MOST_CURVES:
            entry = {"parameter": key, "jobs": len(points.at)} | _lognormal(points)
            found.setdefault("no_fragility" if "cause" in entry else "fragility", {})[name] = entry
    return found


def _lognormal(points: Points) -> Summary:
    from scipy.special import chdtri, ndtr, xlogy

    p = points.probability
    if p.min() > _LOW or p.max() < _HIGH:
        return {"cause": "range", "lowest": float(p.min()), "highest": float(p.max())}
    if len(np.unique(points.at[(p > 0) & (p < 1)])) < _FEWEST_ON_THE_RISE:
        return {"cause": "few_points"}
    centre = float(np.log(points.at).mean())
    design = np.column_stack([np.ones_like(p), np.log(points.at) - centre])
    (level, slope), effects = _probit(design, p, points.counts)
    scores = design @ (level, slope)
    if not abs(level) < _REACH * abs(slope):
        return {"cause": "misfit"}
    hits, misses = np.fmax(ndtr(scores), 1e-300), np.fmax(ndtr(-scores), 1e-300)
    deviance = 2 * points.counts @ (xlogy(p, p / hits) + xlogy(1 - p, (1 - p) / misses))
    median, dispersion = math.exp(centre - level / slope), float(1 / abs(slope))
    found = {"median": median, "dispersion": dispersion, "falls": bool(slope < 0)}
    found["largest_gap"] = float(np.abs(p - hits).max())
    if not deviance <= chdtri(len(p) - 2, _FALSE_ALARM):
        return {"cause": "misfit"} | found
    of_median = median * np.array([-1 / slope, level / slope**2]) @ effects
    return found | {
        "median_stderr": _stderr(of_median, points, hits, misses),
        "dispersion_stderr": _stderr(effects[1] / slope**2, points, hits, misses),
    }


def _probit(design: Array, probabilities: Array, counts: Array) -> tuple[Array, Array]:
    """The coefficients by Fisher's scoring, and how each probability moves them."""
    from scipy.special import ndtr, ndtri

    scores = ndtri(probabilities.clip(0.1 / (counts + 1), 1 - 0.1 / (counts + 1)))
    for _ in range(_ITERATIONS):
        density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        weights = counts * (density / ndtr(scores)) * (density / ndtr(-scores))
        solver = np.linalg.pinv(design.T * weights @ design) @ (design.T * weights)
        # Half steps, since whole ones can circle where the curve fits badly.
        coefficients = solver @ (scores + (probabilities - ndtr(scores)) / density)
        scores = (scores + (design @ coefficients).clip(-_REACH, _REACH)) / 2
    return coefficients, solver / density


def _stderr(effects: Array, points: Points, hits: Array, misses: Array) -> float:
    """Jobs share their random numbers, so a path that fails in one mostly fails in the next.

    Their errors then go together as those of an empirical distribution do. This is the larger of
    that case and the independent one. The steps' errors are added as if they all did the most harm.
    """
    is_inside = (points.probability > 0) & (points.probability < 1)
    parts = effects * np.where(is_inside, points.stderr, np.sqrt(hits * misses / points.paths))
    log_odds = np.log(hits) - np.log(misses)
    together = parts @ np.exp(-np.abs(log_odds - log_odds[:, None]) / 2) @ parts
    return math.hypot(math.sqrt(max(together, parts @ parts)), np.abs(effects) @ points.step)
