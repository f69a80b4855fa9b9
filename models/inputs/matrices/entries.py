"""Tables that list a matrix's entries: `row, column, value`, and Abaqus's nodes and freedoms."""

import re

import numpy as np

from ...errors import InputError
from ..signals import Array
from .grid import Grid
from .options import MatrixOptions
from .readings import Reading, Standing
from .shapes import check_shape, is_symmetric, lone_triangle, mirrored

_ROW, _COLUMN = (
    rf"(?:{word})(?:[ _]?(?:ind\w*|idx?|no|num\w*))?" for word in ("rows?", "col(?:umn)?s?")
)


def _whole(labels: Array, what: str) -> Array:
    if (wrong := labels[labels != labels.round()]).size:
        raise InputError(f"{wrong[0]:g} is not the number of {what}; correct it, or `layout`")
    return labels


def _assembled(places: Array, entries: Array, shape: tuple[int, int]) -> Array:
    check_shape(shape)
    values = np.zeros(shape)
    np.add.at(values, tuple(places.astype(int).T), entries)
    return values


def _repeat(labels: Array, entries: Array) -> str:
    """Programs differ on whether to add such entries or keep the last. A 0 only gives the size."""
    places, counts = np.unique(labels[entries != 0], axis=0, return_counts=True)
    if not (repeated := places[counts > 1]).size:
        return ""
    place = ", ".join(f"{label:g}" for label in repeated[0])
    return f"lists the entry {place} more than once; keep one, or write their sum"


def _named_order(headers: list[list[str]], row: str, column: str) -> list[int]:
    """Where the rows, the columns and the values stand, if a header says so."""
    for names in (names for names in headers if len(names) == 3):
        found = [
            i
            for word in (row, column)
            for i, name in enumerate(names)
            if re.fullmatch(word, name, re.IGNORECASE)
        ]
        if len(found) == 2 and len({names[i][0].lower() for i in found}) == 2:
            return [*found, *({0, 1, 2} - set(found))]
    return []


def triplets(table: Array, grid: Grid, options: MatrixOptions) -> Reading:
    if table.shape[1] != 3:
        raise InputError(f"has {table.shape[1]} column(s); triplets need row, column and value")
    stated = _named_order(grid.headers, _ROW, _COLUMN)
    ordered = table[:, stated or _named_order(grid.headers, "i", "j") or [0, 1, 2]]
    labels, entries = _whole(ordered[:, :2], "a row or a column"), ordered[:, 2]
    first = int(labels.min() > 0) if options.count_from is None else options.count_from
    places = labels - first
    shape = options.shape or (int(places.max()) + 1,) * 2
    if (outside := labels[((places < 0) | (places >= shape)).any(axis=1)]).size:
        raise InputError(
            f"the entry {outside[0, 0]:g}, {outside[0, 1]:g} lies outside a matrix of {shape[0]} by"
            f" {shape[1]} that counts from {first}; correct it, `shape` or `count_from`"
        )
    values, fault = _assembled(places, entries, shape), _repeat(labels, entries)
    lists_zeros = ((entries == 0) & (labels[:, 0] != labels[:, 1])).any()
    is_unlikely = fault or lists_zeros or grid.names_a_matrix or is_symmetric(table)
    if options.skip is None and entries[0] == len(table) - 1 > 0 and (labels[0] >= labels).all():
        fault = (
            "its first row may give the sizes; give `skip` to pass over it, or `skip: 0` if it is"
            " an entry"
        )
    elif options.count_from is None and first and (labels < shape).all():
        fault = "its rows may count from 0 or from 1; give `count_from`"
    elif options.symmetric is None and (side := lone_triangle(values)):
        fault = fault or (
            f"lists the {side} triangle alone; give `symmetric: true` to mirror it, or"
            " `symmetric: false`"
        )
    standing: Standing = "stated" if stated else "unlikely" if is_unlikely else "possible"
    return Reading(values, "triplets", "layout: triplets", standing, fault)


def abaqus(table: Array, options: MatrixOptions) -> Reading:
    """Rows stand in the order of the nodes, and then of each node's degrees of freedom."""
    if table.shape[1] != 5:
        raise InputError(
            f"has {table.shape[1]} column(s); give the rows node, dof, node, dof, value, as"
            " Abaqus's *MATRIX OUTPUT does, or restore a lost %%MatrixMarket line"
        )
    labels, entries = _whole(table[:, :4], "a node or a degree of freedom"), table[:, 4]
    if labels[:, 1::2].min() < 1:
        raise InputError("has a degree of freedom below 1; correct it, or `layout`")
    freedoms, places = np.unique(labels.reshape(-1, 2), axis=0, return_inverse=True)
    values = _assembled(
        places.reshape(-1, 2).astype(float), entries, (len(freedoms), len(freedoms))
    )
    fault = _repeat(labels, entries)
    return Reading(
        values if options.symmetric is False else mirrored(values),  # as Abaqus itself reads it
        "Abaqus's entries",
        "layout: abaqus",
        "unlikely" if fault or is_symmetric(table) else "possible",
        fault,
    )
