"""On a real Slurm that the tests start. They take minutes, so GCM_TEST_SLURM=1 asks for them."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest
from one_node_slurm import one_node_slurm, until
from stopping import started, stop_at, wait_for
from support import assert_same_bits, command, summary_in

pytestmark = pytest.mark.skipif(not os.getenv("GCM_TEST_SLURM"), reason="set GCM_TEST_SLURM=1")

SLURM = "hydra/launcher=submitit_slurm"
LONG = "-m shards=2 store.points=11 plots=false ensemble="


@pytest.fixture(scope="module", autouse=True)
def cluster():
    with one_node_slurm(array_size=3) as commands, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(commands), prepend=os.pathsep)
        yield


def queued(*words):
    return subprocess.check_output(["squeue", "-h", "-r", *words], text=True).split()


def test_more_shards_than_an_array_holds_give_the_same_bits():
    line = "-m shards=4 ensemble=2000 plots=false"
    said = command(f"{line} {SLURM} hydra.launcher.cpus_per_task=2", "out=thère it's").stderr
    command(f"{line} out=here")
    assert_same_bits("here", "thère it's")
    ids = re.findall(r"Submitted Slurm job (\d+)", said)
    assert len(ids) == 2
    assert queued("-t", "all", "-o", "%j", "-j", ",".join(ids)) == ["gcm-run"] * 4


def test_a_killed_task_fails_only_its_own_job():
    line = f"-m seed=0,1,2 ensemble=100000 store.points=11 plots=false {SLURM} out=sweep"
    with started(line) as process:
        wait_for("sweep/0_*/.partial/paths_*", process)
        first = next(job for job in queued("-o", "%i") if job.endswith("_0"))
        subprocess.check_call(["scancel", "--signal=KILL", first])
        said = process.communicate()[1]
    jobs = summary_in("sweep")["jobs"]
    assert [job["status"] for job in jobs] == ["failed", "ok", "ok"]
    assert f"Slurm job {first}" in str(jobs[0])
    assert "To try the failed jobs again" in said
    assert "Launching 1 task" in command(line).stderr


def test_ctrl_c_empties_the_queue_and_the_run_resumes():
    line = f"{LONG}200000 {SLURM} hydra.launcher.array_parallelism=1 out=run"
    said = stop_at(line, "run/.partial/checkpoint_*", signal.SIGINT)
    assert re.search(r"Submitted Slurm job (\d+).*\nCancelled Slurm job \1\.\nStopped", said)
    assert not queued("-t", "pending,running")
    until(lambda: not queued())
    command(line)
    assert "Going on from a checkpoint" in Path("run/gcm-run.log").read_text()
    command(f"{LONG}200000 out=unbroken")
    assert_same_bits("run", "unbroken")


def test_a_second_command_takes_over_from_a_killed_one():
    line = f"{LONG}200000 {SLURM} out=run"
    stop_at(line, "run/.partial/checkpoint_*", signal.SIGKILL)
    assert queued("-t", "running")
    command(line)
    command(f"{LONG}200000 out=unbroken")
    assert_same_bits("run", "unbroken")


def test_a_task_cancelled_in_the_queue_is_noticed():
    with started(f"{LONG}1000 {SLURM} hydra.launcher.partition=closed") as process:
        wait_for("outputs/*/.hydra/launcher/.submitit/*_1", process)
        subprocess.check_call(["scancel", "--partition=closed"])
        assert "was cancelled" in process.communicate()[1]
    assert process.returncode == 1


def test_a_wrong_partition_is_named():
    said = command(f"-m {SLURM} hydra.launcher.partition=nowhere", status=2).stderr
    assert said.count("invalid partition specified: nowhere") == 1


def test_a_time_limit_is_named_and_keeps_the_checkpoints():
    limit = "hydra.launcher.timeout_min=1 hydra.launcher.signal_delay_s=10"
    said = command(f"{LONG}1e8 {SLURM} {limit} out=run", status=1).stderr
    assert "reached its time limit, which hydra.launcher.timeout_min sets" in said
    assert len(list(Path("run/.partial").glob("checkpoint_*"))) == 2


def test_a_task_is_requeued_at_its_time_limit_if_asked():
    line = f"{LONG}200000 {SLURM} hydra.launcher.max_num_timeout=1 hydra.launcher.timeout_min=9"
    with started(f"{line} out=run") as process:
        wait_for("run/.partial/checkpoint_0_*", process)
        first = next(job for job in queued("-o", "%i") if job.endswith("_0"))
        subprocess.check_call(["scancel", "--signal=USR2", first])  # as Slurm does at the limit
        until(lambda: first in queued("-t", "pending", "-o", "%i"))
        # Slurm would hold it back for two minutes.
        subprocess.check_call(["scontrol", "update", f"JobId={first}", "StartTime=now"])
        said = process.communicate()[1]
    assert process.returncode == 0, said
    assert "Going on from a checkpoint" in Path("run/gcm-run.log").read_text()
