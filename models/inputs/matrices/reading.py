"""A file of any kind -> the lists or matrices that it may hold."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ... import limits
from ...errors import InputError
from ...text import read_bytes, text_of
from ..signals import Array
from . import binary
from .layouts import text_readings
from .market import is_market, read_market
from .options import MatrixOptions
from .readings import Reading
from .shapes import is_symmetric, mirrored

_OF_TABLES = ("skip", "decimal", "layout", "shape", "count_from")


def read_matrix(path: Path, options: MatrixOptions) -> list[Reading]:
    """At least one reading. Only a table of text can have more."""
    content, suffix = read_bytes(path, limits.INPUT_FILE_BYTES), path.suffix.lower()
    if content.startswith(binary.GZIP):
        content, suffix = binary.gunzipped(content), Path(path.stem).suffix.lower()
    with np.errstate(all="ignore"):
        return [_finished(reading, options) for reading in _readings(content, suffix, options)]


def _readings(content: bytes, suffix: str, options: MatrixOptions) -> list[Reading]:
    values: Array
    # MATLAB's `save -ascii` writes text, whatever the suffix.
    is_mat = content.startswith(binary.MAT) or suffix == ".mat"
    if content.startswith(binary.ZIP) or suffix == ".npz":
        values = binary.read_npz(content, options.variable)
    elif content.startswith(binary.HDF5) or (is_mat and b"\0" in content):
        values = binary.read_mat(content, options.variable)
    else:
        options.refuse("variable", since="holds one matrix")
        if content.startswith(binary.NPY) or suffix == ".npy":
            values = binary.read_npy(content)
        elif is_market(text := _text(content)):
            values = read_market(text)
        else:
            return text_readings(text, options, lists_entries=suffix == ".mtx")
    options.refuse(*_OF_TABLES, since="states its own layout")
    return [Reading(values)]


def _text(content: bytes) -> str:
    text = text_of(content)
    if text.count("\n") > limits.MATRIX_FILE_LINES:
        raise InputError(f"has over {limits.MATRIX_FILE_LINES:,} lines; reduce the model")
    return text


def _finished(reading: Reading, options: MatrixOptions) -> Reading:
    if not np.isfinite(reading.values).all():
        row, column = np.argwhere(~np.isfinite(reading.values))[0] + 1
        raise InputError(f"the entry in row {row}, column {column} is not finite; correct it")
    if not options.symmetric:
        return reading
    values = mirrored(reading.values)
    fault = "" if is_symmetric(values) else "is not symmetric, nor one triangle; remove `symmetric`"
    return replace(reading, values=values, fault=reading.fault or fault)
