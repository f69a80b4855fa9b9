"""The limits of a batch job or a container, and what some platforms lack."""

import errno
import os
import shutil
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import model_file, summary_in

from gcm.runner import InputError, load, run
from gcm.runner.command import main
from gcm.runner.config.composition import Composer
from gcm.runner.config.overrides import read_words
from gcm.runner.jobs import capacity, machine
from gcm.runner.jobs.job import Job
from gcm.runner.jobs.launchers.tasks import Shard, written_tasks
from gcm.runner.jobs.request import read_request
from gcm.runner.results.store import _check_room


@pytest.fixture
def cgroups(monkeypatch):
    def make(own, files):
        monkeypatch.setattr(machine, "_OWN_GROUPS", model_file(own, "own"))
        monkeypatch.setattr(machine, "_ALL_GROUPS", Path("groups"))
        for name, text in files.items():
            model_file(text, f"groups/{name}")

    return make


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step", {"job/memory.max": "5000", "job/step/memory.max": "max"}),
        ("0::/job/step", {"memory.max": "9000", "job/step/memory.max": "5000"}),
        ("4:memory:/job/step\n0::/", {"memory/job/memory.limit_in_bytes": "5000"}),
        ("4:memory:/seen/only/outside", {"memory/memory.limit_in_bytes": "5000"}),
        ("nonsense", {"memory.max": "5000"}),
    ],
)
def test_the_tightest_memory_limit_binds(cgroups, own, files):
    cgroups(own, files | {"other/memory.max": "1"})
    assert machine.memory_bytes() == 5000


@pytest.mark.parametrize(("quota", "cores"), [(250, 3), (-1, 8)])
def test_a_quota_of_either_version_limits_the_cores(cgroups, monkeypatch, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    files = {"cpu.cfs_quota_us": str(quota), "cpu.cfs_period_us": "100"}
    cgroups("1:cpu,cpuacct:/job/step", {f"cpu,cpuacct/job/{k}": v for k, v in files.items()})
    assert machine.cores() == cores
    cgroups("0::/job/step", {"job/cpu.max": "150 100", "job/step/cpu.max": "max 100"})
    assert machine.cores() == 2


def test_memory_is_checked_where_the_job_runs(cgroups):
    grid, _ = read_words(["correction=kushner", "ensemble=1e7"], False)
    settings = read_request(grid, Composer()).jobs[0]
    cgroups("0::/job", {"job/memory.max": "100000000"})
    with pytest.raises(InputError, match="there is 100 MB"):
        capacity.check_work_and_memory(settings)
    capacity.check_work_and_memory(settings, runs_here=False)
    shard = Shard(Job(settings, Path("run")), 0)
    with written_tasks([shard], Path("run"), None, is_local=False) as tasks:
        assert tasks(0).endswith("or ask for more with hydra.launcher.mem_gb")


@pytest.mark.slow
def test_a_launcher_works_without_signal_masks(monkeypatch):
    monkeypatch.delattr(signal, "pthread_sigmask")
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    words = ["-m", "hydra/launcher=submitit_local", "plots=false", "out=run"]
    monkeypatch.setattr(sys, "argv", ["gcm-run", *words])
    assert main() == 0
    assert summary_in("run")["jobs"][0]["status"] == "ok"


def fail_to_reserve(monkeypatch, number):
    def reserve(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "posix_fallocate", reserve, raising=False)


@pytest.mark.parametrize("number", [errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS])
def test_a_file_system_that_cannot_reserve_room_takes_a_result(monkeypatch, number):
    fail_to_reserve(monkeypatch, number)
    result = run(out="run", plots=False)
    assert (load("run").mean == result.mean).all()


@pytest.mark.parametrize("number", [errno.EOPNOTSUPP, errno.ENOSPC])
def test_a_full_disk_is_met_either_way(monkeypatch, number):
    fail_to_reserve(monkeypatch, number)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=999))
    with pytest.raises(OSError, match="No space"):
        _check_room(Path("file"), 1000)
