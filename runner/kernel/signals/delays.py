"""A state's earlier value, from a ring of its past values at evenly spaced times.

A smooth state is interpolated by a cubic, and one with noise or jumps by a line. A line lacks the
variance of the Brownian bridge between its ends, so that is drawn and added where it matters.
"""

import math
from typing import Annotated

from ....models.model import Model
from ....models.signals.bridged import bridged_delays
from ...compiler.language import call, compiled, inlined, larger, offset, smaller, spread, sqrt
from ...compiler.records import Integer, Lanes, Length, Reals, Rows, Varying, rows
from ...compiler.terms import SIGNAL_ROWS, Coefficients
from ..assembly import Assembly, Stage
from ..grid import TimeGrid
from ..layout import (
    DEPTH,
    NODE,
    PART,
    STEP,
    Stepper,
    evaluate,
    in_hand,
    variance_rate,
)
from ..method import Method
from ..noise.draws import DELAYS, normals_in_step

_CUBIC, _LINE = 4, 2  # the points that each takes
_ON_A_POINT = 1e-7  # of the spacing: what rounding may leave between a time and its point
_SPARE_POINTS = _CUBIC + 2


class Delayed(Stepper):
    number: int  # among the model's signals
    state: int
    tau: float
    lower: float  # the state's bounds
    upper: float
    spacing: float  # of the ring's times
    per_step: int  # of its points
    depth: int  # under `adapt`, that of the sub-steps that begin on them
    last_step: Varying  # if that is short, its parts are not on them; else −1
    length: Varying  # of the ring
    points: int  # _CUBIC or _LINE
    has_bridge: bool  # the ring's second half then holds the rate of the state's variance
    has_slope: bool  # some term reads it
    rings: Rows  # by pack
    past: Coefficients  # at a time before 0
    history_entry: int  # of the term `history`, or −1 if the state has none
    start_row: int  # of its value at t=0
    newest: Integer  # the point
    weights: Annotated[Reals, Length(lambda w: 2 * _CUBIC)]  # of the points: values, then slopes


@inlined
def _ring(w: Delayed) -> Rows:
    return in_hand(w, w.rings, w.length * (2 if w.has_bridge else 1))


@compiled
def _before_start(w: Delayed, x: Rows, t: float) -> Lanes:
    if w.history_entry < 0:
        start: Lanes = x[w.start_row]
        return start
    w.past.clock[0] = t
    call(w.past.tick, w.past.clock)
    evaluate(w.past.history, x)
    value: Lanes = w.past.history.values[w.history_entry]
    return value


@compiled
def _weigh(weights: Reals, count: int, u: float) -> None:
    """Lagrange's weights at u for points at 0, 1, ..., and then those of the slope."""
    if count == _CUBIC:  # the two usual cases need no divisions
        a, b, c, d = u, u - 1.0, u - 2.0, u - 3.0
        weights[0], weights[1] = -b * c * d * (1 / 6), 0.5 * a * c * d
        weights[2], weights[3] = -0.5 * a * b * d, a * b * c * (1 / 6)
        weights[4], weights[5] = -(b * c + (b + c) * d) * (1 / 6), 0.5 * (a * c + (a + c) * d)
        weights[6], weights[7] = -0.5 * (a * b + (a + b) * d), (a * b + (a + b) * c) * (1 / 6)
        return
    if count == _LINE:
        weights[0], weights[1], weights[_CUBIC], weights[_CUBIC + 1] = 1.0 - u, u, -1.0, 1.0
        return
    for k in range(count):
        weight, slope = 1.0, 0.0
        for other in range(count):
            if other != k:
                slope = (slope * (u - other) + weight) / (k - other)
                weight *= (u - other) / (k - other)
        weights[k], weights[_CUBIC + k] = weight, slope


@compiled
def _bridge(w: Delayed, point: int, u: float) -> Lanes:
    """How far the state lay off the line, at the share u of the way to the next point."""
    rate = _ring(w)[w.length + point % w.length]
    normal = normals_in_step(w, point, 0, DELAYS + w.number)[0]
    return sqrt(u * (1.0 - u) * w.spacing * rate) * normal


@compiled
def _interpolate(w: Delayed, place: float, signal: Rows) -> None:
    """At `place` spacings after t=0. The points used never lie before that, where it has a kink."""
    count, ring = min(w.points, w.newest[0] + 1), _ring(w)
    first = max(min(int(place) + 1 - (w.points >> 1), w.newest[0] + 1 - count), 0)
    u, row = place - first, first % w.length
    _weigh(w.weights, count, u)
    value, slope = spread(0.0), spread(0.0)
    for k in range(count):
        value += w.weights[k] * ring[row]
        if w.has_slope:
            slope += w.weights[_CUBIC + k] / w.spacing * ring[row]
        row = row + 1 if row + 1 < w.length else 0
    if w.has_bridge and _ON_A_POINT < u < 1.0 - _ON_A_POINT:
        value += _bridge(w, first, u)
    signal[0] = smaller(w.upper, larger(w.lower, value)) if w.bounded else value
    if w.has_slope:
        signal[1] = slope


@inlined
def _look_back(w: Delayed, x: Rows, t: float, side: float, signal: Rows) -> bool:
    """Returns whether it is history. That may jump at 0, so `side` is 1 just after t, else −1."""
    place = (t - w.tau) / w.spacing
    if place + side * _ON_A_POINT < 0.0:
        signal[0] = _before_start(w, x, min(t - w.tau, 0.0))
        return True
    _interpolate(w, max(place, 0.0), signal)
    return False


@inlined
def _find_newest(w: Delayed) -> bool:
    """Returns whether the move in hand begins on that point."""
    at, first = w.at, w.at[STEP] * w.per_step
    if w.per_step == 1 or at[STEP] == w.last_step:
        w.newest[0] = first
        return bool(at[PART] == 0 and at[DEPTH] <= w.depth and at[NODE] + 1 == 1 << at[DEPTH])
    if w.control.adapts:
        w.newest[0] = first + ((at[NODE] + 1 - (1 << at[DEPTH])) >> (at[DEPTH] - w.depth))
        return bool(at[DEPTH] == w.depth)
    w.newest[0] = first + at[PART] // w.stride
    return True


def begin_delay(w: Delayed, x: Rows, h: float) -> None:
    x[w.start_row] = x[w.state]
    value = _before_start(w, x, -w.tau)
    x[w.start.signal_row + SIGNAL_ROWS * w.number] = value
    x[w.end.signal_row + SIGNAL_ROWS * w.number] = value


def follow_delay(w: Delayed, x: Rows, h: float) -> None:
    start = offset(x, w.start.signal_row + SIGNAL_ROWS * w.number)
    end = offset(x, w.end.signal_row + SIGNAL_ROWS * w.number)
    t, is_on_point = w.start.clock[0], _find_newest(w)
    row = w.newest[0] % w.length
    if is_on_point:
        _ring(w)[row] = x[w.state]
    is_history = False
    if w.control.adapts or t < w.tau + w.spacing:
        is_history = _look_back(w, x, t, 1.0, start)
    else:
        start[0] = end[0]
        if w.has_slope:
            start[1] = end[1]
    if is_on_point and w.has_bridge:
        evaluate(w.start.f, x)
        _ring(w)[w.length + row] = variance_rate(w.start.f, w.state)
    _look_back(w, x, w.end.clock[0], -1.0, end)
    if w.has_slope and (is_history or w.points == _LINE):
        start[1] = end[1] = (end[0] - start[0]) * (1 / h)


def _points_per_step(method: Method) -> int:
    return 1 if method.parts % method.stride else method.substeps


def _ring_length(tau: float, method: Method, grid: TimeGrid) -> int:
    per_step = _points_per_step(method)
    return (math.ceil(min(tau, grid.t_end) / grid.dt) + 1) * per_step + _SPARE_POINTS


def ring_rows(model: Model, method: Method, grid: TimeGrid) -> int:
    """Of all the delays, for one pack."""
    return sum(
        _ring_length(delay.tau, method, grid) * (2 if k in bridged_delays(model) else 1)
        for k, delay in enumerate(model.delays)
    )


def install(assembly: Assembly) -> None:
    model, method, grid = assembly.model, assembly.method, assembly.grid
    rough = {state for event in model.events for state in event.changes}
    rough |= {*model.walls, *model.noisy_states}
    is_last_short = not math.isclose(grid.steps * grid.dt, grid.t_end, rel_tol=1e-12)
    for k, (state, tau, _) in enumerate(model.delays):
        has_bridge, length = k in bridged_delays(model), _ring_length(tau, method, grid)
        bounds = [bound.value for bound in model.bounds.get(state, ())] or [-math.inf, math.inf]
        workspace = assembly.workspace(
            Delayed,
            number=len(model.spectra) + k,
            state=state,
            tau=tau,
            lower=bounds[0],
            upper=bounds[1],
            spacing=grid.dt / _points_per_step(method),
            per_step=_points_per_step(method),
            depth=method.halvings if method.adapt else 0,
            last_step=grid.steps - 1 if is_last_short else -1,
            length=length,
            points=_LINE if state in rough else _CUBIC,
            has_bridge=has_bridge,
            has_slope=model.needs_slopes,
            rings=rows(assembly.packs_in_block * length * (2 if has_bridge else 1)),
            past=assembly.coefficients(assembly.stepper.start),
            history_entry=sorted(model.history).index(state) if state in model.history else -1,
            start_row=assembly.claim_for_draws(1),
        )
        assembly.begin.append(Stage(begin_delay, workspace))
        assembly.enter.append(Stage(follow_delay, workspace))
