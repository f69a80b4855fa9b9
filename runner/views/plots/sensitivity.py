"""The factors, ranked by their shares of each observable's variance."""

from pathlib import Path
from typing import Any

import numpy as np

from ...results.result import Result
from ...results.shares import ranked_shares
from .canvas import BLUE, ORANGE, left_out, panels

_MOST_PANELS, _MOST_BARS = 6, 16
_INCHES_A_FACTOR, _BAR = 0.42, 0.38
_BARS = {"first": ("by itself (first order)", BLUE), "total": ("with the others (total)", ORANGE)}


def plot_sensitivity(result: Result, path: Path | None, title: str) -> Any:
    found = ranked_shares(result.summary)
    shown, count = list(found)[:_MOST_PANELS], min(len(next(iter(found.values()))), _MOST_BARS)
    caveat = "Whiskers are 95% bounds." + left_out(shown, found)
    size, columns = (5.4, max(2.0, 1.0 + _INCHES_A_FACTOR * count)), 1 if len(shown) < 3 else 2
    with panels(path, f"What matters: {title}", len(shown), columns, size, caveat) as axes:
        for panel, name in zip(axes, shown, strict=True):
            factors = dict(list(found[name].items())[:count])
            for side, (kind, (label, colour)) in enumerate(_BARS.items()):
                values, bounds = np.array([own[kind] for own in factors.values()], float).T
                places = np.arange(count) + (side - 0.5) * _BAR
                whiskers = {"xerr": np.nan_to_num(bounds), "error_kw": {"capsize": 2, "lw": 1}}
                lengths = np.nan_to_num(values + 0 * bounds)
                panel.barh(places, lengths, _BAR, color=colour, label=label, **whiskers)
            if np.isnan(bounds).all():
                panel.set_xlim(0, 1)
                panel.text(0.5, (count - 1) / 2, "too few paths carry this variance", ha="center")
            panel.set_yticks(range(count), list(factors))
            panel.set(xlabel=f"share of the variance of {name}", ylim=(count - 0.4, -0.6))
            panel.axvline(0, color="black", lw=0.8)
    return axes[0].figure
