"""What stands beside a number: its interval, paths that are still waiting, and doubts."""

import math

import pytest
from scipy import stats
from support import command, model_file, summary_in

from gcm.runner import run

WAIT = {"states": {"n": 0}, "drift": {"n": 0}, "dt": 0.01, "t_end": 1}
WAIT["events"] = {"kick": {"rate": 1, "set": {"n": "n + 1"}}}
SWING = {"states": {"x": 0, "v": 0}, "drift": {"x": "v", "v": "-x - 0.04*v"}, "dt": 1, "t_end": 60}
SWING["diffusion"] = {"W": {"v": 1}}


def observed(model, observables, **settings):
    return run(**{"model": model | {"observables": observables}, "reference": "none"} | settings)


@pytest.mark.parametrize("settings", [{"ensemble": 4096}, {"tolerance": "2%"}])
def test_a_lifetime_names_the_share_that_is_still_waiting(settings):
    result = observed(WAIT, {"life": "first(n > 0.5)"}, **settings)
    share = result.summary["observables"]["life"]["waiting"]
    assert abs(share - math.exp(-1)) < 4 * 0.5 / 4096**0.5
    assert f"; {100 * share:.3g}% of the paths are still waiting" in str(result).splitlines()[1]
    assert "In life, first()" in result.summary["doubt"]


def test_paths_that_have_stopped_are_not_told_to_wait():
    model = WAIT | {"events": WAIT["events"] | {"end": {"rate": 1, "stop": True}}, "t_end": 20}
    result = observed(model, {"life": "first(n > 0.5)"})
    assert "still waiting or have stopped" in str(result)
    assert "never will" in result.summary["doubt"] and "raise t_end" not in result.summary["doubt"]


def test_waiting_is_named_only_where_it_matters():
    observables = {
        "early": "first(n > 0.5) < 0.5",
        "cut": "min(first(n > 0.5), t_end)",
        "paid": "ever(n > 0.5)*exp(-first(n > 0.5))",
        "race": "first(n > 0.5) < first(n > 1.5)",
    }
    found = observed(WAIT, observables).summary["observables"]
    assert [name for name, entry in found.items() if "waiting" in entry] == ["race"]
    assert observed(WAIT, {"life": "first(n > 0.5)"}, t_end=20).summary["doubt"] is None


@pytest.mark.parametrize("test", ["n > 3.5", "n < 3.5"])
def test_few_hits_or_misses_have_the_exact_interval(test):
    result = observed(WAIT, {"p": test}, ensemble=400)
    found = result.summary["observables"]["p"]
    hits = round(400 * found["mean"])
    assert found["interval"] == pytest.approx(stats.binomtest(hits, 400).proportion_ci())
    assert f"(95%: {hits} of 400 paths hit)" in str(result)
    assert result.summary["doubt"] is None


def test_a_bound_on_few_hits_holds_the_exact_interval():
    found = observed(WAIT, {"p": "n > 4.5"}, absolute_tolerance=0.01).summary
    target, (_, high) = found["tolerance"]["targets"]["p"], found["observables"]["p"]["interval"]
    assert target["value"] + target["sampling"] >= high * (1 - 1e-9)


def test_the_answer_and_the_table_have_the_same_interval():
    model_file("{states: {x: 0}, drift: {x: 1}, diffusion: {W: {x: 1}}, observables: {q: x}}")
    shown = command("model=model.yaml dt=0.5 t_end=1 plots=false out=run").stdout
    width = 1.96 * summary_in("run")["observables"]["q"]["stderr"]
    rows = [line for line in shown.splitlines() if line.startswith("q ")]
    assert len(rows) == 2 and all(f"± {width:.2g}" in row for row in rows)


def test_a_doubt_about_a_state_spares_the_observables():
    model = {"states": {"x": 1, "y": 0}, "drift": {"x": 0, "y": 0}, "dt": 0.01, "t_end": 1}
    model["diffusion"] = {"a": {"x": "3*x"}, "b": {"y": 1}}
    assert "A few paths carry" in run(model=model, reference="none").summary["doubt"]
    spared = observed(model, {"q": "sin(y)"}).summary
    assert spared["doubt"] is None and "A few paths carry" in spared["notes"][0]


def advice(model, **settings):
    notes = run(model=model, ensemble=2000, **settings).summary["notes"]
    return [note for note in notes if note.startswith("The std of")]


@pytest.mark.slow
def test_the_parabola_is_advised_where_it_helps():
    assert "parabolic" in advice(SWING)[0]
    errors = run(model=SWING, ensemble=2000, correction="parabolic").summary["error"]
    assert max(error["std"] for error in errors.values()) < 0.02
    stiff = {"states": {"x": 0}, "drift": {"x": "-100*x"}, "diffusion": {"W": {"x": 1}}}
    for model in (
        stiff | {"dt": 0.1, "t_end": 1},
        SWING | {"walls": {"v": [-2, 2]}},
        "duffing_holmes",
    ):
        assert advice(model, dt=1 if "states" in model else 0.1)[0].endswith("Lower dt.")
