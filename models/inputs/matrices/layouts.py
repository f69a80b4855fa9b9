"""A matrix's text -> each way in which it can be read, the plainest first."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError, quoted
from ..signals import Array
from ..tables.names import is_counter
from .entries import abaqus, triplets
from .grid import Grid, grid_of
from .options import MatrixOptions
from .readings import Reading, Standing
from .shapes import check_shape, is_symmetric

_FEWEST_TO_COUNT = 3  # cells, before a first row of 0, 1, 2, ... is taken for a header
_PLACE = re.compile(r"(?:store?y|floor|level|node|dof|mode|element|i)\b", re.IGNORECASE)


def text_readings(text: str, options: MatrixOptions, lists_entries: bool) -> list[Reading]:
    """`lists_entries` is for a file whose name says so, as Abaqus's .mtx does."""
    grid, layout = grid_of(text, options.skip or 0), options.layout
    column = grid.as_one_column(options.decimal) if layout in (None, "column") else None
    if column and (layout or (options.decimal == "comma" and grid.separator == ",")):
        return [_dense(*column.numbers(options.decimal))]
    try:
        table, note = (grid.with_triangle_filled() if options.symmetric else grid).numbers(
            options.decimal
        )
    except InputError:
        if not column or grid.with_triangle_filled() is not grid:
            raise
        return [_dense(*column.numbers(options.decimal))]
    readings = _table_readings(table, grid, options, lists_entries)
    if column and not (layout or lists_entries or options.shape or options.count_from is not None):
        readings.append(_one_column(column, table, grid, options.decimal))
    return [replace(reading, note=reading.note or note) for reading in readings]


def _table_readings(
    table: Array, grid: Grid, options: MatrixOptions, lists_entries: bool
) -> list[Reading]:
    layout = options.layout
    if layout == "column" and table.shape[1] > 1:
        raise InputError("has several numbers to a line; correct it, or `layout`")
    if not layout and (options.shape or options.count_from is not None):
        layout = "triplets"
    if not layout and lists_entries:
        layout = "triplets" if table.shape[1] == 3 else "abaqus"
    ways: dict[str, Callable[[], Reading]] = {
        "dense": lambda: _dense(table),
        "triplets": lambda: triplets(table, grid, options),
        "abaqus": lambda: abaqus(table, options),
        "numbered": lambda: _numbered(table, grid),
    }
    if layout:
        if layout != "triplets":
            options.refuse("shape", "count_from", since="is not read as triplets")
        return [ways.get(layout, ways["dense"])()]
    has_spare_row = len(table) - 1 == table.shape[1] >= _FEWEST_TO_COUNT
    if options.skip is None and has_spare_row and _counts(table[0]):
        raise InputError("its first line seems to number the columns; give `skip: 1`, or `skip: 0`")
    if table.shape[1] == 1 and _counts(table[:, 0]) and _is_headed_as_numbered(grid):
        raise InputError("has the rows' numbers and no values; fill in its second column")
    _check_column_order(table, grid)
    readings = []
    for way in ways.values():
        with suppress(InputError):
            readings.append(way())
    return readings or [ways["dense"]()]


def _counts(values: Array) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _check_column_order(table: Array, grid: Grid) -> None:
    """Under u3,u2,u1 the rows may run either way, but symmetry can show that they do not match."""
    for names in (names for names in grid.headers if len(names) == len(table) == table.shape[1]):
        order = sorted(range(len(names)), key=lambda i: (len(names[i]), names[i]))
        if grid.names_a_matrix and is_symmetric(table[:, order]) and not is_symmetric(table):
            raise InputError(
                "seems to have its columns in another order than its rows; sort both alike, or"
                " give `layout: dense`"
            )


def _dense(table: Array, note: str = "") -> Reading:
    check_shape(table.shape)
    return Reading(table, note=note)


def _is_plainly_a_matrix(table: Array) -> bool:
    return is_symmetric(table) and not (table == table[0]).all()


def _is_headed_as_numbered(grid: Grid) -> bool:
    """As by `storey,k`. Over three columns, such a name may as well head the rows of triplets."""
    firsts = [names[0] for names in grid.headers if len(names) == 2]
    return any(is_counter(name) or _PLACE.fullmatch(name) for name in firsts)


def _numbered(table: Array, grid: Grid) -> Reading:
    if table.shape[1] < 2 or not _counts(table[:, 0]):
        raise InputError(
            "has no first column of 1, 2, 3, ... or 0, 1, 2, ...; correct it, or `layout`"
        )
    check_shape(table[:, 1:].shape)
    is_stated = table.shape[1] == 2 and _is_headed_as_numbered(grid)
    standing: Standing = (
        "stated" if is_stated else "unlikely" if _is_plainly_a_matrix(table) else "possible"
    )
    return Reading(table[:, 1:], "numbered rows", "layout: numbered", standing)


def _one_column(column: Grid, table: Array, grid: Grid, decimal: str | None) -> Reading:
    is_unlikely = grid.names_a_matrix or _is_plainly_a_matrix(table)
    standing: Standing = "unlikely" if is_unlikely else "possible"
    try:
        (values, note), fault = column.numbers(decimal), ""
    except InputError as error:
        values, note, fault = table[:, :1], "", str(error)
    has_two_names = grid.separator == "," and any(len(names) == 2 for names in grid.headers)
    if has_two_names or _counts(np.sort(table[:, 0])):  # as where storeys are listed from the top
        fault = (
            f"{quoted(column.rows[0][1][0])} may be one number, or a row's label and its value;"
            " give `layout: column` for the one, or for the other sort the rows and remove the"
            " labels"
        )
    return Reading(values, "one number to a line", "layout: column", standing, fault, note)
