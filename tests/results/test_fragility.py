"""A sweep's answers: the fragility curve, the map, and how little else it leaves."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm
from support import command, model_file, summary_in

from gcm.runner import load, sweep
from gcm.runner.results.sweeps.fragility import fragilities
from gcm.runner.results.wording import kind_of, merged

# A drift that is proportional to the intensity passes a lognormal capacity.
MODEL = """
    parameters: {im: 1, k: 1, capacity: "lognormal(log(2), 0.4)"}
    states: {x: 0}
    drift: {x: k*im}
    observables: {failed: ever(x > capacity), reach: x}
    dt: 0.25
    t_end: 1
"""
LEVELS = [0.5, 1, 1.5, 2, 3, 4, 8]


def made_up(probabilities, paths, levels=LEVELS):
    return [
        {
            "swept": {"model.parameters.im": str(level)},
            "status": "ok",
            "ensemble": paths,
            "final": {"x": {}},
            "probabilities": ["failed"],
            "observables": {"failed": {"mean": p, "stderr": math.sqrt(p * (1 - p) / paths)}},
        }
        for level, p in zip(levels, probabilities, strict=True)
    ]


@pytest.mark.slow
def test_a_lognormal_capacity_and_the_files_of_seven_jobs():
    model_file(MODEL)
    line = "-m model=model.yaml model.parameters.im=0.5,1,1.5,2,3,4,8 ensemble=20000 out=sweep"
    said = command(f"{line} measure.distribution=true").stdout
    found = summary_in("sweep")["fragility"]["failed"]
    assert found["median"] == pytest.approx(2, rel=0.03)
    assert found["dispersion"] == pytest.approx(0.4, rel=0.05)
    assert said.startswith("Fragility of failed: median im = ")
    assert 2 <= len(list(Path("sweep").rglob("*.png"))) <= 6
    page = Path("sweep/report.html").read_text()
    assert page.index("fragility.png") < page.index("observables_vs_im.png") < page.index("<table")
    command(f"{line} measure.distribution=true plots=all_svg")
    assert Path("sweep/6_im=8/mean.svg").exists() and Path("sweep/fragility.svg").exists()


def test_with_a_tolerance_and_a_curve_that_falls():
    model = {
        "parameters": {"strength": 1, "load": "lognormal(log(3), 0.25)"},
        "observables": {"failed": "load > strength"},
    }
    study = sweep(model=model, parameters={"strength": [1.5, 2, 2.5, 3, 4, 5]}, tolerance=0.05)
    found = study.summary["fragility"]["failed"]
    assert found["falls"]
    assert abs(found["median"] - 3) < 4 * found["median_stderr"] < 0.09
    assert abs(found["dispersion"] - 0.25) < 4 * found["dispersion_stderr"] < 0.0125


@pytest.mark.parametrize("shares_paths", [True, False])
def test_the_standard_errors_hold_whether_or_not_the_jobs_share_their_paths(shares_paths):
    generator, scores, trials = np.random.default_rng(0), [], 300
    for _ in range(trials):
        capacities = 2 * np.exp(0.4 * generator.standard_normal((1 if shares_paths else 7, 1000)))
        shares = (capacities < np.array(LEVELS)[:, None]).mean(axis=1)
        if found := fragilities(made_up(shares, 1000)).get("fragility", {}).get("failed"):
            truths = {"median": 2, "dispersion": 0.4}
            scores.append([(found[k] - v) / found[f"{k}_stderr"] for k, v in truths.items()])
    assert len(scores) >= trials - 3
    spreads = np.sqrt(np.square(scores).mean(axis=0))
    assert (spreads < 1 + 3 / math.sqrt(2 * trials)).all() and (spreads > 0.5).all()


@pytest.mark.parametrize(
    ("probabilities", "cause"),
    [
        (1 - np.exp(-np.array(LEVELS) / 2), "misfit"),
        ([0.01, 0.5, 0.99, 0.9, 0.5, 0.2, 0.01], "misfit"),
        (0.4 * norm.cdf(np.log(LEVELS)), "range"),
        ([0, 0, 0, 0.5, 1, 1, 1], "few_points"),
    ],
)
def test_where_there_is_no_curve(probabilities, cause):
    found = fragilities(made_up(probabilities, 100_000))
    assert "fragility" not in found
    assert found["no_fragility"]["failed"]["cause"] == cause


SWING = {
    "parameters": {"a": 1, "capacity": "lognormal(0, 0.3)"},
    "states": {"x": 0, "v": "10*a"},
    "drift": {"x": "v", "v": "-100*x"},
    "observables": {"failed": "ever(x > capacity)", "other": "capacity"},
    "dt": 0.05,
    "t_end": 0.3,
}
SWINGS = {"a": [0.5, 0.7, 1, 1.4, 2, 3]}


def test_a_measured_error_of_the_step_is_in_the_bound():
    study = sweep(model=SWING, parameters=SWINGS, scheme="siml", ensemble=4000)
    found = study.summary["fragility"]["failed"]
    assert found["step"] == "measured"
    assert 0.1 < found["median"] - 1 < 3 * found["median_stderr"]


def test_a_tolerance_gives_curves_of_its_targets_only():
    study = sweep(model=SWING, parameters=SWINGS, targets="other", tolerance=0.05)
    assert study.summary["no_fragility"]["failed"]["cause"] == "not_a_target"


def test_notes_merge_their_figures_and_not_their_names():
    notes = [f"{lost} of 2,000 paths lost x1, by t={t}." for lost, t in (("1,500", 0.5), ("7", 2))]
    assert kind_of(notes[0]) == kind_of(notes[1]) != kind_of(notes[0].replace("x1", "x2"))
    assert kind_of("u[1] is 3") != kind_of("u[2] is 3")
    assert merged(notes) == "[7 to 1,500] of 2,000 paths lost x1, by t=[0.5 to 2]."


@pytest.mark.slow
def test_two_keys_with_one_last_word_keep_their_plots():
    model_file(MODEL.replace("reach: x", "reach: x*k").replace("k: 1", "k: 1, dt: 1"))
    command("-m model=model.yaml model.parameters.dt=1,2 dt=0.5,0.25 out=sweep")
    assert len(list(Path("sweep").glob("observables_vs_*.png"))) == 2


@pytest.mark.slow
def test_the_page_says_that_a_curve_does_not_fit():
    model_file(MODEL.replace("lognormal(log(2), 0.4)", "uniform(0, 4)"))
    command("-m model=model.yaml model.parameters.im=0.5,1,2,3,3.9 ensemble=20000 out=sweep")
    assert "fragility" not in summary_in("sweep")
    assert "does not fit failed" in Path("sweep/report.html").read_text()


@pytest.mark.slow
def test_two_parameters_give_a_map_and_each_note_comes_once():
    model_file(MODEL.replace("reach: x", "wait: first(x > capacity)"))
    words = "model.parameters.im=1,2,3 model.parameters.k=0.5,1"
    said = command(f"-m model=model.yaml {words} out=sweep").stdout
    notes = [note for job in Path("sweep").glob("[0-9]*") for note in load(job).summary["notes"]]
    assert len(set(notes)) > 2 * said.count("Note on") > 0
    assert "fragility" not in summary_in("sweep")
    assert "observables_map.png" in Path("sweep/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("words", ["seed=range(7)", "dt=1/2,1/3,1/4,1/5,1/6,1/7,1/8"])
def test_any_seven_jobs_leave_at_most_six_plots(words):
    command("-m model=duffing_holmes t_end=1 out=sweep", words)
    assert Path("sweep/means.png").exists()
    assert len(list(Path("sweep").rglob("*.png"))) <= 6
