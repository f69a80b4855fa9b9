"""Sweeps and the named experiments, through the real command."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_same_bits, command, model_file, summary_in

from gcm.runner import load, run
from gcm.runner.views.plots.canvas import frame


@pytest.mark.slow
def test_a_convergence_study_fits_the_orders():
    done = command("-m scheme=ml,gceml,gciml dt=2^-4,2^-5,2^-6 ensemble=20000 out=sweep")
    summary = summary_in("sweep")
    orders = {order["scheme"]: order for order in summary["orders"] if order["state"] == "x"}
    # At these steps the second-order term of ml's error still shows.
    assert orders["ml"]["weak"] == pytest.approx(1, abs=0.4)
    for scheme in "gceml", "gciml":
        assert orders[scheme]["weak"] == pytest.approx(2, abs=0.15)
        assert f"{orders[scheme]['weak']:.2f}" in done.stdout
    with Path("sweep/summary.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 9 * 2
    assert float(rows[6]["gain"]) == pytest.approx(
        float(rows[0]["mean_error"]) / float(rows[6]["mean_error"])
    )
    for name in "error_vs_dt", "error_vs_time", "means", "phase_dt=2^-4":
        assert Path("sweep", f"{name}.png").exists()


def test_jobs_are_grouped_by_value_however_it_is_typed():
    grids = "[{scheme.name: ml, model.dt: [2^-4, 1/32]}, {scheme: gceml}]"
    model_file(f"# @package _global_\nsweep: {grids}", "own/experiment/mine.yaml")
    command("--config-dir own +experiment=mine plots=false out=sweep")
    summary = summary_in("sweep")
    assert summary["jobs"][2]["swept"] == {"scheme": "gceml", "dt": "2^-4"}
    assert summary["jobs"][2]["gain"]["x"] > 30
    assert summary["orders"][0]["weak"] > 0


def test_orders_are_not_fitted_to_noise():
    model_file("{states: {x: 1}, drift: {x: -x}, diffusion: {W: {x: 1}}, t_end: 1}")
    command("-m model=model.yaml dt=0.1,0.05 reference=exact plots=false out=sweep")
    (order,) = summary_in("sweep")["orders"]
    assert order["weak"] is order["strong"] is None


def test_a_shared_reference_is_computed_once_and_changes_nothing(monkeypatch):
    from gcm.runner.command import main
    from gcm.runner.numerics.partners import ComputedPartners

    computed, totals = [], ComputedPartners.totals
    monkeypatch.setattr(ComputedPartners, "totals", lambda r: computed.append(r) or totals(r))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(
        "sys.argv", ["gcm-run", "-m", "scheme=ml,gceml", "plots=false", "out=sweep"]
    )
    assert main() == 0
    in_sweep = len(computed)
    run(out="alone", plots=False)
    assert len(computed) == 2 * in_sweep
    assert_same_bits("sweep/1_scheme=gceml", "alone")
    assert not list(Path("sweep").rglob(".partial"))


@pytest.mark.slow
def test_a_job_that_diverges_is_a_row():
    done = command("-m scheme=ml,gcsiml dt=1 out=sweep")
    assert [job["status"] for job in summary_in("sweep")["jobs"]] == ["diverged", "ok"]
    assert "diverged" in done.stdout


@pytest.mark.slow
def test_a_job_that_fails_is_a_row():
    model_file("{parameters: {a: 1}, states: {x: 1}, drift: {x: a*x}, dt: 0.5, t_end: 1}")
    done = command("-m model=model.yaml model.parameters.a=900,1 reference=exact out=s", status=1)
    assert [job["status"] for job in summary_in("s")["jobs"]] == ["failed", "ok"]
    assert "moment equations overflow" in done.stdout
    assert load("s/1_a=1").mean[-1, 0] == pytest.approx(np.e)


def test_any_setting_can_be_swept():
    command("-m model=cir,duffing_holmes 'seed=range(2)' t_end=1 plots=false out=sweep")
    jobs = [(job["model"], job["seed"]) for job in summary_in("sweep")["jobs"]]
    assert jobs == [("cir", 0), ("cir", 1), ("duffing_holmes", 0), ("duffing_holmes", 1)]


JOBS = {"convergence": 18, "paper_gyroscope": 10, "paper_stability": 24}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(p.stem for p in (ROOT / "conf/experiment").glob("*.yaml")))
def test_every_experiment_runs(name):
    t_end = 3e-5 if "gyroscope" in name else 0.25
    command(f"experiment={name} ensemble=8 t_end={t_end} out=sweep")
    assert [job["status"] for job in summary_in("sweep")["jobs"]] == ["ok"] * JOBS.get(name, 6)
    assert list(Path("sweep").glob("means*.png"))
    assert list(Path("sweep").glob("phase*.png"))


def test_a_users_experiment():
    text = "# @package _global_\nensemble: 7\nsweep:\n  dt: [2^-2, 1/8]\n"
    model_file(text, "own/experiment/mine.yaml").write_bytes(text.encode("utf-8-sig"))
    command("--config-dir own experiment=mine plots=false out=sweep")
    jobs = [(job["dt"], job["ensemble"]) for job in summary_in("sweep")["jobs"]]
    assert jobs == [(0.25, 7), (0.125, 7)]


def test_a_diverged_curve_does_not_flatten_the_others():
    from matplotlib.figure import Figure

    axes, calm = Figure().add_subplot(), np.sin(np.arange(50.0))
    shown = frame(axes.yaxis, calm, [1.1 * calm, 10.0 ** np.arange(50)])
    assert 1.09 < axes.get_ylim()[1] < 1.5
    assert np.isfinite(shown[0]).all()


DECAY = "{states: {x: 0}, drift: {x: -x}, diffusion: {W: {x: 1}}, observables: {q: x^2}, t_end: 1}"


@pytest.mark.slow
def test_an_observable_gets_an_order_a_table_and_a_plot():
    model_file(DECAY)
    done = command("-m model=model.yaml scheme=ml,gceml dt=1/4,1/8,1/16 ensemble=4e5 out=sweep")
    orders = {o["scheme"]: o["weak"] for o in summary_in("sweep")["orders"] if o["state"] == "q"}
    assert orders == pytest.approx({"ml": 1, "gceml": 2}, abs=0.3)
    assert "difference" in done.stdout
    assert Path("sweep/observables_vs_dt.png").exists()
    assert len(Path("sweep/observables.csv").read_text().splitlines()) == 7
