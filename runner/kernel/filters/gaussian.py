"""A Gaussian filter by central differences.

It carries a mean and a covariance, and takes the ordinary step from sigma points: ±√3 standard
deviations along each direction of the state, and along each noise. A function with the values y₀
and y± there has the slope (y₊ − y₋)/2√3 and the bend (y₊ + y₋ − 2y₀)/6. Each direction adds its
bend to the mean, and slope² + 2 bend² to the variance. The lanes are sets of parameters.
"""

import math
from typing import Annotated

from ....models.fitting.unknowns import SIGMA_POINT
from ...compiler.elementary import log
from ...compiler.language import (
    compiled,
    inlined,
    larger,
    largest,
    offset,
    poll,
    spread,
    sqrt,
    where,
)
from ...compiler.records import Lanes, Length, Rows
from ..layout import OVERFLOWED, Program, evaluate, run_all
from .record import (
    FIRST,
    IMPOSSIBLE,
    SECOND,
    WHOLE,
    Filtering,
    begin,
    begin_step,
    has_datum,
    note_row,
    report,
    reported,
    set_clock_at,
    take_up_pack,
)

_ROUNDING = 1e-13  # of a variance: what is left of it below this counts as none
_SAME = 1e-9  # of a datum, that is measured exactly where the state is known

Vector = Annotated[Rows, Length(lambda w: w.loop.states)]
Matrix = Annotated[Rows, Length(lambda w: w.loop.states**2)]


class Gaussian(Filtering):
    """A matrix lies row by row, and only its lower triangle is kept."""

    prepare: Program
    step: Program  # sets y
    has_varying_noise: bool
    mean: Vector
    covariance: Matrix
    root: Matrix  # Cholesky's factor
    centre: Vector  # the step from the mean, without noise
    slope: Vector
    bend: Vector
    new_mean: Vector
    lack_at_centre: Vector


@compiled
def _factor(w: Gaussian) -> None:
    m = w.loop.states
    for j in range(m):
        pivot = w.covariance[j * m + j]
        for k in range(j):
            pivot -= w.root[j * m + k] * w.root[j * m + k]
        is_nil = pivot <= _ROUNDING * abs(w.covariance[j * m + j])
        diagonal = w.root[j * m + j] = where(is_nil, 0.0, sqrt(pivot))
        for i in range(j + 1, m):
            entry = w.covariance[i * m + j]
            for k in range(j):
                entry -= w.root[i * m + k] * w.root[j * m + k]
            w.root[i * m + j] = where(is_nil, 0.0, entry / diagonal)


@inlined
def _place(w: Gaussian, x: Rows, direction: int, distance: float) -> None:
    """Put x at so many standard deviations from the mean. The noises follow the states."""
    loop, m = w.loop, w.loop.states
    for i in range(m):
        x[i] = w.mean[i] + distance * w.root[i * m + direction] if i >= direction else w.mean[i]
    for j in range(loop.noises):
        loop.dW[j] = distance * math.sqrt(loop.whole[0]) if m + j == direction else 0.0


@compiled
def _add_noise_at(w: Gaussian, x: Rows, weight: float) -> None:
    """Adds weight·ffᵀ. Its bend is what the spread of the state adds to the noise's variance."""
    f, m = w.loop.start.f, w.loop.states
    evaluate(f, x)
    for i in range(m):
        for e in range(f.first[i], f.first[i + 1]):
            for j in range(i + 1):
                for other in range(f.first[j], f.first[j + 1]):
                    if f.noise[e] == f.noise[other]:
                        w.covariance[i * m + j] += weight * f.values[e] * f.values[other]


@compiled
def _even_out_milstein(w: Gaussian, x: Rows, h: float, is_centre: int) -> None:
    """Milstein's term has the mean 0, but is −½hLʲfⱼ where ΔW = 0.

    The noises' bends make up for that at the centre. This does so for its change with the state.
    """
    Lf = w.loop.start.Lf
    evaluate(Lf, x)
    for i in range(w.loop.states):
        lack = spread(0.0)
        for e in range(Lf.first[i], Lf.first[i + 1]):
            if Lf.along[e] == Lf.noise[e]:
                lack += where(abs(Lf.values[e]) < math.inf, 0.5 * h * Lf.values[e], 0.0)
        if is_centre:
            w.lack_at_centre[i] = lack
        w.loop.y[i] += lack - w.lack_at_centre[i]


@compiled
def _step_from(w: Gaussian, x: Rows, h: float, direction: int, distance: float) -> None:
    _place(w, x, direction, distance)
    run_all(w.step, x, h)
    if w.has_varying_noise and direction < w.loop.states:
        _add_noise_at(w, x, h / 6 if distance else -h * w.loop.states / 3)
        _even_out_milstein(w, x, h, 0 if distance else 1)


@compiled
def _predict(w: Gaussian, x: Rows, h: float) -> None:
    m, y = w.loop.states, w.loop.y
    _factor(w)
    for e in range(m * m):
        w.covariance[e] = 0.0
    run_all(w.prepare, x, h)
    _step_from(w, x, h, 0, 0.0)
    for i in range(m):
        w.centre[i] = w.new_mean[i] = y[i]
    for direction in range(m + w.loop.noises):
        _step_from(w, x, h, direction, SIGMA_POINT)
        for i in range(m):
            w.slope[i] = y[i] - w.centre[i]
        _step_from(w, x, h, direction, -SIGMA_POINT)
        for i in range(m):
            above, below = w.slope[i], y[i] - w.centre[i]
            slope = w.slope[i] = (above - below) * (0.5 / SIGMA_POINT)
            bend = w.bend[i] = (above + below) * (1 / 6)
            w.new_mean[i] += bend
            for j in range(i + 1):
                w.covariance[i * m + j] += slope * w.slope[j] + 2.0 * bend * w.bend[j]
    for i in range(m):
        w.mean[i] = w.new_mean[i]


@compiled
def _update(w: Gaussian, x: Rows, row: int, k: int) -> Lanes:
    """Take in one datum, if there is one, and return its log density."""
    m = w.loop.states
    _factor(w)
    _place(w, x, 0, 0.0)
    report(w, x)
    centre, error = reported(w, k, FIRST), reported(w, k, SECOND)
    predicted, variance, noise = centre, spread(0.0), error * error
    for j in range(m):
        _place(w, x, j, SIGMA_POINT)
        report(w, x)
        above, error_above = reported(w, k, FIRST) - centre, reported(w, k, SECOND)
        _place(w, x, j, -SIGMA_POINT)
        report(w, x)
        below, error_below = reported(w, k, FIRST) - centre, reported(w, k, SECOND)
        slope = w.slope[j] = (above - below) * (0.5 / SIGMA_POINT)
        bend = (above + below) * (1 / 6)
        predicted, variance = predicted + bend, variance + slope * slope + 2.0 * bend * bend
        noise += (error_above * error_above + error_below * error_below - 2.0 * error * error) / 6
    variance += larger(0.0, noise)
    if w.kept_packs:
        kept = offset(w.predictions, row * (1 + 2 * w.measurements))
        kept[1 + 2 * k], kept[2 + 2 * k] = predicted, sqrt(variance)
    if not has_datum(w, row, k):
        return spread(0.0)
    datum = w.data[row * w.measurements + k]
    surprise, is_known = datum - predicted, variance == 0.0
    precision = where(is_known, 0.0, 1.0 / variance)
    for i in range(m):
        shared = spread(0.0)  # the covariance of the state with the datum
        for j in range(i + 1):
            shared += w.root[i * m + j] * w.slope[j]
        w.bend[i] = shared
        w.mean[i] += shared * precision * surprise
        for j in range(i + 1):
            w.covariance[i * m + j] -= shared * precision * w.bend[j]
    log_density = -0.5 * (surprise * surprise * precision + log(where(is_known, 1.0, variance)))
    if_known = where(abs(surprise) <= _SAME * abs(datum), 0.5 * math.log(2 * math.pi), IMPOSSIBLE)
    return where(error < 0.0, IMPOSSIBLE, where(is_known, if_known, log_density))


def filter_gaussian(w: Gaussian, early: int, rows: int) -> None:
    """The mean and the covariance are given at the start, and left at the end."""
    begin(w)
    x = take_up_pack(w, 0)
    for row in range(rows):
        for step in range(w.steps[row]):
            if poll(w.loop.stop):
                return
            _predict(w, x, begin_step(w, row, step))
        set_clock_at(w, row)
        log_likelihood = w.found[WHOLE]
        for k in range(w.measurements):
            if w.kept_packs or has_datum(w, row, k):
                log_likelihood += _update(w, x, row, k)
        note_row(w, row, early, log_likelihood)
        if largest(w.found[WHOLE]) <= IMPOSSIBLE:
            return
        is_lost = w.found[WHOLE] <= IMPOSSIBLE
        x[w.loop.loss_row] = where(is_lost, OVERFLOWED, 0.0)
        w.mean[0] = where(is_lost, math.nan, w.mean[0])
