"""A model's listings -> LLVM's assembly language.

A term becomes loops over a pack, a few paths at a time so that values stay in registers. Between
the loops, elementary functions are called on whole rows. A value that outlives its loop waits in a
spare row, and those lie before the clock: row k at clock[−LANES·(k + 1)]. Row 0 is kept for
clock[−1], the address of a cell that holds the address of the pack in hand, and for
clock[−2], how many numbers into the pack the signals at this clock's time lie.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from . import tables
from .code import ATTRIBUTES, BIT, DOUBLE, Number, constant
from .records import LANES

_WIDTH = 8
_LINES_PER_LOOP = 200  # LLVM's time grows faster than a loop's length
_MOST_STORES = 8000  # that are written out; a larger term fills its entries from `tables`
_C_LIBRARY = {
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "exp",
    "log",
    "pow",
}


def _test(predicate: str) -> str:
    return f"$t = fcmp {predicate} T $0, $1; $ = select M $t, T ONE, T zeroinitializer"


# T is the type of a value, M that of a test, and V the name of T in an intrinsic's.
_OPERATIONS = {
    "add": "$ = fadd FLAGS T $0, $1",
    "mul": "$ = fmul FLAGS T $0, $1",
    "div": "$ = fdiv T $0, $1",
    "abs": "$ = call T @llvm.fabs.V(T $0)",
    "sqrt": "$ = call T @llvm.sqrt.V(T $0)",
    "floor": "$ = call T @llvm.floor.V(T $0)",
    "less": _test("olt"),
    "lessequal": _test("ole"),
    "equal": _test("oeq"),
    "where": "$t = fcmp une T $0, zeroinitializer; $ = select M $t, T $1, T $2",
    "sign": "$t = fcmp ogt T $0, zeroinitializer; $a = select M $t, T ONE, T zeroinitializer;"
    " $u = fcmp olt T $0, zeroinitializer; $b = select M $u, T ONE, T zeroinitializer;"
    " $ = fsub T $a, $b",
    "clamp": "$t = fcmp ogt T $0, $2; $a = select M $t, T $2, T $0;"
    " $u = fcmp olt T $0, $1; $ = select M $u, T $1, T $a",
    "finite": "$a = fsub T $0, $0; $t = fcmp ord T $a, $a;"
    " $ = select M $t, T $0, T zeroinitializer",
}


@dataclass
class Line:
    name: str
    operation: str
    operands: list[str]
    level: int = 0  # the rounds of calls that come before it

    @property
    def is_call(self) -> bool:
        return self.operation not in _OPERATIONS and self.operation != "store"


def lines_of(listing: str) -> list[Line]:
    return [Line(w[0], w[1], w[2:]) for w in map(str.split, listing.splitlines())]


def functions_in(listing: str, is_tick: bool) -> list[str]:
    """The functions of `elementary` that the listing's code calls."""
    called = {line.operation for line in lines_of(listing) if line.is_call} - {"dot"}
    return sorted(called - _C_LIBRARY if is_tick else called)


def _doubles(width: int) -> Number:
    return Number(DOUBLE, width if width > 1 else 0)


def _suffix(width: int) -> str:
    return f"v{width}f64" if width > 1 else "f64"


def instructions(operation: str, result: str, values: Sequence[str], width: int) -> list[str]:
    """Those of one line, on `width` paths at a time."""
    kind = _doubles(width)
    words = {
        # Fused multiply-add is the only liberty taken: NaN and infinity must stay visible.
        "FLAGS": "contract" if width > 1 else "",
        "ONE": constant(1, kind).text,
        "T": str(kind),
        "M": str(Number(BIT, kind.width)),
        "V": _suffix(width),
        **{f"${i}": value for i, value in enumerate(values)},
        "$": result,
    }
    arguments = ", ".join(f"T ${i}" for i in range(len(values)))
    text = _OPERATIONS.get(operation, f"$ = call T @{operation}({arguments})")
    for word, meaning in words.items():
        text = text.replace(word, meaning)
    return text.split("; ")


def intrinsics(width: int) -> dict[str, str]:
    """The declarations that those instructions need, by name."""
    kind = _doubles(width)
    names = (f"llvm.{function}.{_suffix(width)}" for function in ("fabs", "sqrt", "floor"))
    return {name: f"declare {kind} @{name}({kind})" for name in names}


@dataclass
class _Body:
    """The instructions of one function, on `width` paths at a time from path %i on."""

    width: int
    rows: Mapping[str, int]
    code: list[str] = field(default_factory=list)
    known: dict[str, str] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return str(_doubles(self.width))

    def cell(self, name: str) -> str:
        """A pointer to where a named value lies."""
        bases = {"x": ("%xi", LANES), "y": ("%yi", LANES), "d": ("%di", LANES), "c": ("%clock", 1)}
        bases["s"] = "%si", LANES
        base, step = bases.get(name[0], ("%ri", -LANES))
        index = self.rows[name] + 1 if name in self.rows else int(name[1:])
        pointer = f"%p{len(self.code)}"
        self.code.append(f"{pointer} = getelementptr double, ptr {base}, i64 {step * index}")
        return pointer

    def value(self, name: str) -> str:
        if name[0] not in "xcvrds":
            return constant(float(name), _doubles(self.width)).text
        if name not in self.known:
            self.known[name], kind, cell = f"%{name}", self.kind, self.cell(name)
            if name[0] == "c" and self.width > 1:
                self.code += [
                    f"%{name}s = load double, ptr {cell}",
                    f"%{name}f = insertelement {kind} poison, double %{name}s, i32 0",
                    f"%{name} = shufflevector {kind} %{name}f, {kind} poison,"
                    f" <{self.width} x i32> zeroinitializer",
                ]
            else:
                self.code.append(f"%{name} = load {kind}, ptr {cell}, align 8")
        return self.known[name]

    def store(self, value: str, name: str) -> None:
        self.code.append(f"store {self.kind} {value}, ptr {self.cell(name)}, align 8")

    def compute(self, line: Line) -> None:
        values = [self.value(operand) for operand in line.operands]
        if line.operation == "store":
            return self.store(values[0], line.name)
        self.code += instructions(line.operation, f"%{line.name}", values, self.width)
        self.known[line.name] = f"%{line.name}"
        if line.name in self.rows or line.name[0] == "c":
            self.store(f"%{line.name}", line.name)

    def function(self, name: str, paths: int, linkage: str = "internal") -> str:
        pointers = [f"%{p}i = getelementptr double, ptr %{q}, i64 %i" for p, q in _BASES]
        reads_signals = any("%si," in line for line in self.code)
        return "\n".join(
            [
                f"define {linkage} void @{name}({_ARGUMENTS}) noinline {ATTRIBUTES} {{",
                "entry: br label %loop",
                "loop: %i = phi i64 [0, %entry], [%next, %loop]",
                *pointers,
                *(_FIND_PACK if reads_signals or any("%di," in line for line in self.code) else ()),
                *(_FIND_SIGNALS if reads_signals else ()),
                *self.code,
                f"%next = add i64 %i, {self.width}",
                f"%more = icmp ult i64 %next, {paths}",
                "br i1 %more, label %loop, label %done",
                "done: ret void }",
            ]
        )


_BASES = (("x", "x"), ("y", "y"), ("r", "clock"))
_FIND_PACK = (
    "%slot = getelementptr ptr, ptr %clock, i64 -1",
    "%cell = load ptr, ptr %slot",
    "%pack = load ptr, ptr %cell",
    "%di = getelementptr double, ptr %pack, i64 %i",
)
_FIND_SIGNALS = (
    "%shifts = getelementptr i64, ptr %clock, i64 -2",
    "%shift = load i64, ptr %shifts",
    "%si = getelementptr double, ptr %di, i64 %shift",
)
_ARGUMENTS = "ptr noalias %clock, ptr noalias %x, ptr noalias %y"


def _in_rounds(lines: list[Line]) -> list[Line]:
    """Calls as early as can be, so that they need few rounds, and all else as late as can be."""
    ready: dict[str, int] = {}
    for line in lines:
        line.level = max(ready.get(operand, 0) for operand in line.operands)
        ready[line.name] = line.level + line.is_call
    last, needed = max(ready.values(), default=0), dict[str, int]()
    for line in reversed(lines):
        line.level = line.level if line.is_call else needed.get(line.name, last)
        for operand in line.operands:
            needed[operand] = min(needed.get(operand, last), line.level)
    return lines


def _split_stores(lines: list[Line]) -> tuple[list[Line], dict[str, list[str]]]:
    """The lines to write out, and by loop of `tables` the operands that stand for the others."""
    if sum(line.operation == "store" for line in lines) <= _MOST_STORES:
        return lines, {}
    kept, spread, copy, first_with = [], list[str](), list[str](), dict[str, str]()
    for line in lines:
        if line.operation != "store":
            kept.append(line)
        elif (source := line.operands[0])[0] == "c":
            spread += source, line.name
        elif first_with.setdefault(source, line.name) == line.name:
            kept.append(line)
        else:
            copy += first_with[source], line.name
    return kept, {"spread": spread, "copy": copy}


class Routine:
    """A listing, cut into the pieces that run in turn. Each is a loop's lines, or one call."""

    def __init__(self, listing: str, is_tick: bool) -> None:
        self._is_tick = is_tick
        self._rows: dict[str, int] = {}
        self.spare_rows = 1
        lines: list[Line] = []
        written, self._tabled = _split_stores(lines_of(listing))
        for line in written if is_tick else _in_rounds(written):
            if line.operation == "dot":
                self._rows[line.name] = self._claim(1)
                lines.append(line)
            else:
                lines += self._through_rows(line) if self._is_apart(line) else [line]
        if not is_tick:
            lines.sort(key=lambda line: (line.level, line.is_call))
        self._pieces: list[list[Line]] = []
        for is_apart, group in groupby(lines, self._is_apart):
            run, length = list(group), 1 if is_apart else _LINES_PER_LOOP
            self._pieces += [run[i : i + length] for i in range(0, len(run), length)]
        for piece in self._pieces:
            own = {line.name for line in piece}
            for name in (name for line in piece for name in line.operands):
                if name[0] == "v" and name not in own and name not in self._rows:
                    self._rows[name] = self._claim(1)

    def _is_apart(self, line: Line) -> bool:
        return line.is_call and not (self._is_tick and line.operation in _C_LIBRARY)

    def _claim(self, count: int) -> int:
        """The one of `count` new rows that lies first in memory."""
        self.spare_rows += count
        return self.spare_rows - 1

    def _through_rows(self, call: Line) -> list[Line]:
        """A function finds its operands in consecutive rows, and leaves its value in the first."""
        first, lines = self._claim(len(call.operands)), []
        for k, operand in enumerate(call.operands):
            self._rows[row := f"r{first - k}"] = first - k
            lines.append(Line(row, "store", [operand], call.level))
        lines.append(Line(f"r{first}", call.operation, [], call.level))
        if self._is_tick:
            return [*lines, Line(call.name, "store", [f"r{first}"])]
        self._rows[call.name] = first
        return lines

    def assembly(self, symbol: str, functions: Mapping[str, str], paths: int) -> str:
        """Defines symbol(clock, x, values), for the first so many paths of a pack.

        `functions` has the symbol of each that it calls.
        """
        parts = [f"declare void @{name}(ptr)" for name in functions.values()]
        parts += [f"declare double @{name}(double)" for name in sorted(_C_LIBRARY - {"pow"})]
        parts.append("declare double @pow(double, double)")
        width = min(_WIDTH, paths)
        parts += (intrinsics(1) | intrinsics(width)).values()
        calls, (width, paths) = list[str](), (1, 1) if self._is_tick else (width, paths)
        loops: dict[str, str] = {}

        def over_table(loop: str, operands: list[str], out: str = "null") -> None:
            loops[loop], name = tables.loop(loop, paths), f"table{len(calls)}"
            parts.append(tables.table(name, operands))
            arguments = f"ptr {out}, ptr @{name}, i64 {len(operands) // 2}"
            calls.append(f"call void @{loop}(ptr %clock, ptr %x, ptr %y, {arguments})")

        for k, piece in enumerate(self._pieces):
            if self._is_apart(call := piece[0]):
                row = -LANES * (self._rows[call.name] + 1)
                calls.append(f"%row{k} = getelementptr double, ptr %clock, i64 {row}")
                if call.operation == "dot":
                    over_table("dot", call.operands, f"%row{k}")
                else:
                    calls.append(f"call void @{functions[call.operation]}(ptr %row{k})")
                continue
            body = _Body(width, self._rows)
            for line in piece:
                body.compute(line)
            if len(self._pieces) == 1 and not self._tabled:
                return "\n".join([*parts, body.function(symbol, paths, "external")])
            parts.append(body.function(f"piece{k}", paths))
            calls.append(f"call void @piece{k}(ptr %clock, ptr %x, ptr %y)")
        for loop, operands in self._tabled.items():
            if operands:
                over_table(loop, operands)
        entry = f"define void @{symbol}(ptr %clock, ptr %x, ptr %y) {{"
        return "\n".join([*parts, *loops.values(), entry, *calls, "ret void }"])
