"""A spectrum as lines at k/P, whose sum has the period P, and perhaps some slow ones besides.

P starts beyond the run, and doubles until these agree with a period several times as long:

- The covariance at every lag within the run.
- The variance of any oscillator near a natural frequency of the model at its start, which a weak
  peak or the band's edge may carry. Where the modes are unknown, it may have any frequency.
- The variances of the load's first and second integral, which the slowest lines carry.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from .. import limits
from ..errors import InputError
from ..inputs.signals import Array
from ..language.expressions import evaluate_many
from .slow import gauss_lines, split
from .spectrum import Spectrum

OVERSAMPLING = 4  # samples in a period of the band's highest frequency
SPLINE_POINTS = 4  # coefficients that make each value
_SHORTEST_PERIOD = 1.25  # runs
FEWEST_SAMPLES = 16
_COVARIANCE_ERROR = 2e-4  # of the variance, at any lag within the run
_RESPONSE_ERROR = 2e-3  # relative, in the variance of an oscillator, an integral or a change
_DECAY_MARGIN = 0.5  # since a model may ring for longer than it would at its start
_NEAR = 0.25  # of a resonance's frequency
_LONGEST_FOR_RESPONSES = 16  # runs
_FINER = 4  # how much longer the period is that stands in for the truth
_WORTH_SLOW_LINES = 4  # they are used where the period would else be more than so many times longer
_DROWNING = 10  # times the rest's variance, beyond which the tests of the whole are blind to it
_MOST_IF_RANDOM = 2**18  # samples, since each path works out its density at every line
_SMALL_ANGLE = 1e-3
_SLOW_LAGS = 32  # at which shared slow lines are tested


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


def _sharpened(variances: Array) -> Array:
    """Undo the blur of gathering each bin into a line, to second order. The total stays."""
    mirrored = np.append(2 * variances[0], variances[1:])  # line 0 has half a bin
    flow = np.diff(mirrored) / 24  # from each line to the next
    flow = flow.clip(-variances[1:] / 2, variances[:-1] / 2)
    return np.asarray(variances - np.append(flow, 0) + np.append(0, flow))


def line_variances(spectrum: Spectrum, samples: int) -> Array:
    """Of the lines from 0 to the band's top."""
    count = samples // OVERSAMPLING
    edges = (np.arange(count + 2) - 0.5) * (spectrum.band[1] / count)
    return _sharpened(spectrum.variances_between(edges))


def _covariances(variances: Array, lags: int) -> Array:
    """At the spacing of the samples."""
    samples = OVERSAMPLING * (len(variances) - 1)
    return np.fft.irfft(np.append(2 * variances[0], variances[1:]), samples)[:lags] * (samples / 2)


def _drift_gains(angles: Array) -> Array:
    """In variance, of the first and the second integral of a line that turns so far in the run."""
    angles = np.maximum(angles, _SMALL_ANGLE)
    once = (2 * np.sin(angles / 2) / angles) ** 2
    twice = (once * np.sin(angles / 2) ** 2 + (1 - np.sin(angles) / angles) ** 2) / angles**2
    return np.array([once, twice])


def _change_gains(angles: Array) -> Array:
    """Likewise, of its change from t=0, as a mean over the run."""
    return 2 * np.where(angles < _SMALL_ANGLE, angles**2 / 6, 1 - np.sinc(angles / math.pi))


def _drifts(variances: Array, cycles: float) -> Array:
    """The variances of the load's first and second integral, over `cycles` of the band's top."""
    gains = _drift_gains(2 * math.pi * cycles * np.linspace(0, 1, len(variances)))
    return np.asarray((gains * variances).sum(axis=1))


def _responses(covariances: Array, spectrum: Spectrum) -> Array:
    """The variances of oscillators at all frequencies near the model's own."""
    ringing, rate = spectrum.ringing, OVERSAMPLING * spectrum.band[1]
    lags, decay = np.arange(len(covariances)), min(_DECAY_MARGIN * ringing.decay / rate, 1e3)
    weighted = covariances * (1 - lags / len(lags)) * np.exp(-decay * lags)
    frequencies = np.fft.rfftfreq(4 * len(lags), 1 / rate)
    is_near = np.full(len(frequencies), not ringing.frequencies)
    for own in ringing.frequencies:
        is_near |= np.abs(frequencies - own) <= _NEAR * own + frequencies[1]
    return np.asarray(2 * np.fft.rfft(weighted, 4 * len(lags)).real[is_near] - weighted[0])


def _bins(spectrum: Spectrum, samples: int) -> tuple[Array, Array]:
    """For the lines from 0 on: the width and the middle of each one's part of the band."""
    count = samples // OVERSAMPLING
    edges = ((np.arange(count + 2) - 0.5) * (spectrum.band[1] / count)).clip(*spectrum.band)
    return np.diff(edges), (edges[1:] + edges[:-1]) / 2


def _is_long_enough(spectrum: Spectrum, cycles: float, samples: int) -> bool:
    """A path with a random shape takes its density at points, which must do for every case."""
    if not (spectrum.cases and spectrum.factor):
        return stands_for(spectrum, line_variances(spectrum, samples), cycles)
    widths, middles = _bins(spectrum, samples)
    return all(
        stands_for(
            replace(case.spectrum, ringing=spectrum.ringing),
            widths * evaluate_many(spectrum.factor, {"time": [middles], "drawn": case.drawn}),
            cycles,
        )
        for case in spectrum.cases
    )


def stands_for(spectrum: Spectrum, own: Array, cycles: float, is_sum: bool = False) -> bool:
    """Whether lines with these variances do, over a run. A sum of loads counts as a response."""
    lags, samples = math.ceil(OVERSAMPLING * cycles) + 1, OVERSAMPLING * (len(own) - 1)
    variances = [own, line_variances(spectrum, _FINER * samples)]
    ours, finer = (_covariances(each, lags) for each in variances)
    allowed = _RESPONSE_ERROR if is_sum else _COVARIANCE_ERROR
    if not np.abs(ours - finer).max() <= allowed * spectrum.variance:
        return False
    if samples >= _LONGEST_FOR_RESPONSES * lags:
        return True
    pairs = [
        (_responses(ours, spectrum), _responses(finer, spectrum)),
        tuple(_drifts(each, cycles) for each in variances),
    ]
    return all(np.allclose(found, truth, _RESPONSE_ERROR, 0) for found, truth in pairs)


def first_period(
    spectrum: Spectrum, t_end: float, least: int, most: int, is_right: Callable[[int], bool]
) -> int | None:
    """The samples of the shortest that is well beyond the run, and passes the test."""
    cycles, samples = spectrum.band[1] * t_end, least
    while samples <= min(most, limits.LOAD_SAMPLES):
        is_beyond_run = samples >= _SHORTEST_PERIOD * OVERSAMPLING * cycles + SPLINE_POINTS + 1
        if is_beyond_run and is_right(samples):
            return samples
        samples *= 2
    return None


def _fewest_samples(spectrum: Spectrum, t_end: float, least: int, most: int) -> int | None:
    """Of the shortest period at which the load is right over the run."""
    is_right = partial(_is_long_enough, spectrum, spectrum.band[1] * t_end)
    return first_period(spectrum, t_end, least, most, is_right)


def samples_if_random(spectrum: Spectrum, t_end: float, least: int = FEWEST_SAMPLES) -> int:
    if samples := _fewest_samples(spectrum, t_end, least, _MOST_IF_RANDOM):
        return samples
    raise InputError(
        f"its random shape needs a record of over {_MOST_IF_RANDOM:,} samples for each path;"
        " narrow the band, lower t_end, or smooth its jumps and its steepest part"
    )


def all_lines(spectrum: Spectrum, t_end: float, samples: int, has_slow: bool) -> Lines:
    """From line 0 to the band's top."""
    rate = OVERSAMPLING * spectrum.band[1]
    slow_frequencies = slow_variances = np.zeros(0)
    if spectrum.cases:
        (widths, middles), ranking = _bins(spectrum, samples), line_variances(spectrum, samples)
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


def keeps_change(spectrum: Spectrum, frequencies: Array, variances: Array, t_end: float) -> bool:
    """Whether such lines change as much in a run. A longer period is no sure test of that."""
    found, truth = (
        float((own * _change_gains(2 * math.pi * at * t_end)).sum())
        for at, own in ((frequencies, variances), (spectrum.middles, spectrum.cells))
    )
    return math.isclose(found, truth, rel_tol=_RESPONSE_ERROR)


def slow_test(middles: Array, frequencies: Array, t_end: float) -> Callable[[Array, Array], bool]:
    """It says whether lines at those frequencies do, given the cells' variances and then theirs."""

    def gains(at: Array) -> Array:
        angles = 2 * math.pi * at * t_end
        by_lag = np.cos(np.outer(np.linspace(0, 1, _SLOW_LAGS), angles))
        return np.vstack([by_lag, _drift_gains(angles), _change_gains(angles)])

    def test(cells: Array, variances: Array) -> bool:
        truth, allowed = of_cells @ cells, np.full(len(of_cells), _COVARIANCE_ERROR * cells.sum())
        allowed[_SLOW_LAGS:] = _RESPONSE_ERROR * truth[_SLOW_LAGS:]
        return bool((np.abs(of_lines @ variances - truth) <= allowed).all())

    of_cells, of_lines = gains(middles), gains(frequencies)
    return test


def _on_grid_alone(spectrum: Spectrum, t_end: float, least: int, most: int) -> Lines | None:
    """None if no such period is right."""
    if not (samples := _fewest_samples(spectrum, t_end, least, most)):
        return None
    lines = all_lines(spectrum, t_end, samples, has_slow=False)
    return lines if keeps_change(spectrum, lines.frequencies, lines.variances, t_end) else None


@lru_cache(maxsize=4 * limits.SPECTRA)
def lines_of(spectrum: Spectrum, t_end: float) -> Lines:
    """Of a load that is independent of all others."""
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
    samples = _fewest_samples(rest, t_end, FEWEST_SAMPLES, limits.LOAD_SAMPLES)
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
