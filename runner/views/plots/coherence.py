"""The coherence of some pairs of loads, as asked for and as measured on the first paths."""

from pathlib import Path
from typing import Any

import numpy as np

from ...numerics.estimator import NORMAL_95
from ...results.result import Result
from .canvas import GREY, PALETTE, logarithmic, panels

_NOTHING = "These loads share no frequency that has two cycles or more in the run."


def plot_coherence(result: Result, path: Path | None, title: str) -> Any:
    caveat = "Lines: as asked. Points: as measured on the first paths. Both are means over bins."
    with panels(path, f"Coherence: {title}", 1, 1, (7, 3.4), caveat) as (panel,):
        panel.axhline(0, color=GREY, linewidth=0.6)
        for k, (pair, colour) in enumerate(zip(result.coherence_pair, PALETTE, strict=False)):
            at = np.isfinite(result.coherence_achieved[k])
            frequencies, bars = result.coherence_frequency[k, at], result.coherence_stderr[k, at]
            panel.plot(frequencies, result.coherence_asked[k, at], color=colour, label=pair[:60])
            points = frequencies, result.coherence_achieved[k, at], NORMAL_95 * np.abs(bars)
            panel.errorbar(*points, fmt="o", color=colour, markersize=3, linewidth=0.7)
        panel.set(xlabel="frequency, in cycles per unit of t", ylabel="coherence")
        if np.isfinite(result.coherence_achieved).any():
            logarithmic(panel.xaxis)
        else:
            panel.set_axis_off()
            panel.text(0.5, 0.5, _NOTHING, ha="center", transform=panel.transAxes)
    return panel.figure
