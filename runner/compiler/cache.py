"""A disk cache that may be shared, damaged or unwritable without ever giving a wrong answer."""

import hashlib
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ... import models
from ...models.digest import digest
from ..locks import locked

_on_build: ContextVar[Callable[[], None]] = ContextVar("on_build", default=lambda: None)
_LOCK_PATIENCE_SECONDS = 300


def cache_folder() -> Path:
    if chosen := os.environ.get("GCM_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gcm-run"


def _sources_in(folder: Path) -> list[str]:
    """As plain strings, since pathlib is slow and every start goes through them often."""
    found = os.walk(folder)
    return sorted(
        f"{top}/{name}" for top, _, names in found for name in names if name[-3:] == ".py"
    )


def _source_stamps() -> list[tuple[str, int, int]]:
    stamps = []
    for folder in Path(__file__).parents[1], Path(models.__file__).parent:
        for path in _sources_in(folder):
            with suppress(OSError):
                status = os.stat(path)  # noqa: PTH116
                stamps.append((path, status.st_size, status.st_mtime_ns))
    return stamps


_STAMPS_AT_IMPORT = _source_stamps()
SOURCES_AT_IMPORT = {Path(path): Path(path).read_bytes() for path, _, _ in _STAMPS_AT_IMPORT}


def _has_been_upgraded() -> bool:
    """Since this process imported the package, whose code may then be part old and part new."""
    return _source_stamps() != _STAMPS_AT_IMPORT


@cache
def source_digest(folder: Path) -> str:
    """Changes with any Python file under `folder`, and with the libraries that compile it."""
    if _has_been_upgraded():
        return uuid.uuid4().hex  # the code in memory is not that of the files
    sources = (hashlib.sha256(Path(path).read_bytes()).digest() for path in _sources_in(folder))
    return digest(*sources, _library_versions())


@cache
def package_digest() -> str:
    """Changes with any Python file of the package, so with any constant that code can bake in.

    NumPy's version counts too, since it works out some of those.
    """
    if _has_been_upgraded():
        return uuid.uuid4().hex
    sources = (hashlib.sha256(source).digest() for source in SOURCES_AT_IMPORT.values())
    return digest(*sources, _library_versions(), np.__version__)


@cache
def _library_versions() -> list[str]:
    return [version(name) for name in ("llvmlite", "sympy")]


@contextmanager
def on_build(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` whenever something has to be built, so that the wait can be explained."""
    token = _on_build.set(notify)
    try:
        yield
    finally:
        _on_build.reset(token)


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """The entry under `key`, built first if it is missing or fails its checksum."""
    if (entry := _read(key)) is not None:
        return entry
    _on_build.get()()
    with ExitStack() as stack:
        # The lock only saves work. Without it, writers still replace whole files.
        with suppress(OSError, RuntimeError):
            stack.enter_context(_lock(key))
        return _read_or_build(key, build)


def _lock(key: str) -> AbstractContextManager[object]:
    """Entering it raises TimeoutError once it has waited for too long."""
    deadline = time.monotonic() + _LOCK_PATIENCE_SECONDS

    def waiting() -> None:
        if time.monotonic() >= deadline:
            raise TimeoutError

    cache_folder().mkdir(parents=True, exist_ok=True)
    return locked(cache_folder() / f"{key}.lock", waiting)


def _read_or_build(key: str, build: Callable[[], bytes]) -> bytes:
    if (entry := _read(key)) is None:
        entry = build()
        if not _has_been_upgraded():
            _write(key, entry)
    return entry


def _checksum(key: str, entry: bytes) -> bytes:
    return hashlib.sha256(key.encode() + entry).digest()


def _read(key: str) -> bytes | None:
    try:
        stored = (cache_folder() / key).read_bytes()
    except (OSError, RuntimeError):  # RuntimeError: no home folder
        return None
    return stored[32:] if stored[:32] == _checksum(key, stored[32:]) else None


def _write(key: str, entry: bytes) -> None:
    with suppress(OSError, RuntimeError):
        temporary = cache_folder() / f"{key}.{uuid.uuid4().hex}.tmp"
        try:
            temporary.write_bytes(_checksum(key, entry) + entry)
            temporary.replace(cache_folder() / key)
        finally:
            temporary.unlink(missing_ok=True)
