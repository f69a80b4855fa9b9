"""The lowest and highest value of each of the model's cores, between the ends of a step.

Where noise drives a core, they are drawn from its Brownian bridge. Elsewhere they are those of the
cubic that has its values and slopes at both ends.
"""

from dataclasses import dataclass

from ...models.language.expressions import walk
from ..compiler.elementary import normal_log
from ..compiler.language import (
    anywhere,
    bits_of,
    from_bits,
    inlined,
    larger,
    offset,
    sqrt,
    where,
)
from ..compiler.records import Lanes, Rows, rows
from ..compiler.terms import Coefficients
from .assembly import Assembly, Stage
from .layout import PART, PATH, STEP, Stepper, evaluate
from .philox import MAXIMA, random_words, short_uniform


@dataclass(eq=False)
class Ranges(Stepper):
    range_row: int  # of each core's low and high
    memory_row: int  # of its value, slope and variance rate at the step's start
    words_row: int  # of random bits for four steps
    is_noisy: bool
    reach: Rows  # −2 ln U


@inlined
def bridge_reach(w: Stepper, words: Rows, stream: int) -> Lanes:
    """−2 ln U, with U uniform and new at every step. `words` are two rows that last."""
    count = w.at[STEP] * ((w.parts + w.stride - 1) // w.stride) + w.at[PART] // w.stride
    if count & 3 == 0:
        first, second = random_words(w.seed, w.at[PATH], count >> 2, count >> 34, stream)
        words[0], words[1] = from_bits(first), from_bits(second)
    word = bits_of(words[count >> 1 & 1]) << 32 * (count & 1)
    return -2.0 * normal_log(short_uniform(word))


@inlined
def _cubic_turn(start: Lanes, end: Lanes, first: Lanes, last: Lanes) -> Lanes:
    """The value where the cubic turns, or `start` unless its slopes differ in sign."""
    b, c = 3.0 * (end - start) - 2.0 * first - last, first + last - 2.0 * (end - start)
    way = where(first > 0.0, 1.0, -1.0)
    share = first / (way * sqrt(b * b - 3.0 * first * c) - b)
    turn = way * (start + share * (first + share * (b + share * c)))
    # A curve that bends one way stays within both tangents. This tames a stiff state's slopes.
    limit = -larger(-way * (start + first), -way * (end - last))
    return where(first * last < 0.0, way * where(turn < limit, turn, limit), start)


@inlined
def _remember(at: Coefficients, memory: Rows, k: int) -> None:
    memory[3 * k] = at.cores.values[k]
    memory[3 * k + 1], memory[3 * k + 2] = at.motion.values[2 * k], at.motion.values[2 * k + 1]


def remember(w: Ranges, x: Rows, h: float) -> None:
    evaluate(w.start.cores, x)
    evaluate(w.start.motion, x)
    for k in range(w.start.cores.count):
        _remember(w.start, offset(x, w.memory_row), k)


def find_ranges(w: Ranges, x: Rows, h: float) -> None:
    at, memory = w.end, offset(x, w.memory_row)
    evaluate(at.cores, x)
    evaluate(at.motion, x)
    if w.is_noisy:
        w.reach[0] = bridge_reach(w, offset(x, w.words_row), MAXIMA)
    for k in range(at.cores.count):
        start, end = memory[3 * k], at.cores.values[k]
        first, last = h * memory[3 * k + 1], h * at.motion.values[2 * k]
        variance = 0.5 * h * (memory[3 * k + 2] + at.motion.values[2 * k + 1])
        low, high, is_rough = -larger(-start, -end), larger(start, end), variance > 0.0
        if anywhere(is_rough):
            rise = abs(end - start)
            beyond = 0.5 * (sqrt(rise * rise + variance * w.reach[0]) - rise)
            beyond = where(is_rough, beyond, 0.0)
            low, high = low - beyond, high + beyond
            # The drift bends the bridge into a parabola, which counts where the noise is weak.
            bend = 0.5 * (first - last)
            turns = is_rough & (abs(bend) > rise) & (first * last < 0.0)
            if anywhere(turns):
                extra = where(turns, (abs(bend) - rise) * (abs(bend) - rise) / (4.0 * bend), 0.0)
                low, high = low - larger(-extra, 0.0), high + larger(extra, 0.0)
        if anywhere(~is_rough & (first * last < 0.0)):
            turn = where(is_rough, start, _cubic_turn(start, end, first, last))
            low, high = -larger(-turn, -low), larger(turn, high)
        x[w.range_row + 2 * k], x[w.range_row + 2 * k + 1] = low, high
        _remember(at, memory, k)


def install(assembly: Assembly) -> None:
    model, cores = assembly.model, assembly.model.between_steps[0]
    if not cores:
        return
    noisy = {state for state, _ in model.diffusion}
    workspace = assembly.workspace(
        Ranges,
        range_row=assembly.compiled.rows - 2 * len(cores),
        memory_row=assembly.claim(3 * len(cores)),
        words_row=assembly.claim(2),
        is_noisy=any(part.op == "state" and part.index in noisy for part in walk(cores)),
        reach=rows(1),
    )
    # An input's slope at the end of one step is not that at the start of the next.
    has_kinks = any("input" in core.uses for core in cores)
    (assembly.draw if has_kinks else assembly.begin).append(Stage(remember, workspace))
    assembly.settle.append(Stage(find_ranges, workspace))
