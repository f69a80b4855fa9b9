"""The three models of the paper, at its steps."""

import numpy as np
import pytest
from support import CORRECTED, PLAIN

from gcm.runner import run

pytestmark = pytest.mark.slow


def mean_error(state, **settings):
    return run(**settings).summary["error"][state]["mean"]


@pytest.mark.parametrize(("plain", "corrected"), list(zip(PLAIN, CORRECTED, strict=True)))
def test_each_correction_cuts_the_duffing_van_der_pol_error_30_times(plain, corrected):
    assert mean_error("x", scheme=plain) > 30 * mean_error("x", scheme=corrected)


@pytest.mark.parametrize("scheme", CORRECTED)
def test_duffing_holmes_is_followed_at_a_coarse_step(scheme):
    settings = {"model": "duffing_holmes", "dt": 0.01, "ensemble": 50_000}
    assert mean_error("x", scheme=scheme, store={"points": 101}, **settings) < 0.015


@pytest.mark.parametrize("scheme", CORRECTED)
def test_the_gyroscope_is_followed_at_a_coarse_step(scheme):
    assert mean_error("q1", model="gyroscope", scheme=scheme, reference="exact") < 1e-5


def test_plain_schemes_fail_on_the_gyroscope():
    explicit, implicit = (
        run(model="gyroscope", scheme=s, reference="exact") for s in ("ml", "iml")
    )
    assert explicit.summary["status"] == "diverged"
    assert np.abs(explicit.mean[-10:, 0]).max() > 1
    assert (
        np.abs(implicit.mean[-10:, 0]).max() < 1e-3 * np.abs(implicit.reference_mean[-10:, 0]).max()
    )


def test_the_gyroscopes_exact_moments():
    result = run(model="gyroscope", reference="exact")
    assert result.reference_mean[-1, 0] == pytest.approx(1.712778e-6, abs=1e-12)
    assert result.reference_mean[-1, 2] == pytest.approx(-2.74107e-10, abs=1e-15)
    assert result.reference_std[-1, 2] == pytest.approx(8.678e-11, abs=1e-14)


def test_the_gyroscopes_constants_follow_its_radius():
    """A thin ring's frequency falls as 1/r²."""

    def crossings(radius):
        q1 = run(model="gyroscope", parameters={"r": radius}, dt=1e-6, reference="none").mean[:, 0]
        return np.count_nonzero(np.diff(np.sign(q1)))

    assert crossings(500e-6) == pytest.approx(189_197 * 0.001 / np.pi, abs=1)
    assert crossings(1000e-6) == pytest.approx(189_197 * 0.001 / np.pi / 4, abs=1)
