"""The plots of one run."""

from pathlib import Path
from typing import Any

import numpy as np

from ....models.indexed.names import families
from ...results.answer import horizon_of, step_bound, unbounded_text
from ...results.families import leading
from ...results.result import Result
from .canvas import (
    BLUE,
    GREY,
    ORANGE,
    REFERENCE,
    STEP_CAVEAT,
    frame,
    left_out,
    logarithmic,
    panels,
    shown_states,
    state_pairs,
    thinned,
)

_MOST_PANELS = 10
_SAMPLE_PATHS = 5


def _reference_times(result: Result) -> np.ndarray:
    """The saved times that the reference holds, as indices."""
    held = np.flatnonzero(np.isfinite(result["reference_mean"]).all(axis=1))
    return held[thinned(max(len(held), 1))]


def _shown(result: Result, key: str) -> list[int]:
    """The places of the states (`final`) or the observables that get a panel: one for a family."""
    names = result.state if key == "final" else result.observable
    places = [names.index(name) for name in leading(result.summary[key], key == "final")]
    return [places[k] for k in shown_states(len(places), _MOST_PANELS)]


def _within(curves: list[Any], lower: float | None, upper: float | None) -> Any:
    return np.clip(curves, -np.inf if lower is None else lower, np.inf if upper is None else upper)


def mean(result: Result, path: Path | None, title: str) -> Any:
    states, some = _shown(result, "final"), thinned(len(result.time))
    t, columns = result.time[some], 1 if len(states) < 4 else 2
    caveat = unbounded_text([result.summary], (result.state[i] for i in states))
    caveat += left_out((result.state[i] for i in states), result.state)
    tilted = " (unreliable under a strong tilt)" * bool(result.config["model"].get("tilt"))
    with panels(path, f"Mean{tilted}: {title}", len(states), columns, caveat=caveat) as axes:
        for panel, i in zip(axes, states, strict=True):
            mean, std, trusted = result.mean[some, i], np.nan_to_num(result.std[some, i]), None
            ends = result.summary.get("bounds", {}).get(result.state[i], (None, None))
            if "reference_mean" in result:
                at = _reference_times(result)
                centre, width = result["reference_mean"][at, i], result["reference_std"][at, i]
                panel.plot(result.time[at], centre, label="reference mean", zorder=3, **REFERENCE)
                for edge in (band := _within([centre - width, centre + width], *ends)):
                    panel.plot(result.time[at], edge, ":k", lw=0.7, label="the reference's std")
                trusted = np.append(band, centre)
            curves = [mean, *_within([mean - std, mean + std], *ends)]
            if trusted is not None:
                curves = frame(panel.yaxis, trusted, curves)
            panel.plot(t, curves[0], color=BLUE, label="mean")
            panel.fill_between(
                t, *curves[1:], color=BLUE, alpha=0.2, lw=0, label="one std either side"
            )
            panel.set(xlabel="t", ylabel=result.state[i], xlim=result.time[[0, -1]])
    return panel.figure


def error(result: Result, path: Path | None, title: str) -> Any:
    states, at = _shown(result, "final"), _reference_times(result)
    caveat = left_out((result.state[i] for i in states), result.state)
    columns = 1 if len(states) < 4 else 2
    with panels(path, f"Error of the mean: {title}", len(states), columns, caveat=caveat) as axes:
        for panel, i in zip(axes, states, strict=True):
            error = np.abs(result.mean[at, i] - result["reference_mean"][at, i])
            noise = 2 * result["error_stderr"][at, i]
            panel.plot(result.time[at], error, color=ORANGE, lw=1, label="|mean − reference mean|")
            if (noise > 0).any():
                panel.plot(result.time[at], noise, color=GREY, lw=1, label="2 × sampling noise")
            if (error > 0).any():
                logarithmic(panel.yaxis)
                panel.set_ylim(bottom=np.percentile(error[error > 0], 5) / 10)
            panel.set(xlabel="t", ylabel=result.state[i], xlim=result.time[[0, -1]])
    return panel.figure


def _pairs(states: list[str]) -> list[tuple[int, int]]:
    """In an indexed model, the first two families at either end of their index."""
    if len(found := list(families(states).values())) < 2:
        return state_pairs(len(states))
    first, second = found[:2]
    return list(dict.fromkeys((states.index(first[k]), states.index(second[k])) for k in (0, -1)))


def phase(result: Result, path: Path | None, title: str) -> Any:
    pairs, some = _pairs(result.state), thinned(len(result.time))
    caveat = unbounded_text([result.summary], (result.state[i] for pair in pairs for i in pair))
    caveat += left_out((result.state[i] for pair in pairs for i in pair), result.state)
    with panels(path, f"Phase portrait: {title}", len(pairs), 2, (5.0, 4.4), caveat) as axes:
        for panel, pair in zip(axes, pairs, strict=True):
            curves = [result.mean[some], *result.trajectories[:_SAMPLE_PATHS, some]]
            x, y = ([curve[:, i] for curve in curves] for i in pair)
            if "reference_mean" in result:
                at = _reference_times(result)
                centre, width = result["reference_mean"][at], result["reference_std"][at]
                panel.plot(*centre[:, pair].T, label="reference mean", zorder=4, **REFERENCE)
                trusted = np.concatenate([centre, centre - width, centre + width])
                x = frame(panel.xaxis, trusted[:, pair[0]], x)
                y = frame(panel.yaxis, trusted[:, pair[1]], y)
            panel.plot(x[0], y[0], color=BLUE, label="mean", zorder=3)
            for sample in zip(x[1:], y[1:], strict=True):
                panel.plot(*sample, color=GREY, lw=0.4, alpha=0.6, label="single paths")
            panel.set(xlabel=result.state[pair[0]], ylabel=result.state[pair[1]])
    return panel.figure


def ess(result: Result, path: Path | None, title: str) -> Any:
    some = thinned(len(result.time))
    with panels(path, f"Effective sample size: {title}", 1, 1) as (panel,):
        panel.plot(result.time[some], result.ess[some], color=BLUE, label="(ΣZ)² / ΣZ²")
        panel.plot(result.time[some], result.alive[some], ":", color=GREY, label="paths alive")
        panel.set(xlabel="t", ylabel="paths", ylim=(0, None))
    return panel.figure


def observables(result: Result, path: Path | None, title: str) -> Any:
    shown, some = _shown(result, "observables"), thinned(len(result.time))
    t = result.time[some]
    caveat = "Bands cover sampling alone."
    if horizon_of(result.summary):
        caveat += " Each curve is the estimate of the limit, with t as the horizon."
    caveat += left_out((result.observable[i] for i in shown), result.observable)
    columns = 1 if len(shown) < 4 else 2
    with panels(path, f"Observables: {title}", len(shown), columns, caveat=caveat) as axes:
        for panel, i in zip(axes, shown, strict=True):
            mean, noise = (
                result["observable_mean"][some, i],
                2 * result["observable_stderr"][some, i],
            )
            panel.plot(t, mean, color=BLUE, label="mean")
            band = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "95% interval"}
            is_probability = result.observable[i] in result.summary.get("probabilities", ())
            ends = (0, 1) if is_probability else (None, None)
            panel.fill_between(t, *_within([mean - noise, mean + noise], *ends), **band)
            if "observable_reference" in result:
                panel.plot(
                    t, result["observable_reference"][some, i], label="reference", **REFERENCE
                )
            if ((bound := result["observable_upper_bound"][some, i]) < 1).any():
                panel.plot(t, bound, ":", color=ORANGE, label="95% bound, with no hits")
            panel.set(xlabel="t", ylabel=result.observable[i])
            step = step_bound(result.summary, result.observable[i])
            known = "not bounded" if step is None else f"at most {step:.2g}, at the end only"
            panel.set_title(f"{STEP_CAVEAT}: {known}", loc="right", fontsize=8, pad=2)
    return panel.figure
