"""A sweep's probabilities, with the lognormal curve through each."""

from functools import partial
from pathlib import Path

import numpy as np

from ....results.answer import unbounded_text
from ....results.summary import Summary
from ....results.sweeps.fragility import curve, usable, weakest
from ....results.sweeps.swept import position
from ..canvas import GREY, PALETTE, PlotFiles, labelled, panels
from .observables import Series, short_name

_CURVE_POINTS = 400


def fragility_plots(summary: Summary) -> PlotFiles:
    curves = summary.get("fragility", {}) | summary.get("no_fragility", {})
    curves = {name: found for name, found in curves.items() if "median" in found}
    return {"fragility": partial(_plot, summary["jobs"], curves)} if curves else {}


def _plot(jobs: list[Summary], curves: dict[str, Summary], path: Path) -> None:
    names, key = weakest(curves, len(PALETTE)), next(iter(curves.values()))["parameter"]
    title, caveat = f"Fragility: {jobs[0]['model'][:40]}", unbounded_text(jobs, names)
    caveat += f" These are the weakest of {len(curves)} curves." * (len(curves) > len(names))
    with panels(path, title, 1, 1, (7, 3.6), caveat) as (panel,):
        for name, colour in zip(names, PALETTE, strict=False):
            found, own = curves[name], usable(jobs, key, name)
            Series(own, key, name).draw(panel, colour, is_joined=False)
            lowest, highest = (position(own[k], key) or 1 for k in (0, -1))
            at = np.geomspace(lowest, highest, _CURVE_POINTS)
            label = f"median {found['median']:.3g}, β {found['dispersion']:.3g}"
            if "cause" in found:
                label = "no lognormal curve fits; the nearest"
            else:
                panel.plot([found["median"]] * 2, [0, 0.5], ":", color=colour, linewidth=1)
            style = {"color": colour, "linestyle": "--" if "cause" in found else "-"}
            panel.plot(at, curve(found, at), label=f"{name[:30]}: {label}", **style)
        panel.axhline(0.5, color=GREY, linewidth=0.5)
        ylabel = names[0] if len(names) == 1 and labelled(names[0]) != names[0] else "probability"
        panel.set(xlabel=short_name(jobs, key), ylabel=ylabel, ylim=(-0.03, 1.03))
