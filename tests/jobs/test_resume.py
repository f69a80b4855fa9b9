"""Stopping, resuming, and keeping runs out of each other's folders."""

import resource
import signal
import time
from pathlib import Path

import pytest
from stopping import started, stop_at, wait_for
from support import (
    assert_same_bits,
    command,
    files_under,
    model_file,
    refusal,
    summary_in,
)

from gcm.runner import load

LONG = "ensemble=100000 scheme=gcsiml store.paths=50000 store.points=21 threads=1 plots=false"
SWEEP = "-m scheme=siml,gcsiml,gciml ensemble=40000 store.points=21 threads=1 plots=false"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    command(LONG, f"out={folder}")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_says_how_to_resume(how, unbroken):
    said = stop_at(f"{LONG} out=run", "run/.partial/checkpoint_*", how)
    assert not Path("run/result.h5").exists()
    command(said.partition("To resume, run: gcm-run")[2], "threads=2")
    assert "Going on from a checkpoint" in Path("run/gcm-run.log").read_text()
    assert_same_bits("run", unbroken)


@pytest.mark.slow
def test_a_run_killed_at_every_stage_resumes(unbroken):
    for stage in ".hydra", ".partial/paths_*", ".partial/checkpoint_*", "*result.h5*":
        stop_at(f"{LONG} out=run plots=true", f"run/{stage}", signal.SIGKILL)
    command(f"{LONG} out=run plots=true")
    assert_same_bits("run", unbroken)
    assert sorted(path.name for path in Path("run").glob(".*")) == [".hydra"]
    assert Path("run/mean.png").exists()


@pytest.mark.slow
def test_a_damaged_checkpoint_only_costs_time(unbroken):
    stop_at(f"{LONG} out=run", "run/.partial/checkpoint_*", signal.SIGKILL)
    (checkpoint,) = Path("run/.partial").glob("checkpoint_*")
    checkpoint.write_bytes(checkpoint.read_bytes()[:500])
    command(f"{LONG} out=run threads=2")
    assert_same_bits("run", unbroken)


@pytest.mark.slow
def test_a_killed_sweep_skips_its_finished_jobs():
    command(f"{SWEEP} out=unbroken threads=2")
    stop_at(f"{SWEEP} out=sweep", "sweep/.partial/reference_*/block_3", signal.SIGKILL)
    stop_at(f"{SWEEP} out=sweep", "sweep/1_*/.partial/paths_*", signal.SIGKILL)
    finished = files_under("sweep/0_scheme=siml")
    stop_at(f"{SWEEP} out=sweep", "sweep/2_*/.partial/checkpoint_*", signal.SIGTERM)
    assert "2 of 3" in command(f"{SWEEP} out=sweep hydra/launcher=joblib").stderr
    assert files_under("sweep/0_scheme=siml") == finished
    for job in summary_in("unbroken")["jobs"]:
        assert_same_bits(f"sweep/{job['dir']}", f"unbroken/{job['dir']}")


@pytest.mark.slow
def test_other_settings_are_refused_and_nothing_is_touched():
    text = "{inputs: {u: u.csv}, states: {x: 1}, drift: {x: u - x}, dt: 0.5, t_end: 1}"
    model_file(text), Path("u.csv").write_text("0,1\n1,2\n")
    line = "model=model.yaml plots=false out=run"
    command(line)
    before = files_under("run")
    assert "seed was 0, not 1" in refusal(f"{line} seed=1")
    assert "it was one run" in refusal(f"-m {line} seed=0,1")
    Path("u.csv").write_text("0,1\n1,3\n")
    assert "input u changed" in refusal(line)
    model_file(text.replace("u - x", "u + x"))
    assert "model.drift.x was 'u - x', not 'u + x'" in refusal(line)
    assert files_under("run") == before


@pytest.mark.parametrize("name", ["summary.json", ".partial/notes.txt"])
def test_someone_elses_files_are_not_overwritten(name):
    model_file("mine", f"run/{name}")
    before = files_under("run")
    assert "would be overwritten" in refusal("out=run")
    assert files_under("run") == before


@pytest.mark.slow
def test_a_sweep_does_not_adopt_another_result():
    line = "-m seed=0,1 t_end=1 plots=false out=sweep"
    command(line)
    assert "another order" in refusal(line.replace("0,1", "1,0"))
    Path("sweep/0_seed=0/result.h5").replace("sweep/1_seed=1/result.h5")
    assert "seed was 0, not 1" in refusal(line)


@pytest.mark.slow
def test_a_reference_that_cannot_be_kept_is_computed_again():
    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    line = "-m scheme=ml,gceml store.paths=1 plots=false"
    command(f"{line} out=roomy")
    command(f"{line} out=tight", preexec_fn=limited)
    assert_same_bits("tight/1_scheme=gceml", "roomy/1_scheme=gceml")


@pytest.mark.slow
def test_a_second_process_is_turned_away(unbroken):
    with started(f"{LONG} out=run") as first:
        wait_for("run/.partial/paths_*", first)
        first.send_signal(signal.SIGSTOP)
        assert "another gcm-run is working" in refusal(f"{LONG} out=run")
        first.send_signal(signal.SIGCONT)
        assert first.wait() == 0
    assert_same_bits("run", unbroken)


def test_runs_in_the_same_second_get_their_own_folders(monkeypatch):
    from gcm.runner.jobs.folder import new_folder

    monkeypatch.setattr(time, "strftime", lambda _: "noon")
    assert len({new_folder("beam") for _ in range(3)}) == 3


@pytest.mark.slow
@pytest.mark.parametrize("most_bytes", [100_000, 1_200_000], ids=["paths", "result"])
def test_a_disk_that_fills(most_bytes):
    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    command("plots=false out=unbroken")
    done = command("plots=false out=run", status=1, preexec_fn=limited)
    assert "cannot write" in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not list(Path("run").glob("*result*"))
    command("plots=false out=run")
    assert_same_bits("run", "unbroken")


def test_an_unwritable_out():
    command("plots=false")  # or an empty cache would add a line about compiling
    Path("file").write_text("")
    assert "cannot write in 'file/run'" in refusal("out=file/run")


@pytest.mark.slow
def test_a_folder_name_with_spaces_and_other_letters():
    folder = "Größe 試験 (1, 2)/it's [a] run"
    command("", f"out={folder}")
    assert "already finished" in command("", f"out={folder}").stderr
    assert load(folder).summary["ensemble"] == 200
