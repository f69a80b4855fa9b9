"""The likelihoods of a fit so far. A fit that is begun again asks for the same ones."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from ...compiler.records import Array
from ...results.spool import code_digest


class FileJournal:
    """Each entry is a key and its values. One that a kill has cut short is dropped."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / f"checkpoint_fit_{code_digest()}"
        self._known: dict[str, Array] = {}
        self._path.touch()
        with self._path.open("rb+") as file:
            end = 0
            with suppress(ValueError, EOFError):
                while True:
                    key, values = str(np.load(file)), np.load(file)
                    self._known[key], end = values, file.tell()
            file.truncate(end)

    @property
    def entries(self) -> int:
        return len(self._known)

    def get(self, key: str) -> Array | None:
        return self._known.pop(key, None)

    def put(self, key: str, values: Array) -> None:
        with self._path.open("ab") as file:
            np.save(file, key)
            np.save(file, values)
