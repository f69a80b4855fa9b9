"""At each line, the matrix that makes coherent amplitudes of independent ones.

It is √C Q, for the coherences C. The symmetric root is unique and exists for a singular C. It also
moves little from line to line, so most lines take it between those of two *knots*. Q holds the
eigenvectors of the mean of C, largest first, so that the first normals carry the most.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .. import limits
from ..errors import InputError
from ..inputs.signals import Array
from .coherence import Coherence, Places

_FIRST_KNOTS = 17
# In the middle of two knots, which then becomes one too: so a quarter of this is left.
_ERROR = 4e-4  # relative, in the variance of any sum of the loads
_LEAST_VARIANCE = 1e-6  # that such a sum counts as having
_BEND = 1e-3  # of a coherence, from the straight line between two knots
_VALUES_AT_ONCE, _MOST_VALUES = 2**18, 2**25  # of coherences, in the search for such bends
_TIE_BREAK = 1e-3  # on the diagonal, so that rounding cannot turn eigenvectors of equal size


@dataclass(frozen=True, eq=False)
class Mixing:
    basis: Array  # Q
    factors: Array  # by knot, load and independent source
    knots: Places  # by line: the one at it or before it
    shares: Array  # likewise: how far it lies towards the next

    @property
    def strengths(self) -> Array:
        """By source and line: the variance that it gives to all the loads, if each has 1."""
        return np.asarray((self.factors**2).sum(axis=1).T[:, self.knots])


def mixing_of(
    coherence: Coherence, frequencies: Array, on_grid: int, weights: Array, basis: Array | None
) -> Mixing:
    """The lines after the first `on_grid` are each a knot. `weights` are those of the mean."""
    roots = _roots(coherence, frequencies, on_grid)
    lines = np.array(sorted(roots))
    factors = np.array([roots.pop(line) for line in lines])
    knots, shares = np.divmod(np.interp(range(len(frequencies)), lines, range(len(lines))), 1)
    knots = knots.astype(np.int64)
    if basis is None:
        own = np.bincount(knots, weights / (weights.sum() or 1))
        mean = sum(weight * root @ root for weight, root in zip(own, factors, strict=True))
        basis = _basis(np.asarray(mean))
    for factor in factors:
        factor[:] = factor @ basis
    return Mixing(basis, factors, knots, shares)


def _basis(mean: Array) -> Array:
    ramp = np.sqrt(np.linspace(1, 2, len(mean)))  # it has no symmetry, so it also fixes the signs
    vectors = np.linalg.eigh(mean + _TIE_BREAK * np.diag(ramp))[1][:, ::-1]
    return np.asarray(vectors * np.where(ramp @ vectors < 0, -1, 1))


def _roots(coherence: Coherence, frequencies: Array, on_grid: int) -> dict[int, Array]:
    """By line. A gap between knots is halved until its lines can be taken between them."""
    roots: dict[int, Array] = {}
    stride = -(-coherence.pairs * on_grid // _MOST_VALUES)

    def add(line: int) -> tuple[Array, Array]:
        if len(roots) * len(coherence.names) ** 2 > limits.MIXING_NUMBERS:
            raise InputError(
                f"coherence: changes too often with the frequency for {len(coherence.names)} loads"
                f" and so long a run (the limit is {len(roots):,} matrices); lower t_end or the"
                " band's top, or write a delay as load(t - lag)"
            )
        values, vectors = coherence.modes(frequencies[line])
        roots[line] = (vectors * np.sqrt(values)) @ vectors.T
        return values, vectors

    first = np.unique(np.linspace(0, on_grid - 1, _FIRST_KNOTS).astype(int)).tolist()
    for line in [*first, *range(on_grid, len(frequencies))]:
        add(line)
    gaps = list(pairwise(first))
    for low, high in gaps:
        if high - low > 1:
            values, vectors = add(middle := (low + high) // 2)
            share, halves = (middle - low) / (high - low), [(low, middle), (middle, high)]
            between = vectors.T @ ((1 - share) * roots[low] + share * roots[high])
            sizes = np.sqrt(values + _LEAST_VARIANCE)
            errors = (between @ between.T - np.diag(values)) / np.outer(sizes, sizes)
            if np.abs(errors).max() > _ERROR or not all(
                _is_straight(coherence, frequencies[a : b + 1], stride) for a, b in halves
            ):
                gaps += halves
    return roots


def _is_straight(coherence: Coherence, frequencies: Array, stride: int) -> bool:
    """Since a narrow peak of the coherence may lie between the knots."""
    first, last = coherence.values(frequencies[[0, -1]]).T[:, :, None]
    shares = np.linspace(0, 1, len(frequencies))
    inner = np.arange(1, len(frequencies) - 1, stride)
    for some in np.array_split(inner, 1 + len(inner) * coherence.pairs // _VALUES_AT_ONCE):
        bends = coherence.values(frequencies[some]) - first - (last - first) * shares[some]
        if not np.abs(bends).max(initial=0) <= _BEND:
            return False
    return True
