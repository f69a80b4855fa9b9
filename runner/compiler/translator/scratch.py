"""Scratch memory that specialised code keeps to itself, so that it can stay in registers.

Rows that are reached from a record hold nothing from one step to the next, unless they are in a
table with an index that varies. So where all the indices into an allocation are known, the rows
that are written get copies on the stack, which LLVM then dissolves. Their stores would otherwise
take half of a step's time.
"""

from typing import Any, NamedTuple

from ..code import Block, Code, Number

NEVER_CHANGES = "!invariant.load !{}"


class Cells(NamedTuple):
    """What specialised code knows of an array."""

    allocation: int  # its entry in the snapshot's table; different ones do not overlap
    place: int | None = None  # of scratch rows: the bytes from that entry's address
    contents: Any = None  # if they never change


class Scratch:
    def __init__(self, code: Code, lanes: Number) -> None:
        self._code, self._lanes = code, lanes
        self._is_written: dict[Cells, bool] = {}  # by each row that is used
        self._shared: set[int] = set()  # allocations
        self._entry, self._refreshing = self._left_open(), list[Block]()

    def home(self, row: Cells, is_written: bool) -> str:
        """The name of the row's address, or of that of its copy."""
        self._is_written[row] = self._is_written.get(row, False) or is_written
        return f'%"row {row.allocation} {row.place}"'

    def original(self, row: Cells) -> str:
        """The name of the row's own address."""
        entry = self._code.find("ptr", f"getelementptr i64, ptr %table, i64 {row.allocation}")
        origin = self._code.find("ptr", f"load ptr, {entry}, {NEVER_CHANGES}")
        return self._code.find("ptr", f"getelementptr i8, {origin}, i64 {row.place}").text

    def share(self, allocation: int) -> None:
        """Its rows get no copies."""
        self._shared.add(allocation)

    def refresh_here(self) -> None:
        """At this point the copies take the values of their rows."""
        self._refreshing.append(self._left_open())

    def _left_open(self) -> Block:
        """Goes on in a new block, so that `finish` can still add to this one."""
        block, after = self._code.block, self._code.new_block()
        self._code.do(f"br label %{after.label}")
        self._code.block = after
        return block

    def finish(self) -> None:
        """Once the whole function is written, it is known which rows can have a copy."""
        code, lanes = self._code, self._lanes
        shared = self._shared | {c.allocation for c in code.let_go if isinstance(c, Cells)}
        copied = [
            row
            for row, is_written in self._is_written.items()
            if is_written and row.allocation not in shared
        ]
        code.block, jump = self._entry, self._entry.lines.pop()
        for row in self._is_written:
            if row in copied:
                code.do(f"{self.home(row, True)} = alloca {lanes}")
                code.do(f"store {lanes} zeroinitializer, ptr {self.home(row, True)}")
            else:
                code.do(f"{self.home(row, False)} = bitcast ptr {self.original(row)} to ptr")
        code.do(jump)
        for block in self._refreshing:
            code.block, jump = block, block.lines.pop()
            for row in copied:
                value = code.find(lanes, f"load {lanes}, ptr {self.original(row)}, align 8")
                code.do(f"store {value}, ptr {self.home(row, True)}")
            code.do(jump)


def alias_tag(code: Code, allocation: int) -> str:
    """To LLVM each allocation is a type of its own, so it knows that they do not overlap."""
    kind, tag = f"!{2 * allocation + 1}", f"!{2 * allocation + 2}"
    code.module.parts["!0"] = '!0 = !{!"allocations"}'
    code.module.parts[tag] = (
        f'{kind} = !{{!"{allocation}", !0, i64 0}}\n{tag} = !{{{kind}, {kind}, i64 0}}'
    )
    return f", !tbaa {tag}"
