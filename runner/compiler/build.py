"""Turn an annotated Python function into self-contained object code, by Numba and LLVM."""

import dis
import inspect
from collections.abc import Callable
from functools import cache
from types import CellType, FunctionType
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from . import lanes, pointers
from .frontend import lowered, numba_to_ourselves
from .lanes import WORD, Lanes
from .language import Marking, Primitive
from .pointers import Vector, numba_type
from .records import LANES
from .target import target_machine


@cache
def _meaning(word: Any, width: int) -> Any:
    """What Numba is to see in place of a primitive or a marked function."""
    if isinstance(word, Primitive):
        return getattr(lanes if hasattr(lanes, word.name) else pointers, word.name)(
            width, *word.arguments
        )
    return intrinsic((_in_slices if word.marking.slice_width else _whole)(word, width))


@cache
def _callee(function: Any, width: int, kinds: tuple[Any, ...]) -> Any:
    return lowered(_translated(function, width), kinds, function.marking.is_inlined)


def _invoke(context: Any, builder: Any, callee: Any, values: list[Any]) -> Any:
    context.add_linking_libs([callee.library])
    return context.call_internal(builder, callee.fndesc, callee.signature, values)


def _whole(function: Any, width: int) -> Callable[..., Any]:
    def resolve(typing: Any, *given: Any) -> Any:
        kinds = tuple(map(types.unliteral, given))
        callee = _callee(function, width, kinds)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _invoke(context, builder, callee, cgutils.unpack_tuple(builder, values[0]))

        return callee.signature.return_type(types.StarArgTuple.from_types(kinds)), lower

    return resolve


def _in_slices(function: Any, width: int) -> Callable[..., Any]:
    part, rows = min(function.marking.slice_width, width), Vector(Lanes(width))

    def resolve(typing: Any, first: Any, *given: Any) -> Any:
        kinds = tuple(map(types.unliteral, given))
        narrowed = (Vector(Lanes(part)) if kind == rows else kind for kind in kinds)
        callee = _callee(function, part, (types.int64, *narrowed))

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            with cgutils.for_range_slice(builder, WORD(0), WORD(width), WORD(part)) as (lane, _):
                skipped = builder.mul(lane, WORD(8))
                passed = [
                    builder.gep(value, [skipped]) if kind == rows else value
                    for kind, value in zip(
                        kinds, cgutils.unpack_tuple(builder, values[1]), strict=True
                    )
                ]
                _invoke(context, builder, callee, [builder.add(values[0], lane), *passed])
            return context.get_dummy_value()

        return types.none(types.int64, types.StarArgTuple.from_types(kinds)), lower

    return resolve


def _translated(function: Any, width: int) -> FunctionType:
    """A copy of the function, among the meanings of the words that it uses."""

    def meant(word: Any) -> Any:
        is_ours = isinstance(word, Primitive) or isinstance(getattr(word, "marking", 0), Marking)
        return _meaning(word, width) if is_ours else word

    used = {op.argval for op in dis.get_instructions(function) if op.opname == "LOAD_GLOBAL"}
    used |= {"__name__", "__builtins__"}
    names = {name: meant(word) for name, word in function.__globals__.items() if name in used}
    cells = tuple(CellType(meant(cell.cell_contents)) for cell in function.__closure__ or ())
    return FunctionType(function.__code__, names, function.__name__, None, cells)


def optimised_module(function: Callable[..., None], symbol: str, width: int = LANES) -> Any:
    """The function and all it calls, as an LLVM module that exports only `symbol`."""
    hints = [p.annotation for p in inspect.signature(function).parameters.values()]
    with numba_to_ourselves():
        kinds = [numba_type(hint, width) for hint in hints]
        entry = lowered(_translated(function, width), kinds, is_entry=True)
        entry.library.finalize()
    module = llvm.parse_assembly(entry.library.get_llvm_str())
    for value in (*module.functions, *module.global_variables):
        if value.name == entry.fndesc.llvm_cfunc_wrapper_name:
            value.name = symbol
        elif not value.is_declaration:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = False
    passes = llvm.create_pass_builder(target_machine(), tuning)
    passes.getModulePassManager().run(module, passes)
    # A later process loads this without Numba, and would abort on a call into its runtime.
    if needed := [f.name for f in module.functions if f.name.startswith(("numba_", "NRT_", "Py"))]:
        raise RuntimeError(f"{function.__name__} can raise or allocate: it calls {needed}")
    return module


def object_code(function: Callable[..., None], symbol: str, width: int) -> bytes:
    return bytes(target_machine().emit_object(optimised_module(function, symbol, width)))
