"""The command, as a user meets it."""

import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support import COMMAND, command, model_file, refusal, summary_in

from gcm.runner import run


def test_the_main_job():
    done = command("model=duffing_holmes scheme=gciml dt=0.01")
    (folder,) = Path("outputs").iterdir()
    expected = {"result.h5", "summary.json", "mean.png", "error.png", "phase.png", "gcm-run.log"}
    assert {path.name for path in folder.iterdir()} == expected | {"report.html", ".hydra"}
    summary = summary_in(folder)
    settings = {"model": "duffing_holmes", "scheme": "gciml", "correction": "additive"}
    settings |= {"reference": "fine", "dt": 0.01, "t_end": 10, "ensemble": 200, "seed": 0}
    assert (settings | {"steps": 1000, "lost_paths": 0}).items() <= summary.items()
    assert summary["seconds"].keys() == {"compile", "simulate", "reference"}
    assert summary["final"]["x"].keys() == {"mean", "std", "stderr"}
    for text in f"{summary['error']['x']['mean']:.2g}", "resolved", "Lost paths: 0", str(folder):
        assert text in done.stdout
    assert "\x1b" not in done.stdout + done.stderr
    assert " ± " in done.stdout and "+-" not in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("dt", ["0.0625", "6.25e-2", "1/16", "2^-4", "2**-4"])
def test_ways_to_write_a_number(dt):
    config = yaml.safe_load(command(f"dt={dt} --cfg job ensemble=1e5").stdout)
    assert (config["dt"], config["ensemble"]) == (0.0625, 100_000)


BAD = {
    "sheme=ml": "did you mean 'scheme'",
    "scheme=gcmil": "did you mean 'gciml'",
    "model=duffing_homes": "did you mean 'duffing_holmes'",
    "model=absent.yaml": "absent.yaml: no such file",
    "model.parameters.alfa=1": "did you mean 'alpha'",
    "alpha=1": "model.parameters.alpha",
    "experiment=paper_gyro": "did you mean 'paper_gyroscope'",
    "dt=0": "dt: must be a number above 0",
    "dt=-1": "dt: must be a number above 0",
    "dt=nan": "dt: 'nan' is not a number",
    "dt=": "has no value",
    "dt=11": "beyond t_end",
    "dt=1e-300": "raise dt",
    "dt 0.1": "write key=value",
    "dt=0.1,0.2": "add -m",
    "-m dt=0,01": "comma in a number",
    "-m dt=0.1,-1": "above 0",
    "ensemble=2.5": "whole number",
    "seed=-1": "whole number",
    "shards=2": "add -m",
    "-m shards=2 correction=kushner": "use shards=1",
    "--dt 0.1": "settings are written as",
    "ensemble=1e9 dt=1e-7": "lower ensemble",
    "ensemble=4e9 store.paths=all": "lower store.paths",
    "ensemble=4e9 correction=kushner": "of memory",
    "-m hydra/launcher=jobib": "did you mean 'joblib'",
}


@pytest.mark.slow
@pytest.mark.parametrize("line", BAD)
def test_bad_settings_get_one_line_and_leave_nothing(line):
    assert BAD[line] in refusal(line)
    assert not list(Path().iterdir())


def modules_loaded_by(*words):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run([COMMAND, *words], capture_output=True, text=True, env=environment)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.slow
def test_help_mistakes_and_warm_runs_load_no_compiler():
    run()
    for words in ["--help"], ["dt=0"], ["model.parameters.alfa=1"], ["plots=false"]:
        loaded = modules_loaded_by(*words)
        assert "argparse" in loaded
        assert not loaded & {"gcm.runner.compiler.translator.build", "sympy"}
    assert "gcm-run model=duffing_holmes" in command("--help").stdout


def test_the_numerics_load_nothing_of_the_front():
    script = "import sys, gcm.runner.numerics.ensemble, gcm.runner.numerics.references.comparison;"
    script += "print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "gcm.runner.numerics.simulator" in loaded
    assert not loaded & {"hydra", "h5py", "rich", "matplotlib"}


@pytest.mark.slow
def test_lost_paths_give_results_and_exit_3():
    done = command("scheme=ml dt=1 t_end=20 reference=none out=run", status=3)
    summary = summary_in("run")
    assert (summary["lost_paths"], summary["final"]["x"]["mean"]) == (200, None)
    assert "biased" in done.stdout
    assert "smaller dt" in done.stdout
    assert Path("run/mean.png").exists()


@pytest.mark.slow
def test_a_weighted_run_reports_and_plots_its_sample_size():
    assert "Effective sample size" in command("correction=weights out=run").stdout
    assert Path("run/ess.png").exists()


@pytest.mark.slow
def test_the_report_gives_a_bound_for_no_hits():
    model_file("{states: {x: 0}, drift: {x: 0}, diffusion: {W: {x: 1}}, observables: {p: x > 9}}")
    assert "no hits: < 0.015" in command("model=model.yaml dt=0.5 t_end=1").stdout


def test_a_long_run_shows_a_bar_on_a_terminal():
    ours, theirs = pty.openpty()
    words = [COMMAND, "ensemble=1e9", "reference=none"]
    with subprocess.Popen(words, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        try:
            while b"%" not in shown:
                shown += os.read(ours, 1000)
        finally:
            process.kill()
    os.close(ours)
    assert b"Simulating" in shown
