"""A table's text -> its samples."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..numbers import NumberColumn, number
from ..options import Options
from ..signals import Array, Signal, is_even
from . import counts, timing
from .clocks import ClockColumn
from .columns import Columns
from .header import Header, header_of
from .layout import Layout, layout_of
from .names import is_time, matching, seconds_in
from .rows import blocks
from .separators import SPACES, split, trimmed
from .statements import stated_count

_DAY = 86400


def read_table(text: str, options: Options) -> Signal:
    layout = layout_of(text, options)
    header = header_of(layout, options)
    if options.date_order and "stamp" not in layout.shape.values():
        raise InputError("has no dates; remove `date_order`")
    if options.dt is not None and options.time is None:
        timing.refuse_other_stated_step(options.dt, layout)
    table = _Table(text, layout, header, options)
    times, values, source = (
        table.record() if _is_one_record(layout, header, options) else table.column()
    )
    notes = (*layout.notes[-3:], *table.notes, *counts.check_stated_count(layout, len(values)))
    return Signal(times, values, f"{source}, lines {layout.sample[0][0]}-{layout.last[0]}", notes)


class Measured(NamedTuple):
    times: Array
    values: Array  # by row and column; NaN in a gap
    lines: Array  # of each row
    notes: tuple[str, ...]


def read_measured(text: str, options: Options, names: Sequence[str]) -> Measured:
    """The columns of these names, which may have gaps. One alone may be picked as an input's is."""
    layout = layout_of(text, options)
    header = header_of(layout, replace(options, column=options.column or names[0]))
    wanted = [options.column] if options.column else names
    if len(names) == 1 and not (header.names or options.column):
        wanted = []
    places = [Columns(layout, header, options).index("column", name) for name in wanted]
    layout = replace(
        layout, shape=dict(sorted((layout.shape | dict.fromkeys(places, "number")).items()))
    )
    first = replace(options, column=wanted[0] if wanted else None)
    table = _Table(text, layout, header, first, may_have_gaps=True)
    times, values, _ = table.column()
    others = [NumberColumn(place, options.decimal, may_have_gaps=True) for place in places[1:]]
    lines = []
    for block in blocks(text, options.skip or 0, layout, last_may_be_short=False):
        lines.append(block.lines)
        for column in others:
            column.add(block.lines, block.column(column.index))
    stacked = np.column_stack([values, *(column.values() for column in others)])
    return Measured(times, stacked, np.concatenate(lines), (*layout.notes[-3:], *table.notes))


def _is_one_record(layout: Layout, header: Header, options: Options) -> bool:
    """Whether the samples run along the lines, several to each."""
    if options.column == "all" and not matching(header.names, "all"):
        return True
    width = len(layout.shape)
    if options.dt is None or options.column or width < 2 or width != max(layout.shape) + 1:
        return False
    leading = np.array([number(cell) for cell in layout.cells(0)])
    if any(map(is_time, header.names)) or (len(leading) > 2 and is_even(leading)):
        return False
    in_last = len(trimmed(split(layout.last[1], layout.separator)))
    full_rows = layout.last[0] - layout.sample[0][0]
    if stated_count(layout.above) == full_rows * width + in_last:
        return True
    # Under names, a short last line is rather a table that was cut off.
    is_named = bool(header.names) and (layout.separator != SPACES or width < 5)
    could_be_timed = len(leading) > 2 and bool((np.diff(leading) > 0).all()) and width < 4
    return (in_last < width or not full_rows) and not is_named and not could_be_timed


class _Table:
    """Reads the rows in one of two ways, each to times, values and where they stood."""

    def __init__(
        self,
        text: str,
        layout: Layout,
        header: Header,
        options: Options,
        may_have_gaps: bool = False,
    ) -> None:
        self._may_have_gaps = may_have_gaps
        self._text, self._layout, self._header, self._options = text, layout, header, options
        self.notes: list[str] = []

    def record(self) -> tuple[Array, Array, str]:
        layout, options = self._layout, self._options
        if options.dt is None or options.time not in (None, "none"):
            raise InputError("`column: all` leaves no column for time; give `dt`, and no `time`")
        columns = [NumberColumn(i, options.decimal) for i in range(max(layout.shape) + 1)]
        in_last = len(trimmed(split(layout.last[1], layout.separator)))
        lines = []
        for block in blocks(self._text, options.skip or 0, layout, last_may_be_short=True):
            lines.append(block.lines)
            for column in columns:
                cells = block.column(column.index)
                if block.lines[-1] == layout.last[0] and column.index >= in_last:
                    cells[-1] = "0"  # cut off again below
                column.add(block.lines, cells)
        values = np.column_stack([column.values() for column in columns]).ravel()
        values = values[: len(values) - max(len(columns) - in_last, 0)]
        self._check_lines_above(values, 0)
        times = self._spaced(options.dt, values, np.concatenate(lines), may_be_counted=True)
        return times, values, f"{len(columns)} samples to a line"

    def column(self) -> tuple[Array, Array, str]:
        layout, header, options = self._layout, self._header, self._options
        columns = Columns(layout, header, options)
        time = columns.time()
        chosen = NumberColumn(columns.values(time), options.decimal, self._may_have_gaps)
        parts = [] if time is None else columns.parts_of_time(time)
        lines, clock = self._gather(chosen, parts)
        values = chosen.values(clock if isinstance(clock, NumberColumn) else None)
        self._check_lines_above(values, chosen.index)
        source = f"values in {header.label(chosen.index)}"
        if options.dt is not None:
            if clock:
                self._check_dt(options.dt, clock)
            times = self._spaced(options.dt, values, lines, len(layout.shape) == 1)
            return times, values, f"{source}, spaced by dt"
        assert clock
        where = " and ".join(map(header.label, parts))
        if options.spectrum and isinstance(clock, NumberColumn):
            return clock.values(chosen), values, f"frequency in {where}, {source}"
        return self._times(clock, chosen, lines), values, f"time in {where}, {source}"

    def _gather(
        self, chosen: NumberColumn, parts: list[int]
    ) -> tuple[Array, NumberColumn | ClockColumn | None]:
        options, lines = self._options, []
        clock: NumberColumn | ClockColumn | None = None
        if parts and self._layout.shape.get(parts[0]) == "stamp":
            clock = ClockColumn(parts[0], options)
        elif parts:
            clock = NumberColumn(parts[0], options.decimal)
        for block in blocks(self._text, options.skip or 0, self._layout, last_may_be_short=False):
            lines.append(block.lines)
            chosen.add(block.lines, block.column(chosen.index))
            if clock:
                cells = block.column(parts[0])
                for part in parts[1:]:
                    pairs = zip(cells, block.column(part), strict=True)
                    cells = [f"{left.strip()} {right.strip()}" for left, right in pairs]
                try:
                    clock.add(block.lines, cells)
                except InputError:
                    if options.dt is None:
                        raise
                    clock = None  # `dt` stands in for times that cannot be read
        return np.concatenate(lines), clock

    def _times(
        self, clock: NumberColumn | ClockColumn, chosen: NumberColumn, lines: Array
    ) -> Array:
        is_clock = isinstance(clock, ClockColumn)
        times = clock.values() if isinstance(clock, ClockColumn) else clock.values(chosen)
        timing.refuse_stalls(times, lines, clock.index)
        unit = self._header.time_unit(clock.index, self._layout)
        # Data by the day or the year are seldom meant for a model in seconds.
        is_plain = self._may_have_gaps and (seconds_in(unit or "") or 0) >= _DAY
        if self._options.time_scale is None and not (is_clock or is_plain):
            self.notes += timing.unit_notes(unit, times)
        if self._options.time_scale is None and is_clock and (np.diff(times) >= 3600).all():
            self.notes.append(
                "has dates, which are read as seconds since the first. Give `time_scale: 1/86400`"
                " if the model's time is in days, or `time_scale: 1` if it is in seconds."
            )
        if timing.is_epoch(times):
            self.notes.append(f"starts at the timestamp {times[0]:.15g}, which is taken as t=0.")
            return timing.since_first(times)
        return times

    def _check_dt(self, dt: float, clock: NumberColumn | ClockColumn) -> None:
        times = np.zeros(1)
        with suppress(InputError):
            times = clock.values()
        is_clock = isinstance(clock, ClockColumn)
        unit = "s" if is_clock else self._header.time_unit(clock.index, self._layout)
        self.notes += timing.check_dt_against(times, dt, unit, clock.index)

    def _spaced(self, dt: float, values: Array, lines: Array, may_be_counted: bool) -> Array:
        timing.refuse_inner_blanks(lines)
        if self._options.time is None:
            counts.refuse_other_step_beside_count(self._layout, len(values), dt)
        if may_be_counted and self._options.skip is None:
            self.notes += counts.check_leading_count(values, self._layout)
        return np.arange(len(values), dtype=float) * dt

    def _check_lines_above(self, values: Array, column: int) -> None:
        self.notes += counts.check_lines_above(self._layout, self._header, len(values), column)
