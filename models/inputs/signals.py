"""Measured inputs: PEER AT2 records and tables."""

import csv
import itertools
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .. import limits
from ..errors import InputError, quoted, unknown
from ..language.parser import plain
from ..text import read_text

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_AT2_COUNTS = (
    re.compile(rf"NPTS\s*=\s*(\d+)[\s,;]*DT\s*=\s*({_NUMBER})", re.IGNORECASE),
    re.compile(rf"^\s*(\d+)\s+({_NUMBER})\s+NPTS\s*,\s*DT", re.IGNORECASE),
)
_MISSING = {"", "nan", "na", "n/a", "null", "none", "-", "inf", "-inf"}
_MISSING |= {"#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?"}

_ONLY_VALUES = "; remove `dt` if the first is time; if one record fills all, put one sample a line"

Array = NDArray[np.float64]
Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True, eq=False)
class Signal:
    """Samples, joined by straight lines and 0 outside them."""

    times: Array
    values: Array

    def at(self, time: float) -> float:
        return float(np.interp(time, self.times, self.values, left=0, right=0))


def read_signal(path: Path, column: str | None, dt: float | None) -> Signal:
    lines = read_text(path, limits.INPUT_FILE_BYTES).split("\n")
    for number, line in enumerate(lines[:40], start=1):
        if counts := _AT2_COUNTS[0].search(line) or _AT2_COUNTS[1].search(line):
            if column is not None:
                raise InputError("an AT2 record has no columns; remove `column`")
            signal = _record(lines, number, int(counts[1][:18]), _value(counts[2]), dt)
            break
    else:
        if path.suffix.lower() == ".at2":
            raise InputError("no 'NPTS= ..., DT= ...' line, which an AT2 record needs; restore it")
        signal = _table(lines, column, dt)
    if len(signal.times) < 2:
        raise InputError("holds fewer than two samples; give at least two")
    return signal


def _value(cell: str) -> float:
    """The number in a cell, or NaN."""
    if not cell.isascii():
        cell = plain(cell)
    if not re.fullmatch(_NUMBER, cell := cell.replace(",", ".")):
        return math.nan
    value = float(cell.lower().replace("d", "e"))
    return value if math.isfinite(value) else math.nan


def _record(lines: list[str], header: int, count: int, step: float, dt: float | None) -> Signal:
    if not step > 0:
        raise InputError(f"line {header}: DT must be above 0; correct it")
    if dt is not None and not math.isclose(dt, step):
        raise InputError(f"the record's own DT is {step:g}, not {dt:g}; remove `dt`")
    values: list[float] = []
    for number, line in enumerate(lines[header:], start=header + 1):
        if len(values) >= count and not re.match(rf"\s*{_NUMBER}", line):
            continue  # a closing remark
        # Fixed-width columns leave no space before a minus sign.
        for cell in re.sub(r"(?<=\d)-", " -", line).split():
            values.append(_value(cell))
            if math.isnan(values[-1]):
                raise InputError(
                    f"line {number}: {quoted(cell)} stands where sample {len(values)} of {count}"
                    " should be; get the whole record"
                )
    if len(values) < count or any(values[count:]):  # some records pad their last line with zeros
        raise InputError(
            f"holds {len(values)} samples but its header says NPTS={count};"
            " get the whole record, or correct NPTS"
        )
    return Signal(np.arange(count, dtype=float) * step, np.array(values[:count]))


def _table(lines: list[str], column: str | None, dt: float | None) -> Signal:
    header, rows = _header_and_rows(lines, one_column_likely=dt is not None and column is None)
    width = max(len(cells) for _, cells in rows)
    clock = None if dt is not None else _time_column(header)
    chosen = _chosen_column(header, width, column, clock)
    if len({len(cells) for _, cells in rows}) > 1 and not _has_empty_cells(lines, rows):
        number, cells = min(rows, key=lambda row: len(row[1]))
        raise InputError(
            f"line {number} has {len(cells)} value(s) where others have {width}; fill the gap"
        )
    values = _column(rows, chosen)
    if dt is not None:
        _refuse_inner_blanks(rows)
        return Signal(np.arange(len(values), dtype=float) * dt, values)
    times = _column(rows, clock or 0)
    if (stalls := np.flatnonzero(np.diff(times) <= 0)).size:
        i = stalls[0]
        trouble = "repeats" if times[i] == times[i + 1] else "runs backwards"
        raise InputError(
            f"line {rows[i + 1][0]}: time {trouble}, {times[i]:g} then {times[i + 1]:g}; correct"
            " it, or give `dt` and `column` if column {(clock or 0) + 1} is not time"
        )
    return Signal(times, values)


def _time_column(header: list[str]) -> int:
    """The first, unless the header names another, as it does after a column of row numbers."""
    named = (i for i, name in enumerate(header) if re.match(r"(?i:time)(?![a-z])|t(?!\w)", name))
    return next(named, 0)


def _has_empty_cells(lines: list[str], rows: list[Row]) -> bool:
    """Whether short rows are short only because their last cells are empty."""
    counts = ({lines[number - 1].count(mark) for number, _ in rows} for mark in ",;\t")
    return any(len(count) == 1 and count != {0} for count in counts)


def _refuse_inner_blanks(rows: list[Row]) -> None:
    """Without times, a blank row among the samples may be a missing one."""
    spacing = np.diff([number for number, _ in rows])
    if spacing.size and spacing.max() > spacing.min():
        number = rows[int(np.argmax(spacing > spacing.min()))][0] + 1
        raise InputError(
            f"line {number} has no sample, which is a gap in a table without times;"
            " fill it in, or delete the line"
        )


def _column(rows: list[Row], index: int) -> Array:
    cells = [cells[index] if index < len(cells) else "" for _, cells in rows]
    values = np.array([_value(cell) for cell in cells])
    if (bad := np.flatnonzero(np.isnan(values))).size:
        cell = cells[bad[0]]
        trouble = "a gap" if cell.lower() in _MISSING else f"{quoted(cell)}, not a number,"
        raise InputError(
            f"line {rows[bad[0]][0]} has {trouble} in column {index + 1};"
            " put a plain number there, or delete the line"
        )
    pointed = next((cell for cell in cells if "." in cell), None)
    if (
        pointed
        and (i := next((i for i, cell in enumerate(cells) if "," in cell), None)) is not None
    ):
        raise InputError(
            f"line {rows[i][0]}: column {index + 1} mixes {quoted(cells[i])} with"
            f" {quoted(pointed)}; use one decimal mark and no thousands separator"
        )
    return values


def _chosen_column(header: list[str], width: int, column: str | None, clock: int | None) -> int:
    others = [i for i in range(width) if i != clock]
    if not others:
        raise InputError("has one column and so no times; give the samples' spacing as `dt`")
    if column is None:
        if len(others) == 1:
            return others[0]
        names = f" ({quoted(', '.join(header))})" if header else ""
        extra = _ONLY_VALUES if clock is None else ""
        raise InputError(
            f"has {width} columns{names}; pick one with `column`, by name or by number from 1"
            + extra
        )
    names_found = [i for i, name in enumerate(header) if plain(name) == plain(column)] or [
        i for i, name in enumerate(header) if plain(name).lower() == plain(column).lower()
    ]
    if len(names_found) > 1:
        raise InputError(f"has several columns named {quoted(column)}; pick one by number from 1")
    if names_found:
        index = names_found[0]
    elif re.fullmatch("[0-9]{1,9}", column):
        index = int(column) - 1
    elif header:
        raise unknown("column", column, header)
    else:
        raise InputError(f"has no header with {quoted(column)}; give `column` as a number from 1")
    if index == clock:
        raise InputError(f"column {index + 1} is time; pick another, or give `dt` if it is not")
    if index not in others:
        raise InputError(f"`column` must be from 1 to {width}, not {index + 1}")
    return index


def _header_and_rows(lines: list[str], one_column_likely: bool) -> tuple[list[str], list[Row]]:
    filled = [(n, line) for n, line in enumerate(lines, start=1) if line.strip(' \t,;"\xa0')]
    remarks = [
        (n, line) for n, line in filled if re.match(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)", line)
    ]
    skipped = {n for n, _ in remarks}
    content = [(n, line) for n, line in filled if n not in skipped]
    separator = _separator([line for _, line in content[-200:]], one_column_likely)
    rows = [(n, _cells(line, separator)) for n, line in content]
    pairs = itertools.pairwise([[], *(cells for _, cells in rows)])
    start = next((i for i, (above, cells) in enumerate(pairs) if _is_data(cells, above)), None)
    if start is None:
        raise InputError("holds no rows of numbers; give a table of times and values, or an AT2")
    width = len(rows[start][1])
    above = [_cells(line.lstrip("#%/ "), separator) for n, line in filled if n < rows[start][0]]
    # Of several lines above the numbers, names come first and units after.
    header = next((cells for cells in above if len(cells) == width), [])
    return header, rows[start:]


def _is_data(cells: list[str], above: list[str]) -> bool:
    """A title or a header starts with a word; a first row with a gap or a typo is still data."""
    numbers = [not math.isnan(_value(cell)) for cell in cells]
    known = [
        is_number or c.lower() in _MISSING for is_number, c in zip(numbers, cells, strict=True)
    ]
    if all(known):
        return any(numbers) or "-" not in cells  # else they are units
    is_under_header = len(above) == len(cells) and bool(re.search(r"\d", cells[0]))
    return known.count(False) == 1 and (numbers[0] or (any(numbers) and is_under_header))


def _separator(sample: list[str], one_column_likely: bool) -> str | None:
    """The mark between cells, or None for spaces."""
    numeric = [line.strip() for line in sample if re.match(r"[\s\"';,]*[-+−]?[.,]?\d", line)]

    def in_most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in numeric) > len(numeric)

    for mark in ";\t|":
        if in_most(re.escape(mark)):
            return mark
    if in_most(r"[\d]\s+[-+−]?[.,]?\d") and not in_most(r",\s|\s,"):
        return None  # any commas are decimal
    lone_comma = all(re.fullmatch(r"[-+−]?\d*(,\d+)?([eE][-+]?\d+)?", line) for line in numeric)
    return ";" if lone_comma and one_column_likely else ","


def _cells(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        reader = csv.reader([line.strip(" ")], delimiter=separator or " ", skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells or [""]
