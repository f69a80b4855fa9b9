"""A build of the kernel that checks every index, for developers: set GCM_CHECK_INDICES=1.

Compiled code sees an array as a bare pointer. In this build it shows each pointer, with the cell
that it is about to use, to `_check`, which knows where every array lies. That is thousands of times
slower, so it suits runs of a few steps. The numbers are the same.

This build also stops where Python's answer would cost time to give, as at a negative index or an
integer beyond 64 bits: see `Code.require`.
"""

import bisect
import ctypes
import os
import sys
import threading
import weakref
from typing import Any

from numpy.typing import NDArray

IS_ON = os.environ.get("GCM_CHECK_INDICES", "") not in ("", "0")
SYMBOL = "gcm_check_index"
STOP_SYMBOL = "gcm_stop"
EXIT_STATUS = 70

_extents: list[tuple[int, int]] = []  # of the live arrays, as first and end address, in order
_lock = threading.RLock()


def first_byte(array: NDArray[Any]) -> int:
    """`array.ctypes.data`, which is several times slower. A search asks thousands of times."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # it is empty, or read-only
        return array.ctypes.data


def address_of(array: NDArray[Any]) -> int:
    """For handing an array to compiled code."""
    first: int = first_byte(array)
    if IS_ON:
        extent = first, first + array.nbytes
        with _lock:
            bisect.insort(_extents, extent)
        weakref.finalize(array, _forget, extent)
    return first


def _forget(extent: tuple[int, int]) -> None:
    with _lock:
        _extents.remove(extent)


def _is_inside(pointer: int, cell: int, size: int) -> bool:
    """Whether one array holds both the pointer and the `size` bytes from `cell` on."""
    lowest, highest = min(pointer, cell), max(pointer, cell + size)
    with _lock:
        candidates = bisect.bisect(_extents, (lowest, sys.maxsize))
        return any(_extents[k][1] >= highest for k in reversed(range(candidates)))


def _stop(reason: bytes) -> None:
    print(reason.decode(), file=sys.stderr, flush=True)
    os._exit(EXIT_STATUS)  # compiled code cannot be unwound


def _check(pointer: int, cell: int, size: int, function: bytes) -> None:
    if not _is_inside(pointer, cell, size):
        _stop(b"An index is out of range in " + function)


_CALLBACK = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3, ctypes.c_char_p)(_check)
CHECK_ADDRESS = ctypes.cast(_CALLBACK, ctypes.c_void_p).value
_STOP = ctypes.CFUNCTYPE(None, ctypes.c_char_p)(_stop)
STOP_ADDRESS = ctypes.cast(_STOP, ctypes.c_void_p).value
