"""A model's equations and parameters, as lines for the page."""

from collections.abc import Iterator
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from ....models.indexed.names import grouped
from ....models.language.document import Document
from ....models.language.expressions import Expression, evaluate_many, walk
from ....models.language.scope import mapping
from ....models.model import Model
from .mathml import THIN_SPACE, as_factor, bracketed, row, sign, tag, typeset

_MOST_LINES = 40  # of a section
_LONGEST = 1500  # characters of an expression
_LARGEST_MATRIX = 8
_SAMPLES = 16_384
_D = Markup('<mi mathvariant="normal">d</mi><mspace width="0.08em"></mspace>')
_PLUS = Markup('<mo form="infix">+</mo>')


class Section(NamedTuple):
    title: str
    lines: list[list[Markup]]  # each a list of pieces, between which it may wrap
    left_out: int


def _words(text: str) -> Markup:
    return tag("mtext", f"\u00a0{text}\u00a0")


def _value(value: Any) -> Markup:
    """An expression, a list or a matrix of them, or a file."""
    if isinstance(value, dict):
        scale = [_words("times"), _value(value["scale"])] if "scale" in value else []
        return row(_words(f"from {value.get('file')}"), *scale)
    if not isinstance(value, list):
        return typeset(value) if len(str(value)) <= _LONGEST else _words("(too long to show)")
    rows = value if isinstance(value[0], list) else [value]
    if max(len(rows), len(rows[0])) > _LARGEST_MATRIX:
        return _words(f"a table of {len(rows)} by {len(rows[0])}")
    if rows[0] is value:
        return bracketed(sign(",").join(map(_value, value)), "[]")
    cells = (tag("mtr", *(tag("mtd", _value(cell)) for cell in cells)) for cells in rows)
    return bracketed(tag("mtable", *cells), "[]")


def _equal(key: str, value: Any) -> list[Markup]:
    return [row(typeset(key), sign("=")), _value(value)]


def _definitions(section: Any) -> Iterator[list[Markup]]:
    return (_equal(key, value) for key, value in mapping(section).items() if value != key)


def _motion(document: Document, model: Model) -> Iterator[list[Markup]]:
    if structure := mapping(document.get("second_order")):
        yield [_words("M ü + C u̇ + K u = force + noise, for u ="), _value(structure["coordinates"])]
        names = {"mass": "M", "damping": "C", "stiffness": "K", "force": "force"}
        yield from (_equal(names[key], structure[key]) for key in names if structure.get(key))
        for noise, column in mapping(structure.get("noise")).items():
            yield [row(_words("noise of"), typeset(noise), sign("=")), _value(column)]
    noises: dict[str, list[Markup]] = {}
    times = sign("∘") if model.stratonovich else THIN_SPACE
    for noise, column in mapping(document.get("diffusion")).items():
        for state, value in mapping(column).items():
            term = row(_PLUS, _factor(value), times, _D, typeset(noise))
            noises.setdefault(state, []).append(term)
    for state, value in mapping(document.get("drift")).items():
        drift = row(_factor(value), THIN_SPACE, _D, tag("mi", "t"))
        yield [row(_D, typeset(state), sign("=")), drift, *noises.pop(state, [])]
    for state, terms in noises.items():
        yield [row(_D, typeset(state), sign("="), sign("⋯")), *terms]


def _factor(value: Any) -> Markup:
    return as_factor(value) if len(str(value)) <= _LONGEST else _value(value)


def _conditions(document: Document) -> Iterator[list[Markup]]:
    for index, span in mapping(document.get("indices")).items():
        low, high = map(typeset, str(span).split(".."))
        yield [row(typeset(index), sign("="), low, sign(","), sign("…"), sign(","), high)]
    for state, value in mapping(document.get("states")).items():
        yield [row(typeset(state), bracketed(tag("mn", "0")), sign("=")), _value(value)]
    for state, value in mapping(document.get("history")).items():
        yield [*_equal(state, value), _words("before t = 0")]
    for key, what in ("walls", "is reflected at"), ("bounds", "is kept within"):
        for state, pair in mapping(document.get(key)).items():
            ends = ["none" if end is None else end for end in pair]
            yield [row(typeset(state), _words(what)), _value(ends)]
    if isinstance(correlation := document.get("correlation"), list):
        yield _equal("correlation", correlation)
        correlation = None
    for first, others in mapping(correlation).items():
        for second, value in mapping(others).items():
            yield _equal(f"correlation({first}, {second})", value)
    for noise, value in mapping(document.get("tilt")).items():
        yield [row(_words("tilt of"), typeset(noise), sign("=")), _value(value)]


def _loads(document: Document) -> Iterator[list[Markup]]:
    for name, entry in mapping(document.get("inputs")).items():
        yield _equal(name, {"file": entry} if isinstance(entry, str) else mapping(entry))
    for name, given in mapping(document.get("spectra")).items():
        entry = {"file": given} if isinstance(given, str) else mapping(given)
        per = "radian" if str(entry.get("angular")).lower() == "true" else "cycle"
        density = entry.get("density") or entry.get("table") or {"file": entry.get("file")}
        line = [
            row(typeset(name), _words(f"has the one-sided density, per {per},")),
            _value(density),
        ]
        for key, words in ("scale", "times"), ("band", "on"):
            line += [row(_words(words), _value(entry[key]))] if key in entry else []
        yield line


def _events(document: Document) -> Iterator[list[Markup]]:
    for name, given in mapping(document.get("events")).items():
        entry = mapping(given)
        cause = ("when", entry["when"]) if "when" in entry else ("at the rate", entry["rate"])
        line = [row(typeset(name), _words(cause[0]), _value(cause[1]))]
        for state, value in mapping(entry.get("set")).items():
            line.append(row(_words("sets"), typeset(state), sign("←"), _value(value)))
        stops = str(entry.get("stop")).lower() in ("true", "yes")
        yield [*line, _words("stops the path")] if stops else line


def sections_of(model: Model) -> list[Section]:
    document = model.document
    parts = {
        f"Motion ({'Stratonovich' if model.stratonovich else 'Itô'})": _motion(document, model),
        "Definitions": _definitions(document.get("define")),
        "Loads": _loads(document),
        "Start and limits": _conditions(document),
        "Events": _events(document),
        "Observables": _definitions(document.get("observables")),
    }
    found = {title: list(lines) for title, lines in parts.items()}
    return [
        Section(title, lines[:_MOST_LINES], max(len(lines) - _MOST_LINES, 0))
        for title, lines in found.items()
        if lines
    ]


@cache
def _even_draws() -> tuple[Any, Any]:
    """Uniform and normal ones."""
    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return shares, np.array([NormalDist().inv_cdf(share) for share in shares])


def _moments(value: Expression, model: Model) -> str:
    """Of a random value, from evenly spread draws."""
    (shares, normals), rng = _even_draws(), np.random.default_rng(0)
    draws: list[Any] = [0.0] * len(model.draws)
    for part in (part for part in walk([value]) if part.op == "draw"):
        draws[part.index] = rng.permutation(shares if model.draws[part.index] else normals)
    values = evaluate_many(value, {"draw": draws})
    with np.errstate(all="ignore"):
        mean, std = float(np.mean(values)), float(np.std(values))
    return f"mean {mean if abs(mean) > 1e-9 * std else 0:.3g}, std {std:.2g}"


def _family_text(members: list[str], texts: list[str]) -> str:
    if len(set(texts)) == 1:
        return texts[0]
    return "; ".join(
        f"{name}: {text}" for name, text in zip((members[0], members[-1]), texts, strict=True)
    )


def values_of(model: Model) -> dict[str, str]:
    """By family: a parameter's value, or a random one's or a random start's mean and spread."""
    random = dict(zip(model.drawn_names, model.drawn, strict=True))
    starts = {name: s for name, s in zip(model.states, model.start, strict=True) if s.scale}

    def text(name: str) -> str:
        if name in model.parameters:
            return f"{model.parameters[name]:.6g}"
        if value := random.get(name) or starts[name].formula:
            return _moments(value, model)
        return f"mean {starts[name].mean:.3g}, std {starts[name].variance ** 0.5:.2g}"

    return {
        family: _family_text(members, [text(members[0]), text(members[-1])])
        for family, members in grouped([*model.parameters, *random, *starts]).items()
    }


def parameter_rows(model: Model, swept: set[str]) -> list[tuple[Markup, Markup, str, str]]:
    """The name, how it was given, its value and its label. A family has its first and its last."""
    values, rows = values_of(model), []
    given = mapping(model.document.get("parameters"))
    starts = mapping(model.document.get("states"))
    for key, source in [*given.items(), *starts.items()]:
        family, name = key.partition("[")[0], typeset(key)
        if key not in given and family not in values:
            continue
        if key not in given:
            name = row(name, bracketed(tag("mn", "0")))
        value = "" if isinstance(source, list | dict) else values.get(family, "")
        value = f"{model.parameters[key]:.6g}" if key in model.parameters else value
        is_plain = key in swept or str(source) == value
        shown = Markup("") if is_plain else _value(source)
        rows.append((name, shown, "swept" if key in swept else value, model.labels.get(family, "")))
    return rows[: 2 * _MOST_LINES]
