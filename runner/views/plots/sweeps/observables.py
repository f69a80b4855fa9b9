"""A sweep's observables at t_end: against each setting that it varies, and as a map over two."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .....models.errors import printable
from .....models.indexed.names import grouped
from ....results.answer import counted, final_interval, is_in_doubt, step_bound, unbounded_text
from ....results.families import leading
from ....results.summary import Summary
from ....results.sweeps.swept import (
    column_titles,
    groups,
    model_keys,
    numeric_keys,
    position,
    swept_but,
    swept_keys,
)
from ..canvas import GREY, PALETTE, PlotFiles, label_of, labelled, left_out, logarithmic, panels

_MOST_PANELS, _MOST_MAPS = 6, 4
_MOST_SERIES = len(PALETTE)
_MOST_WRITTEN, _MOST_TICKS = 8, 8  # along a side of a map: cells that show their values, and ticks
_DARK = 0.55  # of a map's range of colours
_DECADES = 100  # the ratio of values from which on their axis is logarithmic
_NO_HITS = "95% bound, with no hits"
_BOUNDED = "95% bound on step and sampling"
_UNBOUNDED = "95% for sampling alone: step's error not bounded"


def short_name(jobs: Sequence[Summary], key: str) -> str:
    return printable(column_titles(swept_keys(jobs), ())[key])


def _title(jobs: Sequence[Summary]) -> str:
    models = ", ".join(dict.fromkeys(job["model"] for job in jobs))
    return f"Observables at the end: {models[:40]}"


def observable_plots(jobs: Sequence[Summary]) -> PlotFiles:
    # A family is shown by the element that is largest over the whole sweep.
    observed = {name: found for job in jobs for name, found in job["observables"].items()}
    for name, found in observed.items():
        observed[name] = found | {"mean": sum(abs(_shown_value(job, name) or 0) for job in jobs)}
    targets = [name for name in observed if any(step_bound(job, name) is not None for job in jobs)]
    names = [*leading({name: observed[name] for name in targets}), *leading(observed)]
    names = [members[0] for members in grouped(names).values()]
    plots: PlotFiles = {}
    if not names:
        return plots

    def caveat(shown: list[str]) -> str:
        doubted = sum(map(is_in_doubt, jobs))
        doubt = f" In doubt: {counted(doubted, 'job')}; the report says why." * bool(doubted)
        return unbounded_text(jobs, shown) + left_out(shown, observed) + doubt

    if len(keys := swept_keys(jobs)) == 2 and model_keys(jobs) == keys:
        plots["observables_map"] = partial(_maps, jobs, names[:_MOST_MAPS], caveat)
    for key in numeric_keys(jobs) or keys[:1]:
        draw = partial(_curves, jobs, key, names[:_MOST_PANELS], caveat)
        plots[f"observables_vs_{short_name(jobs, key)}"] = draw
    return plots


def _curves(
    jobs: Sequence[Summary], key: str, names: list[str], caveat: Callable[..., str], path: Path
) -> None:
    is_compared = key == "dt" and any(
        found.get("error") for job in jobs for found in job["observables"].values()
    )
    views = [(name, is_error) for name in names for is_error in (False, True)[: 1 + is_compared]]
    title, sets = _title(jobs), groups(jobs, key)
    shown = [sets[k] for k in np.unique(np.linspace(0, len(sets) - 1, _MOST_SERIES).astype(int))]
    said = caveat(names) + f" {len(shown)} of {len(sets)} curves are shown." * (shown != sets)
    columns = 2 if is_compared or len(names) > 3 else 1
    is_numeric, places = key in numeric_keys(jobs), _places(jobs, key)
    with panels(path, title, len(views), columns, (4.6, 3.0), said) as axes:
        for panel, (name, is_error) in zip(axes, views, strict=True):
            for own, colour in zip(shown, PALETTE, strict=False):
                Series(own, key, name, is_error, is_numeric).draw(panel, colour)
            panel.set(
                xlabel=short_name(jobs, key), ylabel=f"|{name} − reference|" if is_error else name
            )
            if places[0] > 0 and (key == "dt" or places[-1] > 30 * places[0]):
                logarithmic(panel.xaxis, places if len(places) < 7 else [])
                panel.set_xlim(places[0] / 1.3, places[-1] * 1.3)
            if panel.lines and (is_error or _spans_decades(jobs, name)):
                logarithmic(panel.yaxis, has_bars=True)


def _places(jobs: Sequence[Summary], key: str) -> list[float]:
    return sorted({position(job, key) or 0.0 for job in jobs})


def _spans_decades(jobs: Sequence[Summary], name: str) -> bool:
    values = [value for job in jobs if (value := _shown_value(job, name)) is not None]
    return bool(values and 0 < _DECADES * min(values) < max(values))


def _shown_value(job: Summary, name: str) -> Any:
    """None if the job diverged, since the paths that are left are no fair sample."""
    found = job["observables"].get(name, {}) if job["status"] == "ok" else {}
    return found.get("upper_bound", found.get("mean"))


class Series(NamedTuple):
    """Jobs that differ only in `key`."""

    jobs: Sequence[Summary]
    key: str
    name: str
    is_error: bool = False  # it shows the difference from the reference
    is_numeric: bool = True

    def draw(self, panel: Any, colour: str, is_joined: bool = True) -> None:
        points, unbounded = [], []
        for job in self.jobs:
            found, x = job["observables"].get(self.name, {}), self._place(job)
            if job["status"] != "ok":
                top = {"transform": panel.get_xaxis_transform(), "clip_on": False}
                panel.plot([x], [1], "^", color=colour, **top)
                panel.plot([], [], "^", color=GREY, label="diverged, so not shown")
            elif self.is_error:
                points += self._difference(panel, x, found, colour)
            elif "upper_bound" in found:
                panel.plot([x], [found["upper_bound"]], "v", color=GREY, label=_NO_HITS)
            elif (value := found.get("mean")) is not None:
                if not (ends := final_interval(job, self.name)):
                    panel.plot([x], [value], "x", color=GREY, label="with no bound")
                    continue
                points.append((x, value, *(abs(end - value) for end in ends)))
                unbounded += [(x, value)] * (step_bound(job, self.name) is None)
        if points:
            ordered = sorted(points) if self.is_numeric else points
            along, values, *bars = zip(*ordered, strict=True)
            line = "-" if self.is_numeric and is_joined else "none"
            style = {"marker": "o", "ms": 4, "capsize": 3, "ls": line, "color": colour}
            label = label_of(swept_but(self.jobs[0], self.key)) or None
            panel.errorbar(along, values, bars, label=label, **style)
        if unbounded:
            hollow = zip(*unbounded, strict=True)
            panel.plot(*hollow, "o", ms=5, color=colour, mfc="white", zorder=3)
            panel.plot([], [], "o", ms=5, color=GREY, mfc="white", label=_UNBOUNDED)
        if len(unbounded) < len(points) and not self.is_error:
            panel.plot([], [], "o", ms=4, color=GREY, label=_BOUNDED)

    def _place(self, job: Summary) -> Any:
        if self.is_numeric:
            return position(job, self.key)
        return printable(job["swept"].get(self.key, ""))

    def _difference(self, panel: Any, x: Any, found: Summary, colour: str) -> list[Any]:
        """Its point, unless it is lost in the noise."""
        value, bar = found.get("error"), 2 * (found.get("noise") or 0)
        if value is not None and bar and not found["resolved"]:
            panel.plot([x], [abs(value) + bar], "v", color=colour, mfc="white", ms=5)
            panel.plot([], [], "v", color=GREY, mfc="white", ms=5, label="at most: within noise")
            return []
        return [(x, abs(value), bar, bar)] if value else []


def _maps(
    jobs: Sequence[Summary], names: list[str], caveat: Callable[..., str], path: Path
) -> None:
    from matplotlib.colors import LogNorm, Normalize

    keys = swept_keys(jobs)
    sides = [_places(jobs, key) for key in keys]
    title = _title(jobs)
    with panels(path, title, len(names), 1, (7, 3.4), caveat(names)) as axes:
        for panel, name in zip(axes, names, strict=True):
            cells, values = {}, np.full((len(sides[1]), len(sides[0])), np.nan)
            for job in (job for job in jobs if name in job["observables"]):
                column, row = (sides[k].index(position(job, keys[k]) or 0.0) for k in (0, 1))
                values[row, column], cells[column, row] = _shown_value(job, name), job
            norm = LogNorm() if _spans_decades(jobs, name) else Normalize()
            image = panel.imshow(values, origin="lower", aspect="auto", norm=norm, cmap="YlGnBu")
            bar = panel.figure.colorbar(image, ax=panel, fraction=0.1, pad=0.02, format="{x:.3g}")
            bar.minorticks_off()
            panel.set_title(labelled(name), loc="left", fontsize=9, pad=3)
            is_dark = np.ma.filled(norm(np.ma.masked_invalid(values)), 0) > _DARK
            for (column, row), job in cells.items() if max(values.shape) <= _MOST_WRITTEN else ():
                colour = "white" if is_dark[row, column] else "black"
                style = {"ha": "center", "va": "center", "fontsize": 7, "color": colour}
                panel.text(column, row, _cell_text(job, name), **style)
            for axis, key, side in zip((panel.xaxis, panel.yaxis), keys, sides, strict=True):
                ticks = range(0, len(side), -(-len(side) // _MOST_TICKS))
                axis.set_ticks(ticks, [f"{side[k]:.4g}" for k in ticks])
                axis.set_label_text(short_name(jobs, key))


def _cell_text(job: Summary, name: str) -> str:
    if _shown_value(job, name) is None:
        return "no value" if job["status"] == "ok" else "diverged"
    found, ends = job["observables"][name], final_interval(job, name)
    if "upper_bound" in found:
        return f"< {found['upper_bound']:.2g}"
    bound = f"± {max(abs(end - found['mean']) for end in ends):.2g}" if ends else "no bound"
    return f"{found['mean']:.3g}\n{bound}"
