"""PEER AT2 records."""

import itertools
import math
import re
from array import array
from collections.abc import Iterable

import numpy as np

from ..errors import InputError, quoted
from .lines import Line, numbered
from .numbers import NUMBER, number
from .options import Options
from .signals import Array, Signal

_COUNTS = (
    re.compile(rf"NPTS\s*=\s*(\d+)[\s,;]*DT\s*=\s*({NUMBER})", re.IGNORECASE),
    re.compile(rf"^\s*(\d+)\s+({NUMBER})\s+NPTS\s*,\s*DT", re.IGNORECASE),
)


def read_at2(text: str, options: Options) -> Signal | None:
    """None if the text is not such a record."""
    lines = numbered(text, (options.skip or 0) + 1)
    for header, line in itertools.islice(lines, 40):  # noqa: B007
        if counts := _COUNTS[0].search(line) or _COUNTS[1].search(line):
            break
    else:
        return None
    for key in "column", "time", "decimal", "date_order":
        if getattr(options, key) is not None:
            raise InputError(f"an AT2 record has no columns and a fixed form; remove `{key}`")
    count, step = int(counts[1][:18]), number(counts[2])
    if not step > 0:
        raise InputError(f"line {header}: DT must be above 0; correct it")
    if options.dt is not None and not math.isclose(options.dt, step):
        raise InputError(f"the record's own DT is {step:g}, not {options.dt:g}; remove `dt`")
    values = _samples(lines, count)
    return Signal(np.arange(count, dtype=float) * step, values, "an AT2 record")


def _samples(lines: Iterable[Line], count: int) -> Array:
    values = array("d")
    for at, line in lines:
        if len(values) >= count and not re.match(rf"\s*{NUMBER}", line):
            continue  # a closing remark
        # Fixed-width columns leave no space before a minus sign.
        for cell in re.sub(r"(?<=\d)-", " -", line).split():
            values.append(number(cell))
            if math.isnan(values[-1]):
                raise InputError(
                    f"line {at}: {quoted(cell)} stands where sample {len(values)} of {count}"
                    " should be; get the whole record"
                )
    if len(values) < count or any(values[count:]):  # some records pad their last line with zeros
        raise InputError(
            f"holds {len(values)} samples but its header says NPTS={count};"
            " get the whole record, or correct NPTS"
        )
    return np.array(values[:count])
