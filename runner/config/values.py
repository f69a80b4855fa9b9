"""Typed access to a job's composed settings. An error names the setting."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...models.errors import InputError, inside, quoted, unknown
from ...models.language.parser import number
from ..numerics.plan import MOST_PATHS


class Values:
    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def text(self, key: str) -> str | None:
        value = self._values[key]
        return None if value is None or str(value) == "null" else str(value)

    def choice(self, group: str, known: tuple[str, ...]) -> str:
        if (name := self.text(f"{group}.name") or "") not in known:
            raise unknown(group, name, known)
        return name

    def word(self, key: str, known: tuple[str, ...]) -> str:
        """The first is the default."""
        if (word := (self.text(key) or known[0]).lower()) not in known:
            raise unknown(f"value of {key}", word, known)
        return word

    def positive(self, key: str) -> float | None:
        if (text := self.text(key)) is None:
            return None
        with inside(key):
            if not 0 < (value := number(text)) < math.inf:
                raise InputError(f"must be a number above 0, not {quoted(text)}")
        return value

    def whole(self, key: str, least: int, most: int, or_else: str = "") -> int:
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
        is_all = (self.text(key) or "").lower() == "all"
        return None if is_all else self.whole(key, least, MOST_PATHS, ", or all")

    def flag(self, key: str) -> bool:
        text = (self.text(key) or "").lower()
        if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise InputError(f"{key}: must be true or false, not {quoted(text)}")
        return text in ("true", "yes", "on", "1")

    def path(self, key: str) -> Path | None:
        text = self.text(key)
        if text and "\0" in text:
            raise InputError(f"{key}: {quoted(text)} is not a path; remove the null character")
        return (Path(text).expanduser() if text.startswith("~/") else Path(text)) if text else None
