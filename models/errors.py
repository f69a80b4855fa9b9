"""The one exception for bad input, and help in wording it."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user gave is wrong: a setting, a model, an input file or a stored result.

    Args:
        message: One line, with the cause and then the fix. Control characters are spelt out.

    Example:
        >>> from gcm.runner import InputError, run
        >>> try:
        ...     run(model="cir", dt=-1)
        ... except InputError as error:
        ...     print(error)
        dt: must be a number above 0, not '-1'
    """

    def __init__(self, message: str) -> None:
        # It may hold users' text, and a traceback is printed to a terminal.
        super().__init__(printable(message))


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Say where any InputError raised in the block belongs, such as a file or a key."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def printable(text: object) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def quoted(value: object, longest: int = 60) -> str:
    """A user's value, short and free of control characters."""
    text = str(value)
    return repr(text if len(text) <= longest else text[: longest - 1] + "…")


def closest(name: object, known: Sequence[str]) -> str | None:
    """The known name that `name` may be a misspelling of, whatever the case of its letters."""
    by_case = {candidate.lower(): candidate for candidate in reversed(known)}
    close = difflib.get_close_matches(str(name).lower()[:100], by_case, n=1)
    return by_case[close[0]] if close else None


def unknown(kind: str, name: object, known: Iterable[str], most_listed: int = 14) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    names = list(known)
    if (meant := closest(name, names)) is not None:
        hint = f"did you mean {quoted(meant)}?"
    elif names:
        more = ", ..." if len(names) > most_listed else ""
        hint = f"choose from {', '.join(names[:most_listed])}{more}"
    else:
        hint = "there are none"
    return InputError(f"unknown {kind} {quoted(name)}; {hint}")
