"""A matrix from a Matrix Market file."""

import io
import re

import numpy as np

from ...errors import InputError, quoted
from ..numbers import NUMBER
from ..signals import Array
from .shapes import check_shape


def is_market(text: str) -> bool:
    return re.match(r"\s*%%matrixmarket", text, re.IGNORECASE) is not None


def read_market(text: str) -> Array:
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
    check_shape((rows, columns))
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
    value = r"[-+]?[0-9]+" if field == "integer" else NUMBER.replace("dD", "")
    cells = ["[0-9]+"] * (2 if layout == "coordinate" else 0) + [value] * (field != "pattern")
    form = re.compile(r"\s+".join(cells))
    if wrong := next((line for line in lines if not form.fullmatch(line)), None):
        raise InputError(f"{quoted(wrong)} is no entry of a {field} {layout} matrix; correct it")


def _has_both_triangles(lines: list[str]) -> bool:
    places = {tuple(map(int, line.split()[:2])) for line in lines}
    return any(row != column and (column, row) in places for row, column in places)
