"""All that code may take as known, when it is specialised to one record and what that leads to.

Known are the records' whole numbers and flags, their `Pattern` arrays, the `meanings` of their
addresses, and which arrays overlap. Not known are floats, `Varying` numbers, the contents of other
arrays, and where anything lies. The code finds the addresses in `table`, so it serves any other
snapshot with the same `key`.
"""

from collections.abc import Iterator
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from ...models.digest import digest
from .records import Record


def _owner(array: NDArray[Any]) -> int:
    """The identity of the allocation that an array is a view of."""
    return id(array if array.base is None else array.base)


class Snapshot:
    def __init__(self, root: Record) -> None:
        """From now on, the known fields of these records refuse to change."""
        self.root = root
        self._entries: dict[int, int] = {}  # by the identity of a record or an allocation
        self._addresses: list[int] = []  # by entry; for an allocation, that of its first array met
        self.key = digest(repr(list(self._facts(root))))
        self.table = np.array(self._addresses, np.int64)

    def entry_of(self, record: Record) -> int:
        return self._entries[id(record)]

    def place_of(self, array: NDArray[Any]) -> tuple[int, int]:
        """An entry of the table, and the bytes from that address to the array."""
        entry = self._entries[_owner(array)]
        return entry, array.ctypes.data - self._addresses[entry]

    def _enter(self, identity: int, address: int) -> int:
        if identity not in self._entries:
            self._entries[identity] = len(self._addresses)
            self._addresses.append(address)
        return self._entries[identity]

    def _facts(self, record: Record) -> Iterator[object]:
        is_new = id(record) not in self._entries
        yield self._enter(id(record), record.address)
        if not is_new:
            return
        yield type(record).__module__, type(record).__name__
        record.freeze()
        for (name, hint), slot in zip(record.hints.items(), record.slot_values(), strict=True):
            value = getattr(record, name)
            if isinstance(value, np.ndarray):
                entry = self._enter(_owner(value), slot)
                yield entry, slot - self._addresses[entry]
                if value.size and get_args(hint)[1] == "pattern":
                    yield value.tolist()
            if name in record.meanings:
                yield from self._facts_of_meaning(record.meanings[name])
            elif isinstance(value, Record):
                yield from self._facts(value)
            elif hint is int or hint is bool:
                yield slot

    def _facts_of_meaning(self, meaning: Any) -> Iterator[object]:
        for each in meaning if isinstance(meaning, list) else [meaning]:
            if isinstance(each, Record):
                yield from self._facts(each)
            else:
                yield (each.__module__, each.__qualname__) if callable(each) else each
