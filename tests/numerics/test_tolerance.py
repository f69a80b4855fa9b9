"""A tolerance: its claims against known answers, and its reasons where it makes none."""

import json
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from stopping import stop_at
from support import ROOT, assert_same_bits, command, model_file, refusal, summary_in

from benchmarks.equations import EQUATIONS
from gcm.runner import load, run

UNMEETABLE = {
    "rare, with none": ("unseen", "rare=q"),
    "heavy tail": ("heavy_tail", "A few paths"),
    "mean of zero": ("zero_mean", "absolute"),
}
DECAY, TRUTH = EQUATIONS["relaxation"]
DECEPTIVE = json.loads((ROOT / "tests" / "data" / "transients_and_events.json").read_text())


@pytest.mark.parametrize("name", [name for name in EQUATIONS if name not in UNMEETABLE])
def test_it_is_met_and_true(name):
    model, truth = EQUATIONS[name]
    found = run(model=model, tolerance="3%").summary["tolerance"]
    target = found["targets"]["q"]
    assert found["met"], found["reason"]
    assert target["bound"] == target["step"] + target["sampling"] <= 0.03 * abs(target["value"])
    # A 95% bound is two standard errors, and these tests allow four.
    assert abs(target["value"] - truth) < target["step"] + 2 * target["sampling"] + 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("case", DECEPTIVE, ids=lambda case: case["name"])
def test_transients_and_events_that_coarse_steps_all_miss_alike(case):
    found = run(model=case["model"], tolerance="5%").summary["tolerance"]
    target, slack = found["targets"]["q"], 3 * case["truth_error"] * case["truth"]
    assert found["met"], found["reason"]
    assert abs(target["value"] - case["truth"]) < target["step"] + 2 * target["sampling"] + slack


@pytest.mark.parametrize("name", UNMEETABLE)
def test_it_says_why_not_and_stops_early(name):
    found = run(model=EQUATIONS[name][0], tolerance="1%", budget=1e9, rare="none").summary[
        "tolerance"
    ]
    assert not found["met"]
    cause, advice = UNMEETABLE[name]
    assert found["cause"] == cause
    assert advice in found["reason"]
    assert found["work"] < 3e8


def test_the_advice_on_a_budget_is_enough():
    short = run(model=DECAY, tolerance="0.03%", budget=1e5).summary["tolerance"]
    assert not short["met"]
    assert short["work"] <= 1e5
    budget = re.search(r"budget=(\w+)", short["reason"])[1]
    assert run(model=DECAY, tolerance="0.03%", budget=budget).summary["tolerance"]["met"]


def test_an_absolute_tolerance_stands_alone():
    found = run(model=EQUATIONS["mean of zero"][0], absolute_tolerance=0.002).summary["tolerance"]
    assert found["met"]
    assert abs(found["targets"]["q"]["value"]) < 0.002


def test_states_are_held_by_their_mean_and_their_std():
    result = run(model=DECAY, tolerance=0.002, targets=["x"])
    mean, std = np.exp(-2 * result.time), np.sqrt((1 - np.exp(-4 * result.time)) / 16)
    target = result.summary["tolerance"]["targets"]["x"]
    assert target["value"] == pytest.approx(np.sqrt(np.mean(mean**2 + std**2)), rel=0.002)
    for ours, exact in (result.mean, mean), (result.std, std):
        assert (
            np.sqrt(np.mean((ours[:, 0] - exact) ** 2)) < target["bound"] < 0.002 * target["value"]
        )


def test_a_model_without_noise_takes_one_path():
    result = run(model={"states": {"x": 1}, "drift": {"x": "-x^2"}, "t_end": 3}, tolerance=1e-5)
    assert (result.summary["tolerance"]["met"], result.summary["ensemble"]) == (True, 1)
    assert result.mean[:, 0] == pytest.approx(1 / (1 + result.time), abs=2e-5)


def test_what_the_user_sets_is_kept():
    given = {"dt": 0.004, "scheme": "siml", "sampling": "random", "ensemble": 30_000}
    summary = run(model=DECAY, tolerance="5%", **given).summary
    assert summary["tolerance"]["met"]
    assert given.items() <= summary.items()
    for key, value in ("dt", 0.5), ("ensemble", 64):
        found = run(model=DECAY, tolerance="0.1%", **{key: value}).summary
        assert found[key] == value
        assert f"try {key}=" in found["tolerance"]["reason"]


@pytest.mark.slow
def test_an_explosion_is_not_met():
    model = {"states": {"x": 1}, "drift": {"x": "x^2"}, "diffusion": {"W": {"x": 0.5}}, "t_end": 1}
    found = run(model=model, tolerance="5%", budget=1e8).summary["tolerance"]
    assert "lost" in found["reason"]


@pytest.fixture
def line():
    model_file(json.dumps(DECAY | {"parameters": {"s": 0.5}, "diffusion": {"W": {"x": "s"}}}))
    return "model=model.yaml tolerance=0.2%"


@pytest.mark.slow
def test_the_report_the_plot_and_a_repeat(line):
    first = command(f"{line} out=first").stdout.splitlines()
    assert re.fullmatch(r"q = 0\.079\d+ (±|\+-) [\d.e-]+ +\(95%: step .*, sampling .*\)", first[0])
    assert first[1].startswith("Tolerance met, with dt=")
    assert Path("first/tolerance.png").exists()
    assert "already finished" in command(f"{line} out=first").stderr
    assert "tolerance was 0.002" in refusal("model=model.yaml tolerance=1% out=first")
    command(f"{line} threads=1 plots=false out=alone")
    command("--repeat first/result.h5 plots=false out=again")
    command("--repeat first/result.h5 tolerance=null plots=false out=plain")
    for folder in "alone", "again", "plain":
        assert_same_bits("first", folder)
    assert summary_in("again")["tolerance"] == summary_in("first")["tolerance"]
    wider = run(repeat="first", tolerance="2%").summary
    assert wider["ensemble"] < summary_in("first")["ensemble"]


def test_a_plain_run_is_repeated_to_a_tolerance():
    run(model=DECAY, out="plain", plots=False)
    assert run(repeat="plain", tolerance="1%").summary["tolerance"]["met"]


@pytest.mark.slow
def test_not_met_exits_4_with_results(line):
    assert "Tolerance not met" in command(f"{line} budget=2e4 out=run", status=4).stdout
    assert load("run").observable_mean[-1, 0] == pytest.approx(TRUTH, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_sweeps_and_shards(line, launcher):
    line += f" plots=false hydra/launcher={launcher}"
    assert "met in 2 of 2" in command(f"-m {line} model.parameters.s=0.5,1 out=sweep").stdout
    whole, sharded = summary_in("sweep")["jobs"][0], command(f"-m {line} shards=2 out=sharded")
    assert ("Launching 2" in sharded.stderr) == (launcher == "joblib")
    assert summary_in("sharded")["observables"]["q"] == pytest.approx(whole["observables"]["q"])
    assert not list(Path().rglob(".partial"))


@pytest.mark.slow
def test_a_killed_search_resumes_to_the_same_bits():
    line = "model=duffing_holmes t_end=4 tolerance=0.3% store.points=11 plots=false threads=1"
    stop_at(f"{line} out=run", "run/.partial/*/checkpoint_*", signal.SIGKILL)
    command(f"{line} out=run")
    assert "Going on from a checkpoint" in Path("run/gcm-run.log").read_text()
    command(f"{line} out=unbroken")
    assert_same_bits("run", "unbroken")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("tolerance=1", "write 1% or 0.01"),
        ("tolerance=-1%", "write 1% or 0.01"),
        ("absolute_tolerance=1%", "own units"),
        ("budget=1e9", "only with a tolerance"),
        ("tolerance=1% budget=5", "budget: counts"),
        ("tolerance=1% targets=y", "unknown state or observable"),
        ("tolerance=1% correction=kushner", "use correction=additive"),
        ("tolerance=1% reference=paper", "leave reference out"),
        ("tolerance=1% model=bouc_wen watch=steps", "watch=steps"),
    ],
)
def test_bad_settings(words, message):
    assert message in refusal(words)


CLOCKED = {"states": {"x": 0, "s": 0}, "drift": {"x": "cos(2*pi*s)^2", "s": 1}, "t_end": 32}
CLOCKED |= {"diffusion": {"W": {"x": 0.1}}, "observables": {"q": "x"}}
PULSED = {"states": {"x": 1}, "drift": {"x": "100*exp(-((t - 0.37)*x/0.001)^2)"}, "t_end": 1}
SPINNING = {"states": {"x": 1, "v": 0}, "drift": {"x": "v", "v": "-1e4*x"}, "t_end": 1}
SPINNING["observables"] = {"q": "1 + x^2 + v^2/1e4"}
TURNING = {"states": {"x": 1, "y": 0}, "drift": {"x": 0, "y": 0}, "calculus": "stratonovich"}
TURNING |= {"diffusion": {"W": {"x": "-10*y", "y": "10*x"}}, "observables": {"q": "x^2 + y^2"}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings", "truth"),
    [
        (CLOCKED, {}, 16),
        (PULSED | {"observables": {"q": "x"}}, {}, 1.1638),  # by SciPy, in steps of 1e-5
        (SPINNING, {"scheme": "iml"}, 2),
        (TURNING | {"dt": 0.1, "t_end": 1}, {"budget": 1e9}, 1),
    ],
)
def test_steps_that_agree_on_a_wrong_answer(model, settings, truth):
    found = run(model=model, tolerance="2%", **settings).summary["tolerance"]
    assert found["met"], found["reason"]
    assert found["targets"]["q"]["value"] == pytest.approx(truth, rel=0.02)


@pytest.mark.slow
def test_a_tilt_to_one_side_bounds_no_two_sided_event():
    model = EQUATIONS["rare, with a tilt"][0] | {"observables": {"q": "abs(x) > 4"}}
    assert (
        "either side" in run(model=model, tolerance="1%", budget=1e8).summary["tolerance"]["reason"]
    )
    assert "one side" in run(model=model, ensemble=2000).summary["doubt"]


def test_a_probability_that_runs_out_of_budget():
    found = run(model=EQUATIONS["first passage"][0], tolerance="0.1%", budget=1e7)
    assert "Try budget=" in found.summary["tolerance"]["reason"]


def test_a_plain_run_is_told_of_a_wave_that_its_steps_miss():
    model = DECAY | {"diffusion": {"W": {"x": "cos(160*pi*t)"}}}
    assert "too fast for dt" in run(model=model).summary["doubt"]


@pytest.mark.slow
def test_adapt_is_chosen_where_every_fixed_step_misses_a_transient():
    model = {"states": {"gut": 1, "c": 0}, "drift": {"gut": "-1e4*gut", "c": "1e4*gut - 5e3*c"}}
    model |= {"observables": {"q": "peak(c)"}, "t_end": 100}
    model_file(json.dumps(model))
    line = "model=model.yaml tolerance=0.1%"
    assert re.search(r"Tolerance met, with dt=.*, adapt=", command(f"{line} out=run").stdout)
    found = summary_in("run")["tolerance"]
    assert found["targets"]["q"]["value"] == pytest.approx(0.5, rel=0.001)
    assert found["cause"] is None
    assert found["final_work"] == summary_in("run")["steps_tried"] > summary_in("run")["steps"]
    assert "already finished" in command(f"{line} out=run").stderr
    assert "adapt" in refusal(f"{line} adapt=false out=run")
    command("--repeat run/result.h5 plots=false out=again")
    assert_same_bits("run", "again")
    for settings in {"adapt": False}, {"dt": 1}, {"scheme": "siml"}:
        summary = run(model=model, tolerance="1%", budget=1e6, **settings).summary
        assert (summary["adapt"], summary["tolerance"]["met"]) == (False, False)


def test_adapt_that_is_asked_for_is_kept():
    chosen = run(model=DECAY, tolerance="1%", adapt=True, out="run", plots=False).summary
    assert chosen["tolerance"]["met"]
    assert chosen["adapt"]
    assert run(repeat="run", tolerance="3%").summary["adapt"]
    kept = run(model=DECAY, tolerance="1%", adapt=0.03).summary
    assert (kept["tolerance"]["met"], kept["adapt"]) == (True, 0.03)


def test_a_count_that_the_clock_fixes():
    model = DECAY | {"events": {"dose": {"when": "mod(t, 24) < 12", "set": {"x": "x + 1"}}}}
    model |= {"observables": {"q": "count(dose)"}, "t_end": 60}
    found = run(model=model, tolerance="2%").summary["tolerance"]
    assert (found["met"], found["targets"]["q"]["value"]) == (True, 3)


def test_steps_that_scatter_a_phase_are_not_believed():
    """They throw every path over the barrier, and make a range that hides their errors."""
    model = {"states": {"x": 0}, "drift": {"x": "-100*sin(x)"}, "diffusion": {"W": {"x": 3}}}
    model |= {"observables": {"q": "ever(abs(x) > pi)"}, "t_end": 20}
    found = run(model=model, absolute_tolerance=0.05).summary["tolerance"]
    assert (found["met"], found["targets"]["q"]["value"]) == (True, 0)


@pytest.mark.parametrize("adapt", [False, True])
def test_paired_runs_share_their_maxima(adapt):
    """For Brownian motion they then agree path by path, where separate draws differ by 0.005."""
    model = EQUATIONS["largest excursion"][0] | {"observables": {"q": "peak(-x)"}}
    found = run(model=model, tolerance="1%", adapt=adapt).summary["tolerance"]
    assert found["targets"]["q"]["value"] == pytest.approx((2 / np.pi) ** 0.5, rel=0.02)
    assert max(rung["targets"]["q"]["noise"] for rung in found["ladder"]) < 1e-6


def test_sharing_does_not_hide_the_error_of_a_coarse_step():
    """One draw serves both sides of a strip, which matters once a step can reach both."""
    model = EQUATIONS["largest excursion"][0] | {"dt": 0.25}
    first = run(model=model, tolerance="0.1%").summary["tolerance"]["ladder"][0]
    rung, plain = first["targets"]["q"], {"ensemble": 2**18, "reference": "none"}
    alone = run(model=model, dt=first["dt"], **plain).summary["observables"]["q"]
    noise = np.hypot(rung["stderr"], alone["stderr"]) + rung["noise"]
    assert abs(rung["value"] + rung["change"] - alone["mean"]) < 4 * noise


@pytest.mark.parametrize("seed", range(2))
def test_a_few_paths_whose_steps_are_blind_may_carry_the_mean(seed):
    model = {"states": {"x": 0, "y": 0}, "drift": {"x": "-500*x", "y": "500*x - 250*y"}}
    model |= {"events": {"surge": {"rate": 5e-4, "set": {"x": "x + 100"}}}, "dt": 0.1, "t_end": 10}
    model["observables"] = {"q": "peak(1 + y)"}
    found = run(model=model, tolerance="5%", seed=seed).summary["tolerance"]
    assert found["met"]
    assert found["targets"]["q"]["value"] == pytest.approx(1 - 50 * np.expm1(-0.005), rel=0.08)


@pytest.mark.slow
def test_events_that_no_step_can_follow_end_the_search():
    model = DECAY | {"events": {"kick": {"rate": 1e9, "set": {"x": "x + 1"}}}}
    model_file(json.dumps(model))
    report = command("model=model.yaml tolerance=2% plots=false out=run", status=4).stdout
    assert summary_in("run")["tolerance"]["cause"] == "crowded"
    assert "too many events in a step" in report
