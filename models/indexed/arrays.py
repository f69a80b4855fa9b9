"""A parameter that is a list or a matrix, in the model's own file or in another."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.signals import Array
from ..language.scope import text
from .names import Place, element

_ZEROS = ("0", "0.0")


def size_text(shape: tuple[int, ...]) -> str:
    rows, columns = shape
    return f"has {rows * columns} value(s)" if 1 in shape else f"is {rows} by {columns}"


class ArrayParameter:
    """Its places count from 1. One with a single row or column takes one subscript, or two."""

    def __init__(self, name: str, is_nonzero: Array, values: Array | None, scale: str = "") -> None:
        """`values` are those of a file."""
        self.name, self.values, self.scale = name, values, scale
        self.shape, self._is_nonzero = is_nonzero.shape, is_nonzero
        self._reached = [0, 0]  # the highest row and column that the model has used
        self.is_misfit = False  # whether the model has asked for another size
        self.may_be_diagonal = False  # whether it stands where a list would be a matrix too

    @property
    def shape_text(self) -> str:
        return size_text(self.shape)

    @property
    def is_used(self) -> bool:
        return any(self._reached)

    def could_be(self, shape: tuple[int, ...]) -> bool:
        """Whether the model could use an array of that shape in its place."""
        return shape == self.shape or (self.may_be_diagonal and shape == (self.shape[0], 1))

    def misfit(self, message: str) -> InputError:
        self.is_misfit = True
        return InputError(message)

    def cell(self, place: Place) -> tuple[int, int]:
        """Its row and column, from 0. Raises InputError if there is no such place."""
        if len(place) == 1 and 1 not in self.shape:
            raise self.misfit(f"{self.name} {self.shape_text}; give it two indices")
        row, column = (
            place if len(place) == 2 else (*place, 1) if self.shape[1] == 1 else (1, *place)
        )
        if not (0 < row <= self.shape[0] and 0 < column <= self.shape[1]):
            raise self.misfit(
                f"there is no {element(self.name, place)}, as {self.name} {self.shape_text} and"
                " counts from 1; correct the range, or the values"
            )
        if row > self._reached[0] or column > self._reached[1]:
            self._reached = [max(self._reached[0], row), max(self._reached[1], column)]
        return row - 1, column - 1

    def is_zero_at(self, cell: tuple[int, int]) -> bool:
        return not self._is_nonzero[cell]

    def set_apart(self, place: Place) -> None:
        """For an entry that has a key of its own, and so is never dropped as a zero."""
        if self.values is not None and 1 in self.shape and len(place) > 1:
            raise InputError(f"{self.name} {self.shape_text}; give it one index")
        reached = self._reached
        self._is_nonzero[self.cell(place)] = True
        self._reached = reached

    def nonzero_along(self, first: Place, last: Place, axis: int) -> set[int]:
        """The subscripts on that axis, from the first place to the last, whose entry is not 0."""
        (top, left), (bottom, right) = self.cell(first), self.cell(last)
        found = np.flatnonzero(self._is_nonzero[top : bottom + 1, left : right + 1])
        return set((found + first[axis]).tolist())

    def check_all_is_used(self) -> None:
        """A file that is larger than the model may have a header, or be the wrong one."""
        if self.values is not None and self.is_used and tuple(self._reached) != self.shape:
            rows, columns = self._reached
            used = rows * columns if 1 in self.shape else f"{rows} by {columns}"
            raise self.misfit(
                f"its file {self.shape_text}, and the model uses {used}; correct the range, or"
                " remove any header (with `skip`) or column of labels"
            )


def listed_array(name: str, entries: list[Any]) -> tuple[ArrayParameter, dict[Place, Any]]:
    """With the source of each entry."""
    rows = [row for row in entries if isinstance(row, list)]
    if not entries or (rows and {len(row) for row in rows} != {len(rows[0]) or -1}):
        raise InputError("give a list of values, or a matrix whose rows are equally long")
    if rows and len(rows) != len(entries):
        raise InputError("mixes rows and values; give a list of the one or the other")
    table = [[text(cell) for cell in row] for row in rows or [[entry] for entry in entries]]
    is_nonzero = np.array([[cell not in _ZEROS for cell in row] for row in table])
    sources: dict[Place, str] = {
        (i, j) if rows else (i,): cell
        for i, row in enumerate(table, 1)
        for j, cell in enumerate(row, 1)
    }
    return ArrayParameter(name, is_nonzero, None), sources
