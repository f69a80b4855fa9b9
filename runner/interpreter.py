"""A second Python, for work that would disturb the caller's process, or could hang in it.

Matplotlib and Hydra's launchers change global state. And a fork copies the locks of all threads
without the threads, so it is safe only in a process whose threads are known.
"""

import atexit
import gc
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar, cast

T = TypeVar("T")

# Not multiprocessing's spawn, which runs the caller's script again and is closed to Pool workers.
_SCRIPT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_TAKEN = b"\x06"  # the helper has read the order, and begins
_POLL_SECONDS = 0.05

_is_own = False
_was_forked_in_a_call = False
_calls: list[None] = []  # one entry for each call under way, in any thread
_idle: list["_Helper"] = []  # kept, since starting one takes longer than drawing a run
_starting = threading.RLock()


@contextmanager
def own_process() -> Iterator[None]:
    """Within the block there is no caller to disturb, as in the command."""
    global _is_own
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # its cache is no concern of the user's
    _is_own = True
    try:
        yield
    finally:
        _is_own = False


def is_own_process() -> bool:
    return _is_own


def called(function: Callable[..., T], *arguments: Any) -> T:
    """Do one call of the Python API.

    A process that was forked during another thread's call works apart. That thread may have held
    any lock: LLVM's, HDF5's, an import's or a cached property's.
    """
    _calls.append(None)
    try:
        return apart(function, *arguments) if _was_forked_in_a_call else function(*arguments)
    finally:
        _calls.pop()


def apart(function: Callable[..., T], *arguments: Any) -> T:
    """Call the function in a process of our own, with this one's folder and environment.

    It runs here after all if the arguments cannot travel, or if no Python can be started, as in
    some programs that embed it.
    """
    helper = None if _is_own else _helper_at_work(function, arguments)
    if helper is None:
        return function(*arguments)
    value, error = helper.outcome()
    if _idle:
        helper.stop()
    else:
        _idle.append(helper)
    if error:
        raise error
    return cast(T, value)


def _helper_at_work(function: Callable[..., Any], arguments: Any) -> "_Helper | None":
    try:
        order = pickle.dumps((Path.cwd(), dict(os.environ), pickle.dumps((function, arguments))))
    except Exception:  # pickle has no one kind of error
        return None
    with suppress(IndexError):
        if (helper := _idle.pop()).takes(order):
            return helper
    with suppress(OSError):
        if sys.executable and not hasattr(sys, "frozen") and (helper := _Helper()).takes(order):
            return helper
    return None


class _Helper:
    """The caller's end of a process that runs `serve`."""

    def __init__(self) -> None:
        with _starting:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _SCRIPT, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # what Ctrl-C stops is for the caller to decide
            )
        self._orders = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)

    def takes(self, order: bytes) -> bool:
        """Whether it has begun the work. If not, it is stopped."""
        is_taken = False
        try:
            with suppress(OSError):
                self._orders.write(order)
                self._orders.flush()
                is_taken = self._replies.read(1) == _TAKEN
        finally:
            if not is_taken:
                self.stop()
        return is_taken

    def outcome(self) -> tuple[Any, Exception | None]:
        try:
            value, error = pickle.load(self._replies)
        except BaseException as trouble:
            self.stop()
            if isinstance(trouble, EOFError | pickle.UnpicklingError):
                raise RuntimeError(
                    "a helper process died, perhaps for lack of memory; call again, which with"
                    " out= goes on from what was saved"
                ) from None
            raise
        return value, error

    def stop(self) -> None:
        """As Ctrl-C stops the command: it saves its work, and cancels what it has launched."""
        try:
            self._process.terminate()
            self.let_go()
            self._process.wait()
        finally:
            self._process.kill()  # if the wait was interrupted too

    def let_go(self) -> None:
        self._process.poll()  # by which a forked process learns that this is not its child
        for pipe in self._orders, self._replies:
            with suppress(OSError):
                pipe.close()


def serve() -> None:
    """The helper's own end. It does one order after another, for as long as its caller lives."""
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for descriptor in 0, 1:
        os.dup2(2, descriptor)  # the null device
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    atexit.register(gc.freeze)  # the caller waits for this exit
    with own_process():
        while True:
            folder, variables, work = pickle.load(orders)
            os.chdir(folder)
            os.environ.clear()
            os.environ.update(variables)
            function, arguments = pickle.loads(work)
            _obey(function, arguments, replies)
            os.chdir(folder.anchor)  # so that the caller's folder can be removed


def _obey(function: Callable[..., Any], arguments: Any, replies: IO[bytes]) -> None:
    replies.write(_TAKEN)
    replies.flush()
    try:
        reply = pickle.dumps((function(*arguments), None))
    except Exception as error:
        if not isinstance(error, ValueError | OSError):  # those are the user's to mend
            error.add_note(f"In a helper process:\n{traceback.format_exc()}")
        try:
            pickle.loads(reply := pickle.dumps((None, error)))
        except Exception:
            reply = pickle.dumps((None, RuntimeError(repr(error))))
    replies.write(reply)
    replies.flush()


def _end_with(parent: int) -> None:
    """The folder's lock may have gone with the caller, so nothing more is written."""
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    os._exit(1)


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


def _after_fork() -> None:
    global _was_forked_in_a_call
    _was_forked_in_a_call |= bool(_calls)
    while _idle:
        _idle.pop().let_go()
    _starting.release()


if hasattr(os, "register_at_fork"):
    # A fork in the midst of Popen would keep one of its pipes open, and Popen would wait for ever.
    os.register_at_fork(
        before=_starting.acquire, after_in_parent=_starting.release, after_in_child=_after_fork
    )
