"""A list or a matrix from a .csv, .npy or Matrix Market file."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from .. import limits
from ..errors import InputError, inside, quoted
from ..inputs.signals import Array
from ..language.parser import plain
from ..text import read_bytes, read_text

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity|na|n/a|null|none)|#.*", re.IGNORECASE)
_SHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A)")
_GROUPED_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_NPY_MAGIC, _MARKET_BANNER = b"\x93NUMPY", "%%matrixmarket"
_FEWEST_TO_COUNT = 3  # cells, before 0, 1, 2, ... is taken for labels

Cells = list[tuple[int, list[str]]]
"""Rows, each with the number of its line."""


def read_matrix(path: Path, skip: int | None) -> Array:
    """Always of two dimensions. `skip` is the lines above a text table, if that was given."""
    with inside(quoted(path, longest=200)):
        content = read_bytes(path, limits.INPUT_FILE_BYTES)
        if content.startswith(_NPY_MAGIC) or path.suffix.lower() == ".npy":
            values, is_table = _npy(content), False
        else:
            text = read_text(path, limits.INPUT_FILE_BYTES)
            is_table = not (
                text.lstrip().lower().startswith(_MARKET_BANNER) or path.suffix.lower() == ".mtx"
            )
            values = _table(text, skip) if is_table else _market(text)
        if skip is not None and not is_table:
            raise InputError("has no lines to skip; remove `skip`")
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0] + 1
            raise InputError(f"the entry in row {row}, column {column} is not finite; correct it")
        return values


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (1, 2) or 0 in shape:
        raise InputError(f"has the shape {shape}; give a list or a matrix")
    if max(shape) > limits.INDEX_VALUES or np.prod(shape) > limits.MATRIX_ENTRIES:
        raise InputError(
            f"is {' by '.join(f'{n:,}' for n in shape)}, and the limits are {limits.INDEX_VALUES:,}"
            f" rows or columns and {limits.MATRIX_ENTRIES:,} entries; reduce the model"
        )


def _npy(content: bytes) -> Array:
    file, formats = io.BytesIO(content), np.lib.format
    try:
        is_first_version = formats.read_magic(file) == (1, 0)
        read = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
        shape, _, kind = read(file)
    except Exception:  # NumPy's parser of headers raises errors of many kinds
        raise InputError("is no .npy file; write it with numpy.save") from None
    if kind.kind not in "fiub":
        raise InputError(f"holds {quoted(kind)}, and no real numbers; save an array of floats")
    _check_shape(shape)
    try:
        values = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError):
        raise InputError("is cut short; save it again") from None
    return np.array(values, float).reshape(len(values), -1)


def _market(text: str) -> Array:
    from scipy.io import mminfo, mmread

    lines = [line.strip() for line in text.strip().splitlines()]
    body = [
        re.sub(r"(?<!\S)\+", "", line) for line in lines[1:] if line and not line.startswith("%")
    ]
    content = "\n".join([*lines[:1], *body, ""]).encode()
    try:
        rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(content))
    except (ValueError, OverflowError, IndexError):
        raise InputError(
            "has no Matrix Market header: a line such as %%MatrixMarket matrix coordinate real"
            " general, and then the sizes; restore it"
        ) from None
    if field == "complex":
        raise InputError("holds complex numbers; give a real matrix")
    _check_shape((rows, columns))
    _check_market_lines(body[1:], layout, field)
    if layout == "coordinate" and entries != len(body) - 1:
        raise InputError(f"states {entries:,} entries and has {len(body) - 1:,}; write it again")
    in_full = {"general": rows * columns, "skew-symmetric": rows * (rows - 1) // 2}
    if layout == "array" and len(body) - 1 != in_full.get(symmetry, rows * (rows + 1) // 2):
        raise InputError(f"has {len(body) - 1:,} values, which do not fill it; write it again")
    if field == "pattern" and len({tuple(line.split()) for line in body[1:]}) < entries:
        raise InputError("lists an entry twice; keep one")
    if symmetry != "general" and rows != columns:
        raise InputError(f"is called {symmetry}, and is not square; correct its header")
    try:
        with warnings.catch_warnings(action="ignore"):
            matrix = mmread(io.BytesIO(content))
    except (ValueError, OverflowError, IndexError) as error:
        raise InputError(f"cannot be read ({quoted(error, longest=100)}); write it again") from None
    if layout == "array":
        return np.array(matrix, float)
    if symmetry != "general" and _has_both_triangles(body[1:]):
        raise InputError(f"is called {symmetry}, and lists both triangles; call it general")
    return np.array(matrix.toarray(), float)


def _check_market_lines(lines: list[str], layout: str, field: str) -> None:
    """SciPy would read 1,5 or 1D3 as 1, and so would it 1.5 in a file of integers."""
    value = r"[-+]?[0-9]+" if field == "integer" else _NUMBER.pattern.replace("dD", "")
    cells = ["[0-9]+"] * (2 if layout == "coordinate" else 0) + [value] * (field != "pattern")
    form = re.compile(r"\s+".join(cells))
    if wrong := next((line for line in lines if not form.fullmatch(line)), None):
        raise InputError(f"{quoted(wrong)} is no entry of a {field} {layout} matrix; correct it")


def _has_both_triangles(lines: list[str]) -> bool:
    places = {tuple(map(int, line.split()[:2])) for line in lines}
    return any(row != column and (column, row) in places for row, column in places)


def _is_comment(line: str) -> bool:
    """Or empty. A spreadsheet's error, such as #DIV/0!, is none."""
    return not line.strip(",;") or (line[0] in "#%" and not _SHEET_ERROR.match(line))


def _table(text: str, skip: int | None) -> Array:
    lines = [(number, plain(line)) for number, line in enumerate(text.splitlines(), 1)][skip or 0 :]
    lines = [(number, line) for number, line in lines if not _is_comment(line)]
    if not lines:
        raise InputError("holds no numbers; give a row of the matrix on each line")
    separator = next((mark for mark in ";\t," if any(mark in line for _, line in lines)), None)
    _check_shape((len(lines), len(lines[-1][1].split(separator))))
    rows = [
        (number, [cell.strip().strip('"').strip() for cell in line.split(separator)])
        for number, line in lines
    ]
    if all(len(cells) > 1 and not cells[-1] for _, cells in rows[1:] or rows):
        rows = [(number, cells if cells[-1] else cells[:-1]) for number, cells in rows]
    rows = _without_labels(_with_points(rows))
    for number, cells in rows:
        if wrong := [cell for cell in cells if not _NUMBER.fullmatch(cell)]:
            raise InputError(
                f"line {number}: {quoted(wrong[0]) if wrong[0] else 'an empty cell'} is not a"
                " number; correct it, or give `skip` if the line is above the table"
            )
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"line {number} has {len(cells)} value(s), and line {rows[0][0]} has"
                f" {len(rows[0][1])}; give every row in full"
            )
    values = np.array([[float(re.sub("[dD]", "e", cell)) for cell in cells] for _, cells in rows])
    if skip is None and len(values) == values.shape[1] + 1 and _counts(values[0]):
        raise InputError("its first line seems to number the columns; give `skip: 1`, or `skip: 0`")
    return values


def _counts(row: Array) -> bool:
    return len(row) >= _FEWEST_TO_COUNT and row[0] in (0, 1) and bool((np.diff(row) == 1).all())


def _with_points(rows: Cells) -> Cells:
    """For decimal commas, which only a file with another separator can have."""
    with_comma = [cell for _, cells in rows for cell in cells if re.fullmatch(r"\S*\d,\d\S*", cell)]
    if not with_comma:
        return rows
    has_points = any("." in cell and _NUMBER.fullmatch(cell) for _, cells in rows for cell in cells)
    if has_points or all(map(_GROUPED_THOUSANDS.fullmatch, with_comma)):
        raise InputError(
            f"the comma in {quoted(with_comma[0])} may mark decimals or thousands; write numbers"
            " with a point, and no other mark"
        )
    return [(number, [cell.replace(",", ".") for cell in cells]) for number, cells in rows]


def _is_label(cell: str) -> bool:
    """A spoilt number, such as $5 or O.5, is none."""
    return not (re.match(r"\W*[0-9]|\w\.[0-9]", cell) or _NOT_FINITE.fullmatch(cell))


def _without_labels(rows: Cells) -> Cells:
    """A header of names goes, as does a first column of names, or one under an empty corner."""
    header, body = rows[0][1], rows[1:]
    has_corner = len(header) > 1 and not header[0] and all(header[1:])
    is_numbered = all(cell.isdecimal() for cell in header[1:]) and header[1:2] in (["0"], ["1"])
    has_header = bool(body) and (all(map(_is_label, header)) or (has_corner and is_numbered))
    rows = body if has_header else rows
    has_names = all(len(cells) > 1 and cells[0] and _is_label(cells[0]) for _, cells in rows)
    if has_names or (has_header and has_corner):
        return [(number, cells[1:]) for number, cells in rows]
    return rows
