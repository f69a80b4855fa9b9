"""The part of a spectrum that is too slow for a run to resolve, as a few lines of its own.

Within a run of length T, such a part shows only through functions of the frequency that are as
smooth as cos(2πfT). Gauss's rule for its density integrates those to rounding, however steep that
density is. So its nodes serve as the lines' frequencies, and its weights as their variances.
"""

import math
from dataclasses import replace

import numpy as np

from ..inputs.signals import Array
from .spectrum import Spectrum

SLOW_LINES = 14
# Cycles in a run, between which the variance passes smoothly from the slow part to the rest.
_ALL_SLOW, _NONE_SLOW = 0.5, 5.0


def split(spectrum: Spectrum, t_end: float) -> tuple[Spectrum, Spectrum]:
    """The slow part, and the rest."""
    way = (spectrum.middles * t_end - _ALL_SLOW) / (_NONE_SLOW - _ALL_SLOW)
    of_rest = np.sin(0.5 * math.pi * way.clip(0, 1)) ** 4
    of_rest *= spectrum.band[1] * t_end > _NONE_SLOW
    return (
        replace(spectrum, cells=spectrum.cells * (1 - of_rest)),
        replace(spectrum, cells=spectrum.cells * of_rest),
    )


def gauss_lines(slow: Spectrum) -> tuple[Array, Array]:
    """Frequencies and variances, by Lanczos's recurrence and Golub and Welsch's eigenvectors.

    Where the part has fewer cells than there are lines, the last lines have no variance.
    """
    points, masses = slow.middles[slow.cells > 0], slow.cells[slow.cells > 0]
    count = min(SLOW_LINES, len(points))
    frequencies, variances = np.zeros((2, SLOW_LINES))
    if not count:
        return frequencies, variances
    # The sums are left to einsum, since the last bits of BLAS depend on its threads.
    basis = np.sqrt(masses / masses.sum())[None]
    for _ in range(count - 1):
        vector = points / points[-1] * basis[-1]
        for _ in range(2):  # once is not enough where one end holds nearly all the variance
            vector -= np.einsum("k,kc", np.einsum("kc,c", basis, vector), basis)
        basis = np.vstack([basis, vector / math.sqrt((vector**2).sum())])
    frequencies[:count], vectors = np.linalg.eigh(np.einsum("jc,kc", basis * points, basis))
    variances[:count] = masses.sum() * vectors[0] ** 2
    return frequencies, variances
