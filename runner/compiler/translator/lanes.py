"""Arithmetic in compiled code, on single numbers and on packs of paths.

A `Lanes` value is an LLVM vector, so code written for one path is vectorised by construction.
Single numbers mix freely with packs. What involves constants alone is worked out at once.
"""

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from ..code import (
    BIT,
    BOOL,
    DOUBLE,
    INTEGER,
    REAL,
    WORD,
    Code,
    Number,
    Value,
    common_kind,
    constant,
    kind_of,
    number_kind,
)

_ON_REALS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_ON_BITS = {"and_": "and", "or_": "or", "xor": "xor"}
_ON_INTEGERS = {"add": "add", "sub": "sub", "mul": "mul"}
_TESTS = {
    "lt": ("olt", "slt"),
    "le": ("ole", "sle"),
    "gt": ("ogt", "sgt"),
    "ge": ("oge", "sge"),
    "eq": ("oeq", "eq"),
    "ne": ("une", "ne"),
}
_NARROWEST_REGISTER = 4  # doubles
_TOP_BIT = 63
_OF_MATH = "sqrt", "exp", "log", "log2", "log10", "sin", "cos", "fabs"
_ROUNDINGS = "floor", "ceil", "trunc"
_OVERFLOW = "An integer passes 64 bits"


def _are_constant(*values: Any) -> bool:
    return not any(isinstance(value, Value) for value in values)


class Arithmetic:
    """Each public method is an operator, a built-in function or a word of `language`."""

    def __init__(self, code: Code, width: int) -> None:
        self.code, self.width = code, width
        self.lanes, self.words = Number(DOUBLE, width), Number(WORD, width)

    def binary(self, name: str, a: Any, b: Any) -> Any:
        """`name` is that of the function in Python's `operator`."""
        kinds, code = (number_kind(a), number_kind(b)), self.code
        if _are_constant(a, b):
            # What Python raises at may lie on a branch that is never taken.
            with suppress(ArithmeticError, ValueError):
                return getattr(operator, name)(a, b)
        if name == "pow":
            return self._power(a, b)
        least = BIT if name in _ON_BITS else DOUBLE if name == "truediv" else WORD
        kind = common_kind([a, b], least)
        if name not in _TESTS | _ON_REALS and kind.element == DOUBLE:
            raise TypeError(f"`{name}` takes integers, and not floats")
        if name in ("floordiv", "mod", "lt", "le", "gt", "ge") and self.words in kinds:
            raise TypeError(f"`{name}` does not take Words")
        if name in ("floordiv", "mod"):
            return self._divided(a, b)[name == "mod"]
        if name in ("lshift", "rshift"):
            return self._shifted(code.widened(a, kind), b, is_left=name == "lshift")
        a, b = code.widened(a, kind), code.widened(b, kind)
        if name in _TESTS:
            of_reals, of_integers = _TESTS[name]
            test = f"fcmp {of_reals}" if kind.element == DOUBLE else f"icmp {of_integers}"
            return code.find(Number(BIT, kind.width), f"{test} {a}, {b.text}")
        if kind.element == DOUBLE:
            # Fused multiply-add is the only liberty taken: NaN and infinity must stay visible.
            instruction = _ON_REALS[name] + (" contract" if kind.width else "")
        else:
            instruction = (_ON_BITS | _ON_INTEGERS)[name]
        if kind == INTEGER and name in _ON_INTEGERS:
            code.require(_OVERFLOW, lambda: self._fits(name, a, b))
        return code.find(kind, f"{instruction} {a}, {b.text}")

    def _fits(self, name: str, a: Value, b: Value) -> Any:
        pair = self.code.call("{i64, i1}", f"llvm.s{name}.with.overflow.i64", a, b)
        return self.negation(self.code.find(BOOL, f"extractvalue {pair}, 1"))

    def _power(self, base: Any, exponent: Any) -> Any:
        if not (isinstance(exponent, int) and exponent > 0):
            raise TypeError("an exponent must be a whole constant above 0")
        if kind_of(base) == REAL:  # products would round more often than Python does
            operands = self.code.widened(base, REAL), constant(exponent, REAL)
            return self.code.call(REAL, "llvm.pow.f64", *operands)
        return base if exponent == 1 else self.binary("mul", self._power(base, exponent - 1), base)

    def sign_bits(self, a: Any) -> Any:
        """-1 for a negative integer, and else 0."""
        return self.binary("rshift", a, _TOP_BIT)

    def _divided(self, a: Any, b: Any) -> tuple[Value, Value]:
        """Quotient and remainder. LLVM rounds towards 0, and Python rounds down."""
        code, binary = self.code, self.binary
        code.require("An integer is divided by 0", lambda: binary("ne", b, 0))
        code.require(
            _OVERFLOW, lambda: binary("or_", binary("ne", a, -(2**_TOP_BIT)), binary("ne", b, -1))
        )
        divisor = code.widened(b, INTEGER).text
        operands = f"{code.widened(a, INTEGER)}, {divisor}"
        quotient, rest = (code.find(INTEGER, f"{op} {operands}") for op in ("sdiv", "srem"))
        sign = self.sign_bits(b)  # so the test is rest > 0 where b is negative
        is_over = binary("lt", binary("xor", rest, sign), sign)
        rest = self.where(is_over, code.find(INTEGER, f"add {rest}, {divisor}"), rest)
        return binary("sub", quotient, is_over), rest

    def _shifted(self, a: Value, count: Any, is_left: bool) -> Any:
        """LLVM leaves a shift by 64 or more undefined."""
        code, kind = self.code, a.kind
        if kind_of(count).width:
            raise TypeError("a shift's count must be the same for all paths")
        code.require("A shift's count is negative", lambda: self.binary("ge", count, 0))
        bits = code.widened(self.smaller(count, _TOP_BIT), kind).text
        instruction = "shl" if is_left else "lshr" if kind.width else "ashr"  # Words have no sign
        result = code.find(kind, f"{instruction} {a}, {bits}")
        if is_left or kind.width:
            result = self.where(self.binary("gt", count, _TOP_BIT), 0, result)
        if is_left and not kind.width:
            code.require(
                _OVERFLOW, lambda: self.binary("eq", self._shifted(result, count, False), a)
            )
        return result

    def negative(self, a: Any) -> Any:
        if number_kind(a).element == DOUBLE and isinstance(a, Value):
            return self.code.find(a.kind, f"fneg {a}")
        return self.binary("sub", 0, a) if isinstance(a, Value) else -a

    def inverted(self, a: Any) -> Any:
        if kind_of(a) == BOOL:
            raise TypeError("`~` of a single bool is -1 or -2 in Python; use `not`")
        return self.binary("xor", a, True if number_kind(a).element == BIT else -1)

    def negation(self, a: Any) -> Any:
        return self.binary("xor", self.truth(a), True)

    def truth(self, a: Any) -> Any:
        if number_kind(a).width:
            raise TypeError("a test differs by path; use `where` or `anywhere`")
        return a if kind_of(a) == BOOL else self.binary("ne", a, 0)

    def integer(self, a: Any) -> Any:
        code = self.code
        if _are_constant(a):
            with suppress(ValueError, OverflowError):
                return int(a)
        if kind_of(a) != REAL:
            return code.widened(a, INTEGER)
        code.require(
            "A float has no integer of 64 bits",
            lambda: self.binary("lt", self.absolute(a), 2.0**_TOP_BIT),
        )
        whole = code.find(INTEGER, f"fptosi {code.widened(a, REAL)} to i64")
        return code.find(INTEGER, f"freeze {whole}")

    def real(self, a: Any) -> Any:
        return float(a) if _are_constant(a) else self.code.widened(a, REAL)

    def absolute(self, a: Any) -> Any:
        if _are_constant(a):
            return abs(a)
        if number_kind(a).element == DOUBLE:
            return self._intrinsic("fabs", a)
        return self.larger(a, self.negative(a))

    def maximum(self, first: Any, second: Any, *others: Any) -> Any:
        for other in second, *others:
            first = self.larger(other, first)
        return first

    def minimum(self, first: Any, second: Any, *others: Any) -> Any:
        for other in second, *others:
            first = self.smaller(other, first)
        return first

    def of_math(self, name: str, a: Any) -> Any:
        """A function of Python's `math`."""
        if isinstance(a, int | float):
            with suppress(ValueError, OverflowError):
                return getattr(math, name)(a)
        if name in _ROUNDINGS:
            return self.integer(self._intrinsic(name, a) if kind_of(a) == REAL else a)
        if name not in _OF_MATH:
            raise TypeError(f"compiled code cannot call math.{name}")
        return self._intrinsic(name, a)

    def _intrinsic(self, name: str, a: Any) -> Value:
        kind = common_kind([a], DOUBLE)
        suffix = f"v{kind.width}f64" if kind.width else "f64"
        return self.code.call(kind, f"llvm.{name}.{suffix}", self.code.widened(a, kind))

    def where(self, test: Any, a: Any, b: Any) -> Any:
        if _are_constant(test, a, b):
            return a if test else b
        kind = common_kind([test, a, b], DOUBLE if kind_of(test).width else BIT)
        test = self.code.widened(test, kind_of(test))
        a, b = self.code.widened(a, kind), self.code.widened(b, kind)
        return self.code.find(kind, f"select {test}, {a}, {b}")

    def larger(self, a: Any, b: Any) -> Any:
        return self.where(self.binary("gt", a, b), a, b)

    def smaller(self, a: Any, b: Any) -> Any:
        return self.where(self.binary("lt", a, b), a, b)

    def sqrt(self, a: Any) -> Value:
        return self._intrinsic("sqrt", a)

    def spread(self, a: Any) -> Value:
        return self.code.widened(a, self.lanes)

    def spread_word(self, a: Any) -> Value:
        return self.code.widened(a, self.words)

    def anywhere(self, mask: Any) -> Any:
        if not kind_of(mask).width:
            return mask
        bits = Number(f"i{mask.kind.width}")
        as_number = self.code.find(bits, f"bitcast {mask} to {bits}")
        return self.code.find(BOOL, f"icmp ne {as_number}, 0")

    def any_above(self, a: Any, b: Any) -> Any:
        """Without AVX-512, to gather the tests of a whole pack costs more than to add them up."""
        holds = self.binary("le", self.spread(a), b)
        if self.width <= _NARROWEST_REGISTER:
            return self.anywhere(self.inverted(holds))
        counts = self._halved(self.where(holds, 0.0, 1.0), self._sum, _NARROWEST_REGISTER)
        return self.anywhere(self.binary("gt", counts, 0.0))

    def total(self, a: Any) -> Any:
        return self._folded(a, self._sum)

    def largest(self, a: Any) -> Any:
        return self._folded(a, self.larger)

    def _sum(self, a: Value, b: Value) -> Value:
        return self.code.find(a.kind, f"fadd {a}, {b.text}")

    def _folded(self, a: Value, combine: Callable[[Value, Value], Value]) -> Value:
        return self.code.find(REAL, f"extractelement {self._halved(a, combine, 1)}, i32 0")

    def _halved(self, a: Value, combine: Callable[[Value, Value], Value], least: int) -> Value:
        """Reduce a pack by halves: a fixed order, so the same bits on every run."""
        while (half := a.kind.width // 2) >= least:
            a = combine(self._picked(a, [*range(half)]), self._picked(a, [*range(half, 2 * half)]))
        return a

    def _picked(self, a: Value, lanes: list[int]) -> Value:
        order = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
        kind = Number(a.kind.element, len(lanes))
        return self.code.find(kind, f"shufflevector {a}, {a.kind} poison, {order}")

    def lower_twice(self, a: Value) -> Value:
        return self._picked(a, 2 * [*range(self.width // 2)])

    def upper_twice(self, a: Value) -> Value:
        return self._picked(a, 2 * [*range(self.width // 2, self.width)])

    def bits_of(self, a: Any) -> Value:
        return self.code.find(self.words, f"bitcast {self.spread(a)} to {self.words}")

    def from_bits(self, a: Any) -> Value:
        return self.code.find(self.lanes, f"bitcast {self.spread_word(a)} to {self.lanes}")

    def reversed_bits(self, a: Value) -> Value:
        return self.code.call(self.words, f"llvm.bitreverse.v{self.width}i64", a)

    def lane_words(self) -> Value:
        return self._numbered(INTEGER)

    def lane_numbers(self) -> Value:
        return self._numbered(REAL)

    def _numbered(self, each: Number) -> Value:
        numbers = ", ".join(str(constant(lane, each)) for lane in range(self.width))
        return Value(Number(each.element, self.width), f"<{numbers}>")

    def polynomial(self, coefficients: tuple[float, ...], x: Any) -> Value:
        value = self.spread(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            value = self.binary("add", self.binary("mul", value, x), coefficient)
        return value

    def fitted(self, function: Callable[[Any], Any], degree: int, x: Any) -> Value:
        return self.polynomial(_fit(function, degree), x)

    def libm(self, name: str, *given: Any) -> Value:
        """Lane by lane, in a function of its own to keep the code short."""
        module, each = self.code.module, f"@{name}_by_lane{self.width}"
        values = [self.spread(value) for value in given]
        if each not in module.functions:
            module.functions[each] = each, self.lanes
            code = Code(module)
            operands = [Value(self.lanes, code.new_name()) for _ in values]
            result = code.find("ptr", f"alloca {self.lanes}")

            def one_lane(lane: Value) -> None:
                numbers = (code.find(REAL, f"extractelement {a}, {lane}") for a in operands)
                cell = code.find("ptr", f"getelementptr double, {result}, {lane}")
                code.do(f"store {code.call(REAL, name, *numbers)}, {cell}")

            code.repeat(self.width, 1, one_lane)
            code.do(f"ret {code.find(self.lanes, f'load {self.lanes}, {result}')}")
            code.define(f"internal {self.lanes} {each}({', '.join(map(str, operands))}) noinline")
        return self.code.find(
            self.lanes, f"call {self.lanes} {each}({', '.join(map(str, values))})"
        )


@cache
def _fit(function: Callable[[Any], Any], degree: int) -> tuple[float, ...]:
    from numpy.polynomial import chebyshev

    return tuple(map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))))
