"""Draw a request's plots and its page, once its results are safe on disk."""

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path

from ..results.result import load
from ..results.summary import Summary
from ..views.html.document import write_run_page, write_sweep_page
from ..views.plots.canvas import look
from ..views.plots.catalogue import plot_names, plot_run
from ..views.plots.sweep import plot_sweep
from . import machine
from .job import Job

Task = Callable[[], None]


def draw_run(job: Job, summary: Summary) -> None:
    if job.settings.plots:
        _forget_labelled_plots(job)
        _plot_job(job)
        write_run_page(job.folder, job.settings.model, summary)


def draw_sweep(folder: Path, jobs: Sequence[Job], summary: Summary, words: Sequence[str]) -> None:
    if not (drawn := [job for job in jobs if job.settings.plots]):
        return
    first = drawn[0].settings
    for job in drawn:
        _forget_labelled_plots(job)

    def own_plots() -> None:
        with look(first.model.labels, first.vector_format):
            plot_sweep(folder, summary["jobs"])
        write_sweep_page(folder, jobs[0].settings.model, summary, words)

    tasks: list[Task] = [partial(_plot_job, job) for job in drawn if job.is_finished]
    _in_parallel(own_plots, tasks, min(first.threads or machine.cores(), 1 + len(tasks)))


def _forget_labelled_plots(job: Job) -> None:
    """Labels may change in a folder that is finished, and its plots must then follow."""
    if job.settings.model.labels and job.is_finished:
        for name in plot_names(load(job.folder)):
            (job.folder / f"{name}.png").unlink(missing_ok=True)


def _plot_job(job: Job) -> None:
    with look(job.settings.model.labels, job.settings.vector_format):
        plot_run(load(job.folder), job.folder)


def _in_parallel(own: Task, tasks: Sequence[Task], processes: int) -> None:
    """A task leaves out what is already drawn, so this process can go over them all at the end.

    That also brings any error of a helper's to light. Only Linux is safe to fork.
    """
    helpers = []
    if processes > 1 and sys.platform == "linux" and not multiprocessing.current_process().daemon:
        import matplotlib.figure  # noqa: F401  # once, for all of them

        context, taken = multiprocessing.get_context("fork"), multiprocessing.Value("i", 0)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            for _ in range(processes - 1):
                helpers.append(context.Process(target=_help, args=(tasks, taken, os.getpid())))
                helpers[-1].start()
    try:
        own()
        if helpers:
            _take_turns(tasks, taken, lambda: True)
        for helper in helpers:
            helper.join()
    finally:
        for helper in helpers:
            helper.kill()
    for task in tasks:
        task()


def _take_turns(
    tasks: Sequence[Task], taken: "Synchronized[int]", goes_on: Callable[[], bool]
) -> None:
    while goes_on():
        with taken.get_lock():
            mine, taken.value = taken.value, taken.value + 1
        if mine >= len(tasks):
            return
        tasks[mine]()


def _help(tasks: Sequence[Task], taken: "Synchronized[int]", parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with suppress(Exception):
        _take_turns(tasks, taken, lambda: os.getppid() == parent)
