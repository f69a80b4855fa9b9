"""A lock among processes that never outlives its holder for long, on any file system."""

import errno
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LEASE_SECONDS = 30.0  # without a renewal, after which a lease lapses
RENEWAL_SECONDS = 1.0
_POLL_SECONDS = 0.02
_GRACE_SECONDS = 0.2  # for a holder that is just leaving
# The ways in which a file system says that it has no flock.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)

_descriptors: set[int] = set()  # of the locks that are held or waited for


@contextmanager
def locked(
    path: Path,
    waiting: Callable[[], None] = lambda: None,
    in_use: Callable[[], None] = lambda: None,
) -> Iterator[None]:
    """Hold the lock named `path`: by flock, which ends with its process, or else by a lease.

    `waiting` is called again and again while the lock is taken. So is `in_use`, but only once the
    holder is known to be alive. Either may raise, to give up.
    """
    began = time.monotonic()

    def wait(holder_is_alive: bool) -> None:
        waiting()
        if holder_is_alive and time.monotonic() - began > _GRACE_SECONDS:
            in_use()
        time.sleep(_POLL_SECONDS)

    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
    _descriptors.add(descriptor)
    try:
        if _take_flock(descriptor, wait):
            yield
        else:
            with _lease(path.with_name(f"{path.name}.lease"), wait):
                yield
    finally:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_UN)  # closing would not end it if a fork has a copy
        _descriptors.discard(descriptor)
        os.close(descriptor)


def _leave_to_parent() -> None:
    """A forked process must not keep its parent's flocks alive, should the parent be killed."""
    while _descriptors:
        os.dup2(null := os.open(os.devnull, os.O_RDONLY), _descriptors.pop(), inheritable=False)
        os.close(null)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)


def _take_flock(descriptor: int, wait: Callable[[bool], None]) -> bool:
    """Wait for the flock. False if the platform or the file system has none."""
    try:
        import fcntl
    except ImportError:
        return False
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        except OSError as error:
            if error.errno in _NO_FLOCK:
                return False
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                raise
        wait(True)


@contextmanager
def _lease(folder: Path, wait: Callable[[bool], None]) -> Iterator[None]:
    """A lease is a folder with one file, its holder's token, in which a count keeps rising.

    No two tokens have the same name, so removing a lapsed one can never remove its successor.
    """
    token = folder / uuid.uuid4().hex
    while not _claim(token):
        wait(False)
        _wait_until_free(folder, wait)
    released = threading.Event()
    renewer = threading.Thread(target=_renew, args=(token, released), daemon=True)
    try:
        renewer.start()
        yield
    finally:
        released.set()
        with suppress(OSError):
            token.unlink()
            folder.rmdir()


def _claim(token: Path) -> bool:
    """Renaming a folder is atomic, on NFS too, and fails if another token is in its place."""
    draft = token.parent.with_name(f"{token.name}.tmp")
    draft.mkdir()
    try:
        (draft / token.name).write_text("0")
        draft.rename(token.parent)
        return True
    except OSError as error:
        (draft / token.name).unlink(missing_ok=True)
        draft.rmdir()
        if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
            raise
        return False


def _renew(token: Path, released: threading.Event) -> None:
    renewals = 0
    while not released.wait(RENEWAL_SECONDS):
        renewals += 1
        # "r+" cannot bring back a token that has lapsed.
        with suppress(OSError), token.open("r+") as file:
            file.write(str(renewals))


def _wait_until_free(folder: Path, wait: Callable[[bool], None]) -> None:
    """A lapse is timed by this process's clock alone, since those of the nodes may differ."""
    seen, since, is_alive = _tokens(folder), time.monotonic(), False
    while seen:
        wait(is_alive)
        if (current := _tokens(folder)) != seen:
            seen, since, is_alive = current, time.monotonic(), True
        elif time.monotonic() - since > LEASE_SECONDS:
            for token in seen:
                token.unlink(missing_ok=True)
            break
    with suppress(OSError):
        folder.rmdir()  # fails if another has claimed it by now


def _tokens(folder: Path) -> dict[Path, bytes]:
    """With their counts. These are read, because NFS caches a file's time of change."""
    try:
        return {token: token.read_bytes() for token in folder.iterdir()}
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise
        return {}
