"""The limits on a matrix's size, and matrices that are given by one triangle."""

import math

import numpy as np

from ... import limits
from ...errors import InputError
from ..signals import Array

_ROUNDING = 1e-6  # of the largest entry: by how much a symmetric matrix's triangles may differ


def is_within_limits(shape: tuple[int, ...]) -> bool:
    return max(shape) <= limits.INDEX_VALUES and math.prod(shape) <= limits.MATRIX_ENTRIES


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(f"has the shape {shape}; give a list or a matrix")
    if not is_within_limits(shape):
        raise InputError(
            f"is {' by '.join(f'{n:,}' for n in shape)}, and the limits are {limits.INDEX_VALUES:,}"
            f" rows or columns and {limits.MATRIX_ENTRIES:,} entries; reduce the model"
        )


def lone_triangle(values: Array) -> str | None:
    """The side of a square matrix's diagonal that has entries, if the other has none."""
    if len(values) != values.shape[1]:
        return None
    above, below = np.triu(values, 1).any(), np.tril(values, -1).any()
    return None if above == below else "upper" if above else "lower"


def is_symmetric(values: Array) -> bool:
    slack = _ROUNDING * np.abs(values).max()
    return len(values) == values.shape[1] and np.allclose(values, values.T, 0, slack)


def mirrored(values: Array) -> Array:
    """With a lone triangle copied to the other side."""
    return np.where(values == 0, values.T, values) if lone_triangle(values) else values
