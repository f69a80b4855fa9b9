"""LLVM's assembly language as it is being written: values, blocks, functions and their module."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from . import checks

BIT, WORD, DOUBLE = "i1", "i64", "double"
# Or else a register that LLVM sets aside on the stack may straddle two cache lines, or two pages.
STACK_ALIGNMENT = 64
ATTRIBUTES = f"nounwind alignstack({STACK_ALIGNMENT})"
_WIDENING = BIT, WORD, DOUBLE  # each converts to those after it
_LARGEST_EXACT = 2**53  # of the integers that a double holds without a gap
_REQUIRE = f"""declare void @{checks.STOP_SYMBOL}(ptr)
define internal void @require(i1 %holds, ptr %reason) noinline {{
br i1 %holds, label %done, label %stop
stop: call void @{checks.STOP_SYMBOL}(ptr %reason)
br label %done
done: ret void }}"""


class Number(NamedTuple):
    """The type of one number, or of one for each of `width` paths."""

    element: str
    width: int = 0

    def __str__(self) -> str:
        return f"<{self.width} x {self.element}>" if self.width else self.element


class Pointer(NamedTuple):
    """The type of an array, by its name in `records`, or of a record, by its class."""

    to: Any

    def __str__(self) -> str:
        return "ptr"


BOOL, INTEGER, REAL = Number(BIT), Number(WORD), Number(DOUBLE)


@dataclass(frozen=True)
class Value:
    """Something that is found only when the code runs. All else is a plain Python object."""

    kind: Any  # a Number or a Pointer
    text: str
    known: Any = field(default=None, compare=False)  # what a pointer is known to point at

    def __str__(self) -> str:
        return f"{self.kind} {self.text}"


def kind_of(value: Any) -> Any:
    if isinstance(value, Value):
        return value.kind
    if not isinstance(value, int | float):
        raise TypeError(f"a {type(value).__name__} stands where a number is needed")
    return BOOL if isinstance(value, bool) else INTEGER if isinstance(value, int) else REAL


def number_kind(value: Any) -> Number:
    if not isinstance(kind := kind_of(value), Number):
        raise TypeError("an array or a record stands where a number is needed")
    return kind


def _serves_as(kind: Any, pointer: Pointer) -> bool:
    """A record also serves as one of its base class."""
    return isinstance(kind, Pointer) and pointer.to in getattr(kind.to, "__mro__", [kind.to])


def common_kind(values: Sequence[Any], at_least: str = BIT) -> Any:
    """The narrowest that holds them all."""
    kinds = [kind_of(value) for value in values]
    for kind in kinds:
        if isinstance(kind, Pointer) and all(_serves_as(other, kind) for other in kinds):
            return kind
    if any(isinstance(kind, Pointer) for kind in kinds):
        raise TypeError("an array or a record meets a value of another type")
    element = max(at_least, *(kind.element for kind in kinds), key=_WIDENING.index)
    return Number(element, max(kind.width for kind in kinds))


def constant(number: float, kind: Number) -> Value:
    if kind.element == DOUBLE:
        text = "0x" + struct.pack(">d", number).hex()
    elif kind.element == WORD:
        if not -(2**63) <= number < 2 ** (64 if kind.width else 63):  # Words have no sign
            raise TypeError(f"{number} does not fit in 64 bits")
        text = str((int(number) + 2**63) % 2**64 - 2**63)
    else:
        text = "true" if number else "false"
    return Value(kind, f"splat ({kind.element} {text})" if kind.width else text)


class Unsuited(Exception):
    """The code cannot be specialised, or would be too long."""


@dataclass
class Module:
    most_instructions: float = float("inf")
    instructions: int = 0
    parts: dict[str, str] = field(default_factory=dict)  # its text, by the name that each defines
    functions: dict[Any, tuple[str, Any]] = field(default_factory=dict)  # name and type of result

    def string(self, text: str) -> str:
        name = f'@"text {text}"'
        self.parts[name] = f'{name} = private constant [{len(text) + 1} x i8] c"{text}\\00"'
        return name

    def __str__(self) -> str:
        return "\n".join(self.parts.values())


@dataclass(eq=False)
class Block:
    label: str
    lines: list[str] = field(default_factory=list)


class Code:
    """One function. Instructions go to the end of `block`."""

    def __init__(self, module: Module) -> None:
        self.module, self._names = module, 0
        self.let_go: list[Any] = []  # what was known of pointers that became plain values
        self.place = ""  # the function and the line that are being translated
        self._blocks: list[Block] = []
        self.block = self.new_block()

    def new_name(self) -> str:
        self._names += 1
        return f"%n{self._names}"

    def new_block(self) -> Block:
        self._blocks.append(Block(f"b{len(self._blocks)}"))
        return self._blocks[-1]

    def do(self, instruction: str) -> None:
        self.block.lines.append(instruction)
        self.module.instructions += 1
        if self.module.instructions > self.module.most_instructions:
            raise Unsuited

    def find(self, kind: Any, instruction: str, known: Any = None) -> Value:
        value = Value(kind, self.new_name(), known)
        self.do(f"{value.text} = {instruction}")
        return value

    def call(self, kind: Any, name: str, *values: Value) -> Value:
        """Of an intrinsic, or of a function of the C library."""
        types = ", ".join(str(value.kind) for value in values)
        self.module.parts[name] = f"declare {kind} @{name}({types})"
        return self.find(kind, f"call {kind} @{name}({', '.join(map(str, values))})")

    def require(self, fault: str, holds: Callable[[], Any]) -> None:
        """The checked build stops with this fault, unless the test that `holds` writes does."""
        if checks.IS_ON and (test := holds()) is not True:
            self.module.parts["require"] = _REQUIRE
            reason = self.module.string(f"{fault} in {self.place}")
            self.do(f"call void @require({self.widened(test, BOOL)}, ptr {reason})")

    def branch(self, test: Value) -> tuple[Block, Block]:
        """Ends the block. Returns the two that follow it, where the test holds and where not."""
        yes, no = self.new_block(), self.new_block()
        self.do(f"br {test}, label %{yes.label}, label %{no.label}")
        return yes, no

    def repeat(self, end: int, step: int, body: Callable[[Value], object]) -> None:
        """For 0, step, ... up to `end`, which is above 0."""
        before, loop, following = self.block, self.new_block(), self.new_name()
        self.do(f"br label %{loop.label}")
        self.block = loop
        body(index := Value(INTEGER, self.new_name()))
        arrivals = f"[0, %{before.label}], [{following}, %{self.block.label}]"
        loop.lines.insert(0, f"{index.text} = phi i64 {arrivals}")
        self.do(f"{following} = add {index}, {step}")
        more, after = self.find(BOOL, f"icmp slt i64 {following}, {end}"), self.new_block()
        self.do(f"br {more}, label %{loop.label}, label %{after.label}")
        self.block = after

    def widened(self, value: Any, kind: Any) -> Value:
        """The value as one of that kind. A single number is given to every path."""
        if common_kind([value, Value(kind, "")]) != kind:
            raise TypeError(f"{kind_of(value)} does not fit in {kind}")
        if not isinstance(value, Value):
            return constant(value, kind)
        if isinstance(kind, Pointer):
            self.let_go.append(value.known)
            return Value(value.kind, value.text)
        return self._converted(value, kind)

    def _converted(self, value: Value, kind: Number) -> Value:
        given = value.kind
        if given == INTEGER and kind.element == DOUBLE:
            self.require("An integer is too large for a float", lambda: self._is_exact(value))
        if given.width and (given.element, kind.element) == (WORD, DOUBLE):
            raise TypeError("Words do not convert to floats; use `from_bits`")
        if given.element != kind.element:
            conversion = "sitofp" if given.element == WORD else "uitofp"
            wider = Number(kind.element, given.width)
            conversion = "zext" if kind.element == WORD else conversion
            value = self.find(wider, f"{conversion} {value} to {wider}")
        if given.width == kind.width:
            return value
        first = self.find(kind, f"insertelement {kind} poison, {value}, i32 0")
        zeros = f"<{kind.width} x i32> zeroinitializer"
        return self.find(kind, f"shufflevector {first}, {kind} poison, {zeros}")

    def _is_exact(self, integer: Value) -> Value:
        shifted = self.find(INTEGER, f"add {integer}, {_LARGEST_EXACT}")
        return self.find(BOOL, f"icmp ule {shifted}, {2 * _LARGEST_EXACT}")

    def define(self, head: str) -> None:
        """Put the finished function in its module."""
        lines = [line for block in self._blocks for line in (f"{block.label}:", *block.lines)]
        self.module.parts[head] = "\n".join([f"define {head} {ATTRIBUTES} {{", *lines, "}"])
