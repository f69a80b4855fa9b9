"""One line on what went wrong, in place of a traceback."""

import errno
import os

from ...models.errors import InputError, printable


class Unfinished(RuntimeError):
    """A launcher's task ended early. Its work is kept, and the same command goes on with it."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))  # it may name a folder


def is_out_of_room(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def failure_text(error: BaseException) -> str:
    """One line for the user. It names the exception's type only if the error was unforeseen."""
    if isinstance(error, OSError) and error.errno:
        reason = os.strerror(error.errno)
        if is_out_of_room(error):
            return f"cannot write the results ({reason})"
        return f"{error.filename}: {reason}" if error.filename else reason
    if isinstance(error, MemoryError):
        return "out of memory; lower threads or store.points"
    first = next(iter(str(error).strip().splitlines()), "")
    is_our_own = type(error) in (InputError, RuntimeError, Unfinished)
    return first if is_our_own else f"{type(error).__name__}: {first}"
