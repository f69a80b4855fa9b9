"""The parameters, ranked by what they do to each observable."""

from pathlib import Path
from typing import Any

from ...results.result import Result
from ...results.slopes import Effect, effects
from .canvas import BLUE, ORANGE, panels

_MOST_PANELS = 6
_INCHES_A_BAR = 0.28


def plot_slopes(result: Result, path: Path | None, title: str) -> Any:
    found = effects(result.summary)
    shown, count = list(found.items())[:_MOST_PANELS], len(next(iter(found.values())))
    caveat = "Whiskers are 95% bounds. On a pale bar they cover sampling alone."
    if left := list(found)[_MOST_PANELS:]:
        caveat += f" Not shown: {', '.join(left)}."
    size = 4.9, max(1.8, 0.9 + _INCHES_A_BAR * count)
    with panels(
        path, f"Slopes: {title}", len(shown), 1 if len(shown) < 3 else 2, size, caveat
    ) as axes:
        for panel, (name, own) in zip(axes, shown, strict=True):
            for place, effect in enumerate(own):
                _bar(panel, place, effect)
            unit = f"% change of {name}" if own[0].mean else f"change of {name}"
            panel.set_yticks(range(len(own)), [effect.parameter for effect in own])
            panel.set(xlabel=f"{unit} for 1% more of the parameter", ylim=(len(own) - 0.4, -0.6))
            panel.axvline(0, color="black", lw=0.8)
    return axes[0].figure


def _bar(panel: Any, place: int, effect: Effect) -> None:
    if not effect.at or effect.slope is None or effect.bound is None:
        panel.annotate(f" {effect.text}", (0, place), va="center", fontsize=8)
        return
    factor = effect.per_slope or abs(effect.at) / 100
    length = effect.slope * factor
    style = {"color": ORANGE if length > 0 else BLUE, "alpha": 1 if effect.is_bounded else 0.45}
    panel.barh(place, length, 0.6, **style)
    panel.errorbar(length, place, xerr=abs(effect.bound * factor), color="black", capsize=3, lw=1)
