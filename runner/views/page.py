"""Lines, tables and numbers for the terminal."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...models.errors import printable

_MOST_FILES = 8


def seconds_text(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}" if value < 1 else f"{value:.1f}"


class Page:
    def __init__(self, may_use_signs: bool = False) -> None:
        """Piped output is ASCII, unless it `may_use_signs`."""
        is_unicode = "utf" in (getattr(sys.stdout, "encoding", None) or "").lower()
        self._sign = " ± " if is_unicode and (may_use_signs or sys.stdout.isatty()) else " +- "
        self._console = Console(highlight=False, width=None if sys.stdout.isatty() else 10_000)

    def _text(self, text: str, style: str = "") -> Text:
        return Text(printable(text).replace(" +- ", self._sign), style)

    def line(self, text: str = "", style: str = "") -> None:
        self._console.print(self._text(text, style), soft_wrap=True)

    def table(self, names: int, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """The first `names` columns are words, and the rest numbers."""
        table = Table(box=None, pad_edge=False, header_style="bold")
        for i, title in enumerate(header):
            heading = self._text(title)
            table.add_column(heading, justify="left" if i < names else "right", overflow="fold")
        for row in rows:
            table.add_row(*map(self._text, row))
        self.line()
        self._console.print(table)

    def files(self, folder: Path) -> None:
        files = [path for path in sorted(folder.iterdir()) if path.is_file()]
        names = [path.name for path in files if path.suffix in (".h5", ".json", ".csv", ".png")]
        if len(names) > _MOST_FILES:
            plots = [name for name in names if name.endswith(".png")]
            names = [*(name for name in names if name not in plots), f"{len(plots)} plots"]
        self.line(f"Files in {folder}: {', '.join(names)}")
