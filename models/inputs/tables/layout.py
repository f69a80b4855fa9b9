"""Where a table's rows start and end, judged from its first and last lines."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass

from ...errors import InputError, quoted
from ..lines import LONGEST_LINE, Line, is_blank, is_content, numbered, too_long
from ..numbers import MISSING, is_number
from ..options import Options
from .clocks import is_stamp
from .names import is_time
from .separators import SPACES, TABS, separator_of, settle_lone_commas, split, trimmed
from .statements import is_statement

MOST_LINES_ABOVE = 20_000
MOST_LINES_BELOW = 200
MOST_COLUMNS = 20_000
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 200, 200_000
_NO_ROWS = "holds no rows of numbers; give a table of times and values, or an AT2"
_SUMMARY = re.compile(
    r"\W*(?:(?:max|min)(?:imum)?|mean|average|avg|median|totals?|sum|std|stdev|rms|peak|count"
    r"|checksum|samples|rows|points|records|duration|number of|end (?:of|time)|exported"
    r"|\d+ (?:rows|samples|points|records|lines))\b",
    re.IGNORECASE,
)
_MISTYPED = re.compile(r"[-+<>~]?(?:\d*\.\d+ ?[^\s\d]{0,3}|\d*[¼-¾]|\d[.,]\d\S*\d[eE])")

Shape = dict[int, str]  # the columns that hold a "number" or a "stamp"


@dataclass(frozen=True)
class Layout:
    separator: str
    above: list[Line]  # the title, the header and their like
    sample: list[Line]  # the first rows
    rows: list[list[str]]  # the cells of those
    last: Line  # the last row
    shape: Shape
    notes: list[str]

    @property
    def width(self) -> int:
        """The cells that every row must have. Remarks may follow them."""
        needed = max(self.shape) + 1
        return min((len(cells) for cells in self.rows if len(cells) >= needed), default=needed)

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for cells in self.rows]


def layout_of(text: str, options: Options) -> Layout:
    first = (options.skip or 0) + 1
    tail, notes = _tail(text, first), list[str]()
    lines = [line for _, line in tail]
    if (separator := separator_of(lines)) == ",":
        separator, notes = settle_lone_commas(lines, options)
    elif separator == "\t" and _is_aligned_by_tabs(lines):
        separator = TABS
    shape = _usual_shape(lines, separator)
    last = _last_row(tail, separator, shape, notes)
    above, sample = _head(text, first, last[0], separator, shape)
    rows = [split(line, separator) for _, line in sample]
    for (at, _), cells in zip(sample, rows, strict=True):
        if len(trimmed(cells)) > MOST_COLUMNS:
            raise _too_wide(at)
    return Layout(separator, above, sample, rows, last, shape, notes)


def _too_wide(line: int) -> InputError:
    return InputError(f"line {line} has over {MOST_COLUMNS:,} columns; split it")


def _some(lines: Iterable[Line], most: int) -> list[Line]:
    """The first lines with content; fewer if they are long."""
    chosen, size = list[Line](), 0
    for at, line in lines:
        if len(chosen) == most or (size > _SAMPLE_CHARACTERS and len(chosen) > 3):
            break
        if is_content(line):
            if len(line) > LONGEST_LINE:
                raise too_long(at)
            # The separator is not known yet, and a decimal comma makes two words of a cell.
            if len(line) > MOST_COLUMNS and len(re.findall(r"[^\s,;|]+", line)) > 2 * MOST_COLUMNS:
                raise _too_wide(at)
            chosen.append((at, line))
            size += len(line)
    return chosen


def _tail(text: str, first: int) -> list[Line]:
    def backwards() -> Iterable[Line]:
        at, end = first + text.count("\n"), len(text)
        for _ in range(2**21):  # a spreadsheet may save a million empty rows
            start = text.rfind("\n", 0, end) + 1
            yield at, text[start:end]
            if not start:
                return
            at, end = at - 1, start - 1

    return _some(backwards(), MOST_LINES_BELOW + 2)[::-1]


def _is_aligned_by_tabs(lines: list[str]) -> bool:
    """Whether rows differ in their tabs only, and no header makes gaps of those."""
    rows = [line for line in lines if len(_shape(split(line, TABS))) > 1]
    widths = {len(split(line, TABS)) for line in rows}
    return (
        len({line.count("\t") for line in rows}) > 1
        and len({len(trimmed(split(line, "\t"))) for line in rows}) > 1
        and widths == {max(len(split(line, TABS)) for line in lines)}
    )


def _shape(cells: list[str]) -> Shape:
    kinds = ("number" if is_number(c) else "stamp" if is_stamp(c) else "" for c in cells)
    return {i: kind for i, kind in enumerate(kinds) if kind}


def _usual_shape(lines: list[str], separator: str) -> Shape:
    """The last that two rows running share, as a footer's and a header's lines seldom do."""
    for candidates in [line for line in lines if not _SUMMARY.match(line)], lines:
        shapes = [_shape(split(line, separator)) for line in candidates]
        if shapes := [shape for shape in shapes if "number" in shape.values()]:
            shared = [a for a, b in itertools.pairwise(shapes) if a == b]
            if not shared:
                return max(shapes, key=len)
            # A footer of labels and values lacks only the first column.
            whole = [shape for shape in shared if shape.keys() == {0, *shared[-1]}]
            return (whole or shared)[-1]
    if len(lines) > MOST_LINES_BELOW or sum(map(len, lines)) > _SAMPLE_CHARACTERS:
        raise InputError(
            f"has no row of numbers in its last {MOST_LINES_BELOW} lines or"
            f" {_SAMPLE_CHARACTERS:,} characters; give a table of times and values, with a shorter"
            " footer"
        )
    raise InputError(_NO_ROWS)


def _last_row(tail: list[Line], separator: str, shape: Shape, notes: list[str]) -> Line:
    labels = [trimmed(split(line, separator))[0] for _, line in tail]
    for at, line in reversed(tail):
        cells = trimmed(split(line, separator))
        held = [cells[i] for i in shape if i < len(cells) and cells[i]]
        has_number = any(map(is_number, held))
        starts_with_word = 0 in shape and re.match(r"\W*[^\W\d]{2}", cells[0])
        is_prose = separator == SPACES and starts_with_word and len(cells) > max(shape) + 1
        # Where rows start with text, a label that others share is no summary.
        is_summary = bool(_SUMMARY.match(line)) and (
            0 in shape or (labels.count(cells[0]) == 1 and bool(_SUMMARY.fullmatch(cells[0])))
        )
        if is_summary or is_prose:
            if has_number:
                notes.append(f"leaves out line {at}, {quoted(line)}, as a footer.")
        elif has_number and starts_with_word and cells[0].lower() not in MISSING:
            raise InputError(
                f"line {at} has {quoted(cells[0])}, not a number, in column 1; correct it, or put"
                " # before the line if it is a footer"
            )
        elif any(re.match(r"[-+−<>]?[.,]?\d", c) or c.lower() in MISSING for c in held):
            if not (len(cells) == 1 and re.search(r"\d [^\W\d]{3,} [^\W\d]", line)):
                return at, line
        elif len(cells) == len(shape) == 1 and " " not in cells[0]:
            notes.append(f"leaves out line {at}, {quoted(line)}, as a footer.")
    raise InputError(_NO_ROWS)


def _head(
    text: str, first: int, last: int, separator: str, shape: Shape
) -> tuple[list[Line], list[Line]]:
    """The lines above the rows, and the first rows."""
    lines = itertools.islice(numbered(text, first), last - first + 1)
    above, previous = list[Line](), list[str]()
    for at, line in lines:
        if at - first > MOST_LINES_ABOVE:
            raise InputError(
                f"has no row of numbers in its first {MOST_LINES_ABOVE:,} lines; give `skip`"
            )
        if is_content(line):
            cells = trimmed(split(line, separator))
            is_setting = is_statement(line) and len(_shape(cells)) < 2
            if _is_row(cells, previous, shape) and not (is_setting and at < last):
                return above, _some(itertools.chain([(at, line)], lines), _SAMPLE_ROWS)
            previous = cells
        if not is_blank(line):
            above.append((at, line))
    raise InputError(_NO_ROWS)


def _is_row(cells: list[str], previous: list[str], shape: Shape) -> bool:
    """Whether a line is the first row, and no title or header. A gap, a typo or remarks may mar it.

    Taking such a row for a header would drop it in silence, while a row's typo is reported.
    """
    own, first_column = _shape(cells), min(shape)
    fitting = [i for i in shape if own.get(i) == shape[i]]
    words = [i for i, cell in enumerate(cells) if i not in fitting and cell.lower() not in MISSING]
    words_for_numbers = shape.keys() & words
    if cells == ["", *map(str, range(len(cells) - 1))] and len(cells) > 1 and not previous:
        return False  # pandas' header of unnamed columns
    if not fitting:
        is_gap = not words and "-" not in cells and len(cells) > first_column  # dashes are units
        return is_gap or (len(shape) == 1 and bool(_MISTYPED.fullmatch(cells[0])))
    if not words_for_numbers:
        return True

    # Numbers beside words: a row with a typo, or a header in which some names are numbers.
    is_under_header = len(previous) >= len(cells) and not _shape(previous)
    if first_column in fitting:
        is_under_times = is_under_header and any(map(is_time, previous))
        return len(words) == 1 or len(fitting) > 1 or is_under_times

    # It starts with a word, as headers do. Only a word with a digit in it may be a typo.
    first_cell = cells[first_column] if first_column < len(cells) else ""
    if not re.search(r"\d", first_cell):
        return False
    if is_under_header and len(previous) == len(cells):
        return len(words_for_numbers) == 1
    return len(words) == 1 and (is_under_header or not first_cell[0].isalpha())
