"""Models that only jump go from event to event. The general path and closed forms check that."""

import math

import numpy as np
import pytest
from scipy import stats
from support import model_from

from gcm.models.calculus.courses import only_jumps
from gcm.runner import run
from gcm.runner.numerics.plan import Plan

pytestmark = pytest.mark.slow

SURPLUS = {
    "states": {"u": 3},
    "drift": {"u": 5.5},
    "events": {"claim": {"rate": 5, "set": {"u": "u - exponential(1)"}}},
    "observables": {
        "ruined": "ever(u < 0)",
        "top": "peak(abs(u - 3))",
        "rich": "first(u > 9)",
        "held": "integral(2*u + 1)",
    },
}
RISING = {  # a jump may meet the test, or a straight stretch, which may also stand still
    "states": {"x": 0, "up": 1},
    "drift": {"x": "up", "up": 0},
    "events": {"turn": {"rate": 1, "set": {"x": "x + 0.7", "up": "1 - up"}}},
    "observables": {"far": "first(x > 2)", "down": "first(up < 0.5)", "work": "integral(up)"},
}
RUIN = SURPLUS | {"events": SURPLUS["events"] | {"ruin": {"when": "u <= 0", "stop": True}}}
MOLECULES = {
    "parameters": {"k": "uniform(5, 15)"},
    "states": {"n": 0},
    "drift": {"n": 0},
    "events": {
        "made": {"rate": "k", "set": {"n": "n + 1"}},
        "lost": {"rate": "n", "set": {"n": "n - 1"}},
    },
    "observables": {"births": "count(made)", "full": "first(n == 12)", "area": "integral(n^2)"},
}
STORE = {  # a test that fires at the start, and one that another event makes true
    "states": {"stock": 1, "orders": 0, "x": 0, "way": 1},
    "drift": {"stock": 0, "orders": 0, "x": "way*orders", "way": 0},
    "events": {
        "sale": {"rate": 3, "set": {"stock": "stock - uniform(0, 2)", "x": "x + normal(0, 1)"}},
        "order": {"when": "stock < 2", "set": {"stock": "stock + 5", "orders": "orders + 1"}},
        "turn": {"when": "orders > 2.5", "set": {"way": "-way"}},
    },
    "observables": {"far": "peak(x)"},
}
EVERY = {"reference": "none", "t_end": 5, "ensemble": 200}


@pytest.mark.parametrize("model", [SURPLUS, RISING, RUIN, MOLECULES, STORE])
def test_the_general_path_makes_the_same_paths(model, monkeypatch):
    assert only_jumps(model_from(str(model)))
    fast = run(model=model, dt=0.07, **EVERY)
    monkeypatch.setattr(Plan, "leaps", lambda plan, role: False)
    general = run(model=model, dt=0.07, **EVERY)
    for name in "trajectories", "observable_trajectories":
        np.testing.assert_allclose(fast[name], general[name], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("settings", [{"dt": 5}, {"dt": 0.003}, {"dt": 0.01, "store.points": 7}])
def test_no_bit_depends_on_the_step(settings):
    usual, other = run(model=RUIN, dt=0.1, **EVERY), run(model=RUIN, **EVERY | settings)
    for name in "trajectories", "observable_trajectories":
        np.testing.assert_array_equal(usual[name][:, -1], other[name][:, -1])


def test_an_average_is_exact_from_its_start():
    model = MOLECULES | {"observables": {"q": "average(n, 1.3)"}}
    found = run(model=model, dt=5, **EVERY | {"ensemble": 20000}).summary["observables"]["q"]
    truth = 10 * (1 - (math.exp(-1.3) - math.exp(-5)) / 3.7)
    assert abs(found["mean"] - truth) < 4 * found["stderr"]


def test_a_tolerance_has_no_step_to_bound():
    model = MOLECULES | {"parameters": {"k": 10}, "observables": {"q": "n > 14"}}
    found = run(model=model, t_end=5, tolerance="2%").summary["tolerance"]
    target = found["targets"]["q"]
    assert found["met"] and target["step"] < 1e-12
    assert "no step's error" in str(run(model=model, dt=1, **EVERY))
    assert abs(target["value"] - stats.poisson.sf(14, -10 * math.expm1(-5))) < 2 * target["bound"]


@pytest.mark.parametrize("keys", [{}, {"diffusion": {"W": {"n": 30}}}])
def test_many_events_in_a_step_are_all_taken(keys):
    model = {"states": {"n": 0}, "drift": {"n": 0}, "observables": {"q": "(n - 5000)^2"}} | keys
    model["events"] = {"kick": {"rate": 5000, "set": {"n": "n + 1"}}}
    found = run(model=model, dt=1, t_end=1, ensemble=1024, reference="none").summary
    assert found["doubt"] is None
    q = found["observables"]["q"]
    assert abs(q["mean"] - 5000 - 900 * bool(keys)) < 4 * q["stderr"]


@pytest.mark.parametrize("drift", [0, "-0.001*n"])
def test_an_explosion_is_stopped_and_named(drift):
    model = {"states": {"n": 1}, "drift": {"n": drift}}
    model["events"] = {"split": {"rate": "n^2", "set": {"n": "n + 1"}}}
    assert "may explode" in run(model=model, dt=0.5, **EVERY | {"ensemble": 32}).summary["doubt"]


@pytest.mark.parametrize("settings", [{}, {"watch": "steps"}])
def test_a_burst_is_no_explosion(settings):
    model = {"states": {"a": 1000}, "drift": {"a": 0}, "observables": {"q": "peak(-a)"}}
    model["events"] = {"decay": {"rate": "10*a", "set": {"a": "a - 1"}}}
    found = run(model=model, dt=1000, t_end=20000, reference="none", **settings).summary
    assert found["final"]["a"]["mean"] == 0
    assert not any("explode" in note for note in found["notes"])


def test_a_slope_does_not_mix_leaps_with_steps():
    """With c, the rate grows as 1 + ct, so the mean count is t + ct²/2."""
    model = {"parameters": {"c": 0}, "states": {"x": 1, "n": 0}, "drift": {"x": "c", "n": 0}}
    model["events"] = {"tick": {"rate": "x", "set": {"n": "n + 1"}}}
    model["observables"] = {"q": "average(n, 1.5)"}
    found = run(model=model, slopes="c", dt=0.1, **EVERY | {"t_end": 4, "ensemble": 20000}).summary
    slope = found["slopes"]["q"]["c"]
    assert abs(slope["value"] - (4**3 - 1.5**3) / 15) < 4 * slope["stderr"] + 0.1


@pytest.mark.parametrize("settings", [{}, {"adapt": True}])
def test_an_undefined_rate_is_named(settings):
    model = {"states": {"n": 1.5}, "drift": {"n": 0}}
    model["events"] = {"loss": {"rate": "sqrt(n)", "set": {"n": "n - 1"}}}
    assert "undefined" in run(model=model, dt=0.1, **EVERY | settings).summary["doubt"]


@pytest.mark.parametrize(
    "change",
    [
        {"drift": {"u": "0.1*u"}},
        {"drift": {"u": "t"}},
        {"diffusion": {"W": {"u": 1}}},
        {"bounds": {"u": [0, 9]}},
        {"events": {"claim": {"rate": "u", "set": {"u": 0}}}},
        {"events": {"claim": {"rate": "1 + sin(t)", "set": {"u": 0}}}},
        {"events": {"claim": {"rate": 1, "set": {"u": "t"}}}},
        {"events": SURPLUS["events"] | {"paid": {"when": "u > 9", "set": {"u": 5}}}},
        {"observables": {"q": "ever(4 < u < 5)"}},
        {"observables": {"q": "ever(u == 4)"}},
        {"observables": {"q": "peak(sin(u))"}},
        {"observables": {"q": "peak(u - t^2)"}},
        {"observables": {"q": "integral(u^2)"}},
        {"observables": {"q": "integral(u < 0)"}},
        {"observables": {"q": "first(abs(u) > 4)"}},
        {"observables": {"q": "rainflow(u, 3)"}},
    ],
)
def test_what_changes_between_events_takes_steps(change):
    assert not only_jumps(model_from(str(SURPLUS | change)))
