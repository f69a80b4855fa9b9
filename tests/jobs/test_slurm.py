"""The Slurm launcher, against a stand-in for Slurm's commands."""

import json
import os
import shlex
import signal
import sys
from pathlib import Path

import pytest
from stopping import started, stop_at, wait_for
from support import ROOT, command, model_file, summary_in

SLURM = "-m plots=false hydra/launcher=submitit_slurm out=run"


@pytest.fixture
def slurm(monkeypatch):
    folder = Path("slurm").resolve()
    line = shlex.join([sys.executable, "-S", str(ROOT / "tests" / "fake_slurm.py"), str(folder)])
    for name in "sbatch", "srun", "squeue", "scancel", "scontrol":
        model_file(f'#!/bin/sh\nexec {line} {name} "$@"\n', folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    return lambda **plan: (folder / "plan.json").write_text(json.dumps(plan))


def calls(name):
    return [line for line in Path("slurm/calls").read_text().splitlines() if line.startswith(name)]


@pytest.mark.slow
def test_each_task_ends_in_its_own_way(slurm):
    slurm(states={0: "FAILED", 1: "OUT_OF_MEMORY", 3: "CANCELLED"}, down=2)
    said = command(f"{SLURM} seed=0,1,2,3", status=1).stderr
    killed, too_large, whole, cancelled = summary_in("run")["jobs"]
    assert whole["status"] == "ok"
    assert "Slurm job 100_0 failed or was killed" in str(killed)
    assert "raise hydra.launcher.mem_gb" in str(too_large)
    assert "Slurm job 100_3 was cancelled" in str(cancelled)
    assert said.count("squeue failed") == 1
    assert not calls("scancel")


@pytest.mark.slow
def test_arrays_keep_to_the_limits_and_a_time_limit_is_named(slurm):
    slurm(rest="TIMEOUT", array_size=2)
    line = f"{SLURM} ensemble=2000 shards=5 hydra.launcher.array_parallelism=3"
    said = command(line, status=1).stderr
    assert "Submitted Slurm job 102, with tasks 5 to 5 of 5." in said
    assert "gcm-run: a task reached its time limit, which hydra.launcher.timeout_min sets" in said
    order = [call.split()[0] for call in calls(("sbatch", "squeue"))]
    assert order == ["sbatch", "squeue", "sbatch", "sbatch", "squeue"]


def test_ctrl_c_cancels_the_tasks_of_a_launcher_under_any_name(slurm):
    slurm(rest="PENDING")
    model_file("{defaults: [submitit_slurm], partition: big}", "own/hydra/launcher/cluster.yaml")
    line = "-m seed=0,1 --config-dir own hydra/launcher=cluster"
    said = stop_at(line, "slurm/script_100", signal.SIGINT)  # while sbatch still runs
    assert "Cancelled Slurm job 100.\nStopped. To resume" in said
    assert calls("scancel") == ["scancel 100"]
    script = Path("slurm/script_100").read_text()
    assert "--job-name=gcm-run\n" in script
    assert "--partition=big\n" in script


def test_a_refusal_is_told_once(slurm):
    slurm(refusal="invalid partition specified: x")
    said = command(f"{SLURM} seed=0,1", status=2).stderr
    assert said.count("invalid partition specified: x") == 1
    assert "hydra.launcher" in said


def test_a_task_costs_little_disk_however_long_its_input(slurm):
    slurm(rest="PENDING")
    Path("u.csv").write_text("".join(f"{i},{i % 7}\n" for i in range(10_000)))
    model_file("{inputs: {u: u.csv}, states: {x: 0}, drift: {x: u}, dt: 1, t_end: 9999}")
    with started(f"{SLURM} model=model.yaml 'seed=range(40)'") as process:
        wait_for("run/.hydra/launcher/.submitit/100_39/*.pkl", process)
    size = sum(path.stat().st_size for path in Path("run").rglob("*") if path.is_file())
    assert size < 400_000 + 40 * 20_000
