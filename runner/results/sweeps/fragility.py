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
from ..answer import is_in_doubt, reached, step_bound
from ..summary import Summary
from ..verdicts import bound_in, verdict_in
from .swept import model_keys, position, swept_keys

_LOW, _HIGH = 0.25, 0.75  # that the probabilities must pass, so that the median lies well inside
_LEAST_RISE = 0.1  # below which nobody meant a fragility curve
_FEWEST_ON_THE_RISE = 3  # one more than the curve has parameters
_FALSE_ALARM = 1e-3  # the chance that a true lognormal curve is called a misfit
_FEWEST_OF_SOBOL = 2  # paths, that their standard error counts as
_ITERATIONS = 100
_REACH = 8.0  # of a normal score; a probability cannot be told from 1 beyond it


class Points(NamedTuple):
    """By job."""

    at: Array
    probability: Array
    stderr: Array  # of sampling
    step: Array  # the step's error as a standard error: its bound, or else what was measured

    @property
    def error(self) -> Array:
        return np.hypot(self.stderr, self.step)

    @property
    def counts(self) -> Array:
        """Of the plain paths that would give each one's error."""
        least = np.minimum(self.error, 0.5)
        inner = self.probability.clip(least, 1 - least)
        return np.asarray(inner * (1 - inner) / self.error**2)


def usable(jobs: Sequence[Summary], key: str, name: str) -> list[Summary]:
    """Those that have an answer, at a value above 0, in the order of those values."""

    def has_answer(found: Summary) -> bool:
        is_bounded = found.get("upper_bound", 1) < 1 or "lower_bound" in found
        return is_bounded or found.get("stderr") is not None

    sound = (job for job in jobs if job["status"] == "ok" and (position(job, key) or 0) > 0)
    found = (job for job in sound if has_answer(job["observables"].get(name, {})))
    return sorted(found, key=lambda job: position(job, key) or 0)


def _point(job: Summary, key: str, name: str) -> tuple[float | None, ...]:
    found = job["observables"][name]
    # An error of 0 is no evidence, least of all from Sobol' points.
    least = (_FEWEST_OF_SOBOL if job.get("sampling") == "sobol" else 1) / job["ensemble"]
    if rare := reached(job).get(name):
        least = found["mean"] / rare["paths"]
    stderr = max(found["stderr"] or 0, least)
    if (step := step_bound(job, name)) is None:
        step = abs(found["error"]) if found.get("resolved") else 0
    return position(job, key), min(max(found["mean"], 0), 1), stderr, step / NORMAL_95


def curve(found: Summary, at: Array) -> Array:
    from scipy.special import ndtr  # it is slow to load

    sign = -1 if found["falls"] else 1
    return np.asarray(ndtr(sign * np.log(at / found["median"]) / found["dispersion"]))


def weakest(curves: Summary, count: int) -> list[str]:
    """The names of those that fail soonest."""

    def strength(name: str) -> float:
        return float(curves[name]["median"] ** (-1 if curves[name]["falls"] else 1))

    chosen = sorted(curves, key=strength)[:count]
    return [name for name in curves if name in chosen]


def fragilities(jobs: Sequence[Summary]) -> Summary:
    """The keys `fragility` and `no_fragility` of a sweep's summary, where they have entries."""
    keys, found = set(swept_keys(jobs)) - {"ensemble", "seed"}, dict[str, Summary]()
    if len(keys) != 1 or not model_keys(jobs):
        return {}
    (key,) = keys
    for name in dict.fromkeys(name for job in jobs for name in job.get("probabilities", ())):
        if entry := _entry(usable(jobs, key, name), key, name):
            found.setdefault("no_fragility" if "cause" in entry else "fragility", {})[name] = entry
    return found


def _entry(jobs: list[Summary], key: str, name: str) -> Summary | None:
    points = Points(*np.array([_point(job, key, name) for job in jobs], float).reshape(-1, 4).T)
    if not jobs or np.ptp(points.probability) <= _LEAST_RISE:
        return None
    entry: Summary = {"parameter": key, "jobs": len(jobs), "doubted": sum(map(is_in_doubt, jobs))}
    if any(verdict_in(job) and not bound_in(job, name) for job in jobs):
        return entry | {"cause": "not_a_target"}
    if all(step_bound(job, name) is not None for job in jobs):
        entry["step"] = "bounded"
    else:
        is_measured = all(job["observables"][name].get("error") is not None for job in jobs)
        entry["step"] = "measured" if is_measured else "unknown"
    are_plain = all(
        job.get("sampling") != "sobol" and job.get("ess") is None and name not in reached(job)
        for job in jobs
    )
    return entry | _lognormal(points, are_plain)


def _lognormal(points: Points, are_plain: bool) -> Summary:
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
    # Few hits scatter as counts do, and a weighted mean as a normal does. A gap must offend both.
    of_counts = 2 * points.counts * (xlogy(p, p / hits) + xlogy(1 - p, (1 - p) / misses))
    deviance = np.minimum(of_counts, ((p - hits) / points.error) ** 2).sum()
    median, dispersion = math.exp(centre - level / slope), float(1 / abs(slope))
    found = {"median": median, "dispersion": dispersion, "falls": bool(slope < 0)}
    found["largest_gap"] = float(np.abs(p - hits).max())
    if not deviance <= chdtri(len(p) - 2, _FALSE_ALARM):
        return {"cause": "misfit"} | found
    of_median = median * np.array([-1 / slope, level / slope**2]) @ effects
    log_odds = np.log(hits) - np.log(misses) if are_plain else None
    return found | {
        "median_stderr": _stderr(of_median, points, log_odds),
        "dispersion_stderr": _stderr(effects[1] / slope**2, points, log_odds),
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


def _stderr(effects: Array, points: Points, log_odds: Array | None) -> float:
    """Jobs share their random numbers, so a path that fails in one mostly fails in the next.

    For plain paths, whose `log_odds` are given, their errors then go together as those of an
    empirical distribution do. This is the larger of that case and the independent one. All other
    errors are added as if they did the most harm.
    """
    parts = effects * points.stderr
    sampling = np.abs(parts).sum()
    if log_odds is not None:
        together = parts @ np.exp(-np.abs(log_odds - log_odds[:, None]) / 2) @ parts
        sampling = math.sqrt(max(together, parts @ parts))
    return math.hypot(sampling, np.abs(effects) @ points.step)
