"""The plots of distributions and spectra. Each takes one run, or several to overlay."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...results.result import Result
from .canvas import PALETTE, labelled, left_out, logarithmic, panels, shown_states, thinned

Runs = Sequence[tuple[str, Result]]
"""With their labels."""

_UNBOUNDED = "The step's error is not bounded in this plot."  # not even by a tolerance

_MOST_PANELS = 6
_CLEAR = 1.2  # standard errors, below which a value is left off a log axis
_BANDS = (
    (0, "0.1 to 99.9%", 0.10),
    (1, "1 to 99%", 0.14),
    (2, "5 to 95%", 0.2),
    (3, "25 to 75%", 0.3),
)
_SPECTRUM_DEPTH = 1e-6  # of its peak: the least of a spectrum that is shown
_SPIKE, _MOST_SPIKES = 4, 2  # a bin so many times above all others holds a value that paths share


def _caveat(shown: Sequence[str], names: Sequence[str]) -> str:
    return _UNBOUNDED + left_out(shown, names)


def _some(names: Sequence[str], most: int = _MOST_PANELS) -> list[str]:
    return [names[i] for i in shown_states(len(names), most)]


def _holding(runs: Runs, name: str, axis: str) -> Iterator[tuple[Result, int, dict[str, Any]]]:
    """Each run that has the quantity, its place there, and the run's style."""
    for (label, result), colour in zip(runs, PALETTE, strict=False):
        if name in result[axis]:
            yield result, result[axis].index(name), {"color": colour, "label": label or None}


def _continuous(runs: Runs) -> list[str]:
    """The quantities that take more than two values. If there are none, all."""
    first = runs[0][1]
    names = [
        n for n, at in zip(first.quantity, first.exceedance_at, strict=True) if len(set(at)) > 2
    ]
    return names or list(first.quantity)


def _when(result: Result) -> str:
    start, end = result.config["measure"]["start"], result.time[-1]
    return f"at t={end:g}" if start is None or start == end else f"from t={start:g} to {end:g}"


def quantiles(runs: Runs, path: Path | None, title: str) -> Any:
    names = _some(_continuous(runs))
    what = "Quantiles" if len(runs) == 1 else "Medians, with 5 and 95% dotted"
    with panels(
        path,
        f"{what}: {title}",
        len(names),
        1 if len(names) < 4 else 2,
        caveat=_caveat(names, _continuous(runs)),
    ) as axes:
        for panel, name in zip(axes, names, strict=True):
            for result, i, style in _holding(runs, name, "quantity"):
                some, colour = thinned(len(result.time)), style["color"]
                t, values = result.time[some], result.quantile[some, i].T
                panel.plot(t, values[4], color=colour, label=style["label"] or "median")
                if len(runs) > 1:
                    panel.plot(t, values[[2, -3]].T, ":", color=colour, lw=1)
                for k, label, shade in _BANDS if len(runs) == 1 else ():
                    if np.isfinite(values[k]).any():
                        band = {"color": colour, "alpha": shade, "lw": 0, "label": label}
                        panel.fill_between(t, values[k], values[-1 - k], **band)
                    for own, other in (k, -1 - k), (-1 - k, k):  # a tilt may know only one side
                        alone = np.where(np.isnan(values[other]), values[own], np.nan)
                        panel.plot(t, alone, color=colour, lw=0.6)
            panel.set(xlabel="t", ylabel=name, xlim=(0, runs[0][1].time[-1]))
    return panel.figure


def _with_band(
    panel: Any, x: Any, y: Any, stderr: Any, style: dict[str, Any], is_log: bool
) -> None:
    y = np.where(y > _CLEAR * stderr, y, np.nan) if is_log else y
    panel.plot(x, y, **style)
    lower = np.maximum(y - 2 * stderr, y / 100 if is_log else 0)
    band = {"color": style["color"], "alpha": 0.25, "lw": 0}
    panel.fill_between(
        x, lower, y + 2 * stderr, label=None if style["label"] else "95% interval", **band
    )


def _log_axis(panel: Any, least: float) -> None:
    if 0 < least < np.inf:
        panel.set_ylim(least / 2, 2 * panel.get_ylim()[1])
        logarithmic(panel.yaxis)


def _cut_spikes(panel: Any, runs: Runs, name: str) -> None:
    """A value that many paths share would flatten all else, so its share is written instead."""
    tops, notes = [], []
    for result, i, _ in _holding(runs, name, "quantity"):
        y = np.nan_to_num(result.density[i])
        highest = np.argsort(-y)[: _MOST_SPIKES + 1]
        is_continuous = np.count_nonzero(y) > 4 * _MOST_SPIKES
        spikes = [k for k in highest if is_continuous and y[k] > _SPIKE * y[highest[-1]]]
        tops.append(y[highest[len(spikes)]])
        notes += [
            f"{y[k] * result.density_width[i, k]:.0%} near {result.density_at[i, k]:.2g}"
            for k in spikes
        ]
    if notes:
        panel.set_ylim(0, 1.3 * max(tops))
        panel.set_title(f"off the scale: {', '.join(notes[:3])}", loc="right", fontsize=8, pad=2)


def density(runs: Runs, path: Path | None, title: str) -> Any:
    names = _some(_continuous(runs), 4)
    with panels(
        path,
        f"Density {_when(runs[0][1])}: {title}",
        2 * len(names),
        2,
        caveat=_caveat(names, _continuous(runs)),
    ) as axes:
        for name, plain, tails in zip(names, axes[::2], axes[1::2], strict=True):
            least, limits = np.inf, []
            for result, i, style in _holding(runs, name, "quantity"):
                x, y, stderr = result.density_at[i], result.density[i], result.density_stderr[i]
                for panel in plain, tails:
                    _with_band(panel, x, y, stderr, style, panel is tails)
                least = min(least, y[y > _CLEAR * stderr].min(initial=np.inf))
                share = np.cumsum(y * result.density_width[i])
                limits += [
                    *x[(share > 2e-3 * share[-1]) & (share < 0.998 * share[-1])],
                    x[np.argmax(y)],
                ]
            if np.isfinite(limits).all() and (width := np.ptp(limits)):
                plain.set_xlim(min(limits) - 0.1 * width, max(limits) + 0.1 * width)
            plain.set(xlabel=name, ylabel="probability density", ylim=(0, None))
            _cut_spikes(plain, runs, name)
            tails.set(xlabel=name, ylabel="probability density")
            _log_axis(tails, least)
    return plain.figure


def joint(runs: Runs, path: Path | None, title: str) -> Any:
    from scipy.ndimage import gaussian_filter

    first = runs[0][1]
    what = "Joint density" if len(runs) == 1 else "Where 50 and 90% of the paths lie"
    with panels(
        path,
        f"{what} {_when(first)}: {title}",
        1,
        1,
        (6.0, 4.8),
        _caveat(first.state[:2], first.state),
    ) as (panel,):
        for result, _, style in _holding(runs, first.state[0], "state"):
            x, y, values = result.joint_first, result.joint_second, result.joint_density.T
            if len(runs) == 1:
                image = panel.pcolormesh(x, y, values, cmap="Blues", vmin=0, rasterized=True)
                panel.figure.colorbar(
                    image, cax=panel.inset_axes((1.03, 0, 0.03, 1)), label="density"
                )
                panel.set_box_aspect(0.9)
                panel.set_anchor("W")
            elif np.nansum(values) > 0:
                ordered = np.sort(smooth := gaussian_filter(values, 1.0), axis=None)
                levels = np.unique(
                    np.interp([0.1, 0.5], np.cumsum(ordered) / ordered.sum(), ordered)
                )
                panel.contour(x, y, smooth, levels, colors=style["color"], linewidths=[0.8, 1.6])
                panel.plot([], [], **style)
        panel.set(xlabel=first.state[0], ylabel=first.state[1])
    return panel.figure


def exceedance(runs: Runs, path: Path | None, title: str) -> Any:
    first = runs[0][1]
    names = _continuous(runs)
    names = _some([name for name in names if name in first.observable] or names)
    heading = f"Probability of exceeding a level at t={first.time[-1]:g}: {title}"
    with panels(
        path,
        heading,
        len(names),
        1 if len(names) < 3 else 2,
        (4.6, 3.2),
        _caveat(names, _continuous(runs)),
    ) as axes:
        for panel, name in zip(axes, names, strict=True):
            least = np.inf
            for result, i, style in _holding(runs, name, "quantity"):
                x, y = result.exceedance_at[i], result.exceedance[i]
                steps = {"drawstyle": "steps-post"} if np.allclose(x, np.rint(x)) else {}
                _with_band(panel, x, y, result.exceedance_stderr[i], style | steps, True)
                least = min(least, y[y > 0].min(initial=np.inf))
            panel.set(
                xlabel="its level" if labelled(name) == name else name, ylabel=f"P({name} > level)"
            )
            _log_axis(panel, least)
            panel.set_ylim(top=min(panel.get_ylim()[1], 1.1))
    return panel.figure


def spectrum(runs: Runs, path: Path | None, title: str) -> Any:
    """The loads as they were asked for, and then the states as they were measured."""
    loads, states = _some(runs[0][1].load or []), _some(runs[0][1].state)
    count = len(loads) + len(states)
    with panels(
        path,
        f"Power spectrum: {title}",
        count,
        1 if count < 3 else 2,
        caveat=_caveat(states, runs[0][1].state),
    ) as axes:
        for panel, name in zip(axes, [*loads, *states], strict=True):
            is_load = name in loads
            for result, i, style in _holding(runs, name, "load" if is_load else "state"):
                if is_load:
                    panel.plot(result.load_frequency[i], result.load_density[i], **style)
                else:
                    panel.plot(result.frequency[1:-1], result.spectrum[1:-1, i], **style)
            label = f"{'asked' if is_load else 'power'} density of {labelled(name, 30)}"
            panel.set(xlabel="frequency, in cycles per unit of t", ylabel=label)
            logarithmic(panel.xaxis)
            if top := max(
                (np.nanmax(line.get_ydata(), initial=0) for line in panel.lines), default=0
            ):
                logarithmic(panel.yaxis)
                if panel.get_ylim()[0] < top * _SPECTRUM_DEPTH:
                    panel.set_ylim(top * _SPECTRUM_DEPTH, 3 * top)
        for panel in axes if loads else ():
            panel.set_xlim(axes[-1].get_xlim())
    return panel.figure


PLOTS = {
    "quantiles": (quantiles, "quantile"),
    "density": (density, "density"),
    "joint": (joint, "joint_density"),
    "exceedance": (exceedance, "exceedance"),
    "spectrum": (spectrum, "spectrum"),
}
"""With the dataset that each needs."""
