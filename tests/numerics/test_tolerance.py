"""A tolerance: its claims against known answers, and its reasons where it makes none."""

import json
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from stopping import stop_at
from support import assert_same_bits, command, model_file, refusal, summary_in

from benchmarks.equations import EQUATIONS
from gcm.runner import load, run

UNMEETABLE = {"rare, with none": "tilt", "heavy tail": "A few paths", "mean of zero": "absolute"}
DECAY, TRUTH = EQUATIONS["relaxation"]


@pytest.mark.parametrize("name", [name for name in EQUATIONS if name not in UNMEETABLE])
def test_it_is_met_and_true(name):
    model, truth = EQUATIONS[name]
    found = run(model=model, tolerance="3%").summary["tolerance"]
    target = found["targets"]["q"]
    assert found["met"], found["reason"]
    assert target["bound"] == target["step"] + target["sampling"] <= 0.03 * abs(target["value"])
    # A 95% bound is two standard errors, and these tests allow four.
    assert abs(target["value"] - truth) < target["step"] + 2 * target["sampling"] + 1e-5


@pytest.mark.parametrize("name", UNMEETABLE)
def test_it_says_why_not_and_stops_early(name):
    found = run(model=EQUATIONS[name][0], tolerance="1%", budget=1e9).summary["tolerance"]
    assert not found["met"]
    assert UNMEETABLE[name] in found["reason"]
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


def test_an_explosion_is_not_met():
    model = {"states": {"x": 1}, "drift": {"x": "x^2"}, "diffusion": {"W": {"x": 0.5}}, "t_end": 1}
    found = run(model=model, tolerance="5%", budget=1e8).summary["tolerance"]
    assert "lost" in found["reason"]


@pytest.fixture
def line():
    model_file(json.dumps(DECAY | {"parameters": {"s": 0.5}, "diffusion": {"W": {"x": "s"}}}))
    return "model=model.yaml tolerance=0.2%"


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


def test_not_met_exits_4_with_results(line):
    assert "Tolerance not met" in command(f"{line} budget=2e4 out=run", status=4).stdout
    assert load("run").observable_mean[-1, 0] == pytest.approx(TRUTH, rel=0.3)


@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_sweeps_and_shards(line, launcher):
    line += f" plots=false hydra/launcher={launcher}"
    assert "met in 2 of 2" in command(f"-m {line} model.parameters.s=0.5,1 out=sweep").stdout
    whole, sharded = summary_in("sweep")["jobs"][0], command(f"-m {line} shards=2 out=sharded")
    assert ("Launching 2" in sharded.stderr) == (launcher == "joblib")
    assert summary_in("sharded")["observables"]["q"] == pytest.approx(whole["observables"]["q"])
    assert not list(Path().rglob(".partial"))


def test_a_killed_search_resumes_to_the_same_bits():
    line = "model=duffing_holmes t_end=4 tolerance=0.5% store.points=11 plots=false"
    stop_at(f"{line} out=run", "run/.partial/*/checkpoint_*", signal.SIGKILL)
    command(f"{line} out=run")
    assert "Going on from a checkpoint" in Path("run/gcm-run.log").read_text()
    command(f"{line} out=unbroken")
    assert_same_bits("run", "unbroken")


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
