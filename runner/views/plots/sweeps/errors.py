"""The errors of jobs that differ in their method and dt, against dt or against their time."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....kernel.method import PLAIN_SCHEME
from ....results.summary import Summary
from ....results.sweeps.swept import METHOD, groups
from ..canvas import GREY, label_of, left_out, logarithmic, panels, shown_states
from .means import COOL, FAMILIES, MOST_STATES, WARM, is_plain

_GUIDES = {0.5: "-.", 1: "--", 2: ":"}


def plot_errors(title: str, jobs: Sequence[Summary], by_dt: bool, path: Path) -> None:
    names = list(jobs[0]["final"])
    states = [names[i] for i in shown_states(len(names), MOST_STATES)]
    has_strong = any(error["strong"] for job in jobs for error in job["error"].values())
    measures = ["mean", "strong"] if by_dt and has_strong else ["mean"]
    views = list(itertools.product(measures, states))
    heading = f"Error against {'dt' if by_dt else 'run time'}: {title}"
    with panels(
        path,
        heading,
        len(views),
        len(states) if len(measures) > 1 else 2,
        (4.4, 3.3),
        left_out(states, names),
    ) as axes:
        for panel, (measure, state) in zip(axes, views, strict=True):
            points: list[tuple[float, float]] = []
            variants: dict[str, int] = {}
            for series in groups(jobs, "dt"):
                variant = variants[series[0]["scheme"]] = variants.get(series[0]["scheme"], -1) + 1
                points += _error_series(panel, series, measure, state, by_dt, variant)
            panel.set(
                xlabel="dt" if by_dt else "seconds to simulate",
                ylabel=f"{measure} error of {state}",
            )
            if points:
                steps = sorted({x for x, _ in points}) if by_dt else []
                _order_guides(panel, points, steps, (1, 2) if measure == "mean" else (0.5, 1))
                ticks = sorted({job["dt"] for job in jobs}) if by_dt else []
                logarithmic(panel.xaxis, ticks if len(ticks) < 7 else [])
                logarithmic(panel.yaxis)


def _error_series(
    panel: Any, series: list[Summary], measure: str, state: str, by_dt: bool, variant: int
) -> list[tuple[float, float]]:
    """Draw jobs that differ only in dt, and return their points. Diverged ones sit at the top."""
    first = series[0]
    family = list(FAMILIES).index(PLAIN_SCHEME[first["scheme"]])
    colour, marker = (WARM if is_plain(first) else COOL)[(family + variant) % 4], "osD"[family]
    details = label_of({key: first["swept"][key] for key in METHOD[1:] if key in first["swept"]})
    points, hollow = [], []
    for job in sorted(series, key=lambda job: job["dt"]):
        x, error = job["dt"] if by_dt else job["seconds"]["simulate"], job["error"].get(state, {})
        if job["status"] == "diverged":
            top = {"transform": panel.get_xaxis_transform(), "clip_on": False}
            panel.plot([x], [1], "^", color=colour, label=f"{first['scheme']}, diverged", **top)
        elif error.get(measure):
            points.append((x, error[measure]))
            hollow += [points[-1]] if measure == "mean" and not error["resolved"] else []
    if points:
        label = f"{first['scheme']} {details}".strip()
        panel.plot(*zip(*points, strict=True), marker=marker, ms=5, color=colour, label=label)
    if hollow:
        panel.plot(*zip(*hollow, strict=True), marker, ms=5, color=colour, mfc="white")
        panel.plot([], [], "o", ms=5, color=GREY, mfc="white", label="within sampling noise")
    return points


def _order_guides(
    panel: Any, points: list[tuple[float, float]], steps: list[float], orders: tuple[float, float]
) -> None:
    """The lower order above the curves, and the higher below them."""
    if len(steps) < 2:
        return
    ends = np.array([steps[0], steps[-1]])
    for order, pick, shift in (orders[0], max, 1.6), (orders[1], min, 1 / 1.6):
        level = shift * pick(error / dt**order for dt, error in points)
        line = _GUIDES[order]
        panel.plot(ends, level * ends**order, line, color=GREY, lw=1, label=f"order {order:g}")
