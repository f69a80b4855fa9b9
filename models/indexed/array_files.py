"""The files of a model's lists and matrices, each read in the way that fits the model's use."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, inside, quoted
from ..inputs.matrices.options import matrix_options
from ..inputs.matrices.reading import read_matrix
from ..inputs.matrices.readings import Reading
from ..inputs.matrices.shapes import lone_triangle
from ..inputs.signals import Array
from ..language.document import Document
from ..language.scope import mapping
from .arrays import ArrayParameter, size_text
from .structures import MATRICES


class FileValues(dict[str, Array]):
    """The lists and matrices by name, with notes on what was assumed in reading them."""

    notes: tuple[str, ...] = ()


class ArrayFiles:
    """Three columns may be a table of springs or a matrix's triplets, and only the model knows.

    So it is written out with each file's first reading, and again with the next of a file that
    does not fit.
    """

    def __init__(self, folder: Path, stored: Mapping[str, Any]) -> None:
        """`stored` holds the values by name, where a result is repeated."""
        self._folder, self._stored = folder, stored
        self._readings: dict[str, list[Reading]] = {}
        self._paths: dict[str, str] = {}
        self._tried: dict[str, int] = {}
        self._first_errors: dict[str, InputError] = {}

    def array(self, name: str, entry: Any) -> ArrayParameter:
        options = matrix_options(entry)
        path = self._folder / options.file.replace("\\", "/")
        self._paths[name] = quoted(path, longest=200)
        if name in self._stored:
            self._readings[name] = [Reading(self._stored[name])]
        with inside(self._paths[name]):
            if name not in self._readings:
                self._readings[name] = read_matrix(path, options)
            reading = self._readings[name][self._tried.setdefault(name, 0)]
            if reading.fault and len(self._readings[name]) == 1:
                raise InputError(reading.fault)
        return ArrayParameter(name, reading.values != 0, reading.values, options.scale)

    def values(self) -> FileValues:
        chosen = {name: self._readings[name][tried] for name, tried in self._tried.items()}
        values = FileValues({name: reading.values for name, reading in chosen.items()})
        values.notes = tuple(
            f"The reading of {self._paths[name]} {reading.note}"
            for name, reading in chosen.items()
            if reading.note
        )
        return values

    def check(self, array: ArrayParameter) -> None:
        """Once the model has used it: whether it could have used another reading as well."""
        if array.name not in self._readings or not array.is_used:
            return
        reading, *later = self._readings[array.name][self._tried[array.name] :]
        rivals = [r for r in later if r.standing != "unlikely" and array.could_be(r.values.shape)]
        with inside(self._paths[array.name]):
            if rivals and reading.standing != "stated":
                if any(rival.standing == "stated" for rival in rivals):
                    raise array.misfit("its header names another layout")
                kinds, options = zip(
                    *((r.kind, f"`{r.option}`") for r in (reading, *rivals)), strict=True
                )
                raise InputError(f"may be {' or '.join(kinds)}; give {' or '.join(options)}")
            if reading.fault:
                raise InputError(reading.fault)

    def try_next(self, arrays: Mapping[str, ArrayParameter], error: InputError) -> None:
        """Move on the file whose size caused the error. Raises InputError if that cannot help."""
        name = next((name for name in self._tried if name in arrays and arrays[name].is_misfit), "")
        if not name:
            raise error
        first = self._first_errors.setdefault(name, error)
        self._tried[name] += 1
        if self._tried[name] == len(readings := self._readings[name]):
            others = [
                f" (as {r.kind}, the file {size_text(r.values.shape)}"
                + ", unless `shape` says more" * (r.kind == "triplets")
                + ")"
                for r in readings[1:]
                if r.standing != "unlikely"
            ]
            raise InputError(f"{first}{''.join(others)}")


def triangle_notes(document: Document, arrays: Mapping[str, Array]) -> Iterator[str]:
    """Programs often export half of a symmetric matrix, but a factor or a cascade is meant so.

    The notes from reading the files come first.
    """
    yield from arrays.notes if isinstance(arrays, FileValues) else ()
    structure = mapping(document.get("second_order"))
    entries = [(key, key, entry) for key, entry in mapping(document.get("parameters")).items()]
    entries += [(f"second_order_{key}", f"The {key}", structure.get(key)) for key in MATRICES]
    for name, called, entry in entries:
        values = arrays.get(name.partition("[")[0])
        if values is not None and "symmetric" not in entry and (side := lone_triangle(values)):
            yield (
                f"{called} has entries in its {side} triangle alone, and is used so. Beside its"
                " `file`, give `symmetric: true` to mirror them, or `symmetric: false` if that is"
                " meant."
            )
