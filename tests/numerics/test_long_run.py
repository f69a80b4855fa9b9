"""t_end=inf, against closed forms."""

import math
import signal
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx
from stopping import stop_at
from support import assert_same_bits, command, model_file, model_from, summary_in

from gcm.runner import InputError, plot, run
from gcm.runner.kernel.grid import TimeGrid
from gcm.runner.kernel.method import Method
from gcm.runner.numerics.ensemble import Ensemble
from gcm.runner.numerics.plan import Leg, Plan

OU = {"states": {"x": 0}, "drift": {"x": "-x"}, "diffusion": {"W": {"x": "sqrt(2)"}}}
WALK = {"states": {"x": 0}, "drift": {"x": 0}, "diffusion": {"W": {"x": 1}}}
OU_FILE = """
    parameters: {b: 2}
    states: {x: 0}
    drift: {x: -x}
    diffusion: {W: {x: sqrt(2)}}
    observables: {q: first(x > b)}
    dt: 0.1
    t_end: .inf
"""


def passage_time(limit, start=0.0):
    """Of OU, by the double integral."""
    return quad(lambda y: math.sqrt(math.pi / 2) * erfcx(-y / math.sqrt(2)), start, limit)[0]


def limit_of(model, q, **settings):
    model = {"dt": 0.1, **model, "observables": {"q": q}, "t_end": math.inf}
    return run(model=model, **{"tolerance": 0.1, "budget": 5e8} | settings)


def with_slow(drift, **more):
    return {**OU, "states": {"x": 0, "y": 0}, "drift": {"x": "y - x", "y": drift}, **more}


def with_fates(rate, **other):
    events = {"dies": {"rate": "r", "stop": True}, "other": {"rate": rate, **other}}
    return {"states": {"r": 1}, "drift": {"r": 0}, "events": events}


KNOWN = {
    "a few long lives": (with_fates(0.01, set={"r": 0.02}), "first(count(dies) > 0)", 1.5 / 1.01),
    "lifetime": (OU, "first(x > 3)/60", passage_time(3) / 60),
    "half fail at once": ({**OU, "states": {"x": 2.4}}, "first(x > 2.5)", passage_time(2.5, 2.4)),
    "random limit": (
        {**OU, "parameters": {"b": "uniform(1, 2.5)"}},
        "first(x > b)",
        quad(passage_time, 1, 2.5)[0] / 1.5,
    ),
    "hazard": (WALK, "1/hazard(abs(x) > 1)", 8 / math.pi**2),
    "slow state": (with_slow("0.002*(1 - y)"), "x^2", 2),
    "late switch": ({**OU, "drift": {"x": "1 + (t > 300) - x"}}, "x", 2),
    "forced": ({**OU, "drift": {"x": "2*cos(0.3*t) - x"}}, "x^2", 1 + 2 / 1.09),
    "growth": (
        {**OU, "states": {"x": 1}, "drift": {"x": "0.1*x"}, "diffusion": {"W": {"x": "0.2*x"}}},
        "rate(log(x))",
        0.08,
    ),
    "ever": ({**WALK, "drift": {"x": -0.5}}, "ever(x > 1)", math.exp(-1)),
    "stopped": (
        {**WALK, "events": {"out": {"when": "abs(x - 1) >= 2", "stop": True}}},
        "x^2",
        3,
    ),
    "queue": (
        {
            "states": {"n": 0},
            "drift": {"n": 0},
            "events": {
                "comes": {"rate": 0.5, "set": {"n": "n + 1"}},
                "leaves": {"rate": "n > 0.5", "set": {"n": "n - 1"}},
            },
        },
        "n",
        1,
    ),
    "load": (
        {"spectra": {"u": {"density": 1, "band": [0, 1]}}, "states": {"x": 0}}
        | {"drift": {"x": "u - x"}, "dt": None},
        "x^2",
        math.atan(2 * math.pi) / (2 * math.pi),
    ),
    "limit cycle": (
        {"states": {"x": 0.1, "y": 0}}
        | {"drift": {"x": "x*(4 - x^2 - y^2) - y", "y": "y*(4 - x^2 - y^2) + x"}},
        "x^2",
        2,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_bound_holds(name):
    model, q, truth = KNOWN[name]
    summary = limit_of(model, q).summary
    verdict = summary["tolerance"]
    found = verdict["targets"]["q"]
    assert verdict["met"], verdict["reason"]
    assert abs(found["value"] - truth) <= found["bound"] <= 0.1 * found["value"]
    assert found["bound"] == pytest.approx(found["step"] + found["sampling"] + found["horizon"])
    assert (summary["observables"]["q"]["mean"], summary["t_end"]) == (
        found["value"],
        verdict["horizon"],
    )


@pytest.mark.parametrize(
    "model, q, cause, said",
    [
        (WALK, "x^2", "no_limit", "keeps changing"),
        (WALK, "first(x > 1)", "no_limit", "no limit"),
        (with_fates(0.01, stop=True), "first(count(dies) > 0)", "no_limit", "stop without"),
        (with_fates(0.01, set={"r": 0.02}), "hazard(count(dies) > 0)", "no_limit", "outlive"),
        ({**OU, "events": {"wears": {"rate": 1e-9, "set": {"x": 9}}}}, "x^2", "no_limit", "wears"),
        (OU, "x^2*(1 + sin(t) + 0.05*log(1 + t/1e4))", "no_limit", "never settles"),
        (
            {**OU, "drift": {"x": "1 + 9*sin(t) + (t > 1e9)/2 - x"}},
            "x",
            "no_limit",
            "changes until",
        ),
        (
            {"states": {"x": 1}, "drift": {"x": "-5*x"}, "diffusion": {"W": {"x": 1e-3}}},
            "integral(x^2)",
            "no_limit",
            "keeps changing",
        ),
        (OU, "peak(x)", "no_limit", "may yet change"),
        (with_slow("1e-9"), "x^2", "no_limit", "rests on y"),
        ({**OU, "drift": {"x": "1e-9*t - x"}}, "x^2", "no_limit", "never settles"),
        ({**OU, "states": {"x": 5.8}}, "ever(x > 6)", "no_limit", "may yet change"),
        ({**OU, "states": {"x": 1}, "diffusion": {}}, "x^2", "zero_mean", "absolute_tolerance"),
        ({**OU, "drift": {"x": "x^2 - x"}}, "first(x > 2)", "lost", "stop: true"),
    ],
)
def test_what_has_not_settled_gets_no_bound(model, q, cause, said):
    verdict = limit_of(model, q, budget=1e8).summary["tolerance"]
    assert (verdict["cause"], verdict["targets"]["q"]["bound"]) == (cause, None)
    assert said in verdict["reason"]


def test_a_target_with_no_limit_leaves_the_others_their_bounds():
    model = {**WALK, "observables": {"spread": "x^2", "pace": "rate(x^2)"}, "t_end": "inf"}
    result = run(model=model, tolerance=0.1, budget=1e8, out="run", plots=False)
    verdict = result.summary["tolerance"]
    assert verdict["cause"] == "no_limit" and verdict["targets"]["spread"]["bound"] is None
    assert abs(verdict["targets"]["pace"]["value"] - 1) <= verdict["targets"]["pace"]["bound"]
    assert [panel.get_xlabel() for panel in plot(result, "horizon").axes] == ["horizon"] * 2
    said = command("--repeat run/result.h5 plots=false", status=4).stdout
    assert said.startswith("No limit was found for spread")


@pytest.mark.parametrize("other, is_met", [("-y", True), ("0.001*(1 - y)", False)])
def test_a_hazard_shares_a_run_only_while_paths_are_left(other, is_met):
    model = {**OU, "states": {"x": 0, "y": 0}, "drift": {"x": "-x", "y": other}, "t_end": "inf"}
    model["observables"] = {"square": "x^2 + y", "failures": "hazard(x > 2, 50)"}
    verdict = run(model=model, tolerance=0.1, budget=5e8).summary["tolerance"]
    assert verdict["met"] == is_met and verdict["targets"]["square"]["bound"]
    assert is_met or "targets=failures" in verdict["reason"]


@pytest.mark.slow
def test_a_lifetime_far_beyond_any_path_although_some_fail_at_once():
    found = limit_of({**OU, "states": {"x": 4.5}}, "first(x > 5)", tolerance=0.3, budget=5e9)
    verdict = found.summary["tolerance"]
    target = verdict["targets"]["q"]
    assert verdict["met"] and verdict["rare"]["q"]["survival"] < 0.95
    assert abs(target["value"] - passage_time(5, 4.5)) <= target["bound"]
    assert target["value"] > 1000 * verdict["horizon"]


@pytest.mark.parametrize("adapt", [0.0, 0.05])
def test_paths_that_go_on_are_those_of_one_longer_run(adapt):
    model = model_from("""
        states: {x: 0}
        drift: {x: -x}
        diffusion: {W: {x: 1}}
        events: {kick: {rate: 1, set: {x: "x + normal(0, 1)"}}}
        observables: {high: peak(x)}
    """)

    def tracks(t_end, standing=None):
        method, grid = Method("ml", "additive", adapt=adapt), TimeGrid(0.25, t_end, 5)
        plan = Plan(model, method, grid, 256, is_trial=True, leg=Leg(standing))
        return Ensemble(plan, threads=2).run().sums["tracks"]

    np.testing.assert_array_equal(tracks(4, tracks(2).packs).frames, tracks(4).frames[3:])


def test_memory_does_not_grow_with_the_horizon():
    def peak_and_horizon(pace):
        tracemalloc.start()
        model = with_slow("k*(1 - y)", parameters={"k": pace})
        found = limit_of(model, "x^2", threads=1, store={"points": 257})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, found.summary["t_end"]

    peak_and_horizon(0.1)  # so that compiling is not counted
    (small, short), (large, long) = map(peak_and_horizon, (0.1, 0.003))
    assert long >= 16 * short and large < 1.2 * small


@pytest.mark.slow
def test_threads_shards_a_kill_and_a_repeat_leave_the_bits_alone():
    line = f"model={model_file(OU_FILE)} tolerance=2% plots=false"
    said = command(f"{line} threads=1 out=whole").stdout
    assert "horizon" in said.splitlines()[0] and "The horizon is t=" in said
    stop_at(f"{line} out=stopped", "stopped/.partial/checkpoint_*", signal.SIGKILL)
    command(f"{line} out=stopped")
    command("--repeat whole/result.h5 out=again")
    for other in "stopped", "again":
        assert_same_bits("whole", other)
    command(f"-m {line} shards=2 model.parameters.b=2,1 out=sweep")
    jobs = summary_in("sweep")["jobs"]
    for job, limit in zip(jobs, (2, 1), strict=True):
        found = job["tolerance"]["targets"]["q"]
        assert abs(found["value"] - passage_time(limit)) <= found["bound"]


@pytest.mark.parametrize(
    "changes, settings, said",
    [
        ({}, {"tolerance": None}, "needs a tolerance"),
        ({}, {"targets": "x"}, "x is a state"),
        ({"parameters": {"k": 1}}, {"slopes": "k"}, "gives no slopes"),
        ({"tilt": {"W": 1}}, {}, "remove the tilt"),
        ({}, {"reference": "fine"}, "has no reference"),
        ({}, {"store": {"points": "all"}}, "store.points must be"),
        ({}, {"rare": "q"}, "is not served"),
        ({"inputs": {"u": {"file": "u.csv"}}}, {}, "the input u is a record that ends at t=2"),
        ({"observables": {"q": "average(x, t_end/2)"}}, {}, "cannot use t_end"),
    ],
)
def test_refusals(changes, settings, said):
    model_file("t,u\n0,0\n1,1\n2,0\n", "u.csv")
    model = {**OU, "observables": {"q": "x > 1"}, "t_end": "inf"} | changes
    with pytest.raises(InputError, match=said):
        run(model=model, **{"tolerance": 0.1} | settings)
