"""The command's stdout and stderr. No control character gets through, whoever prints it."""

import os
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from ...models.errors import printable


class _Guarded:
    """A stream that spells out every control character but the end of a line."""

    def __init__(self, stream: TextIO) -> None:
        self.unguarded = stream

    def write(self, text: str) -> int:
        self.unguarded.write("\n".join(map(printable, text.split("\n"))))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unguarded, name)


def guard_terminal() -> None:
    """For the rest of the process, so that warnings and a last traceback are covered too."""
    for name in "stdout", "stderr":
        if stream := getattr(sys, name):
            stream.reconfigure(errors="backslashreplace")
            setattr(sys, name, _Guarded(stream))


@contextmanager
def workers_writing_to(log: Path) -> Iterator[None]:
    """Processes that start in the block get `log` as their stderr, since they have no guard."""
    if not isinstance(guarded := sys.stderr, _Guarded):
        yield
        return
    usual, descriptor = guarded.unguarded, guarded.fileno()
    log.parent.mkdir(parents=True, exist_ok=True)
    with (
        log.open("ab") as file,
        os.fdopen(os.dup(descriptor), "w", 1, usual.encoding, usual.errors) as terminal,
    ):
        try:
            guarded.unguarded = terminal
            os.dup2(file.fileno(), descriptor)
            yield
        finally:
            os.dup2(terminal.fileno(), descriptor)
            guarded.unguarded = usual


def for_rich(stream: TextIO) -> TextIO:
    """rich sends escapes of its own, so any text that it is given must be `printable` already."""
    return getattr(stream, "unguarded", stream)


def shell_line(words: Iterable[str]) -> str:
    """A command that is safe to show, and that still means the same when it is pasted."""
    return " ".join(shlex.quote(word) if word.isprintable() else _spelt(word) for word in words)


def _spelt(word: str) -> str:
    """In the quotes from which bash and zsh read back any byte."""
    text = ""
    for character in word:
        is_plain = character.isprintable() and character not in "\\'"
        text += character if is_plain else "".join(f"\\x{b:02x}" for b in os.fsencode(character))
    return f"$'{text}'"
