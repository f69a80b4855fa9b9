"""The bounds on an RMS over time, against curves whose truth is known."""

import numpy as np
import pytest

from gcm.runner.numerics.tolerance.curves import (
    SIGMAS,
    STUDENT,
    error_over_stderr,
    mode_shares,
    without_noise,
)

CURVES, TIMES, GROUPS = 2000, 40, 32
LAGS = np.abs(np.subtract.outer(*[np.arange(TIMES)] * 2))
COVARIANCES = {
    "independent": np.eye(TIMES),
    "short memory": np.exp(-LAGS / 2),
    "long memory": np.exp(-LAGS / 20),
    "one mode": np.ones((TIMES, TIMES)),
    "one mode among many": 0.5 + 0.5 * np.eye(TIMES),
}


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=-1))


def noisy(covariance):
    """The errors[curve, time] of means over groups, with an RMS near 1, and their influences."""
    rng = np.random.default_rng(0)
    groups = rng.multivariate_normal(np.zeros(TIMES), GROUPS * covariance, (CURVES, GROUPS))
    errors = groups.mean(axis=1)
    influences = (groups - errors[:, None]) / np.sqrt(GROUPS * (GROUPS - 1))
    return errors, influences.transpose(0, 2, 1)


def is_at_most(share, expected):
    return share <= expected + 3 * np.sqrt(expected * (1 - expected) / CURVES)


@pytest.mark.parametrize("covariance", COVARIANCES.values(), ids=COVARIANCES)
def test_the_sampling_bound_holds(covariance):
    errors, influences = noisy(covariance)
    bound = error_over_stderr(mode_shares(influences)) * rms(np.linalg.norm(influences, axis=-1))
    assert is_at_most(np.mean(rms(errors) > bound), 0.05)


@pytest.mark.parametrize("covariance", COVARIANCES.values(), ids=COVARIANCES)
@pytest.mark.parametrize("size", [0.5, 1, 2, 10])
def test_the_bound_on_a_change_holds_along_its_noisiest_mode(size, covariance):
    errors, influences = noisy(covariance)
    mode = np.linalg.eigh(covariance)[1][:, -1]
    measured = rms(size * mode / rms(mode) + errors)
    change, noise = without_noise(
        measured, rms(np.linalg.norm(influences, axis=-1)), mode_shares(influences)
    )
    assert is_at_most(np.mean(change + SIGMAS * noise < size), 0.03)


def test_many_modes_give_tighter_bounds_and_one_gives_the_usual():
    many, one = (mode_shares(noisy(COVARIANCES[k])[1]) for k in ("independent", "one mode"))
    ones = np.ones(CURVES)
    assert error_over_stderr(many).max() < 1.5
    assert without_noise(ones, ones, many)[0].max() < 0.5
    assert (error_over_stderr(one) == STUDENT).all()
    np.testing.assert_allclose(without_noise(3 * ones, ones, one), [3 * ones, ones])


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_curve_without_a_known_noise_counts_as_one_mode(value):
    assert mode_shares(np.full((1, TIMES, GROUPS), value))[0, -1] == pytest.approx(1)
