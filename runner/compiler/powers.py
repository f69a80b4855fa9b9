"""Repeated products with a model's J, written out for its pattern.

Loops over indices would take whole packs through the cache at every product. This code takes a few
paths through all the products at once, and reads no entry that is constant or equal to another.

    growth(clock, J, out)                  out = the largest entry of |J| |J| 1
    balanced(clock, J, out, floor)         out = that of |J| |J| u / u, for u = |J| |J| 1 + floor
    series(clock, J, a, b, out, h, terms)  out = φ₁(hJ) a + φ₂(hJ) b, by Horner's rule
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any, Self

from llvmlite import ir

from .code import STACK_ALIGNMENT
from .loader import assembly_address
from .records import LANES

_MOST_ENTRIES = 320  # beyond this LLVM takes seconds, and the loops are almost as fast
_DOUBLE, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_FUSED = ("contract",)


@dataclass(frozen=True)
class Sparse:
    size: int
    entries: tuple[tuple[int, int, str], ...]  # row, column, and its operand in J's listing

    @classmethod
    def of(cls, size: int, indices: Sequence[Sequence[int]], listing: str) -> Self:
        operands = [line.split()[2] for line in listing.splitlines() if line[0] == "y"]
        pairs = zip(indices, operands, strict=True)
        return cls(size, tuple((index[0], index[3], operand) for index, operand in pairs))

    def addresses(self, paths: int, has_a: bool) -> tuple[int, ...]:
        """Of `growth`, `balanced` and `series`. Without `has_a`, a counts as 0."""
        series = _Writer.series if has_a else _Writer.series_without_a
        return tuple(
            _address(self, paths, routine) if len(self.entries) <= _MOST_ENTRIES else 0
            for routine in (_Writer.growth, _Writer.balanced, series)
        )


@cache
def _address(J: Sparse, paths: int, routine: Callable[["_Writer"], None]) -> int:
    def assembly(symbol: str) -> str:
        routine(writer := _Writer(J, paths, symbol))
        return str(writer.module)

    return assembly_address(routine.__name__, repr((routine.__name__, paths, J)), assembly)


class _Writer:
    def __init__(self, J: Sparse, paths: int, symbol: str) -> None:
        self.module, self._J, self._paths, self._symbol = ir.Module(), J, paths, symbol
        # A small model needs more paths at once, to fill the wait for each product.
        self._width = min(paths, 32 if J.size == 1 else 16 if J.size < 4 else 8)
        self._kind = ir.VectorType(_DOUBLE, self._width)

    def growth(self) -> None:
        with self._slices(3) as (clock, values, out):
            J = self._magnitudes(clock, values)
            self._store_largest(self._twice(J, [self._number(1)] * self._J.size), out)

    def balanced(self) -> None:
        with self._slices(3, _DOUBLE) as (clock, values, out, floor):
            code, J = self._code, self._magnitudes(clock, values)
            grown = self._twice(J, [self._number(1)] * self._J.size)
            u = [code.fadd(value, self._spread(floor)) for value in grown]
            self._store_largest(map(code.fdiv, self._twice(J, u), u), out)

    def _magnitudes(self, clock: Any, values: Any) -> dict[str, Any]:
        kind = ir.FunctionType(self._kind, [self._kind])
        fabs = ir.Function(self.module, kind, f"llvm.fabs.v{self._width}f64")
        entries = self._entries(clock, values).items()
        return {name: self._code.call(fabs, [value]) for name, value in entries}

    def _twice(self, J: dict[str, Any], v: list[Any]) -> Iterator[Any]:
        return self._times(J, [*self._times(J, v.__getitem__)].__getitem__)

    def _store_largest(self, values: Iterable[Any], out: Any) -> None:
        code, top = self._code, self._number(0)
        for value in values:
            top = code.select(code.fcmp_ordered(">", value, top), value, top)
        code.store(top, self._row(out, 0), 8)

    def series(self, has_a: bool = True) -> None:
        with self._slices(5, _DOUBLE, _WORD) as (clock, values, a, b, out, h, terms):
            code, states = self._code, range(self._J.size)
            with code.goto_entry_block():
                v, one, other = (code.alloca(self._kind, len(states)) for _ in range(3))
            J = self._entries(clock, values)
            first: Iterator[Any] = (self._load(b, i) for i in states)
            if has_a:  # φ₁(z) = 1 + zφ₂(z)
                product = self._times(J, cache(lambda j: self._load(a, j)))
                first = self._plus(first, self._spread(h), product)
            self._keep(first, v)
            with self._loop([terms, v, one, other]) as ((k, last, this, spare), repeat):
                factor = self._spread(code.fdiv(h, code.sitofp(code.add(k, _WORD(2)), _DOUBLE)))
                product = self._times(J, partial(self._kept, last))
                self._keep(self._plus((self._kept(v, i) for i in states), factor, product), this)
                repeat(
                    code.icmp_signed(">", k, _WORD(1)), [code.sub(k, _WORD(1)), this, spare, this]
                )
            for i in states:
                value = code.fmul(self._number(0.5), self._kept(this, i), flags=_FUSED)
                value = code.fadd(self._load(a, i), value, flags=_FUSED) if has_a else value
                code.store(value, self._row(out, i), 8)

    def series_without_a(self) -> None:
        self.series(has_a=False)

    @contextmanager
    def _slices(self, pointers: int, *numbers: Any) -> Iterator[Sequence[Any]]:
        """Yields the arguments, within a loop over the paths."""
        kind = ir.FunctionType(ir.VoidType(), [*[_DOUBLE.as_pointer()] * pointers, *numbers])
        function = ir.Function(self.module, kind, self._symbol)
        function.attributes.alignstack = STACK_ALIGNMENT
        code = self._code = ir.IRBuilder(function.append_basic_block())
        with self._loop([_WORD(0)]) as ((self._lane,), repeat):
            yield function.args
            lane = code.add(self._lane, _WORD(self._width))
            repeat(code.icmp_signed("<", lane, _WORD(self._paths)), [lane])
        code.ret_void()

    @contextmanager
    def _loop(self, first: Sequence[Any]) -> Iterator[tuple[list[Any], Callable[..., None]]]:
        """Yields the loop's variables, and `repeat(test, their next values)` to end its body."""
        code = self._code
        before, body = code.block, code.append_basic_block()
        code.branch(body)
        code.position_at_end(body)
        variables = [code.phi(value.type) for value in first]

        def repeat(test: Any, values: Sequence[Any]) -> None:
            for variable, start, value in zip(variables, first, values, strict=True):
                variable.add_incoming(start, before)
                variable.add_incoming(value, code.block)
            code.cbranch(test, body, after := code.append_basic_block())
            code.position_at_end(after)

        yield variables, repeat

    def _entries(self, clock: Any, values: Any) -> dict[str, Any]:
        found = {}
        for e, (_, _, name) in enumerate(self._J.entries):
            if name in found:
                continue
            if name[0] == "c":
                found[name] = self._spread(
                    self._code.load(self._code.gep(clock, [_WORD(int(name[1:]))]))
                )
            else:
                found[name] = (
                    self._load(values, e) if name[0] in "xvd" else self._number(float(name))
                )
        return found

    def _times(self, J: dict[str, Any], v: Callable[[int], Any]) -> Iterator[Any]:
        """Row by row as they are asked for, so that few values are alive at once."""
        code = self._code
        for row in range(self._J.size):
            products = (
                code.fmul(J[name], v(j), flags=_FUSED) for i, j, name in self._J.entries if i == row
            )
            first = next(products, self._number(0))
            yield reduce(lambda a, b: code.fadd(a, b, flags=_FUSED), products, first)

    def _plus(self, a: Iterable[Any], factor: Any, b: Iterable[Any]) -> Iterator[Any]:
        for u, v in zip(a, b, strict=True):
            yield self._code.fadd(u, self._code.fmul(factor, v, flags=_FUSED), flags=_FUSED)

    def _keep(self, values: Iterable[Any], vector: Any) -> None:
        for i, value in enumerate(values):
            self._code.store(value, self._code.gep(vector, [_WORD(i)]))

    def _kept(self, vector: Any, i: int) -> Any:
        return self._code.load(self._code.gep(vector, [_WORD(i)]))

    def _number(self, value: float) -> Any:
        return self._kind([float(value)] * self._width)

    def _spread(self, value: Any) -> Any:
        first = self._code.insert_element(self._kind(ir.Undefined), value, _INDEX(0))
        return self._code.shuffle_vector(first, first, ir.VectorType(_INDEX, self._width)(None))

    def _row(self, rows: Any, i: int) -> Any:
        cell = self._code.gep(self._code.gep(rows, [self._lane]), [_WORD(i * LANES)])
        return self._code.bitcast(cell, self._kind.as_pointer())

    def _load(self, rows: Any, i: int) -> Any:
        return self._code.load(self._row(rows, i), align=8)
