"""The lines that a group of coherent loads shares.

A line has each load's variance of its bin, and the coherence at its own frequency. The period must
then do for sums of the loads too. A *probe* is such a sum, and is tested as a single load is.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .. import limits
from ..errors import InputError
from ..inputs.signals import Array
from . import periods
from .coherence import Coherence, Formula
from .lines import Lines, all_lines
from .slow import gauss_lines, split
from .spectrum import Spectrum, cell_edges

_PROBED_PAIRS = 5
_SCREENED_POINTS = 8192
_NEARLY_ONE = 1 - 1e-6  # so that the difference of two equal loads is more than rounding
Variances = Callable[[int], Array]
"""Those of a load, by its place in the group."""


class Probe(NamedTuple):
    variances: Callable[[Variances, Array], Array]  # from the loads', at those frequencies
    is_sum: bool = True  # and not one load alone


class SharedLines:
    """Those of a group, on the same cells. `span` is the time that their records must cover."""

    def __init__(self, coherence: Coherence, spectra: Sequence[Spectrum], span: float) -> None:
        self._coherence, self._span = coherence, span
        edges, distinct = cell_edges(np.unique(coherence.bands)), dict[int, Spectrum]()
        for spectrum in spectra:
            if id(spectrum.cells) not in distinct:
                distinct[id(spectrum.cells)] = spectrum.on(edges)
        self._distinct = list(distinct.values())
        self._kinds = [list(distinct).index(id(spectrum.cells)) for spectrum in spectra]
        self._common = replace(
            self._distinct[0],
            cells=np.asarray(
                sum(self._whole(k).cells * self._unit(k) for k in range(len(spectra)))
            ),
            cases=(),
        )
        self._of_slow = split(replace(self._common, cells=np.ones(len(edges) - 1)), span)[0].cells
        self._is_random = any(spectrum.cases for spectrum in spectra)
        self._on_grid = cache(self._variances_on_grid)

    def _whole(self, load: int) -> Spectrum:
        return self._distinct[self._kinds[load]]

    def _unit(self, load: int) -> float:
        """What brings its variance to 1."""
        return 1 / (self._whole(load).variance or 1)

    def _variances_on_grid(self, kind: int, samples: int, has_slow: bool) -> Array:
        spectrum = self._distinct[kind]
        rest = replace(spectrum, cells=spectrum.cells * (1 - has_slow * self._of_slow))
        return periods.line_variances(rest, samples)

    def _slow_lines(self) -> tuple[Array, Array]:
        """Gauss's lines for all the loads together, and each load's share of them."""
        common = self._common
        frequencies, weights = gauss_lines(replace(common, cells=common.cells * self._of_slow))
        at, is_used = np.searchsorted(common.middles, frequencies), common.cells > 0
        near = np.intersect1d(np.append(at - 1, at), np.flatnonzero(is_used))
        shares = [
            np.interp(frequencies, common.middles[near], each.cells[near] / common.cells[near])
            for each in self._distinct
        ]
        return frequencies, (np.array(shares) * weights)[self._kinds]

    def lines(self, samples: int, has_slow: bool) -> list[Lines]:
        grid = all_lines(self._common, self._span, samples, has_slow=False)
        slow_frequencies, slow = (
            self._slow_lines() if has_slow else (np.zeros(0), np.zeros((len(self._kinds), 0)))
        )
        found = []
        for load, kind in enumerate(self._kinds):
            variances = np.append(self._on_grid(kind, samples, has_slow), slow[load])
            own = replace(
                grid, slow_frequencies=slow_frequencies, variances=variances, ranking=variances
            )
            if self._whole(load).cases:
                own = all_lines(self._whole(load), self._span, samples, has_slow=False)
            found.append(own)
        return found

    def layout(self) -> tuple[int, bool]:
        """The samples in a period, and whether there are slow lines."""
        probes, least = self._probes(), periods.FEWEST_SAMPLES
        while True:
            samples, has_slow = self._layout_for(probes, least)
            more = self._of_pairs(self._roughest(samples))
            if not self._fewest(more, has_slow, samples, samples):
                least = 2 * samples
            elif not has_slow or self._do_slow_lines_serve(more):
                return samples, has_slow
            probes = more + probes

    def _roughest(self, samples: int) -> list[Formula]:
        """One pair may be unlike the rest, on the grid or among the slow lines."""
        common, shares = self._common, (np.arange(_SCREENED_POINTS) + 0.5) / _SCREENED_POINTS
        widths = np.diff(common.frequencies)
        worth = (common.cells / (common.variance or 1) + widths / widths.sum()).cumsum()
        points = np.interp(shares * worth[-1], worth, common.middles)
        of_slow = np.interp(points, common.middles, self._of_slow)
        spacing = common.band[1] * periods.OVERSAMPLING / samples
        return self._coherence.roughest(spacing, points, np.array([1 - of_slow, of_slow]))

    def _layout_for(self, probes: list[Probe], least: int) -> tuple[int, bool]:
        has_slow = not self._is_random and bool((self._common.cells * self._of_slow).any())
        samples = self._fewest(probes, has_slow, least, limits.LOAD_SAMPLES)
        if has_slow and samples:
            if not self._do_slow_lines_serve(probes):
                samples, has_slow = self._fewest(probes, False, samples, limits.LOAD_SAMPLES), False
            elif self._fewest(probes, False, samples, samples):
                has_slow = False
        if not samples:
            raise InputError(
                f"coherence: {self._coherence.names[0]} and the loads that move with it need"
                f" records of over {limits.LOAD_SAMPLES:,} samples for each path; lower the band's"
                " top or t_end, or smooth any jump or steep part of the coherence"
            )
        for spectrum in (each for each in self._distinct if each.cases):
            samples = periods.samples_if_random(spectrum, self._span, samples)
        return samples, has_slow

    def _fewest(self, probes: list[Probe], has_slow: bool, samples: int, most: int) -> int | None:
        """Each probe begins at the period that those before it needed."""
        for probe in probes:
            truth = replace(self._common, cells=self._cells(probe) * (1 - has_slow * self._of_slow))
            is_right = partial(self._stands_for, probe, truth, has_slow)
            if not (found := periods.first_period(truth, self._span, samples, most, is_right)):
                return None
            samples = found
        return samples

    def _cells(self, probe: Probe) -> Array:
        return probe.variances(lambda load: self._whole(load).cells, self._common.middles)

    def _stands_for(self, probe: Probe, truth: Spectrum, has_slow: bool, samples: int) -> bool:
        at = np.linspace(0, truth.band[1], samples // periods.OVERSAMPLING + 1)
        own = probe.variances(lambda load: self._on_grid(self._kinds[load], samples, has_slow), at)
        return periods.stands_for(truth, own, truth.band[1] * self._span, probe.is_sum) and (
            has_slow or periods.keeps_change(truth, at, own, self._span)
        )

    def _do_slow_lines_serve(self, probes: list[Probe]) -> bool:
        """They do if the loads' shapes and the coherence are smooth enough among them."""
        (frequencies, variances), is_slow = self._slow_lines(), self._of_slow > 0
        test = periods.slow_test(self._common.middles[is_slow], frequencies, self._span)
        return all(
            test(
                (self._cells(probe) * self._of_slow)[is_slow],
                probe.variances(variances.__getitem__, frequencies),
            )
            for probe in probes
        )

    def _probes(self) -> list[Probe]:
        """The hardest come first."""
        pairs = self._coherence.spread(self._common, _PROBED_PAIRS)
        loads = map(self._kinds.index, range(len(self._distinct)))
        return [
            *self._of_pairs(pairs),
            Probe(partial(self._of_all, pairs)),
            *(Probe(partial(_of_load, load), is_sum=False) for load in loads),
        ]

    def _of_pairs(self, pairs: list[Formula]) -> list[Probe]:
        return [Probe(partial(self._of_pair, pair, sign)) for sign in (-1, 1) for pair in pairs]

    def _coherences(self, pairs: list[Formula], frequencies: Array) -> Array:
        """Those that are not allowed are refused later, with the mixing."""
        values = self._coherence.values(frequencies, pairs)
        return np.asarray(_NEARLY_ONE * np.fmax(np.fmin(values, 1), -1))

    def _of_pair(self, pair: Formula, sign: int, variances: Variances, frequencies: Array) -> Array:
        a, b = (variances(load) * self._unit(load) for load in (*pair.firsts, *pair.seconds))
        shared = self._coherences([pair], frequencies)[0] * np.sqrt(a * b)
        return np.asarray(a + b + 2 * sign * shared)

    def _of_all(self, pairs: list[Formula], variances: Variances, frequencies: Array) -> Array:
        """As if all were like the first. The small errors of many pairs add up in such a sum."""
        others = (len(self._kinds) - 1) * np.abs(self._coherences(pairs, frequencies)).mean(axis=0)
        return np.asarray(variances(0) * (1 + others))


def _of_load(load: int, variances: Variances, frequencies: Array) -> Array:
    return variances(load)
