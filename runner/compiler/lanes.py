"""Numba types for a pack of paths, and arithmetic on them.

A `Lanes` value is an LLVM vector, so code written for one path is vectorised by construction and
does not depend on the loop vectoriser. Scalars mix freely with Lanes and are broadcast.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.polynomial import chebyshev

DOUBLE, WORD, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
Emit = Callable[..., Any]


class Pack(types.Type):  # type: ignore[misc]
    """The Numba type of a value for each of `width` paths."""

    scalar: Any
    element: Any

    def __init__(self, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(self.element, width)
        super().__init__(f"{type(self).__name__}{width}")


class Lanes(Pack):
    scalar, element = types.float64, DOUBLE


class Words(Pack):
    scalar, element = types.uint64, WORD


class Mask(Pack):
    scalar, element = types.boolean, BIT


@register_model(Lanes)
@register_model(Words)
@register_model(Mask)
class _PackModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, pack.vector)


def convert(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """Cast a value, broadcasting a scalar where a pack is wanted."""
    if given == wanted or not isinstance(wanted, Pack):
        return context.cast(builder, value, given, wanted)
    scalar = context.cast(builder, value, given, wanted.scalar)
    first = builder.insert_element(wanted.vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), wanted.width)(None))


def _lowering(wanted: Sequence[Any], emit: Emit) -> Emit:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        triples = zip(values, signature.args, wanted, strict=True)
        return emit(builder, *(convert(context, builder, *triple) for triple in triples))

    return lower


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _llvm(name: str) -> Emit:
    """An LLVM intrinsic that maps doubles to doubles, on scalars or on packs."""

    def emit(builder: Any, *values: Any) -> Any:
        suffix = "f64" if values[0].type == DOUBLE else f"v{values[0].type.count}f64"
        return _call(builder, f"llvm.{name}.{suffix}", values[0].type, *values)

    return emit


# Operators


def _binary(functions: Sequence[Any], pack: type[Pack], result: type[Pack], emit: Emit) -> None:
    scalar = types.Number if pack is Lanes else types.Integer

    def typer(a: Any, b: Any) -> Any:
        kind = a if isinstance(a, pack) else b
        fits = isinstance(kind, pack) and all(k == kind or isinstance(k, scalar) for k in (a, b))
        return result(kind.width) if fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = pack(signature.return_type.width)
        return _lowering((kind, kind), emit)(context, builder, signature, values)

    for function in functions:
        type_callable(function)(lambda context: typer)
        for pair in (pack, pack), (pack, scalar), (scalar, pack):
            lower_builtin(function, *pair)(lower)


def _unary(function: Any, pack: type[Pack], emit: Emit) -> None:
    type_callable(function)(lambda context: lambda a: a if isinstance(a, pack) else None)
    lower_builtin(function, pack)(lambda context, builder, _, values: emit(builder, *values))


def _instruction(name: str, *leading: str, **options: Any) -> Emit:
    return lambda builder, *values: getattr(builder, name)(*leading, *values, **options)


def _with_in_place(name: str) -> tuple[Any, Any]:
    return getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")


def _register_operators() -> None:
    # Fused multiply-add is the only liberty taken: NaN and infinity must stay visible.
    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        emit = _instruction(code, flags=("contract",))
        _binary(_with_in_place(name), Lanes, Lanes, emit)
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        emit = _instruction("fcmp_ordered", symbol)
        _binary([getattr(operator, name)], Lanes, Mask, emit)
    _binary([operator.ne], Lanes, Mask, _instruction("fcmp_unordered", "!="))
    logic = {"and": "and_", "or": "or_", "xor": "xor"}
    for name, code in logic.items():
        _binary(_with_in_place(name), Mask, Mask, _instruction(code))
    integer = {"add": "add", "mul": "mul", "lshift": "shl", "rshift": "lshr"}
    for name, code in (logic | integer).items():
        _binary(_with_in_place(name), Words, Words, _instruction(code))
    _unary(operator.neg, Lanes, _instruction("fneg"))
    _unary(abs, Lanes, _llvm("fabs"))
    _unary(operator.invert, Mask, _instruction("not_"))


_register_operators()


# Functions


def _function(wanted: Sequence[Any], result: Any, emit: Emit) -> Callable[[int], Any]:
    """A compiled function, for any width.

    Where `wanted` holds None it takes Lanes, or floats if given no pack.
    """
    return lambda width: _intrinsic(width, wanted, result, emit)


def _intrinsic(width: int, wanted: Sequence[Any], result: Any, emit: Emit) -> Any:
    def resolve(*given: Any) -> Any:
        packed = any(isinstance(kind, Pack) for kind in given)

        def sized(kind: Any) -> Any:
            if kind in (None, Mask) and not packed:
                return (kind or Lanes).scalar
            return kind if isinstance(kind, types.Type) else (kind or Lanes)(width)

        return sized(result)(*given), _lowering([*map(sized, wanted)], emit)

    by_arity = {
        0: lambda context: resolve(),
        1: lambda context, a: resolve(a),
        2: lambda context, a, b: resolve(a, b),
        3: lambda context, a, b, c: resolve(a, b, c),
    }
    return intrinsic(by_arity[len(wanted)])


def libm(width: int, name: str, arity: int) -> Any:
    """A function of the C library, called lane by lane in a loop to keep the code short."""

    def emit(builder: Any, *values: Any) -> Any:
        if values[0].type == DOUBLE:
            return _call(builder, name, DOUBLE, *values)
        stores = [cgutils.alloca_once_value(builder, value) for value in values]
        with cgutils.for_range(builder, WORD(width)) as loop:
            cells = [
                builder.gep(builder.bitcast(store, DOUBLE.as_pointer()), [loop.index])
                for store in stores
            ]
            builder.store(_call(builder, name, DOUBLE, *map(builder.load, cells)), cells[0])
        return builder.load(stores[0])

    return _intrinsic(width, [None] * arity, None, emit)


def _halved(builder: Any, value: Any, combine: Emit, least: int) -> Any:
    """Reduce a pack by halves: a fixed order, so the same bits on every run."""
    while (width := value.type.count // 2) >= least:
        index = ir.VectorType(ir.IntType(32), width)
        halves = [
            builder.shuffle_vector(value, value, index(list(range(start, start + width))))
            for start in (0, width)
        ]
        value = combine(builder, *halves)
    return value


def _fold(combine: Emit) -> Emit:
    return lambda builder, value: builder.extract_element(
        _halved(builder, value, combine, 1), ir.IntType(32)(0)
    )


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _any(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(mask.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def _any_above(builder: Any, a: Any, b: Any) -> Any:
    """Without AVX-512, to gather the tests of a whole pack costs more than to add up its lanes."""
    one, zero = (a.type([value] * a.type.count) for value in (1.0, 0.0))
    counts = builder.select(builder.fcmp_ordered("<=", a, b), zero, one)
    counts = _halved(builder, counts, _instruction("fadd"), 4)
    return _any(builder, builder.fcmp_ordered(">", counts, counts.type(None)))


def _reinterpreted(element: Any) -> Emit:
    return lambda builder, a: builder.bitcast(a, ir.VectorType(element, a.type.count))


def _half_twice(which: int) -> Emit:
    def emit(builder: Any, a: Any) -> Any:
        half = a.type.count // 2
        lanes = [which * half + lane % half for lane in range(2 * half)]
        return builder.shuffle_vector(a, a, ir.VectorType(ir.IntType(32), 2 * half)(lanes))

    return emit


where = _function([Mask, None, None], None, _instruction("select"))
larger = _function([None, None], None, _larger)
smaller = _function([None, None], None, _smaller)
sqrt = _function([None], None, _llvm("sqrt"))
spread = _function([Lanes], Lanes, lambda builder, a: a)
spread_word = _function([Words], Words, lambda builder, a: a)
anywhere = _function([Mask], types.boolean, _any)
any_above = _function([Lanes, Lanes], types.boolean, _any_above)
total = _function([None], types.float64, _fold(_instruction("fadd")))
largest = _function([None], types.float64, _fold(_larger))
lower_twice = _function([Lanes], Lanes, _half_twice(0))
upper_twice = _function([Lanes], Lanes, _half_twice(1))
bits_of = _function([Lanes], Words, _reinterpreted(WORD))
from_bits = _function([Words], Lanes, _reinterpreted(DOUBLE))
reversed_bits = _function(
    [Words],
    Words,
    lambda builder, a: _call(builder, f"llvm.bitreverse.v{a.type.count}i64", a.type, a),
)


def lane_words(width: int) -> Any:
    return _intrinsic(width, [], Words, lambda builder: Words(width).vector([*range(width)]))


def lane_numbers(width: int) -> Any:
    numbers = Lanes(width).vector([*map(float, range(width))])
    return _intrinsic(width, [], Lanes, lambda builder: numbers)


def polynomial(width: int, *coefficients: float) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        *lower, value = (x.type([c] * width) for c in coefficients)
        for coefficient in reversed(lower):
            product = builder.fmul(value, x, flags=("contract",))
            value = builder.fadd(product, coefficient, flags=("contract",))
        return value

    return _intrinsic(width, [Lanes], Lanes, emit)


def fitted(width: int, function: Callable[[Any], Any], degree: int) -> Any:
    coefficients = chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))
    return polynomial(width, *map(float, coefficients))
