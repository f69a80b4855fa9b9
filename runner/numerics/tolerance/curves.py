"""The noise in an RMS over time.

Errors at different times partly cancel, so their RMS varies less than a single error does. How much
less follows from the *modes* of the noise: the eigenvalues of its covariance over the times, which
add up to the mean square of the standard error. With one mode, all here is as for a single number.

A change d has the standard error e. Let λ be the largest eigenvalue of the noise's covariance over
those times, scaled so that they add up to e². The measured d scatters by at most √λ, and the other
eigenvalues add e² − λ to its square. So the change counts as √(d² − e² + λ), or 0, and two of its
standard errors reach to √((d + 2√λ)² − e² + λ), and at least 2√λ.
"""

import numpy as np

from ...compiler.records import LANES, Array
from ..estimator import student

SIGMAS = 2.0  # standard errors, for 95%
STUDENT = student(LANES)
# The normal 99% point. A model has several curves, and all their bounds should hold at once.
_FOR_SEVERAL = 2.33


def mode_shares(influences: Array) -> Array:
    """By curve, each mode's share of the variance, rising, from influences[curve, time, group].

    Their estimate from few groups makes the largest too large, which errs on the safe side.
    """
    scale = np.abs(influences).max(axis=(1, 2), keepdims=True)
    is_known = np.isfinite(scale) & (scale > 0)
    scaled = np.where(is_known, influences / np.where(is_known, scale, 1), 1)
    # Not by BLAS, whose threads would go on spinning beside those of the next run.
    modes = np.linalg.eigvalsh(np.einsum("ctg,cth->cgh", scaled, scaled)).clip(min=0)
    return np.asarray(modes / modes.sum(axis=1, keepdims=True))


def error_over_stderr(shares: Array) -> Array:
    """A bound on the RMS of the error, by Satterthwaite's χ² and Wilson and Hilferty's cube."""
    variance = 2 / 9 * np.square(shares).sum(axis=1)
    return np.asarray(np.minimum((1 - variance + _FOR_SEVERAL * np.sqrt(variance)) ** 1.5, STUDENT))


def without_noise(size: Array, stderr: Array, shares: Array) -> tuple[Array, Array]:
    """The RMS of a curve less what its noise adds, and the standard error of that.

    The measured RMS has a spread of at most the root of the largest mode. The other modes only add
    their variance to its square.
    """
    spread, added = stderr * np.sqrt(shares[:, -1]), stderr * np.sqrt(1 - shares[:, -1])

    def less_added(measured: Array) -> Array:
        return np.asarray(np.sqrt((measured - added).clip(min=0)) * np.sqrt(measured + added))

    value, most = less_added(size), less_added(size + SIGMAS * spread)
    return value, np.maximum((most - value) / SIGMAS, spread)
