"""Subset simulation against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from gcm.runner import run

pytestmark = pytest.mark.slow

TAIL = stats.norm.sf


def brownian(q, drift=0, **keys):
    """Every scheme is exact for it, so the only error is that of sampling."""
    model = {"states": {"x": 0}, "drift": {"x": drift}, "diffusion": {"W": {"x": 1}}}
    return model | {"observables": {"q": q}, "dt": 0.125, "t_end": 1} | keys


def jumps(q, rate, size):
    return brownian(q, events={"hit": {"rate": rate, "set": {"x": f"x + {size}"}}})


def passage(level, drift, t=1):
    beyond, mirrored = (TAIL((level + way * drift * t) / t**0.5) for way in (-1, 1))
    return beyond + math.exp(2 * level * drift) * mirrored


def with_normal_jumps(level, rate, std):
    counts = np.arange(40)
    return stats.poisson.pmf(counts, rate) @ TAIL(level / np.sqrt(1 + counts * std**2))


def found(model, **settings):
    return run(**{"model": model, "rare": "q", "reference": "none"} | settings)


def assert_near(result, truth):
    q = result.summary["observables"]["q"]
    assert abs(q["mean"] - truth) < 4 * q["stderr"] < 0.5 * truth
    assert result.summary["doubt"] is None


@pytest.mark.parametrize(
    "model, truth",
    [
        (brownian("x > 6.4"), TAIL(6.4)),
        (brownian("max(x - 5, 0)"), stats.norm.pdf(5) - 5 * TAIL(5)),
        (brownian("ever(x > 4)*(x < 3)"), TAIL(5)),  # by reflection
        (brownian("count(out)", events={"out": {"when": "x > 5", "stop": True}}), 2 * TAIL(5)),
        (brownian("x > 16", states={"x": "normal(0, 3)"}), TAIL(16 / 10**0.5)),
        (brownian("x > 16", "m", parameters={"m": "normal(0, 3)"}), TAIL(16 / 10**0.5)),
        (jumps("x > 14", 2, "normal(0, 1.5)"), with_normal_jumps(14, 2, 1.5)),
        # The noise leads at mild levels, and a seldom shock carries most of the answer.
        (jumps("x > 5.5", 1e-6, "normal(0, 5)"), with_normal_jumps(5.5, 1e-6, 5)),
        (jumps("count(hit) >= 9", 1, 0), stats.poisson.sf(8, 1)),
    ],
)
def test_against_closed_forms(model, truth):
    assert_near(found(model, replicas=256), truth)


def test_a_way_that_hides_in_a_smooth_test_is_found():
    model = brownian("x + exp(6*(y - 4.5)) > 5.5", parameters={"y": "normal(0, 1)"})
    y = np.linspace(-8, 8, 16001)
    result = found(model, replicas=256)
    assert_near(result, 0.001 * stats.norm.pdf(y) @ TAIL(5.5 - np.exp(6 * (y - 4.5))))
    assert result.summary["rare"]["q"]["ways"][0]["way"] == "by way of an unusually high y"


def test_a_large_loss_that_no_path_met_is_not_overlooked():
    summary = run(model=brownian("x^2 + 1e7*(x > 5)"), tolerance="10%", budget=1e7).summary
    target = summary["tolerance"]["targets"]["q"]
    assert not summary["tolerance"]["met"]
    assert abs(target["value"] - 1 - 1e7 * TAIL(5)) < (target["bound"] or math.inf)


def test_unequal_ways_are_ranked_and_have_their_curves():
    result = found(brownian("ever(abs(x) > 5)", 0.2), replicas=64)
    up, down = passage(5, 0.2), passage(5, -0.2)
    assert_near(result, up + down)
    ways = result.summary["rare"]["q"]["ways"]
    assert [way["way"] for way in ways] == ["ever(x > 5)", "ever(x < -5)"]
    for way, truth in zip(ways, (up, down), strict=True):
        assert abs(way["mean"] - truth) < 4 * way["stderr"]

    t, by_then, stderr = result.rare_time[0, -2], result.rare_mean[0, -2], result.rare_stderr[0, -2]
    assert abs(by_then - passage(5, 0.2, t) - passage(5, -0.2, t)) < 4 * stderr
    for k in 30, 45, 56:
        level = result.rare_level[0, k]
        error = result.rare_exceedance[0, k] - passage(level, 0.2) - passage(level, -0.2)
        assert abs(error) < 4 * result.rare_exceedance_stderr[0, k]
    paths, ranks = result.rare_trajectories[0, :, :, 0], result.rare_way[0]
    assert set(ranks) == {0, 1}
    assert (paths[ranks == 0].max(axis=1) > 4).all() and (paths[ranks == 1].min(axis=1) < -4).all()


def test_standard_errors_match_the_spread_over_seeds():
    runs = [found(brownian("x > 4.5"), replicas=8, seed=seed).summary for seed in range(40)]
    means, stated = np.transpose(
        [[r["observables"]["q"][key] for key in ("mean", "stderr")] for r in runs]
    )
    assert abs(means.mean() - TAIL(4.5)) < 4 * means.std() / 40**0.5
    assert abs(math.log(means.std(ddof=1) / np.sqrt(np.mean(stated**2)))) < 4 / 80**0.5


def test_steps_that_adapt():
    std = math.sqrt((1 - math.exp(-4)) / 4)
    assert_near(found(brownian("x > 2.4", "-2*x", dt=0.0625), adapt=True), TAIL(2.4 / std))


def test_a_step_that_is_too_long_is_doubted():
    summary = found(brownian("x > 2.4", "-2*x"), scheme="ml", reference="fine").summary
    assert "Halving dt changes q by -" in summary["doubt"]


@pytest.mark.parametrize(
    "q, reason",
    [
        ("ever(tanh(x) > 2)", "impossible"),
        ("x > 12", "rarer than about 1e-16"),
        ("floor(x/6) > 0.5", "near miss"),
    ],
)
def test_what_cannot_be_reached_gets_no_answer(q, reason):
    summary = found(brownian(q)).summary
    assert reason in summary["doubt"]
    assert summary["observables"]["q"]["upper_bound"] > 0.01  # that of the ordinary paths


def test_a_tolerance_turns_to_it_for_the_rare_targets_alone():
    model = brownian("", "-2*x", observables={"far": "x > 2.6", "low": "x < -2.2", "m": "x^2"})
    summary, variance = run(model=model, tolerance="10%").summary, (1 - math.exp(-4)) / 4
    verdict = summary["tolerance"]
    assert verdict["met"] and set(summary["rare"]) == {"far", "low"}
    truths = {"far": TAIL(2.6 / variance**0.5), "low": TAIL(2.2 / variance**0.5), "m": variance}
    for name, truth in truths.items():
        target = verdict["targets"][name]
        assert abs(target["value"] - truth) < 2 * target["bound"] <= 0.2 * target["value"]
        assert summary["observables"][name]["mean"] == pytest.approx(target["value"])


def test_a_tolerance_claims_nothing_of_an_impossible_event():
    verdict = run(model=brownian("ever(tanh(x) > 2)"), tolerance="10%", budget=1e8).summary[
        "tolerance"
    ]
    assert not verdict["met"] and "impossible" in verdict["reason"]
