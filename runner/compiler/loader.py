"""The addresses of compiled code. It is loaded from the cache, and built first if it is missing."""

import ctypes
import importlib
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from ...models.digest import digest
from . import checks, dump
from .cache import cached, package_digest
from .language import FALLBACK_SYMBOL
from .records import LANES
from .snapshot import Snapshot
from .target import processor, target_machine

Routine = Callable[..., None]

_addresses: dict[str, int] = {}
_llvm_lock = threading.RLock()


def _fallback_address(name: bytes) -> int:
    """Compiled code calls this when it first needs a function that is marked `@fallback`."""
    module, function, width = name.decode().split(":")
    try:
        return address(getattr(importlib.import_module(module), function), int(width))
    except KeyboardInterrupt:
        return _fallback_address(name)  # compiled code cannot be unwound
    except Exception as error:
        print(f"gcm-run: {function} could not be compiled: {error}", file=sys.stderr, flush=True)
        os._exit(1)


_FALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)(_fallback_address)


@cache
def _engine() -> Any:
    llvm.add_symbol(checks.SYMBOL, checks.CHECK_ADDRESS)
    llvm.add_symbol(checks.STOP_SYMBOL, checks.STOP_ADDRESS)
    llvm.add_symbol(FALLBACK_SYMBOL, ctypes.cast(_FALLBACK, ctypes.c_void_p).value)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


@cache
def symbol_of(identity: str, width: int = LANES) -> str:
    return "gcm_" + digest(identity, width, package_digest(), processor(), checks.IS_ON)


def _address(symbol: str, build: Callable[[], bytes]) -> int:
    """0 if the build gives nothing."""
    with _llvm_lock:
        if symbol not in _addresses:
            if code := build() if dump.is_on() else cached(symbol, build):
                _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
                _engine().finalize_object()
            _addresses[symbol] = _engine().get_function_address(symbol) if code else 0
        return _addresses[symbol]


def _identity(routine: Routine) -> str:
    if routine.__closure__:
        raise TypeError(f"{routine.__name__} has a closure, whose values the cache cannot see")
    return f"{routine.__module__}:{routine.__qualname__}"


@cache
def address(routine: Routine, width: int = LANES) -> int:
    """Of a function of the runner in machine code. It is compiled once for all models."""
    return routine_address(_identity(routine), routine, width)


def routine_address(identity: str, routine: Routine, width: int = LANES) -> int:
    """Of any function, compiled for the first `width` paths of each pack.

    `identity` must tell it from all others that the package's sources can make.
    """
    symbol = symbol_of(identity, width)

    def build() -> bytes:
        from .translator.build import object_code

        return object_code(routine, symbol, width)

    return _address(symbol, build)


def specialised_address(stage: Routine, snapshot: Snapshot, width: int) -> int:
    """Of a stage that takes the snapshot's table as its workspace. 0 if it would be too large."""
    symbol = symbol_of(_identity(stage) + snapshot.key, width)

    def build() -> bytes:
        from .translator.build import specialised_code

        return specialised_code(stage, symbol, snapshot, width)

    return _address(symbol, build)


def assembly_address(name: str, identity: str, assembly: Callable[[str], str]) -> int:
    """Of the function that `assembly` writes for a given symbol."""
    symbol = symbol_of(identity)

    def build() -> bytes:
        module = llvm.parse_assembly(assembly(symbol))
        module.triple = llvm.get_process_triple()
        module.verify()
        return dump.machine_code(name, symbol, module)

    return _address(symbol, build)
