"""Load cached object code into this process. Numba is imported only when there is none."""

import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from ...models.digest import digest
from .cache import cached, source_digest
from .target import processor, target_machine

_addresses: dict[str, int] = {}
_llvm_lock = threading.RLock()


def compiler_digest() -> str:
    return source_digest(Path(__file__).parent)


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def symbol_of(identity: str) -> str:
    return "gcm_" + digest(identity, compiler_digest(), processor())


def _address(symbol: str, build: Callable[[], bytes]) -> int:
    with _llvm_lock:
        if symbol not in _addresses:
            _engine().add_object_file(llvm.ObjectFileRef.from_data(cached(symbol, build)))
            _engine().finalize_object()
            _addresses[symbol] = _engine().get_function_address(symbol)
        return _addresses[symbol]


def routine_address(identity: str, routine: Callable[..., None]) -> int:
    """The address of a Python function compiled. `identity` must change whenever it does."""
    symbol = symbol_of(identity)

    def build() -> bytes:
        from .build import object_code

        return object_code(routine, symbol)

    return _address(symbol, build)


def assembly_address(identity: str, assembly: Callable[[str], str]) -> int:
    """Likewise, of the function that `assembly` writes for a given symbol."""
    symbol = symbol_of(identity)

    def build() -> bytes:
        module = llvm.parse_assembly(assembly(symbol))
        module.triple = llvm.get_process_triple()
        module.verify()
        return bytes(target_machine().emit_object(module))

    return _address(symbol, build)
