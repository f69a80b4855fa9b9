"""Turn an annotated Python function into self-contained object code."""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm

from .. import dump
from ..code import Module, Unsuited
from ..records import LANES
from ..snapshot import Snapshot
from ..target import target_machine
from .calls import declared_kinds, define, define_specialised

_MOST_SPECIALISED = 60_000  # instructions, which take LLVM a few seconds


def _optimised(written: Module, name: str, symbol: str) -> Any:
    dump.write(name, symbol, raw=written)
    module, machine = llvm.parse_assembly(str(written)), target_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def optimised_module(function: Callable[..., None], symbol: str, width: int = LANES) -> Any:
    """The function and all it calls, as an LLVM module that exports only `symbol`."""
    module = Module()
    define(module, function, f"@{symbol}", declared_kinds(function, width), width, "external")
    return _optimised(module, function.__name__, symbol)


def object_code(function: Callable[..., None], symbol: str, width: int) -> bytes:
    return dump.machine_code(function.__name__, symbol, optimised_module(function, symbol, width))


def specialised_code(
    stage: Callable[..., None], symbol: str, snapshot: Snapshot, width: int
) -> bytes:
    """Empty where it would be too long, or cannot be specialised."""
    module = Module(_MOST_SPECIALISED)
    try:
        define_specialised(module, stage, f"@{symbol}", snapshot, width)
    except Unsuited:
        return b""
    return dump.machine_code("specialised", symbol, _optimised(module, "specialised", symbol))
