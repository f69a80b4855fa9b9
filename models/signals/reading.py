"""An entry of a model's `spectra` -> its Spectrum."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, inside, quoted, unknown
from ..inputs.options import options_of
from ..inputs.reading import read_samples
from ..inputs.signals import Array, Signal
from ..language.document import Document
from ..language.expressions import (
    ONE,
    Expression,
    apply,
    constant,
    evaluate_many,
    literal,
    substituted,
    variable,
)
from ..language.parser import tokens
from ..language.scope import Scope, mapping, text
from ..uncertain.values import even_normals, values_at
from .spectrum import Case, Density, Spectrum, integrated

# The options of a file, by the names that they have for an input.
_OF_A_FILE = {"file": "file", "column": "column", "skip": "skip", "decimal": "decimal"}
_OF_A_FILE |= {"frequency": "time", "frequency_scale": "time_scale"}
_OF_ALL = ("band", "scale", "angular")
_KEYS = {
    "density": ("density", *_OF_ALL),
    "table": ("table", "between", *_OF_ALL),
    "file": (*_OF_A_FILE, "between", *_OF_ALL),
}
_LOWEST_TOP, _HIGHEST_TOP = 1e-30, 1e30  # of a band
_SCALE_CASES, _SHAPE_CASES = 4096, 16  # of the random parameters, at which a spectrum is checked


def read_spectra(
    section: Document, folder: Path, scope: Scope, stored: Mapping[str, Signal]
) -> dict[str, Spectrum]:
    """`stored` holds the rows of their files, where a result is repeated."""
    spectra, alike = {}, dict[str, Spectrum]()
    for name, entry in section.items():
        if name in stored or str(entry) not in alike:
            alike[str(entry)] = _spectrum(name, entry, folder, scope, stored.get(name))
        spectra[name] = alike[str(entry)]
    return spectra


def _spectrum(name: str, entry: Any, folder: Path, scope: Scope, stored: Signal | None) -> Spectrum:
    with inside(f"spectra.{name}"):
        given = mapping({"file": entry} if isinstance(entry, str) else entry)
        kinds = [kind for kind in _KEYS if kind in given]
        if len(kinds) != 1:
            raise InputError("give one of `density` (with a `band`), `table` and `file`")
        mapping(given, _KEYS[kinds[0]])
        is_angular = _word(given, "angular", ("false", "true")) == "true"
        symbol, table = "omega" if is_angular else "f", None
        with inside("scale"):
            scale = scope.expression(given.get("scale", "1"), ("drawn",))
        shape = None
        if "density" in given:
            shape, scale = _without_random_factors(_formula(given["density"], symbol, scope), scale)
            density, knots = _density_of(shape), _band(given, scope)
        else:
            if "file" in given:
                table = stored or _file(given, is_angular, folder, scope)
            rows = (table.times, table.values) if table else _rows(given["table"], scope)
            density, knots = _interpolated(*rows, given, scope)
        if not _LOWEST_TOP <= knots[-1] <= _HIGHEST_TOP:
            raise InputError(f"the band ends at {knots[-1]:g}; choose a unit of time nearer to it")
        per_cycle = 2 * math.pi if is_angular else 1
        if shape and "drawn" in shape.uses:
            found = _with_random_shape(apply("*", scale, shape), knots, symbol, per_cycle, scope)
            return replace(found, is_angular=is_angular)
        frequencies, cells = integrated(density, knots, symbol)
        with inside("scale"):
            scales = evaluate_many(scale, {"drawn": list(_cases(scope, scale, _SCALE_CASES))})
            least, mean = float(np.min(scales)), float(np.mean(scales))
            if not 0 <= mean * float(cells.sum()) < math.inf or not least >= 0:
                raise InputError(f"multiplies the density, so it cannot be {least:g}; correct it")
        factor = None
        if not scale.is_number:
            factor = apply("/", scale, constant(f"the mean of {scale.key}", mean or 1))
        frequencies = frequencies / per_cycle if is_angular else frequencies
        return Spectrum(frequencies, mean * cells, table, factor=factor, is_angular=is_angular)


def _cases(scope: Scope, value: Expression, count: int) -> Array:
    """Values of the random parameters, by parameter and case, if the value uses any."""
    if "drawn" not in value.uses:
        return np.zeros((0, count))
    return values_at(scope.drawn, scope.draws, even_normals(len(scope.draws), count))


def _without_random_factors(shape: Expression, scale: Expression) -> tuple[Expression, Expression]:
    """Those that do not depend on the frequency go to the scale, which costs far less."""
    if "drawn" not in shape.uses:
        return shape, scale
    if "frequency" not in shape.uses:
        return ONE, apply("*", scale, shape)
    if shape.op == "/":
        above, scale = _without_random_factors(shape.args[0], scale)
        below, divisor = _without_random_factors(shape.args[1], ONE)
        return apply("/", above, below), apply("/", scale, divisor)
    if shape.op != "*":
        return shape, scale
    rests, factors = zip(*(_without_random_factors(arg, ONE) for arg in shape.args), strict=True)
    return apply("*", *rests), apply("*", scale, *factors)


def _with_random_shape(
    density: Expression, knots: Array, symbol: str, per_cycle: float, scope: Scope
) -> Spectrum:
    cases = []
    for drawn in _cases(scope, density, _SHAPE_CASES).T.tolist():
        frequencies, cells = integrated(_density_of(density, drawn), knots, symbol)
        cases.append(Case(drawn, Spectrum(frequencies / per_cycle, cells)))
    in_cycles = {variable("frequency").key: apply("*", literal(per_cycle), variable("time"))}
    return replace(
        cases[0].spectrum,
        cells=np.mean([case.spectrum.cells for case in cases], axis=0),
        factor=apply("*", literal(per_cycle), substituted(density, in_cycles)),
        cases=tuple(cases),
    )


def _density_of(formula: Expression, drawn: Sequence[float] = ()) -> Density:
    return lambda f: np.asarray(evaluate_many(formula, {"frequency": [f], "drawn": drawn}))


def _word(given: Document, key: str, words: tuple[str, ...]) -> str:
    """The first of the words is the default."""
    with inside(key):
        if (word := text(given.get(key, words[0])).lower()) not in words:
            raise unknown("value", word, words)
    return word


def _formula(source: Any, symbol: str, scope: Scope) -> Expression:
    with inside("density"):
        words = tokens(text(source))
        other = "f" if symbol == "omega" else "omega"
        if symbol not in words and other in words:
            change = "remove `angular`" if symbol == "omega" else "add `angular: true`"
            raise InputError(f"must be a formula in {symbol}; for one in {other}, {change}")
        return scope.function_of({symbol: variable("frequency")}, source, allowed=("drawn",))


def _band(given: Document, scope: Scope) -> Array:
    with inside("band"):
        pair = given.get("band")
        if not isinstance(pair, list) or len(pair) != 2:
            raise InputError("give the lowest and the highest frequency, as in band: [0.03, 1]")
        if text(pair[1]).strip(".+").lower() in ("inf", "infinity"):
            raise InputError("must end; give a frequency above all that the model responds to")
        low, high = map(scope.number, pair)
        if not 0 <= low < high:
            raise InputError(f"[{low:g}, {high:g}] must rise, from 0 or more; it is one-sided")
    return np.array([low, high])


def _rows(table: Any, scope: Scope) -> tuple[Array, Array]:
    with inside("table"):
        rows = table if isinstance(table, list) else []
        if len(rows) < 2 or not all(isinstance(row, list) and len(row) == 2 for row in rows):
            raise InputError(
                "give two or more rows of frequency and density, as in [[20, 0.01], [80, 0.04]]"
            )
        if len(rows) > limits.SPECTRUM_ROWS:
            raise InputError(f"has over {limits.SPECTRUM_ROWS:,} rows; put them in a `file`")
        frequencies, values = np.array([[scope.number(cell) for cell in row] for row in rows]).T
    return frequencies, values


def _file(given: Document, is_angular: bool, folder: Path, scope: Scope) -> Signal:
    entry = {_OF_A_FILE[key]: value for key, value in given.items() if key in _OF_A_FILE}
    options = replace(options_of(entry, scope), spectrum="angular" if is_angular else "cyclic")
    return read_samples(options, folder)


def _interpolated(
    frequencies: Array, values: Array, given: Document, scope: Scope
) -> tuple[Density, Array]:
    """The density through the rows, and its knots within any band."""
    _check_order(frequencies)
    if frequencies[0] < 0:
        raise InputError("has a frequency below 0; give the one-sided density, twice as high")
    if values.min() < 0:
        raise InputError(
            f"the density is {values.min():g} at {frequencies[np.argmin(values)]:g}; give 0 or"
            " more, and not decibels"
        )
    knots = np.unique(frequencies)
    if "band" in given:
        low, high = _band(given, scope).clip(frequencies[0], frequencies[-1])
        if low == high:
            raise InputError(f"band: {quoted(given['band'])} holds none of the table; widen it")
        knots = np.unique(frequencies.clip(low, high))
    if _word(given, "between", ("log", "linear")) == "linear":
        return lambda f: np.interp(f, frequencies, values), knots
    is_zero = values == 0
    slopes_to_zero = (is_zero[1:] != is_zero[:-1]) & (np.diff(frequencies) > 0)  # a step may
    if not frequencies[0] or slopes_to_zero.any():
        raise InputError("has a 0, which log-log axes cannot show; add `between: linear`")
    logs = np.log(frequencies), np.log(np.where(is_zero, 1, values))

    def density(f: Array) -> Array:
        is_above_zero = np.interp(f, frequencies, values) > 0
        return np.asarray(is_above_zero * np.exp(np.interp(np.log(f), *logs)))

    return density, knots


def _check_order(frequencies: Array) -> None:
    """A frequency that is given twice is a step in the density."""
    if (falls := np.flatnonzero(np.diff(frequencies) < 0)).size:
        first, second = frequencies[falls[0] : falls[0] + 2]
        raise InputError(f"the frequency {second:g} follows {first:g}; put them in rising order")
    if (thrice := frequencies[2:][frequencies[2:] == frequencies[:-2]]).size:
        raise InputError(
            f"the frequency {thrice[0]:g} is given three times; keep two, for the sides of a step"
        )
    if frequencies[0] == frequencies[-1]:
        raise InputError(f"has the one frequency {frequencies[0]:g}; give the density over a band")
