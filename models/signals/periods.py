"""Whether lines of some period stand for a spectrum, over a run.

The period starts beyond the run, and doubles until these agree with one several times as long:

- The covariance at every lag within the run.
- The variance of any oscillator near a natural frequency of the model at its start, which a weak
  peak or the band's edge may carry. Where the modes are unknown, it may have any frequency.
- The variances of the load's first and second integral, which the slowest lines carry.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .. import limits
from ..errors import InputError
from ..inputs.signals import Array
from ..language.expressions import evaluate_many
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
_MOST_IF_RANDOM = 2**18  # samples, since each path works out its density at every line
_SMALL_ANGLE = 1e-3
_SLOW_LAGS = 32  # at which shared slow lines are tested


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


def bins(spectrum: Spectrum, samples: int) -> tuple[Array, Array]:
    """For the lines from 0 on: the width and the middle of each one's part of the band."""
    count = samples // OVERSAMPLING
    edges = ((np.arange(count + 2) - 0.5) * (spectrum.band[1] / count)).clip(*spectrum.band)
    return np.diff(edges), (edges[1:] + edges[:-1]) / 2


def _is_long_enough(spectrum: Spectrum, cycles: float, samples: int) -> bool:
    """A path with a random shape takes its density at points, which must do for every case."""
    if not (spectrum.cases and spectrum.factor):
        return stands_for(spectrum, line_variances(spectrum, samples), cycles)
    widths, middles = bins(spectrum, samples)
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


def fewest_samples(spectrum: Spectrum, t_end: float, least: int, most: int) -> int | None:
    """Of the shortest period at which the load is right over the run."""
    is_right = partial(_is_long_enough, spectrum, spectrum.band[1] * t_end)
    return first_period(spectrum, t_end, least, most, is_right)


def samples_if_random(spectrum: Spectrum, t_end: float, least: int = FEWEST_SAMPLES) -> int:
    if samples := fewest_samples(spectrum, t_end, least, _MOST_IF_RANDOM):
        return samples
    raise InputError(
        f"its random shape needs a record of over {_MOST_IF_RANDOM:,} samples for each path;"
        " narrow the band, lower t_end, or smooth its jumps and its steepest part"
    )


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
