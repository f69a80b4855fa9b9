"""A load from a spectrum: lines with normal amplitudes, summed once for each path.

The sum is kept as the coefficients of a cubic B-spline, so it does not depend on the step.
"""

import math
from functools import lru_cache
from typing import Annotated

import numpy as np

from ....models.signals.lines import Lines
from ....models.signals.periods import SPLINE_POINTS
from ...compiler.language import call, compiled, fallback, inlined, offset, sqrt
from ...compiler.records import LANES, Integers, Length, Reals, Rows, Varying, rows
from ...compiler.terms import SIGNAL_ROWS, Coefficients
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate, in_hand
from .fourier import inverse_transform
from .sources import Sources, draw_line, install_mixing, sources_of


class Reading(Stepper):
    """A signal that follows a record."""

    number: int  # among the model's signals
    has_slope: bool  # some term reads it
    is_afresh: bool  # the step's start may not be where the last one ended
    rate: float
    origin: float  # the place in the record at t=0
    kept: Varying
    # The coefficients, by pack and then by load. A transform spills into those that follow it,
    # which are only made later.
    records: Rows
    rows_of_pack: Varying


class Load(Sources):
    rows_of_pack: Varying
    kept: Varying
    records: Rows
    number: int
    points: Varying  # complex ones, half the samples of a period
    slow_turns: Reals  # the cosine and sine of each slow line's turn from one sample to the next
    amplitudes: Reals  # by line
    reversed_order: Integers  # by point
    circle: Reals
    is_mixed: bool  # it is coherent with others
    mixed: Rows  # then two normals for each line
    is_early: bool  # its record begins before t=0
    turns_back: Reals  # by line: the cosine and sine of its phase there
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
def _look_up(w: Reading, t: float, signal: Rows) -> None:
    place = t * w.rate + w.origin
    first = min(int(place), w.kept - SPLINE_POINTS)
    c, u = offset(in_hand(w, w.records, w.rows_of_pack), first), place - first
    v = 1.0 - u
    inner, outer = 2 / 3 - u * u * (1.0 - 0.5 * u), 2 / 3 - v * v * (1.0 - 0.5 * v)
    signal[0] = (
        v * v * v * (1 / 6) * c[0] + inner * c[1] + outer * c[2] + u * u * u * (1 / 6) * c[3]
    )
    if w.has_slope:
        rises = 0.5 * v * v * (c[1] - c[0]) + (0.5 + u * v) * (c[2] - c[1])
        signal[1] = w.rate * (rises + 0.5 * u * u * (c[3] - c[2]))


@fallback
def _scale_normals(w: Load, x: Rows, line: int) -> None:
    """To each path's own spectrum. One whose density is below 0 is lost."""
    w.terms.clock[0] = w.frequencies[line]
    call(w.terms.tick, w.terms.clock)
    evaluate(w.terms.load_factors, x)
    root = sqrt(w.terms.load_factors.values[w.number])
    w.normals[0], w.normals[1] = root * w.normals[0], root * w.normals[1]


@inlined
def _set_normals(w: Load, x: Rows, line: int) -> None:
    normals = w.normals
    if w.is_mixed:
        normals[0], normals[1] = w.mixed[2 * line], w.mixed[2 * line + 1]
    else:
        draw_line(w, x, 0, line, normals)
    if w.is_random:
        _scale_normals(w, x, line)
    if w.is_early:  # so that a lag leaves the load as it is from t=0 on
        cos, sin, re, im = (
            w.turns_back[2 * line],
            w.turns_back[2 * line + 1],
            normals[0],
            normals[1],
        )
        normals[0], normals[1] = cos * re - sin * im, sin * re + cos * im


@fallback
def _add_slow_lines(w: Load, x: Rows) -> None:
    record = in_hand(w, w.records, w.rows_of_pack)
    for k in range(w.all_lines - w.lines):
        _set_normals(w, x, w.lines + k)
        first, second = w.normals[0], w.normals[1]
        cos, sin = w.amplitudes[w.lines + k], 0.0
        turn_cos, turn_sin = w.slow_turns[2 * k], w.slow_turns[2 * k + 1]
        for row in range(w.kept):
            record[row] += cos * first + sin * second
            cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin


def make_record(w: Load, x: Rows, h: float) -> None:
    record = in_hand(w, w.records, w.rows_of_pack)
    for row in range(2 * w.points):
        record[row] = 0.0
    for line in range(w.lines):
        _set_normals(w, x, line)
        _add_line(w, record, w.first_line + line, 0.5 * w.amplitudes[line], w.normals)
    inverse_transform(record, w.points, w.circle)
    if w.all_lines > w.lines:
        _add_slow_lines(w, x)


def begin_load(w: Reading, x: Rows, h: float) -> None:
    _look_up(w, 0.0, offset(x, w.start.signal_row + SIGNAL_ROWS * w.number))
    _look_up(w, 0.0, offset(x, w.end.signal_row + SIGNAL_ROWS * w.number))


def follow_load(w: Reading, x: Rows, h: float) -> None:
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


def _turns_back(lines: Lines) -> Reals:
    """A slow line's normals are those of its cosine and its sine, so they turn the other way."""
    signs = np.where(np.arange(len(lines.variances)) < lines.on_grid, -1, 1)
    return np.exp(2j * math.pi * signs * lines.frequencies * lines.early / lines.rate).view(float)


def _load(
    assembly: Assembly, number: int, records: Rows, rows_of_pack: int, mixed: Rows | None
) -> Load:
    lines, end = assembly.lines[number], assembly.stepper.end
    is_random = assembly.model.load_spectra[number].factor is not None
    order, circle = _tables(lines.samples // 2)
    return assembly.workspace(
        Load,
        sources_of(assembly, [number]),
        rows_of_pack=rows_of_pack,
        kept=lines.kept,
        records=records,
        number=number,
        points=lines.samples // 2,
        slow_turns=np.exp(2j * math.pi * lines.slow_frequencies / lines.rate).view(float),
        amplitudes=_amplitudes(lines),
        reversed_order=order,
        circle=circle,
        is_mixed=mixed is not None,
        mixed=rows(0) if mixed is None else mixed,
        is_early=lines.early > 0,
        turns_back=_turns_back(lines) if lines.early else np.zeros(0),
        is_random=is_random,
        terms=assembly.coefficients(signals_of=end) if is_random else end,
        frequencies=lines.frequencies if lines.places is None else lines.places,
    )


def install(assembly: Assembly) -> None:
    model, packs = assembly.model, assembly.packs_in_block
    *firsts, total = np.cumsum([0, *(lines.kept for lines in assembly.lines)]).tolist()
    ends = (first + lines.samples for first, lines in zip(firsts, assembly.lines, strict=True))
    records, mixed = rows((packs - 1) * total + max(ends, default=0)), install_mixing(assembly)
    by_pack = records[: packs * total].reshape(packs, total, LANES)
    for number, (first, lines) in enumerate(zip(firsts, assembly.lines, strict=True)):
        load = _load(assembly, number, records[first:], total, mixed.get(number))
        assembly.begin.append(Stage(make_record, load))
        assembly.records.append(by_pack[:, first + lines.early : first + lines.kept])
    readings = [(k, 0.0) for k in range(len(firsts))] + [(k, tau) for k, tau, _ in model.lags]
    for number, (k, lag) in enumerate(readings):
        lines = assembly.lines[k]
        reading = assembly.workspace(
            Reading,
            number=number,
            has_slope=model.needs_slopes,
            is_afresh=bool(assembly.method.adapt),
            rate=lines.rate,
            origin=lines.early - lag * lines.rate,
            kept=lines.kept,
            records=records[firsts[k] :],
            rows_of_pack=total,
        )
        assembly.begin.append(Stage(begin_load, reading))
        assembly.enter.append(Stage(follow_load, reading))
