"""Typed access to a job's composed settings. An error names the setting."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...models.errors import InputError, inside, quoted, unknown
from ...models.language.parser import number, plain
from ...models.text import user_path
from ..numerics.plan import MOST_PATHS

YES, NO = ("true", "yes", "on"), ("false", "no", "off")


def names_in(text: str) -> list[str]:
    """Those of a list, which may be typed with or without brackets and quotes."""
    return [plain(name) for name in re.findall(r"""[^\s,\[\]()'"]+(?:\[[^][]*\])?""", text)]


class Values:
    """A job's settings by their dotted names. Each method checks one, or raises InputError."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def text(self, key: str) -> str | None:
        """The value as text, or None if it is not set."""
        value = self._values[key]
        return None if value is None or str(value) == "null" else str(value)

    def choice(self, group: str, known: tuple[str, ...]) -> str:
        """The name chosen for one of Hydra's groups, such as `scheme`."""
        if (name := self.text(f"{group}.name") or "") not in known:
            raise unknown(group, name, known)
        return name

    def word(self, key: str, known: tuple[str, ...]) -> str:
        """One of the `known` words, in any case. If it is not set, the first of them."""
        if (word := (self.text(key) or known[0]).lower()) not in known:
            raise unknown(f"value of {key}", word, known)
        return word

    def positive(self, key: str) -> float | None:
        """A finite number above 0, or None if it is not set."""
        if (text := self.text(key)) is None:
            return None
        with inside(key):
            if not 0 < (value := number(text)) < math.inf:
                raise InputError(f"must be a number above 0, not {quoted(text)}")
        return value

    def whole(self, key: str, least: int, most: int, or_else: str = "") -> int:
        """An integer from `least` to `most`. `or_else` adds to the error what else is allowed."""
        text = (self.text(key) or "null").replace("_", "")
        try:
            value = int(text) if re.fullmatch("[0-9]{1,30}", text) else number(text)
        except InputError:
            value = math.nan
        if not (least <= value <= most and value == int(value)):
            raise InputError(
                f"{key}: must be a whole number from {least} to {most:,}{or_else},"
                f" not {quoted(text)}"
            )
        return int(value)

    def count_or_all(self, key: str, least: int) -> int | None:
        """An integer from `least` up, or None for the word `all`."""
        is_all = (self.text(key) or "").lower() == "all"
        return None if is_all else self.whole(key, least, MOST_PATHS, ", or all")

    def flag(self, key: str) -> bool:
        text = (self.text(key) or "").lower()
        if text not in (*YES, "1", *NO, "0"):
            raise InputError(f"{key}: must be true or false, not {quoted(text)}")
        return text in (*YES, "1")

    def path(self, key: str) -> Path | None:
        text = self.text(key)
        if text and "\0" in text:
            raise InputError(f"{key}: {quoted(text)} is not a path; remove the null character")
        return user_path(text) if text else None
