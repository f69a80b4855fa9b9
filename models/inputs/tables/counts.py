"""Tell a count of samples from a sample, and notice numbers that were passed over."""

import re
from collections.abc import Iterator

import numpy as np

from ...errors import InputError, quoted
from ..lines import is_content
from ..numbers import is_number, number
from ..signals import Array
from .header import Header
from .layout import Layout
from .separators import split
from .statements import Step, is_statement, stated_count


def check_leading_count(values: Array, layout: Layout) -> Iterator[str]:
    """In a record with no times, nothing but its value marks a count."""
    cell, line, rest = layout.rows[0][min(layout.shape)], layout.sample[0][0], values[1:]
    if values[0] % 1 or len(rest) < 2:
        return
    stands_out = values[0] > np.abs(rest).max() or (cell.isdigit() and bool((rest % 1).any()))
    # Its line, or the next, may hold the spacing too.
    counts = [len(rest), len(values) - len(layout.rows[0]), *[len(rest) - 1] * (len(rest) > 10)]
    doubt = f"give `skip: {line}` if it is a count, or `skip: {line - 1}` if it is a sample"
    if values[0] in counts and stands_out and values[0] > 1:
        raise InputError(f"line {line}: {quoted(cell)} may count the samples after it; {doubt}")
    if cell.isdigit() and (values[0] == len(rest) or values[0] > 10 * max(1, np.abs(rest).max())):
        yield f"starts with {quoted(cell)} on line {line}; {doubt}."


def check_lines_above(layout: Layout, header: Header, count: int, column: int) -> Iterator[str]:
    for at, line in layout.above:
        if not is_content(line) or at == header.line or is_statement(line):
            continue
        words, cells = re.findall(r"[^\s,;|]+", line), split(line, layout.separator)
        is_numeric = all(map(is_number, words)) and count not in map(number, words)
        is_under_header = 0 < header.line < at and any(map(is_number, cells[column : column + 1]))
        if is_numeric or (is_under_header and at == layout.above[-1][0]):
            yield f"leaves out line {at}, {quoted(line)}. Correct it, or give `skip: {at}`."
            return


def refuse_other_step_beside_count(layout: Layout, count: int, dt: float) -> None:
    """A record may open with a bare line of its count and its spacing."""
    for at, line in layout.above:
        words = re.findall(r"[^\s,;|]+", line)
        if len(words) == 2 and words[0] == str(count) and "." in words[1]:
            step = number(words[1])
            if step > 0 and not Step(at, step, step).agrees_with(dt):
                raise InputError(
                    f"line {at} seems to give a spacing of {step:g}, not {dt:g}; correct `dt`, or"
                    f" give `skip: {at}`"
                )


def check_stated_count(layout: Layout, count: int) -> Iterator[str]:
    if (stated := stated_count(layout.above + layout.sample[:20])) and stated > count:
        yield f"has {count:,} samples, though its file states {stated:,.0f}. Is it whole?"
