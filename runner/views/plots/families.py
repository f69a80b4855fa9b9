"""An indexed model's families: each one's profile over its index, and its map over time."""

from pathlib import Path
from typing import Any

import numpy as np

from ...results.answer import unbounded_text
from ...results.families import Family, families_in
from ...results.result import Result
from .canvas import BLUE, labelled, panels

_MOST_FAMILIES = 6
_MARKED = 30  # elements, up to which each gets a dot
_HIDDEN_MEAN = 0.3  # of the std: a mean below this is mostly noise, so the std is mapped instead


def plot_families(result: Result, path: Path | None, title: str) -> Any:
    """The observables come first."""
    document = result.config["model"]
    shown = [(family, "observable_") for family in families_in(result.observable, document)]
    shown += [(family, "") for family in families_in(result.state, document)]
    caveat = unbounded_text(
        [result.summary], (n for n in result.observable + result.state if "[" in n)
    )
    if left := [family.name for family, _ in shown[_MOST_FAMILIES:]]:
        caveat += f" Not shown: {', '.join(left)}."
    shown = shown[:_MOST_FAMILIES]
    with panels(path, f"Families: {title}", 2 * len(shown), 2, (4.9, 2.7), caveat) as axes:
        for k, (family, prefix) in enumerate(shown):
            mean, std = (family.gathered(result[prefix + kind]) for kind in ("mean", "std"))
            draw = _along_one_index if len(family.indices) == 1 else _over_two_indices
            draw(axes[2 * k : 2 * k + 2], family, result.time, mean, std)
    return axes[0].figure


def _map(panel: Any, across: Any, up: Any, values: Any) -> None:
    """Values of both signs get two colours, with white for 0."""
    from matplotlib.ticker import MaxNLocator

    values = np.ma.masked_invalid(values)
    colours: dict[str, Any] = {"cmap": "viridis"}
    if values.count() and values.min() < 0 < values.max():
        colours = {"cmap": "RdBu_r", "vmin": -abs(values).max(), "vmax": abs(values).max()}
    mesh = panel.pcolormesh(across, up, values, shading="nearest", rasterized=True, **colours)
    panel.figure.colorbar(mesh, ax=panel, pad=0.02)
    panel.yaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _along_one_index(axes: list[Any], family: Family, time: Any, mean: Any, std: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    (profile, history), (index,), (values,) = axes, family.indices, family.values
    name, last, spread = f"{family.name}[{index}]", mean[-1], np.nan_to_num(std[-1])
    profile.plot(values, last, ".-" if len(values) <= _MARKED else "-", color=BLUE, label="mean")
    band: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "one std either side"}
    profile.fill_between(values, last - spread, last + spread, **band)
    profile.set(xlabel=index, ylabel=name if labelled(family.name) == family.name else family.name)
    profile.set_title(f"{name} at t={time[-1]:g}", fontsize=9, pad=2)
    profile.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    is_hidden = np.nanmax(np.abs(mean), initial=0) < _HIDDEN_MEAN * np.nanmax(std, initial=0)
    _map(history, time, values, (std if is_hidden else mean).T)
    history.set(xlabel="t", ylabel=index)
    history.set_title(f"{'std' if is_hidden else 'mean'} of {name}", fontsize=9, pad=2)


def _over_two_indices(axes: list[Any], family: Family, time: Any, mean: Any, std: Any) -> None:
    name = f"{family.name}[{', '.join(family.indices)}]"
    for panel, kind, values in zip(axes, ("mean", "std"), (mean, std), strict=True):
        _map(panel, family.values[0], family.values[1], values[-1].T)
        panel.locator_params("x", integer=True)
        panel.set(xlabel=family.indices[0], ylabel=family.indices[1])
        panel.set_title(f"{kind} of {name} at t={time[-1]:g}", fontsize=9, pad=2)
