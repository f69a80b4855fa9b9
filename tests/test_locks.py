"""Locks, with flock and on a file system that has none."""

import errno
import fcntl
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from gcm.runner import InputError, locks, run
from gcm.runner.compiler import cache
from gcm.runner.numerics.files import locked

HOLDER = """
import pathlib, sys, time
from gcm.runner import locks
sys.modules["fcntl"], locks.RENEWAL_SECONDS = None, 0.02
with locks.locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    time.sleep(60)
"""


def lack_flock(monkeypatch, number=errno.ENOSYS):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.0)
    monkeypatch.setattr(locks, "RENEWAL_SECONDS", 0.02)


def kill_a_holder_of(path):
    with subprocess.Popen([sys.executable, "-c", HOLDER, path], stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"held\n"
        holder.kill()


@pytest.mark.slow
@pytest.mark.parametrize("number", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_one_holder_at_a_time(monkeypatch, number):
    if number:
        lack_flock(monkeypatch, number)
        kill_a_holder_of("lock")  # so that all find the same lapsed lease at once
    inside = []

    def enter(_):
        with locked(Path("lock")):
            inside.append(None)
            time.sleep(0.005)
            holders = len(inside)
            inside.pop()
        return holders

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(enter, range(24))) == {1}
    assert list(Path().iterdir()) == [Path("lock")]


@pytest.mark.slow
def test_a_lease_that_is_renewed_does_not_lapse(monkeypatch):
    lack_flock(monkeypatch)
    monkeypatch.setenv("GCM_CACHE_DIR", "cache")
    monkeypatch.setattr(cache, "_LOCK_PATIENCE_SECONDS", 2 * locks.LEASE_SECONDS)
    with cache._lock("entry"), pytest.raises(TimeoutError):
        cache._lock("entry").__enter__()


def test_a_folder_is_refused_while_its_holder_lives_and_taken_once_it_is_killed(monkeypatch):
    lack_flock(monkeypatch)
    lock = Path("run/.hydra/lock")
    lock.parent.mkdir(parents=True)
    with locked(lock), pytest.raises(InputError, match="another gcm-run is working"):
        run(out="run", plots=False, reference="none")
    kill_a_holder_of(lock)
    assert run(out="run", plots=False, reference="none").summary["status"] == "ok"


def test_the_cache_outlasts_a_killed_builder(monkeypatch):
    lack_flock(monkeypatch)
    monkeypatch.setenv("GCM_CACHE_DIR", ".")
    kill_a_holder_of("entry.lock")
    assert cache.cached("entry", lambda: b"code") == b"code"
    assert not Path("entry.lock.lease").exists()


FORKER = """
import os, pathlib, sys
from gcm.runner import locks
with locks.locked(pathlib.Path("lock")):
    if os.fork() == 0:
        print("forked", flush=True)
        sys.stdin.read()
    os._exit(0)
"""


def test_a_fork_does_not_keep_the_lock_of_a_parent_that_has_died():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", FORKER], **pipes) as parent:
        parent.stdout.readline()
        parent.wait()
        with locked(Path("lock"), waiting=lambda: pytest.fail("it is still held")):
            pass
