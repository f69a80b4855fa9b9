"""Catch the real command part of the way through."""

import shlex
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

from support import COMMAND

from gcm.runner import load


@contextmanager
def started(line):
    words = [COMMAND, *shlex.split(line)]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as p:
        try:
            yield p
        finally:
            p.kill()


def wait_for(pattern, process):
    while not list(Path().glob(pattern)):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)


def stop_at(line, pattern, how):
    """Send a signal as soon as a file appears. Returns what the command then said."""
    with started(line) as process:
        wait_for(pattern, process)
        process.send_signal(how)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == (-how if how == signal.SIGKILL else 130), said
    assert "Traceback" not in said
    for path in Path().rglob("result.h5"):
        load(path)
    return said
