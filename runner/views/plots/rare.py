"""How a rare event comes about: paths that meet it, and its probability by time and by level."""

from pathlib import Path
from typing import Any

import numpy as np

from ....models.errors import printable
from ...results.answer import unbounded_text
from ...results.result import Result
from .canvas import BLUE, GREY, PALETTE, left_out, logarithmic, panels, thinned

_MOST_TARGETS = 3
_DECADES_IN_TIME = 4  # that are shown below the final probability
_BAND: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "95% interval"}


def plot_rare(result: Result, path: Path | None, title: str) -> Any:
    names = result.rare[:_MOST_TARGETS]
    has_paths = bool(result.state)
    has_times = has_paths and bool(np.isfinite(result.rare_mean[: len(names), 0]).any())
    columns, caveat = 1 + has_paths + has_times, unbounded_text([result.summary], names)
    caveat = caveat or "The curves' bands cover sampling alone."
    caveat += left_out(names, result.rare)
    with panels(
        path, f"Rare events: {title}", columns * len(names), columns, (4.4, 3.2), caveat
    ) as axes:
        for i in range(len(names)):
            row = axes[columns * i : columns * (i + 1)]
            if has_paths:
                _paths(row[0], result, i)
            _exceedance(row[int(has_paths)], result, i)
            if has_times:
                _over_time(row[2], result, i)
    return axes[0].figure


def _paths(panel: Any, result: Result, i: int) -> None:
    name, some = result.rare[i], thinned(len(result.rare_slot))
    found = result.summary["rare"][name]
    state = result.state.index(found["tested_state"])
    mean, std = result.mean[:, state], np.nan_to_num(result.std[:, state])
    usual = {
        "color": GREY,
        "alpha": 0.3,
        "lw": 0,
        "label": "all paths: two std either side of the mean",
    }
    panel.fill_between(result.time, mean - 2 * std, mean + 2 * std, **usual)
    for k, (values, rank) in enumerate(
        zip(result.rare_trajectories[i], result.rare_way[i], strict=True)
    ):
        if not np.isnan(rank):
            way, is_first = found["ways"][int(rank)], rank not in result.rare_way[i, :k]
            label = printable(f"{way['way'][:50]}: {way['share']:.0%}")
            style = {"lw": 1.2, "zorder": 3} if is_first else {"lw": 0.6, "alpha": 0.35}
            colour = PALETTE[int(rank) % len(PALETTE)]
            panel.plot(
                result.rare_time[i, some],
                values[some, state],
                color=colour,
                label=label if is_first else None,
                **style,
            )
    title = f"Failures behind {name}" if found.get("is_of_window") else f"Paths that meet {name}"
    panel.set(xlabel="t", ylabel=result.state[state], title=title)


def _banded(panel: Any, along: Any, values: Any, stderr: Any) -> None:
    panel.plot(along, values, color=BLUE)
    panel.fill_between(
        along, np.maximum(values - 2 * stderr, values / 10), values + 2 * stderr, **_BAND
    )
    logarithmic(panel.yaxis)


def _exceedance(panel: Any, result: Result, i: int) -> None:
    curve = result.summary["rare"][result.rare[i]]["exceedance"]
    _banded(
        panel, result.rare_level[i], result.rare_exceedance[i], result.rare_exceedance_stderr[i]
    )
    panel.axvline(curve["limit"], color="black", lw=1, ls=":", label="the event's limit")
    side = "above" if curve["is_above"] else "below"
    panel.set(
        xlabel=printable(curve["of"]), ylabel="probability", title=f"Chance of being {side} a level"
    )


def _over_time(panel: Any, result: Result, i: int) -> None:
    mean = result.rare_mean[i]
    if np.isnan(mean[0]) or not np.nanmax(mean) > 0:
        panel.set_axis_off()
        return
    _banded(panel, result.rare_time[i], mean, result.rare_stderr[i])
    top = np.nanmax(mean)
    title = f"Chance of {result.rare[i]} by time t"
    if result.summary["rare"][result.rare[i]].get("is_of_window"):
        title = "Chance of a failure after the start-up"
    panel.set(xlabel="t", ylabel="probability", title=title)
    panel.set(xlim=(0, np.nanmax(result.rare_time[i])), ylim=(top / 10**_DECADES_IN_TIME, 3 * top))
