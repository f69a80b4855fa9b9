"""Rates, hazards, exponents and late starts, with a finite t_end."""

import math

import numpy as np
import pytest
from scipy.stats import norm
from support import model_from

from gcm.models.language.expressions import SMOOTH, evaluate, literal
from gcm.models.long_run.variation import variation
from gcm.runner import InputError, run

WALK = {"states": {"x": 0}, "drift": {"x": 0}, "diffusion": {"W": {"x": 1}}}
COUNTER = {"states": {"n": 0}, "drift": {"n": 0}}
COUNTER["events"] = {"hit": {"rate": 0.5, "set": {"n": "n + 1"}}}


def found(model, observables, **settings):
    settings = {"dt": 0.05, "t_end": 4, "ensemble": 20_000, "reference": "none"} | settings
    return run(model=model | {"observables": observables}, **settings).summary["observables"]


def assert_near(entry, truth, step_error=0.0):
    assert abs(entry["mean"] - truth) <= 4 * entry["stderr"] + step_error * abs(truth)


@pytest.mark.parametrize("start, adapt", [(2, False), (2.013, False), (2.013, True)])
def test_each_watch_ignores_what_comes_before_its_start(start, adapt):
    """x = cos t − t/10, which falls until just after π."""
    model = {"states": {"x": 1}, "drift": {"x": "-sin(t) - 0.1"}, "parameters": {"s": start}}
    asked = {
        "peak": "peak(x, s)",
        "never": "ever(x > 0, s)",
        "at_once": "first(x < 0, s)",
        "area": "integral(x, s)",
        "rate": "rate(x, s)",
        "rate_of_area": "rate(integral(x), s)",
        "cycles": "rainflow(x, 1, s)",
    }
    means = {k: e["mean"] for k, e in found(model, asked, adapt=adapt, ensemble=1).items()}
    first, low, last = (math.cos(t) - t / 10 for t in (start, math.pi + math.asin(0.1), 4))
    area = math.sin(4) - math.sin(start) - (16 - start**2) / 20
    interpolated = {"area": area, "rate": (last - first) / (4 - start), "never": 0}
    interpolated |= {"rate_of_area": area / (4 - start), "at_once": start}
    assert {k: means[k] for k in interpolated} == pytest.approx(interpolated, abs=2e-3)
    nearest = {"peak": first, "cycles": (first + last - 2 * low) / 2}
    assert {k: means[k] for k in nearest} == pytest.approx(nearest, abs=2e-3 + (start - 2) * 1.1)


def test_a_path_that_has_stopped_meets_a_test_no_sooner_than_its_start():
    model = {
        "states": {"y": 0},
        "drift": {"y": 1},
        "events": {"end": {"when": "y > 0.2", "stop": True}},
    }
    assert found(model, {"q": "first(y > 0.1, 0.5)"}, dt=0.125, ensemble=1)["q"]["mean"] == 0.5


def test_a_late_peak_is_seen_between_the_steps():
    means = found(WALK, {"high": "peak(x, 3)", "over": "ever(x > 0, 3)"}, dt=0.5)
    assert_near(means["high"], math.sqrt(2 / math.pi))
    assert_near(means["over"], 1 - math.asin(math.sqrt(3 / 4)) / math.pi)  # Lévy's arcsine law


def test_a_hazard_counts_only_paths_that_are_still_at_risk():
    model = COUNTER | {"events": COUNTER["events"] | {"end": {"rate": 0.3, "stop": True}}}
    asked = {"hazard": "hazard(n > 0.5, 1.3)", "life": "1/hazard(n > 0.5)"}
    means = found(model, asked)
    assert_near(means["hazard"], 0.5)
    assert_near(means["life"], 2)
    assert means["hazard"]["std"] is None


def test_a_formula_is_of_the_mean_rate_and_has_slopes_and_a_bound():
    model = COUNTER | {"parameters": {"r": 0.5}}
    model["events"] = {"hit": {"rate": "r", "set": {"n": "n + 1"}}}
    model["observables"] = {"gap": "1/rate(count(hit))"}
    targets = run(model=model, t_end=4, tolerance=0.05, slopes="r").summary["tolerance"]["targets"]
    for name, truth in ("gap", 2), ("dgap/dr", -4):
        assert abs(targets[name]["value"] - truth) <= targets[name]["bound"] < 0.06 * abs(truth)


@pytest.mark.parametrize("calculus, truth", [("ito", 3 - 0.125), ("stratonovich", 3)])
def test_the_exponent_of_a_state_at_rest_that_would_overflow(calculus, truth):
    model = {"states": {"x": 0, "y": 0}, "drift": {"x": "3*sin(x)", "y": "x - y"}}
    model |= {"diffusion": {"W": {"x": "0.5*x"}}, "calculus": calculus}
    means = found(model, {"top": "lyapunov(20)"}, t_end=400, ensemble=256, dt=0.02)
    assert_near(means["top"], truth, step_error=1e-3)


@pytest.mark.parametrize(
    "text",
    [f"{name}({'1.2 + ' * (name == 'acosh')}x*y)" for name in SMOOTH]
    + ["x/y", "x^y", "abs(x - y)", "min(x, y, 1)", "max(x, y)", "atan2(x, y)", "mod(y, x)"]
    + ["where(x > y, x^2, y^3)", "exprel(x - 0.3)"],
)
def test_a_variation_is_the_derivative(text):
    value = model_from(f"states: {{x: 0.3, y: 0.7}}\ndrift: {{x: '{text}', y: 0}}").drift[0]
    at, along = np.array([0.3, 0.7]), np.array([0.6, -1.1])
    ahead, behind = (evaluate(value, {"state": at + h * along}) for h in (1e-5, -1e-5))
    slope = evaluate(variation(value, dict(enumerate(map(literal, along)))), {"state": at})
    assert slope == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)


@pytest.mark.slow
def test_a_rare_event_after_a_start():
    asked = {"over": "ever(x > 9, 3)", "high": "peak(x, 3) > 9"}
    truth = 2 * norm.sf(9 / 2)  # all but 3% of the paths that pass 9 by t=4 first do so after 3
    for entry in found(WALK, asked, dt=0.25, rare="over,high", ensemble=64).values():
        assert_near(entry, truth, step_error=0.02)


@pytest.mark.parametrize("start, is_noted", [(2.8, True), (0, False)])
def test_a_start_up_that_carries_a_probability_is_named(start, is_noted):
    model = {"states": {"x": start}, "drift": {"x": "-x"}, "diffusion": {"W": {"x": "sqrt(2)"}}}
    model["observables"] = {"failed": "ever(x > 4)"}
    summary = run(model=model, dt=0.1, t_end=10, ensemble=40_000, reference="none").summary
    assert any("The start-up carries" in note for note in summary["notes"]) == is_noted
    assert (summary["observables"]["failed"].get("start_up", 0) > 0.7) == is_noted


def test_a_released_model_may_use_the_new_words():
    model = {"parameters": {"inf": 1, "hazard": 2}, "states": {"rate": 1}, "t_end": "inf"}
    model |= {"drift": {"rate": "hazard*rate(t - 1)"}, "observables": {"lyapunov": "rate"}}
    summary = run(model=model, dt=0.25, reference="none").summary
    assert (summary["t_end"], summary["observables"]["lyapunov"]["mean"]) == (1, 3)


@pytest.mark.parametrize(
    "changes, said",
    [
        ({"observables": {"q": "x*hazard(x > 1)"}}, "belong to the whole ensemble"),
        ({"observables": {"q": "lyapunov() > 0"}}, "not in a test"),
        ({"observables": {"q": "peak(rate(x))"}}, "cannot be nested"),
        ({"observables": {"q": "peak(x, x)"}}, r"peak\(e, start\) needs a fixed start"),
        ({"observables": {"q": "rate(x, 5)"}}, r"rate\(\) starts at t=5"),
        ({"drift": {"x": "rate(x)"}}, "is for observables"),
        ({"drift": {"x": "-sign(x)"}, "observables": {"q": "lyapunov()"}}, "smooth that"),
        ({"walls": {"x": [0, 1]}, "observables": {"q": "lyapunov()"}}, "with walls"),
    ],
)
def test_refusals(changes, said):
    with pytest.raises(InputError, match=said):
        run(model=WALK | changes, dt=0.1, t_end=4)
