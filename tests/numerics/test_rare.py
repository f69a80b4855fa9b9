"""Subset simulation against closed forms."""

import math
from types import SimpleNamespace as Namespace

import numpy as np
import pytest
from scipy import stats

from gcm.runner import run
from gcm.runner.kernel.rare.scores import VALUE
from gcm.runner.numerics.rare.chains import Stratum
from gcm.runner.numerics.rare.scouts import _threshold
from gcm.runner.numerics.tolerance import by_chains

pytestmark = pytest.mark.slow

TAIL = stats.norm.sf


def brownian(q, drift=0, **keys):
    """Every scheme is exact for it, so the only error is that of sampling."""
    model = {"states": {"x": 0}, "drift": {"x": drift}, "diffusion": {"W": {"x": 1}}}
    return model | {"observables": {"q": q}, "dt": 0.125, "t_end": 1} | keys


def jumps(q, rate, size):
    return brownian(q, events={"hit": {"rate": rate, "set": {"x": f"x + {size}"}}})


def costly(event, cost_rate=0):
    """Its cost is a state, which no test in the observable tells of."""
    model = brownian("cost", parameters={"life": "exponential(1e6)"}, events={"fail": event})
    return model | {
        "states": {"x": 0, "cost": "normal(1, 0.2)"},
        "drift": {"x": 0, "cost": cost_rate},
    }


def passage(level, drift, t=1):
    beyond, mirrored = (TAIL((level + way * drift * t) / t**0.5) for way in (-1, 1))
    return beyond + math.exp(2 * level * drift) * mirrored


def with_normal_jumps(level, rate, std, mean=0):
    counts = np.arange(40)
    return stats.poisson.pmf(counts, rate) @ TAIL(
        (level - mean * counts) / np.sqrt(1 + counts * std**2)
    )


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


def scout_with(hits):
    """Its strata have the probabilities 1, 0.1, ..., and so many of 1,600 states meet the event."""
    strata = []
    for k, count in enumerate(hits):
        outcomes = np.zeros((1, 1, VALUE + 1, 1600))
        outcomes[0, 0, VALUE, :count] = 1
        strata.append(Stratum(0.1**k, Namespace(outcomes=outcomes), np.full(1600, 0.1**k / 1600)))
    return Namespace(levels=[-math.inf, *range(1, len(hits))], strata=strata)


@pytest.mark.parametrize(
    "hits, threshold",
    [
        ([0, 2, 2, 0, 0, 0], None),  # by luck, and ten times the answer
        ([0, 0, 0, 0, 100, 1600], 3),
        ([0, 2, 0, 0, 0, 1000], 4),  # the lucky ones do not pull its start down
        ([0, 0, 0, 20, 0, 0], 2),
        ([0, 0, 0, 9, 0, 0], 3),  # from 2 on, it would take over more than it adds
    ],
)
def test_a_scout_takes_no_paths_on_the_strength_of_a_few_lucky_states(hits, threshold):
    sizes = np.array([3e-6, 4e-6, 3e-6])
    known = Namespace(sizes=sizes, lead_scores=np.array([[0.5, 1.5, 2.5]]))
    assert _threshold([scout_with(hits)] * 2, 0, [known] * 2, lucky=6) == threshold


@pytest.mark.parametrize(
    "model, truth",
    [
        (brownian("x^2 + 1e7*(x > 5)"), 1 + 1e7 * TAIL(5)),
        # A path that meets the rare term meets the common one too, whose climb never gets there.
        (brownian("max(x, 0) + 1e7*(x > 5)"), stats.norm.pdf(0) + 1e7 * TAIL(5)),
        (brownian("1 + 1e8*max(x - 5, 0)"), 1 + 1e8 * (stats.norm.pdf(5) - 5 * TAIL(5))),
        (brownian("where(u < 1e-7, 3e7, x^2)", parameters={"u": "uniform(0, 1)"}), 4),
        (brownian("k*x^2", parameters={"k": "where(uniform(0, 1) < 1e-7, 3e7, 1)"}), 4),
        (brownian("(x > 0)*(1 + 1e7*(x > 5))"), 0.5 + 1e7 * TAIL(5)),
        (brownian("x^2 + 3e6*a*b*c", parameters=dict.fromkeys("abc", "uniform(0, 1) < 0.01")), 4),
        (jumps("x^2", 2, "where(uniform(0, 1) < 1e-6, 1e3, 0)"), 3),
        (costly({"when": "x > 5", "set": {"cost": "cost + 1e7"}, "stop": True}), 1 + 2e7 * TAIL(5)),
        (costly({"rate": 0, "set": {"cost": 0}}, "where(t > life, 1e7, 0)"), 6),
        (jumps("x^2", 1e-7, "normal(0, 4000)"), 2.6),
    ],
)
def test_a_rare_part_beside_a_common_one_is_not_overlooked(model, truth):
    summary = run(model=model, tolerance="10%").summary
    target = summary["tolerance"]["targets"]["q"]
    assert summary["tolerance"]["met"] and "q" in summary["rare"]
    assert abs(target["value"] - truth) < 2 * target["bound"]


def test_a_part_that_cannot_come_about_does_not_hide_one_that_can():
    model = costly({"rate": "0.1*(t > 2)", "set": {"cost": 0}}, "where(t > life, 1e7, 0)")
    summary = run(model=model, tolerance="10%").summary
    target = summary["tolerance"]["targets"]["q"]
    assert abs(target["value"] - 6) < 2 * target["bound"]
    assert any("One part of q was never seen" in note for note in summary["notes"])


def test_a_rare_part_that_adds_nothing_is_left_to_ordinary_paths():
    summary = run(model=brownian("x^2 + (x > 5)"), tolerance="1%").summary
    assert summary["tolerance"]["met"] and "rare" not in summary and not summary["notes"]


def test_a_rare_part_is_not_overlooked_where_chains_are_ruled_out():
    model = brownian("x^2 + 1e7*(x > 5)")
    verdict = run(model=model, tolerance="10%", rare="none", budget=1e7).summary["tolerance"]
    target = verdict["targets"]["q"]
    assert not verdict["met"]
    assert abs(target["value"] - 1 - 1e7 * TAIL(5)) < (target["bound"] or math.inf)


def independent(q, n):
    model = {"indices": {"i": f"1..{n}"}, "states": {"x[i]": 0}, "drift": {"x[i]": 0}}
    return brownian(q) | model | {"diffusion": {"W[i]": {"x[i]": 1}}}


def shocks(q, *rates):
    events = {f"e{k}": {"rate": rate, "set": {"x": "x + 1"}} for k, rate in enumerate(rates)}
    return brownian(q, events=events, diffusion={})


def with_a_defect(q):
    draws = {"u": "uniform(0, 1)", "m": "where(u < 1e-4, normal(4, 1), 0)"}
    return brownian(q, "m", parameters=draws)


@pytest.mark.parametrize(
    "model, truth",
    [
        (independent("sum(x[i] > 1.5 for i) >= 8", 12), stats.binom.sf(7, 12, TAIL(1.5))),
        (independent("sum(abs(x[i]) < 2 for i) < 6", 12), stats.binom.sf(6, 12, 2 * TAIL(2))),
        (
            independent("sum(ever(x[i] > 2) for i) > 5", 9) | {"dt": 2**-7},
            stats.binom.sf(5, 9, 2 * TAIL(2)),
        ),
        (independent("sum(x[i] > 3.5 for i) >= 2", 3), stats.binom.sf(1, 3, TAIL(3.5))),
        # The tests that fail may be none, or number 1, 2 or 3, or both 1 and 2.
        (
            independent("sum(i*(x[i] > 1.8) for i) >= 18", 6),
            TAIL(1.8) ** 6 + 3 * TAIL(1.8) ** 5 * TAIL(-1.8) + TAIL(1.8) ** 4 * TAIL(-1.8) ** 2,
        ),
        (shocks("count(e0) + count(e1) >= 5", 0.02, 0.06), stats.poisson.sf(4, 0.08)),
        (shocks("x > 2.5", 1e-3), stats.poisson.sf(2, 1e-3)),  # with no noise, paths tie
        (shocks("x > 1.5", 1e-4, 3e-4), stats.poisson.sf(1, 4e-4)),
        # Each passage from 0 to the limit starts anew, so three are one passage of thrice that.
        (
            brownian(
                "count(top) >= 3", events={"top": {"when": "x > 1.6", "set": {"x": 0}}}, dt=2**-6
            ),
            2 * TAIL(4.8),
        ),
        (with_a_defect("x > 7"), 1e-4 * TAIL(3 / 2**0.5) + TAIL(7)),
        (with_a_defect("ever(x > 5)*(x > 5)"), 1e-4 * TAIL(1 / 2**0.5) + TAIL(5)),
        # The rarer branch is never taken without the other.
        (
            brownian("x > 7", "3*(u < 1e-5) + 3*(u < 1e-3)", parameters={"u": "uniform(0, 1)"}),
            1e-5 * TAIL(1) + 0.99e-3 * TAIL(4),
        ),
        (jumps("x > 5", 2, "where(uniform(0, 1) < 1e-6, 10, 0)"), TAIL(5) + 2e-6),
        (jumps("x > 5.5", 1e-3, "where(uniform(0, 1) < 1e-4, 10, 0)"), TAIL(5.5) + 1e-7),
        # It takes about four shocks where 0.05 are expected, and moves seldom gain or lose one.
        (jumps("x > 16", 0.05, "normal(3, 0.7)"), with_normal_jumps(16, 0.05, 0.7, mean=3)),
        # Two shocks are far rarer than one, and yet they carry the answer.
        (jumps("x > 13", 1e-4, "normal(6, 0.3)"), with_normal_jumps(13, 1e-4, 0.3, mean=6)),
    ],
)
def test_quorums_counts_and_gates(model, truth):
    assert_near(found(model, replicas=128), truth)


def relaxing(**keys):
    """A plain step of h has the variance 1/(4 − 4h) in the long run, so each step differs much."""
    return brownian("x > 2.4", "-2*x", t_end=3.9, **keys)


def test_looks_give_the_mean_at_the_step_of_the_answer():
    """The last coarse step is a short one, so the finer ones split it unevenly."""
    summary = run(model=relaxing(dt=2**-6), tolerance="20%", scheme="ml").summary
    rare, verdict = summary["rare"]["q"], summary["tolerance"]
    assert verdict["met"] and rare["climb"]["dt"] >= 8 * rare["dt"]

    def tail_at(dt):
        variance = 0
        for h in np.diff(np.append(np.arange(0, 3.9, dt), 3.9)):
            variance = (1 - 2 * h) ** 2 * variance + h
        return TAIL(2.4 / variance**0.5)

    q = summary["observables"]["q"]
    assert (
        abs(q["mean"] - tail_at(rare["dt"]))
        < 4 * q["stderr"]
        < abs(q["mean"] - tail_at(rare["climb"]["dt"]))
    )
    for rung in verdict["ladder"]:
        measured, change = rung["targets"]["q"], tail_at(rung["dt"]) - tail_at(rung["dt"] / 2)
        assert abs(measured["change"] - change) < 4 * measured["noise"]


def test_where_no_step_guides_the_finer_ones_each_climbs_for_itself(monkeypatch):
    monkeypatch.setattr(by_chains, "_is_good_guide", lambda trial, goal: False)
    model = brownian("count(top) >= 3", events={"top": {"when": "x > 1.4", "set": {"x": 0}}})
    summary = run(model=model, tolerance="30%").summary
    rare, target = summary["rare"]["q"], summary["tolerance"]["targets"]["q"]
    assert summary["tolerance"]["met"] and rare["climb"]["dt"] == rare["dt"]
    assert abs(target["value"] - 2 * TAIL(4.2)) < 2 * target["bound"]


@pytest.mark.parametrize(
    "settings",
    [{"replicas": 64}, {"dt": 2**-4}, {"adapt": True}, {"adapt": 0.02}, {"slopes": "k"}],
)
def test_a_tolerance_keeps_what_is_set_and_repeats(settings):
    model = brownian("x > 2.4", "-k*x", parameters={"k": 2})
    result = run(model=model, tolerance="25%", out="first", plots=False, **settings)
    verdict, std = result.summary["tolerance"], math.sqrt((1 - math.exp(-4)) / 4)
    assert verdict["met"]
    assert (
        abs(verdict["targets"]["q"]["value"] - TAIL(2.4 / std))
        < 2 * verdict["targets"]["q"]["bound"]
    )
    for key in settings.keys() - {"slopes"}:
        assert result.summary["rare"]["q"][key] == settings[key] or (
            settings[key] is True and result.summary["rare"]["q"][key]
        )
    again = run(repeat="first")
    assert again.summary["tolerance"] == verdict
    np.testing.assert_array_equal(again.rare_exceedance, result.rare_exceedance)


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


def test_an_event_that_cannot_be_scored_is_given_up_early_with_advice():
    verdict = run(model=brownian("floor(x/6) > 0.5"), tolerance="10%").summary["tolerance"]
    assert "changes smoothly" in verdict["reason"] and verdict["work"] < 1e8


def test_a_tolerance_claims_nothing_of_an_impossible_event():
    verdict = run(model=brownian("ever(tanh(x) > 2)"), tolerance="10%", budget=1e8).summary[
        "tolerance"
    ]
    assert not verdict["met"] and "impossible" in verdict["reason"]
