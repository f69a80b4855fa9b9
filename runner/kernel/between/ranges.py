"""The lowest and highest value of each of the model's cores, between the ends of a step.

Where noise drives a core, they are drawn from its Brownian bridge. Elsewhere they are those of the
cubic that has its values and slopes at both ends.
"""

from dataclasses import dataclass

from ...compiler.elementary import rough_log, sign_from
from ...compiler.language import (
    anywhere,
    bits_of,
    compiled,
    from_bits,
    inlined,
    larger,
    offset,
    smaller,
    sqrt,
    where,
)
from ...compiler.records import Lanes, Rows, rows
from ...compiler.terms import Coefficients
from ..assembly import Assembly, Stage
from ..layout import COUNT, PATH, Stepper, evaluate
from ..noise.philox import MAXIMA, random_words, short_uniform

_VALUE, _SLOPE, _RATE, _WARP = range(4)  # what is noted of a core: e, de/dt, s² and ds²/de
_NEARLY_TWO = 2 - 1e-6  # so that rounding cannot carry a core past its own extreme


@dataclass(eq=False)
class Ranges(Stepper):
    range_row: int  # of each core's low and high
    memory_row: int  # of two sets of notes on each, which take turns as those of the step's start
    words_row: int  # of random bits for four steps
    is_noisy: bool
    is_early: bool  # they are found before y is the state, for events and walls
    reach: Rows  # −2h ln U


@inlined
def bridge_reach(w: Stepper, words: Rows, stream: int) -> Lanes:
    """−2 ln U, with U uniform and new at every step. `words` are two rows that last."""
    count = w.at[COUNT]
    if count & 3 == 0:
        first, second = random_words(w.seed, w.at[PATH], count >> 2, count >> 34, stream)
        words[0], words[1] = from_bits(first), from_bits(second)
    word = bits_of(words[count >> 1 & 1]) << 32 * (count & 1)
    return -2.0 * rough_log(short_uniform(word))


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
def _follow_cubic(before: Rows, after: Rows, h: float, is_noisy: bool, ends: Rows) -> None:
    turn = _cubic_turn(before[_VALUE], after[_VALUE], h * before[_SLOPE], h * after[_SLOPE])
    if is_noisy:
        turn = where(before[_RATE] + after[_RATE] > 0.0, before[_VALUE], turn)
    ends[0], ends[1] = smaller(turn, ends[0]), larger(turn, ends[1])


@compiled
def _bend(before: Rows, after: Rows, h: float, ends: Rows) -> None:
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
def _note(at: Coefficients, k: int, now: Rows) -> None:
    now[_VALUE] = at.cores.values[k]
    for i in range(3):
        now[1 + i] = at.motion.values[3 * k + i]


def remember(w: Ranges, x: Rows, h: float) -> None:
    evaluate(w.start.cores, x)
    evaluate(w.start.motion, x)
    for k in range(w.start.cores.count):
        _note(w.start, k, offset(x, w.memory_row + 8 * k + 4 * (w.at[COUNT] & 1)))


def find_ranges(w: Ranges, x: Rows, h: float) -> None:
    at, turn = w.end, w.at[COUNT] & 1
    evaluate(at.cores, w.y if w.is_early else x)
    evaluate(at.motion, w.y if w.is_early else x)
    if w.is_noisy:
        w.reach[0] = h * bridge_reach(w, offset(x, w.words_row), MAXIMA)
    for k in range(at.cores.count):
        memory, ends = offset(x, w.memory_row + 8 * k), offset(x, w.range_row + 2 * k)
        before, after = offset(memory, 4 * turn), offset(memory, 4 - 4 * turn)
        _note(at, k, after)
        start, end = before[_VALUE], after[_VALUE]
        ends[0], ends[1] = smaller(start, end), larger(start, end)
        is_noisy = not at.motion.is_zero[3 * k + 1]
        if not at.motion.is_zero[3 * k + 2]:
            _follow_warped_bridge(before, after, w.reach, ends)
        elif is_noisy:
            _follow_bridge(before, after, w.reach[0], ends)
        if not is_noisy:
            _follow_cubic(before, after, h, False, ends)
        elif not at.motion.is_zero[3 * k]:
            # Either needs a path whose drift turns, and by more than half of its rise.
            turning = smaller(
                h * abs(before[_SLOPE] - after[_SLOPE]) - abs(end - start),
                -before[_SLOPE] * after[_SLOPE],
            )
            if anywhere(turning > 0.0):
                _bend(before, after, h, ends)
                if anywhere(before[_RATE] + after[_RATE] == 0.0):
                    _follow_cubic(before, after, h, True, ends)


def cut_ranges(w: Ranges, x: Rows, h: float) -> None:
    """For paths whose step was cut short at `crossing`."""
    if not anywhere(w.cut[0] < 1.0):
        return
    evaluate(w.end.cores, w.crossing)
    for k in range(w.end.cores.count):
        start = x[w.memory_row + 8 * k + 4 * (w.at[COUNT] & 1) + _VALUE]
        ends, end = offset(x, w.range_row + 2 * k), w.end.cores.values[k]
        ends[0] = where(w.cut[0] < 1.0, smaller(start, end), ends[0])
        ends[1] = where(w.cut[0] < 1.0, larger(start, end), ends[1])


def install(assembly: Assembly) -> Ranges | None:
    model, cores = assembly.model, assembly.model.between_steps[0]
    if not cores or assembly.method.watch == "steps":
        return None
    is_early = bool(model.events or model.walls)
    workspace = assembly.workspace(
        Ranges,
        range_row=assembly.compiled.rows["range"].start,
        is_early=is_early,
        memory_row=assembly.claim(8 * len(cores)),
        words_row=assembly.claim(2),
        is_noisy=not assembly.stepper.end.motion.is_zero[1::3].all(),
        reach=rows(1),
    )
    # With an input, a switch or an event, the end of one step is not like the start of the next.
    has_kinks = is_early or any(core.uses & {"input", "middle"} for core in cores)
    (assembly.draw if has_kinks else assembly.begin).append(Stage(remember, workspace))
    (assembly.interrupt if is_early else assembly.settle).append(Stage(find_ranges, workspace))
    return workspace
