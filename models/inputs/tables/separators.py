"""Lines -> cells."""

import csv
import re

from ...errors import InputError, quoted
from ..numbers import is_number
from ..options import Options
from .clocks import is_stamp

SPACES, TABS = " ", "\t\t"  # a run of either is one separator
_ONE_COLUMN = ";"
_LONE_COMMA = re.compile(r"[-+−]?\d*(,\d+)?([eE][-+]?\d+)?")
_TOUCHING = re.compile(r"(?<=\d)-(?=\d{0,9}\.\d)")  # fixed widths leave no room before a minus


def split(line: str, separator: str) -> list[str]:
    if '"' in line:
        reader = csv.reader([line.strip(" ")], delimiter=separator[0], skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            cells = [line]
    elif separator == SPACES:
        return _TOUCHING.sub(" -", line).split()
    else:
        cells = line.split(separator[0])
    return [cell.strip() for cell in cells if separator != TABS or cell.strip()]


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=1)]


def separator_of(lines: list[str]) -> str:
    """The mark between the cells of a table's last lines."""
    numeric = [line.strip() for line in lines if re.match(r"[\s\"';,|]*[-+−]?[.,]?\d", line)]
    if len(numeric) < 2:  # the rows start with text
        numeric = [line.strip() for line in lines if re.search(r"[\s\";,|][-+]?\.?\d", line)][-5:]

    def in_most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in numeric) > len(numeric)

    for mark in ";\t|":
        if in_most(re.escape(mark)):
            return mark
    # Commas are decimal only if each stands inside a number or a clock time.
    worded = [split(line, SPACES) for line in numeric]
    spaced = [
        sum(is_number(word) or is_stamp(word) for word in words) > 1
        and all(is_number(word) or is_stamp(word) for word in words if re.search(r"\d,|,\d", word))
        for words in worded
    ]
    if 2 * sum(spaced) >= max(len(numeric), 1) and not in_most(r",\s|\s,"):
        return SPACES
    return SPACES if in_most(r"\S\s+\S") and not in_most(",") else ","


def settle_lone_commas(lines: list[str], options: Options) -> tuple[str, list[str]]:
    """The separator and any note, where 0,512 may be one number or two."""
    rows = [line.strip() for line in lines if re.match(r"\s*[-+−]?,?\d[-+,\deE]*\s*$", line)]
    pairs = [row.split(",") for row in rows if "," in row]
    if not pairs or 2 * len(rows) < sum(bool(re.match(r"\s*[-+−]?\d", line)) for line in lines):
        return ",", []
    if options.decimal or not all(map(_LONE_COMMA.fullmatch, rows)):
        return _ONE_COLUMN if options.decimal == "comma" else ",", []
    if (
        options.dt is None
        or options.column not in (None, "1")
        or options.time not in (None, "none")
    ):
        named = options.dt is not None and options.column in [line.strip() for line in lines]
        return _ONE_COLUMN if named else ",", []
    example = quoted(",".join(pairs[0]))
    wholes = [int(pair[0].replace("−", "-")[:18].rstrip("+-") or 0) for pair in pairs]
    rises = len(pairs) == len(rows) and wholes == sorted(set(wholes))
    has_two_names = any(re.fullmatch(r"[^\d,#][^,]*,[^\s\d,][^,]*", line) for line in lines)
    is_decimal = len(pairs) < len(rows) or any(re.search(r"^[-−]0,|,0\d|[eE]", r) for r in rows)
    if options.column and (has_two_names or not is_decimal):
        note = f"takes {example} for two columns. If it is one number, give `decimal: comma`."
        return ",", [] if has_two_names else [note]
    if rises or (has_two_names and not is_decimal):
        raise InputError(
            f"{example} may be one number or two columns; give `decimal: comma` for one, or"
            " `decimal: point` and `column` for two"
        )
    note = f"takes {example} for one number. Give `decimal: comma` if it is, or else `column`."
    return _ONE_COLUMN, [] if is_decimal else [note]
