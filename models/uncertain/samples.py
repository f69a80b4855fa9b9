"""A model's `samples`: a table whose columns are parameters. Each path takes one of its rows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, inside, quoted, unknown
from ..inputs.lines import start_of_line
from ..inputs.numbers import NumberColumn
from ..inputs.options import Options, options_of
from ..inputs.signals import Array
from ..inputs.tables.header import header_of
from ..inputs.tables.layout import layout_of
from ..inputs.tables.rows import blocks
from ..language.document import Document
from ..language.expressions import apply, constant, table_of
from ..language.parser import is_name, plain
from ..language.scope import Scope, drawing, mapping, text
from ..text import read_text

PREFIX = "samples."  # of each column's name, among the arrays that a result keeps
_KEYS = ("file", "columns", "skip", "decimal")
_ROUNDING, _MUCH, _VISITS = 1e-9, 0.05, 4


def read_samples_table(
    entry: Any, folder: Path, stored: Mapping[str, Array], notes: list[str]
) -> dict[str, Array]:
    """The columns by name. `stored` holds them already, where a result is repeated."""
    if entry is None:
        return {}
    if known := {
        k.removeprefix(PREFIX): v[:, 0] for k, v in stored.items() if k.startswith(PREFIX)
    }:
        return known
    with inside("samples"):
        given = mapping({"file": entry} if isinstance(entry, str) else entry, _KEYS)
        wanted = given.pop("columns", None)
        wanted = wanted and [
            plain(text(n)) for n in (wanted if isinstance(wanted, list) else [wanted])
        ]
        options = options_of(given, Scope())
        path = folder / options.file.replace("\\", "/")
        with inside(quoted(path, longest=200)), np.errstate(all="ignore"):
            return _columns(read_text(path, limits.SAMPLES_FILE_BYTES), options, wanted, notes)


def _columns(
    content: str, options: Options, wanted: list[str] | None, notes: list[str]
) -> dict[str, Array]:
    content = content[start_of_line(content, options.skip or 0) :]
    layout = layout_of(content, options)
    names = [plain(name) for name in header_of(layout, options).names]
    if not names:
        raise InputError("has no line of names above its rows; name each column as its parameter")
    if wanted is None:  # a column with no name numbers the rows
        wanted = [name for k, name in enumerate(names) if name or k]
        if len(names) <= max(layout.shape):
            raise InputError("has more columns than names; name each, or choose with `columns`")
    for name in wanted:
        if name not in names:
            raise unknown("column", name, filter(None, names))
        if not is_name(name) or names.count(name) > 1:
            why = "is there twice" if is_name(name) else "is no name of a parameter"
            raise InputError(
                f"the column {quoted(name)} {why}; rename it, or choose with `columns`"
            )
    if len(wanted) > limits.SAMPLE_COLUMNS:
        raise InputError(f"has over {limits.SAMPLE_COLUMNS:,} columns; choose some with `columns`")
    columns = {name: NumberColumn(names.index(name), options.decimal) for name in wanted}
    for block in blocks(content, options.skip or 0, layout, last_may_be_short=False):
        for column in columns.values():
            column.add(block.lines, block.column(column.index))
    notes += [f"The table of samples {note}" for note in layout.notes]
    by_mark = {mark: column for column in columns.values() for mark in column.marks}
    return {
        name: column.values(by_mark.get("." if "," in column.marks else ","))
        for name, column in columns.items()
    }


def with_columns_random(document: Document, columns: Mapping[str, Array]) -> Document:
    """So that no index, and no zero in a list, is taken from a value that a column replaces."""
    with inside("parameters"):
        parameters = mapping(document.get("parameters"))
    families = {key.partition("[")[0] for key in parameters}
    for name in columns.keys() & families:
        if not isinstance(parameters.get(name), str):
            raise InputError(
                f"samples: {name} has elements; name a column after each, as in {name}[1]"
            )
    replaced = [name for name in columns if name.partition("[")[0] in families]
    return document | {"parameters": parameters | dict.fromkeys(replaced, "normal(0, 1)")}


def _outermost_last(columns: Mapping[str, Array]) -> Any:
    """An order of the rows in which a chain that climbs their draw finds the extreme ones.

    Several columns go by Mahalanobis' distance from their mean.
    """
    varying = [values for values in columns.values() if np.ptp(values)]
    if len(varying) < 2:
        return np.argsort([*varying, *columns.values()][0], kind="stable")
    table = np.column_stack(varying)
    directions, sizes, _ = np.linalg.svd((table - table.mean(0)) / table.std(0), False)
    distances = np.square(directions[:, sizes > _ROUNDING * sizes[0]]).sum(axis=1)
    return np.argsort(distances.round(12), kind="stable")


@np.errstate(all="ignore")
def paths_to_see_outliers(arrays: Mapping[str, Array]) -> int:
    """So many meet every row several times, if one row holds much of a column's variance."""
    for values in (values for name, values in arrays.items() if name.startswith(PREFIX)):
        squares = np.square(values - values.mean())
        if squares.max() > _MUCH * squares.sum():
            return 1 << (_VISITS * len(values)).bit_length()
    return 0


def declare_columns(columns: Mapping[str, Array], scope: Scope) -> tuple[int, ...]:
    """Make each a random parameter. Returns the draw that picks the row, if there is one."""
    if not columns:
        return ()
    uniform, rows = drawing(scope.draws, "draw")(True), len(next(iter(columns.values())))
    row = apply("floor", apply("*", constant("the rows of samples", rows), uniform))
    order = _outermost_last(columns)
    for name, values in columns.items():
        value = apply("entry", table_of(f"the samples of {name}", values[order]), row)
        scope.declare("samples", name, scope.add_drawn(name, value))
    return (uniform.index,)
