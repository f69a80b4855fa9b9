"""Hydra's habits: each one works, or is refused by name."""

import os
import shlex
import shutil
from pathlib import Path

import pytest
import yaml
from support import ROOT, assert_same_bits, files_under, model_file, summary_in

from gcm.runner import InputError, run
from gcm.runner.command import main
from gcm.runner.interpreter import own_process

TINY = "model=cir ensemble=4 reference=none plots=false scheme=ml"
STUDY = "--config-dir study experiment=mine"


@pytest.fixture
def gcm(monkeypatch, capsys):
    """The command, in this process."""
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(line, status=0):
        monkeypatch.setattr("sys.argv", ["gcm-run", *shlex.split(line)])
        code, shown = main(), capsys.readouterr()
        assert code == status, shown.err
        assert status != 2 or len(shown.err.splitlines()) == 1
        return shown

    return call


def experiment(text, name="mine.yaml", head="# @package _global_\n"):
    model_file(head + text, f"study/experiment/{name}")


def configs(gcm, line, kind="job"):
    return list(yaml.safe_load_all(gcm(f"{line} --cfg {kind}").out))


def folder_of(gcm, line):
    return configs(gcm, line, "hydra")[0]["hydra"]["run"]["dir"]


@pytest.mark.parametrize(
    ("words", "folder"),
    [
        ("out=${dt}_${t_end} model.dt=1/4", "0.25_5"),
        ("hydra.run.dir=${dt} dt=2^-4", "2^-4"),
        ("out=${model}/${scheme}/${model.parameters.sigma}", "cir/ml/0.5"),
        ("out=${hydra:runtime.choices.model}_${hydra.job.name} hydra.job.name=a", "cir_a"),
        ("hydra.run.dir=a hydra.sweep.dir=b", "a"),
        ("-m hydra.sweep.dir=b hydra.run.dir=a", "b"),
        ("hydra.run.dir=a out=c", "c"),
        ("out=c hydra.run.dir=a", "a"),
        ("'out=\\${dt}'", "${dt}"),
        (
            "-m dt=1/2,1/4 out=${hydra.job.override_dirname}"
            " hydra.job.config.override_dirname.exclude_keys=[plots,ensemble,reference]",
            "dt=1_2,1_4,model=cir,scheme=ml",
        ),
    ],
)
def test_folder_names(gcm, words, folder):
    assert folder_of(gcm, f"{TINY} {words}") == folder


@pytest.mark.slow
def test_an_experiments_folders_serve_runs_sweeps_and_python(gcm):
    experiment("hydra.run.dir: one/${seed}\nhydra: {sweep: {dir: all, subdir: 's/${seed}'}}")
    gcm(f"{STUDY} {TINY} seed=2")
    gcm(sweep := f"{STUDY} {TINY} -m seed=1,2")
    assert [job["dir"] for job in summary_in("all")["jobs"]] == ["s/1", "s/2"]
    assert_same_bits("one/2", "all/s/2")
    before = files_under("all/s")
    assert "2 of 2" in gcm(sweep).err
    assert "keep the folders" in gcm(f"{sweep} hydra.sweep.subdir=t${{seed}}").err
    Path("all/summary.json").unlink(), Path("all/summary.csv").unlink()  # as if interrupted
    assert "other settings" in gcm(f"{STUDY} {TINY} -m seed=3,4", 2).err
    assert files_under("all/s") == before
    run(config_dir="study", experiment="mine", model="cir", scheme="ml", seed=7, plots=False)
    assert summary_in("one/7")["seed"] == 7
    gcm("--repeat one/2 seed=5 hydra.run.dir=again/${hydra.job.override_dirname}_${model}")
    assert summary_in("again/seed=5_cir")["ensemble"] == 4


def test_job_folders_with_a_launcher_that_uses_a_setting(gcm):
    line = f"-m {TINY} seed=0,1 shards=1 hydra/launcher=joblib hydra.launcher.n_jobs=${{threads}}"
    assert configs(gcm, f"{line} threads=3 -p hydra.launcher", "hydra")[0]["n_jobs"] == 3
    gcm(f"{line} threads=1 out=o hydra.sweep.subdir=${{hydra.job.num}}")
    assert summary_in("o/1")["seed"] == 1


def test_a_job_folder_never_covers_other_files(gcm):
    model_file("mine", "o/a0/summary.json")
    line = f"-m {TINY} seed=0,1 out=o hydra.sweep.subdir=a${{seed}}"
    assert "overwritten" in gcm(line, 2).err
    assert list(files_under("o")) == [Path("o/a0/summary.json")]


def test_a_models_text_is_not_resolved_and_cannot_steer_the_folder(gcm):
    text = (ROOT / "conf/model/cir.yaml").read_text(encoding="utf-8")
    model_file(f"name: '../${{oc.env:HOME}}'\n{text}")
    assert folder_of(gcm, "model=model.yaml out=o/${model}") == "o/.._${oc.env:HOME}"
    (config,) = configs(gcm, "model.description=${dt} out=${dt}")
    assert config["model"]["description"] == "${dt}"


def test_interpolated_parameters(gcm, monkeypatch):
    monkeypatch.setenv("SIGMA", "0.25")
    words = (
        "model.parameters.sigma=${oc.env:SIGMA},${oc.env:UNSET,2} model.parameters.theta=${t_end}"
    )
    found = [config["model"]["parameters"] for config in configs(gcm, f"-m {TINY} {words}")]
    assert [(p["sigma"], p["theta"]) for p in found] == [(0.25, 5), (2, 5)]
    result = run(
        model="cir", scheme="ml", reference="none", parameters={"sigma": "${oc.env:SIGMA}"}
    )
    assert result.config["model"]["parameters"]["sigma"] == 0.25


def test_env_set_holds_while_the_job_runs(gcm, monkeypatch):
    seen = []
    monkeypatch.setattr("gcm.runner.jobs.job.log", lambda *_: seen.append(os.environ["MINE"]))
    gcm(f"{TINY} +hydra.job.env_set.MINE=3 seed=${{oc.env:MINE}} out=o")
    assert summary_in("o")["seed"] == 3
    hydra = {"job": {"env_set": {"MINE": "it's\\"}}}
    with own_process():  # so that it runs here
        run(model="cir", scheme="ml", reference="none", hydra=hydra)
    assert set(seen) == {"3", "it's\\"}
    assert "MINE" not in os.environ


def test_sweep_functions(gcm):
    def swept(key, text):
        return [config[key] for config in configs(gcm, f"-m {TINY} '{key}={text}'")]

    assert [s["name"] for s in swept("scheme", "glob(gc*,exclude=*siml)")] == ["gceml", "gciml"]
    assert len(swept("model", "glob(duffing*)")) == 2
    assert swept("seed", "int(3.7),tag(a,choice(1,2))") == [3, 1, 2]
    assert swept("dt", "float(range(1,3))") == [1, 2]
    order = swept("seed", "shuffle(range(8))")
    assert order == swept("seed", "shuffle(range(8))") != sorted(order) == list(range(8))
    experiment("hydra: {sweeper: {params: {+scheme: glob(*siml)}}}\nseed: int(2.5)")
    found = [(config["scheme"]["name"], config["seed"]) for config in configs(gcm, STUDY)]
    assert found == [("gcsiml", 2), ("siml", 2)]


@pytest.mark.parametrize("head", ["# Mine.\n\n# @package _global_\n", "---\n# @package _global_\n"])
def test_an_experiments_file(gcm, head):
    experiment("seed: 9", "mine.yml", head)
    assert configs(gcm, STUDY)[0]["seed"] == configs(gcm, f"{STUDY}.yml")[0]["seed"] == 9
    assert configs(gcm, "hydra.searchpath=[file://study] experiment=mine")[0]["seed"] == 9


def test_a_config_yaml_in_the_config_dir(gcm):
    experiment("seed: 9")
    model_file("defaults: [{db: mysql}]\nensemble: 3", "study/config.yaml")
    shown = gcm(f"{STUDY} --cfg job")
    assert "config.yaml is not read" in shown.err
    assert yaml.safe_load(shown.out)["ensemble"] == 200
    copy = Path(shutil.copy(ROOT / "conf/config.yaml", "study"))
    copy.write_text(copy.read_text().replace("ensemble: 200", "ensemble: 3").replace("shards", "#"))
    assert configs(gcm, STUDY)[0]["ensemble"] == 3


def test_cfg_all_and_settings_that_ask_for_what_happens_anyway(gcm):
    words = "hydra.job.chdir=false hydra/job_logging=disabled hydra/hydra_logging=none"
    (config,) = configs(gcm, f"{words} hydra/sweeper=basic hydra.mode=RUN out=o", "all")
    assert config.pop("hydra")["run"] == {"dir": "o"}
    assert [config] == configs(gcm, "")
    assert not list(Path().iterdir())


REFUSED = {
    "hydra.output_subdir=null": "hydra.output_subdir: resuming",
    "+hydra.callbacks.a._target_=b": "hydra.callbacks:",
    "-m hydra/sweeper=optuna": "hydra/sweeper=optuna: only",
    "-m hydra.sweeper.n_trials=3": "hydra.sweeper: only",
    "-m hydra.sweeper.max_batch_size=2": "n_jobs",
    "hydra.job.chdir=true": "hydra.job.chdir:",
    "hydra.verbose=true": "hydra.verbose:",
    "hydra/job_logging=stdout": "hydra/job_logging=stdout:",
    "hydra.help.header=a": "hydra.help:",
    "hydra.runtime.cwd=a": "hydra.runtime:",
    "+hydra.launcher.n_jobs=2": "hydra.launcher.n_jobs",
    "hydra.launcher.n_jobs=2": "needs a launcher",
    "-m hydra.job.name=a,b": "hydra.job.name: cannot be swept",
    "-m +hydra.job.env_set.A=range(3)": "hydra.job.env_set.A: cannot be swept",
    "seed=${ensemble} ensemble=${oc.env:UNSET}": "variable 'UNSET' is not set",
    "seed=${ensemble} ensemble=${threads}": "'threads' has no value",
    "+hydra.sweeper.params.seed=1": "belongs in an experiment",
    "hydra.job.env_copy=[UNSET]": "'UNSET' is not set",
    "+hydra.job.env_set.A=${seed}": "write its value out",
    "hydra.searchpath=[file://nowhere]": "not a folder",
    "~hydra.run.dir": "cannot be deleted",
    "-m hydra.mode=RUN": "contradicts",
    "hydra.sweep.subdir=a": "for one run",
    "-m seed=0,1 hydra.sweep.subdir=a": "two jobs would share",
    "-m hydra.sweep.subdir=../a": "cannot be a job's folder",
    "-m seed=0,1 out=${seed}": "put what varies in hydra.sweep.subdir",
    "out=${threads}": "'threads' has no value",
    "out=${dt": "cannot resolve",
    "dt=${t_end} t_end=${dt}": "cannot resolve",
    "model.parameters.alpha=${oc.env:UNSET}": "'UNSET' is not set",
    "-m dt=interval(0.1,0.2)": "list the values",
    "-m model.parameters.alpha=tag(log,interval(1,2))": "list the values",
    "model.parameters.alpha=2*int(3)": "whole value",
    "-m dt=shuffle(2^-4,2^-5)": "cannot read a power",
    "-m dt=glob(*)": "chooses among",
    "-m scheme=glob(x*)": "match some of",
    "model=glob(*)": "add -m",
}


@pytest.mark.parametrize("line", REFUSED)
def test_refused_on_the_command_line(gcm, line):
    assert REFUSED[line] in gcm(line, 2).err
    assert not list(Path().iterdir())


def test_another_key_error_is_not_blamed_on_env_copy(monkeypatch):
    monkeypatch.setattr("gcm.runner.config.sources._package", lambda text: {}["unforeseen"])
    experiment("seed: 1")
    with pytest.raises(KeyError, match="unforeseen"):
        run(config_dir="study", experiment="mine")


REFUSED_IN_A_FILE = {
    "hydra: {output_subdir: null}": "hydra.output_subdir:",
    "hydra: {callbacks: {a: {_target_: b}}}": "hydra.callbacks:",
    "defaults: [{override /hydra/sweeper: optuna}]": "hydra/sweeper=optuna:",
    "defaults: [{override /hydra/launcher: jobib}]": "did you mean 'joblib'",
    "hydra: {sweeper: {n_trials: 3}}": "hydra.sweeper:",
    "hydra: {sweeper: optuna}": "hydra.sweeper:",
    "hydra: {launcher: joblib}": "under `defaults:`",
    "hydra: {job: {override_dirname: a}}": "hydra.job.override_dirname:",
    "hydra: {job: {env_copy: [UNSET]}}": "env_copy: the variable 'UNSET' is not set",
    "hydra: {launcher: {n_jobs: 2}}": "'hydra.launcher.n_jobs' needs a launcher",
    "hydra: {searchpath: [a]}": "hydra.searchpath",
    "hydra: {job: {nmae: a}}": "nmae",
    "hydra: {sweeper: {params: {seed: '1,2'}}}\nsweep: {dt: 0.1}": "keep one",
    "sweep: {hydra.job.chdir: true}": "cannot be set here",
    "hydra/launcher: joblib": "cannot be set here",
    "dt: interval(0.1, 0.2)": "list the values",
    "seed: range(3)": "under an experiment's `sweep:`",
}


@pytest.mark.parametrize("text", REFUSED_IN_A_FILE)
def test_refused_in_an_experiment(text):
    experiment(text)
    with pytest.raises(InputError) as error:
        run(config_dir="study", experiment="mine")
    assert REFUSED_IN_A_FILE[text] in str(error.value)
