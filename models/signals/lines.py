"""A spectrum as lines at k/P, whose sum has the period P, and perhaps some slow ones besides."""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from .. import limits
from ..errors import InputError
from ..inputs.signals import Array
from .periods import (
    FEWEST_SAMPLES,
    OVERSAMPLING,
    SPLINE_POINTS,
    bins,
    fewest_samples,
    keeps_change,
    line_variances,
    samples_if_random,
)
from .slow import gauss_lines, split
from .spectrum import Spectrum

_WORTH_SLOW_LINES = 4  # they are used where the period would else be more than so many times longer
_DROWNING = 10  # times the rest's variance, beyond which the tests of the whole are blind to it


@dataclass(frozen=True, eq=False)
class Lines:
    rate: float  # samples in unit time
    samples: int  # in a period; a power of 2
    kept: int  # those that cover the run
    first: int  # the number k of the first line that has any variance
    slow_frequencies: Array  # of the lines that lie off the grid k/P, and come last
    variances: Array  # from the first line on
    ranking: Array  # likewise: what decides which lines Sobol' points set
    places: Array | None = None  # likewise: where a random density is taken, if not at the line
    weight: float = 1.0  # of all its ranking, beside that of an independent load
    early: int = 0  # those of the kept samples that come before t=0, for a lag

    @property
    def period(self) -> float:
        return self.samples / self.rate

    @property
    def on_grid(self) -> int:
        return len(self.variances) - len(self.slow_frequencies)

    @property
    def frequencies(self) -> Array:
        return np.append(
            (self.first + np.arange(self.on_grid)) / self.period, self.slow_frequencies
        )


def all_lines(spectrum: Spectrum, t_end: float, samples: int, has_slow: bool) -> Lines:
    """From line 0 to the band's top."""
    rate = OVERSAMPLING * spectrum.band[1]
    slow_frequencies = slow_variances = np.zeros(0)
    if spectrum.cases:
        (widths, middles), ranking = bins(spectrum, samples), line_variances(spectrum, samples)
        return Lines(rate, samples, samples, 0, slow_frequencies, widths, ranking, middles)
    if has_slow:
        slow, spectrum = split(spectrum, t_end)
        slow_frequencies, slow_variances = gauss_lines(slow)
    variances = np.append(line_variances(spectrum, samples), slow_variances)
    return Lines(rate, samples, samples, 0, slow_frequencies, variances, variances)


def _trimmed(lines: Lines) -> Lines:
    """Without the grid's lines at either end that have no variance."""
    grid, slow = np.split(lines.variances, [lines.on_grid])
    used = np.flatnonzero(grid) if grid.any() else [0]
    variances = np.append(grid[used[0] : used[-1] + 1], slow)
    return replace(lines, first=int(used[0]), variances=variances, ranking=variances)


def for_run(lines: Lines, lead: float, t_end: float) -> Lines:
    """With only the samples kept that are read, from `lead` before the start."""
    early = math.ceil(lines.rate * lead)
    kept = early + math.floor(lines.rate * t_end) + SPLINE_POINTS + 1
    if lead and kept > lines.samples:
        raise InputError("a slope moves its lag beyond its record; lower slope_change")
    return replace(lines, kept=min(kept, lines.samples), early=early)


def _on_grid_alone(spectrum: Spectrum, t_end: float, least: int, most: int) -> Lines | None:
    """None if no such period is right."""
    if not (samples := fewest_samples(spectrum, t_end, least, most)):
        return None
    lines = all_lines(spectrum, t_end, samples, has_slow=False)
    return lines if keeps_change(spectrum, lines.frequencies, lines.variances, t_end) else None


_LINES: WeakKeyDictionary[Spectrum, dict[float, Lines]] = WeakKeyDictionary()  # by t_end


def lines_of(spectrum: Spectrum, t_end: float) -> Lines:
    """Of a load that is independent of all others. They are kept for as long as its spectrum is."""
    known = _LINES.setdefault(spectrum, {})
    if t_end not in known:
        known[t_end] = _new_lines(spectrum, t_end)
    return known[t_end]


def _new_lines(spectrum: Spectrum, t_end: float) -> Lines:
    if not (main := spectrum.like):
        return for_run(_over(spectrum, t_end + spectrum.lead), spectrum.lead, t_end)
    like = lines_of(main, t_end)
    # No line is left out, since a moved parameter may give it some variance.
    own, mains = (
        all_lines(each, t_end + main.lead, like.samples, like.slow_frequencies.size > 0)
        for each in (spectrum, main)
    )
    return for_run(replace(own, ranking=mains.ranking), spectrum.lead, t_end)


def _over(spectrum: Spectrum, t_end: float) -> Lines:
    """On the grid alone, unless that needs a far longer period or loses some of the slow part."""
    if spectrum.cases:
        return all_lines(spectrum, t_end, samples_if_random(spectrum, t_end), has_slow=False)
    slow, rest = split(spectrum, t_end)
    samples = fewest_samples(rest, t_end, FEWEST_SAMPLES, limits.LOAD_SAMPLES)
    if slow.variance:
        is_drowned = slow.variance > _DROWNING * rest.variance
        least = samples if samples and is_drowned else FEWEST_SAMPLES
        most = _WORTH_SLOW_LINES * (samples or limits.LOAD_SAMPLES)
        if lines := _on_grid_alone(spectrum, t_end, least, most):
            return _trimmed(lines)
    if samples:
        return _trimmed(all_lines(spectrum, t_end, samples, has_slow=slow.variance > 0))
    raise InputError(
        f"a band up to {spectrum.band[1]:g} for t_end{' + lag' * bool(spectrum.lead)}={t_end:g}"
        " needs a record of over"
        f" {limits.LOAD_SAMPLES:,} samples for each path, which is too long for memory; lower the"
        " band's top or t_end, and run more paths instead"
    )
