"""Hydra's launchers, shards, and the compile cache that their workers share."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from stopping import started, stop_at, wait_for
from support import COMMAND, ROOT, assert_same_bits, command, model_file, refusal, summary_in

from gcm.runner import InputError, load, run
from gcm.runner.compiler import cache
from gcm.runner.config.composition import Composer
from gcm.runner.config.launchers import LauncherConfig

pytestmark = pytest.mark.slow

LAUNCHERS = ["joblib", "submitit_local"]
MODEL = """
    parameters: {k: 1}
    inputs: {u: push.csv}
    states: {x: normal(0, 1)}
    drift: {x: u - k*x^3}
    diffusion: {W: {x: 1}}
    observables: {top: peak(x)}
    dt: 0.02
    t_end: 1
"""


@pytest.fixture
def own_model():
    model_file(MODEL, "my models/well.yaml")
    Path("my models/push.csv").write_text("0,1\n1,-1\n")
    return "'model=my models/well.yaml' plots=false"


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_sweep_through_a_launcher(launcher, own_model):
    line = f"-m {own_model} scheme=ml,gceml,gciml"
    command(f"{line} out=here")
    command(f"{line} hydra/launcher={launcher}", "out=thère it's")
    for job in summary_in("here")["jobs"]:
        assert_same_bits(f"here/{job['dir']}", f"thère it's/{job['dir']}")
    assert sorted(path.name for path in Path().iterdir()) == ["here", "my models", "thère it's"]


@pytest.mark.parametrize("launcher", ["basic", *LAUNCHERS])
def test_shards_give_the_result_of_one_process(launcher, own_model):
    line = f"{own_model} ensemble=1000 store.paths=700 correction=weights"
    command(f"{line} out=whole")
    command(f"-m {line} shards=3 hydra/launcher={launcher} out=merged")
    whole, merged = load("whole"), load("merged")
    for name in "trajectories", "wiener", "weights", "alive":
        np.testing.assert_array_equal(merged[name], whole[name])
    for name in "mean", "std", "stderr", "ess", "reference_mean", "observable_mean":
        assert merged[name] == pytest.approx(whole[name], rel=1e-11, abs=1e-14)
    assert summary_in("merged")["error"]["x"] == pytest.approx(whole.summary["error"]["x"])


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_stopped_shards_resume_under_another_launcher(launcher):
    line = "-m shards=2 ensemble=200000 store.points=11 plots=false"
    stop_at(
        f"{line} hydra/launcher={launcher} out=run", "run/.partial/checkpoint_*", signal.SIGTERM
    )
    command(f"{line} out=run")
    command(f"{line} out=unbroken")
    assert_same_bits("run", "unbroken")


def children_of(pid):
    children = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(word) for path in children for word in path.read_text().split()]


def workers_of(pid):
    pids = children_of(pid)
    return [p for p in pids if b"LokyProcess" in Path(f"/proc/{p}/cmdline").read_bytes()]


needs_proc = pytest.mark.skipif(
    not Path("/proc/thread-self/children").exists(), reason="needs Linux's /proc"
)


@needs_proc
def test_a_killed_worker_fails_no_other_job():
    line = "-m seed=0,1,2 ensemble=20000 plots=false hydra/launcher=joblib hydra.launcher.n_jobs=2"
    with started(f"{line} out=sweep") as process:
        wait_for("sweep/0_*/.partial/paths_*", process)
        os.kill(workers_of(process.pid)[0], signal.SIGKILL)
        process.communicate()
    assert [job["status"] for job in summary_in("sweep")["jobs"]] == ["ok"] * 3


@needs_proc
def test_a_launcher_of_ones_own_shares_the_cores_and_retries_a_killed_worker():
    model_file("defaults: [submitit_local]", "own/hydra/launcher/cluster.yaml")
    line = "-m seed=0,1 ensemble=20000 store.points=11 plots=false threads=1000 out=sweep"
    with started(f"{line} --config-dir own hydra/launcher=cluster") as process:
        wait_for("sweep/0_*/.partial/paths_*", process)
        (only,) = Path("sweep/.hydra/launcher/.submitit").glob("[0-9]*")
        os.kill(children_of(only.name)[0], signal.SIGKILL)
        process.communicate()
    assert [job["status"] for job in summary_in("sweep")["jobs"]] == ["ok"] * 2


@pytest.mark.parametrize(
    ("own", "words", "minutes"),
    [("", [], 525_600), ("timeout_min: 60", [], 60), ("", ["hydra.launcher.timeout_min=5"], 5)],
)
def test_a_local_time_limit_holds_only_if_it_was_given(own, words, minutes):
    model_file(f"defaults: [submitit_local]\n{own}", "own/hydra/launcher/cluster.yaml")
    config = LauncherConfig(Composer([Path("own")], ["hydra/launcher=cluster", *words]), {})
    executor = config.plugin(print, Path("logs"), 1).executor()
    assert executor._executor.parameters["timeout_min"] == minutes


def test_joblib_with_one_worker_stops_at_ctrl_c():
    line = "-m seed=0,1 ensemble=200000 store.points=11 hydra/launcher=joblib"
    stop_at(f"{line} hydra.launcher.n_jobs=1 out=run", "run/0_*/.partial/paths_*", signal.SIGINT)
    assert not list(Path("run").glob("1_*"))


def test_a_missing_launcher_says_how_to_install_it(monkeypatch):
    loader = type(Composer().loader)
    monkeypatch.setattr(loader, "get_group_options", lambda *_: ["basic"])
    with pytest.raises(InputError, match="pip install hydra-joblib-launcher"):
        Composer(for_hydra=["hydra/launcher=joblib"])


def test_slurm_is_refused_where_there_is_none():
    assert "no sbatch" in refusal("-m hydra/launcher=submitit_slurm", env=os.environ | {"PATH": ""})


@pytest.fixture
def own_cache(monkeypatch):
    """A copy of the cache, so that only a new model has to be compiled."""
    run(model={"states": {"x": 1}, "drift": {"x": "-x"}}, dt=1, t_end=1)
    ignored = shutil.ignore_patterns("*.tmp", "*.lock", "model_*")
    folder = Path(shutil.copytree(cache.cache_folder(), "cache", ignore=ignored)).resolve()
    monkeypatch.setenv("GCM_CACHE_DIR", str(folder))
    model_file("{parameters: {k: 1}, states: {x: 1}, drift: {x: -k*atan(x)^3}, dt: 0.1, t_end: 1}")
    return folder


NEW_MODEL = "model=model.yaml plots=false"


def test_many_jobs_compile_at_once_and_changed_numbers_do_not_recompile(own_cache):
    runs = [subprocess.Popen([COMMAND, *NEW_MODEL.split(), f"out={i}"]) for i in range(4)]
    assert [process.wait() for process in runs] == [0] * 4
    for i in "123":
        assert_same_bits("0", i)
    assert not command(f"{NEW_MODEL} model.parameters.k=2 dt=0.05 ensemble=999").stderr


def test_a_damaged_entry_is_rebuilt(own_cache):
    before = set(own_cache.iterdir())
    assert "Compiling" in command(f"{NEW_MODEL} out=first").stderr
    for entry in set(own_cache.iterdir()) - before:
        entry.write_bytes(entry.read_bytes()[:-9] + b"123456789")
    assert "Compiling" in command(f"{NEW_MODEL} out=second").stderr
    assert_same_bits("first", "second")


def test_an_unwritable_cache_only_costs_time(monkeypatch):
    Path("file").write_text("")
    monkeypatch.setenv("GCM_CACHE_DIR", "file/cache")
    result = run(
        model={"states": {"x": 0}, "drift": {"x": "cosh(t) + 0.1*x"}}, dt=1, t_end=1, scheme="ml"
    )
    assert result.mean[-1, 0] == 1


def test_an_upgrade_runs_no_stale_code():
    for package in "conf", "models", "runner":
        shutil.copytree(ROOT / package, f"new/gcm/{package}")
    source = Path("new/gcm/runner/kernel/steps/explicit.py")
    source.write_text(source.read_text().replace("x[i] + h *", "x[i] + 2 * h *"))
    settings = {"model": {"states": {"x": 1}, "drift": {"x": "x"}}, "dt": 1, "t_end": 1}
    settings |= {"scheme": "ml", "reference": "none"}
    assert run(**settings).mean[-1, 0] == 2
    script = "import sys; sys.meta_path = [f for f in sys.meta_path if 'editable' not in repr(f)];"
    script += f"from gcm.runner import run; print(run(**{settings}).mean[-1, 0])"
    assert float(subprocess.check_output([sys.executable, "-c", script], cwd="new")) == 3
