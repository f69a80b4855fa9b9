"""A load from a spectrum: lines with normal amplitudes, summed once for each path.

The sum is kept as the coefficients of a cubic B-spline, so it does not depend on the step.
"""

import math
from functools import lru_cache
from typing import Annotated

import numpy as np

from ....models.signals.lines import SPLINE_POINTS, Lines
from ...compiler.language import call, compiled, fallback, inlined, offset, sqrt
from ...compiler.records import Integers, Length, Reals, Rows, Varying, rows
from ...compiler.terms import SIGNAL_ROWS, Coefficients
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate, in_hand
from ..noise.draws import line_normals
from .fourier import inverse_transform


class Load(Stepper):
    number: int  # among the model's signals
    has_slope: bool  # some term reads it
    is_afresh: bool  # the step's start may not be where the last one ended
    rate: float
    points: Varying  # complex ones, half the samples of a period
    kept: Varying
    # Each pack's coefficients. A pack's transform spills into those of the packs that follow it,
    # which are only made later.
    records: Rows
    first_line: Varying
    lines: Varying  # those on the grid, which the transform sums
    slow_lines: Varying  # those that follow
    slow_turns: Reals  # the cosine and sine of each one's turn from one sample to the next
    first_listed: Varying  # the count of lines of the loads before it
    amplitudes: Reals  # by line
    start_rows: Integers  # by line: the first of two rows that hold its normals, or −1
    reversed_order: Integers  # by point
    circle: Reals
    is_random: bool  # its spectrum has random parameters
    terms: Coefficients  # whose clock is then set to each line's frequency
    frequencies: Reals
    normals: Annotated[Rows, Length(lambda w: 2)]


@inlined
def _add_line(w: Load, record: Rows, k: int, amplitude: float, normals: Rows) -> None:
    """To the transform whose real and imaginary parts are the even and the odd samples."""
    re, im = amplitude * normals[0], amplitude * normals[1]
    cos, sin = w.circle[2 * k], w.circle[2 * k + 1]
    at = offset(record, 2 * w.reversed_order[k])
    at[0] += (1.0 - sin) * re - cos * im
    at[1] += (1.0 - sin) * im + cos * re
    mirror = offset(record, 2 * w.reversed_order[(w.points - k) & (w.points - 1)])
    mirror[0] += (1.0 + sin) * re + cos * im
    mirror[1] += cos * re - (1.0 + sin) * im


@compiled
def _look_up(w: Load, t: float, signal: Rows) -> None:
    place = t * w.rate
    first = min(int(place), w.kept - SPLINE_POINTS)
    c, u = offset(in_hand(w, w.records, w.kept), first), place - first
    v = 1.0 - u
    inner, outer = 2 / 3 - u * u * (1.0 - 0.5 * u), 2 / 3 - v * v * (1.0 - 0.5 * v)
    signal[0] = (
        v * v * v * (1 / 6) * c[0] + inner * c[1] + outer * c[2] + u * u * u * (1 / 6) * c[3]
    )
    if w.has_slope:
        rises = 0.5 * v * v * (c[1] - c[0]) + (0.5 + u * v) * (c[2] - c[1])
        signal[1] = w.rate * (rises + 0.5 * u * u * (c[3] - c[2]))


@fallback
def _scale_normals(w: Load, x: Rows, line: int, normals: Rows) -> None:
    """To each path's own spectrum. One whose density is below 0 is lost."""
    w.terms.clock[0] = w.frequencies[line]
    call(w.terms.tick, w.terms.clock)
    evaluate(w.terms.load_factors, x)
    root = sqrt(w.terms.load_factors.values[w.number])
    w.normals[0], w.normals[1] = root * normals[0], root * normals[1]


@inlined
def _normals_of(w: Load, x: Rows, line: int, name: int) -> Rows:
    """`name` tells its draws from those of the load's other lines."""
    normals = offset(x, w.start_rows[line]) if w.start_rows[line] >= 0 else w.normals
    if w.start_rows[line] < 0:
        line_normals(w, w.number, name, w.first_listed + line, normals)
    if w.is_random:
        _scale_normals(w, x, line, normals)
    return w.normals if w.is_random else normals


@fallback
def _add_slow_lines(w: Load, x: Rows) -> None:
    record = in_hand(w, w.records, w.kept)
    for k in range(w.slow_lines):
        normals = _normals_of(w, x, w.lines + k, w.points + k)
        first, second = normals[0], normals[1]
        cos, sin = w.amplitudes[w.lines + k], 0.0
        turn_cos, turn_sin = w.slow_turns[2 * k], w.slow_turns[2 * k + 1]
        for row in range(w.kept):
            record[row] += cos * first + sin * second
            cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin


def make_record(w: Load, x: Rows, h: float) -> None:
    record = in_hand(w, w.records, w.kept)
    for row in range(2 * w.points):
        record[row] = 0.0
    for line in range(w.lines):
        normals = _normals_of(w, x, line, w.first_line + line)
        _add_line(w, record, w.first_line + line, 0.5 * w.amplitudes[line], normals)
    inverse_transform(record, w.points, w.circle)
    if w.slow_lines:
        _add_slow_lines(w, x)
    _look_up(w, 0.0, offset(x, w.start.signal_row + SIGNAL_ROWS * w.number))
    _look_up(w, 0.0, offset(x, w.end.signal_row + SIGNAL_ROWS * w.number))


def follow_load(w: Load, x: Rows, h: float) -> None:
    start = offset(x, w.start.signal_row + SIGNAL_ROWS * w.number)
    end = offset(x, w.end.signal_row + SIGNAL_ROWS * w.number)
    if w.is_afresh:
        _look_up(w, w.start.clock[0], start)
    else:
        start[0] = end[0]
        if w.has_slope:
            start[1] = end[1]
    _look_up(w, w.end.clock[0], end)


@lru_cache(maxsize=4)
def _tables(points: int) -> tuple[Integers, Reals]:
    """The bit-reversed order, and the circle that `inverse_transform` takes."""
    order = np.zeros(1, np.int64)
    while len(order) < points:
        order = np.concatenate([2 * order, 2 * order + 1])
    angles = math.pi / points * np.arange(points // 2 + 1)
    return order, np.column_stack([np.cos(angles), np.sin(angles)])


def _amplitudes(lines: Lines) -> Reals:
    """Each line's std, over the spline's gain at its frequency."""
    return np.asarray(np.sqrt(lines.variances) / np.sinc(lines.frequencies / lines.rate) ** 4)


def install(assembly: Assembly) -> None:
    first_listed = 0
    end, spectra = assembly.stepper.end, list(assembly.model.spectra.values())
    for number, lines in enumerate(assembly.lines):
        is_random = spectra[number].factor is not None
        order, circle = _tables(lines.samples // 2)
        start_rows = np.full(len(lines.variances), -1, np.int64)
        for (load, line), row in assembly.leading_lines.items():
            if load == number:
                start_rows[line] = row
        workspace = assembly.workspace(
            Load,
            number=number,
            has_slope=assembly.model.needs_slopes,
            is_afresh=bool(assembly.method.adapt),
            rate=lines.rate,
            points=lines.samples // 2,
            kept=lines.kept,
            records=rows((assembly.packs_in_block - 1) * lines.kept + lines.samples),
            first_line=lines.first,
            lines=lines.on_grid,
            slow_lines=len(lines.slow_frequencies),
            slow_turns=np.exp(2j * math.pi * lines.slow_frequencies / lines.rate).view(float),
            first_listed=first_listed,
            amplitudes=_amplitudes(lines),
            start_rows=start_rows,
            reversed_order=order,
            circle=circle,
            is_random=is_random,
            terms=assembly.coefficients(signals_of=end) if is_random else end,
            frequencies=lines.frequencies if lines.places is None else lines.places,
        )
        first_listed += len(lines.variances)
        assembly.begin.append(Stage(make_record, workspace))
        assembly.enter.append(Stage(follow_load, workspace))
