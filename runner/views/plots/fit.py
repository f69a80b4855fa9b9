"""A fit: the data against it, its residuals, its posterior against its prior, and pairs."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from ....models.errors import printable
from ...compiler.records import Array
from ...numerics.estimator import NORMAL_95
from ...numerics.fit.changes import normal_scores
from ...numerics.fit.residuals import autocorrelation
from ...results.result import Result
from .canvas import BLUE, GREY, ORANGE, left_out, logarithmic, panels, thinned

_MOST_MEASUREMENTS, _MOST_PARAMETERS, _MOST_PAIRS = 4, 12, 9
_CLOSE_UP = 150  # rows
_LAGS, _BINS, _DOTS = 30, 40, 1000
_DECADES = 20  # the ratio of values from which on their axis is logarithmic


def _against_time(panel: Any, result: Result, k: int, first: int) -> None:
    """From that row on. The prediction's rows are those of the data, and then the forecast's."""
    rows, times, band = len(result.data_time), result.prediction_time, result.prediction[:, k]
    past = np.arange(first, rows)[thinned(rows - first)]
    parts = (past, BLUE, "expected from earlier data"), (slice(rows, None), ORANGE, "forecast")
    for some, colour, label in parts[: 1 + (len(times) > rows)]:
        low, middle, high = band[some].T
        panel.fill_between(times[some], low, high, color=colour, alpha=0.25, lw=0)
        panel.plot(times[some], middle, color=colour, lw=0.9, label=f"{label}, with 95%")
    size = 3 if len(past) <= 2 * _CLOSE_UP else 1
    panel.plot(times[past], result.data[past, k], "o", color="black", ms=size, mew=0, label="data")
    shown = np.append(result.data[first:, k], band[max(first, min(3, rows - 1)) :])
    if np.isfinite(shown).any() and (span := np.nanmax(shown) - np.nanmin(shown)):
        panel.set_ylim(np.nanmin(shown) - 0.05 * span, np.nanmax(shown) + 0.05 * span)
    panel.set(xlabel="t", ylabel=printable(result.measurement[k]))


def plot_fit(result: Result, path: Path | None, title: str) -> Any:
    names, rows = result.measurement[:_MOST_MEASUREMENTS], len(result.data_time)
    firsts = [0, rows - _CLOSE_UP] if rows > 2 * _CLOSE_UP else [0]
    views = list(itertools.product(range(len(names)), firsts))
    caveat = "Each record is followed by its end, close up." * (len(firsts) > 1)
    caveat += left_out(names, result.measurement)
    with panels(path, f"Data and fit: {title}", len(views), 1, (8.0, 2.6), caveat) as axes:
        for panel, view in zip(axes, views, strict=True):
            _against_time(panel, result, *view)
    return axes[0].figure


def plot_residuals(result: Result, path: Path | None, title: str) -> Any:
    names = result.measurement[:_MOST_MEASUREMENTS]
    caveat = (
        "If the model fits, they are independent standard normals, and 95% lie within the dashes."
    )
    dashes: dict[str, Any] = {"color": GREY, "ls": "--", "lw": 0.8}
    with panels(path, f"Residuals: {title}", 2 * len(names), 2, (4.4, 2.6), caveat) as axes:
        for name, own, left, right in zip(
            names, result.residual.T, axes[::2], axes[1::2], strict=False
        ):
            left.plot(
                result.data_time, own, "o", color=BLUE, ms=3 if len(own) < 500 else 1.2, mew=0
            )
            left.set(xlabel="t", ylabel=f"residual of {printable(name)}")
            correlations = autocorrelation(own, min(_LAGS, len(own) // 3))
            right.bar(np.arange(len(correlations)) + 1, correlations, color=BLUE)
            right.set(xlabel="rows apart", ylabel="correlation")
            for side in -NORMAL_95, NORMAL_95:
                left.axhline(side, **dashes)
                right.axhline(side / np.sqrt(max(np.isfinite(own).sum(), 1)), **dashes)
    return axes[0].figure


def _spans_decades(values: Array) -> bool:
    low, high = np.quantile(values, [0.01, 0.99])
    return bool(values.min() > 0 and high > _DECADES * low)


def plot_posterior(result: Result, path: Path | None, title: str) -> Any:
    names = result.parameter[:_MOST_PARAMETERS]
    caveat = "Each is scaled to the same height." + left_out(names, result.parameter)
    with panels(
        path, f"Before and after the data: {title}", len(names), 3, (3.0, 2.2), caveat
    ) as axes:
        for panel, name, prior, posterior in zip(
            axes, names, result.prior.T, result.posterior.T, strict=False
        ):
            is_log = _spans_decades(prior) and posterior.min() > 0
            for values, colour, label in (prior, GREY, "prior"), (posterior, BLUE, "posterior"):
                scaled = np.log(values) if is_log else values
                counts, edges = np.histogram(
                    scaled, _BINS, tuple(np.quantile(scaled, [0.002, 0.998]))
                )
                style = {"color": colour, "label": label, "fill": True, "alpha": 0.6}
                panel.stairs(
                    counts / counts.max(),
                    np.exp(edges) if is_log else edges,
                    **style,
                    ec=colour,
                    lw=1,
                )
            panel.set(xlabel=name, yticks=[])
            if is_log:
                logarithmic(panel.xaxis)
    return axes[0].figure


def plot_pairs(result: Result, path: Path | None, title: str) -> Any:
    scores, names = normal_scores(result.posterior), result.parameter
    strengths = np.abs(scores.T @ scores)
    pairs = sorted(itertools.combinations(range(len(names)), 2), key=lambda pair: -strengths[pair])
    pairs, draws = pairs[:_MOST_PAIRS], result.posterior[:_DOTS].T
    caveat = "Draws from the posterior. The most correlated come first."
    with panels(path, f"Pairs of parameters: {title}", len(pairs), 3, (3.2, 2.7), caveat) as axes:
        for panel, (i, j) in zip(axes, pairs, strict=True):
            panel.plot(draws[i], draws[j], "o", color=BLUE, ms=2.5, mew=0, alpha=0.4)
            panel.set(xlabel=names[i], ylabel=names[j])
            for axis, values in (panel.xaxis, draws[i]), (panel.yaxis, draws[j]):
                if _spans_decades(values):
                    logarithmic(axis)
    return axes[0].figure
