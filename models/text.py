"""Read a text file however an editor or a spreadsheet saved it."""

import codecs
import re
from pathlib import Path

from .errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def user_path(text: str) -> Path:
    """A path as typed, with `~/` expanded. Any other `~` is part of a name."""
    return Path(text).expanduser() if text.startswith("~/") else Path(text)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        if not path.is_file():
            what = "not a plain file" if path.exists() else "no such file"
            raise InputError(f"{what}; check the path")
        with path.open("rb") as file:
            size = path.stat().st_size
            if size > most_bytes:
                raise InputError(f"larger than the limit of {most_bytes // 10**6} MB; shorten it")
            # No more than its stated size: the system's pseudo-files then read as empty.
            return file.read(size)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None


def read_text(path: Path, most_bytes: int) -> str:
    return text_of(read_bytes(path, most_bytes))


def text_of(data: bytes) -> str:
    """A file's text, with every line ending made a newline."""
    text = _decoded(data)
    if "\r\r" in text:
        text = re.sub("(?<!\r)\r+\n", "\n", text)
    # `re.sub` would hold a string for each line in memory. \x1a is DOS's end of file.
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decoded(data: bytes) -> str:
    """Decode by the byte order mark, or else as the bytes suggest."""
    marked = [encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)]
    head = data[:400]
    if marked:
        encodings = marked[:1]
    elif head.count(0) > len(head) // 4:
        # In UTF-16 every other byte of plain text is 0, and which one gives the byte order.
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff")
    raise InputError("not a text file in UTF-8, UTF-16 or Windows-1252; save it as UTF-8 text")
