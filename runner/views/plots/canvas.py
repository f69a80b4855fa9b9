"""What all plots share: a grid of panels, safe labels, and limits that divergence cannot spoil."""

import io
import os
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....models.errors import printable
from ....models.indexed.names import grouped
from ...compiler.records import Array
from ...numerics.files import whole_file
from ...numerics.statistics.statistic import listed
from ...results.sweeps.swept import column_titles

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
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
STEP_CAVEAT = "step's error"  # begins a note over a panel, which a paper's figure leaves out
_MOST_POINTS = 20_000
_CAVEAT_COLOUR = "#555555"
_CHARACTERS_PER_INCH, _LINE_INCHES = 14, 0.16  # of a caveat
_COLUMN_INCHES, _PAGE_INCHES, _LOWEST_PANEL = 3.4, 7.0, 2.0
_INCHES_A_TICK = 0.7

Inches = tuple[float, float]
PlotFiles = dict[str, Callable[[Path], object]]
"""What draws each plot into its file, by name, in the order of what matters."""


class _Look(NamedTuple):
    labels: Mapping[str, str]
    vector_format: str | None


_PLAIN = _Look({}, None)
_LOOK = ContextVar("look", default=_PLAIN)
# The style and the warning filters are global, and two threads would put back each other's.
_styling = threading.RLock()


def _after_fork() -> None:
    global _styling
    _styling = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def look(labels: Mapping[str, str], vector_format: str | None = None) -> Iterator[None]:
    """Plots within the block use these labels, and are also written in that format."""
    token = _LOOK.set(_Look(labels, vector_format))
    try:
        yield
    finally:
        _LOOK.reset(token)


def is_drawn(path: Path) -> bool:
    ending = _LOOK.get().vector_format
    return path.exists() and (not ending or path.with_suffix(f".{ending}").exists())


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
        _styling,
        matplotlib.style.context(["default", _STYLE]),
        warnings.catch_warnings(action="ignore"),  # such as a glyph that the font lacks
        np.errstate(all="ignore"),
    ):
        width, height = max(7.0, columns * size[0]), rows * size[1]
        figure = Shown((width, height))
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
        yield axes
        for panel in axes:
            _finish(panel)
        decorations = _headed(figure, title, caveat, width)
        head = 0.65 + _LINE_INCHES * len(_wrapped(caveat, width))
        legend = _lay_out(figure, axes, (width, height), size, head)
        if path is None:
            return
        with whole_file(path) as temporary:
            figure.savefig(temporary, format="png", dpi=110, pil_kwargs={"compress_level": 3})
        if ending := _LOOK.get().vector_format:
            for part in *decorations, legend:
                part.remove()
            _save_for_a_paper(figure, axes, columns, size, path.with_suffix(f".{ending}"))


def warm_up() -> None:
    """Load all that a first figure needs."""
    with panels(None, "title", 1, 1) as (panel,):
        panel.plot([0, 1], label="line")
    panel.figure._repr_png_()


def _wrapped(caveat: str, width: float) -> list[str]:
    return textwrap.wrap(printable(caveat), int(_CHARACTERS_PER_INCH * width))


def _headed(figure: Any, title: str, caveat: str, width: float) -> list[Any]:
    """The title and the caveat, which hang from the figure's top whatever its height."""
    from matplotlib.transforms import ScaledTranslation

    def below_top(inches: float) -> Any:
        return figure.transFigure + ScaledTranslation(0, -inches, figure.dpi_scale_trans)

    heading = figure.suptitle(printable(title), y=1, fontsize=11, transform=below_top(0.1))
    style = {"ha": "center", "va": "top", "color": _CAVEAT_COLOUR, "transform": below_top(0.32)}
    return [heading, figure.text(0.5, 1, "\n".join(_wrapped(caveat, width)), **style)]


def _lay_out(figure: Any, axes: list[Any], area: Inches, size: Inches, head: float) -> Any:
    """With fixed margins, because Matplotlib's own layout draws everything twice.

    `area` is that of all the panels, and `size` that of one. Returns the legend.
    """
    entries = {
        label: handle
        for panel in axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    width, height = area
    per_row = max(1, int(width / (0.7 + 0.075 * max(map(len, entries), default=1))))
    foot = 0.55 + 0.22 * -(-len(entries) // per_row)
    height += head - 0.35 + foot
    figure.set_size_inches(width, height)
    figure.subplots_adjust(0.85 / width, foot / height, 1 - 0.2 / width, 1 - head / height)
    figure.subplots_adjust(wspace=0.85 / (size[0] - 0.85), hspace=0.6 / (size[1] - 0.6))
    return figure.legend(entries.values(), list(entries), loc="lower center", ncols=per_row)


def _save_for_a_paper(figure: Any, axes: list[Any], columns: int, size: Inches, path: Path) -> None:
    """One column of panels fills a column of the page, and more fill its whole width."""
    width = _COLUMN_INCHES if columns == 1 else _PAGE_INCHES
    each = width / columns, max(_LOWEST_PANEL, size[1] * width / columns / size[0])
    for panel in axes:
        _space_ticks(panel, each[0])
        if panel.get_title("right").startswith(STEP_CAVEAT):
            panel.set_title("", loc="right")
    _lay_out(figure, axes, (width, each[1] * -(-len(axes) // columns)), each, head=0.3)
    with whole_file(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:], dpi=300)


def _finish(panel: Any) -> None:
    """Put in the model's labels, and keep the ticks apart."""
    for axis in panel.xaxis, panel.yaxis:
        axis.set_label_text(labelled(axis.get_label_text(), 45 if axis is panel.xaxis else 30))
    _space_ticks(panel, panel.figure.get_figwidth() / panel.get_gridspec().ncols)


def _space_ticks(panel: Any, inches: float) -> None:
    from matplotlib.category import StrCategoryLocator
    from matplotlib.ticker import AutoLocator, FixedLocator

    locator = panel.xaxis.get_major_locator()
    if isinstance(locator, AutoLocator):
        locator.set_params(nbins=max(2, int((inches - 0.85) / _INCHES_A_TICK)))
    elif isinstance(locator, FixedLocator | StrCategoryLocator):
        texts = [label.get_text() for label in panel.get_xticklabels()]
        if len(texts) * (1 + max(map(len, texts), default=0)) > _CHARACTERS_PER_INCH * (
            inches - 1.5
        ):
            panel.tick_params("x", labelrotation=20, labelsize=7)


def labelled(name: str, width: int = 60) -> str:
    """The model's label for a name or an element, or else the text as it is."""
    labels, (family, bracket, rest) = _LOOK.get().labels, name.partition("[")
    label = labels.get(name) or (bracket and family in labels and f"{labels[family]} [{rest}")
    return textwrap.fill(printable(label), width) if label else name


def left_out(shown: Iterable[str], names: Iterable[str]) -> str:
    """A sentence that names what a plot has no room for. A family is there if any element is."""
    seen, groups = grouped(shown), grouped(names)
    some = listed(groups, (family not in seen for family in groups))
    return f" Not shown: {some}." if some else ""


def logarithmic(axis: Any, ticks: Sequence[float] = (), has_bars: bool = False) -> None:
    """A log scale with plain labels, at `ticks` if any are given. A bar may run down to 0."""
    from matplotlib import ticker

    getattr(axis.axes, f"set_{axis.axis_name}scale")(
        "log", nonpositive="clip" if has_bars else "mask"
    )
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
    titles = column_titles(list(settings), ())
    return printable(" ".join(f"{titles[key]}={value}" for key, value in settings.items()))
