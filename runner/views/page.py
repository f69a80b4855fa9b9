"""Lines, tables and numbers for the terminal."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Protocol

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...models.errors import printable
from .terminal import for_rich

_MOST_FILES = 9
_PLOTS = (".png", ".pdf", ".svg")


def seconds_text(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}" if value < 1 else f"{value:.1f}"


def with_sign(text: str) -> str:
    return text.replace(" +- ", " ± ")


class Sheet(Protocol):
    """What a report is written on. A style is "bold", "dim" or "yellow"."""

    def line(self, text: str = "", style: str = "") -> None: ...

    def table(self, names: int, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None: ...


class Page:
    """The terminal. It shows ± as +- only if its encoding has no such sign."""

    def __init__(self) -> None:
        self._is_unicode = "utf" in (getattr(sys.stdout, "encoding", None) or "").lower()
        width = None if sys.stdout.isatty() else 10_000
        self._console = Console(file=for_rich(sys.stdout), highlight=False, width=width)

    def _text(self, text: str, style: str = "") -> Text:
        return Text(printable(with_sign(text) if self._is_unicode else text), style)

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
        names = [
            path.name
            for path in files
            if path.suffix in (".html", ".h5", ".json", ".csv", ".yaml", *_PLOTS)
        ]
        if len(names) > _MOST_FILES:
            plots = [name for name in names if name.endswith(_PLOTS)]
            names = [*(name for name in names if name not in plots), f"{len(plots)} plots"]
        self.line(f"Files in {folder}: {', '.join(names)}")
