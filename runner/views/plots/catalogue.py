"""The standard plots by name, as files or as figures."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ....models.errors import InputError
from ...results.collection import Sweep
from ...results.result import Result
from . import run
from .canvas import PALETTE, label_of
from .distribution import PLOTS, Runs
from .tolerance import plot_ladder

Drawings = dict[str, Callable[[Path | None, str], Any]]
"""By name. Each takes a path or None, and a title."""


def _overlays(runs: Runs) -> Drawings:
    found = {
        name: [pair for pair in runs if needed in pair[1]] for name, (_, needed) in PLOTS.items()
    }
    return {n: partial(PLOTS[n][0], some[: len(PALETTE)]) for n, some in found.items() if some}


def _drawings(result: Result) -> Drawings:
    own = {
        "mean": (run.mean, True),
        "error": (run.error, "reference_mean" in result),
        "phase": (run.phase, len(result.state) > 1),
        "ess": (run.ess, result.summary["ess"] is not None),
        "observables": (run.observables, bool(result.observable)),
        "tolerance": (plot_ladder, "tolerance" in result.summary),
    }
    drawings: Drawings = {
        name: partial(draw, result) for name, (draw, applies) in own.items() if applies
    }
    return drawings | _overlays([("", result)])


def _title(result: Result) -> str:
    summary = result.summary
    return f"{summary['model'][:40]}, {summary['scheme']}, dt={summary['dt']:g}"


def _sweep_title(runs: Runs, jobs: int) -> str:
    some = f", the first {len(PALETTE)} jobs of {jobs}" * (jobs > len(PALETTE))
    return f"{runs[0][1].summary['model'][:40]}{some}"


def plot_run(result: Result, folder: Path) -> None:
    """Draw the plots that the result calls for, unless they are there already."""
    for name, draw in _drawings(result).items():
        if not (path := folder / f"{name}.png").exists():
            draw(path, _title(result))


def plot_overlays(runs: Runs, jobs: int, folder: Path) -> None:
    for name, draw in _overlays(runs).items():
        draw(folder / f"{name}.png", _sweep_title(runs, jobs))


def plot(
    result: Result | Sweep, name: str = "mean", path: str | os.PathLike[str] | None = None
) -> Any:
    """One of the standard plots, as a Matplotlib figure. `name` is that of its file, less `.png`.

    With a `path` it is saved too, in the format of that name's ending. A sweep's jobs are overlaid.
    """
    if isinstance(result, Sweep):
        pairs = zip(result.summary["jobs"], result, strict=True)
        runs = [(label_of(job["swept"]), found) for job, found in pairs if found]
        drawings, title = _overlays(runs), _sweep_title(runs, len(runs)) if runs else ""
    else:
        drawings, title = _drawings(result), _title(result)
    if name not in drawings:
        fix = "; distributions and spectra need `measure`" * (name in PLOTS)
        raise InputError(f"it has no plot {name!r}, but has: {', '.join(drawings) or 'none'}{fix}")
    figure = drawings[name](None, title)
    if path is not None:
        figure.savefig(path)
    return figure
