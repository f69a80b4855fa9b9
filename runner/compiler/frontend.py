"""Numba, cut down to what turns our Python into LLVM's language.

Left to itself it would optimise each function and make machine code of it, and again in every
caller. Only the whole routine needs that.
"""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FunctionType
from typing import Any

import numba
from numba.core import codegen, compiler, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    typed_passes.NopythonTypeInference,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = PassManager("gcm")
        for step in _PASSES:
            passes.add_pass(step)
        passes.finalize()
        return [passes]


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@contextmanager
def numba_to_ourselves() -> Iterator[None]:
    with global_compiler_lock:
        disabled, was_collecting = numba.config.DISABLE_JIT, gc.isenabled()
        numba.config.DISABLE_JIT = False  # it is for debugging a user's own code
        gc.disable()  # it would search Numba's many small objects again and again
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled
            if was_collecting:
                gc.enable()


def lowered(
    function: FunctionType, kinds: Sequence[Any], is_inlined: bool = False, is_entry: bool = False
) -> Any:
    """Numba's result for these types of argument. An entry also gets a wrapper that C can call."""
    flags, context = compiler.Flags(), cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = True
    flags.no_cfunc_wrapper, flags.forceinline = not is_entry, is_inlined
    # No exceptions and no allocation, so the code needs nothing of Numba once it is built.
    flags.error_model, flags.nrt = "numpy", False
    return compiler.compile_extra(
        *(cpu_target.typing_context, context, function, tuple(kinds), None, flags, {}),
        library=_Library(context.codegen(), function.__name__),
        pipeline_class=_Pipeline,
    )
