"""The data of a fit: a time and each measurement's value, row by row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..digest import digest
from ..errors import InputError, inside, quoted, unknown
from ..inputs.lines import start_of_line
from ..inputs.options import Options
from ..inputs.signals import Array
from ..inputs.tables.names import hints_at_time, is_time
from ..inputs.tables.table import Measured, read_measured
from ..model import Model
from ..text import read_text, user_path


@dataclass(frozen=True, eq=False, repr=False)
class GivenColumns:
    """From Python, in place of a file."""

    by_name: Mapping[str, Any]

    def __repr__(self) -> str:
        return "arrays"


@dataclass(frozen=True, eq=False)
class Data:
    times: Array  # on the user's clock
    values: Array  # by row and measurement; NaN in a gap
    lines: Array | None = None  # of each row in its file
    notes: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        where = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]:.0f}"
        return f"{where} (t={self.times[row]:.10g})"

    @property
    def digest(self) -> str:
        return digest(self.times.tobytes(), np.nan_to_num(self.values, nan=np.inf).tobytes())

    def first(self, rows: int) -> "Data":
        lines = None if self.lines is None else self.lines[:rows]
        return replace(self, times=self.times[:rows], values=self.values[:rows], lines=lines)


def _column(columns: Mapping[str, Any], name: str) -> Array:
    if name not in columns:
        raise unknown("column", name, columns)
    given = np.asarray(columns[name])
    try:
        if given.dtype.kind in "mMc" or given.ndim != 1:
            raise ValueError
        values = given.astype(float)
    except (ValueError, TypeError):
        raise InputError(f"{quoted(name)} must be a list of numbers, with NaN in a gap") from None
    if (endless := np.flatnonzero(np.isinf(values))).size:
        raise InputError(f"row {endless[0] + 1} of {quoted(name)} is infinite; put NaN for a gap")
    return values


def _times_among(columns: Mapping[str, Any], options: Options, names: list[str]) -> Array:
    others = [name for name in columns if name not in names]
    named = [*filter(is_time, others)] or [*filter(hints_at_time, others)] or others
    if not options.time and len(named) != 1:
        raise InputError("name the column of times as `time`, or give their spacing as `dt`")
    times = _column(columns, options.time or named[0])
    if (bad := np.flatnonzero(~(np.diff(times, prepend=-np.inf) > 0))).size:
        raise InputError(
            f"row {bad[0] + 1}: time is missing, repeats or runs backwards; correct it"
        )
    return times


def _of_columns(given: GivenColumns, options: Options, names: list[str]) -> Data:
    if options.skip or options.decimal or options.date_order:
        raise InputError("`skip`, `decimal` and `date_order` are for a file; leave them out")
    if options.dt and options.time not in (None, "none"):
        raise InputError("`time` and `dt` both give the times; remove one")
    names = [options.column] if options.column else names
    values = [_column(given.by_name, name) for name in names]
    if options.dt:
        times = options.dt * np.arange(len(values[0]), dtype=float)
    else:
        times = _times_among(given.by_name, options, names)
    if any(len(column) != len(times) for column in values):
        raise InputError("the columns differ in length; put NaN in each gap")
    return Data(times, np.column_stack(values))


def _of_file(path: Path, options: Options, names: list[str]) -> Data:
    with inside(quoted(path, longest=200)), np.errstate(all="ignore"):
        content = read_text(path, limits.DATA_FILE_BYTES)
        content = content[start_of_line(content, options.skip or 0) :]
        read: Measured = read_measured(content, options, names)
    return Data(
        read.times, read.values, read.lines, tuple(f"The table of data {n}" for n in read.notes)
    )


def read_data(source: str | GivenColumns, options: Options, model: Model) -> Data:
    """Rows that `dt` spaces begin at the model's t_start."""
    names = list(model.measurements)
    if options.column and len(names) > 1:
        raise InputError(
            "`column` picks one, and there are more measurements; name each as its own"
        )
    if isinstance(source, GivenColumns):
        data = _of_columns(source, options, names)
    else:
        data = _of_file(user_path(source), options, names)
    times = data.times * (options.time_scale or 1) + (model.t_start if options.dt else 0)
    return replace(data, times=times, values=data.values * options.scale)


def checked(data: Data, model: Model, t_end: float | None) -> Data:
    """The rows up to the last datum that is not after t_end."""
    slack = 1e-12 * np.abs(data.times).max(initial=0)
    has_datum = ~np.isnan(data.values).all(axis=1)
    used = np.flatnonzero(has_datum & (data.times <= (t_end or np.inf) + slack))
    if not used.size:
        raise InputError("no datum comes before t_end; raise it" if has_datum.any() else "is empty")
    if later := int(has_datum.sum()) - len(used):
        note = f"{later:,} rows of the data come after t_end, and are left out."
        data = replace(data, notes=(*data.notes, note))
    data = data.first(used[-1] + 1)
    if data.values.size > limits.DATA_CELLS:
        raise InputError(
            f"has {data.values.size:,} cells of measurements, and the limit is"
            f" {limits.DATA_CELLS:,}; thin them, or give an earlier t_end"
        )
    if data.times[0] < model.t_start - slack:
        raise InputError(
            f"{data.place(0)} comes before the start, at t={model.t_start:.10g}; lower t_start"
        )
    for (name, measurement), column in zip(model.measurements.items(), data.values.T, strict=True):
        if np.isnan(column).all():
            raise InputError(f"the column {quoted(name)} is empty; remove its measurement")
        if refusal := measurement.refusal(column):
            row, why = refusal
            raise InputError(
                f"{data.place(row)} has {name} = {column[row]:.10g}, but {why}; correct the datum,"
                " or change the measurement's law"
            )
    return data
