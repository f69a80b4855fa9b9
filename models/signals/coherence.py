"""A model's `coherence`: the groups of loads that it links, and their matrix at any frequency."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..correlation import through_chains
from ..errors import InputError, inside, unknown
from ..indexed.pairs import Pairs
from ..inputs.signals import Array
from ..language.expressions import Expression, apply, evaluate_many, literal, variable
from ..language.parser import tokens
from ..language.scope import Scope
from .spectrum import Spectrum

Places = NDArray[np.int64]

_ROUNDING = 1e-9
_LEAST_EIGENVALUE = -1e-4  # as when 1/√2 is typed to four digits; such a one counts as 0
_ABOVE_ZERO = 1e-12  # of the band's top, so that sin(f)/f has its limit at 0
_MOST_NAMED = 6
_RANKING_POINTS = 16
_SCREENED_VALUES = 2**21  # of one formula
_MOST_ROUGH = 8  # formulas


class Formula(NamedTuple):
    """The pairs of one entry, by the loads' places in their group."""

    key: str
    value: Expression  # of the frequency in cycles, and of the blanks
    blanks: Array  # by blank and pair
    firsts: Places
    seconds: Places

    def at(self, frequencies: Array) -> Array:
        """By pair and frequency."""
        at: Any = {"frequency": [frequencies], "blank": self.blanks[:, :, None]}
        return np.broadcast_to(evaluate_many(self.value, at), (len(self.firsts), len(frequencies)))

    def only(self, chosen: Any) -> "Formula":
        return self._replace(
            blanks=self.blanks[:, chosen], firsts=self.firsts[chosen], seconds=self.seconds[chosen]
        )


@dataclass(frozen=True, eq=False)
class Coherence:
    """Of loads that a chain of named pairs links, whatever the values are."""

    names: tuple[str, ...]
    spectra: tuple[Spectrum, ...]  # as they were read; only the model's have their lags and ringing
    formulas: tuple[Formula, ...]
    like: "Coherence | None" = None  # whose lines and basis it takes, as a Spectrum does

    @cached_property
    def bands(self) -> Array:
        """By load: its lowest and its highest frequency."""
        return np.array([spectrum.band for spectrum in self.spectra])

    @property
    def band(self) -> tuple[float, float]:
        return float(self.bands.min()), float(self.bands.max())

    @property
    def pairs(self) -> int:
        return sum(len(formula.firsts) for formula in self.formulas)

    def values(self, frequencies: Array, formulas: Sequence[Formula] = ()) -> Array:
        """By pair and frequency, unchecked. Beyond the group's band, they are as at its ends."""
        within = self._within(frequencies)
        return np.concatenate([formula.at(within) for formula in formulas or self.formulas])

    def spread(self, spectrum: Spectrum, count: int) -> list[Formula]:
        """Up to so many pairs, from the most coherent to the least where that has its variance."""
        shares = (np.arange(_RANKING_POINTS) + 0.5) / _RANKING_POINTS * spectrum.variance
        values = self.values(np.interp(shares, spectrum.cells.cumsum(), spectrum.middles))
        order = np.argsort(-np.abs(values).mean(axis=1).round(9), kind="stable")
        pairs = [(formula, k) for formula in self.formulas for k in range(len(formula.firsts))]
        found: dict[frozenset[int], Formula] = {}
        for formula, k in (pairs[order[int(at)]] for at in np.linspace(0, len(order) - 1, count)):
            found.setdefault(frozenset([formula.firsts[k], formula.seconds[k]]), formula.only([k]))
        return list(found.values())

    def modes(self, frequency: float) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of the matrix there, which must be a possible one.

        A load has no say where it has no power. It keeps its formulas there if they hold, since the
        line next to a band's end may still carry some of it.
        """
        (frequency,) = self._within(np.array([frequency]))
        try:
            return self._modes(frequency, np.ones(len(self.names), bool))
        except InputError:
            inner = min(frequency, (1 - _ABOVE_ZERO) * self.band[1])
            return self._modes(
                frequency, np.array([s.has_power_above(inner) for s in self.spectra])
            )

    def check_roughly(self) -> None:
        """At a few frequencies. A run checks those of its own lines."""
        for frequency in np.linspace(*self.band, _RANKING_POINTS + 1):
            self.modes(frequency)

    def roughest(self, spacing: float, points: Array, weights: Array) -> list[Formula]:
        """For each row of weights, the pairs that lines so far apart follow worst at the points."""
        found: list[list[tuple[float, Formula]]] = []
        for formula in self.formulas:
            some = slice(None, None, -(-len(formula.firsts) * len(points) // _SCREENED_VALUES))
            lines, shares = np.divmod(points[some] / spacing, 1)
            below, above = (self.values((lines + k) * spacing, [formula]) for k in (0, 1))
            gaps = self.values(points[some], [formula]) - below - shares * (above - below)
            errors = (np.nan_to_num(np.abs(gaps)).clip(max=2) @ weights[:, some].T / len(lines)).T
            found.append([(row.max(), formula.only([row.round(9).argmax()])) for row in errors])
        ranked = (sorted(row, key=lambda entry: -entry[0]) for row in zip(*found, strict=True))
        return [pair for row in ranked for _, pair in row[:_MOST_ROUGH]]

    def _within(self, frequencies: Array) -> Array:
        low, high = self.band
        return frequencies.clip(max(low, _ABOVE_ZERO * high), high)

    def _modes(self, frequency: float, is_live: Any) -> tuple[Array, Array]:
        matrix = self._matrix(frequency, is_live)
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < _LEAST_EIGENVALUE:
            raise self._impossible(matrix, vectors[:, 0], frequency)
        return values.clip(min=0), vectors

    def _matrix(self, frequency: float, is_live: Any) -> Array:
        given = np.full((len(self.names),) * 2, np.nan)
        for whole in self.formulas:
            formula = whole.only(is_live[whole.firsts] & is_live[whole.seconds])
            values = formula.at(np.array([frequency]))[:, 0]
            for k in np.flatnonzero(~(np.abs(values) <= 1 + _ROUNDING))[:1]:
                raise InputError(
                    f"{formula.key}: is {values[k]:.4g} for"
                    f" {self._pair(formula.firsts[k], formula.seconds[k])} {self._at(frequency)};"
                    " a coherence lies from -1 to 1"
                )
            for other in given, given.T:
                earlier = other[formula.firsts, formula.seconds]
                for k in np.flatnonzero(np.abs(earlier - values) > _ROUNDING)[:1]:
                    raise InputError(
                        f"{formula.key}: is {values[k]:.6g} for"
                        f" {self._pair(formula.firsts[k], formula.seconds[k])}"
                        f" {self._at(frequency)}, but that pair is also given as {earlier[k]:.6g};"
                        " give it once, or make the two agree"
                    )
                given[formula.firsts, formula.seconds] = values
        np.fill_diagonal(given, 1)
        return np.asarray(np.nan_to_num(np.fmax(given, given.T)))

    def _impossible(self, matrix: Array, mode: Array, frequency: float) -> InputError:
        """Names the fewest of the mode's largest loads that are impossible among themselves."""
        order = np.argsort(-np.abs(mode).round(9), kind="stable")
        for count in range(3, len(order) + 1):
            some = np.sort(order[:count])
            values, vectors = np.linalg.eigh(own := matrix[np.ix_(some, some)])
            if values[0] < _LEAST_EIGENVALUE:
                break
        i, j = divmod(int(np.argmin(own * np.outer(vectors[:, 0], vectors[:, 0]))), count)
        names = ", ".join(self.names[k] for k in some[:_MOST_NAMED])
        names += f" and {count - _MOST_NAMED} more" * (count > _MOST_NAMED)
        return InputError(
            f"coherence: no loads can have these values {self._at(frequency)}, since those among"
            f" {names} contradict each other (their matrix has the eigenvalue {values[0]:.2g})."
            f" Weaken that of {self._pair(some[i], some[j])}, which is {own[i, j]:.4g}, or correct"
            " the others; a pair that is not named has 0"
        )

    def _pair(self, first: int, second: int) -> str:
        return f"{self.names[first]} and {self.names[second]}"

    def _at(self, frequency: float) -> str:
        frequency *= frequency > _ABOVE_ZERO * self.band[1]
        if all(spectrum.is_angular for spectrum in self.spectra):
            return f"at omega={2 * math.pi * frequency:.4g}"
        return f"at f={frequency:.4g}"


def read_coherences(
    entries: Sequence[Pairs], spectra: Mapping[str, Spectrum], scope: Scope
) -> tuple[Coherence, ...]:
    formulas, names = list(_formulas(entries, spectra, scope)), list(spectra)
    linked = np.eye(len(names))
    for formula in formulas:
        linked[formula.firsts, formula.seconds] = linked[formula.seconds, formula.firsts] = 1
    linked = through_chains(linked)
    groups = dict.fromkeys(tuple(np.flatnonzero(row)) for row in linked if row.sum() > 1)
    return tuple(_group(np.array(loads), formulas, spectra) for loads in groups)


def _group(loads: Places, formulas: list[Formula], spectra: Mapping[str, Spectrum]) -> Coherence:
    names = tuple(list(spectra)[load] for load in loads)
    own = (formula.only(np.isin(formula.firsts, loads)) for formula in formulas)
    bands = np.array([spectra[name].band for name in names])
    if any(spectra[name].cases for name in names) and np.ptp(bands, axis=0).any():
        raise InputError(
            f"coherence: {names[0]} is among loads of which one has a random shape, so they need"
            " one band; give them all the same"
        )
    placed = (
        f._replace(firsts=loads.searchsorted(f.firsts), seconds=loads.searchsorted(f.seconds))
        for f in own
        if len(f.firsts)
    )
    return Coherence(names, tuple(spectra[name] for name in names), tuple(placed))


def _formulas(
    entries: Sequence[Pairs], spectra: Mapping[str, Spectrum], scope: Scope
) -> Iterator[Formula]:
    """By the loads' numbers in the model."""
    numbers = {name: k for k, name in enumerate(spectra)}
    fewest = np.full((len(numbers),) * 2, np.inf)  # indices, of the entries that give each pair
    for entry in sorted(entries, key=lambda entry: entry.free):
        with inside(entry.key):
            for name in (name for pair in entry.names for name in pair if name not in numbers):
                hint = " (to pair neighbours, give them an index with a shorter range)"
                raise InputError(f"{unknown('spectrum', name, numbers)}{hint * bool(entry.free)}")
            firsts, seconds = np.array([(numbers[a], numbers[b]) for a, b in entry.names]).T
            is_angular = all(spectra[name].is_angular for pair in entry.names for name in pair)
            value = _value(entry, is_angular, scope)
            blanks = np.array([_numbers(texts, scope) for texts in entry.blanks.values()])
            if (firsts == seconds).all() and value.value != 1 and entry.free < 2:
                raise InputError("a load's coherence with itself is 1; remove this")
        formula = Formula(entry.key, value, blanks.reshape(-1, len(firsts)), firsts, seconds)
        yield (own := formula.only((firsts != seconds) & (entry.free <= fewest[firsts, seconds])))
        fewest[own.firsts, own.seconds] = entry.free


def _value(entry: Pairs, is_angular: bool, scope: Scope) -> Expression:
    words, frequency = tokens(entry.formula), variable("frequency")
    symbol, other = ("omega", "f") if is_angular else ("f", "omega")
    meanings = {blank: variable("blank", k) for k, blank in enumerate(entry.blanks)}
    meanings[symbol] = apply("*", literal(2 * math.pi if is_angular else 1), frequency)
    if symbol not in words and other in words:
        why = "both spectra are angular" if is_angular else "omega needs both spectra angular"
        raise InputError(f"must be a formula in {symbol}, since {why}; omega is 2*pi*f")
    try:
        return scope.function_of(meanings, entry.formula, allowed=())
    except InputError as error:  # in the words of the first pair
        said = re.sub(r"\w+", lambda word: entry.blanks.get(word[0], [word[0]])[0], str(error))
        raise InputError(said) from None


def _numbers(texts: list[str], scope: Scope) -> list[float]:
    known = {source: scope.number(source) for source in dict.fromkeys(texts)}
    return [known[source] for source in texts]
