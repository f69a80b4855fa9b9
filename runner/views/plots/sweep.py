"""The plots of a sweep."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...kernel.method import PLAIN_SCHEME
from ...results.answer import unbounded_text
from ...results.result import load
from ...results.summary import Summary
from ...results.sweep import METHOD, groups, swept_but
from ...results.text_files import safe_name
from .canvas import (
    GREY,
    PALETTE,
    REFERENCE,
    frame,
    label_of,
    left_out,
    logarithmic,
    panels,
    shown_states,
    state_pairs,
    thinned,
)
from .catalogue import plot_overlays
from .observables import plot_observables

_FAMILIES = {"ml": "explicit", "siml": "semi-implicit", "iml": "implicit"}
_WARM = ("#d55e00", "#e69f00", "#cc79a7", "#882255")  # plain schemes
_COOL = ("#0072b2", "#009e73", "#56b4e9", "#332288")  # corrected ones
_GUIDES = {0.5: "-.", 1: "--", 2: ":"}
_MOST_STATES = 4
_MOST_PROBLEMS = 12


def plot_sweep(folder: Path, jobs: Sequence[Summary]) -> None:
    """One set of plots for each problem: the jobs that differ only in their method and dt."""
    jobs = [job for job in jobs if job["status"] != "failed"]
    plot_observables(folder, jobs)
    runs = [(label_of(job["swept"]), load(folder / job["dir"])) for job in jobs[: len(PALETTE)]]
    plot_overlays(runs, len(jobs), folder)
    problems = groups(
        [job for job in jobs if job["final"] and job.get("fit", {}).get("forecasts", True)],
        "dt",
        *METHOD,
    )
    for problem in problems[:_MOST_PROBLEMS]:
        name = label_of(swept_but(problem[0], "dt", *METHOD))
        suffix = safe_name(f"_{name}" if name else "") + ".png"
        title = _title(problem[0], name)
        _Overlay(folder, problem).means(folder / f"means{suffix}", title)
        steps = groups(problem, *METHOD)
        for same_dt in steps[:_MOST_PROBLEMS]:  # portraits at several steps would hide each other
            step = label_of(swept_but(same_dt[0], *METHOD))
            path = folder / (safe_name(f"phase_{step}" if step else "phase") + ".png")
            _Overlay(folder, same_dt).phase(path, _title(same_dt[0], step))
        if any(job["error"] for job in problem):
            _errors(folder / f"error_vs_time{suffix}", title, problem, by_dt=False)
            if len(steps) > 1:
                _errors(folder / f"error_vs_dt{suffix}", title, problem, by_dt=True)


def _title(job: Summary, settings: str) -> str:
    return ", ".join(filter(None, [job["model"][:40], settings]))


def _is_plain(job: Summary) -> bool:
    return bool(PLAIN_SCHEME[job["scheme"]] == job["scheme"])


class _Overlay:
    """Means over the reference, with a column for each kind of Milstein step."""

    def __init__(self, folder: Path, jobs: Sequence[Summary]) -> None:
        self._families: dict[str, list[tuple[np.ndarray, np.ndarray, dict[str, Any]]]] = {}
        self._references: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._noise: dict[str, list[np.ndarray]] = {}  # two standard errors of each mean
        self._schemes = dict.fromkeys(job["scheme"] for job in jobs)
        self._jobs = jobs
        colours: dict[str, str] = {}
        palettes = {True: itertools.cycle(_WARM), False: itertools.cycle(_COOL)}
        for job in jobs:
            result, family = load(folder / job["dir"]), PLAIN_SCHEME[job["scheme"]]
            self._states, some, plain = result.state, thinned(len(result.time)), _is_plain(job)
            keys = ["dt"] if plain else ["dt", *METHOD[1:]]
            details = label_of({key: job["swept"][key] for key in keys if key in job["swept"]})
            label = f"{'plain' if plain else 'corrected'} {details}".strip()
            colours[label] = colours.get(label) or next(palettes[plain])
            style = {"label": label, "color": colours[label], "lw": 1.0 if plain else 1.8}
            style["zorder"] = 2 if plain else 3
            self._families.setdefault(family, []).append(
                (result.time[some], result.mean[some], style)
            )
            self._noise.setdefault(family, []).append(2 * np.nan_to_num(result.stderr[some]))
            if "reference_mean" in result:
                held = np.isfinite(result["reference_mean"][some]).all(axis=1)
                if held.sum() > len(self._references.get(family, [()])[0]):
                    self._references[family] = (
                        result.time[some][held],
                        result["reference_mean"][some][held],
                    )

    def means(self, path: Path, title: str) -> None:
        states = shown_states(len(self._states), _MOST_STATES)
        self._draw(path, f"Means: {title}", [(None, i) for i in states], (4.2, 2.5))

    def phase(self, path: Path, title: str) -> None:
        if pairs := state_pairs(len(self._states)):
            self._draw(path, f"Mean phase portraits: {title}", pairs, (4.2, 3.7))

    def _draw(
        self,
        path: Path,
        title: str,
        views: Sequence[tuple[int | None, int]],
        size: tuple[float, float],
    ) -> None:
        """Each view is a state against time, or against another state."""
        families = [family for family in _FAMILIES if family in self._families]
        names = [self._states[i] for view in views for i in view if i is not None]
        caveat = unbounded_text(self._jobs, names) + left_out(names, self._states)
        if views[0][0] is None:
            caveat += " Bands are two standard errors of sampling."
        with panels(path, title, len(views) * len(families), len(families), size, caveat) as axes:
            for panel, ((a, b), family) in zip(
                axes, itertools.product(views, families), strict=True
            ):
                curves = self._families[family]
                time, exact = self._references.get(family, (None, None))
                y = frame(
                    panel.yaxis,
                    None if exact is None else exact[:, b],
                    [c[1][:, b] for c in curves],
                )
                x = [c[0] if a is None else c[1][:, a] for c in curves]
                if a is not None:
                    x = frame(panel.xaxis, None if exact is None else exact[:, a], x)
                for across, up, (_, _, style) in zip(x, y, curves, strict=True):
                    panel.plot(across, up, **style)
                if a is None:
                    self._bands(panel, family, b, y)
                if exact is not None:
                    along = time if a is None else exact[:, a]
                    panel.plot(along, exact[:, b], label="reference", zorder=4, **REFERENCE)
                panel.set(xlabel="t" if a is None else self._states[a], ylabel=self._states[b])
                if (a, b) == views[0]:
                    schemes = [name for name in self._schemes if PLAIN_SCHEME[name] == family]
                    panel.set_title(f"{_FAMILIES[family]} ({', '.join(schemes)})")

    def _bands(self, panel: Any, family: str, state: int, means: Sequence[np.ndarray]) -> None:
        """Without them, a mean of zero would show its sampling noise as a response."""
        low, high = panel.get_ylim()
        most = high - low
        rows = zip(self._families[family], self._noise[family], means, strict=True)
        for (time, _, style), noise, mean in rows:
            lower, upper = mean - noise[:, state], mean + noise[:, state]
            panel.fill_between(time, lower, upper, color=style["color"], alpha=0.15, lw=0)
            low, high = np.nanmin([low, *lower]), np.nanmax([high, *upper])
        panel.set_ylim(max(low, panel.get_ylim()[0] - most), min(high, panel.get_ylim()[1] + most))


def _errors(path: Path, title: str, jobs: Sequence[Summary], by_dt: bool) -> None:
    names = list(jobs[0]["final"])
    states = [names[i] for i in shown_states(len(names), _MOST_STATES)]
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
    family = list(_FAMILIES).index(PLAIN_SCHEME[first["scheme"]])
    colour, marker = (_WARM if _is_plain(first) else _COOL)[(family + variant) % 4], "osD"[family]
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
