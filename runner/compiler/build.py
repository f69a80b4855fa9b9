"""Turn an annotated Python function into self-contained object code, by Numba and LLVM."""

import dis
import gc
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import CellType, FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.compiler_lock import global_compiler_lock

from . import lanes, pointers
from .language import Primitive
from .pointers import numba_type
from .target import target_machine

# No exceptions and no allocation, so the code needs nothing of Numba once it is built.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


@cache
def _meaning(word: Any) -> Any:
    """What Numba is to see in place of a primitive or a marked function."""
    if isinstance(word, Primitive):
        operation = getattr(lanes if hasattr(lanes, word.name) else pointers, word.name)
        return operation(*word.arguments) if word.arguments else operation
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return numba.njit(forceinline=word.is_inlined, **options)(_translated(word))


def _translated(function: Any) -> FunctionType:
    """A copy of the function, among the meanings of the words that it uses."""

    def meant(word: Any) -> Any:
        return (
            _meaning(word) if isinstance(word, Primitive) or hasattr(word, "is_inlined") else word
        )

    used = {op.argval for op in dis.get_instructions(function) if op.opname == "LOAD_GLOBAL"}
    used |= {"__name__", "__builtins__"}
    names = {name: meant(word) for name, word in function.__globals__.items() if name in used}
    cells = tuple(CellType(meant(cell.cell_contents)) for cell in function.__closure__ or ())
    return FunctionType(function.__code__, names, function.__name__, None, cells)


@contextmanager
def _unoptimised() -> Iterator[None]:
    """Numba would optimise each function again in every caller, and unroll loops over states."""
    with global_compiler_lock:
        level, disabled, was_collecting = numba.config.OPT, numba.config.DISABLE_JIT, gc.isenabled()
        numba.config.OPT = type(level)(0)
        numba.config.DISABLE_JIT = (
            False  # it is for debugging a user's own code; ours is not Python
        )
        gc.disable()  # it would search Numba's many small objects again and again
        try:
            yield
        finally:
            numba.config.OPT, numba.config.DISABLE_JIT = level, disabled
            if was_collecting:
                gc.enable()


def optimised_module(function: Callable[..., None], symbol: str) -> Any:
    """The function and all it calls, as an LLVM module that exports only `symbol`."""
    hints = [p.annotation for p in inspect.signature(function).parameters.values()]
    with _unoptimised():
        entry = numba.cfunc(numba.void(*map(numba_type, hints)), **_OPTIONS)(_translated(function))
    module = llvm.parse_assembly(entry.inspect_llvm())
    for value in (*module.functions, *module.global_variables):
        if value.name == entry.native_name:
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


def object_code(function: Callable[..., None], symbol: str) -> bytes:
    return bytes(target_machine().emit_object(optimised_module(function, symbol)))
