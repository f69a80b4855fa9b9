"""Estimate each step's error, as the distance between a first-order and a second-order step.

It is measured against the range of the values that the state has had, which needs no units and no
pilot run, and is not misled by an offset such as that of a temperature.

If nothing looks between the steps, a state without noise need only end each step well. Its error is
then an implicit step's own |δ|, or for a fixed explicit step the part of δ that is not linear.

A bridge is drawn for one boundary at a time, which holds only if the step is small beside the room
between them. So where noise brings a state to a wall or an event, half the std of the step's noise
counts as an error.
"""

import math

import numpy as np

from ...compiler.language import (
    any_above,
    compiled,
    inlined,
    larger,
    offset,
    smaller,
    spread,
    sqrt,
    where,
)
from ...compiler.records import Array, Lanes, Mask, Pattern, Rows
from ..assembly import Assembly, Stage
from ..corrections import CORRECTIONS
from ..layout import (
    AREA,
    DEEPEST,
    EXCESS,
    HIGH,
    HISTORY_ROWS,
    LOW,
    PATH,
    STEP,
    UNMET,
    WORST,
    Stepper,
    ask_for_halves,
    entry_of,
    evaluate,
)

USUAL_LIMIT = 0.01
_FLOOR = 1e-4  # of a state's value: the least that its range counts as
# A fixed step's error, as a share of the state's range. An oscillation has the first at six steps
# to its period. With the second, the first-order and second-order steps have nothing in common.
# With the third, a whole motion may have come and gone unseen.
TOO_LONG, FAR_TOO_LONG, BLIND = 0.25, 0.5, 2.0
# A state that wanders far has a range that hides its errors. So they also count where they add up
# to this share of its moves, as at six steps to a period, unless each is as small as chatter is.
_SHARE_OF_MOVE, _CHATTER = 0.6, 0.01
# So as not to slow a very long run, its warning goes by its first steps and one burst in so many.
_FIRST_STEPS, _BURST, _BURSTS = 2**16, 2**10, 16
_RANGE_OVER_SIZE = 3.0  # the most that a range counts as, over the state's size of late
# At a boundary, a step's variance may be this times the root of the limit, times the range squared.
_NARROW = 0.6
_NIL = 1e-9  # the share of a move that counts as none
_TYPICAL = 0.9  # the quantile over a block's paths that gives a state's typical range


class Errors(Stepper):
    has_delta: bool
    is_end_enough: Pattern  # by state: 1 if a step need not follow its motion, but only end well


@inlined
def is_checked(w: Stepper) -> bool:
    control, step = w.control, w.at[STEP]
    is_due = control.checks_all or step < _FIRST_STEPS or step // _BURST % _BURSTS == 0
    return bool(w.at[PATH] < control.checked_paths and is_due)


@inlined
def history_of(w: Stepper, x: Rows, i: int) -> Rows:
    return offset(x, w.control.history_row + HISTORY_ROWS * i)


@inlined
def note_error(
    w: Stepper, x: Rows, i: int, moves: Mask, start: Lanes, end: Lanes, error: Lanes
) -> None:
    """Of state i, as it goes from `start` to `end`."""
    control, history = w.control, history_of(w, x, i)
    error = where(moves, error, 0.0)
    low = history[LOW] = where(moves, smaller(start, history[LOW]), history[LOW])
    high = history[HIGH] = where(moves, larger(start, history[HIGH]), history[HIGH])
    history[WORST] = larger(error, history[WORST])
    history[EXCESS] += where(moves, error - _SHARE_OF_MOVE * abs(end - start), 0.0)
    if control.adapts:
        # A range that a brief excursion set long ago must not hide what happens now.
        lately = abs(start) + abs(end) + history[AREA] * (1 / w.end.clock[0])
        size = smaller(larger(high, end) - smaller(low, end), _RANGE_OVER_SIZE * lately)
        size += _FLOOR * abs(start)
        is_over = moves & ~(error <= control.limit * size)
        ask_for_halves(control, is_over, DEEPEST)
        is_unmet = is_over & (control.may_halve[0] == 0.0)
        history[UNMET] = where(is_unmet, larger(error, history[UNMET]), history[UNMET])


@compiled
def note_boundary(
    w: Stepper, x: Rows, i: int, meets: Mask, start: Lanes, boundary: Lanes, variance: Lanes
) -> None:
    """For a wall or an event that noise brings state i to, within a step that adds this variance.

    A bridge is drawn for one boundary at a time. That holds only if the step's noise is small
    beside the room that the state has, for which its range stands in.
    """
    control, history = w.control, history_of(w, x, i)
    history[WORST] = where(meets, larger(0.5 * sqrt(variance), history[WORST]), history[WORST])
    if control.adapts:
        high, low = larger(start, history[HIGH]), smaller(start, history[LOW])
        room = larger(high, boundary) - smaller(low, boundary)
        is_wide = variance > _NARROW * math.sqrt(control.limit) * room * room
        ask_for_halves(control, meets & is_wide, DEEPEST)


@inlined
def forget_errors(w: Stepper, x: Rows, chosen: Mask) -> None:
    for i in range(w.states):
        history = history_of(w, x, i)
        history[WORST] = where(chosen, 0.0, history[WORST])
        history[UNMET] = where(chosen, 0.0, history[UNMET])


@inlined
def is_first_move(w: Stepper, x: Rows, i: int, plain: Lanes, move: Lanes) -> Mask:
    """Whether a state that has been at rest is moved by the second-order terms alone.

    The first-order step then misses the whole move, however short the step is, so their distance
    says nothing.
    """
    history = history_of(w, x, i)
    sets_off: Mask = history[HIGH] - history[LOW] + abs(plain) < _NIL * abs(move)
    return sets_off


@inlined
def _nonlinear_part(w: Errors, x: Rows, i: int, h: float) -> Lanes:
    """Of δ, roughly. The rest of it is exact, however far the explicit step overshoots."""
    J, change = w.start.J, w.end.g.values[i] - w.start.g.values[i]
    for e in range(J.first[i], J.first[i + 1]):
        by = J.by[e]
        change -= J.values[e] * (h * w.start.g.values[by] + w.S[by])
    part: Lanes = h * abs(change) / (2.0 + h * larger(-entry_of(J, J.by, i, i), 0.0))
    return part


@compiled
def _estimate(w: Errors, x: Rows, h: float) -> None:
    J, moves = w.start.J, x[w.stopped_row] == 0.0
    if not w.has_delta:
        evaluate(w.end.g, w.y)
    for i in range(w.states):
        g, move = w.start.g.values[i], w.y[i] - x[i]
        explicit = h * g + w.S[i]
        if not w.has_delta:
            error = 0.5 * h * abs(w.end.g.values[i] - g)
        elif w.is_end_enough[i] and w.implicit_drift:
            error = abs(w.control.delta[i])
        elif w.is_end_enough[i] and not w.control.adapts:
            error = _nonlinear_part(w, x, i, h)
        else:
            error = abs(move - explicit)
        if w.control.adapts:
            history_of(w, x, i)[AREA] += h * abs(x[i])
            is_tame = h * entry_of(J, J.by, i, i) <= 1.0
            sets_off = moves & is_tame & is_first_move(w, x, i, explicit, move)
            is_very_first = history_of(w, x, i)[EXCESS] == 0.0  # or else an event holds it still
            ask_for_halves(w.control, sets_off & is_very_first, w.control.joint_depth)
            error = where(sets_off, 0.0, error)
        note_error(w, x, i, moves, x[i], w.y[i], error)


@inlined
def _may_be_blind(w: Errors, x: Rows, h: float) -> bool:
    """A quick look, which also keeps the ranges up to date."""
    excess = spread(0.0)
    for i in range(w.states):
        history = history_of(w, x, i)
        low = history[LOW] = smaller(x[i], history[LOW])
        high = history[HIGH] = larger(x[i], history[HIGH])
        distance = abs(w.y[i] - x[i] - h * w.start.g.values[i] - w.S[i])
        excess = larger(distance - (high - low), excess)
    return any_above(excess, 0.0)


def estimate_errors(w: Errors, x: Rows, h: float) -> None:
    if w.control.seeks_blind_only and w.has_delta and not _may_be_blind(w, x, h):
        return
    if is_checked(w):
        _estimate(w, x, h)


def start_ranges(w: Errors, x: Rows, h: float) -> None:
    for i in range(w.states):
        history = history_of(w, x, i)
        history[LOW] = history[HIGH] = x[i]


@np.errstate(all="ignore")
def too_long(w: Stepper, paths: Array) -> list[Mask]:
    """The paths with a step that was too long, far too long, and blind. Takes paths[row, path]."""
    m, control = w.states, w.control
    history = paths[control.history_row :][: HISTORY_ROWS * m].reshape(m, HISTORY_ROWS, -1)
    low, high = np.fmin(history[:, LOW], paths[:m]), np.fmax(history[:, HIGH], paths[:m])
    ranges = high - low + _FLOOR * np.fmax(abs(low), abs(high))
    # A path that happens to stay still is no worse for it than the others are.
    typical = round(_TYPICAL * (ranges.shape[1] - 1))
    ranges = np.fmax(ranges, np.partition(np.fmax(ranges, 0), typical)[:, [typical]])
    worst = history[:, WORST] / ranges
    adds_up = ((history[:, EXCESS] > 0) & (worst > _CHATTER)).any(axis=0)
    if control.adapts:
        is_unmet = (history[:, UNMET] > control.limit * ranges).any(axis=0)
        return [is_unmet | adds_up, is_unmet, (history[:, UNMET] > BLIND * ranges).any(axis=0)]
    most = np.fmax.reduce(worst)
    return [(most > TOO_LONG) | adds_up, most > FAR_TOO_LONG, most > BLIND]


def install(assembly: Assembly) -> None:
    """Follows the stages that set y."""
    model, w = assembly.model, assembly.stepper
    if not w.control.checked_paths:
        return
    looks_between = bool(model.running or model.events or model.bounds)
    noisy = {state for state, _ in model.diffusion}
    correction = CORRECTIONS.get(assembly.method.correction or "")
    workspace = assembly.workspace(
        Errors,
        has_delta=bool(correction and correction.has_delta),
        is_end_enough=np.array(
            [not (looks_between or i in noisy) for i in range(w.states)], np.int64
        ),
    )
    assembly.begin.append(Stage(start_ranges, workspace))
    assembly.step.append(Stage(estimate_errors, workspace))
