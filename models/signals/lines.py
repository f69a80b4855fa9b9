"""A spectrum as lines at k/P, whose sum has the period P. docs/method.md has the reasons."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .. import limits
from ..errors import InputError
from ..inputs.signals import Array
from .spectrum import Spectrum

OVERSAMPLING = 4  # samples in a period of the band's highest frequency
SPLINE_POINTS = 4  # coefficients that make each value
_SHORTEST_PERIOD = 1.25  # runs
_FEWEST_SAMPLES = 16
_COVARIANCE_ERROR = 2e-4  # of the variance, at any lag within the run
_RESPONSE_ERROR = 2e-3  # relative, in the variance of an oscillator or of an integral of the load
_DECAY_MARGIN = 0.5  # since a model may ring for longer than it would at its start
_NEAR = 0.25  # of a resonance's frequency
_LONGEST_FOR_RESPONSES = 16  # runs
_FINER = 4  # how much longer the period is that stands in for the truth


@dataclass(frozen=True, eq=False)
class Lines:
    rate: float  # samples in unit time
    samples: int  # in a period; a power of 2
    kept: int  # those that cover the run
    first: int  # the number k of the first line that has any variance
    variances: Array  # from that line on
    ranking: Array  # likewise: what decides which lines Sobol' points set

    @property
    def period(self) -> float:
        return self.samples / self.rate

    @property
    def frequencies(self) -> Array:
        return (self.first + np.arange(len(self.variances))) / self.period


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
    angle = np.maximum(2 * math.pi * cycles * np.linspace(0, 1, len(variances)), 1e-3)
    once = (2 * np.sin(angle / 2) / angle) ** 2
    twice = (once * np.sin(angle / 2) ** 2 + (1 - np.sin(angle) / angle) ** 2) / angle**2
    return np.array([variances @ once, variances @ twice])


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


def _is_long_enough(spectrum: Spectrum, samples: int, cycles: float) -> bool:
    lags = math.ceil(OVERSAMPLING * cycles) + 1
    variances = [_variances(spectrum, count) for count in (samples, _FINER * samples)]
    ours, finer = (_covariances(each, lags) for each in variances)
    if np.abs(ours - finer).max() > _COVARIANCE_ERROR * spectrum.variance:
        return False
    if samples >= _LONGEST_FOR_RESPONSES * lags:
        return True
    pairs = [
        (_responses(ours, spectrum), _responses(finer, spectrum)),
        tuple(_drifts(each, cycles) for each in variances),
    ]
    return all(np.allclose(found, truth, _RESPONSE_ERROR, 0) for found, truth in pairs)


@lru_cache(maxsize=8 * limits.SPECTRA)
def lines_of(spectrum: Spectrum, t_end: float) -> Lines:
    """With the shortest period at which the load is right over the run."""
    top = spectrum.band[1]
    rate, samples = OVERSAMPLING * top, _FEWEST_SAMPLES
    kept = math.floor(rate * t_end) + SPLINE_POINTS + 1
    if spectrum.like:  # no line is left out, since a moved parameter may give it some variance
        samples = lines_of(spectrum.like, t_end).samples
        variances, ranking = (_variances(each, samples) for each in (spectrum, spectrum.like))
        return Lines(rate, samples, min(kept, samples), 0, variances, ranking)
    while samples <= limits.LOAD_SAMPLES:
        is_beyond_run = samples >= _SHORTEST_PERIOD * rate * t_end + SPLINE_POINTS + 1
        if is_beyond_run and _is_long_enough(spectrum, samples, top * t_end):
            variances = _variances(spectrum, samples)
            used = np.flatnonzero(variances) if variances.any() else [0]
            variances = variances[used[0] : used[-1] + 1]
            return Lines(rate, samples, kept, int(used[0]), variances, variances)
        samples *= 2
    raise InputError(
        f"a band up to {top:g} for t_end={t_end:g} needs a record of over"
        f" {limits.LOAD_SAMPLES:,} samples for each path, which is too long for memory; lower the"
        " band's top or t_end, and run more paths instead"
    )
