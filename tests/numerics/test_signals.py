"""Loads from a spectrum, delays, and sums over time, against what is known of them."""

import json
import math

import numpy as np
import pytest
import rainflow
from scipy import integrate, linalg, signal, stats
from support import ROOT

from gcm.runner import run

pytestmark = pytest.mark.slow

KNOWN = json.loads((ROOT / "tests/data/signals.json").read_text())
SHAPE = {"density": "1/(1 + (4*f)^2)", "band": [0.05, 1]}
ALL = {"paths": "all", "points": "all"}


def density(f):
    return 1 / (1 + (4 * f) ** 2)


def moment(power):
    return integrate.quad(lambda f: f**power * density(f), 0.05, 1)[0]


def loaded(q="u", spectrum=SHAPE, **keys):
    model = {"spectra": {"u": spectrum}, "states": {"x": 0}, "drift": {"x": "u"}}
    return model | {"observables": {"q": q}, "dt": 0.125, "t_end": 64} | keys


def scalar(drift, q, noise=1, start=0, **keys):
    model = {"states": {"x": start}, "drift": {"x": drift}, "diffusion": {"W": {"x": noise}}}
    return model | {"observables": {"q": q}, "dt": 0.1, "t_end": 2} | keys


def plain(model, **settings):
    return run(**{"model": model, "reference": "none"} | settings)


def assert_near(result, truth, slack=0.0):
    q = result.summary["observables"]["q"]
    assert abs(q["mean"] - truth) < 4 * q["stderr"] + slack * abs(truth)
    assert q["stderr"] < 0.1 * abs(truth)


@pytest.mark.parametrize("case", KNOWN, ids=lambda case: case["name"])
def test_known_answers_are_met(case):
    found = run(model=case["model"], tolerance="2%").summary["tolerance"]
    target = found["targets"]["q"]
    assert found["met"], found["reason"]
    assert abs(target["value"] - case["truth"]) < target["step"] + 2 * target["sampling"]


@pytest.mark.parametrize("t_end", [32, 64, 600])  # the FFT's passes pair up, or not, or split
def test_a_load_has_the_covariance_that_was_asked_for(t_end):
    paths = plain(loaded(t_end=t_end), ensemble=512, store=ALL).observable_trajectories[:, :, 0]
    for lag in 0, 1, 5, 40, 200:
        products = (paths[:, lag:] * paths[:, : paths.shape[1] - lag]).mean(axis=1)
        truth = integrate.quad(density, 0.05, 1, weight="cos", wvar=2 * math.pi * lag / 8)[0]
        assert abs(products.mean() - truth) < 4 * stats.sem(products)


def test_a_load_has_its_spectrum_and_is_gaussian():
    result = plain(loaded(t_end=256), ensemble=512, store=ALL)
    paths = result.observable_trajectories[:, :, 0]
    f, power = signal.welch(paths, fs=8, nperseg=1024, detrend=False)
    inside, outside = (f > 0.08) & (f < 0.97), f > 1.1
    errors = (power.mean(axis=0) - density(f))[inside] / stats.sem(power)[inside]
    assert np.abs(errors).max() < 4.5
    assert power.mean(axis=0)[outside].sum() < 1e-4 * power.mean(axis=0).sum()
    assert stats.kstest(paths[:, 100] / moment(0) ** 0.5, "norm").pvalue > 1e-3
    assert result.summary["spectra"]["u"]["rms"] == pytest.approx(moment(0) ** 0.5)
    assert result.load_density[0] == pytest.approx(density(result.load_frequency[0]), rel=1e-3)


def test_crossings_come_at_the_rate_of_rice():
    model = loaded("count(up)", events={"up": {"when": "u > 0.5"}}, dt=0.0625)
    rate = (moment(2) / moment(0)) ** 0.5 * math.exp(-0.125 / moment(0))
    at_start = stats.norm.sf(0.5 / moment(0) ** 0.5)
    assert_near(plain(model, ensemble=4096), 64 * rate + at_start)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_path_meets_the_same_load_at_every_step_size(sampling):
    model = loaded(diffusion={"W": {"x": 1}}, t_end=8)
    coarse, fine, adapted = (
        plain(model, ensemble=64, sampling=sampling, store=ALL, **more).observable_trajectories
        for more in ({}, {"dt": 0.125 / 3}, {"adapt": 1e-3})
    )
    np.testing.assert_allclose(fine[:, ::3], coarse, atol=1e-12)
    np.testing.assert_allclose(adapted, coarse, atol=1e-12)


def test_a_slow_load_that_is_integrated_twice():
    """The lines nearest to 0 carry this, although they have little of the variance."""
    model = loaded("y^2", {"density": "f^2", "band": [0, 1]}, t_end=16, dt=0.0625)
    model |= {"states": {"x": 0, "y": 0}, "drift": {"x": "u", "y": "x"}}
    f = np.linspace(1e-4, 1, 200_001)
    w = 2 * math.pi * f
    gain = ((1 - np.cos(16 * w)) ** 2 + (16 * w - np.sin(16 * w)) ** 2) / w**4
    found = plain(model, ensemble=16384, sampling="sobol")
    assert_near(found, integrate.trapezoid(f**2 * gain, f), slack=0.01)


@pytest.mark.parametrize("power, low", [(2, 1e-5), (3, 1e-4), (5, 1e-3)])
@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_steep_spectrum_keeps_the_variance_of_its_changes(power, low, sampling):
    model = loaded("x^2", {"density": f"1/f^{power}", "band": [low, 2]}, t_end=10)
    model |= {"events": {"start": {"when": "t >= 0", "set": {"x": "u"}}}, "drift": {"x": 0}}
    model["observables"] = {"q": "(u - x)^2"}
    f = np.geomspace(low, 2, 200_001)
    truth = integrate.trapezoid(f**-power * (2 * np.sin(10 * math.pi * f)) ** 2, f)
    assert_near(plain(model, ensemble=32768, sampling=sampling), truth, slack=0.002)


def test_slow_lines_serve_chains_and_slopes():
    model = loaded("u > 5*sqrt(1e4 - 0.5)", {"density": "k/f^2", "band": [1e-4, 2]}, t_end=4)
    model["parameters"] = {"k": 1}
    result = plain(model, rare="q", replicas=64)
    assert result.summary["spectra"]["u"]["slow_lines"]
    assert_near(result, stats.norm.sf(5))
    slopes = plain(model | {"observables": {"q": "u^2"}}, slopes="k", ensemble=4096).summary[
        "slopes"
    ]
    assert abs(slopes["q"]["k"]["value"] - 9999.5) < 4 * slopes["q"]["k"]["stderr"]


def test_a_sharp_resonance_at_the_edge_of_the_band():
    w, zeta, t_end = 2 * math.pi * 1.003, 0.001, 100
    model = loaded("x^2", t_end=t_end, dt=1 / 64) | {"states": {"x": 0, "v": 0}}
    model |= {"drift": {"x": "v", "v": f"u - {w * w}*x - {2 * zeta * w}*v"}}
    f, pole = np.linspace(0.05, 1, 200_001), w * complex(-zeta, (1 - zeta**2) ** 0.5)
    up, down = (
        np.expm1((p - 2j * math.pi * f) * t_end) / (p - 2j * math.pi * f)
        for p in (pole, pole.conjugate())
    )
    truth = integrate.trapezoid(density(f) * np.abs((up - down) / (2 * pole.imag)) ** 2, f)
    assert_near(plain(model, ensemble=16384, sampling="sobol"), truth, slack=0.004)


@pytest.mark.parametrize("correction", ["additive", "parabolic"])
def test_a_load_may_scale_a_noise(correction):
    model = loaded("x^2", drift={"x": 0}, diffusion={"W": {"x": "u"}}, t_end=4, dt=0.03125)
    assert_near(plain(model, ensemble=20000, correction=correction), 4 * moment(0), slack=0.003)


def test_a_rare_value_of_a_load():
    model = loaded(f"u > {5 * moment(0) ** 0.5}", t_end=4)
    assert_near(plain(model, rare="q", replicas=64), stats.norm.sf(5))


def test_a_step_that_cannot_follow_the_band_is_doubted():
    assert "cannot follow the spectrum u" in plain(loaded(), dt=1).summary["doubt"]


def mean_of_delayed_decay(t, tau):
    """Of x' = −x(t − tau), with x = 1 before t=0."""
    terms = range(int(t / tau) + 2)
    return sum((-1) ** k * (t - (k - 1) * tau) ** k / math.factorial(k) for k in terms)


@pytest.mark.parametrize("settings", [{}, {"scheme": "gciml"}, {"adapt": 0.1}])
def test_a_delay_that_is_no_multiple_of_the_step_has_order_two(settings):
    model = {"states": {"x": 1}, "drift": {"x": "-x(t - 0.71)"}, "t_end": 3}
    errors = [
        abs(
            plain(model, dt=dt, ensemble=1, **settings).mean[-1, 0] - mean_of_delayed_decay(3, 0.71)
        )
        for dt in (0.07, 0.007)
    ]
    assert errors[1] < errors[0] / 50 and errors[1] < 1e-5


@pytest.mark.parametrize("settings", [{}, {"adapt": 0.1}])
def test_a_reference_keeps_a_finer_past(settings):
    model = {"states": {"x": 1}, "drift": {"x": "-x(t - 0.71)"}, "t_end": 3, "dt": 0.35}
    result = run(model=model, ensemble=1, **settings)
    assert result.reference_mean[-1, 0] == pytest.approx(mean_of_delayed_decay(3, 0.71), abs=1e-4)


def test_a_history_may_jump_at_the_start():
    model = {"states": {"x": 1}, "drift": {"x": "-x(t - 1)"}, "history": {"x": 0}, "t_end": 2}
    assert plain(model, dt=0.25, ensemble=1).mean[[4, 8], 0] == pytest.approx([1, 0], abs=1e-12)


def test_two_delays_and_a_random_start():
    model = scalar("x(t - 1) - 2*x(t - 1.5)", "x^2", 0, "normal(0, 1)", t_end=1)
    assert np.abs(plain(model, ensemble=64).trajectories[:, -1]).max() < 1e-12


def test_a_noisy_state_keeps_its_variance_between_the_steps():
    assert_near(plain(scalar(0, "x(t - 1.25)^2"), dt=0.5, ensemble=40000), 0.75)


def test_an_event_may_wait_for_a_delayed_state():
    events = {"seen": {"when": "x(t - 0.33) > 1", "stop": True}}
    result = plain(scalar(1, "x", 0, events=events), ensemble=1)
    assert result.mean[-1, 0] == pytest.approx(1.33)


OSCILLATOR = {
    "states": {"x": 0, "v": 0},
    "drift": {"x": "v", "v": "-x - 0.6*v"},
    "diffusion": {"W": {"v": 1}},
    "dt": 0.1,
    "t_end": 100,
}


def damage(path, exponent):
    return sum(count * size**exponent for size, _, count, _, _ in rainflow.extract_cycles(path))


@pytest.mark.parametrize("state, exponent", [(0, 3), (1, 4.5)])
def test_rainflow_agrees_with_the_package(state, exponent):
    model = OSCILLATOR | {"observables": {"q": f"rainflow({'xv'[state]}, {exponent})"}}
    result = plain(model, watch="steps", ensemble=40, store=ALL)
    for end in 300, 1000:
        theirs = [damage(path[: end + 1, state], exponent) for path in result.trajectories]
        assert result.observable_trajectories[:, end, 0] == pytest.approx(theirs, rel=1e-9)


@pytest.mark.parametrize("settings", [{}, {"adapt": 0.1}])
def test_rainflow_finds_turning_points_between_the_steps(settings):
    model = OSCILLATOR | {"states": {"x": 1, "v": 0}, "diffusion": {}, "t_end": 30, "dt": 0.5}
    model |= {"drift": {"x": "v", "v": "-x - 0.1*v"}, "observables": {"q": "rainflow(2*x + 1, 3)"}}
    matrix = np.array([[0, 1], [-1, -0.1]])
    exact = [2 * linalg.expm(matrix * t)[0, 0] for t in np.linspace(0, 30, 6001)]
    found = plain(model, ensemble=1, **settings).observable_mean[-1, 0]
    assert found == pytest.approx(damage(exact, 3), rel=1e-3)


@pytest.mark.parametrize("kick", [3, -3, 0])
def test_rainflow_remembers_a_long_ring_down(kick):
    model = OSCILLATOR | {"states": {"x": 1, "v": 0}, "diffusion": {}, "t_end": 620, "dt": 0.25}
    model |= {"drift": {"x": "v", "v": f"-x - 0.002*v + {kick}*(600 < t < 601)"}}
    model |= {"observables": {"q": "rainflow(x, 6)"}}
    result = plain(model, watch="steps", ensemble=1, store=ALL)
    truth = damage(result.trajectories[0, :, 0], 6)
    assert result.observable_mean[-1, 0] == pytest.approx(truth, rel=0.002)
    assert "closed the smallest" in result.summary["notes"][-1]


def test_rainflow_sees_both_sides_of_a_jump():
    model = scalar(1, "rainflow(x, 2)", 0, t_end=3.5, dt=0.3)
    model |= {"events": {"reset": {"when": "x > 1", "set": {"x": 0}}}}
    assert plain(model, ensemble=1).observable_mean[-1, 0] == pytest.approx(3 + 0.5 * 0.5**2)


def test_cycles_of_white_noise_that_have_no_sum_are_doubted():
    assert "without limit" in plain(scalar("-x", "rainflow(x, 2)")).summary["doubt"]


def test_an_average_follows_the_end_of_the_run():
    model = scalar(1, "average(x, t_end/2)", 0, dt=0.001)
    for t_end in 2, 4:
        found = plain(model, t_end=t_end, ensemble=1).observable_mean[-1, 0]
        assert found == pytest.approx(0.75 * t_end, abs=0.001)
