"""The data that Python hands to compiled code."""

import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self, dataclass_transform, get_args

import numpy as np
from numpy.typing import NDArray

from .checks import address_of, first_byte

LANES = 32
"""Paths in a pack. Changing it changes results in the last digits."""

Array = NDArray[np.float64]
Lanes = Array
"""One number for each path of a pack, held in vector registers."""
Mask = NDArray[np.bool_]
"""One truth value for each path of a pack."""
Words = NDArray[np.integer[Any]]
"""One unsigned 64-bit integer for each path of a pack."""

# Compiled code sees these three as bare pointers, and checks no index unless `checks` is on.
Rows = Annotated[Array, "rows"]
"""A vector of Lanes: `x[i]` is state i of every path in the pack."""
Reals = Annotated[Array, "reals"]
Integers = Annotated[NDArray[np.int64], "integers"]

# Specialised code takes a record's `int` and `bool` fields as known, and its arrays as unknown.
Pattern = Annotated[NDArray[np.int64], "pattern"]
"""Integers that never change, and so are known."""
Varying = Annotated[int, "varying"]
"""A number that is not known. It may change, and runs that differ in it share their code."""

_CACHE_LINE = 64


def rows(*shape: int) -> Array:
    """Zeroed Rows that start on a cache line, as vector loads prefer."""
    size = math.prod(shape) * LANES
    raw = np.zeros(size + _CACHE_LINE // 8)
    skip = -first_byte(raw) % _CACHE_LINE // 8
    return raw[skip : skip + size].reshape(*shape, LANES)


@dataclass(frozen=True)
class Length:
    """Declares a field as scratch memory, which `Record.like` and `Record.new` then allocate.

    `of` takes the record. `Annotated[Rows, Length(lambda w: 2 * w.states)]` is two rows a state.
    """

    of: Callable[[Any], int]


Row = Annotated[Rows, Length(lambda record: 1)]
"""Scratch memory for one value of each path, which is `field[0]`."""
# With no states there is still one row, since a draw may pass through it.
ByState = Annotated[Rows, Length(lambda record: max(record.states, 1))]
ByNoise = Annotated[Rows, Length(lambda record: record.noises)]
Real = Annotated[Reals, Length(lambda record: 1)]
"""Scratch memory for one number that all paths share, which is `field[0]`."""
Integer = Annotated[Integers, Length(lambda record: 1)]


def _zeroed(kind: str, count: int) -> NDArray[Any]:
    return (
        rows(count) if kind == "rows" else np.zeros(count, float if kind == "reals" else np.int64)
    )


@dataclass_transform(eq_default=False)
class Record:
    """Base of classes whose annotated fields compiled code can read. Each is made like a dataclass.

    Every field is mirrored in an eight-byte slot: numbers by value, arrays and other records by
    address. Compiled code never writes a slot; what it changes lives in arrays.
    """

    address: int
    meanings: Mapping[str, Any]  # by field, what an address or an array of them stands for
    _slots: NDArray[np.int64]
    _is_frozen: bool
    _positions: ClassVar[dict[str, int]]
    _scratch: ClassVar[dict[str, tuple[str, Length]]]
    hints: ClassVar[dict[str, Any]] = {}  # a subclass's fields follow those of its base

    def __init_subclass__(cls) -> None:
        cls.hints = cls.hints | cls.__annotations__
        cls._positions = {name: i for i, name in enumerate(cls.hints)}
        described = {name: get_args(hint) for name, hint in cls.hints.items()}
        cls._scratch = {name: parts[1:] for name, parts in described.items() if len(parts) == 3}

    def __new__(cls, *args: Any, **fields: Any) -> Any:
        record = super().__new__(cls)
        slots = np.zeros(len(cls._positions), np.int64)
        vars(record).update(_slots=slots, address=first_byte(slots), meanings={}, _is_frozen=False)
        return record

    def __init__(self, *values: Any, **fields: Any) -> None:
        """Not left to `dataclass`, which is slow to write one for each class at every start."""
        self._complete(dict(zip(self.hints, values, strict=False)) | fields)

    @classmethod
    def new(cls, **fields: Any) -> Self:
        """One with the fields that are given, and zeroed scratch memory."""
        return cls(**fields)

    @classmethod
    def like(cls, base: "Record", **fields: Any) -> Self:
        """Likewise, sharing all other fields with a record of this class or of a base class."""
        record: Self = cls.__new__(cls)
        slots, address = record._slots, record.address
        slots[: len(base._slots)] = base._slots
        vars(record).update(vars(base), _slots=slots, address=address, _is_frozen=False)
        record._complete(fields)
        return record

    def with_arrays(self, **arrays: NDArray[Any]) -> Self:
        """A copy that has these in place of its own. It is `like`, without the checks."""
        record: Self = object.__new__(type(self))
        slots = self._slots.copy()
        for name, array in arrays.items():
            slots[self._positions[name]] = address_of(array)
        own = {"_slots": slots, "address": first_byte(slots), "_is_frozen": False}
        vars(record).update(vars(self), **own, **arrays)
        return record

    def _complete(self, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            setattr(self, name, value)
        if missing := self.hints.keys() - vars(self).keys():
            for name in sorted(missing, key=self._positions.__getitem__):
                assert name in self._scratch, f"{name} is neither given nor scratch memory"
                kind, length = self._scratch[name]
                setattr(self, name, _zeroed(kind, length.of(self)))

    def explain(self, **meanings: Any) -> Self:
        """Say which listing, functions or records some addresses are those of."""
        vars(self)["meanings"] = meanings
        return self

    def slot_values(self) -> list[int]:
        return list(self._slots.tolist())

    def freeze(self) -> None:
        """Specialised code now relies on it."""
        vars(self)["_is_frozen"] = True

    def __setattr__(self, name: str, value: Any) -> None:
        assert not self._is_frozen or self.hints[name] in (Varying, float), name
        vars(self)[name] = value
        if isinstance(value, np.ndarray):
            assert value.flags.c_contiguous and value.itemsize == 8, name
            value = address_of(value)
        elif isinstance(value, Record):
            value = value.address
        elif self.hints[name] is float:
            (value,) = struct.unpack("q", struct.pack("d", value))
        self._slots[self._positions[name]] = value
