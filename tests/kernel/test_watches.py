"""`peak` and `ever` between the steps, against the laws of Brownian motion."""

import numpy as np
import pytest
from scipy import stats
from support import SCHEMES

from gcm.runner import run
from gcm.runner.kernel.between import screen

WIENER = {"states": {"x": 0}, "drift": {"x": 0}, "diffusion": {"W": {"x": 1}}, "t_end": 1}
OSCILLATOR = {"states": {"x": 0, "v": 1}, "drift": {"x": "v", "v": "-x"}}
Q = stats.norm.sf


def observed(model, observables, **settings):
    settings = {"dt": 0.1, "ensemble": 100_000, "reference": "none"} | settings
    return run(model=model | {"observables": observables}, **settings)


def assert_near(result, truths, bias=0.0):
    for name, truth in truths.items():
        found = result.summary["observables"][name]
        assert abs(found["mean"] - truth) < 4 * found["stderr"] + bias * truth, name


def test_laws_of_brownian_motion():
    stays = sum(4 / np.pi * (-1) ** k / (2 * k + 1) * np.exp(-((2 * k + 1) ** 2) * np.pi**2 / 8)
                for k in range(5))  # fmt: skip
    cases = {
        "peak(x)": np.sqrt(2 / np.pi),
        "peak(abs(x))": np.sqrt(np.pi / 2),
        "peak(3 - 2*x)": 3 + 2 * np.sqrt(2 / np.pi),
        "ever(x > 1)": 2 * Q(1),
        "ever(abs(x) > 1)": 1 - stays,
        "ever(x^2 >= 1)": 1 - stays,
        "ever((x > 1) + (x < -1))": 1 - stays,
        "ever(abs(x) > 1 + 0*t + 1e-12*t)": 1 - stays,
        "ever(1 < x < 1.001)": 2 * Q(1),
        "ever(abs(x + 1) < 0.001*t)": 2 * Q(1),
        "ever(x > 0.5 + t)": Q(1.5) + np.exp(-1) * Q(-0.5),
        "ever(x == 1)": 2 * Q(1),
        "ever((x > 1)*(t < 0.5))": 2 * Q(2**0.5),
        "ever(x > where(t < 0.5, 1, 100))": 2 * Q(2**0.5),
        "ever((t >= 1)*(x > 1))": Q(1),
    }
    result = observed(WIENER, {f"q{i}": text for i, text in enumerate(cases)})
    assert_near(result, {f"q{i}": truth for i, truth in enumerate(cases.values())}, bias=0.002)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_and_its_reference_look_between_steps(scheme):
    result = observed(WIENER, {"q": "ever(x > 1)"}, scheme=scheme, dt=0.5, reference="fine")
    assert_near(result, {"q": 2 * Q(1)})
    assert result.observable_reference[-1, 0] == pytest.approx(2 * Q(1), abs=0.006)


@pytest.mark.parametrize("correction", ["additive", "parabolic", "weights"])
def test_a_tilt_finds_a_rare_passage(correction):
    model = WIENER | {"tilt": {"W": 5}, "exact": {"x": "W"}}
    result = observed(model, {"q": "ever(x > 5)"}, correction=correction, reference="exact")
    assert_near(result, {"q": 2 * Q(5)})
    assert result.observable_reference[-1, 0] == pytest.approx(2 * Q(5), rel=0.1)


def test_peak_and_ever_agree_path_by_path():
    watches = {"top": "peak(abs(x + t))", "hit": "ever(abs(x + t) > 1)"}
    top, hit = observed(WIENER, watches, ensemble=200).observable_trajectories.T
    np.testing.assert_array_equal(top > 1, hit)


def test_a_watch_keeps_to_the_range_of_its_expression():
    watches = {"a": "peak(-x^2)", "b": "peak(sin(9*x))", "c": "peak(where(x > 0, 2, 0))"}
    watches |= {"d": "ever(x*(1 - x) > 0.25)", "e": "ever(0.2 < x < 0.1)"}
    paths = observed(WIENER | {"states": {"x": 0.1}}, watches, ensemble=200).observable_trajectories
    assert paths.max(axis=(0, 1)).tolist() == pytest.approx([0, 1, 2, 0, 0], abs=1e-9)


def test_watching_the_steps_gives_the_largest_stored_value():
    result = observed(WIENER, {"q": "peak(x)"}, ensemble=200, watch="steps")
    expected = np.maximum.accumulate(result.trajectories, axis=1)
    np.testing.assert_array_equal(result.observable_trajectories, expected)


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_the_peak_of_a_sine_at_seven_steps_to_a_period(noise):
    model = OSCILLATOR | {"diffusion": {"W": {"x": noise}}}
    result = observed(model, {"q": "peak(x)", "low": "peak(-x)"}, dt=0.9, t_end=5.4, ensemble=1)
    assert result.observable_mean[-1] == pytest.approx([1, 1], abs=0.003)


def test_a_stiff_decay_does_not_overshoot():
    model = {"states": {"x": 1}, "drift": {"x": "-1000*(x - 0.001*t)"}}
    assert observed(model, {"q": "peak(-x)"}, t_end=1, ensemble=1).observable_mean[-1, 0] < 1e-3


def test_the_peak_of_an_input_is_its_largest_sample(tmp_path):
    (tmp_path / "u.csv").write_text("0,0\n0.2,1\n0.3,-2\n0.5,0.5\n1,0\n")
    model = WIENER | {"inputs": {"u": "u.csv"}}
    result = observed(model, {"q": "peak(abs(u))"}, ensemble=1)
    assert result.observable_mean[-1, 0] == pytest.approx(2)


def test_a_disc_is_reached_alike_by_its_radius_and_by_the_square():
    model = {"states": {"x": 1, "y": 0}, "drift": {"x": 0, "y": 0}, "t_end": 1}
    model["diffusion"] = {"U": {"x": 1}, "W": {"y": 1}}
    watches = {"a": "ever(x^2 + y^2 < 0.09)", "b": "ever(sqrt(x^2 + y^2) < 0.3)"}
    means = observed(model, watches | {"c": "ever(x^2 + y^2 < 0)"}, dt=0.01).observable_mean[-1]
    assert means == pytest.approx([means[1], means[1], 0], abs=1e-4)


def test_a_closed_form_is_watched_more_finely_than_the_run():
    model = WIENER | {"states": {"x": 1}, "diffusion": {"W": {"x": "x"}}}
    model["exact"], level = {"x": "exp(W - t/2)"}, -np.log(0.3)
    result = observed(model, {"q": "ever(x < 0.3)"}, dt=0.5, reference="exact")
    truth = Q(level - 0.5) + np.exp(level) * Q(level + 0.5)
    assert abs(result.observable_reference[-1, 0] - truth) < 4 * result.observable_stderr[-1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"adapt": 0.1}])
def test_passing_over_extremes_that_cannot_matter_changes_no_bit(settings, monkeypatch):
    model = {"states": {"x": 0, "v": 0}, "drift": {"x": "v", "v": "-x - 0.1*x^3 - 0.2*v"}}
    model |= {"diffusion": {"W": {"v": 0.4}}, "dt": 0.3, "t_end": 30}
    model["observables"] = {"a": "ever(abs(x) > 1.2)", "b": "peak(-x)", "c": "first(x^2 > 1 + t/9)"}
    screened = run(model=model, reference="none", **settings).observable_trajectories
    monkeypatch.setattr(screen, "install", lambda assembly: None)
    in_full = run(model=model, reference="none", **settings).observable_trajectories
    np.testing.assert_array_equal(screened, in_full)
