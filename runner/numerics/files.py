"""Files that other processes may see, or that a kill may interrupt."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..locks import locked

__all__ = ["locked", "whole_file"]


@contextmanager
def whole_file(path: Path, durable: bool = False) -> Iterator[Path]:
    """Yields a name to write under, and renames it at the end. The caller holds the folder's lock.

    `durable` waits for the disk first, so that the file also survives a loss of power.
    """
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        yield temporary
        if durable:
            with temporary.open("rb+") as file:
                os.fsync(file)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
