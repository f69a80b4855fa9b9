"""Cells -> numbers."""

import math
import re
from contextlib import suppress

import numpy as np

from ..errors import InputError, quoted
from ..language.parser import plain
from .signals import Array

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "inf", "-inf"}
MISSING |= {"#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?"}
_GAPS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}  # the others are faults

_IS_NUMBER = re.compile(NUMBER).fullmatch
# With only these characters, float() accepts just what NUMBER does.
_IS_PLAIN = re.compile(r"[-+0-9.,eE \t\n]*").fullmatch
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?")  # as in 24 000 or 24'000
_THOUSANDS = {"point": ",", "comma": "."}


def number(cell: str, decimal: str | None = None) -> float:
    """The number in a cell, or NaN."""
    cell = cell.strip() if cell.isascii() else plain(cell)
    if _SPACED.fullmatch(cell):
        cell = re.sub("[ '’]", "", cell)
    if decimal and (mark := _THOUSANDS[decimal]) in cell:
        if not _GROUPED[mark].fullmatch(cell):
            return math.nan
        cell = cell.replace(mark, "")
    if not _IS_NUMBER(cell := cell.replace(",", ".")):
        return math.nan
    value = float(cell.lower().replace("d", "e"))
    return value if math.isfinite(value) else math.nan


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return not math.isnan(number(cell)) or any(p.fullmatch(plain(cell)) for p in _GROUPED.values())


def decimal_mark(rows: list[tuple[int, list[str]]], separator: str) -> tuple[str, str]:
    """That of rows which all have one, by a cell such as 0.5 or 12.500,5 that allows no other.

    With a note, if it is only the likelier one.
    """
    shown: dict[str, tuple[int, str]] = {}
    doubtful: tuple[int, str] | None = None
    with_whole_numbers, with_idle_zeros = set(), set()  # columns
    for line, cells in rows:
        if "point" in shown and "," not in "".join(cells):
            continue
        for column, cell in enumerate(cells):
            if "." not in cell and "," not in cell:
                with_whole_numbers.add(column)
            elif len(fits := [d for d in _THOUSANDS if not math.isnan(number(cell, d))]) == 1:
                shown.setdefault(fits[0], (line, cell))
            elif fits:
                if cell.endswith("0"):
                    with_idle_zeros.add(column)
                doubtful = doubtful if doubtful and "," not in cell else (line, cell)
    if len(shown) > 1:
        (_, first), (line, second) = shown.values()
        raise InputError(
            f"line {line}: {quoted(second)} and {quoted(first)} differ in their decimal mark;"
            " use one"
        )
    if shown or not doubtful:
        return next(iter(shown), "point"), ""
    # A spreadsheet may mean thousands by 24.000, above all where it splits by semicolons. Programs
    # do not, and they give a column's numbers the same decimals or each the fewest.
    is_uneven, is_wide = with_whole_numbers & with_idle_zeros, len(rows[0][1]) > 1
    if is_wide and separator in ", " and "." in doubtful[1]:
        if not is_uneven:
            return "point", ""
    elif "," in doubtful[1] or is_uneven or (is_wide and separator == ";" and with_idle_zeros):
        raise _doubtful_mark(*doubtful)
    return "point", (
        f"takes the point in {quoted(doubtful[1])} for a decimal point. Beside its `file`, give"
        " `decimal: point` if it is, or `decimal: comma` if it groups thousands."
    )


def _doubtful_mark(line: int, cell: str) -> InputError:
    return InputError(
        f"line {line}: the mark in {quoted(cell)} may be for decimals or thousands;"
        " give `decimal: point` or `decimal: comma`"
    )


def bad_cell(line: int, column: int, cell: str, wanted: str = "a number") -> InputError:
    cell = cell.strip()
    trouble = "a gap" if cell.lower() in MISSING else f"{quoted(cell)}, not {wanted},"
    fix = f"put {wanted} there, or delete the line"
    if is_number(cell) and wanted == "a number":
        fix = "give the file's decimal mark as `decimal: point` or `decimal: comma`"
    return InputError(f"line {line} has {trouble} in column {column + 1}; {fix}")


class NumberColumn:
    """Gathers a column block by block, and watches its decimal marks."""

    def __init__(self, index: int, decimal: str | None, may_have_gaps: bool = False) -> None:
        """A gap is then NaN."""
        self.index, self._decimal, self._may_have_gaps = index, decimal, may_have_gaps
        self._parts: list[Array] = []
        self.marks: dict[str, tuple[int, str]] = {}  # the first line and cell with each
        self._may_group = {",": True, ".": True}
        self._has_bare_hundreds = False

    def add(self, lines: Array, cells: list[str]) -> None:
        joined = "\n".join(cells)
        values = self._converted(cells, joined)
        for bad in np.flatnonzero(~np.isfinite(values)):
            if not (self._may_have_gaps and cells[bad].strip().lower() in _GAPS):
                raise bad_cell(int(lines[bad]), self.index, cells[bad])
        self._parts.append(values)
        for mark in ",.":
            if mark in joined and mark not in self.marks:
                i = joined.count("\n", 0, joined.index(mark))
                self.marks[mark] = int(lines[i]), cells[i].strip()
            if mark in joined and self._may_group[mark]:
                marked = (cell.strip() for cell in cells if mark in cell)
                self._may_group[mark] = all(map(_GROUPED[mark].fullmatch, marked))
        if self._may_group[","] and "." not in self.marks and not self._has_bare_hundreds:
            self._has_bare_hundreds = bool(re.search(r"(?m)^ *-?\d{3} *$", joined))

    def _converted(self, cells: list[str], joined: str) -> Array:
        if _IS_PLAIN(joined) and not (self._decimal and _THOUSANDS[self._decimal] in joined):
            with suppress(ValueError):
                pointed = joined.replace(",", ".").split("\n") if "," in joined else cells
                return np.fromiter(map(float, pointed), float, len(cells))
        return np.array([number(cell, self._decimal) for cell in cells])

    def values(self, beside: "NumberColumn | None" = None) -> Array:
        if self._decimal is None:
            self._refuse_doubtful_marks(beside)
        return np.concatenate(self._parts)

    def _refuse_doubtful_marks(self, beside: "NumberColumn | None") -> None:
        for mark, other in ",.", ".,":
            if mark not in self.marks:
                continue
            line, cell = self.marks[mark]
            if other in self.marks:
                raise InputError(
                    f"line {line}: column {self.index + 1} mixes {quoted(cell)} with"
                    f" {quoted(self.marks[other][1])}; use one decimal mark, or name it with"
                    " `decimal` if the other marks thousands"
                )
            differs = beside is not None and other in beside.marks
            if self._may_group[mark] and (differs or (mark == "," and self._has_bare_hundreds)):
                raise _doubtful_mark(line, cell)
