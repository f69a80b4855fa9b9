"""Check a table's times, or the `dt` given in their place, against the rest of the file."""

import math
from collections.abc import Iterator

import numpy as np

from ...errors import InputError, quoted
from ..signals import Array
from .layout import Layout
from .names import seconds_in
from .statements import stated_steps

_UNIT_RATIOS = (1e-9, 1e-6, 1e-3, 1e3, 1e6, 1 / 60, 1 / 3600, 1 / 86400, 60, 3600)
_EPOCH = 1e8  # early in 1973, in seconds since 1970


def refuse_stalls(times: Array, lines: Array, column: int) -> None:
    if (stalls := np.flatnonzero(times[1:] <= times[:-1])).size:
        i = stalls[0]
        trouble = "repeats" if times[i] == times[i + 1] else "runs backwards"
        raise InputError(
            f"line {lines[i + 1]:.0f}: time {trouble}, {times[i]:.15g} then {times[i + 1]:.15g};"
            f" correct it, or give `time` or `dt` if column {column + 1} is not time"
            + (f", or `skip: {lines[0]:.0f}` if the first line is no sample" if i == 0 else "")
        )


def is_epoch(times: Array) -> bool:
    return bool(times[0] >= max(_EPOCH, times[-1] - times[0]))


def since_first(times: Array) -> Array:
    """Without the digits that so large a number cannot hold."""
    digits = math.floor(-math.log10(2 * math.ulp(times[-1])))
    elapsed: Array = np.round(times - times[0], digits)
    return elapsed


def unit_notes(unit: str | None, times: Array) -> Iterator[str]:
    if unit and (seconds := seconds_in(unit)) and seconds != 1:
        yield (
            f"has times in {quoted(unit)}, which are used as they stand. Give `time_scale:"
            f" {seconds:.10g}` if the model's time is in seconds, or `time_scale: 1` if not."
        )
    elif not unit and is_epoch(times) and times[0] > 1e11:
        yield (
            "seems to count milliseconds or less since 1970, and they are used as they stand."
            " Give `time_scale`, such as 0.001 for milliseconds in a model of seconds."
        )


def refuse_other_stated_step(dt: float, layout: Layout) -> None:
    steps = stated_steps(layout.above + layout.sample)
    if steps and not any(step.agrees_with(dt) for step in steps):
        line = steps[0].line
        skip = f", or give `skip: {line}` if that line is wrong" * (line < layout.sample[0][0])
        raise InputError(
            f"line {line} gives a spacing of {steps[0].seconds:g}, not {dt:g}; correct `dt`"
            f" (`time_scale` changes its unit){skip}"
        )


def check_dt_against(times: Array, dt: float, unit: str | None, column: int) -> Iterator[str]:
    """The file's times may be rounded, and in another unit."""
    steps, even = np.diff(times), np.arange(len(times)) * dt
    tick = steps[steps > 0].min() if (steps == 0).any() and (steps > 0).any() else 0

    def fits(scale: float) -> bool:
        error = np.abs((times - times[0]) * scale - even)
        return bool((error <= max(0.5 * dt, tick * scale) + 0.001 * even).all())

    if not steps.any() or fits(1) or (unit and fits(seconds_in(unit) or 1)):
        return
    # Months and trading days are uneven in seconds, yet rightly counted as equal steps.
    if any(map(fits, _UNIT_RATIOS)) or (unit == "s" and steps.min() >= 23 * 3600):
        yield (
            f"is spaced by `dt`, though the times in column {column + 1} are"
            f" {np.median(steps):g} apart. Remove `dt`, or add `time: none` if this is meant."
        )
        return
    raise InputError(
        f"the times in column {column + 1} are {steps.min():g} to {steps.max():g} apart, not"
        f" {dt:g}; remove `dt`, or add `time: none` to overrule them"
    )


def refuse_inner_blanks(lines: Array) -> None:
    """Without times, a blank row among the samples may be a missing one."""
    spacing = np.diff(lines)
    if spacing.size and spacing.max() > spacing.min():
        line = lines[np.argmax(spacing > spacing.min())] + 1
        raise InputError(
            f"line {line:.0f} has no sample, which is a gap in a table without times;"
            " fill it in, or delete the line"
        )
