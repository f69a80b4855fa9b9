"""Load cached object code into this process. Numba is imported only when there is none."""

import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from ...models.digest import digest
from . import checks
from .cache import build_unless_taken, cached, is_cached, source_digest
from .records import LANES
from .target import processor, target_machine

_addresses: dict[str, int] = {}
_llvm_lock = threading.RLock()


def compiler_digest() -> str:
    return source_digest(Path(__file__).parent)


@cache
def _engine() -> Any:
    llvm.add_symbol(checks.SYMBOL, checks.CHECK_ADDRESS)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


@cache
def symbol_of(identity: str, width: int = LANES) -> str:
    return "gcm_" + digest(identity, width, compiler_digest(), processor(), checks.IS_ON)


def _address(symbol: str, build: Callable[[], bytes]) -> int:
    with _llvm_lock:
        if symbol not in _addresses:
            _engine().add_object_file(llvm.ObjectFileRef.from_data(cached(symbol, build)))
            _engine().finalize_object()
            _addresses[symbol] = _engine().get_function_address(symbol)
        return _addresses[symbol]


def routine_address(identity: str, routine: Callable[..., None], width: int = LANES) -> int:
    """The address of a Python function, compiled for the first `width` paths of each pack.

    `identity` must change whenever the function does.
    """
    symbol = symbol_of(identity, width)
    return _address(symbol, partial(_built, routine, symbol, width))


def is_compiled(identity: str, width: int) -> bool:
    return (symbol := symbol_of(identity, width)) in _addresses or is_cached(symbol)


def compile_unless_taken(identity: str, routine: Callable[..., None], width: int) -> None:
    symbol = symbol_of(identity, width)
    with _llvm_lock:
        build_unless_taken(symbol, partial(_built, routine, symbol, width))


def _built(routine: Callable[..., None], symbol: str, width: int) -> bytes:
    from .build import object_code

    return object_code(routine, symbol, width)


def assembly_address(identity: str, assembly: Callable[[str], str]) -> int:
    """Likewise, of the function that `assembly` writes for a given symbol."""
    symbol = symbol_of(identity)

    def build() -> bytes:
        module = llvm.parse_assembly(assembly(symbol))
        module.triple = llvm.get_process_triple()
        module.verify()
        return bytes(target_machine().emit_object(module))

    return _address(symbol, build)
