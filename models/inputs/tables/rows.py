"""A table's rows, in blocks, so that a long one is read quickly and in little memory."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..lines import chunks, is_content, start_of_line
from ..numbers import is_number
from ..signals import Array
from .layout import Layout
from .separators import SPACES, TABS, split, trimmed


@dataclass(frozen=True)
class Block:
    lines: Array  # the rows' numbers in the file
    cells: list[str]  # row after row
    width: int

    def column(self, index: int) -> list[str]:
        return self.cells[index :: self.width] if index < self.width else [""] * len(self.lines)


def blocks(text: str, skipped: int, layout: Layout, last_may_be_short: bool) -> Iterator[Block]:
    first, last, width = layout.sample[0][0], layout.last[0], layout.width
    start, end = start_of_line(text, first - 1 - skipped), start_of_line(text, last - skipped)
    for at, chunk in chunks(text, first, start, end - (text[end - 1] == "\n")):
        count = chunk.count("\n") + 1
        if cells := _regular_cells(chunk, count, layout.separator, width):
            yield Block(np.arange(at, at + count, dtype=float), cells, width)
            continue
        lines, cells = [], []
        for number, line in enumerate(chunk.split("\n"), at):
            if is_content(line):
                row = split(line, layout.separator)
                if last_may_be_short and number == last:
                    row = trimmed(row) + [""] * (width - len(trimmed(row)))
                if len(row) < width and line.count('"') % 2:
                    raise InputError(
                        f"line {number} has a lone quote, as when a cell holds a line break;"
                        " put each row on one line"
                    )
                if len(row) != width:
                    row = _fitted(row, number, layout, width)
                lines.append(number)
                cells += row
        if lines:
            yield Block(np.array(lines, dtype=float), cells, width)


def _regular_cells(chunk: str, count: int, separator: str, width: int) -> list[str] | None:
    """All the cells at once, if no line needs a closer look."""
    if separator == TABS or any(mark in chunk for mark in ('"', "#", "%", "//", "\xa0", "\f")):
        return None
    if re.search(r"\n[ \t,;]*\n", f"\n{chunk}\n"):
        return None
    # Each line's end becomes a cell, to show that every line is as wide. No text holds a NUL.
    marked = chunk.replace("\n", f"{separator}\0{separator}")
    if separator == SPACES and re.search(r"-(?<=\d-)\d*\.", chunk):
        return None
    cells = marked.split(None if separator == SPACES else separator)
    if len(cells) != count * (width + 1) - 1 or cells[width :: width + 1].count("\0") != count - 1:
        return None
    del cells[width :: width + 1]
    return cells


def _fitted(row: list[str], line: int, layout: Layout, width: int) -> list[str]:
    """Only words may be added or lacking: a number more or less could shift the columns."""
    extra = next(filter(None, row[width:]), "")
    if len(row) <= max(layout.shape) or is_number(extra):
        is_first = line == layout.sample[0][0]
        raise InputError(
            f"line {line} has {len(trimmed(row))} value(s) where others have {width}; "
            + ("remove the excess" if extra else "fill the gap")
            + f", or give `skip: {line}` if it is not a row" * is_first
        )
    return row[:width] + [""] * (width - len(row))
