"""Each datum against what the fitted model expects of it, given the data before it.

A *residual* is the datum's rank in that law, as a standard normal. Those of a model that fits are
independent standard normals.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ....models.fitting.measurements import Measurement
from ...compiler.records import LANES, Array
from ..estimator import NORMAL_95

BAND = 0.025, 0.5, 0.975
_ROWS_AT_ONCE, _DRAWS_FOR_A_BAND = 500, 1024
_SIGNIFICANT = 4.0  # standard errors, since several things are tested
_LAGS = 10
_FARTHEST, _OUTLIER = 30.0, 6.5  # residuals
_FARTHEST_AMONG_PARTICLES = 4.5  # which know no more of a tail


class Flaw(NamedTuple):
    text: str  # follows "the residuals of NAME"
    is_gross: bool  # so that the posterior cannot be trusted


def _band(law: Measurement, weights: Array, args: Array, rng: np.random.Generator) -> Array:
    copies = -(-_DRAWS_FOR_A_BAND // weights.shape[1])
    if law.is_normal and weights.shape[1] <= LANES:  # one law for each point, and all much alike
        mean = (weights * args[0]).sum(axis=1, keepdims=True)
        std = np.sqrt((weights * ((args[0] - mean) ** 2 + args[1] ** 2)).sum(axis=1, keepdims=True))
        return np.asarray(mean + std * [-NORMAL_95, 0, NORMAL_95])
    draws = law.in_scipy(*np.tile(args, copies)).rvs(random_state=rng)
    tiled = np.tile(weights, copies)
    return np.asarray(np.quantile(draws, BAND, axis=1, weights=tiled, method="inverted_cdf").T)


@np.errstate(all="ignore")
def judged(
    law: Measurement, data: Array, log_weights: Array, args: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The residuals, and band[row, level].

    From log_weights[row, point, particle] and the law's args[argument, row, point, particle].
    """
    from scipy.special import ndtri  # it is slow to load

    residuals, bands = np.full(len(data), np.nan), np.full((len(data), len(BAND)), np.nan)
    is_known = np.isfinite(args).all(axis=0)
    is_known &= args[1] >= 0 if law.is_normal else ~np.isnan(law.in_scipy(*args).support()[0])
    usable = np.flatnonzero(is_known.any(axis=(1, 2)))
    for rows in np.array_split(usable, len(usable) // _ROWS_AT_ONCE + 1) if usable.size else ():
        logs = np.where(is_known[rows], log_weights[rows], -np.inf)
        weights = np.nan_to_num(np.exp(logs - np.logaddexp.reduce(logs, axis=2, keepdims=True)))
        weights = weights.reshape(len(rows), -1) / weights.sum(axis=(1, 2))[:, None]
        own = args[:, rows].reshape(2, len(rows), -1)
        heaviest = np.take_along_axis(own, weights.argmax(axis=1)[None, :, None], axis=2)
        own = np.where(weights > 0, own, heaviest)
        each, y = law.in_scipy(*own), data[rows, None]
        below, above = each.cdf(y), each.sf(y)
        if law.law == "poisson":  # a count's rank is spread evenly over its own probability
            share = each.pmf(y) * rng.random(y.shape)
            below, above = below - share, above + share
        below, above = (weights * below).sum(axis=1), (weights * above).sum(axis=1)
        residuals[rows] = np.where(below < above, ndtri(below), -ndtri(above))
        bands[rows] = _band(law, weights, own, rng)
    farthest = _FARTHEST if log_weights.shape[2] == 1 else _FARTHEST_AMONG_PARTICLES
    return residuals.clip(-farthest, farthest), np.exp(bands) if law.law == "lognormal" else bands


def autocorrelation(residuals: Array, lags: int) -> Array:
    """From lag 1 on, over the rows that have a datum."""
    z = residuals[np.isfinite(residuals)]
    z = z - z.mean() if z.size else z
    return np.array([z[k:] @ z[:-k] / (z @ z or 1) for k in range(1, min(lags, len(z) - 1) + 1)])


def flaws(residuals: Array, places: Callable[[int], str]) -> Iterator[Flaw]:
    """What is both beyond chance and large enough to matter."""
    z = residuals[np.isfinite(residuals)]
    if len(z) < 2:
        return
    chance = _SIGNIFICANT / math.sqrt(len(z))
    correlations = autocorrelation(z, _LAGS)
    lag = int(np.abs(correlations).argmax())
    if abs(value := correlations[lag]) > max(chance, 0.1):
        text = f"have a correlation of {value:.2f} with those {lag + 1} row(s) before"
        yield Flaw(text, abs(value) > 0.3)
    if abs(mean := z.mean()) > max(chance, 0.2):
        yield Flaw(f"have a mean of {mean:.2f}, and not 0", abs(mean) > 0.5)
    if abs(log_std := math.log(z.std() or 1e-300)) > max(chance / math.sqrt(2), 0.15):
        yield Flaw(f"have a std of {z.std():.2g}, and not 1", abs(log_std) > 0.4)
    row = int(np.nanargmax(np.abs(residuals)))
    if abs(residuals[row]) > _OUTLIER:
        # It weighs on the fit as its square does among all of them.
        is_gross = residuals[row] ** 2 > 4 * math.sqrt(2 * len(z))
        yield Flaw(f"reach {residuals[row]:.3g} at {places(row)}", bool(is_gross))
    elif (kurtosis := np.mean((z - z.mean()) ** 4) / (z.var() or 1) ** 2) - 3 > max(5 * chance, 1):
        yield Flaw(f"have heavy tails, with a kurtosis of {kurtosis:.2g} and not 3", kurtosis > 6)
