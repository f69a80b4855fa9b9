"""The addresses of the runner's routines, which several processes compile when there are many.

Run as a program, this is one of the helpers. They only fill the cache, so one that fails or is
killed costs nothing but time.
"""

import importlib
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

from ..compiler.cache import source_digest
from ..compiler.loader import compile_unless_taken, is_compiled, routine_address
from ..compiler.records import LANES

Routine = Callable[..., None]

_ROUTINES_EACH = 4  # a process takes as long to start as a routine or two take to compile
_MOST_PROCESSES = 3


@cache
def _identity(routine: Routine) -> str:
    folders = Path(__file__).parent, Path(routine.__code__.co_filename).parent
    return repr((routine.__module__, routine.__name__, *map(source_digest, folders)))


@cache
def address(routine: Routine, width: int = LANES) -> int:
    """Of a function of the runner in machine code. It is compiled once for all models."""
    return routine_address(_identity(routine), routine, width)


def compile_together(routines: Sequence[tuple[Routine, int]], cores: int) -> None:
    """Each routine for its width. Give the slowest to compile first."""
    missing = [(r, w) for r, w in dict.fromkeys(routines) if not is_compiled(_identity(r), w)]
    processes = min(cores, len(missing) // _ROUTINES_EACH, _MOST_PROCESSES)
    if processes < 2 or not sys.executable or getattr(sys, "frozen", False):
        return
    words = [f"{routine.__module__}:{routine.__name__}:{width}" for routine, width in missing]
    nothing = subprocess.DEVNULL
    with ExitStack() as helpers:
        for _ in range(processes - 1):
            with suppress(OSError):
                command = [sys.executable, "-P", "-m", __name__, *words]
                helper = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
                helpers.callback(helpers.enter_context(helper).kill)
        for routine, width in missing:
            compile_unless_taken(_identity(routine), routine, width)
        for routine, width in missing:
            address(routine, width)


def _help(words: Sequence[str]) -> None:
    for module, name, width in (word.split(":") for word in words):
        routine = getattr(importlib.import_module(module), name)
        compile_unless_taken(_identity(routine), routine, int(width))


if __name__ == "__main__":
    _help(sys.argv[1:])
