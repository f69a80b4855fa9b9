"""A number with no bound on its step's error says so, wherever it is shown."""

import csv
import json
import re
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from support import command, model_file

from gcm.runner import plot, run, sweep
from gcm.runner.interpreter import own_process

MODEL = {"parameters": {"k": 1}, "states": {"x": 1, "v": 0}, "drift": {"x": "v", "v": "-k*x"}}
MODEL |= {"diffusion": {"W": {"v": 0.3}}, "dt": 0.25, "t_end": 1}
MODEL |= {"observables": {"aim": "x^2", "other": "v^2"}}
SWEPT = {"model": MODEL, "parameters": {"k": [1, 1.5]}}


def words_in(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


def test_a_sweeps_plot_and_tables_tell_a_target_from_the_rest(monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (figures.append(f), save(f, *a, **k)))
    with own_process():  # so that it draws here
        found = sweep(**SWEPT, tolerance="5%", targets="aim", plots=True, out="sweep")
    (figure,) = (f for f in figures if "Observables at the end" in words_in(f))
    aim, other = (" ".join(panel.get_legend_handles_labels()[1]) for panel in figure.axes)
    assert aim == "95% bound on step and sampling"
    assert other == "95% for sampling alone: step's error not bounded"
    assert "not bounded in x, v." in words_in(next(f for f in figures if "Means" in words_in(f)))
    bounded = [found.table[0][f"{name}.step_bounded"] for name in ("aim", "other", "x")]
    assert bounded == [True, False, False]
    assert repr(found).endswith("not bounded in other, x, v.")
    for name, expected in ("observables", ["True", "False"] * 2), ("summary", ["False"] * 4):
        rows = csv.DictReader(Path(f"sweep/{name}.csv").read_text().splitlines())
        assert [row["step_bounded"] for row in rows] == expected


def test_a_runs_plots_say_what_is_not_bounded():
    result = run(model=MODEL, tolerance="5%", targets=["aim", "x"], measure={"distribution": True})
    for name in "mean", "phase":
        assert "not bounded in v." in words_in(plot(result, name))
    for name in "quantiles", "density", "joint", "exceedance":
        assert "not bounded" in words_in(plot(result, name))
    aim, other = (panel.get_title("right") for panel in plot(result, "observables").axes)
    assert "at most" in aim
    assert "not bounded" in other


def test_a_reports_rows_say_what_is_not_bounded():
    model_file(json.dumps(MODEL))
    report = command("model=model.yaml tolerance=5% targets=aim plots=false").stdout
    assert re.findall(r"^(\w+) .* not bounded$", report, re.MULTILINE) == ["x", "v", "other"]
    assert re.search(r"^aim .* <= \S+$", report, re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("words", ["", "-m seed=1,2"])
def test_a_reference_is_no_bound(words):
    model_file(json.dumps(MODEL))
    report = command(f"{words} model=model.yaml reference=exact plots=false").stdout
    assert "The step's error is not bounded in" in report
    assert "not measured for the observables" in report
