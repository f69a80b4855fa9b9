"""Which plots a sweep draws: those that answer it, and all others only on request."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ....results.result import load
from ....results.summary import Summary
from ....results.sweeps.swept import METHOD, groups, swept_but
from ....results.text_files import safe_name
from ..canvas import PALETTE, PlotFiles, label_of, state_pairs
from ..catalogue import sweep_overlays
from .errors import plot_errors
from .fragility import fragility_plots
from .means import Overlay
from .observables import observable_plots

_USUAL_MOST = 6  # a larger sweep may have one fewer than its jobs
_MOST_PROBLEMS = 12


def plot_sweep(folder: Path, summary: Summary, draws_all: bool) -> None:
    jobs = [job for job in summary["jobs"] if job["status"] != "failed"]
    runs = [(label_of(job["swept"]), load(folder / job["dir"])) for job in jobs[: len(PALETTE)]]
    answers: PlotFiles = {**fragility_plots(summary), **observable_plots(jobs)}
    answers |= sweep_overlays(runs, len(jobs))
    moving = [job for job in jobs if job["final"] and job.get("fit", {}).get("forecasts", True)]
    problems = groups(moving, "dt", *METHOD)[:_MOST_PROBLEMS]
    plots = answers | _comparisons(folder, problems)
    if not draws_all and len(plots) > _USUAL_MOST:
        plots = answers | _comparisons(folder, [each for each in problems if each[1:]])
        if not plots and len({tuple(job["final"]) for job in moving}) == 1:
            overlay = Overlay(folder, moving[: len(PALETTE)], by_problem=True)
            plots["means"] = partial(overlay.means, title=_title(moving[0], ""))
        plots = dict(list(plots.items())[: max(_USUAL_MOST, len(summary["jobs"]) - 1)])
    for name, draw in plots.items():
        draw(folder / f"{safe_name(name)}.png")


def _title(job: Summary, settings: str) -> str:
    return ", ".join(filter(None, [job["model"][:40], settings]))


def _comparisons(folder: Path, problems: Sequence[list[Summary]]) -> PlotFiles:
    """A problem is the jobs that differ only in their method and dt."""
    first: PlotFiles = {}
    later: PlotFiles = {}
    for problem in problems:
        name = label_of(swept_but(problem[0], "dt", *METHOD))
        suffix, title = f"_{name}" if name else "", _title(problem[0], name)
        steps, has_errors = groups(problem, *METHOD), any(job["error"] for job in problem)
        if has_errors and steps[1:]:
            first[f"error_vs_dt{suffix}"] = partial(plot_errors, title, problem, True)
        first[f"means{suffix}"] = partial(Overlay(folder, problem).means, title=title)
        if has_errors:
            first[f"error_vs_time{suffix}"] = partial(plot_errors, title, problem, False)
        # Portraits at several steps would hide each other.
        for same_dt in steps[:_MOST_PROBLEMS] if state_pairs(len(problem[0]["final"])) else ():
            step = label_of(swept_but(same_dt[0], *METHOD))
            draw = partial(Overlay(folder, same_dt).phase, title=_title(same_dt[0], step))
            later[f"phase_{step}" if step else "phase"] = draw
    return first | later
