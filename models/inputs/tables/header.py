"""Which of the lines above a table names its columns."""

import re
from dataclasses import dataclass, field

from ..numbers import is_number
from ..options import Options
from .clocks import is_date, is_stamp
from .layout import Layout
from .names import hints_at_time, is_time, matching, seconds_in, unit_in
from .separators import SPACES, split, trimmed
from .statements import stated_time_unit


@dataclass(frozen=True)
class Header:
    line: int = 0
    names: list[str] = field(default_factory=list)
    under: list[list[str]] = field(default_factory=list)  # rows of units and their like

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def label(self, column: int) -> str:
        name = self.name(column)[:40]
        return f"column {column + 1}" + (f" ({name})" if name else "")

    def time_unit(self, column: int, layout: Layout) -> str | None:
        below = (cells[column] for cells in self.under if column < len(cells))
        others = [(at, line) for at, line in layout.above if at != self.line]
        units = (unit_in(name) for name in (self.name(column), *below))
        return next(filter(None, units), None) or stated_time_unit(others)


def header_of(layout: Layout, options: Options) -> Header:
    lines = {at: _aligned(line, layout) for at, line in layout.above}
    wanted = [name for name in (options.column, options.time) if name and not name.isdigit()]
    widths = {len(trimmed(cells)) for cells in layout.rows}

    def fits(cells: list[str]) -> bool:
        has_room = layout.separator != SPACES and len(cells) > max(layout.shape)
        return len(cells) in widths or has_room

    def merit(at: int) -> tuple[int, ...]:
        cells = lines[at]
        is_worded = not any(is_number(cell) or is_stamp(cell) for cell in cells)
        is_units = any(seconds_in(c) for c in cells) or all(c[:1] in "([-=" for c in cells)
        return (
            sum(bool(matching(cells, name)) for name in wanted),
            any(map(is_time, cells)) and (is_worded or at == layout.above[-1][0]),
            is_worded,
            not is_units,
            any(map(hints_at_time, cells)),
            at,
        )

    if not (candidates := [at for at, cells in lines.items() if fits(cells)]):
        return Header()
    best = max(candidates, key=merit)
    return Header(best, lines[best], [cells for at, cells in lines.items() if at > best])


def _aligned(line: str, layout: Layout) -> list[str]:
    """A line's cells, each over the column that it means."""
    row = trimmed(layout.rows[0])
    line = line if re.match(r"#[,;\t]", line) else line.lstrip("#%/ ")
    cells = trimmed(split(line, layout.separator))
    has_units = any(c[:1] in ("(", "[") for c in cells) and cells[0][:1] not in ("(", "[")
    if layout.separator == SPACES and '"' not in line and (has_units or len(cells) != len(row)):
        with_units = re.split(r"(?<=\S)\s+(?![\s(\[])", line.strip())
        forms = (with_units, re.split(r"\s{2,}|\t", line.strip()))
        cells = next((form for form in forms if len(form) == len(row)), with_units)
        if len(cells) == len(row) - 1 and is_date(row[0]):
            return ["date", *cells]
    if layout.separator == "\t" and len(cells) != len(row):
        filled = [i for i in range(len(row)) if any(layout.cells(i))]
        if len(names := list(filter(None, cells))) == len(filled) == len(layout.shape):
            placed = dict(zip(filled, names, strict=True))
            return [placed.get(i, "") for i in range(len(row))]
    return cells
