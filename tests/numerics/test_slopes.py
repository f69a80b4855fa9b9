"""Slopes against closed forms."""

import json
import math
from pathlib import Path

import pytest
from scipy import stats
from support import ROOT, assert_same_bits, command, model_file, refusal, summary_in

from gcm.runner import InputError, run, sweep

pytestmark = pytest.mark.slow

KNOWN = json.loads((ROOT / "tests/data/slopes.json").read_text())


def scalar(q, drift=0, noise=1, start=0, **parameters):
    model = {"states": {"x": start}, "drift": {"x": drift}, "diffusion": {"W": {"x": noise}}}
    return model | {"parameters": parameters, "observables": {"q": q}, "dt": 0.125, "t_end": 1}


def assert_slope(model, parameter, truth, **settings):
    settings = {"ensemble": 16384, "sampling": "sobol", "reference": "none"} | settings
    summary = run(model=model, slopes=parameter, **settings).summary
    found = summary["slopes"]["q"][parameter]
    assert abs(found["value"] - truth) < 4 * found["stderr"] + 0.015 * abs(truth)
    assert found["stderr"] < 0.1 * abs(truth) and summary["doubt"] is None
    return found


def assert_bounded(summary, name, truth):
    verdict = summary["tolerance"]
    target = verdict["targets"][name]
    assert verdict["met"], verdict["reason"]
    assert target["bound"] == pytest.approx(target["step"] + target["sampling"] + target["change"])
    assert abs(target["value"] - truth) < target["bound"] + target["sampling"]


@pytest.mark.parametrize("case", KNOWN, ids=lambda case: case["name"])
def test_known_answers_are_met(case):
    summary = run(model=case["model"], slopes=case["parameter"], tolerance="6%").summary
    assert_bounded(summary, f"dq/d{case['parameter']}", case["truth"])


def test_the_change_shrinks_until_it_fits():
    model = scalar("x > b", noise=0.5, start=100, b=100.25)
    summary = run(model=model, slopes="b", tolerance="5%").summary
    assert_bounded(summary, "dq/db", -2 * stats.norm.pdf(0.5))
    assert summary["slopes"]["q"]["b"]["change"] < 0.3
    model["parameters"]["b"] = 100  # where the two halves of the change agree
    assert (
        "smaller slope_change" in run(model=model, slopes="b", ensemble=4096).summary["notes"][-1]
    )


@pytest.mark.parametrize(
    "model, truth",
    [
        (scalar("x", "1 + (p - 300)*exp(-(p - 300)^2)", 0.1, p=300), 1),
        (scalar("299 < x < 303", start="p", p=300), stats.norm.pdf(1) - stats.norm.pdf(3)),
        (scalar("x", 0, 0, p=0.01) | {"events": {"e": {"rate": "p", "set": {"x": "x + 1"}}}}, 1),
    ],
)
def test_what_a_wide_change_or_few_paths_would_miss(model, truth):
    assert_bounded(run(model=model, slopes="p", tolerance="20%").summary, "dq/dp", truth)


def test_few_jumps_are_doubted_and_a_fixed_switch_is_refused():
    model = scalar("count(e)", p=0.003) | {"events": {"e": {"rate": "p"}}}
    assert any(
        "lost a jump" in n for n in run(model=model, slopes="p", ensemble=4000).summary["notes"]
    )
    with pytest.raises(InputError, match="make it an event"):
        run(model=scalar("x", "t < p", p=0.53), slopes="p")


def test_a_slope_of_zero_can_be_met():
    summary = run(model=scalar("x^2 + 1", "m - 1", m=1), slopes="m", tolerance="5%").summary
    assert_bounded(summary, "dq/dm", 0)


def test_a_rare_probability():
    model = scalar("ever(x > b)", noise="s", b=5.3, s=1)  # 1.2e-7
    summary = run(model=model, slopes=["b", "s"], tolerance="15%").summary
    assert "q" in summary["rare"]
    assert_bounded(summary, "dq/db", -2 * stats.norm.pdf(5.3))
    assert_bounded(summary, "dq/ds", 2 * 5.3 * stats.norm.pdf(5.3))
    assert_slope(model, "b", -2 * stats.norm.pdf(5.3), rare="q", replicas=64, ensemble=64)


def test_at_zero_and_at_an_edge():
    assert assert_slope(scalar("abs(x)", noise="s", s=0), "s", (2 / math.pi) ** 0.5)["side"] == 1
    spread = scalar("abs(x)", noise=0, start="normal(0, s)", s=0)
    assert_slope(spread, "s", (2 / math.pi) ** 0.5)
    correlated = scalar("x*y", rho=1) | {"states": {"x": 0, "y": 0}, "drift": {"x": 0, "y": 0}}
    correlated |= {"diffusion": {"U": {"x": 1}, "W": {"y": 1}}, "correlation": {"U": {"W": "rho"}}}
    assert assert_slope(correlated, "rho", 1)["side"] == -1


def test_a_spectrum_a_delay_and_an_input():
    loaded = scalar("u^2", noise=0, top=2) | {
        "spectra": {"u": {"density": "f", "band": [1, "top"]}}
    }
    assert_slope(loaded | {"t_end": 0.5}, "top", 2)
    delayed = scalar("x", "-x(t - tau)", 0, 1, tau=0.6) | {"dt": 0.005}
    assert_slope(delayed, "tau", -0.4, ensemble=1, sampling="random")  # x(1) = (1 − tau)²/2
    Path("u.csv").write_text("0,3\n1,3\n")
    assert_slope(scalar("x", "u", a=2) | {"inputs": {"u": {"file": "u.csv", "scale": "a"}}}, "a", 3)


MODEL = """
    parameters: {k: 1, s: 0.5, n: 2, r: "normal(1, 0.1)", T: 1}
    indices: {i: 1..n}
    states: {x[i]: 1}
    drift: {x[i]: "-k*r*x[i]"}
    diffusion: {W[i]: {x[i]: s}}
    observables: {low: "x[1] < 0"}
    dt: 0.125
    t_end: T
"""


def test_the_report_shards_and_a_repeat():
    model_file(MODEL)
    said = command("model=model.yaml slopes=k,s tolerance=10% out=first").stdout
    assert said.index("1% more s: ") < said.index("1% more k: ") and "% more low" in said
    assert Path("first/slopes.png").exists()
    command("--repeat first/result.h5 plots=false out=again")
    command("-m model=model.yaml slopes=[k,s] tolerance=10% shards=2 plots=false out=split")
    first = summary_in("first")
    assert_same_bits("first", "again")
    assert summary_in("again")["slopes"] == first["slopes"]
    assert summary_in("split")["slopes"]["low"]["k"] == pytest.approx(first["slopes"]["low"]["k"])


def test_a_sweep():
    model = scalar("x^2", noise="s", s=1)
    table = sweep(model=model, parameters={"s": [1, 2]}, slopes=["s"], ensemble=4096).table
    for row in table:
        assert abs(row["dq/ds.value"] - 2 * row["s"]) < 4 * row["dq/ds.stderr"]


@pytest.mark.parametrize(
    "settings, message",
    [
        ("slopes=r", "r is random"),
        ("slopes=n", "sets a size"),
        ("slopes=kk", "unknown parameter"),
        ("slopes=T", "sets t_end"),
        ("slope_change=1%", "only with slopes"),
        ("slopes=k correction=kushner", "couples the paths"),
    ],
)
def test_refusals(settings, message):
    assert message in refusal(f"model={model_file(MODEL)} {settings}")
