"""The data that Python hands to compiled code, declared without importing Numba."""

import math
import struct
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

LANES = 32
"""Paths in a pack. Changing it changes results in the last digits."""

Array = NDArray[np.float64]
Lanes = Array
"""One number for each path of a pack, held in vector registers."""
Mask = NDArray[np.bool_]
"""One truth value for each path of a pack."""
Words = NDArray[np.integer[Any]]
"""One unsigned 64-bit integer for each path of a pack."""

# Compiled code sees these three as bare pointers, with no bounds checks.
Rows = Annotated[Array, "rows"]
"""A vector of Lanes: `x[i]` is state i of every path in the pack."""
Reals = Annotated[Array, "reals"]
Integers = Annotated[NDArray[np.int64], "integers"]

_CACHE_LINE = 64


def rows(*shape: int) -> Array:
    """Zeroed Rows that start on a cache line, as vector loads prefer."""
    size = math.prod(shape) * LANES
    raw = np.zeros(size + _CACHE_LINE // 8)
    skip = -raw.ctypes.data % _CACHE_LINE // 8
    return raw[skip : skip + size].reshape(*shape, LANES)


class Record:
    """Base of dataclasses whose fields compiled code can read.

    Every field is mirrored in an eight-byte slot: numbers by value, arrays and other records by
    address. Compiled code never writes a slot; what it changes lives in arrays.
    """

    address: int
    _slots: NDArray[np.int64]
    _positions: ClassVar[dict[str, int]]
    hints: ClassVar[dict[str, Any]] = {}  # a subclass's fields follow those of its base

    def __init_subclass__(cls) -> None:
        cls.hints = cls.hints | cls.__annotations__
        cls._positions = {name: i for i, name in enumerate(cls.hints)}

    def __new__(cls, *args: Any, **fields: Any) -> Any:
        record = super().__new__(cls)
        slots = np.zeros(len(cls._positions), np.int64)
        vars(record).update(_slots=slots, address=slots.ctypes.data)
        return record

    @classmethod
    def like(cls, base: "Record", **fields: Any) -> Self:
        """One with the fields of a record of this class or a base class, but for those given."""
        assert len(base.hints.keys() | fields.keys()) == len(cls.hints), cls
        record: Self = cls.__new__(cls)
        record._slots[: len(base._slots)] = base._slots
        vars(record).update(vars(base) | vars(record))
        for name, value in fields.items():
            setattr(record, name, value)
        return record

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[name] = value
        if isinstance(value, np.ndarray):
            assert value.flags.c_contiguous and value.itemsize == 8, name
            value = value.ctypes.data
        elif isinstance(value, Record):
            value = value.address
        elif self.hints[name] is float:
            (value,) = struct.unpack("q", struct.pack("d", value))
        self._slots[self._positions[name]] = value
