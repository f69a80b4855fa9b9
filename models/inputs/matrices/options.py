"""A parameter's `{file: ...}` -> how to read that file."""

from dataclasses import dataclass
from typing import Any

from ...errors import InputError, inside, unknown
from ...language.scope import mapping, text
from ..options import DECIMALS, count_of

_WORDS = {
    "decimal": DECIMALS,
    "layout": ("dense", "column", "numbered", "triplets", "abaqus"),
    "symmetric": ("true", "false"),
    "count_from": ("0", "1"),
}


@dataclass(frozen=True)
class MatrixOptions:
    """None stands for not given: giving an option settles a doubt, whatever its value."""

    file: str
    scale: str = ""  # an expression, which the model applies
    skip: int | None = None
    decimal: str | None = None
    layout: str | None = None
    symmetric: bool | None = None
    shape: tuple[int, int] | None = None
    count_from: int | None = None
    variable: str | None = None

    def refuse(self, *keys: str, since: str) -> None:
        if given := [key for key in keys if getattr(self, key) is not None]:
            raise InputError(f"{since}; remove `{given[0]}`")


def matrix_options(entry: Any) -> MatrixOptions:
    values = {}
    for key, value in {"file": None, **mapping(entry, MatrixOptions.__annotations__)}.items():
        with inside(key):
            values[key] = _value(key, value)
    return MatrixOptions(**values)


def _value(key: str, value: Any) -> Any:
    if key == "shape":
        if not (isinstance(value, list) and len(value) == 2):
            raise InputError("give the rows and the columns, as in [4, 3]")
        return tuple(count_of(text(size), "rows or columns") for size in value)
    word = text(value).lower() if key in _WORDS else text(value)
    if key in _WORDS and word not in _WORDS[key]:
        raise unknown("value", word, _WORDS[key])
    if key in ("skip", "count_from"):
        return count_of(word, "lines")
    return word == "true" if key == "symmetric" else word
