"""Each answer of the long run against the horizon."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.tolerance.verdict import Bound
from ...results.result import Result
from ...results.verdicts import verdict_in
from .canvas import BLUE, GREY, left_out, logarithmic, panels

_MOST_TARGETS = 6
_REACH = 15  # tolerances either side of the answer, within which it is shown
_HORIZONS = 33  # of the final run, over its last five doublings


def plot_horizon(result: Result, path: Path | None, title: str) -> Any:
    verdict = verdict_in(result.summary)
    assert verdict
    names = list(verdict.targets)[:_MOST_TARGETS]
    caveat = "Bars and bands are 95% intervals for sampling." + left_out(names, verdict.targets)
    columns = 1 if len(names) < 3 else 2
    with panels(path, f"The long run: {title}", len(names), columns, caveat=caveat) as axes:
        for panel, name in zip(axes, names, strict=True):
            scouted = np.array([astuple(each) for each in verdict.scouted[name]], float)
            horizons, values, stderr = scouted.reshape(-1, 3).T
            target, is_rare = verdict.targets[name], name in verdict.rare
            if not is_rare:
                style = {"fmt": "o", "ms": 3.5, "capsize": 2, "lw": 1, "color": GREY}
                panel.errorbar(
                    horizons, values, 2 * stderr, label="a few paths, sent ahead", **style
                )
            if target.bound is None:
                if np.isfinite(values).any() and np.nanmin(values) > 0:
                    logarithmic(panel.yaxis)
                panel.set_title("no bound", loc="right", fontsize=8, pad=2)
            else:
                _final_run(panel, result, name)
                horizon = verdict.rare[name].horizon if is_rare else verdict.horizon
                _answer(panel, horizon or 0, target)
            panel.set(xlabel="horizon", ylabel=name)
            logarithmic(panel.xaxis)
    return axes[0].figure


def _final_run(panel: Any, result: Result, name: str) -> None:
    last, i = len(result.time) - 1, result.observable.index(name)
    slots = np.unique(np.geomspace(max(last / 32, 4), last, _HORIZONS).astype(int))
    mean, noise = result["observable_mean"][slots, i], 2 * result["observable_stderr"][slots, i]
    mean = np.where(np.isfinite(mean + noise), mean, np.nan)
    panel.plot(result.time[slots], mean, color=BLUE, lw=1.2, label="the final run")
    panel.fill_between(result.time[slots], mean - noise, mean + noise, color=BLUE, alpha=0.2, lw=0)


def _answer(panel: Any, horizon: float, target: Bound) -> None:
    value, bound = target.value or 0, target.bound or 0
    style = {"fmt": "s", "ms": 5, "capsize": 4, "color": "black", "zorder": 4}
    panel.errorbar([horizon], [value], bound, label="answer, with its whole 95% bound", **style)
    panel.axhline(value, color="black", lw=0.6, ls=":")
    low, high = panel.get_ylim()
    low, high = min(low, value - (target.allowed or 0)), max(high, value + (target.allowed or 0))
    reach = _REACH * max(target.allowed or 0, bound) or np.inf
    panel.set_ylim(max(low, value - reach), min(high, value + reach))  # early ones may be wild
