"""Branches and loops: where ways through a function meet, a variable takes the value of each."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ..code import Block, Code, Value, common_kind, kind_of

Names = dict[str, Any]


class Way(NamedTuple):
    """An unfinished block, and the variables at its end."""

    block: Block
    names: Names


def _are_alike(a: Any, b: Any) -> bool:
    return a is b or (type(a) is type(b) and repr(a) == repr(b))


def _arrival(code: Code, block: Block, value: Any, kind: Any) -> str:
    code.block = block
    return f"[{code.widened(value, kind).text}, %{block.label}]"


def _merged(code: Code, blocks: Sequence[Block], values: Sequence[Any], meeting: Block) -> Any:
    if all(value is values[0] for value in values):
        return values[0]
    if all(isinstance(value, tuple) for value in values):
        return tuple(_merged(code, blocks, each, meeting) for each in zip(*values, strict=True))
    if not isinstance(values[0], Value) and all(_are_alike(values[0], v) for v in values):
        return values[0]
    kind = common_kind(values)
    arrivals = [_arrival(code, *pair, kind) for pair in zip(blocks, values, strict=True)]
    code.block = meeting
    return code.find(kind, f"phi {kind} {', '.join(arrivals)}")


def joined(code: Code, ways: Sequence[Way]) -> Way | None:
    """A variable lasts only if every way has it."""
    if len(ways) < 2:
        return ways[0] if ways else None
    meeting, blocks = code.new_block(), [way.block for way in ways]
    names = {
        name: _merged(code, blocks, [way.names[name] for way in ways], meeting)
        for name in ways[0].names
        if all(name in way.names for way in ways)
    }
    for block in blocks:
        block.lines.append(f"br label %{meeting.label}")
    return Way(meeting, names)


class Loop:
    """Begins a loop that may change these variables. Each keeps the type that it enters with."""

    def __init__(self, code: Code, entry: Way, changed: Iterable[str]) -> None:
        self._code, self._entry, self._block = code, entry, code.new_block()
        self._variables: dict[str, Value] = {}
        for name in changed:
            if name in entry.names:
                kind = kind_of(entry.names[name])
                self._variables[name] = Value(kind, code.new_name())
        self.head = Way(self._block, entry.names | self._variables)

    def close(self, end: Way | None) -> None:
        """`end` leads back to the head."""
        ways = [self._entry, end] if end else [self._entry]
        for name, variable in self._variables.items():
            if end and name not in end.names:
                raise NameError(f"{name} is set before this loop, and an inner loop unsets it")
            kind = variable.kind
            arrivals = [_arrival(self._code, way.block, way.names[name], kind) for way in ways]
            self._block.lines.insert(0, f"{variable.text} = phi {kind} {', '.join(arrivals)}")
        for way in ways:
            way.block.lines.append(f"br label %{self._block.label}")
