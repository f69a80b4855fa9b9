"""A state's earlier value, from a ring of its past values at evenly spaced times.

A smooth state is interpolated by a cubic, and one with noise or jumps by a line. A line lacks the
variance of the Brownian bridge between its ends, so that is drawn and added where it matters.
A line is broken at a jump, which `arrivals` keeps and brings back.
"""

import math
from typing import Annotated

from ....models.model import Model
from ....models.signals.delayed import bridged_delays, jumping_states, jumps_at_start
from ...compiler.language import (
    call,
    compiled,
    inlined,
    larger,
    offset,
    smaller,
    spread,
    sqrt,
    where,
)
from ...compiler.records import Integer, Lanes, Length, Reals, Rows, Varying, rows
from ...compiler.terms import SIGNAL_ROWS, Coefficients
from ..assembly import Assembly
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
ON_A_POINT = 1e-7  # of the spacing: what rounding may leave between a time and its point
_SPARE_POINTS = _CUBIC + 2
# The rows of a jump: how far through its cell it came, and the state on either side.
SHARE, BEFORE, AFTER = range(3)
_JUMP_ROWS = 3
NO_JUMP = 2.0  # in place of the share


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
    has_bridge: bool  # the rate of the state's variance then follows the ring, for each point
    keeps_jumps: bool  # and after that, the jump in each cell
    is_cut: bool  # a step is cut where the signal jumps
    rows_of_point: int
    has_slope: bool  # some term reads it
    rings: Rows  # by pack
    past: Coefficients  # at a time before 0
    history_entry: int  # of the term `history`, or −1 if the state has none
    start_row: int  # of its value at t=0
    newest: Integer  # the point
    weights: Annotated[Reals, Length(lambda w: 2 * _CUBIC)]  # of the points: values, then slopes


@inlined
def ring_of(w: Delayed) -> Rows:
    return in_hand(w, w.rings, w.length * w.rows_of_point)


@inlined
def jump_in(w: Delayed, cell: int) -> Rows:
    """Between the point of that number and the next."""
    first = w.length * (w.rows_of_point - _JUMP_ROWS)
    return offset(ring_of(w), first + _JUMP_ROWS * (cell % w.length))


@inlined
def signal_at(w: Delayed, x: Rows, end: Coefficients) -> Rows:
    """Its rows, at either end of the step."""
    return offset(x, end.signal_row + SIGNAL_ROWS * w.number)


@compiled
def before_start(w: Delayed, x: Rows, t: float) -> Lanes:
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
def _bridge(w: Delayed, point: int, u: float, rate: Lanes) -> Lanes:
    """How far the state lay off the line, at the share u of the way to the next point."""
    normal = normals_in_step(w, point, 0, DELAYS + w.number)[0]
    return sqrt(u * (1.0 - u) * w.spacing * rate) * normal


@inlined
def _around_jump(w: Delayed, cell: int, u: float, unbroken: Lanes) -> Lanes:
    """The line to or from the cell's jump, on the paths that have one."""
    jump, ring = jump_in(w, cell), ring_of(w)
    first, last, share = ring[cell % w.length], ring[(cell + 1) % w.length], jump[SHARE]
    since = smaller(larger(u - share, 0.0) / (1.0 - share), 1.0)
    up_to, on_from = (
        first + u / share * (jump[BEFORE] - first),
        jump[AFTER] + since * (last - jump[AFTER]),
    )
    return where(share == NO_JUMP, unbroken, where(share > u + ON_A_POINT, up_to, on_from))


@compiled
def _interpolate(w: Delayed, place: float, signal: Rows) -> None:
    """At `place` spacings after t=0. The points used never lie before that, where it has a kink."""
    count, ring = min(w.points, w.newest[0] + 1), ring_of(w)
    first = max(min(int(place) + 1 - (w.points >> 1), w.newest[0] + 1 - count), 0)
    u, row = place - first, first % w.length
    _weigh(w.weights, count, u)
    value, slope = spread(0.0), spread(0.0)
    for k in range(count):
        value += w.weights[k] * ring[row]
        if w.has_slope:
            slope += w.weights[_CUBIC + k] / w.spacing * ring[row]
        row = row + 1 if row + 1 < w.length else 0
    if w.keeps_jumps and count == _LINE:
        value = _around_jump(w, first, u, value)
    if w.has_bridge:
        signal[2] = ring[w.length + first % w.length]
        if ON_A_POINT < u < 1.0 - ON_A_POINT:
            value += _bridge(w, first, u, signal[2])
    signal[0] = smaller(w.upper, larger(w.lower, value)) if w.bounded else value
    if w.has_slope:
        signal[1] = slope


@inlined
def _look_back(w: Delayed, x: Rows, t: float, side: float, signal: Rows) -> bool:
    """Returns whether it is history. That may jump at 0, so `side` is 1 just after t, else −1."""
    place = (t - w.tau) / w.spacing
    if place + side * ON_A_POINT < 0.0:
        signal[0] = before_start(w, x, min(t - w.tau, 0.0))
        signal[2] = 0.0
        return True
    _interpolate(w, max(place, 0.0), signal)
    return False


@inlined
def find_newest(w: Delayed) -> bool:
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
    value = before_start(w, x, -w.tau)
    signal_at(w, x, w.start)[0] = value
    signal_at(w, x, w.end)[0] = value


@inlined
def follow_delay(w: Delayed, x: Rows, h: float) -> None:
    start, end = signal_at(w, x, w.start), signal_at(w, x, w.end)
    t, is_on_point = w.start.clock[0], find_newest(w)
    row = w.newest[0] % w.length
    if is_on_point:
        ring_of(w)[row] = x[w.state]
    is_history = False
    if w.control.adapts or t < w.tau + w.spacing:
        is_history = _look_back(w, x, t, 1.0, start)
    else:
        start[0] = end[0]
        if w.has_slope:
            start[1] = end[1]
        if w.has_bridge:
            start[2] = end[2]
    if is_on_point and w.has_bridge:
        evaluate(w.start.f, x)
        ring_of(w)[w.length + row] = variance_rate(w.start.f, w.state)
    _look_back(w, x, w.end.clock[0], 1.0 if w.is_cut else -1.0, end)
    if w.has_slope and (is_history or w.points == _LINE):
        start[1] = end[1] = (end[0] - start[0]) * (1 / h)


def _points_per_step(method: Method) -> int:
    return 1 if method.parts % method.stride else method.substeps


def _ring_length(tau: float, method: Method, grid: TimeGrid) -> int:
    per_step = _points_per_step(method)
    return (math.ceil(min(tau, grid.t_end) / grid.dt) + 1) * per_step + _SPARE_POINTS


def _rows_of_point(model: Model, k: int) -> int:
    keeps_jumps = model.delays[k].state in jumping_states(model)
    return 1 + (k in bridged_delays(model)) + _JUMP_ROWS * keeps_jumps


def ring_rows(model: Model, method: Method, grid: TimeGrid) -> int:
    """Of all the delays, for one pack."""
    return sum(
        _ring_length(delay.tau, method, grid) * _rows_of_point(model, k)
        for k, delay in enumerate(model.delays)
    )


def workspace_of(assembly: Assembly, k: int) -> Delayed:
    model, method, grid = assembly.model, assembly.method, assembly.grid
    state, tau, _ = model.delays[k]
    length, spacing = _ring_length(tau, method, grid), grid.dt / _points_per_step(method)
    keeps_jumps = state in jumping_states(model)
    is_rough = keeps_jumps or state in model.walls or state in model.noisy_states
    # A jump from the history that falls between two steps needs no cut, unless an event may wait.
    needs_cut = model.events or abs(math.remainder(tau / spacing, 1)) > ON_A_POINT
    is_last_short = not math.isclose(grid.steps * grid.dt, grid.t_end, rel_tol=1e-12)
    bounds = [bound.value for bound in model.bounds.get(state, ())] or [-math.inf, math.inf]
    return assembly.workspace(
        Delayed,
        number=model.loads + k,
        state=state,
        tau=tau,
        lower=bounds[0],
        upper=bounds[1],
        spacing=spacing,
        per_step=_points_per_step(method),
        depth=method.halvings if method.adapt else 0,
        last_step=grid.steps - 1 if is_last_short else -1,
        length=length,
        points=_LINE if is_rough else _CUBIC,
        has_bridge=k in bridged_delays(model),
        keeps_jumps=keeps_jumps,
        is_cut=keeps_jumps or bool(needs_cut and jumps_at_start(model, state)),
        rows_of_point=_rows_of_point(model, k),
        has_slope=model.needs_slopes,
        rings=rows(assembly.packs_in_block * length * _rows_of_point(model, k)),
        past=assembly.coefficients(assembly.stepper.start),
        history_entry=sorted(model.history).index(state) if state in model.history else -1,
        start_row=assembly.claim_for_draws(1),
    )
