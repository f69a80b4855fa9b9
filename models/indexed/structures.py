"""Write out the matrices and vectors of `second_order`."""

from typing import Any

from ..errors import InputError, inside
from ..language.document import Document
from ..language.parser import tokens
from .arrays import ArrayParameter
from .names import element
from .syntax import free_words, phrase_of
from .writer import Bound, Writer

MATRICES = ("mass", "damping", "stiffness")

Coordinates = list[tuple[str, dict[str, int]]]
"""Each with the values of the indices that made it."""


class SparseRows(list[dict[int, str]]):
    """A matrix, as the source of each row's entries that are not 0, by their column from 0."""


def written_structure(writer: Writer, given: Document, coordinates: Coordinates) -> Document:
    """Each entry of the given `noise` is its value, and the indices of its key."""
    structure: Document = given | {"coordinates": [name for name, _ in coordinates], "noise": {}}
    for key in (key for key in MATRICES if given.get(key)):
        with inside(f"second_order.{key}"):
            structure[key] = _matrix(writer, given[key], coordinates)
    if given.get("force"):
        with inside("second_order.force"):
            structure["force"] = _vector(writer, given["force"], coordinates, {})
    for name, (value, bound) in given["noise"].items():
        with inside(f"second_order.noise.{name}"):
            structure["noise"][name] = _vector(writer, value, coordinates, bound)
    return structure


def _as_given(writer: Writer, value: Any, bound: Bound) -> Any:
    if isinstance(value, list):
        return [_as_given(writer, item, bound) for item in value]
    return writer.written(value, bound) if isinstance(value, str) else value


def _entry(writer: Writer, array: ArrayParameter, *place: int) -> str:
    return writer.written(element(array.name, place), {})


def _vector(writer: Writer, value: Any, coordinates: Coordinates, bound: Bound) -> Any:
    """A formula gives each coordinate's entry. A noise W[i] drives coordinate i alone.

    A list that uses i itself is the whole column of that noise.
    """
    size = len(coordinates)
    if isinstance(value, dict):
        raise InputError("cannot be a file; name that under `parameters`, and give its name here")
    if isinstance(value, str) and (array := writer.arrays.get(value)):
        if sorted(array.shape) != [1, size]:
            raise array.misfit(f"{array.shape_text}; give {size}, one for each coordinate")
        value = [element(array.name, (i + 1,)) for i in range(size)]
    if not (isinstance(value, str) and any(own for _, own in coordinates)):
        entries = _as_given(writer, value, bound)
        if not bound or bound.keys() & set(tokens(str(value))) or len(entries) != size:
            return entries
        if not any(bound.items() <= own.items() for _, own in coordinates):
            raise InputError("its index is not the coordinates'; use theirs, or use it in the list")
        pairs = zip(entries, coordinates, strict=True)
        return [entry if bound.items() <= own.items() else "0" for entry, (_, own) in pairs]
    if unknown := bound.keys() - {index for _, own in coordinates for index in own}:
        raise InputError(
            f"{min(unknown)} is not the coordinates' index; use theirs, or give a list"
        )
    return [
        writer.written(value, own) if bound.items() <= own.items() else "0"
        for _, own in coordinates
    ]


def _matrix(writer: Writer, value: Any, coordinates: Coordinates) -> Any:
    """A formula in the coordinates' index is a diagonal, and one with a second index a matrix."""
    size = len(coordinates)
    if not isinstance(value, str):
        return _as_given(writer, value, {})
    if (array := writer.arrays.get(value)) and array.shape == (size, size) and size > 1:
        array.may_be_diagonal = True
        columns = (array.nonzero_along((i, 1), (i, size), 1) for i in range(1, size + 1))
        return SparseRows(
            {j - 1: _entry(writer, array, i, j) for j in sorted(row)}
            for i, row in enumerate(columns, 1)
        )
    if array and sorted(array.shape) != [1, size]:
        raise array.misfit(
            f"{array.shape_text}; give a {size} by {size} matrix, or {size} values as its diagonal,"
            " with no header or labels"
        )
    own = {index for _, bound in coordinates for index in bound}
    others = [] if array else sorted(free_words(phrase_of(value)) & writer.ranges.keys() - own)
    if not others:
        return _vector(writer, value, coordinates, {})
    columns_index, values = others[0], writer.ranges[others[0]]
    if len(others) > 1 or len(own) != 1 or len(values) != size:
        raise InputError(
            f"its columns need one index with a value for each of the {size} coordinates, as j is"
            " in K[i, j]"
        )
    return SparseRows(
        {
            values.index(each[columns_index]): writer.written(value, each)
            for each in writer.each_value([columns_index], bound, phrase_of(value))
        }
        for _, bound in coordinates
    )
