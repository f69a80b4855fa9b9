"""Which column holds the times, and which the values."""

import re

import numpy as np

from ...errors import InputError, quoted, unknown
from ..numbers import MISSING, is_number, number
from ..options import Options
from ..signals import Array, is_even
from .clocks import is_date, is_stamp
from .frequencies import check_density_unit, check_frequency_unit, is_density
from .header import Header
from .layout import Layout
from .names import hints_at_time, is_counter, is_spectral, is_time, matching, seconds_in
from .statements import stated_steps


class Columns:
    """Judges by the header and the first rows. Columns count from 0."""

    def __init__(self, layout: Layout, header: Header, options: Options) -> None:
        self._layout, self._header, self._options = layout, header, options
        self._width = max(layout.width, *map(len, layout.rows))
        self._asked = self.index("column", options.column) if options.column is not None else None

    def time(self) -> int | None:
        """With `dt`, only a column that is plainly time, against which to check it."""
        options = self._options
        if options.spectrum:
            return self._frequency()
        if options.time is not None and options.dt is not None:
            if options.time != "none":
                raise InputError("`time` and `dt` both give the times; remove one")
            return None
        if options.time == "none" and not matching(self._header.names, "none"):
            raise InputError("`time: none` leaves no times; give the samples' spacing as `dt`")
        if options.time is not None:
            return self.index("time", options.time)
        named = self._named_times()
        if options.dt is not None:
            others = [i for i in named if i != self._asked]
            return others[0] if len(named) == len(others) == 1 < len(self._layout.shape) else None
        return self._only(named) if named else self._unnamed_time()

    def values(self, time: int | None) -> int:
        clock = self.parts_of_time(time) if time is not None else []
        if self._asked is not None:
            if self._asked in clock:
                raise InputError(
                    f"column {self._asked + 1} is time; pick another, or give `time` or `dt` if"
                    " it is not"
                )
            return self._asked
        every = range(self._layout.width)
        others = [i for i in every if i not in clock and self._may_hold_values(i)]
        if len(others) > 1:
            others = [i for i in others if not self._numbers_the_rows(i)] or others
        if len(others) == 1:
            return others[0]
        if not others:
            raise InputError("has times but no values; give `dt` if its one column is values")
        names = f" ({quoted(', '.join(self._header.names))})" if self._header.names else ""
        extra = "; remove `dt` if one is time; give `column: all` if one record fills them all"
        raise InputError(
            f"has {self._width} columns{names}; pick one with `column`, by name or by number from 1"
            + extra * (time is None)
        )

    def parts_of_time(self, time: int) -> list[int]:
        """A date, its clock time and AM or PM may each have a column."""
        row = [*self._layout.rows[0], "", ""]
        if time >= len(row) - 2 or not is_stamp(row[time]):
            return [time]
        if is_date(row[time]) and is_stamp(f"{row[time]} {row[time + 1]}"):
            time += 1
        dates = [
            i for i, cell in enumerate(row) if is_stamp(f"{cell} {row[time]}") and is_date(cell)
        ]
        return [*dates[:1], time, *([time + 1] if row[time + 1].lower() in ("am", "pm") else [])]

    def index(self, key: str, wanted: str) -> int:
        found = matching(self._header.names, wanted)
        if len(found) > 1:
            raise InputError(f"has several columns named {quoted(wanted)}; give `{key}` a number")
        if found:
            return found[0]
        if re.fullmatch("[0-9]{1,9}", wanted):
            if not 1 <= int(wanted) <= self._width:
                raise InputError(f"`{key}` must be from 1 to {self._width}, not {int(wanted)}")
            return int(wanted) - 1
        if names := [quoted(name)[1:-1] for name in self._header.names if name]:
            raise unknown("column", wanted, names)
        raise InputError(f"has no header with {quoted(wanted)}; give `{key}` as a number from 1")

    def _sample(self, column: int) -> Array:
        values = np.array([number(c, self._options.decimal) for c in self._layout.cells(column)])
        finite: Array = values[np.isfinite(values)]
        return finite

    def _rises(self, column: int) -> bool:
        """Repeats are allowed, since times may be rounded."""
        values = self._sample(column)
        return len(values) > 1 and np.diff(values).min() >= 0 and values[-1] > values[0]

    def _counts(self, column: int) -> bool:
        values = self._sample(column)
        return len(values) > 1 and values[0].is_integer() and bool((np.diff(values) == 1).all())

    def _numbers_the_rows(self, column: int) -> bool:
        under = (cells[column] for cells in self._header.under if any(cells[column : column + 1]))
        names = (self._header.name(column), *under) if self._header.names else ()
        is_named_so = any(map(is_counter, names))
        return is_named_so and self._counts(column)

    def _may_hold_values(self, column: int) -> bool:
        cells = [cell for cell in self._layout.cells(column) if cell and not is_stamp(cell)]
        return self._layout.shape.get(column) == "number" or (
            any(map(is_number, cells))
            or 2 * sum(bool(re.match(r"[-+−]?[.,]?\d", c)) for c in cells) > len(self._layout.rows)
            or (bool(cells) and all(cell.lower() in MISSING for cell in cells))
        )

    def _named_times(self) -> list[int]:
        shape, name = self._layout.shape, self._header.name
        stamped = [i for i, kind in shape.items() if kind == "stamp"]
        stamps = {self.parts_of_time(i)[0] for i in stamped[:20]}
        named = [i for i in range(self._width) if is_time(name(i)) and shape.get(i) != "stamp"]
        if len(named) > 1 or stamps:
            named = [i for i in named if i != self._asked]
            named = [i for i in named if self._rises(i)] or ([] if stamps else named)
        if named:
            return named
        # A date that never changes says when the test was made.
        return [
            i
            for i in sorted(stamps)
            if any(len(set(self._layout.cells(k))) > 1 for k in self.parts_of_time(i))
            or (len(stamps) == 1 and len(shape) == len(self.parts_of_time(i)) + 1)
        ]

    def _only(self, candidates: list[int]) -> int:
        if len({tuple(self._layout.cells(i)) for i in candidates}) > 1:
            listed = " or ".join(quoted(self._header.label(i))[1:-1] for i in candidates[:4])
            raise InputError(f"time could be {listed}; pick one with `time`, or give `dt`")
        # Channels may each have a copy of the times, to their left.
        return max((i for i in candidates if i < (self._asked or 0)), default=candidates[0])

    def _unnamed_time(self) -> int:
        numeric = [i for i, kind in self._layout.shape.items() if kind == "number"]
        steps = stated_steps(self._layout.above + self._layout.sample)
        stated = f" (line {steps[0].line} gives {steps[0].seconds:g})" if steps else ""
        if len(numeric) == 1:
            raise InputError(
                f"has one column and so no times; give the samples' spacing as `dt`{stated}"
            )
        first, *others = numeric
        if self._asked is None and len(others) == 1 and not self._hints(others[0]):
            others = []  # it holds the values
        rivals = [i for i in others if i != self._asked and self._rises(i)]
        hinted = [i for i in rivals if self._hints(i)]
        if hinted and (self._numbers_the_rows(first) or not self._rises(first)):
            self._refuse_spectrum(hinted[0])
            return self._only(hinted)
        for column in [first, *rivals[:1]] if self._numbers_the_rows(first) else [first]:
            self._refuse_spectrum(column)
        if self._hints(first):
            rivals = hinted
        elif is_even(self._sample(first)) and not self._counts(first):
            is_telling = len(self._layout.rows) > 2  # any two samples are evenly spaced
            rivals = [i for i in rivals if i in hinted or (is_telling and is_even(self._sample(i)))]
        if self._asked is None and len(numeric) > 2:
            return first  # `column` is asked for next
        time = self._only([first, *rivals])
        contradicts = steps and not any(step.agrees_with(1) for step in steps)
        if self._numbers_the_rows(time) or (self._counts(time) and contradicts):
            raise InputError(
                f"column {time + 1} seems to number the rows; give their spacing as `dt`{stated}"
                f" with `column`, or `time: {time + 1}` if it is time"
            )
        return time

    def _heading(self, column: int) -> str:
        """Its name and its units."""
        units = (cells[column] for cells in self._header.under if column < len(cells))
        return " ".join([self._header.name(column), *units]).strip()

    def _frequency(self) -> int:
        """The column that a spectrum is tabulated against."""
        options = self._options
        numeric = [i for i, kind in self._layout.shape.items() if kind == "number"]
        headed = [i for i in numeric if is_spectral(self._header.name(i)) and i != self._asked]
        headed = [i for i in headed if not is_density(self._header.name(i))]
        if options.time is not None:
            column = self.index("frequency", options.time)
        elif self._named_times():
            raise InputError("has a column of times, so it is no spectrum; put it under `inputs`")
        elif len(numeric) < 2:
            raise InputError("needs a column of frequencies and one of densities")
        elif len(numeric) > 2 and headed[:1] != numeric[:1] and len(headed) != 1:
            raise InputError("has several columns; pick two with `frequency` and `column`")
        else:
            column = (headed or numeric)[0]
        check_frequency_unit(self._heading(column), options)
        check_density_unit(self._heading(self.values(column)))
        return column

    def _refuse_spectrum(self, column: int) -> None:
        """Frequencies rise as times do, so only the header tells the two apart."""
        units = (cells[column] for cells in self._header.under if column < len(cells))
        if heading := next(filter(is_spectral, (self._header.name(column), *units)), None):
            raise InputError(
                f"column {column + 1} is headed {quoted(heading)}, so this is a spectrum, and an"
                " input must be a time history; give a record of times and values, or"
                f" `time: {column + 1}` if that column is time"
            )

    def _hints(self, column: int) -> bool:
        units = (cells[column] for cells in self._header.under if column < len(cells))
        return hints_at_time(self._header.name(column)) or any(map(seconds_in, units))
