"""Turn an annotated Python function into self-contained object code, by Numba and LLVM."""

import gc
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core.compiler_lock import global_compiler_lock

from .loader import target_machine
from .pointers import numba_type

F = TypeVar("F", bound=Callable[..., Any])

# No exceptions and no allocation, so the code needs nothing of Numba once it is built.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def compiled(function: F) -> F:
    """Mark a function that is called from compiled code only."""
    jit = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
    return cast(F, jit(function))


def inlined(function: F) -> F:
    """Like `compiled`, for a short function whose values should stay in registers."""
    jit = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)
    return cast(F, jit(function))


@contextmanager
def _unoptimised() -> Iterator[None]:
    """Numba would optimise each function again in every caller, and unroll loops over states."""
    with global_compiler_lock:
        level, was_collecting = numba.config.OPT, gc.isenabled()
        numba.config.OPT = type(level)(0)
        gc.disable()  # it would search Numba's many small objects again and again
        try:
            yield
        finally:
            numba.config.OPT = level
            if was_collecting:
                gc.enable()


def optimised_module(function: Callable[..., None], symbol: str) -> Any:
    """The function and all it calls, as an LLVM module that exports only `symbol`."""
    hints = [p.annotation for p in inspect.signature(function).parameters.values()]
    with _unoptimised():
        entry = numba.cfunc(numba.void(*map(numba_type, hints)), **_OPTIONS)(function)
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
