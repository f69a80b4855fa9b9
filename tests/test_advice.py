"""Messages and tables that must neither mislead nor lose anything."""

import json
from pathlib import Path

import pytest
from support import command, model_file, refusal, summary_in

from gcm.runner import InputError, run, sweep

SWING = {"states": {"x": 0.5, "v": 0}, "drift": {"x": "v", "v": "-x"}, "dt": 0.1, "t_end": 2}
SWING["diffusion"] = {"W": {"v": 1}}


def notes_on(model):
    return " ".join(run(model=model, reference="none").summary["notes"])


def test_a_count_of_a_noisy_states_crossings_is_named_as_endless():
    counted = SWING | {"observables": {"n": "count(turn)"}}
    assert "endlessly" in notes_on(counted | {"events": {"turn": {"when": "v < 0"}}})
    assert "endlessly" not in notes_on(counted | {"events": {"turn": {"when": "x < 0"}}})
    reset = {"when": "v < -1", "set": {"v": 0}}
    assert "endlessly" not in notes_on(counted | {"events": {"turn": reset}})


def test_a_wall_on_a_displacement_points_to_an_event():
    assert "does not turn v" in notes_on(SWING | {"walls": {"x": [0, "inf"]}})
    assert "does not turn" not in notes_on(SWING | {"walls": {"v": [-1, 1]}})


def test_a_tilt_under_which_no_path_hits_is_not_called_one_sided():
    model = SWING | {"tilt": {"W": 4}, "observables": {"q": "abs(x) > 100"}}
    summary = run(model=model, tolerance="5%", budget=1e7).summary
    assert summary["tolerance"]["cause"] == "unseen"
    assert not any("one side" in note for note in summary["notes"])


def test_a_density_is_pointed_to_its_setting():
    assert "measure.distribution=true" in refusal("measure.density=true")


def test_targets_need_no_brackets():
    model_file(json.dumps(SWING))
    command("model=model.yaml tolerance=10% targets=v,x plots=false out=run")
    assert list(summary_in("run")["tolerance"]["targets"]) == ["v", "x"]


@pytest.mark.slow
def test_parameters_keep_their_columns_whatever_they_are_called():
    model = SWING | {"parameters": {"seed": 1, "status": 1}, "drift": {"x": "seed", "v": "status"}}
    model_file(json.dumps(model))
    words = "seed=1,2 model.parameters.seed=3,4 model.parameters.status=5,6"
    report = command(f"-m model=model.yaml {words} reference=none plots=false").stdout
    header = next(line.split() for line in report.splitlines() if line.startswith("seed"))
    assert header[:2] == ["seed", "model.parameters.seed"]
    swept = {"seed": [1, 2], "parameters": {"seed": [3, 4], "status": [5, 6]}}
    table = sweep(model=model, plots=False, **swept).table
    assert {"seed", "model.parameters.seed", "model.parameters.status"} < set(table[0])


def test_escape_characters_reach_neither_a_table_nor_an_error():
    sweep(model=SWING | {"name": "a\x1b[31mb"}, seed=[1, 2], plots=False, out="sweep")
    assert "\x1b" not in Path("sweep/summary.csv").read_text()
    with pytest.raises(InputError) as caught:
        run(model=SWING | {"name": "a\x1b[31mb", "dt": None})
    assert "\x1b" not in str(caught.value)


def test_the_change_on_halving_dt_is_the_finer_run_less_the_coarser():
    # Euler's (1 + dt)^(1/dt) rises towards e as dt is halved.
    model = {"states": {"x": 1}, "drift": {"x": "x"}, "observables": {"q": "x"}, "t_end": 1}
    model_file(json.dumps(model))
    report = command("model=model.yaml scheme=ml tolerance=1% plots=false").stdout
    rungs = [line.split() for line in report.splitlines() if line.startswith("ml ")]
    assert rungs
    for _, dt, _, change, *_ in rungs:
        steps = round(1 / float(dt))
        coarse, fine = ((1 + 1 / n) ** n for n in (steps, 2 * steps))
        assert float(change) == pytest.approx(fine - coarse, rel=0.06)


@pytest.mark.parametrize("level", [3, 3.6, 100])
def test_a_probability_near_1_is_not_called_rare(level):
    model = {"states": {"x": 0}, "drift": {"x": 0}, "diffusion": {"W": {"x": 1}}, "t_end": 1}
    model["observables"] = {"q": f"x < {level}"}
    summary = run(model=model, tolerance="0.0001%", budget=1e6).summary
    assert not summary["tolerance"]["met"]
    advice = " ".join([summary["tolerance"]["reason"], *summary["notes"]])
    assert "rare" not in advice
    assert "tilt" not in advice
