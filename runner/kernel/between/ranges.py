"""The lowest and highest value of each of the model's cores, between the ends of a step.

A core is a smooth expression that a test or a peak is built on, as x is in `ever(abs(x) > 1)`.
Where noise drives a core, they are drawn from its Brownian bridge. Elsewhere they are those of the
cubic that has its values and slopes at both ends.

If noise changes s² itself, as for x² or a price, the bridge is that of ∫de/s with s² linear in e.
That is exact for a quadratic, and never passes its extreme. If the slope ∂e/∂t + ∇e·g changes sign,
the overshoot of the parabola with that change is added, which matters only where the noise is weak.
The cubic is kept within both tangents, so that a stiff state cannot overshoot.

One U for each path and step serves all cores, so `peak(e) > b` and `ever(e > b)` agree path by
path. `x == c` is met by passing c. A test of time alone is taken as it stands in the middle of the
step.
"""

from typing import Annotated

from ...compiler.elementary import sign_from
from ...compiler.language import (
    any_above,
    anywhere,
    bits_of,
    compiled,
    inlined,
    larger,
    offset,
    smaller,
    sqrt,
    where,
)
from ...compiler.records import Lanes, Length, Row, Rows
from ...compiler.terms import Coefficients
from ..assembly import Assembly, Stage
from ..layout import MOVE, Stepper, evaluate, evaluate_between

# A note on a core e has these rows: e, de/dt, the rate s² of its variance, and ds²/de.
_VALUE, _SLOPE, _RATE, _WARP = range(4)
_NOTE_ROWS = 4
_MOTION_ROWS = 3  # the last three, as the model's term `motion` gives them
_NEARLY_TWO = 2 - 1e-6  # so that rounding cannot carry a core past its own extreme

Duration = float | Lanes  # of a step, or of each path's own stretch


class Ranges(Stepper):
    range_row: int  # of each core's low and high
    memory_row: int  # of two notes on each, which take turns as that of the step's start
    is_early: bool  # they are found before y is the state, for events and walls
    reach: Row  # −2h ln U
    notes: Annotated[Rows, Length(lambda w: 2 * _NOTE_ROWS * w.end.cores.count)]  # of a stretch


@inlined
def _cubic_turn(start: Lanes, end: Lanes, first: Lanes, last: Lanes) -> Lanes:
    """The value where the cubic turns, or `start` unless its slopes differ in sign."""
    b, c = 3.0 * (end - start) - 2.0 * first - last, first + last - 2.0 * (end - start)
    way = sign_from(bits_of(first), 63)
    share = first / (way * sqrt(b * b - 3.0 * first * c) - b)
    turn = way * (start + share * (first + share * (b + share * c)))
    # A curve that bends one way stays within both tangents. This tames a stiff state's slopes.
    turn = smaller(turn, smaller(way * (start + first), way * (end - last)))
    return where(first * last < 0.0, way * turn, start)


@compiled
def _follow_cubic(before: Rows, after: Rows, h: Duration, is_noisy: bool, ends: Rows) -> None:
    turn = _cubic_turn(before[_VALUE], after[_VALUE], h * before[_SLOPE], h * after[_SLOPE])
    if is_noisy:
        turn = where(before[_RATE] + after[_RATE] > 0.0, before[_VALUE], turn)
    ends[0], ends[1] = smaller(turn, ends[0]), larger(turn, ends[1])


@compiled
def _bend(before: Rows, after: Rows, h: Duration, ends: Rows) -> None:
    """The drift bends the bridge into a parabola, which counts where the noise is weak."""
    bend, rise = 0.5 * h * (before[_SLOPE] - after[_SLOPE]), abs(after[_VALUE] - before[_VALUE])
    excess = where(before[_SLOPE] * after[_SLOPE] < 0.0, larger(abs(bend) - rise, 0.0), 0.0)
    extra = where(before[_RATE] + after[_RATE] > 0.0, excess * excess / (4.0 * bend), 0.0)
    ends[0] += smaller(extra, 0.0)
    ends[1] += larger(extra, 0.0)


@inlined
def _follow_bridge(before: Rows, after: Rows, reach: Lanes, ends: Rows) -> None:
    """`reach` is −2h ln U."""
    rise = ends[1] - ends[0]
    beyond = 0.5 * (sqrt(rise * rise + 0.5 * (before[_RATE] + after[_RATE]) * reach) - rise)
    ends[0] -= beyond
    ends[1] += beyond


@compiled
def _follow_warped_bridge(before: Rows, after: Rows, reach: Rows, ends: Rows) -> None:
    """Where s² is linear in the core, ∫de/s is the Brownian bridge. It ends where s is 0."""
    first, last, rises = sqrt(before[_RATE]), sqrt(after[_RATE]), after[_VALUE] > before[_VALUE]
    rise = 2.0 * (ends[1] - ends[0]) / (first + last)
    beyond = where(first + last > 0.0, 0.5 * (sqrt(rise * rise + reach[0]) - rise), 0.0)
    for end in range(2):
        way, is_last = 2.0 * end - 1.0, rises if end else ~rises
        s, warp = where(is_last, last, first), way * where(is_last, after[_WARP], before[_WARP])
        gone = where(beyond * warp < -_NEARLY_TWO * s, -_NEARLY_TWO * s / warp, beyond)
        ends[end] += way * gone * (s + 0.25 * warp * gone)


@inlined
def _note_on(notes: Rows, k: int, which: int) -> Rows:
    """Each core has two notes, 0 and 1."""
    return offset(notes, _NOTE_ROWS * (2 * k + which))


@inlined
def _note(at: Coefficients, k: int, now: Rows) -> None:
    now[_VALUE] = at.cores.values[k]
    for i in range(_MOTION_ROWS):
        if not at.motion.is_zero[_MOTION_ROWS * k + i]:  # or else the row stays 0
            now[_SLOPE + i] = at.motion.values[_MOTION_ROWS * k + i]


def remember(w: Ranges, x: Rows, h: float) -> None:
    evaluate(w.start.cores, x)
    evaluate(w.start.motion, x)
    for k in range(w.start.cores.count):
        _note(w.start, k, _note_on(offset(x, w.memory_row), k, w.at[MOVE] & 1))


@inlined
def _find_range(w: Ranges, k: int, before: Rows, after: Rows, h: Duration, ends: Rows) -> None:
    start, end = before[_VALUE], after[_VALUE]
    is_zero = offset(w.end.motion.is_zero, _MOTION_ROWS * k)
    has_slope, is_noisy, is_warped = not is_zero[0], not is_zero[1], not is_zero[2]
    ends[0], ends[1] = smaller(start, end), larger(start, end)
    if is_warped:
        _follow_warped_bridge(before, after, w.reach, ends)
    elif is_noisy:
        _follow_bridge(before, after, w.reach[0], ends)
    if not is_noisy:
        if any_above(0.0, before[_SLOPE] * after[_SLOPE]):
            _follow_cubic(before, after, h, False, ends)
    elif has_slope:
        # Either needs a path whose drift turns, and by more than half of its rise.
        turning = smaller(
            h * abs(before[_SLOPE] - after[_SLOPE]) - abs(end - start),
            -before[_SLOPE] * after[_SLOPE],
        )
        if anywhere(turning > 0.0):
            _bend(before, after, h, ends)
            if anywhere(before[_RATE] + after[_RATE] == 0.0):
                _follow_cubic(before, after, h, True, ends)


@inlined
def bound_ranges(w: Ranges, x: Rows, h: float) -> None:
    """Of smooth cores, wider than `find_ranges` gives and far cheaper."""
    at, turn = w.end, w.at[MOVE] & 1
    evaluate(at.cores, x)
    evaluate(at.motion, x)
    for k in range(at.cores.count):
        memory, ends = offset(x, w.memory_row), offset(x, w.range_row + 2 * k)
        before, end = _note_on(memory, k, turn), at.cores.values[k]
        start, tangent = before[_VALUE], before[_VALUE] + h * before[_SLOPE]
        _note(at, k, _note_on(memory, k, 1 - turn))
        ends[0], ends[1] = (
            smaller(smaller(tangent, start), end),
            larger(larger(tangent, start), end),
        )


def find_ranges(w: Ranges, x: Rows, h: float) -> None:
    """Over the whole step."""
    at, turn = w.end, w.at[MOVE] & 1
    evaluate(at.cores, w.y if w.is_early else x)
    evaluate(at.motion, w.y if w.is_early else x)
    w.reach[0] = h * w.stretch.bridge[0]
    for k in range(at.cores.count):
        memory = offset(x, w.memory_row)
        before, after = _note_on(memory, k, turn), _note_on(memory, k, 1 - turn)
        _note(at, k, after)
        _find_range(w, k, before, after, h, offset(x, w.range_row + 2 * k))


def find_ranges_of_stretch(w: Ranges, x: Rows, h: float) -> None:
    stretch, at = w.stretch, w.end
    for end in range(2):
        stretch.share[0] = stretch.until[0] if end else stretch.since[0]
        state = stretch.finish if end else stretch.begin
        evaluate_between(stretch, w.start.cores, at.cores, state)
        evaluate_between(stretch, w.start.motion, at.motion, state)
        for k in range(at.cores.count):
            _note(at, k, _note_on(w.notes, k, end))
    length = h * (stretch.until[0] - stretch.since[0])
    w.reach[0] = length * stretch.bridge[0]
    for k in range(at.cores.count):
        before, after = _note_on(w.notes, k, 0), _note_on(w.notes, k, 1)
        _find_range(w, k, before, after, length, offset(x, w.range_row + 2 * k))


def install(assembly: Assembly) -> list[Stage]:
    """Returns the stages that do the same for a stretch."""
    model, cores = assembly.model, assembly.model.between_steps[0]
    if not cores or assembly.method.watch == "steps":
        return []
    is_early = assembly.has_stretches or bool(model.walls)
    workspace = assembly.workspace(
        Ranges,
        range_row=assembly.compiled.rows["range"].start,
        is_early=is_early,
        memory_row=assembly.claim_for_draws(2 * _NOTE_ROWS * len(cores)),
    )
    # With an input, a delay, a switch or an event, a step does not start as the last one ended.
    has_kinks = is_early or any(core.uses & {"input", "middle", "delayed"} for core in cores)
    is_afresh = has_kinks or assembly.method.adapt
    (assembly.enter if is_afresh else assembly.begin).append(Stage(remember, workspace))
    (assembly.interrupt if is_early else assembly.settle).append(Stage(find_ranges, workspace))
    return [Stage(find_ranges_of_stretch, workspace)]
