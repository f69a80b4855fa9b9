"""An indexed document -> a plain one, with a key for each element."""

import itertools
import math
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from .. import limits
from ..errors import InputError, inside, quoted
from ..inputs.signals import Array
from ..language.document import Document
from ..language.parser import is_name, named_number
from ..language.scope import mapping, text
from .array_files import ArrayFiles
from .arrays import listed_array
from .names import Place, element, family_and_place
from .pairs import pairs_of
from .structures import MATRICES, Coordinates, written_structure
from .syntax import Subscripted, free_words, phrase_of
from .writer import Bound, Writer, too_large

# The sections that give names, with what they name and how many there may be.
_NAMING = {
    "states": ("states", limits.STATES),
    "diffusion": ("noises", limits.NOISES),
    "observables": ("observables", limits.OBSERVABLES),
    "events": ("events", limits.EVENTS),
    "spectra": ("spectra", limits.SPECTRA),
    "inputs": ("inputs", limits.INPUTS),
    "define": ("definitions", limits.ELEMENTS),
}
_KEYED = ("drift", "bounds", "walls", "exact", "tilt", "history", "correlation", "measurements")
_WORDS = ("file", "time", "frequency", "decimal", "date_order", "between", "angular", "stop")
_WITH_OPTIONS = ("inputs.", "spectra.", "events.")  # among which are those words
_INDEXED_KEY = re.compile(r"[^\s[]+ *\[.*\]", re.DOTALL)  # which "share in[0,1)" is not
_MARGIN = 3  # on the size of a whole key, as it is foreseen from its first element


class Entry(NamedTuple):
    """One element of a key."""

    key: str  # as the user wrote it
    bound: Bound
    value: Any
    free: int = 0  # the indices of its key that made it; a key with fewer wins

    @property
    def label(self) -> str:
        values = ", ".join(f"{index}={value}" for index, value in self.bound.items())
        return f"{self.key} at {values}" if self.free else self.key


class Expansion:
    """`document` is the plain one. Its text may use `numbers`, the entries of files, by name."""

    def __init__(self, given: Document, folder: Path, stored: Mapping[str, Any]) -> None:
        self._files = ArrayFiles(folder, stored)
        while True:
            try:
                self._expand(given)
                return
            except InputError as error:
                self._files.try_next(self._writer.arrays, error)

    def _expand(self, given: Document) -> None:
        self._writer = Writer()
        self._labels: dict[str, str] = {}  # by the path of an element in the plain document
        sections = {key: self._section(given, key) for key in ("parameters", *_NAMING)}
        plain = self._take_arrays(sections.pop("parameters"))
        self._read_ranges(self._section(given, "indices"))
        named = {"parameters": self._parameters(plain)}
        for key, section in sections.items():
            named[key] = self._entries(key, section, {}, *_NAMING[key])
        for key, entries in named.items():
            self._declare(key, entries)
        self.document = {key: value for key, value in given.items() if key != "indices"}
        if structure := self._section(given, "second_order"):
            self._write_structure(structure)
        for key, entries in named.items():
            self.document[key] = self._written_entries(key, entries)
        for key in (key for key in _KEYED if isinstance(given.get(key), dict)):
            self.document[key] = self._written(key, given[key], {})
        elements = partial(self._elements_of, what="spectra", most=limits.SPECTRA)
        section = self._section(given, "coherence")
        self.document["coherence"] = pairs_of(section, self._writer, elements)
        self._refuse_stray_elements(named["parameters"])
        for array in self._writer.arrays.values():
            with inside(self._labels.get(array.name, f"parameters.{array.name}")):
                array.check_all_is_used()
                self._files.check(array)

    @property
    def numbers(self) -> dict[str, float]:
        return self._writer.numbers

    @property
    def sizes(self) -> frozenset[str]:
        return frozenset(self._writer.sizes)

    @property
    def files(self) -> dict[str, Array]:
        return self._files.values()

    def as_written(self, message: str) -> str:
        """A message about the plain document, with the user's own key for an element's."""
        path, colon, rest = message.partition(": ")
        parts = path.split(".")
        for count in range(len(parts), 1, -1):
            if label := self._labels.get(".".join(parts[:count])):
                return ", ".join([label, *parts[count:]]) + colon + rest
        return message

    def _refuse_stray_elements(self, parameters: dict[str, Entry]) -> None:
        """Such as c[7] beside a c[i] that ends at 5, if nothing reads it."""
        reach: dict[str, set[Place]] = {}
        for entry in {entry.key: entry for entry in parameters.values() if entry.free}.values():
            family, elements = self._elements_of(entry.key, {}, "parameters", limits.ELEMENTS)
            reach.setdefault(family, set()).update(place for place, _ in elements)
        for name in parameters.keys() - self._writer.used:
            family, place = family_and_place(name)
            if family in reach and place not in reach[family]:
                raise InputError(
                    f"parameters.{name}: lies outside the range of {family}, and nothing uses it;"
                    " correct its index, or remove it"
                )

    def _section(self, given: Document, key: str) -> Document:
        with inside(key):
            return mapping(given.get(key))

    def _take_arrays(self, parameters: Document) -> Document:
        """Returns the other parameters, and the entries of lists as keys of their own."""
        writer, plain = self._writer, {}
        for key, value in parameters.items():
            with inside(f"parameters.{key}"):
                is_array = isinstance(value, list) or (isinstance(value, dict) and "file" in value)
                name = re.sub(r"\[[^\W\d]\w*\]$", "", key) if is_array else key
                if is_array and not name.isidentifier():
                    raise InputError("a list or a matrix takes a plain name, as in k: [1, 2, 3]")
                if not is_array:
                    plain[key] = value
                    writer.parameters[key] = (text(value), {})
                elif isinstance(value, dict):
                    writer.arrays[name] = self._files.array(name, value)
                else:
                    writer.take_list(*listed_array(name, value))
        return plain

    def _read_ranges(self, indices: Document) -> None:
        for name, value in indices.items():
            with inside(f"indices.{name}"):
                if not is_name(name) or "[" in name or name == "t" or named_number(name):
                    raise InputError("choose another name for this index, such as i")
                ends = value.split("..") if isinstance(value, str) else []
                if len(ends) != 2 or not all(end.strip() for end in ends):
                    raise InputError("expected first..last, as in 1..n")
                first, last = (self._writer.whole_number(phrase_of(end), {}) for end in ends)
                if not 0 < last - first + 1 <= limits.INDEX_VALUES:
                    raise InputError(
                        f"runs from {first:,} to {last:,}; give it from 1 to"
                        f" {limits.INDEX_VALUES:,} values"
                    )
            self._writer.ranges[name] = range(first, last + 1)

    def _parameters(self, plain: Document) -> dict[str, Entry]:
        entries = self._entries("parameters", plain, {}, "parameters", limits.ELEMENTS)
        for name, entry in entries.items():
            self._writer.parameters[name] = text(entry.value), entry.bound
            family, place = family_and_place(name)
            if array := self._writer.arrays.get(family):
                with inside(f"parameters.{entry.label}"):
                    if not place or entry.free:
                        raise InputError(f"{family} is a list too; keep one of them")
                    array.set_apart(place)
        listed = self._writer.listed.items()
        return {name: Entry(name, {}, source) for name, source in listed} | entries

    def _entries(
        self, path: str, section: Document, bound: Bound, what: str, most: int
    ) -> dict[str, Entry]:
        """By element, in the order of the keys. A family with an indexed key stays together."""
        families: dict[str, dict[Place, Entry]] = {}
        ties: dict[tuple[str, Place], str] = {}
        written: list[tuple[str, list[Place]]] = []
        indexed: set[str] = set()
        for key, value in section.items():
            with inside(f"{path}.{key}"):
                family, elements = self._elements_of(key, bound, what, most)
            members = families.setdefault(family, {})
            if family not in indexed:
                written.append((family, [place for place, _ in elements]))
            if len(elements[0][1]) > len(bound):
                indexed.add(family)
            for place, each in elements:
                entry, earlier = Entry(key, each, value, len(each) - len(bound)), members.get(place)
                if not earlier or entry.free < earlier.free:
                    members[place] = entry
                    ties.pop((family, place), None)
                elif entry.free == earlier.free and entry.value != earlier.value:
                    ties[family, place] = f"{earlier.key} and {key}"
            if (count := sum(map(len, families.values()))) > most and elements[0][0]:
                raise InputError(f"{path}: has {count:,} {what}; the limit is {most:,}")
        for (family, place), keys in ties.items():
            name = element(family, place)
            raise InputError(f"{path}: {keys} both give {name}; give {name} one key of its own")
        entries: dict[str, Entry] = {}
        for family, places in written:
            members = families[family]
            for place in sorted(members) if family in indexed else places:
                entries[element(family, place)] = members[place]
        return entries

    def _elements_of(
        self, key: str, bound: Bound, what: str, most: int
    ) -> tuple[str, list[tuple[Place, Bound]]]:
        phrase = phrase_of(key) if _INDEXED_KEY.fullmatch(key) else []
        if len(phrase) != 1 or not isinstance(part := phrase[0], Subscripted):
            return key, [((), bound)]
        ranges = self._writer.ranges
        words = [word for subscript in part.subscripts for word in sorted(free_words(subscript))]
        free = list(dict.fromkeys(word for word in words if word in ranges and word not in bound))
        if (count := math.prod(len(ranges[index]) for index in free)) > most:
            raise InputError(f"stands for {count:,} {what}; the limit is {most:,}")
        elements: list[tuple[Place, Bound]] = []
        for values in itertools.product(*(ranges[index] for index in free)):
            each = {**bound, **dict(zip(free, values, strict=True))}
            place = tuple(self._writer.whole_number(s, each) for s in part.subscripts)
            elements.append((place, each))
        if len({place for place, _ in elements}) < len(elements):
            raise InputError("gives one element several times; let each index stand alone")
        return part.family, elements

    def _declare(self, section: str, names: Mapping[str, object]) -> None:
        writer = self._writer
        for name in names:
            family, place = family_and_place(name)
            known = writer.places.get(family, set())
            if family in writer.ranges:
                raise InputError(f"{section}: {quoted(family)} is an index too; rename one")
            is_mixed = (
                (family in writer.plain_names) if place else (family in writer.arrays or known)
            )
            if section != "events" and (
                is_mixed or (known and len(next(iter(known))) != len(place))
            ):
                raise InputError(
                    f"{section}.{name}: {family} has other indices elsewhere; rename one"
                )
            if section == "events":
                writer.events.add(name)
            elif place:
                writer.places.setdefault(family, set()).add(place)
            else:
                writer.plain_names.add(name)

    def _write_structure(self, given: Document) -> None:
        writer, structure = self._writer, dict(given)
        with inside("second_order.coordinates"):
            listed = given.get("coordinates") or []
            keys = [text(key) for key in (listed if isinstance(listed, list) else [listed])]
        coordinates: Coordinates
        if not any("[" in key for key in keys):
            coordinates = [(key, {}) for key in keys]
        else:
            path, most = "second_order.coordinates", limits.STATES // 2
            entries = self._entries(path, dict.fromkeys(keys), {}, "coordinates", most)
            if len({entry.key for entry in entries.values() if entry.free}) > 1:
                raise InputError(
                    f"{path}: the order of several families in the matrices is unclear; list each"
                    " element, or use one family and name its parts under `define`"
                )
            coordinates = [(name, dict(entry.bound)) for name, entry in entries.items()]
        for name, _ in coordinates:
            family, place = family_and_place(name)
            self._declare("second_order", {name: None, element(f"{family}_dot", place): None})
        for key in (*MATRICES, "force"):
            if isinstance(given.get(key), dict):
                structure[key] = name = f"second_order_{key}"
                self._labels[name] = f"second_order.{key}"
                with inside(f"second_order.{key}"):
                    writer.arrays[name] = self._files.array(name, given[key])
        with inside("second_order.noise"):
            columns = mapping(given.get("noise"))
        noises = self._entries("second_order.noise", columns, {}, "noises", limits.NOISES)
        self._declare("second_order.noise", noises)
        structure["noise"] = {name: (entry.value, entry.bound) for name, entry in noises.items()}
        self.document["second_order"] = written_structure(writer, structure, coordinates)

    def _written_entries(self, path: str, entries: dict[str, Entry]) -> Document:
        written, counts = {}, dict[str, int]()
        for entry in entries.values():
            counts[entry.key] = counts.get(entry.key, 0) + 1
        for name, entry in entries.items():
            if entry.bound or entry.key != name:
                parent = f"{self._labels[path]}, " if path in self._labels else f"{path}."
                self._labels[f"{path}.{name}"] = parent + entry.label
            before = self._writer.words
            if name in _WORDS and path.count(".") == 1 and path.startswith(_WITH_OPTIONS):
                written[name] = entry.value
            else:
                written[name] = self._written(f"{path}.{name}", entry.value, entry.bound)
            foreseen = (self._writer.words - before) * counts.pop(entry.key, 0)
            if foreseen > _MARGIN * limits.WRITTEN_WORDS:
                raise InputError(f"{path}.{entry.key}: {too_large()}")
        return written

    def _written(self, path: str, value: Any, bound: Bound) -> Any:
        """`path` is that in the plain document, and errors are put as the user wrote it."""
        label = self._labels.get(path, path)
        if isinstance(value, dict):
            with inside(label):
                section = mapping(value)
            entries = self._entries(label, section, bound, "keys", limits.ELEMENTS)
            return self._written_entries(path, entries)
        if isinstance(value, list):
            return [self._written(path, item, bound) for item in value]
        is_file = path.count(".") == 1 and path.startswith(("inputs.", "spectra."))
        if not isinstance(value, str) or is_file:
            return value
        with inside(label):
            if not (path.endswith(".column") and path.startswith(_WITH_OPTIONS)):
                return self._writer.written(value, bound)
            is_counted = bound.keys() & set(re.findall(r"\w+", value))
            return str(self._writer.whole_number(phrase_of(value), bound)) if is_counted else value
