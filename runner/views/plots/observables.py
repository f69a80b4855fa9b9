"""A sweep's observables at t_end, against each setting that it varies."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....models.errors import InputError, printable
from ....models.indexed.names import grouped
from ....models.language.parser import number
from ...results.answer import step_bound, unbounded_text
from ...results.families import leading
from ...results.summary import Summary
from ...results.sweep import groups, swept_but
from ...results.text_files import safe_name
from ...results.verdicts import bound_in
from .canvas import GREY, PALETTE, label_of, left_out, logarithmic, panels

_MOST_PANELS = 6
_MOST_SERIES = 12
_DECADES = 100  # the ratio of values from which on their axis is logarithmic
_BOUNDED = "95% bound on step and sampling"
_UNBOUNDED = "95% for sampling alone: step's error not bounded"


def plot_observables(folder: Path, jobs: Sequence[Summary]) -> None:
    observed = {name: found for job in jobs for name, found in job["observables"].items()}
    targets = [name for name in observed if any(step_bound(job, name) is not None for job in jobs)]
    names = [*leading({name: observed[name] for name in targets}), *leading(observed)]
    names = [members[0] for members in grouped(names).values()][:_MOST_PANELS]
    caveat = unbounded_text(jobs, names) + left_out(names, observed)
    keys = list(dict.fromkeys(key for job in jobs for key in job["swept"]))
    numeric = [key for key in keys if all(_position(job, key) is not None for job in jobs)]
    for key in (numeric or keys[:1]) if names else []:
        short = key.rpartition(".")[2]
        is_compared = key == "dt" and any(
            found.get("error") for job in jobs for found in job["observables"].values()
        )
        views = [
            (name, is_error) for name in names for is_error in (False, True)[: 1 + is_compared]
        ]
        path = folder / f"{safe_name(f'observables_vs_{short}')}.png"
        title = f"Observables at the end: {jobs[0]['model'][:40]}"
        columns = 2 if is_compared or len(names) > 3 else 1
        with panels(path, title, len(views), columns, (4.6, 3.0), caveat) as axes:
            for panel, (name, is_error) in zip(axes, views, strict=True):
                for i, series in enumerate(groups(jobs, key)[:_MOST_SERIES]):
                    _series(panel, series, key, name, is_error, key in numeric, PALETTE[i % 8])
                ylabel = f"|{name} − reference|" if is_error else name
                panel.set(xlabel=printable(short), ylabel=ylabel)
                places = sorted({_position(job, key) or 0.0 for job in jobs})
                if places[0] > 0 and (key == "dt" or places[-1] > 30 * places[0]):
                    logarithmic(panel.xaxis, places if len(places) < 7 else [])
                    panel.set_xlim(places[0] / 1.3, places[-1] * 1.3)
                if panel.lines and (is_error or _spans_decades(jobs, name)):
                    logarithmic(panel.yaxis, has_bars=True)


def _spans_decades(jobs: Sequence[Summary], name: str) -> bool:
    found = [job["observables"].get(name, {}) for job in jobs]
    values = [each.get("upper_bound", each.get("mean")) or 0 for each in found if each]
    return bool(0 < _DECADES * min(values) < max(values))


def _position(job: Summary, key: str) -> float | None:
    try:
        return number(job["swept"].get(key, "").removesuffix("%"))
    except InputError:
        return None


def _series(
    panel: Any,
    jobs: list[Summary],
    key: str,
    name: str,
    is_error: bool,
    is_numeric: bool,
    colour: str,
) -> None:
    points, unbounded = [], []
    for job in jobs:
        found = job["observables"].get(name, {})
        x = _position(job, key) if is_numeric else printable(job["swept"].get(key, ""))
        value, noise = (
            found.get(k) for k in (("error", "noise") if is_error else ("mean", "stderr"))
        )
        target, is_bounded = bound_in(job, name), step_bound(job, name) is not None
        if target and target.bound is not None and not is_error:
            noise = target.bound / 2
        if is_error and value is not None and noise and not found["resolved"]:
            style = {"color": colour, "mfc": "white", "ms": 5}
            panel.plot([x], [abs(value) + 2 * noise], "v", **style)
            panel.plot([], [], "v", **style | {"color": GREY}, label="at most: within noise")
        elif "upper_bound" in found and not is_error:
            panel.plot(
                [x], [found["upper_bound"]], "v", color=GREY, label="95% bound, with no hits"
            )
        elif value is not None and (value or not is_error):
            bars = [2 * (noise or 0)] * 2
            if "interval" in found and not (is_error or is_bounded):
                bars = [abs(end - value) for end in found["interval"]]
            points.append((x, abs(value) if is_error else value, *bars))
            if not (is_bounded or is_error):
                unbounded.append((x, value))
    if points:
        label = label_of(swept_but(jobs[0], key)) or None
        style = {"marker": "o", "ms": 4, "capsize": 3, "ls": "-" if is_numeric else "none"}
        ordered = sorted(points) if is_numeric else points
        along, values, *bars = zip(*ordered, strict=True)
        below, above = np.array(bars)
        if name in jobs[0].get("probabilities", ()) and not is_error:
            below, above = np.fmin(below, values), np.fmin(above, np.abs(np.subtract(1, values)))
        panel.errorbar(along, values, [np.abs(below), above], color=colour, label=label, **style)
    if unbounded:
        panel.plot(*zip(*unbounded, strict=True), "o", ms=5, color=colour, mfc="white", zorder=3)
        panel.plot([], [], "o", ms=5, color=GREY, mfc="white", label=_UNBOUNDED)
    if len(unbounded) < len(points) and not is_error:
        panel.plot([], [], "o", ms=4, color=GREY, label=_BOUNDED)
