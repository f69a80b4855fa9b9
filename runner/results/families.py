"""The families of an indexed model, such as u[i], in a result."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.indexed.names import families, family_and_place, grouped
from .summary import Summary

_BY_COLUMN = {"state": "", "observable": "observable_"}  # with the prefix of their datasets


class Family(NamedTuple):
    name: str
    indices: list[str]  # their names
    values: list[Any]  # that each index takes
    columns: Any  # by those values, the place of the element among the names; −1 if there is none

    def gathered(self, table: Any) -> Any:
        """From [..., column] to [..., index], or to [..., index, index]."""
        return np.where(self.columns < 0, np.nan, table[..., self.columns])


def _index_names(family: str, count: int, document: Mapping[str, Any]) -> list[str]:
    """Those in the key that defines it."""
    coordinates = (document.get("second_order") or {}).get("coordinates") or []
    keys = [*document.get("states", ()), *document.get("observables", ())]
    keys += coordinates if isinstance(coordinates, list) else [coordinates]
    for key in keys:
        name, _, subscripts = str(key).partition("[")
        words = re.findall(r"[^\s,\]]+", subscripts)
        is_plain = len(set(words)) == len(words) == count
        is_plain &= all(word in document.get("indices", ()) for word in words)
        if is_plain and family in (name, f"{name}_dot"):
            return words
    return [f"{family}_index{k + 1 if count > 1 else ''}" for k in range(count)]


def families_in(names: Sequence[str], document: Mapping[str, Any]) -> list[Family]:
    """`document` is the model as it was written."""
    found, positions = [], {name: k for k, name in enumerate(names)}
    for family, members in families(names).items():
        places = np.array([family_and_place(name)[1] for name in members]).T
        values = [np.unique(along) for along in places]
        columns = np.full([len(each) for each in values], -1)
        columns[tuple(map(np.searchsorted, values, places))] = [positions[m] for m in members]
        found.append(Family(family, _index_names(family, len(values), document), values, columns))
    return found


def by_family(
    arrays: Mapping[str, Any], axes: Mapping[str, Any], document: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Further arrays and axes for xarray, given those that it has."""
    more, more_axes = dict[str, Any](), dict(axes)
    for axis, prefix in _BY_COLUMN.items():
        for family in families_in(axes.get(axis, []), document):
            dimensions = []
            for index, values in zip(family.indices, family.values, strict=True):
                is_free = index not in arrays and np.array_equal(
                    more_axes.get(index, values), values
                )
                dimensions.append(index if is_free else f"{family.name}_{index}")
                more_axes[dimensions[-1]] = values
            for kind in "mean", "std", "stderr", "trajectories":
                if prefix + kind in arrays and f"{family.name}_{kind}" not in arrays:
                    names, table = arrays[prefix + kind]
                    more[f"{family.name}_{kind}"] = (
                        (*names[:-1], *dimensions),
                        family.gathered(table),
                    )
    return more, more_axes


def _size(entry: Summary, with_spread: bool) -> float:
    """One with no value counts as the largest."""
    if entry["mean"] is None:
        return np.inf
    return float(np.hypot(entry["mean"], (entry["std"] or 0) if with_spread else 0))


def leading(entries: Mapping[str, Summary], with_spread: bool = False) -> dict[str, str]:
    """Each plain name, and each family's largest element, with what to call it in a report."""
    labels = {}
    for members in grouped(entries).values():
        sizes = {name: _size(entries[name], with_spread) for name in members}
        name = max(sizes, key=sizes.__getitem__)
        is_plain = len(members) == 1
        labels[name] = name if is_plain else f"{name}, largest of {len(members):,}"
    return labels
