"""The values that random parameters take, worked out in Python from standard normals."""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..inputs.signals import Array
from ..language.expressions import Expression, evaluate_many
from ..language.scope import Scope

_POINTS = 4096
_erfc = np.vectorize(math.erfc, otypes=[float])


def values_at(drawn: Sequence[Expression], draws: Sequence[bool], normals: Array) -> Array:
    """By parameter and point, from normals[draw, point]. `draws` is True for each uniform."""
    pairs = zip(draws, normals, strict=False)
    at = {"draw": [_erfc(-z / math.sqrt(2)) / 2 if is_uniform else z for is_uniform, z in pairs]}
    values = [evaluate_many(value, at) + np.zeros(normals.shape[1]) for value in drawn]
    return np.reshape(values, (len(drawn), normals.shape[1]))


def check_arguments(scope: Scope) -> None:
    """Raise InputError if a random argument of a law often leaves its range."""
    normals = even_normals(len(scope.draws), _POINTS) if scope.margins else np.zeros((0, 0))
    for name, call, margin in scope.margins:
        if share := np.mean(values_at([margin], scope.draws, normals) < 0):
            raise InputError(
                f"{name}: an argument of {call} is out of its range on {share:.2%} of the paths;"
                " give it a law that stays within, as truncated(...) does"
            )


def even_normals(draws: int, points: int) -> Array:
    """A Latin hypercube, by draw and point. It is the same at every call."""
    from statistics import NormalDist

    normals = [NormalDist().inv_cdf((k + 0.5) / points) for k in range(points)]
    return np.asarray(np.random.default_rng(0).permuted(np.tile(normals, (draws, 1)), axis=1))
