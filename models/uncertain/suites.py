"""An input whose `file` is a list or a pattern. Each path takes one of those records.

Every record is an input of its own, and the name stands for the one that the path has drawn.
"""

import glob
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, inside, quoted, unknown
from ..language.document import Document
from ..language.expressions import ONE, ZERO, Expression, apply, constant, literal, variable
from ..language.scope import Scope, drawing, mapping, text

APART = ": "  # between a suite's name and its record's, in the name of that input


def suite_of(label: str) -> str:
    """The name in the model's file that an input belongs to."""
    return label.partition(APART)[0]


def _is_pattern(word: str, folder: Path) -> bool:
    with suppress(OSError, ValueError):
        return bool(re.search(r"[*?[]", word)) and not (folder / word).exists()
    return False


def _in_order(name: str) -> tuple[str, str]:
    """With numbers by their values, so that the components of RSN2 and RSN10 stay in pairs."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name), name


def _matches(word: str, folder: Path) -> list[str]:
    if not _is_pattern(word, folder):
        return [word]
    found = glob.iglob(word, root_dir=folder)  # noqa: PTH207  # Path takes no absolute one
    if not (names := sorted((name for name in found if (folder / name).is_file()), key=_in_order)):
        raise InputError(
            f"the pattern {quoted(word, longest=200)} matches no record in"
            f" {quoted(folder.resolve(), longest=200)}; correct it"
        )
    return names


class Suites:
    """`entries` has an entry for each record, and for each input that is just one."""

    def __init__(self, section: Document, folder: Path, stored: Collection[str]) -> None:
        """`stored` names the inputs that a repeated result holds, so that no file is looked for."""
        self.entries: Document = {}
        self.draws: dict[str, tuple[int, ...]] = {}  # by suite that picks for itself
        self._labels: dict[str, list[str]] = {}
        self._partners: dict[str, str] = {}
        for name, entry in section.items():
            with inside(f"inputs.{name}"):
                self._add(name, entry, folder, stored)
        if len(self.entries) > limits.INPUTS:
            raise InputError(f"inputs: has {len(self.entries):,}; the limit is {limits.INPUTS:,}")

    def _add(self, name: str, entry: Any, folder: Path, stored: Collection[str]) -> None:
        given = mapping(entry) if isinstance(entry, dict) else {"file": entry}
        files = given.get("file")
        if partner := given.pop("paired_with", None):
            self._partners[name] = text(partner)
        known = [label.partition(APART)[2] for label in stored if label.startswith(name + APART)]
        is_one = not isinstance(files, list) and not _is_pattern(str(files), folder)
        if name in stored or (is_one and not known):
            self.entries[name], self._labels[name] = given, [name]
            return
        words = [
            text(word).replace("\\", "/")
            for word in ([files] if isinstance(files, str) else files or ())
        ]
        records = known or [record for word in words for record in _matches(word, folder)]
        if not 0 < len(records) <= limits.RECORDS:
            raise InputError(f"has {len(records):,} records; give from 1 to {limits.RECORDS}")
        if len(set(records)) < len(records):
            twice = next(record for record in records if records.count(record) > 1)
            raise InputError(f"names the record {quoted(twice)} twice; keep one")
        self._labels[name] = [name + APART + record for record in records]
        self.entries |= {name + APART + record: given | {"file": record} for record in records}

    def declare(self, scope: Scope) -> None:
        places = {label: k for k, label in enumerate(self.entries)}
        picks = {
            name: self._pick(name, scope)
            for name, labels in self._labels.items()
            if labels != [name] and name not in self._partners
        }
        for name, partner in self._partners.items():
            with inside(f"inputs.{name}.paired_with"):
                if partner not in picks:
                    raise unknown("suite of records", partner, picks)
                counts = len(self._labels[name]), len(self._labels[partner])
                if counts[0] != counts[1]:
                    raise InputError(f"{name} has {counts[0]} records, and {partner} {counts[1]}")
        for name, labels in self._labels.items():
            records = [variable("input", places[label]) for label in labels]
            if pick := picks.get(self._partners.get(name, name)):
                records = [
                    apply("*", apply("==", pick, literal(k)), record)
                    for k, record in enumerate(records, start=1)
                ]
            scope.declare("inputs", name, apply("+", ZERO, *records))

    def _pick(self, name: str, scope: Scope) -> Expression:
        """The record's place in its suite, from 1."""
        uniform = drawing(scope.draws, "draw")(True)
        self.draws[name] = (uniform.index,)
        count = constant(f"the records of {name}", len(self._labels[name]))
        place = apply("+", ONE, apply("floor", apply("*", count, uniform)))
        return scope.add_drawn(f"record of {name}", apply("min", place, count))
