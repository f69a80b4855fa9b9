"""Jumps and noise that come back through a delay, against closed forms."""

import math

import pytest
from scipy import stats

from gcm.runner import run

pytestmark = pytest.mark.slow

WAYS = [{}, {"adapt": 0.1}, {"scheme": "gciml"}]


def finals(model, **settings):
    result = run(**{"model": model, "reference": "none", "ensemble": 1} | settings)
    return result.summary["observables"]


def dosed(lag, at):
    return {
        "states": {"g": 10, "c": 0},
        "history": {"g": 0},
        "drift": {"g": "-1.5*g", "c": f"1.5*g(t - {lag}) - c/30"},
        "events": {"dose": {"when": f"t >= {at}", "set": {"g": "g + 20"}}},
        "observables": {
            "q": "c",
            "top": f"peak(g(t - {lag}))",
            "seen": f"first(g(t - {lag}) > 15)",
        },
        "dt": 0.1,
        "t_end": 24,
    }


def absorbed(lag, at):
    def of_one(time):
        return 1.5 / (1.5 - 1 / 30) * (math.exp(-time / 30) - math.exp(-1.5 * time))

    return 10 * of_one(24 - lag) + 20 * of_one(24 - lag - at)


@pytest.mark.parametrize("settings", WAYS)
@pytest.mark.parametrize("lag, at", [(10, 12), (9.87, 12), (10, 11.96), (9.93, 12.07)])
def test_a_dose_arrives_whole_and_on_time(lag, at, settings):
    found = finals(dosed(lag, at), **settings)
    assert found["q"]["mean"] == pytest.approx(absorbed(lag, at), rel=0.004)
    assert found["top"]["mean"] == pytest.approx(20, rel=1e-5)
    assert found["seen"]["mean"] == pytest.approx(lag + at, abs=1e-5)


def test_a_finer_reference_has_its_own_arrivals():
    found = finals(dosed(9.93, 12.07), dt=0.5, reference="fine")
    assert found["q"]["reference"] == pytest.approx(absorbed(9.93, 12.07), rel=5e-4)


@pytest.mark.parametrize("settings", WAYS)
def test_a_jump_from_the_history_may_arrive_within_a_step(settings):
    model = {"states": {"x": 1}, "drift": {"x": "-x(t - 1.1)"}, "history": {"x": 0}, "t_end": 1.75}
    found = finals(model | {"observables": {"q": "x"}}, dt=0.25, **settings)
    assert found["q"]["mean"] == pytest.approx(0.35, abs=1e-9)


@pytest.mark.parametrize("lag", [1, 1.1])
def test_an_event_may_wait_for_the_jump_from_the_history(lag):
    model = {"states": {"x": 1, "clock": 0}, "drift": {"x": 0, "clock": 1}, "history": {"x": 0}}
    model |= {"events": {"seen": {"when": f"x(t - {lag}) > 0.5", "stop": True}}, "t_end": 2}
    found = finals(model | {"observables": {"q": "clock"}}, dt=0.25)
    assert found["q"]["mean"] == pytest.approx(lag, abs=1e-6)


@pytest.mark.parametrize("settings", WAYS)
def test_random_jumps_keep_their_law_through_two_delays(settings):
    """n is a Poisson process of rate 1, so the mean of n(s)² is s + s²."""
    model = {
        "states": {"n": 0, "y": 0, "z": 0},
        "drift": {"n": 0, "y": "n(t - 0.73)^2", "z": "(n(t - 0.5) - n(t - 0.73)) > 0.5"},
        "events": {"kick": {"rate": 1, "set": {"n": "n + 1"}}},
        "observables": {"squares": "y", "between": "z"},
    }
    found = finals(model, dt=0.1, t_end=2.73, ensemble=40000, **settings)
    chance = -math.expm1(-0.23)
    for name, truth in ("squares", 2 + 8 / 3), ("between", 2 * chance + 0.23 - chance):
        assert abs(found[name]["mean"] - truth) < 4 * found[name]["stderr"] + 0.005 * truth


def test_a_reset_is_seen_up_to_its_threshold():
    model = {"states": {"v": 0}, "drift": {"v": 1}, "t_end": 5.5, "dt": 0.3}
    model["events"] = {"spike": {"when": "v >= 1", "set": {"v": 0}}}
    model["events"]["heard"] = {"when": "v(t - 0.77) > 0.999"}
    assert finals(model | {"observables": {"q": "count(heard)"}})["q"]["mean"] == 4


@pytest.mark.parametrize("q", ["ever(x(t - 0.37) > 1)", "count(alarm)", "on"])
def test_a_delayed_noisy_state_crosses_between_the_steps(q):
    model = {"states": {"x": 0, "on": 0}, "drift": {"x": 0, "on": 0}, "diffusion": {"W": {"x": 1}}}
    does = {"set": {"on": 1}} if q == "on" else {"stop": True}
    if not q.startswith("ever"):
        model["events"] = {"alarm": {"when": "x(t - 0.37) > 1", **does}}
    found = finals(model | {"observables": {"q": q}}, dt=0.125, t_end=2.37, ensemble=40000)["q"]
    assert abs(found["mean"] - 2 * stats.norm.sf(0.5**0.5)) < 4 * found["stderr"]


def test_a_thermostat_with_a_slow_sensor():
    """Its count comes from a separate simulation with far finer steps."""
    model = {
        "states": {"T": 20, "on": 1},
        "drift": {"T": "0.3*(12 + 14*on - T)", "on": 0},
        "diffusion": {"W": {"T": 0.4}},
        "events": {
            "off": {"when": "on*(T(t - 0.3) - 21) > 0", "set": {"on": 0}},
            "start": {"when": "(1 - on)*(19 - T(t - 0.3)) > 0", "set": {"on": 1}},
        },
        "observables": {"q": "count(off)"},
    }
    found = run(model=model, t_end=12, tolerance="1%").summary["tolerance"]
    assert found["met"]
    assert abs(found["targets"]["q"]["value"] - 4.11575) < found["targets"]["q"]["bound"]


def test_paths_that_halve_their_steps_leave_the_past_of_others_alone():
    model = {"states": {"x": 0, "y": 0}, "drift": {"x": "-x", "y": "x(t - 0.73)"}, "t_end": 3}
    model |= {"diffusion": {"W": {"x": "0.3*x"}}, "observables": {"q": "y"}}
    model["events"] = {"dose": {"when": "t > 1.1", "set": {"x": "x + 1"}}}
    found = finals(model, dt=0.125, adapt=True, ensemble=8200)["q"]
    assert abs(found["mean"] + math.expm1(-1.17)) < 4 * found["stderr"] + 0.001
