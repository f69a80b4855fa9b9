"""Walk a long text without holding a list of all its lines."""

import re
from collections.abc import Iterator

from ..errors import InputError

LONGEST_LINE = 2_000_000
_CHUNK = 250_000
_REMARK = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")

Line = tuple[int, str]  # its number in the file, and its text


def start_of_line(text: str, index: int) -> int:
    """Where a line starts, counting from 0; the text's end if there are fewer."""
    start = 0
    while index and start < len(text):
        if index > (ends := text.count("\n", start, start + _CHUNK)):
            start, index = start + _CHUNK, index - ends
        else:
            return start + sum(map(len, text[start : start + _CHUNK].split("\n")[:index])) + index
    return min(start, len(text))


def too_long(line: int) -> InputError:
    return InputError(f"line {line} has over {LONGEST_LINE:,} characters; split it")


def chunks(text: str, first: int, start: int = 0, end: int | None = None) -> Iterator[Line]:
    """Runs of whole lines, each with the number of its first."""
    end = len(text) if end is None else end
    while start < end:
        stop = text.find("\n", start + _CHUNK, end)
        stop = end if stop < 0 else stop
        if stop - max(text.rfind("\n", start, stop) + 1, start) > LONGEST_LINE:
            raise too_long(first + text.count("\n", start, stop))
        chunk = text[start:stop]
        yield first, chunk
        first, start = first + chunk.count("\n") + 1, stop + 1


def numbered(text: str, first: int, start: int = 0) -> Iterator[Line]:
    for number, chunk in chunks(text, first, start):
        yield from enumerate(chunk.split("\n"), number)


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;"\xa0\f')


def is_remark(line: str) -> bool:
    return _REMARK.match(line) is not None


def is_content(line: str) -> bool:
    return not (is_blank(line) or is_remark(line))
