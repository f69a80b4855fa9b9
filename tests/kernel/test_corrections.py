"""Weights, the Kushner gain and a user's tilt."""

import numpy as np
import pytest
from scipy import stats
from support import CORRECTED, built_in, one_step

from gcm.runner import InputError, run
from gcm.runner.kernel.method import PLAIN_SCHEME

EVERY_PATH = {"store": {"paths": "all", "points": 5}, "reference": "none"}


@pytest.mark.parametrize("scheme", CORRECTED)
def test_weights_have_mean_one_and_give_the_additive_law(scheme):
    settings = {"scheme": scheme, "ensemble": 40_000, "t_end": 4, **EVERY_PATH}
    weighted, additive = run(correction="weights", **settings), run(seed=1, **settings)
    Z = weighted.weights[:, 1:]
    assert (np.abs(Z.mean(axis=0) - 1) < 4 * stats.sem(Z)).all()
    assert Z.std() > 0.1
    noise = np.hypot(weighted.stderr, additive.stderr)
    assert (np.abs(weighted.mean - additive.mean) <= 4 * noise).all()
    assert weighted.std[1:] == pytest.approx(additive.std[1:], rel=4 / weighted.ess.min() ** 0.5)


def test_weighted_statistics_follow_from_the_stored_paths():
    result = run(correction="weights", ensemble=1000, **EVERY_PATH)
    Z, x = result.weights[:, -1], result.trajectories[:, -1, 0]
    mean = np.average(x, weights=Z)
    assert result.weights == pytest.approx(np.exp(result.log_z))
    assert result.mean[-1, 0] == pytest.approx(mean)
    assert result.std[-1, 0] ** 2 == pytest.approx(np.cov(x, aweights=Z))
    assert result.stderr[-1, 0] == pytest.approx(np.linalg.norm(Z * (x - mean)) / Z.sum(), rel=1e-3)
    assert result.ess[-1] == pytest.approx(Z.sum() ** 2 / (Z @ Z))


def test_the_weights_and_not_the_paths_remove_the_bias():
    model = {"states": {"x": 1}, "drift": {"x": "-x"}, "diffusion": {"W": {"x": 1}}}
    settings = {"model": model, "dt": 0.25, "t_end": 1, "ensemble": 400_000, **EVERY_PATH}
    result = run(correction="weights", **settings)
    plain_bias = 0.75**4 - np.exp(-1)
    assert (result.trajectories[:, -1, 0].mean() - np.exp(-1)) / plain_bias > 0.8
    assert abs(result.mean[-1, 0] - np.exp(-1)) < 4 * result.stderr[-1, 0] < abs(plain_bias) / 8


def test_an_additive_run_keeps_log_z_but_weighs_nothing():
    additive, weighted = run(reference="none"), run(correction="weights", reference="none")
    assert (additive.weights == 1).all()
    assert additive.log_z[:, 1] == pytest.approx(weighted.log_z[:, 1])
    assert additive.log_z[:, 1].std() > 0


def test_collapsing_weights_are_reported():
    settings = {"model": "duffing_holmes", "correction": "weights", "reference": "none"}
    assert any("collapsed" in note for note in run(t_end=30, **settings).summary["notes"])
    assert not run(t_end=0.5, **settings).summary["notes"]


@pytest.mark.slow
def test_the_noise_of_a_weighted_error_is_its_spread_over_seeds():
    settings = {"correction": "weights", "t_end": 2, "ensemble": 500, "store": {"paths": 0}}
    runs = [run(seed=seed, **settings) for seed in range(40)]
    spread = np.std([r.mean[-1] - r.reference_mean[-1] for r in runs], axis=0, ddof=1)
    claimed = np.mean([r.error_stderr[-1] for r in runs], axis=0)
    assert spread == pytest.approx(claimed, rel=4 / np.sqrt(2 * 39))


@pytest.mark.parametrize("rho", [None, 2.0])
@pytest.mark.parametrize("scheme", CORRECTED)
def test_kushner_is_its_formula(scheme, rho):
    correction = {"name": "kushner", "rho": rho}
    result = run(scheme=scheme, correction=correction, ensemble=150, t_end=1, reference="none")
    h, plain, model = 2**-4, PLAIN_SCHEME[scheme], built_in("duffing_van_der_pol")
    x = result.trajectories[:, 0]
    for step, dW in enumerate(np.diff(result.wiener[:, :, 0]).T, start=1):
        y = one_step(model, plain, x, dW[:, None], h)
        g = [(5 - z[:, 0] ** 2) * z[:, 0] - z[:, 1] for z in (x, y)]
        f = [0.2 * z[:, 0] for z in (x, y)]
        g_taken, g_other = g if plain == "ml" else g[::-1]
        f_taken, f_other = f[::-1] if plain == "iml" else f
        e = (g_other - g_taken) * h + (f_other - f_taken) * dW - f_taken**2 * (dW**2 - h) / 2
        gamma = (e / h + f_taken / 2) / (rho or np.sqrt(np.mean(f_taken**2)))
        x = y - np.outer(gamma, np.cov(y.T, gamma, bias=True)[:2, 2]) * h
        assert result.trajectories[:, step] == pytest.approx(x, rel=1e-8)
        assert np.abs(x - y).max() > 1e-6


def test_kushner_helps_the_explicit_scheme_far_less_than_the_additive_form():
    plain, kushner, additive = (
        run(**settings).summary["error"]["x"]["mean"]
        for settings in ({"scheme": "ml"}, {"correction": "kushner"}, {})
    )
    assert plain > 1.2 * kushner > 10 * additive


RARE = {"states": {"x": 0}, "drift": {"x": 0}, "diffusion": {"W": {"x": 1}}, "dt": 0.1, "t_end": 1}
RARE["observables"] = {"far": "x > 5"}


@pytest.mark.parametrize(
    ("scheme", "correction"), [("ml", "additive"), ("gciml", "additive"), ("gceml", "weights")]
)
def test_a_tilt_finds_a_rare_event(scheme, correction):
    model = RARE | {"tilt": {"W": 5}}
    result = run(model=model, scheme=scheme, correction=correction, ensemble=10_000)
    far = result.summary["observables"]["far"]
    assert abs(far["mean"] - stats.norm.sf(5)) < 4 * far["stderr"]
    assert far["stderr"] < 0.03 * stats.norm.sf(5)
    assert result.trajectories[:, :, 0] == pytest.approx(result.wiener[:, :, 0] + 5 * result.time)


def test_a_tilt_that_depends_on_the_state_leaves_averages_alone():
    model = RARE | {"drift": {"x": "1 - x"}, "tilt": {"W": "0.5 - x/2"}}
    result = run(model=model, ensemble=100_000, reference="none")
    assert abs(result.mean[-1, 0] - (1 - np.exp(-1))) < 4 * result.stderr[-1, 0]


def test_no_hits_give_an_upper_bound():
    far = run(model=RARE, ensemble=10_000).summary["observables"]["far"]
    assert far["stderr"] is None
    assert far["upper_bound"] == pytest.approx(stats.beta.ppf(0.95, 1, 10_000))


def test_kushner_refuses_a_tilt():
    with pytest.raises(InputError, match="use correction=additive"):
        run(model=RARE | {"tilt": {"W": 5}}, correction="kushner")
