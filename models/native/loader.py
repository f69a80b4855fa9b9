"""Load cached object code into this process. Numba is imported only when there is none."""

import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from .cache import cached, digest, source_digest

_addresses: dict[str, int] = {}
_llvm_lock = threading.RLock()


@cache
def processor() -> tuple[str, str]:
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def routine_address(identity: str, source: Callable[[], Callable[..., None]]) -> int:
    """The address of `source()` compiled. `identity` must change whenever that function does."""
    symbol = "gcm_" + digest(identity, source_digest(Path(__file__).parent), processor())

    def build() -> bytes:
        from .compiler import object_code

        return object_code(source(), symbol)

    with _llvm_lock:
        if symbol not in _addresses:
            _engine().add_object_file(llvm.ObjectFileRef.from_data(cached(symbol, build)))
            _engine().finalize_object()
            _addresses[symbol] = _engine().get_function_address(symbol)
        return _addresses[symbol]
