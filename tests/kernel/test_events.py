"""Walls and events, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import SCHEMES, assert_same_bits, command, model_from

from gcm.runner import InputError, load, run

WIENER = {"states": {"x": 0}, "drift": {"x": 0}, "diffusion": {"W": {"x": 1}}, "t_end": 1}
EXIT = WIENER | {
    "drift": {"x": 1},
    "t_end": 8,
    "events": {"out": {"when": "abs(x) > 1", "stop": True}},
}
EXIT["observables"] = {"time": "first(abs(x) > 1)", "upper": "x > 1", "clock": "integral(1)"}
BALL = {"states": {"x": 1, "v": 0, "s": 0}, "drift": {"x": "v", "v": -10, "s": 1}, "dt": 0.01}


def final(model, **settings):
    settings = {
        "ensemble": 40_000,
        "reference": "none",
        "store": {"paths": 0, "points": 2},
    } | settings
    return run(model=model, **settings).summary["observables"]


def assert_near(found, truths, bias):
    for name, truth in truths.items():
        assert abs(found[name]["mean"] - truth) < 4 * found[name]["stderr"] + bias * abs(truth), (
            name
        )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_brownian_motion_fills_the_room_between_walls(scheme):
    model = WIENER | {
        "walls": {"x": [0, 1]},
        "observables": {"var": "(x - 0.5)^2", "edge": "x < 0.05"},
    }
    assert_near(final(model, scheme=scheme, dt=0.02, t_end=2), {"var": 1 / 12, "edge": 0.05}, 0.001)


def test_a_wall_holds_a_drift_and_is_seen_to_be_touched():
    model = WIENER | {"states": {"x": 0.5}, "drift": {"x": -1}, "walls": {"x": [0, "inf"]}}
    assert_near(final(model | {"observables": {"q": "x"}}, dt=0.02, t_end=8), {"q": 0.5}, 0.003)
    model |= {"drift": {"x": 0}, "observables": {"q": "ever(x <= 0)"}}
    assert_near(final(model, dt=0.1), {"q": 2 * stats.norm.sf(0.5)}, 0.01)


def test_bounds_point_to_walls():
    summary = run(model=WIENER | {"bounds": {"x": [0, 1]}}, dt=0.1).summary
    assert "`walls`" in summary["doubt"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{"scheme": s} for s in ("ml", "gceml", "gciml")]
    + [{"correction": "parabolic", "sampling": "sobol"}],
)
def test_an_exit_time(settings):
    truths = {"time": math.tanh(1), "clock": math.tanh(1), "upper": 1 / (1 + math.exp(-2))}
    assert_near(final(EXIT, dt=0.01, **settings), truths, 0.003)


@pytest.mark.slow
def test_errors_fall_as_dt():
    errors = [final(EXIT, dt=dt, ensemble=2**18, sampling="sobol")["time"] for dt in (0.2, 0.05)]
    coarse, fine = (abs(error["mean"] - math.tanh(1)) for error in errors)
    assert fine < coarse / 3.5 + 4 * errors[1]["stderr"]


def test_a_tilt_finds_a_rare_stop():
    model = WIENER | {"tilt": {"W": 5}, "events": {"ruin": {"when": "x > 5", "stop": True}}}
    found = final(model | {"observables": {"ruin": "count(ruin)"}}, dt=0.1)
    assert_near(found, {"ruin": 2 * stats.norm.sf(5)}, 0)


def test_a_neuron_fires_at_siegerts_rate():
    interval = math.sqrt(math.pi) * integrate.quad(lambda u: special.erfcx(-u), -2, 0.5)[0]
    result = run(model="neuron", ensemble=20_000, reference="none", store={"points": 3})
    rate = np.diff(result.observable_mean[1:, 0])[0] / 10
    assert abs(rate - 1 / interval) < 4 * result.observable_stderr[-1, 0] / 10 + 0.004 / interval
    assert result.trajectories.max() <= 1


def test_impulses_give_campbells_variance():
    model = {"states": {"x": 0, "v": 0}, "drift": {"x": "v", "v": "-4*x - v"}, "t_end": 12}
    model["events"] = {"kick": {"rate": 30, "set": {"v": "v + normal(0, 0.2)"}}}
    model["observables"] = {"x2": "x^2", "kicks": "count(kick)"}
    assert_near(final(model, dt=0.05, ensemble=20_000), {"x2": 30 * 0.04 / 8, "kicks": 360}, 0.002)


MERTON = {"parameters": {"k": "exp(-0.1 + 0.02) - 1"}, "states": {"S": 1}, "drift": {"S": "-2*k*S"}}
MERTON |= {"diffusion": {"W": {"S": "0.2*S"}}, "observables": {"call": "max(S - 1, 0)"}, "t_end": 1}
MERTON["events"] = {"jump": {"rate": 2, "set": {"S": "S*lognormal(-0.1, 0.2)"}}}


def test_mertons_call():
    n, k = np.arange(30), math.exp(-0.08) - 1
    forward, width = np.exp(-2 * k) * (1 + k) ** n, np.sqrt(0.04 + 0.04 * n)
    d = np.log(forward) / width
    calls = forward * stats.norm.cdf(d + width / 2) - stats.norm.cdf(d - width / 2)
    truth = stats.poisson.pmf(n, 2) @ calls
    assert_near(final(MERTON, dt=0.05, ensemble=200_000), {"call": truth}, 0.001)
    found = run(model=MERTON, tolerance="2%").summary["tolerance"]
    assert found["met"]
    assert found["targets"]["call"]["value"] == pytest.approx(truth, rel=0.03)


def test_the_reference_meets_the_same_jumps():
    assert run(model=MERTON, dt=0.05).summary["error"]["S"]["strong"] < 0.005


def test_a_rate_that_depends_on_the_state_and_a_stop_by_a_jump():
    model = {"states": {"n": 1}, "drift": {"n": 0}, "t_end": 1, "observables": {"n1": "n"}}
    model["events"] = {"birth": {"rate": "n", "set": {"n": "n + 1"}}}
    assert_near(final(model, dt=0.25), {"n1": math.e}, 0)
    model["events"]["full"] = {"when": "n > 2.5", "stop": True}
    model["observables"] = {"full": "count(full)", "over": "n > 3"}
    found = final(model, dt=0.25)
    assert_near(found, {"full": (1 - 1 / math.e) ** 2}, 0)
    assert found["over"]["mean"] == 0


@pytest.mark.parametrize("correction", ["additive", "parabolic"])
def test_an_elastic_stop_at_rest_gives_half_a_normal(correction):
    model = {"states": {"x": 0, "v": 0}, "drift": {"x": "v", "v": "-x - v"}, "t_end": 12}
    model |= {
        "diffusion": {"W": {"v": 2**0.5}},
        "events": {"hit": {"when": "x < 0", "set": {"v": "-v"}}},
    }
    model["observables"] = {"x1": "x", "x2": "x^2", "through": "ever(x < -0.01)"}
    found = final(model, dt=0.05, ensemble=20_000, correction=correction)
    assert_near(found, {"x1": (2 / math.pi) ** 0.5, "x2": 1}, 0.005)
    assert found["through"]["mean"] < 0.001


@pytest.mark.parametrize(("test", "restitution"), [("x < 0", 0.7), ("x <= 0", 0.7), ("x < 0", 0)])
def test_a_ball_comes_to_rest_on_the_floor(test, restitution):
    model = BALL | {"events": {"hit": {"when": test, "set": {"v": f"-{restitution}*v"}}}}
    result = run(model=model | {"observables": {"at": "first(x <= 0)"}}, t_end=4, reference="none")
    assert result.observable_mean[-1, 0] == pytest.approx(0.2**0.5, abs=1e-4)
    assert result.mean[:, 0].min() >= 0
    assert result.mean[50:100, 0].max() == pytest.approx(restitution**2, abs=1e-3)
    assert result.mean[-1] == pytest.approx([0, 0, 4], abs=0.01)
    assert any("slid along the boundary" in note for note in result.summary["notes"])


def test_assignments_happen_together_at_the_crossing_and_at_the_start():
    model = {"states": {"a": 1, "b": 2, "at": 0}, "drift": {"a": 0, "b": 0, "at": 0}, "t_end": 1}
    model["events"] = {"swap": {"when": "t > 0.33", "set": {"a": "b", "b": "a", "at": "t"}}}
    model["events"]["now"] = {"when": "a > 0", "set": {"b": 5}}
    result = run(model=model | {"observables": {"n": "count(now)"}}, dt=0.1, reference="none")
    assert result.mean[[0, -1]] == pytest.approx(np.array([[1, 5, 0], [5, 1, 0.33]]))
    assert result.observable_mean[-1, 0] == 1


def test_at_the_steps_an_event_sees_the_overshoot():
    result = run(model=EXIT, dt=0.1, watch="steps", reference="none")
    ends = result.trajectories[:, -1, 0]
    assert np.abs(ends).min() > 1
    assert np.abs(ends).mean() > 1.1
    assert result.observable_trajectories[:, -1, 0] * 10 == pytest.approx(
        np.argmax(np.abs(result.trajectories[:, :, 0]) > 1, axis=1)
    )


@pytest.mark.parametrize(("rate", "doubt"), [(1e12, "were left out"), ("1 - 3*t", "below 0")])
def test_a_rate_that_cannot_be_followed_is_named(rate, doubt):
    model = WIENER | {"events": {"kick": {"rate": rate, "set": {"x": "x + 1"}}}}
    assert doubt in run(model=model, dt=0.1, reference="none").summary["doubt"]


@pytest.mark.slow
def test_threads_shards_and_repeats_keep_the_bits():
    line = "model=vibro_impact t_end=5 ensemble=1000 store.paths=all plots=false"
    command(f"{line} threads=1 out=first")
    command("--repeat first/result.h5 out=again")
    command(f"-m {line} shards=3 out=sharded")
    assert_same_bits("first", "again")
    np.testing.assert_array_equal(load("first").trajectories, load("sharded").trajectories)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"walls": {"x": [1, 2]}}, "outside its walls"),
        ({"walls": {"x": [0, 1]}, "bounds": {"x": [0, 1]}}, "keep one"),
        ({"events": {"e": {"rate": -1}}}, "give 0 or more"),
        ({"events": {"e": {"rate": 1, "set": {"y": 0}}}}, "unknown state 'y'"),
        ({"events": {"e": {"set": {"x": 0}}}}, "either `when`"),
        ({"events": {"e": {"when": "x == 1"}}}, "compare with < or >"),
        ({"events": {"e": {"when": "x > 1", "stop": 2}}}, "true or false"),
        ({"observables": {"q": "count(e)"}}, "unknown event"),
        ({"drift": {"x": "integral(x)"}}, "for observables"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        model_from(str(WIENER | changes))


@pytest.mark.parametrize("settings", [{"correction": "kushner"}, {"reference": "exact"}])
def test_combinations_with_no_meaning_are_refused(settings):
    with pytest.raises(InputError, match="events"):
        run(model=EXIT, dt=0.1, **settings)


def test_a_ball_rides_on_a_rising_floor():
    model = BALL | {"events": {"hit": {"when": "x < t/2", "set": {"v": "0.5 - 0.5*(v - 0.5)"}}}}
    assert run(model=model, t_end=4, reference="none").mean[-1] == pytest.approx(
        [2, 0.5, 4], abs=0.01
    )


def test_one_mass_that_pushes_another_keeps_their_momentum():
    model = {
        "states": {"a": 0, "b": 0.1, "u": 0, "w": 0},
        "drift": {"a": "u", "b": "w", "u": 2, "w": 0},
    }
    changes = {"u": "(u + w)/2 - (u - w)/4", "w": "(u + w)/2 + (u - w)/4"}
    model["events"] = {"hit": {"when": "a > b", "set": changes}}
    result = run(model=model, dt=0.01, t_end=4, reference="none")
    assert result.mean[-1] == pytest.approx([8.05, 8.05, 4, 4], abs=0.01)


def test_watches_see_the_state_just_after_a_jump():
    model = {"states": {"u": 2}, "drift": {"u": 1.5}, "observables": {"ruin": "ever(u < 0)"}}
    model["events"] = {"claim": {"rate": 1, "set": {"u": "u - exponential(1)"}}}
    lundberg = math.exp(-2 / 3) / 1.5
    assert_near(final(model, dt=1, t_end=150, ensemble=20_000), {"ruin": lundberg}, 0.001)


def test_a_window_of_time_that_the_steps_miss_is_named():
    model = WIENER | {"events": {"dose": {"when": "mod(t, 8) < 0.01"}}, "dt": 0.3, "t_end": 30}
    assert "missed" in run(model=model).summary["doubt"]


@pytest.mark.parametrize("scheme", ["ml", "gceml", "gciml"])
def test_the_rest_of_a_step_starts_from_the_state_after_the_event(scheme):
    model = {"states": {"gut": 0, "c": 0}, "drift": {"gut": "-100*gut", "c": "100*gut - c"}}
    model["events"] = {"dose": {"when": "t > 0.3", "set": {"gut": "gut + 1"}}}
    result = run(model=model, scheme=scheme, dt=1, t_end=1, ensemble=1, reference="none")
    assert result.mean[-1] == pytest.approx([0, math.exp(-0.7) / 0.99], abs=1e-6)


def test_a_reset_from_a_steep_upstroke_lands_where_it_is_sent():
    model = {"states": {"V": -65}, "drift": {"V": "(-45 - V + 2*exp((min(V, 0) + 50)/2))/10"}}
    model["events"] = {"spike": {"when": "V > 0", "set": {"V": -65}}}
    model["observables"] = {"spikes": "count(spike)"}
    period = integrate.quad(lambda V: 10 / (-45 - V + 2 * math.exp((V + 50) / 2)), -65, 0)[0]
    result = run(model=model, dt=0.1, t_end=10.5 * period, ensemble=1, reference="none")
    assert result.mean.min() >= -65
    assert result.observable_mean[-1, 0] == 10


def test_a_relay_on_a_noisy_state_keeps_its_pace_at_a_long_step():
    model = {"states": {"x": 0, "on": 0}, "drift": {"x": "10*on - 4", "on": 0}, "t_end": 30}
    model |= {"diffusion": {"W": {"x": 0.5}}, "observables": {"n": "count(start)"}}
    model["events"] = {
        "start": {"when": "x < -0.5 - 100*on", "set": {"on": 1}},
        "halt": {"when": "x > 0.5", "set": {"on": 0}},
    }
    # By renewal theory, from the means and variances of inverse Gaussian passage times.
    period, variance = 1 / 4 + 1 / 6, 0.25 * (1 / 4**3 + 1 / 6**3)
    truth = (30 - 0.5 / 4) / period + (1 + variance / period**2) / 2
    assert_near(final(model, dt=0.1, ensemble=10_000), {"n": truth}, 0.001)


def test_resets_that_come_many_to_a_step_leave_the_right_spread_and_peaks():
    model = WIENER | {"events": {"reset": {"rate": 20, "set": {"x": 0}}}, "dt": 1}
    assert_near(final(model | {"observables": {"x2": "x^2"}}), {"x2": 1 / 20}, 0)
    model |= {"events": {"tick": {"rate": 20}}, "observables": {"top": "peak(x)"}}
    assert_near(final(model), {"top": math.sqrt(2 / math.pi)}, 0)


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("side", ["x", "3*x - 0.1", "x^2"])
def test_a_path_that_reaches_a_limit_meets_no_stricter_test(side, noise):
    model = WIENER | {"states": {"x": "uniform(0.2, 0.3)"}, "drift": {"x": 3}, "t_end": 5}
    model |= {"diffusion": {"W": {"x": noise}}, "dt": 0.1}
    model["events"] = {"done": {"when": f"{side} >= 2.25", "stop": True}}
    model["observables"] = {"own": f"{side} >= 2.25", "stricter": f"ever({side} > 2.25)"}
    summary = run(model=model, reference="none").summary
    assert [entry["mean"] for entry in summary["observables"].values()] == [1, 0]
    assert any("stricter has a test that is stricter" in note for note in summary["notes"])


@pytest.mark.parametrize(
    ("test", "count"),
    [
        ("floor(t) >= 2", 1),
        ("sign(sin(3*t)) > 0", 2),
        ("x > where(t < 1.23, 2, 0.5)", 1),
        ("floor(s) >= 2", 1),
    ],
)
def test_a_test_that_jumps_is_no_boundary_to_bounce_on(test, count):
    model = {"states": {"x": 1, "s": 0, "doses": 0}, "drift": {"x": 0, "s": 1, "doses": 0}}
    model["events"] = {"dose": {"when": test, "set": {"doses": "doses + 1"}}}
    assert run(model=model, dt=0.1, t_end=3.9, ensemble=1).mean[-1, 2] == count
