"""A spectrum as lines at k/P, whose sum has the period P, and perhaps some slow ones besides.

docs/method.md has the reasons.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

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
_FEWEST_SAMPLES = 16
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


def _variances(spectrum: Spectrum, samples: int) -> Array:
    """Of the lines from 0 to the band's top."""
    count = samples // OVERSAMPLING
    edges = (np.arange(count + 2) - 0.5) * (spectrum.band[1] / count)
    return _sharpened(spectrum.variances_between(edges))


def _covariances(variances: Array, lags: int) -> Array:
    """At the spacing of the samples."""
    samples = OVERSAMPLING * (len(variances) - 1)
    return np.fft.irfft(np.append(2 * variances[0], variances[1:]), samples)[:lags] * (samples / 2)


def _drifts(variances: Array, cycles: float) -> Array:
    """The variances of the load's first and second integral, over `cycles` of the band's top."""
    angle = np.maximum(2 * math.pi * cycles * np.linspace(0, 1, len(variances)), _SMALL_ANGLE)
    once = (2 * np.sin(angle / 2) / angle) ** 2
    twice = (once * np.sin(angle / 2) ** 2 + (1 - np.sin(angle) / angle) ** 2) / angle**2
    return np.array([(variances * once).sum(), (variances * twice).sum()])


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


def _is_long_enough(spectrum: Spectrum, samples: int, cycles: float) -> bool:
    """A path with a random shape takes its density at points, which must do for every case."""
    if not (spectrum.cases and spectrum.factor):
        return _stands_for(spectrum, _variances(spectrum, samples), cycles)
    widths, middles = _bins(spectrum, samples)
    return all(
        _stands_for(
            replace(case.spectrum, ringing=spectrum.ringing),
            widths * evaluate_many(spectrum.factor, {"time": [middles], "drawn": case.drawn}),
            cycles,
        )
        for case in spectrum.cases
    )


def _stands_for(spectrum: Spectrum, own: Array, cycles: float) -> bool:
    """Whether lines with these variances do, over a run."""
    lags, samples = math.ceil(OVERSAMPLING * cycles) + 1, OVERSAMPLING * (len(own) - 1)
    variances = [own, _variances(spectrum, _FINER * samples)]
    ours, finer = (_covariances(each, lags) for each in variances)
    if not np.abs(ours - finer).max() <= _COVARIANCE_ERROR * spectrum.variance:
        return False
    if samples >= _LONGEST_FOR_RESPONSES * lags:
        return True
    pairs = [
        (_responses(ours, spectrum), _responses(finer, spectrum)),
        tuple(_drifts(each, cycles) for each in variances),
    ]
    return all(np.allclose(found, truth, _RESPONSE_ERROR, 0) for found, truth in pairs)


def _fewest_samples(spectrum: Spectrum, t_end: float, least: int, most: int) -> int | None:
    """Of the shortest period at which the load is right over the run."""
    cycles, samples = spectrum.band[1] * t_end, least
    while samples <= min(most, limits.LOAD_SAMPLES):
        is_beyond_run = samples >= _SHORTEST_PERIOD * OVERSAMPLING * cycles + SPLINE_POINTS + 1
        if is_beyond_run and _is_long_enough(spectrum, samples, cycles):
            return samples
        samples *= 2
    return None


def _all_lines(spectrum: Spectrum, t_end: float, samples: int, has_slow: bool) -> Lines:
    """From line 0 to the band's top."""
    rate = OVERSAMPLING * spectrum.band[1]
    kept = min(math.floor(rate * t_end) + SPLINE_POINTS + 1, samples)
    slow_frequencies = slow_variances = np.zeros(0)
    if spectrum.cases:
        (widths, middles), ranking = _bins(spectrum, samples), _variances(spectrum, samples)
        return Lines(rate, samples, kept, 0, slow_frequencies, widths, ranking, middles)
    if has_slow:
        slow, spectrum = split(spectrum, t_end)
        slow_frequencies, slow_variances = gauss_lines(slow)
    variances = np.append(_variances(spectrum, samples), slow_variances)
    return Lines(rate, samples, kept, 0, slow_frequencies, variances, variances)


def _trimmed(lines: Lines) -> Lines:
    """Without the grid's lines at either end that have no variance."""
    grid, slow = np.split(lines.variances, [lines.on_grid])
    used = np.flatnonzero(grid) if grid.any() else [0]
    variances = np.append(grid[used[0] : used[-1] + 1], slow)
    return replace(lines, first=int(used[0]), variances=variances, ranking=variances)


def _change_over_run(frequencies: Array, variances: Array, t_end: float) -> float:
    """The variance of the load's change from t=0, as a mean over the run."""
    angles = 2 * math.pi * frequencies * t_end
    shares = np.where(angles < _SMALL_ANGLE, angles**2 / 6, 1 - np.sinc(angles / math.pi))
    return float(2 * (variances * shares).sum())


def _on_grid_alone(spectrum: Spectrum, t_end: float, least: int, most: int) -> Lines | None:
    """None if no such period is right. A longer period is no sure test of the slowest part."""
    if not (samples := _fewest_samples(spectrum, t_end, least, most)):
        return None
    lines = _all_lines(spectrum, t_end, samples, has_slow=False)
    found = _change_over_run(lines.frequencies, lines.variances, t_end)
    truth = _change_over_run(spectrum.middles, spectrum.cells, t_end)
    return lines if math.isclose(found, truth, rel_tol=_RESPONSE_ERROR) else None


@lru_cache(maxsize=8 * limits.SPECTRA)
def lines_of(spectrum: Spectrum, t_end: float) -> Lines:
    """On the grid alone, unless that needs a far longer period or loses some of the slow part."""
    if spectrum.like:  # no line is left out, since a moved parameter may give it some variance
        like = lines_of(spectrum.like, t_end)
        own, main = (
            _all_lines(each, t_end, like.samples, like.slow_frequencies.size > 0)
            for each in (spectrum, spectrum.like)
        )
        return replace(own, ranking=main.ranking)
    if spectrum.cases:
        if samples := _fewest_samples(spectrum, t_end, _FEWEST_SAMPLES, _MOST_IF_RANDOM):
            return _all_lines(spectrum, t_end, samples, has_slow=False)
        raise InputError(
            f"its random shape needs a record of over {_MOST_IF_RANDOM:,} samples for each path;"
            " narrow the band, lower t_end, or smooth its jumps and its steepest part"
        )
    slow, rest = split(spectrum, t_end)
    samples = _fewest_samples(rest, t_end, _FEWEST_SAMPLES, limits.LOAD_SAMPLES)
    if slow.variance:
        is_drowned = slow.variance > _DROWNING * rest.variance
        least = samples if samples and is_drowned else _FEWEST_SAMPLES
        most = _WORTH_SLOW_LINES * (samples or limits.LOAD_SAMPLES)
        if lines := _on_grid_alone(spectrum, t_end, least, most):
            return _trimmed(lines)
    if samples:
        return _trimmed(_all_lines(spectrum, t_end, samples, has_slow=slow.variance > 0))
    raise InputError(
        f"a band up to {spectrum.band[1]:g} for t_end={t_end:g} needs a record of over"
        f" {limits.LOAD_SAMPLES:,} samples for each path, which is too long for memory; lower the"
        " band's top or t_end, and run more paths instead"
    )
