"""An entry of a model's `inputs` -> how to read its file."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from ..errors import InputError, inside, quoted, unknown
from ..language.scope import Scope, mapping, text
from .signals import BETWEEN

DECIMALS = ("point", "comma")
_WORDS = {"decimal": DECIMALS, "date_order": ("dmy", "mdy"), "between": BETWEEN}


@dataclass(frozen=True)
class Options:
    """None stands for not given: giving an option settles a doubt, whatever its value."""

    file: str
    scale: float = 1
    column: str | None = None
    dt: float | None = None
    time: str | None = None
    time_scale: float | None = None
    skip: int | None = None
    decimal: str | None = None
    date_order: str | None = None
    between: str | None = None
    # No user gives this. It says that the "times" are frequencies, and of which kind.
    spectrum: Literal["cyclic", "angular"] | None = None


_KEYS = [key for key in Options.__annotations__ if key != "spectrum"]


def options_of(entry: Any, scope: Scope) -> Options:
    given = {"file": entry} if isinstance(entry, str) else entry
    values = {}
    for key, value in {"file": None, **mapping(given, _KEYS)}.items():
        with inside(key):
            values[key] = _value(key, value, scope)
    return Options(**values)


def count_of(word: str, what: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", word):
        raise InputError(f"{quoted(word)} is not a count of {what}; give 0, 1, 2, ...")
    return int(word)


def _value(key: str, value: Any, scope: Scope) -> Any:
    if key == "scale":
        return scope.number(value)
    if key in ("dt", "time_scale"):
        return scope.positive(value)
    word = text(value)
    if key == "skip":
        return count_of(word, "lines")
    if key in _WORDS and word not in _WORDS[key]:
        raise unknown("value", word, _WORDS[key])
    return word
