"""Processes that help to draw. What they leave undone, the process that they help then does."""

import ctypes
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.process import BaseProcess
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path

from ..interpreter import is_own_process
from . import machine

Task = Callable[[], None]

_SET_PARENT_DEATH_SIGNAL = 1  # Linux's PR_SET_PDEATHSIG
_STOPS = signal.SIGINT, signal.SIGTERM
_PATIENCE_SECONDS = 15  # after a longer run, the wait for Matplotlib no longer counts


def _can_fork() -> bool:
    """It is safe only on Linux, and where no caller's thread can be holding a lock."""
    return sys.platform == "linux" and is_own_process()


def _forked(task: Task) -> BaseProcess:
    """It dies with this process, however that ends, and so never writes to an unlocked folder."""
    parent = os.getpid()

    def quietly() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
        with suppress(Exception):
            ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
            if os.getppid() == parent:
                task()

    # Held back until the helper has handlers of its own.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            (helper := multiprocessing.get_context("fork").Process(target=quietly)).start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return helper


def in_parallel(own: Task, tasks: Sequence[Task], processes: int) -> None:
    """A task leaves out what is already drawn, so this process can go over them all at the end.

    That also brings any error of a helper's to light.
    """
    helpers = []
    if processes > 1 and _can_fork():
        import matplotlib.figure  # noqa: F401  # once, for all of them

        taken = multiprocessing.get_context("fork").Value("i", 0)
        helpers = [_forked(partial(_take_turns, tasks, taken)) for _ in range(processes - 1)]
    try:
        own()
        if helpers:
            _take_turns(tasks, taken)
        for helper in helpers:
            helper.join()
    finally:
        for helper in helpers:
            helper.kill()
    for task in tasks:
        task()


def _take_turns(tasks: Sequence[Task], taken: "Synchronized[int]") -> None:
    while True:
        with taken.get_lock():
            mine, taken.value = taken.value, taken.value + 1
        if mine >= len(tasks):
            return
        tasks[mine]()


class Artist:
    """Loads Matplotlib on an idle core while the command starts, and then draws one run's plots."""

    def __init__(self) -> None:
        self._process: BaseProcess | None = None

    def begin(self) -> None:
        if machine.cores() > 1 and _can_fork():
            with suppress(OSError):
                self._orders, self._outlet = multiprocessing.Pipe(duplex=False)
                self._process = _forked(self._serve)
                self._orders.close()

    def draw(self, folder: Path, labels: Mapping[str, str], vector_format: str | None) -> None:
        if self._process:
            with suppress(OSError):  # it may have stopped waiting
                self._outlet.send((folder, dict(labels), vector_format))
            self._process.join()

    def dismiss(self) -> None:
        if self._process:
            self._process.kill()

    def _serve(self) -> None:
        from ..results.result import load
        from ..views.plots.canvas import look, warm_up
        from ..views.plots.catalogue import plot_names, plot_run

        warm_up()
        if self._orders.poll(_PATIENCE_SECONDS):
            folder, labels, vector_format = self._orders.recv()
            result = load(folder)
            first, *others = (partial(plot_run, result, folder, n) for n in plot_names(result))
            with look(labels, vector_format):
                in_parallel(first, others, 1 + min(len(others), machine.cores()))
