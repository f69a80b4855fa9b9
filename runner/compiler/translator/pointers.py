"""Memory in compiled code: the cells of arrays, and the fields of records."""

from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from .. import checks
from ..code import BOOL, INTEGER, REAL, Block, Number, Pointer, Unsuited, Value, kind_of
from ..records import LANES, Lanes, Record, Varying
from ..snapshot import Snapshot
from .lanes import Arithmetic
from .scratch import NEVER_CHANGES, Cells, Scratch, alias_tag

ROWS, REALS, INTEGERS = Pointer("rows"), Pointer("reals"), Pointer("integers")
ADDRESS = Pointer(None)


@dataclass
class Specialisation:
    """What the calls within one specialised routine share. The snapshot's table is at %table."""

    snapshot: Snapshot
    scratch: Scratch
    retreat: Block | None = None  # within an `attempt`: where its general form is called
    has_changed_pack: bool = False  # within that attempt
    has_repeated_attempt: bool = False
    # The stores since the last attempt that are only for a general form to read, with their blocks.
    shadows: list[tuple[Block, str]] = field(default_factory=list)

    def drop_last_shadows(self) -> None:
        """No attempt has followed them, unless one comes round again."""
        for block, line in () if self.has_repeated_attempt else self.shadows:
            block.lines.remove(line)

    @property
    def pack(self) -> Cells:
        """What is known of x."""
        return Cells(len(self.snapshot.table))


def kind_of_hint(hint: Any, width: int) -> Any:
    """The type that a field's or an argument's annotation stands for."""
    if hint == Lanes:
        return Number(REAL.element, width)
    if hint in (int, Varying, float, bool):
        return {float: REAL, bool: BOOL}.get(hint, INTEGER)
    if isinstance(hint, type) and issubclass(hint, Record):
        return Pointer(hint)
    return {"rows": ROWS, "reals": REALS}.get(get_args(hint)[1], INTEGERS)


class Memory:
    def __init__(
        self, arithmetic: Arithmetic, function: str, special: Specialisation | None
    ) -> None:
        self._arithmetic, self._code = arithmetic, arithmetic.code
        self._function, self._special = function, special

    def field(self, record: Value, name: str) -> Any:
        hints = (type(record.known) if record.known else record.kind.to).hints
        kind = kind_of_hint(hints[name], self._arithmetic.width)
        if record.known:
            value, meaning = getattr(record.known, name), record.known.meanings.get(name)
            if isinstance(value, np.ndarray):
                is_pattern = get_args(hints[name])[1] == "pattern"
                return self._known_array(kind, value, value.tolist() if is_pattern else meaning)
            if meaning is not None:
                return meaning
            if isinstance(value, Record):
                return self.known(value)
            if hints[name] in (int, bool):
                return hints[name](value)
        value = self._slot(record.text, list(hints).index(name), INTEGER if kind == BOOL else kind)
        return self._arithmetic.truth(value) if kind == BOOL else value

    def known(self, thing: Any) -> Any:
        """A record of the snapshot as a value. Anything else stands for itself."""
        if not isinstance(thing, Record):
            return thing
        assert self._special
        entry = self._special.snapshot.entry_of(thing)
        return self._slot("%table", entry, Pointer(type(thing)), thing)

    def _known_array(self, kind: Pointer, array: Any, contents: Any) -> Value:
        assert self._special
        entry, place = self._special.snapshot.place_of(array)
        cells = Cells(entry, place if kind == ROWS else None, contents)
        origin = self._slot("%table", entry, kind)
        return self._code.find(kind, f"getelementptr i8, {origin}, i64 {place}", cells)

    def _slot(self, first: str, number: int, kind: Any, known: Any = None) -> Value:
        slot = self._code.find(ADDRESS, f"getelementptr i64, ptr {first}, i64 {number}")
        return self._code.find(kind, f"load {kind}, {slot}, align 8, {NEVER_CHANGES}", known)

    def index(self, index: Any) -> Any:
        """One that the source gives. An array has no known end to count back from."""
        if kind_of(index) != INTEGER:
            raise TypeError("an index must be a single integer")
        if not isinstance(index, Value) and index < 0:
            if self._special:  # it may be a field's value, on a branch that is never taken
                raise Unsuited
            raise TypeError("an array takes no negative index; count from its start")
        self._code.require("An index is negative", lambda: self._arithmetic.binary("ge", index, 0))
        return index

    def read(self, array: Value, index: Any) -> Any:
        contents = array.known.contents if array.known else None
        # An index beyond them lies on a branch that is never taken.
        if contents is not None and not isinstance(index, Value) and 0 <= index < len(contents):
            return self.known(contents[index])
        kind, cell = self._item(array), self._cell(array, index)
        home = self._home(cell, is_written=False)
        return self._code.find(kind, f"load {kind}, ptr {home}, align 8{self._tag(cell)}")

    def write(self, array: Value, index: Any, value: Any) -> None:
        if array.kind == INTEGERS:
            value = self._arithmetic.integer(value)
        value, cell = self._code.widened(value, self._item(array)), self._cell(array, index)
        home = self._home(cell, is_written=True)
        self._code.do(f"store {value}, ptr {home}, align 8{self._tag(cell)}")
        if not (special := self._special):
            return
        if special.retreat:
            special.has_changed_pack |= not cell.known or cell.known == special.pack
        elif home != cell.text:  # the general form of an attempt may read it
            self._code.do(f"store {value}, {cell}, align 8{self._tag(cell)}")
            special.shadows.append((self._code.block, self._code.block.lines[-1]))

    def offset(self, array: Value, start: Any) -> Value:
        return self._cell(array, self.index(start), is_used=False)

    def from_lane(self, rows: Value, lane: Any) -> Value:
        lane = self._code.widened(lane, INTEGER)
        known = self._known_of(rows, lane)
        return self._code.find(ROWS, f"getelementptr double, {rows}, {lane}", known)

    def scatter(self, rows: Value, places: Value, values: Value) -> None:
        code, arithmetic, width = self._code, self._arithmetic, self._arithmetic.width
        if checks.IS_ON:
            self._cell(rows, arithmetic.integer(arithmetic.largest(places)))
            lowest = arithmetic.negative(arithmetic.largest(arithmetic.negative(places)))
            self._cell(rows, self.index(arithmetic.integer(lowest)))
        if self._special and rows.known:
            self._special.scratch.share(rows.known.allocation)
        numbers, cells = Number("i32", width), Number("ptr", width)
        lanes = ", ".join(f"i32 {lane}" for lane in range(width))
        first = code.find(cells, f"getelementptr double, {rows}, {numbers} <{lanes}>")
        whole = code.find(numbers, f"fptosi {places} to {numbers}")
        first = code.find(cells, f"getelementptr [{LANES} x double], {first}, {whole}")
        name, all_lanes = f"llvm.masked.scatter.v{width}f64.v{width}p0", Number("i1", width)
        code.module.parts[name] = f"declare void @{name}({values.kind}, {cells}, i32, {all_lanes})"
        every = ", ".join(["i1 true"] * width)
        code.do(f"call void @{name}({values}, {first}, i32 8, {all_lanes} <{every}>)")

    def gather(self, addresses: Value) -> Value:
        code, lanes, width = self._code, self._arithmetic.lanes, self._arithmetic.width
        numbers, cells, mask = (Number(kind, width) for kind in ("i64", "ptr", "i1"))
        whole = code.find(numbers, f"fptoui {addresses} to {numbers}")
        places = code.find(cells, f"inttoptr {whole} to {cells}")
        name, every = f"llvm.masked.gather.v{width}f64.v{width}p0", ", ".join(["i1 true"] * width)
        code.module.parts[name] = f"declare {lanes} @{name}({cells}, i32, {mask}, {lanes})"
        arguments = f"{places}, i32 8, {mask} <{every}>, {lanes} poison"
        return code.find(lanes, f"call {lanes} @{name}({arguments})")

    def poll(self, flag: Value) -> Value:
        return self._code.find(INTEGER, f"load atomic i64, {flag} monotonic, align 8")

    def _item(self, array: Value) -> Number:
        return {ROWS: self._arithmetic.lanes, REALS: REAL, INTEGERS: INTEGER}[array.kind]

    def _cell(self, array: Value, index: Any, is_used: bool = True) -> Value:
        """Rows lie LANES numbers apart, however few of those the code works on."""
        code, item = self._code, self._item(array)
        stride = f"[{LANES} x double]" if item.width else item
        cell = code.find(
            array.kind,
            f"getelementptr {stride}, {array}, {code.widened(index, INTEGER)}",
            self._known_of(array, index),
        )
        if checks.IS_ON:
            size = 8 * (item.width or 1) if is_used else 0  # an offset may point at the very end
            module = code.module
            module.parts[checks.SYMBOL] = f"declare void @{checks.SYMBOL}(ptr, ptr, i64, ptr)"
            name = module.string(self._function)
            code.do(f"call void @{checks.SYMBOL}({array}, {cell}, i64 {size}, ptr {name})")
        return cell

    def _home(self, cell: Value, is_written: bool) -> str:
        if self._special and cell.known and cell.known.place is not None:
            return self._special.scratch.home(cell.known, is_written)
        return cell.text

    def _tag(self, cell: Value) -> str:
        return alias_tag(self._code, cell.known.allocation) if cell.known else ""

    def _known_of(self, array: Value, index: Any) -> Cells | None:
        """Of array[index]."""
        if not (self._special and (cells := array.known)):
            return None
        if cells.place is not None and not isinstance(index, Value):
            return Cells(cells.allocation, cells.place + 8 * LANES * index)
        self._special.scratch.share(cells.allocation)
        is_fixed = isinstance(cells.contents, list) and not isinstance(index, Value)
        return Cells(cells.allocation, contents=cells.contents[index:] if is_fixed else None)
