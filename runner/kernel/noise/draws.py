"""The one source of a path's random numbers. No other module calls the generator for a path.

A number is named by what it is for, so a finer step meets the same Brownian path and the same
jumps. There are three kinds:

- The numbers that shape a path: its start, its random parameters and each step's normals. A way of
  sampling installs the stages that set them, from Philox (`brownian`) or from Sobol' points
  (`sobol`).
- An event's waits and sizes, named by how often it has fired.
- All that fills in a step: midpoints, bridges and coins. These are named by the step.
"""

from ...compiler.elementary import normal_log
from ...compiler.language import bits_of, compiled, inlined
from ...compiler.records import Lanes, Rows, Words
from ..layout import PATH, STEP, Stepper
from .philox import fill_many_normals, fill_normals, normal_pair, random_words, uniform

# A stream is its purpose plus a number below 2¹⁶, such as that of a noise.
STEPS, BRIDGE, COINS, START, MAXIMA, AREAS, AREA_BRIDGE, WAITS, MARKS = (k << 16 for k in range(9))
AT_EVENTS, SUB_MAXIMA = 9 << 16, 10 << 16
NEXT_STRETCH = 1 << 24  # added to a stream for each event of the step so far

_WHOLE_IN_LOW_BITS = 2.0**52  # adding it to a whole number leaves that in the lowest bits


@compiled
def paired_normal(w: Stepper, first: int, second: int, stream: int, spare: Rows) -> Lanes:
    """A normal named by two counters and a stream. The other of its pair goes to `spare`."""
    fill_normals(w.seed, w.at[PATH], first, second, stream, w.probe, spare)
    now: Lanes = w.probe[0]
    return now


@inlined
def start_number(w: Stepper, i: int, is_uniform: int, spare: Rows) -> Lanes:
    """A standard normal or uniform number, for entry i of the starts and random parameters."""
    if is_uniform:
        return uniform(random_words(w.seed, w.at[PATH], 0, 0, START + i)[0])
    return paired_normal(w, 0, 0, START + i, spare)


@inlined
def step_normal(w: Stepper, stream: int, spare: Rows) -> Lanes:
    """The normal of the step in hand. An odd step takes what the one before left in `spare`."""
    step = w.at[STEP]
    z: Lanes = spare[0] if step & 1 else paired_normal(w, step >> 1, 0, stream, spare)
    return z


@inlined
def step_normals_ahead(w: Stepper, count: int, stream: int, out: Rows) -> None:
    """Those of `count` steps from the one in hand on. Both numbers are even."""
    fill_many_normals(w.seed, w.at[PATH], w.at[STEP] >> 1, count >> 1, stream, out)


@inlined
def event_wait(w: Stepper, event: int, count: Lanes) -> Lanes:
    """A standard exponential: the integral of its rate from firing `count` to the next."""
    firing = bits_of(count + _WHOLE_IN_LOW_BITS)
    return -normal_log(uniform(random_words(w.seed, w.at[PATH], firing, 0, WAITS + event)[0]))


@inlined
def event_mark(w: Stepper, mark: int, is_uniform: int, count: Lanes) -> Lanes:
    """One of the standard normal or uniform numbers that an event uses, after `count` firings."""
    firing = bits_of(count + _WHOLE_IN_LOW_BITS)
    if is_uniform:
        return uniform(random_words(w.seed, w.at[PATH], firing, mark, MARKS)[0])
    return normal_pair(w.seed, w.at[PATH], firing, mark, MARKS)[0]


@inlined
def words_in_step(w: Stepper, move: int, part: int, stream: int) -> tuple[Words, Words]:
    """128 random bits, named by a step or move, a part or node of it, and a stream."""
    return random_words(w.seed, w.at[PATH], move, part, stream)


@inlined
def normals_in_step(w: Stepper, move: int, part: int, stream: int) -> tuple[Lanes, Lanes]:
    """Likewise, two normals."""
    return normal_pair(w.seed, w.at[PATH], move, part, stream)
