"""Draw a request's plots and its page, once its results are safe on disk."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ..results.result import load
from ..results.summary import Summary
from ..views.html.document import write_run_page, write_sweep_page
from ..views.plots.canvas import look
from ..views.plots.catalogue import plot_names, plot_run
from ..views.plots.sweeps.choice import plot_sweep
from . import machine
from .helpers import Artist, Task, in_parallel
from .job import Job


def draw_run(job: Job, summary: Summary, artist: Artist) -> None:
    if job.settings.plots:
        _forget_labelled_plots(job)
        artist.draw(job.folder, job.settings.model.labels, job.settings.plots.vector_format)
        _plot_job(job)
        write_run_page(job.folder, job.settings.model, summary)


def draw_sweep(folder: Path, jobs: Sequence[Job], summary: Summary, words: Sequence[str]) -> None:
    if not (drawn := [job for job in jobs if job.settings.plots]):
        return
    first, with_own = drawn[0].settings, [job for job in drawn if job.settings.plots.of_jobs]
    for job in with_own:
        _forget_labelled_plots(job)

    def own_plots() -> None:
        with look(first.model.labels, first.plots.vector_format):
            plot_sweep(folder, summary, draws_all=bool(with_own))
        write_sweep_page(folder, jobs[0].settings.model, summary, words)

    tasks: list[Task] = [partial(_plot_job, job) for job in with_own if job.is_finished]
    in_parallel(own_plots, tasks, min(first.threads or machine.cores(), 1 + len(tasks)))


def _forget_labelled_plots(job: Job) -> None:
    """Labels may change in a folder that is finished, and its plots must then follow."""
    if job.settings.model.labels and job.is_finished:
        for name in plot_names(load(job.folder)):
            (job.folder / f"{name}.png").unlink(missing_ok=True)


def _plot_job(job: Job) -> None:
    with look(job.settings.model.labels, job.settings.plots.vector_format):
        plot_run(load(job.folder), job.folder)
