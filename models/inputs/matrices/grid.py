"""A matrix's text -> its cells, without the title, the header and any column of names."""

import itertools
import math
import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ...errors import InputError, quoted
from ..lines import Line, is_blank, is_content, numbered, start_of_line
from ..numbers import MISSING, NumberColumn, decimal_mark, is_number, number
from ..signals import Array
from ..tables.separators import SPACES, split, trimmed
from .shapes import check_shape

_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*(?:\n|$)', re.IGNORECASE)
_COMMON_FACTOR = re.compile(r"\s*(1\.0+e[-+]\d+) \*\s*")  # as MATLAB displays it
_SEPARATORS = (";", "\t", "|", ",", SPACES)
_SAMPLE_LINES, _SAMPLE_CELLS, _SAMPLE_CHARACTERS = 20, 50, 200
_MOST_CELLS = limits.MATRIX_ENTRIES + 4 * limits.INDEX_VALUES  # with the labels around them

Row = tuple[int, list[str]]  # the number of its line, and its cells


@dataclass(frozen=True)
class Grid:
    separator: str
    headers: list[list[str]]  # the cells of the lines above the rows
    rows: list[Row]
    lines: list[Line]  # the same rows, not split
    is_separator_stated: bool
    margin: int  # the columns to the left of the numbers

    @property
    def names_a_matrix(self) -> bool:
        """Whether the columns are headed as a matrix's are, such as by u1,u2,u3."""
        full = (names for names in self.headers if len(names) == len(self.rows[0][1]))
        return any(all(re.fullmatch(r"\S*\d\]?", name) for name in names) for names in full)

    def as_one_column(self, decimal: str | None) -> "Grid | None":
        """Where each line may be one number, such as 800,5 or 24 000."""
        cells = [line.strip() for _, line in self.lines]
        if any(cell.endswith(",") for cell in cells):  # a second column with a gap
            return None
        is_split = any(len(row) > 1 for _, row in self.rows)
        if self.is_separator_stated or not is_split or not all(map(is_number, cells)):
            return None
        if decimal and any(math.isnan(number(cell, decimal)) for cell in cells):
            return None
        rows = [(at, [cell]) for (at, _), cell in zip(self.lines, cells, strict=True)]
        return replace(self, separator=";", rows=rows)

    def with_triangle_filled(self) -> "Grid":
        """With 0 for the cells of a triangle that is left blank."""
        size, filled = len(self.rows), [(at, list(filter(None, row))) for at, row in self.rows]
        counts, rising = [len(row) for _, row in filled], list(range(1, size + 1))
        if counts == rising:
            return replace(self, rows=[(at, r + ["0"] * (size - len(r))) for at, r in filled])
        if counts == rising[::-1]:
            return replace(self, rows=[(at, ["0"] * (size - len(r)) + r) for at, r in filled])
        return self

    def numbers(self, decimal: str | None) -> tuple[Array, str]:
        """With any note on their decimal mark."""
        first, width = self.rows[0][0], len(self.rows[0][1])
        for at, row in self.rows:
            if len(row) != width or not all(row):
                if self.with_triangle_filled() is not self:
                    or_list = ", or `decimal: comma` for a list" * bool(self.as_one_column("comma"))
                    raise InputError(
                        f"seems to hold one triangle; give `symmetric: true` to mirror it{or_list}"
                    )
                if len(row) != width:
                    raise InputError(
                        f"line {at} has {len(row)} value(s), and line {first} has {width}; give"
                        " every row in full, or `skip` for lines above the rows"
                    )
        decimal, note = (decimal, "") if decimal else decimal_mark(self.rows, self.separator)
        lines = np.array([at for at, _ in self.rows], float)
        columns = [NumberColumn(self.margin + i, decimal) for i in range(width)]
        for i, column in enumerate(columns):
            column.add(lines, [row[i] for _, row in self.rows])
        return np.column_stack([column.values() for column in columns]), note


def grid_of(text: str, skip: int) -> Grid:
    stated = _STATED_SEPARATOR.match(text)
    skip = max(skip, bool(stated))
    every = numbered(text, skip + 1, start_of_line(text, skip))
    filled = ((at, line) for at, line in every if not is_blank(line))
    kept = list(itertools.islice(filled, limits.MATRIX_LINES + 1))
    if len(kept) > limits.MATRIX_LINES:
        raise InputError(
            f"has over {limits.MATRIX_LINES:,} lines; reduce the model, or save it as .npz"
        )
    for at, line in kept[:_SAMPLE_LINES]:
        if factor := _COMMON_FACTOR.fullmatch(line):
            raise InputError(
                f"line {at} is a factor on numbers that are rounded for display; save them with"
                f" writematrix, or give `skip: {at}` and `scale: {factor[1]}`"
            )
    lines = [line for line in kept if is_content(line[1])]
    separator = stated[1] if stated else _separator(lines)
    margin, rows = _without_margin(_split(lines, separator))
    width, has_names = _usual_form(rows)
    start = next(i for i, (_, row) in enumerate(rows) if not _is_text(row, width, has_names))
    if start + 1 < len(rows) and _numbers_the_columns(rows[start][1], has_names):
        start += 1
    end = len(rows)
    while len(rows[end - 1][1]) < width and all(map(_is_label, rows[end - 1][1])):
        end -= 1
    above = [line.lstrip("#%/ ") for at, line in kept if at < rows[start][0]][-_SAMPLE_LINES:]
    headers, rows = [trimmed(split(line, separator)) for line in above], rows[start:end]
    headers = [names if any(names[:margin]) else names[margin:] for names in headers]
    width = max(len(row) for _, row in rows)
    corners = [names for names in headers if _has_corner(names, width)]
    if corners or all(len(row) > 1 and _is_name(row[0]) for _, row in rows):
        headers = [names[1:] if len(names) == width else names for names in headers]
        _check_same_order(headers, [row[0] for _, row in rows])
        margin, rows = margin + 1, [(at, row[1:] or [""]) for at, row in rows]
    return Grid(separator, headers, rows, lines[start:end], bool(stated), margin)


def _check_same_order(headers: list[list[str]], labels: list[str]) -> None:
    if any(names != labels and sorted(names) == sorted(labels) for names in headers):
        raise InputError("names its columns in another order than its rows; sort both alike")


def _separator(lines: list[Line]) -> str:
    """The first of those that make the most rows of the last lines."""
    last = [line for _, line in lines[-_SAMPLE_LINES:]]
    marks = [mark for mark in _SEPARATORS if any(mark in line for line in last)] or [SPACES]
    return max(marks, key=lambda mark: sum(_is_row(line, mark) for line in last))


def _is_row(line: str, separator: str) -> bool:
    cells = [cell for cell in split(line, separator)[:_SAMPLE_CELLS] if cell]
    # Such commas are decimal, as in `1,5 200,5` and `u1 2,5`.
    if separator not in line or (separator == "," and re.search(r"\d\s+[-+]?[\d.]+,\d", line)):
        return False
    numbers = cells[1:] if cells and _is_name(cells[0]) else cells
    return bool(numbers) and all(is_number(cell) and cell[-1] != "," for cell in numbers)


def _split(lines: list[Line], separator: str) -> list[Row]:
    rows, count = [], 0
    for at, line in lines:
        row = trimmed(split(line, separator)) or [""]
        rows.append((at, row))
        if (count := count + len(row)) > _MOST_CELLS or len(row) > 2 * limits.INDEX_VALUES:
            check_shape((len(lines), len(row)))
            raise InputError(f"has over {limits.MATRIX_ENTRIES:,} cells; reduce the model")
    return rows


def _without_margin(rows: list[Row]) -> tuple[int, list[Row]]:
    """A sheet's table need not start in its first column."""
    numeric = (row for _, row in rows if any(map(is_number, row)))
    margin = min((next(i for i, cell in enumerate(row) if cell) for row in numeric), default=0)
    return margin, [(at, row if any(row[:margin]) else row[margin:] or row) for at, row in rows]


def _usual_form(rows: list[Row]) -> tuple[int, bool]:
    """The width of most rows of numbers, and whether they start with a name."""
    last = [row for _, row in rows[::-1][:_SAMPLE_LINES]]
    forms = Counter((len(row), _is_name(row[0])) for row in last if any(map(is_number, row)))
    if not forms:
        raise InputError(
            "holds no numbers"
            + (f", and ends in {quoted(' '.join(last[0]))}" if last else "")
            + "; give a row of the matrix on each line"
        )
    return forms.most_common(1)[0][0]


def _is_label(cell: str) -> bool:
    """A spoilt number, such as $5 or O.5, is none."""
    is_missing = cell.lower().lstrip("+-") in {*MISSING, "infinity"} or cell.startswith("#")
    return cell in ("", "-") or not (is_missing or re.match(r"\W*\d|\w\.\d", cell))


def _is_name(cell: str) -> bool:
    return cell not in ("", "-") and _is_label(cell)


def _is_text(row: list[str], width: int, has_names: bool) -> bool:
    """Whether it is a title or a header. A first row with a typo is neither, and is reported."""
    numbers, words = sum(map(is_number, row)), sum(map(_is_name, row))
    if not numbers:
        is_prose = re.search(r"[^\W\d]{4}.* [^\W\d]{3}", row[0][:_SAMPLE_CHARACTERS]) is not None
        return all(map(_is_label, row)) or is_prose or (words > 0 and len(row) > 1)
    if has_names and len(row) == width:
        return words - 1 > numbers
    return words > 0 and (len(row) != width or (words >= numbers and _is_name(row[0])))


def _numbers_the_columns(row: list[str], has_names: bool) -> bool:
    """As `,0,1,2` and `dof,1,2,3` do. Where rows have names, the latter is a row."""
    is_numbered = all(cell.isdecimal() for cell in row[1:]) and row[1:2] in (["0"], ["1"])
    counts = is_numbered and row[2:] == [str(int(row[1]) + i) for i in range(1, len(row) - 1)]
    return counts and _is_name(row[0]) and not has_names if row[0] else is_numbered


def _has_corner(names: list[str], width: int) -> bool:
    """An empty cell above the first column shows that it holds the rows' labels."""
    return len(names) == width > 1 and not names[0] and all(names[1:])
