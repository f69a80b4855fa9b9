"""The standard plots by name, as files or as figures."""

import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ....models.errors import InputError
from ...results.result import Result
from ...results.sweeps.collection import Sweep
from . import fit, run
from .canvas import PALETTE, PlotFiles, is_drawn, label_of, look
from .coherence import plot_coherence
from .distribution import PLOTS, Runs
from .families import plot_families
from .horizon import plot_horizon
from .rare import plot_rare
from .sensitivity import plot_sensitivity
from .slopes import plot_slopes
from .tolerance import plot_ladder

Drawings = dict[str, Callable[..., Any]]
"""By name. Each takes a path or None, and a title."""


def _overlays(runs: Runs) -> Drawings:
    """The plots of distributions and spectra, each of the first runs that have its dataset."""
    drawings: Drawings = {}
    for name, (draw, dataset) in PLOTS.items():
        having = [(label, result) for label, result in runs if dataset in result]
        if having:
            drawings[name] = partial(draw, having[: len(PALETTE)])
    return drawings


def _drawings(result: Result) -> Drawings:
    """The plots that one run has the data for."""
    own = {
        "mean": (run.mean, bool(result.state)),
        "error": (run.error, "reference_mean" in result and bool(result.state)),
        "phase": (run.phase, len(result.state) > 1),
        "ess": (run.ess, result.summary["ess"] is not None),
        "observables": (run.observables, bool(result.observable and result.state)),
        "families": (plot_families, any("[" in name for name in result.state + result.observable)),
        "coherence": (plot_coherence, "coherence_pair" in result),
        "rare": (plot_rare, "rare" in result),
        "sensitivity": (plot_sensitivity, "sensitivity" in result.summary),
        "slopes": (plot_slopes, "slopes" in result.summary),
        "horizon": (plot_horizon, "horizon" in result.summary.get("tolerance", ())),
        "tolerance": (plot_ladder, bool(result.summary.get("tolerance", {}).get("ladder"))),
    }
    if found := result.summary.get("fit"):
        own = {
            "fit": (fit.plot_fit, True),
            "residuals": (fit.plot_residuals, True),
            "posterior": (fit.plot_posterior, True),
            "pairs": (fit.plot_pairs, len(result.parameter) > 1),
            **(own if found["forecasts"] else {}),
        }
    drawings: Drawings = {
        name: partial(draw, result) for name, (draw, applies) in own.items() if applies
    }
    return drawings | _overlays([("", result)])


def _title(result: Result) -> str:
    summary = result.summary
    stepping = f", {summary['scheme']}, dt={summary['dt']:g}" * bool(result.state)
    return f"{summary['model'][:40]}{stepping}"


def _sweep_title(runs: Runs, jobs: int) -> str:
    _, first = runs[0]
    title: str = first.summary["model"][:40]
    if jobs > len(PALETTE):
        title += f", the first {len(PALETTE)} jobs of {jobs}"
    return title


def plot_names(result: Result) -> list[str]:
    return list(_drawings(result))


def plot_run(result: Result, folder: Path, only: str | None = None) -> None:
    """Draw the plots that the result calls for, unless they are there already."""
    for name, draw in _drawings(result).items():
        if only in (None, name) and not is_drawn(path := folder / f"{name}.png"):
            draw(path, _title(result))


def sweep_overlays(runs: Runs, jobs: int) -> PlotFiles:
    drawings = _overlays(runs).items()
    return {name: partial(draw, title=_sweep_title(runs, jobs)) for name, draw in drawings}


def plot(
    result: Result | Sweep, name: str = "mean", path: str | os.PathLike[str] | None = None
) -> Any:
    """Draw one of the standard plots.

    Args:
        result: A run's `Result`, or a `Sweep`, whose first eight finished jobs are overlaid.
        name: That of the plot's file, without `.png`. Every run has "mean". It has "error" with a
            reference, "phase" with two states or more, "ess" with weights, and "observables",
            "families", "coherence", "rare", "slopes", "sensitivity", "horizon" and "tolerance" with
            those. A fit has "fit", "residuals", "posterior" and "pairs".
            "quantiles", "density", "joint", "exceedance" and "spectrum" need the setting
            `measure`, and are the only ones that a sweep can have.
        path: Where to save the plot too, in the format that its ending names, such as `.pdf`.

    Returns:
        The Matplotlib `Figure`.

    Raises:
        InputError: The result has no such plot. The message lists those that it has.
        OSError: The file cannot be written.
        ValueError: Matplotlib knows no format with the ending of `path`.

    Example:
        >>> from gcm.runner import plot, run
        >>> figure = plot(run(model="duffing_holmes", t_end=1), "phase", "phase.pdf")
        >>> figure.axes[0].get_xlabel()
        'x'
    """
    if isinstance(result, Sweep):
        pairs = zip(result.summary["jobs"], result, strict=True)
        runs = [(label_of(job["swept"]), found) for job, found in pairs if found]
        drawings, title = _overlays(runs), _sweep_title(runs, len(runs)) if runs else ""
    else:
        drawings, title = _drawings(result), _title(result)
    if name not in drawings:
        fix = "; distributions and spectra need `measure`" if name in PLOTS else ""
        raise InputError(f"it has no plot {name!r}, but has: {', '.join(drawings) or 'none'}{fix}")
    first = runs[0][1] if isinstance(result, Sweep) else result
    given = first.config["model"].get("labels", {})
    with look({re.sub(r"\[\D.*", "", key): label for key, label in given.items()}):
        figure = drawings[name](None, title)
    if path is not None:
        figure.savefig(path)
    return figure
