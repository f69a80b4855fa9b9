"""A model's equations, as lines for the page."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from markupsafe import Markup

from ....models.language.document import Document
from ....models.language.scope import mapping
from ....models.model import Model
from .mathml import THIN_SPACE, as_factor, bracketed, row, sign, tag, typeset

_MOST_LINES = 40  # of a section
_LONGEST = 1500  # characters of an expression
_LARGEST_MATRIX = 8
_D = Markup('<mi mathvariant="normal">d</mi><mspace width="0.08em"></mspace>')
_PLUS = Markup('<mo form="infix">+</mo>')


class Section(NamedTuple):
    title: str
    lines: list[list[Markup]]  # each a list of pieces, between which it may wrap
    left_out: int


def _words(text: str) -> Markup:
    return tag("mtext", f"\u00a0{text}\u00a0")


def value_of(value: Any) -> Markup:
    """An expression, a list or a matrix of them, or a file."""
    if isinstance(value, dict):
        scale = [_words("times"), _factor(value["scale"])] if "scale" in value else []
        return row(_words(f"from {value.get('file')}"), *scale)
    if not isinstance(value, list):
        return typeset(value) if len(str(value)) <= _LONGEST else _words("(too long to show)")
    rows = value if isinstance(value[0], list) else [value]
    if max(len(rows), len(rows[0])) > _LARGEST_MATRIX:
        return _words(f"a table of {len(rows)} by {len(rows[0])}")
    if rows[0] is value:
        return bracketed(sign(",").join(map(value_of, value)), "[]")
    cells = (tag("mtr", *(tag("mtd", value_of(cell)) for cell in cells)) for cells in rows)
    return bracketed(tag("mtable", *cells), "[]")


def _equal(key: str, value: Any) -> list[Markup]:
    return [row(typeset(key), sign("=")), value_of(value)]


def _definitions(section: Any) -> Iterator[list[Markup]]:
    return (_equal(key, value) for key, value in mapping(section).items() if value != key)


def _structure(structure: Document) -> Iterator[list[Markup]]:
    law = "mass ü + damping u̇ + stiffness u = force + noise, for u ="
    yield [_words(law), value_of(structure["coordinates"])]
    for key, absent in ("mass", "1"), ("damping", "0"), ("stiffness", "0"), ("force", "0"):
        value = structure.get(key) or absent
        is_diagonal = key != "force" and isinstance(value, list) and not isinstance(value[0], list)
        yield [row(_words(key), sign("=")), *[_words("diag")] * is_diagonal, value_of(value)]
    for noise, column in mapping(structure.get("noise")).items():
        yield [row(_words("noise of"), typeset(noise), sign("=")), value_of(column)]


def _motion(document: Document, model: Model) -> Iterator[list[Markup]]:
    if structure := mapping(document.get("second_order")):
        yield from _structure(structure)
    noises: dict[str, list[Markup]] = {}
    times = sign("∘") if model.stratonovich else THIN_SPACE
    for noise, column in mapping(document.get("diffusion")).items():
        for state, value in mapping(column).items():
            term = row(_PLUS, _factor(value), times, _D, typeset(noise))
            noises.setdefault(state, []).append(term)
    drifts = mapping(document.get("drift"))
    keys = Counter(key.partition("[")[0] for key in drifts.keys() | noises.keys())
    noisy = {key.partition("[")[0] for key in noises}
    for state, value in drifts.items():
        family, drift = state.partition("[")[0], row(_factor(value), THIN_SPACE, _D, tag("mi", "t"))
        # Where a family has several keys, those of its drift and its noise need not match.
        is_apart = keys[family] > 1 and family in noisy
        terms = [row(_PLUS, _words("its noise"))] if is_apart else noises.pop(state, [])
        yield [row(_D, typeset(state), sign("=")), drift, *terms]
    for state, terms in noises.items():
        yield [row(_words("the noise of"), typeset(state), _words("is")), *terms]


def _factor(value: Any) -> Markup:
    return as_factor(value) if len(str(value)) <= _LONGEST else value_of(value)


def _conditions(document: Document) -> Iterator[list[Markup]]:
    for index, span in mapping(document.get("indices")).items():
        low, high = map(typeset, str(span).split(".."))
        yield [row(typeset(index), sign("="), low, sign(","), sign("…"), sign(","), high)]
    for state, value in mapping(document.get("states")).items():
        yield [
            row(typeset(state), bracketed(typeset(document.get("t_start") or "0")), sign("=")),
            value_of(value),
        ]
    for state, value in mapping(document.get("history")).items():
        yield [*_equal(state, value), _words("before t = 0")]
    for key, what in ("walls", "is reflected at"), ("bounds", "is kept within"):
        for state, pair in mapping(document.get(key)).items():
            ends = ["none" if end is None else end for end in pair]
            yield [row(typeset(state), _words(what)), value_of(ends)]
    if isinstance(correlation := document.get("correlation"), list):
        yield _equal("correlation", correlation)
    else:
        yield from _pairs(document, "correlation")
    for noise, value in mapping(document.get("tilt")).items():
        yield [row(_words("tilt of"), typeset(noise), sign("=")), value_of(value)]


def _options(entry: Document) -> list[Markup]:
    """How a file or a table is read."""
    said = ("file", "scale", "density", "table", "band", "angular")
    return [_words(f"({key}: {value})") for key, value in entry.items() if key not in said]


def _loads(document: Document) -> Iterator[list[Markup]]:
    for name, given in mapping(document.get("inputs")).items():
        entry = mapping(given) if isinstance(given, dict) else {"file": given}
        yield [*_equal(name, entry), *_options(entry)]
    for name, given in mapping(document.get("spectra")).items():
        entry = {"file": given} if isinstance(given, str) else mapping(given)
        per = "radian" if str(entry.get("angular")).lower() == "true" else "cycle"
        line = [row(typeset(name), _words(f"has the one-sided density, per {per},"))]
        if "density" in entry:
            line.append((_factor if "scale" in entry else value_of)(entry["density"]))
        else:
            line.append(value_of(entry.get("table") or {"file": entry.get("file")}))
        line += [row(_words("times"), _factor(entry["scale"]))] if "scale" in entry else []
        line += [row(_words("on"), value_of(entry["band"]))] if "band" in entry else []
        yield [*line, *_options(entry)]
    yield from _pairs(document, "coherence")


def _pairs(document: Document, key: str) -> Iterator[list[Markup]]:
    for first, others in mapping(document.get(key)).items():
        for second, value in mapping(others).items():
            yield _equal(f"{key}({first}, {second})", value)


def _samples(given: Any) -> Iterator[list[Markup]]:
    if given:
        entry = given if isinstance(given, dict) else {"file": given}
        yield [_words("each path takes a row of parameters"), value_of(entry), *_options(entry)]


def _measurements(document: Document) -> Iterator[list[Markup]]:
    for name, law in mapping(document.get("measurements")).items():
        yield [_words(f"{name} is drawn from"), value_of(law)]


def _events(document: Document) -> Iterator[list[Markup]]:
    for name, given in mapping(document.get("events")).items():
        entry = mapping(given)
        cause = ("when", entry["when"]) if "when" in entry else ("at the rate", entry["rate"])
        line = [row(typeset(name), _words(cause[0]), value_of(cause[1]))]
        for state, value in mapping(entry.get("set")).items():
            line.append(row(_words("sets"), typeset(state), sign("←"), value_of(value)))
        stops = str(entry.get("stop")).lower() in ("true", "yes")
        yield [*line, _words("stops the path")] if stops else line


def sections_of(model: Model) -> list[Section]:
    document = model.document
    parts = {
        f"Motion ({'Stratonovich' if model.stratonovich else 'Itô'})": _motion(document, model),
        "Definitions": _definitions(document.get("define")),
        "Samples": _samples(document.get("samples")),
        "Loads": _loads(document),
        "Start and limits": _conditions(document),
        "Events": _events(document),
        "Measurements": _measurements(document),
        "Observables": _definitions(document.get("observables")),
    }
    found = {title: list(lines) for title, lines in parts.items()}
    return [
        Section(title, lines[:_MOST_LINES], max(len(lines) - _MOST_LINES, 0))
        for title, lines in found.items()
        if lines
    ]
