"""The references, the error measures and the streamed statistics."""

import numpy as np
import pytest
from scipy import stats

from gcm.runner import InputError, run
from gcm.runner.kernel.grid import TimeGrid

OU = {"states": {"x": 2}, "drift": {"x": "-x"}, "diffusion": {"W": {"x": 0.5}}, "t_end": 1}
EVERY_PATH = {"store": {"paths": "all"}}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_four_measures_against_a_closed_form():
    result = run(
        model="geometric_brownian", scheme="ml", reference="exact", ensemble=3000, **EVERY_PATH
    )
    x, exact = (
        result.trajectories[:, :, 0],
        np.exp(0.875 * result.time + 0.5 * result.wiener[..., 0]),
    )
    mean, std = exact.mean(axis=0), exact.std(axis=0, ddof=1)
    assert result.reference_mean[:, 0] == pytest.approx(mean)
    expected = {
        "mean": rms(x.mean(axis=0) - mean) / rms(mean),
        "std": rms(x.std(axis=0, ddof=1) - std) / rms(std),
        "strong": rms(x - exact) / rms(exact),
        "noise": rms(stats.sem(x - exact)) / rms(mean),
    }
    error = result.summary["error"]["x"]
    assert {key: error[key] for key in expected} == pytest.approx(expected, rel=1e-4)
    assert error["resolved"]


def test_moment_equations_agree_with_closed_forms():
    result = run(model=OU, dt=0.1, reference="exact")
    t = result.time
    assert result.reference_mean[:, 0] == pytest.approx(2 * np.exp(-t), rel=1e-8)
    assert result.reference_std[:, 0] ** 2 == pytest.approx((1 - np.exp(-2 * t)) / 8, rel=1e-8)
    assert result.summary["error"]["x"]["strong"] is None
    assert not result.summary["error"]["x"]["resolved"]  # the corrected mean is exact
    growth = run(model=OU | {"diffusion": {"W": {"x": "x"}}}, dt=0.1, reference="exact")
    assert growth.reference_std[:, 0] ** 2 == pytest.approx(4 * (np.exp(-t) - np.exp(-2 * t)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "integral"),
    [("100*exp(-((t - 5)/0.02)^2)", 2 * np.pi**0.5), ("1e6*(5 < t < 5.05)", 5e4), ("t > 5", 45)],
)
def test_moment_equations_meet_pulses_and_jumps(load, integral):
    model = {"states": {"x": 0}, "drift": {"x": load}}
    result = run(model=model, dt=0.01, t_end=50, ensemble=1, reference="exact")
    assert result.reference_mean[-1, 0] == pytest.approx(integral, rel=1e-6)


def test_there_is_no_error_to_report_once_every_path_is_lost():
    model = {"states": {"x": 1e100}, "drift": {"x": "-x^3"}}
    error = run(model=model, scheme="ml", dt=1, t_end=2).summary["error"]["x"]
    assert error["mean"] is error["strong"] is None


def test_a_mean_of_zero_is_scaled_by_the_state():
    summary = run(model=OU | {"states": {"x": 0}}, scheme="ml", dt=0.1).summary
    assert summary["error"]["x"]["scaled_by"] == "state"
    assert "relative to the RMS of the state" in summary["notes"][0]


def test_a_reference_knows_its_own_error():
    model = OU | {"diffusion": {}, "paper_reference": {"ml": 0.011}}
    result = run(model=model, dt=0.1, reference="paper")
    assert result.reference_mean[-1, 0] == pytest.approx(2 * 0.99**100)  # ⌈0.1/0.011⌉ = 10 parts
    own = rms(result.reference_mean[:, 0] - 2 * np.exp(-result.time)) / rms(result.reference_mean)
    assert result.summary["error"]["x"]["reference_error"] == pytest.approx(own, rel=0.05)
    assert "reference's own error" in result.summary["notes"][0]
    assert not run(scheme="ml").summary["notes"]


def test_a_file_is_compared_at_the_times_that_both_hold():
    earlier = run(model=OU, dt=0.15, ensemble=5000, seed=1, out="earlier", plots=False)
    result = run(model=OU, dt=0.1, reference={"name": "file", "path": "earlier/result.h5"})
    shared = np.isfinite(result.reference_mean[:, 0])
    assert result.time[shared] == pytest.approx([0, 0.3, 0.6, 0.9, 1])
    assert (result.reference_mean[shared] == earlier.mean[[0, 2, 4, 6, 7]]).all()
    gap = rms((result.mean - result.reference_mean)[shared]) / rms(result.reference_mean[shared])
    assert result.summary["error"]["x"]["mean"] == pytest.approx(gap)
    other = run(model="cir", dt=0.1, reference={"name": "file", "path": "earlier"})
    assert any("another model" in note for note in other.summary["notes"])
    assert not any("another model" in note for note in result.summary["notes"])
    with pytest.raises(InputError, match="holds no state 'v'"):
        run(reference={"name": "file", "path": "earlier"})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference": "exact"}, "not linear and gives no closed form.*use reference=fine"),
        ({"reference": "paper", "dt": 2**-12}, "must be above the paper's step"),
        ({"reference": "paper", "model": "cir"}, "names none"),
        ({"reference": "file"}, "add reference.path"),
        (
            {"reference": "exact", "model": "geometric_brownian", "model.states.x": 2},
            "gives 1 at t=0, but the start is 2",
        ),
    ],
)
def test_a_missing_reference_says_what_to_use(settings, message):
    with pytest.raises(InputError, match=message):
        run(**settings)


def test_statistics_cover_all_paths_and_resolve_a_tiny_spread():
    settings = {"model": "gyroscope", "ensemble": 1234, "reference": "none"}
    whole, few = run(**settings, **EVERY_PATH), run(store={"paths": 3}, **settings)
    x = whole.trajectories
    assert whole.std[-1, 0] < 1e-6 * abs(whole.mean[-1, 0])
    assert few.trajectories.shape[0] == 3
    assert few.mean[-1] == pytest.approx(x[:, -1].mean(axis=0), rel=1e-12, abs=0)
    assert few.std[-1] == pytest.approx(x[:, -1].std(axis=0, ddof=1), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("grid", "times"),
    [
        (TimeGrid(0.1, 0.3), [0, 0.1, 0.2, 0.3]),
        (TimeGrid(0.7, 2.1), [0, 0.7, 1.4, 2.1]),
        (TimeGrid(0.4, 1), [0, 0.4, 0.8, 1]),
        (TimeGrid(1, 10, points=4), [0, 4, 8, 10]),
        (TimeGrid(1, 10, points=2), [0, 10]),
    ],
)
def test_times(grid, times):
    assert grid.times.tolist() == times


def test_a_shorter_last_step_ends_at_t_end():
    result = run(model=OU, dt=0.4, ensemble=20_000, reference="none", **EVERY_PATH)
    assert abs(result.mean[-1, 0] - 2 / np.e) < 4 * result.stderr[-1, 0]
    assert result.wiener[:, -1].var() == pytest.approx(1, rel=4 * np.sqrt(2 / 20_000))


DECAY = {"states": {"x": 1}, "drift": {"x": "-x"}, "diffusion": {"W": {"x": 1}}, "t_end": 1}
DECAY |= {"observables": {"q": "x^2"}, "dt": 0.1}


def test_an_observable_is_resolved_only_with_enough_paths():
    few, many = (run(model=DECAY, ensemble=n).summary["observables"]["q"] for n in (200, 400_000))
    assert (few["resolved"], many["resolved"]) == (False, True)
    assert many["error"] == pytest.approx(many["mean"] - many["reference"])
    # The corrected step's variance is a geometric series.
    stepped = ((1 - np.exp(-0.1)) / 0.1) ** 2 * 0.1 * (1 - np.exp(-2)) / (1 - np.exp(-0.2))
    assert abs(many["error"] - (stepped - (1 - np.exp(-2)) / 2)) < 4 * many["noise"]


def test_the_noise_of_an_observables_error_is_its_spread_over_seeds():
    runs = [run(model=DECAY, seed=seed).summary["observables"]["q"] for seed in range(40)]
    spread, claimed = (
        np.std([r["error"] for r in runs], ddof=1),
        np.mean([r["noise"] for r in runs]),
    )
    assert spread == pytest.approx(claimed, rel=4 / np.sqrt(2 * 39))


def test_an_observable_is_compared_with_that_of_a_file():
    earlier = run(model=DECAY, seed=1, out="earlier", plots=False)
    reference = {"name": "file", "path": "earlier"}
    run(model=DECAY, reference=reference, out="later", plots=False)
    found = run(repeat="later").summary["observables"]["q"]
    assert found["reference"] == earlier.observable_mean[-1, 0]
    assert found["noise"] == pytest.approx(
        np.hypot(found["stderr"], earlier.observable_stderr[-1, 0])
    )


@pytest.mark.parametrize("ensemble", [200, 20_000])
def test_a_reference_that_has_not_converged_is_named(ensemble):
    model = DECAY | {"drift": {"x": "-1e4*(x - cos(t))"}, "diffusion": {"W": {"x": 70}}}
    notes = " ".join(run(model=model, ensemble=ensemble).summary["notes"])
    assert "has not converged" in notes
    assert "far faster than the step" in notes
    assert ("own error in q" in notes) or ensemble == 200
