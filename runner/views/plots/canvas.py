"""What all plots share: a grid of panels, safe labels, and limits that divergence cannot spoil."""

import io
import logging
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ....models.errors import printable
from ...compiler.records import Array
from ...numerics.files import whole_file

logging.getLogger("matplotlib").setLevel(logging.ERROR)  # its cache is no concern of the user's

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#888888"
PALETTE = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#332288")
REFERENCE: dict[str, Any] = {"color": "black", "linestyle": (0, (3, 2)), "linewidth": 1.0}
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "text.parse_math": False,  # names are the user's text
    "text.usetex": False,
}
_MOST_POINTS = 20_000
_CAVEAT_COLOUR = "#555555"
_CHARACTERS_PER_INCH, _LINE_INCHES = 14, 0.16  # of a caveat


@contextmanager
def panels(
    path: Path | None,
    title: str,
    count: int,
    columns: int,
    size: tuple[float, float] = (4.6, 2.6),
    caveat: str = "",
) -> Iterator[list[Any]]:
    """Yields `count` axes of `size` inches, row by row. Their labelled curves form one legend.

    A `caveat` stands under the title. With no path, the figure is only made.
    """
    import matplotlib.style
    from matplotlib.figure import Figure

    class Shown(Figure):
        def _repr_png_(self) -> bytes:
            """So that a notebook shows it without pyplot."""
            self.savefig(data := io.BytesIO(), format="png", dpi=110)
            return data.getvalue()

    columns = min(columns, count)
    rows = -(-count // columns)
    with (
        matplotlib.style.context(["default", _STYLE]),
        warnings.catch_warnings(action="ignore"),  # such as a glyph that the font lacks
        np.errstate(all="ignore"),
    ):
        width, height = max(7.0, columns * size[0]), rows * size[1]
        figure = Shown((width, height))
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
        yield axes
        legend = {
            label: handle
            for panel in axes
            for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        per_row = max(1, int(width / (0.7 + 0.075 * max(map(len, legend), default=1))))
        foot = 0.55 + 0.22 * -(-len(legend) // per_row)
        caveat_lines = textwrap.wrap(printable(caveat), int(_CHARACTERS_PER_INCH * width))
        head = 0.65 + _LINE_INCHES * len(caveat_lines)
        height += 0.3 + _LINE_INCHES * len(caveat_lines) + foot
        # Fixed margins, because Matplotlib's own layout draws everything twice.
        figure.set_size_inches(width, height)
        figure.subplots_adjust(0.85 / width, foot / height, 1 - 0.2 / width, 1 - head / height)
        figure.subplots_adjust(wspace=0.85 / (size[0] - 0.85), hspace=0.6 / (size[1] - 0.6))
        figure.suptitle(printable(title), y=1 - 0.1 / height, fontsize=11)
        if caveat_lines:
            text = "\n".join(caveat_lines)
            figure.text(0.5, 1 - 0.32 / height, text, ha="center", va="top", color=_CAVEAT_COLOUR)
        figure.legend(legend.values(), list(legend), loc="lower center", ncols=per_row)
        if path is None:
            return
        with whole_file(path) as temporary:
            figure.savefig(temporary, format="png", dpi=110, pil_kwargs={"compress_level": 3})


def logarithmic(axis: Any, ticks: Sequence[float] = ()) -> None:
    """A log scale with plain labels, at `ticks` if any are given."""
    from matplotlib import ticker

    getattr(axis.axes, f"set_{axis.axis_name}scale")("log", nonpositive="mask")
    if ticks:
        axis.set_ticks(ticks)
    elif (limits := axis.get_view_interval())[1] < 30 * limits[0]:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.3g}"))
    axis.set_minor_locator(ticker.NullLocator())


def frame(axis: Any, trusted: Array | None, curves: Sequence[Array]) -> list[Array]:
    """Set an axis's limits around `trusted`, widened for the curves that stay near it.

    Returns the curves, each cut off where it leaves for good, so that it does not fill the panel.
    """
    if trusted is None or not np.isfinite(trusted).any():
        trusted = min(curves, key=lambda c: np.nan_to_num(np.abs(c), nan=np.inf).max())
    if not (finite := trusted[np.isfinite(trusted)]).size:
        return list(curves)
    low, high = finite.min(), finite.max()
    centre, reach = (low + high) / 2, 2.5 * ((high - low) or abs(high) or 1)
    shown = []
    for curve in curves:
        far = np.abs(curve - centre) > reach
        shown.append(np.where(np.cumsum(far) - far > 0, np.nan, curve))
        if not far.any() and np.isfinite(curve).any():
            low, high = min(low, np.nanmin(curve)), max(high, np.nanmax(curve))
    margin = 0.08 * ((high - low) or abs(high) or 1)
    getattr(axis.axes, f"set_{axis.axis_name}lim")(low - margin, high + margin)
    return shown


def shown_states(count: int, most: int) -> list[int]:
    """All of them, or the first few and the last two."""
    return list(range(count)) if count <= most else [*range(most - 2), count - 2, count - 1]


def state_pairs(count: int) -> list[tuple[int, int]]:
    """The phase portraits to draw: the first two states, and the last two of four or more."""
    return [(0, 1), (count - 2, count - 1)][: min(2, count // 2)]


def thinned(count: int) -> slice:
    return slice(None, None, -(-count // _MOST_POINTS))


def label_of(settings: dict[str, str]) -> str:
    return printable(" ".join(f"{key.split('.')[-1]}={value}" for key, value in settings.items()))
