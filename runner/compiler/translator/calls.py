"""What a call in compiled code becomes: code in place, a function, or a jump to an address."""

import inspect
from collections.abc import Sequence
from functools import partial
from typing import Any, get_origin

from .. import codegen
from ..code import BOOL, DOUBLE, INTEGER, REAL, Code, Module, Number, Unsuited, Value, kind_of
from ..elementary import function_named
from ..language import FALLBACK_SYMBOL, Marking, Primitive, inlined
from ..records import Record
from ..snapshot import Snapshot
from .flow import Way, joined
from .lanes import Arithmetic
from .pointers import ADDRESS, INTEGERS, ROWS, Memory, Specialisation, kind_of_hint
from .scratch import Scratch
from .translation import Translation

_BUILT_IN = {
    abs: Arithmetic.absolute,
    bool: Arithmetic.truth,
    float: Arithmetic.real,
    int: Arithmetic.integer,
    max: Arithmetic.maximum,
    min: Arithmetic.minimum,
}


def declared_kinds(function: Any, width: int) -> list[Any]:
    parameters = inspect.signature(function).parameters.values()
    return [kind_of_hint(parameter.annotation, width) for parameter in parameters]


def _listed(values: Sequence[Value]) -> str:
    return ", ".join(map(str, values))


class Caller:
    """Writes calls into one function, for `width` paths at a time."""

    def __init__(self, code: Code, width: int, special: Specialisation | None = None) -> None:
        self._code, self._width, self._special = code, width, special
        self._arithmetic = Arithmetic(code, width)

    def memory(self, user: str) -> Memory:
        return Memory(self._arithmetic, user, self._special)

    def in_place(self, function: Any, arguments: Sequence[Any]) -> Any:
        memory = self.memory(function.__name__)
        apply, unrolls = partial(self._apply, memory), bool(self._special)
        return Translation(function, self._arithmetic, memory, apply, unrolls).result(arguments)

    def _apply(self, memory: Memory, function: Any, arguments: list[Any]) -> Any:
        if isinstance(function, Primitive):
            if function.name == "call":
                return self._call(memory, *arguments)
            owner = memory if hasattr(memory, function.name) else self._arithmetic
            return getattr(owner, function.name)(*function.arguments, *arguments)
        if function in _BUILT_IN:
            return _BUILT_IN[function](self._arithmetic, *arguments)  # type: ignore[operator]
        if function.__module__ == "math":
            return self._arithmetic.of_math(function.__name__, *arguments)
        if not hasattr(function, "__code__"):
            raise TypeError(f"compiled code cannot call {function.__name__}")
        marking = getattr(function, "marking", inlined)
        if self._special and any(isinstance(getattr(a, "known", 0), Record) for a in arguments):
            return self._on_known_record(self._special, function, marking, arguments)
        if marking.is_fallback:
            return self._fallback(function, arguments)
        if marking.slice_width and not self._special:
            return self._in_slices(function, *arguments)
        if marking.is_inlined or get_origin(function.__annotations__["return"]) is tuple:
            return self.in_place(function, arguments)
        return self._apart(function, self._values(arguments))

    def _on_known_record(
        self, special: Specialisation, function: Any, marking: Marking, arguments: list[Any]
    ) -> Any:
        if marking.is_attempt and not special.retreat:
            return self._attempt(special, function, arguments)
        if not (marking.is_fallback and special.retreat):
            return self.in_place(function, arguments)
        if special.has_changed_pack:
            raise Unsuited
        self._code.do(f"br label %{special.retreat.label}")
        self._code.block = self._code.new_block()  # which is never reached
        return None

    def _attempt(self, special: Specialisation, function: Any, arguments: list[Any]) -> None:
        """In place. If it comes to a fallback, its general form does it all again."""
        code, after = self._code, self._code.new_block()
        retreat = special.retreat = code.new_block()
        self.in_place(function, arguments)
        special.retreat, special.has_changed_pack = None, False
        special.has_repeated_attempt |= function.marking.is_repeated
        special.shadows.clear()
        code.do(f"br label %{after.label}")
        code.block = retreat
        self._fallback(function, [Value(a.kind, a.text) for a in arguments])
        special.scratch.refresh_here()
        code.do(f"br label %{after.label}")
        code.block = after

    def _values(self, arguments: Sequence[Any]) -> list[Value]:
        return [self._code.widened(value, kind_of(value)) for value in arguments]

    def _apart(self, function: Any, arguments: list[Value]) -> Value | None:
        """As a function of the module, which LLVM may still put in place."""
        module, kinds = self._code.module, tuple(value.kind for value in arguments)
        if (key := (function, self._width, kinds)) not in module.functions:
            name = f"@{function.__name__}.{len(module.functions)}.{module.instructions}"
            module.functions[key] = name, define(module, function, name, kinds, self._width)
        name, kind = module.functions[key]
        if kind is None:
            self._code.do(f"call void {name}({_listed(arguments)})")
            return None
        return self._code.find(kind, f"call {kind} {name}({_listed(arguments)})")

    def _in_slices(self, function: Any, first: Any, *arguments: Any) -> None:
        width, memory = min(function.marking.slice_width, self._width), self.memory("")

        def one_slice(lane: Any) -> None:
            passed = [memory.from_lane(a, lane) if kind_of(a) == ROWS else a for a in arguments]
            path = self._arithmetic.binary("add", first, lane)
            Caller(self._code, width).in_place(function, [path, *passed])

        if width == self._width:
            one_slice(0)
        else:
            self._code.repeat(self._width, width, one_slice)

    def _call(self, memory: Memory, target: Any, *arguments: Any) -> None:
        """The target is an address, or in specialised code perhaps the `meaning` of one."""
        if isinstance(target, str):
            self._listing(memory, target, *arguments)
        elif callable(target):
            self._apply(memory, target, [*arguments])
        else:
            address = self._code.find(ADDRESS, f"inttoptr {self._values([target])[0]} to ptr")
            self._code.do(f"call void {address.text}({_listed(self._values(arguments))})")

    def _listing(self, memory: Memory, listing: str, clock: Value, x: Value, out: Value) -> None:
        """A model's term, in place. codegen.py says where its operands lie."""
        code, arithmetic, found = self._code, self._arithmetic, dict[str, Value]()

        def operand(name: str) -> Value:
            if name[0] == "v":
                return found[name]
            if name[0] in "xc":
                return arithmetic.spread(memory.read(x if name[0] == "x" else clock, int(name[1:])))
            if name[0] not in "ds":
                return arithmetic.spread(float(name))
            words = Value(INTEGERS, clock.text, clock.known)
            cell = code.find(INTEGERS, f"inttoptr {memory.read(words, -1)} to ptr")
            pack = code.find(ROWS, f"inttoptr {memory.read(cell, 0)} to ptr")
            if name[0] == "s":
                pack = memory.from_lane(pack, memory.read(words, -2))
            return arithmetic.spread(memory.read(pack, int(name[1:])))

        for line in codegen.lines_of(listing):
            operands = [operand(name) for name in line.operands]
            if line.operation == "store":
                memory.write(out, int(line.name[1:]), operands[0])
            elif line.is_call:
                found[line.name] = self._apply(memory, function_named(line.operation), [*operands])
            else:
                value = found[line.name] = Value(arithmetic.lanes, code.new_name())
                texts = [each.text for each in operands]
                for text in codegen.instructions(line.operation, value.text, texts, self._width):
                    code.do(text)
        code.module.parts |= codegen.intrinsics(self._width)

    def _fallback(self, function: Any, arguments: list[Any]) -> None:
        """Through a cell that holds its address. The first call has it compiled."""
        code, module = self._code, self._code.module
        name = f"{function.__module__}:{function.__name__}:{self._width}"
        cell = f'@"address of {name}"'
        module.parts[cell] = f"{cell} = internal global i64 0"
        module.parts[FALLBACK_SYMBOL] = f"declare i64 @{FALLBACK_SYMBOL}(ptr) cold"
        kept = code.find(INTEGER, f"load atomic i64, ptr {cell} acquire, align 8")
        is_there, code.block = code.branch(code.find(BOOL, f"icmp ne {kept}, 0"))
        new = code.find(INTEGER, f"call i64 @{FALLBACK_SYMBOL}(ptr {module.string(name)})")
        code.do(f"store atomic {new}, ptr {cell} release, align 8")
        way = joined(code, [Way(is_there, {"at": kept}), Way(code.block, {"at": new})])
        assert way
        code.block = way.block
        kinds = declared_kinds(function, self._width)
        values = [code.widened(*pair) for pair in zip(arguments, kinds, strict=True)]
        address = code.find(ADDRESS, f"inttoptr {way.names['at']} to ptr")
        code.do(f"call void {address.text}({_listed(values)}) cold")


def define(
    module: Module,
    function: Any,
    name: str,
    kinds: Sequence[Any],
    width: int,
    linkage: str = "internal",
) -> Any:
    """Add the function to the module, for arguments of these kinds. Returns that of its result."""
    code = Code(module)
    parameters = [Value(kind, code.new_name()) for kind in kinds]
    result = Caller(code, width).in_place(function, parameters)
    kind = None if result is None else kind_of(result)
    code.do(f"ret {code.widened(result, kind)}" if kind else "ret void")
    code.define(f"{linkage} {kind or 'void'} {name}({_listed(parameters)})")
    return kind


def define_specialised(
    module: Module, stage: Any, name: str, snapshot: Snapshot, width: int
) -> None:
    """Likewise a stage, which then takes the snapshot's table in place of its workspace."""
    code = Code(module)
    special = Specialisation(snapshot, Scratch(code, Number(DOUBLE, width)))
    caller, x, h = Caller(code, width, special), Value(ROWS, "%x", special.pack), Value(REAL, "%h")
    caller.in_place(stage, [caller.memory("").known(snapshot.root), x, h])
    code.do("ret void")
    special.drop_last_shadows()
    if any(isinstance(known, Record) for known in code.let_go):
        raise Unsuited  # through that record, code could reach scratch memory that is out of date
    special.scratch.finish()
    code.define(f"void {name}(ptr %table, {x}, {h})")
