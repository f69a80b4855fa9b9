"""Dates and clock times -> seconds since the first."""

import math
import re
from datetime import date
from functools import lru_cache

import numpy as np

from ...errors import InputError
from ..numbers import bad_cell
from ..options import Options
from ..signals import Array

DAY = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?"
    rf"|\d\d?[- ]{_MONTH}[- ]\d\d(?:\d\d)?|{_MONTH} \d\d?,? \d{{4}}"
)
_CLOCK = (
    r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?([.,]\d{1,12})? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?"
)
_STAMP = re.compile(rf"(?:({_DATE})(?:(?:T|_|,? {{1,3}})(?=\d)|$))?(?:{_CLOCK})?", re.IGNORECASE)


def is_stamp(cell: str) -> bool:
    return bool(cell) and _STAMP.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    return is_stamp(cell) and ":" not in cell


@lru_cache(maxsize=64)
def _days(text: str) -> tuple[float, float]:
    """The day's number if the day is written first, and if the month is. NaN for no such day."""
    a, b, c = re.findall(r"\w+", text.lower())
    if a.isalpha():
        a, b = b, a
    if b.isalpha():
        orders = [(c, str(_MONTHS.index(b[:3]) + 1), a)] * 2
    elif len(a) == 4:
        orders = [(a, b, c)] * 2
    else:
        orders = [(c, b, a), (c, a, b)]
    return _day(*orders[0]), _day(*orders[1])


def _day(year: str, month: str, day: str) -> float:
    century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
    try:
        return date(century + int(year), int(month), int(day)).toordinal()
    except ValueError:
        return math.nan


class ClockColumn:
    """Gathers a column of dates or clock times, block by block."""

    def __init__(self, index: int, options: Options) -> None:
        self.index, self._options = index, options
        self._parts: list[Array] = []
        self._form: tuple[bool, bool] | None = None  # whether dated, and whether zoned
        self._fields: set[int] = set()  # counts of whole fields, in clocks with no date

    def add(self, lines: Array, cells: list[str]) -> None:
        rows = [self._parsed(cell.strip()) for cell in cells]
        if None in rows:
            i = rows.index(None)
            raise bad_cell(int(lines[i]), self.index, cells[i], "a date or time like the first")
        self._parts.append(np.array(rows, dtype=float))

    def _parsed(self, cell: str) -> tuple[float, float, float, float] | None:
        """Both readings of the day, whole seconds, and their fraction, kept apart to be exact."""
        if not (cell and (match := _STAMP.fullmatch(cell))):
            return None
        day, first, second, third, fraction, half, zone = match.groups()
        form = bool(day), bool(zone)
        self._form = self._form or form
        days: tuple[float, float] = _days(day) if day else (0, 0)
        if form != self._form or (math.isnan(days[0]) and math.isnan(days[1])):
            return None
        if not first:
            return days[0], days[1], 0, 0
        hours = int(first) % 12 + 12 * (half.lower() == "pm") if half else int(first)
        seconds = 60 * hours + int(second)
        if third or half or (day and not fraction):
            seconds = 60 * seconds + int(third or 0)
        if not day:
            self._fields.add(3 if third or half or fraction else 2)
        if zone and zone[0] in "+-":
            minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
            seconds -= 60 * minutes * (1 if zone[0] == "+" else -1)
        return days[0], days[1], seconds, float("." + fraction[1:]) if fraction else 0

    def values(self) -> Array:
        day_first, month_first, seconds, fraction = np.concatenate(self._parts).T
        if self._fields == {2} and self._options.time_scale is None:
            raise InputError(
                f"column {self.index + 1} may hold hours:minutes or minutes:seconds; give"
                " `time_scale: 60` for the first, or `time_scale: 1` for the second"
            )
        if self._form and self._form[0]:
            seconds = seconds + DAY * self._elapsed_days(day_first, month_first)
        else:
            passes_midnight = (seconds[:-1] >= DAY - 3 * 3600) & (seconds[1:] <= 3 * 3600)
            seconds = seconds + DAY * np.cumsum(
                np.r_[False, passes_midnight & (seconds[:-1] < DAY)]
            )
        elapsed: Array = np.round((seconds - seconds[0]) + (fraction - fraction[0]), 12)
        return elapsed

    def _elapsed_days(self, day_first: Array, month_first: Array) -> Array:
        readings = {"dmy": day_first - day_first[0], "mdy": month_first - month_first[0]}
        order = self._options.date_order
        valid: list[Array] = [
            days
            for key, days in readings.items()
            if order in (None, key) and np.isfinite(days).all()
        ]
        if not valid:
            raise InputError(
                f"the dates in column {self.index + 1} do not all fit"
                + (f" `date_order: {order}`; change it" if order else " one order; correct them")
            )
        if not np.array_equal(valid[0], valid[-1]):
            raise InputError(
                f"the dates in column {self.index + 1} may have the day or the month first; give"
                " `date_order: dmy` or `date_order: mdy`"
            )
        return valid[0]
