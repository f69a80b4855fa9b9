"""The ladder of a tolerance, closing in on the answer."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.tolerance.verdict import Bound
from ...results.answer import column_targets, reached
from ...results.result import Result
from ...results.verdicts import verdict_in
from .canvas import BLUE, GREY, ORANGE, left_out, logarithmic, panels

_MOST_TARGETS = 4


def plot_ladder(result: Result, path: Path | None, title: str) -> Any:
    tolerance = verdict_in(result.summary)
    assert tolerance
    names = list(column_targets(result.summary))[:_MOST_TARGETS]
    title = f"Tolerance {'met' if tolerance.met else 'not met'}: {title}"
    if limit := result.summary.get("adapt"):
        title += f", adapt={limit:g}"
    with panels(
        path, title, 2 * len(names), 2, (4.6, 3.0), left_out(names, tolerance.targets)
    ) as axes:
        for name, values, changes in zip(names, axes[::2], axes[1::2], strict=True):
            target, final = (
                tolerance.targets[name],
                reached(result.summary).get(name, result.summary),
            )
            rungs = [
                [rung.dt, *found]
                for rung in tolerance.ladder
                if name in rung.targets
                and rung.scheme == final["scheme"]
                and bool(rung.adapt) == bool(final.get("adapt"))
                and not rung.lost_paths
                and None not in (found := astuple(rung.targets[name]))
            ]
            dt, value, stderr, change, noise = np.array(rungs).reshape(-1, 5).T
            if name in result.observable:
                style = {"fmt": "o", "ms": 4, "capsize": 3, "color": GREY}
                values.errorbar(
                    dt / 2, value, 2 * stderr, label="trials, with 95% intervals", **style
                )
                _answer(values, final["dt"], target)
            else:
                _distance(values, dt / 2, change, final["dt"], target)
            changes.plot(dt, np.abs(change), "o-", ms=4, color=ORANGE, label="change on halving dt")
            changes.plot(dt, 2 * noise, ":", color=GREY, label="2 × its noise")
            if target.allowed:
                changes.axhline(target.allowed, color=BLUE, lw=1, ls="--", label="tolerance")
            shown = name if name in result.observable else f"error of {name}, as RMS"
            values.set(xlabel="dt after halving", ylabel=shown)
            changes.set(xlabel="dt before halving", ylabel=f"change of {name}")
            for panel, ticks in (values, np.union1d(dt / 2, final["dt"])), (changes, dt):
                logarithmic(panel.xaxis, list(ticks[:: len(ticks) // 6 + 1]))
                panel.invert_xaxis()
            if (np.abs(change) > 0).any():
                logarithmic(changes.yaxis)
    return axes[0].figure


def _distance(panel: Any, steps: Any, change: Any, dt: float, target: Bound) -> None:
    """A state is a whole curve, so its trials are shown by how far they are from the finest."""
    rest = np.cumsum(change[:0:-1])[::-1]
    panel.plot(steps[:-1], rest, "o", ms=4, color=GREY, label="trials: the changes still to come")
    if target.bound:
        panel.plot([dt], [target.bound], "s", ms=5, color=BLUE, label="the answer's 95% bound")
    if target.allowed:
        panel.axhline(target.allowed, color=BLUE, lw=1, ls="--")
        logarithmic(panel.yaxis)


def _answer(panel: Any, dt: float, target: Bound) -> None:
    value, allowed, bound = target.value, target.allowed or 0, target.bound
    if value is None:
        return
    panel.axhspan(value - allowed, value + allowed, color=BLUE, alpha=0.15, lw=0)
    style = {"fmt": "s", "ms": 5, "capsize": 4, "color": BLUE, "zorder": 4}
    if bound is None:
        panel.plot([dt], [value], "s", ms=5, color=BLUE, mfc="white", label="answer, with no bound")
    else:
        panel.errorbar([dt], [value], bound, label="answer, with its 95% bound", **style)
    low, high = panel.get_ylim()
    reach = 25 * max(allowed, bound or target.sampling or 0) or np.inf
    panel.set_ylim(max(low, value - reach), min(high, value + reach))  # coarse steps may be wild
