"""The one source of a path's random numbers. No other module calls the generator for a path.

A number is named by what it is for, so a finer step meets the same Brownian path and the same
jumps. There are three kinds:

- The numbers that shape a path: its start, its random parameters, the lines of its loads and each
  step's normals. A way of sampling installs the stages that set them, from Philox (`brownian`) or
  from Sobol' points (`sobol`), which serve only the largest lines.
- An event's waits and sizes, named by how often it has fired.
- All that fills in a step: midpoints, bridges and coins. These are named by the step.

In a subset simulation the first two kinds are read from a list (`Listed`), and the third is named
by a listed key in place of the path's number.
"""

import math

from ...compiler.elementary import erfc, normal_log
from ...compiler.language import (
    anywhere,
    bits_of,
    compiled,
    fallback,
    from_bits,
    inlined,
    lane_words,
    larger,
    largest,
    offset,
    sliced,
    smaller,
    where,
)
from ...compiler.records import Lanes, Rows, Words
from ..layout import PATH, STEP, Listed, Stepper
from .philox import (
    fill_many_normals,
    fill_normals,
    make_normals,
    normal_pair,
    random_words,
    short_uniform,
    uniform,
)

# A stream is its purpose plus a number below 2¹⁶, such as that of a noise.
STEPS, BRIDGE, COINS, START, MAXIMA, AREAS, AREA_BRIDGE, WAITS, MARKS = (k << 16 for k in range(9))
AT_EVENTS, SUB_MAXIMA, LOADS, DELAYS, PADDING = (k << 16 for k in range(9, 14))
AT_CORNERS, BEFORE_CORNERS = (k << 16 for k in range(14, 16))

_WHOLE_IN_LOW_BITS = 2.0**52  # adding it to a whole number leaves that in the lowest bits
_NUMBER_IN_STREAM = 0xFFFF
_LEAST_UNIFORM, _GREATEST_UNIFORM = 1e-300, 1 - 2.0**-53


@inlined
def _paths(w: Stepper) -> Words:
    """What tells the paths of the pack apart."""
    if w.listed.is_used:
        return bits_of(w.listed.values[w.listed.key_row + w.at[STEP]])
    numbers: Words = lane_words() + w.at[PATH]
    return numbers


@compiled
def _as_uniform(z: Lanes) -> Lanes:
    """The normal distribution function."""
    return larger(smaller(0.5 * erfc(-math.sqrt(0.5) * z), _GREATEST_UNIFORM), _LEAST_UNIFORM)


@compiled
def _of_firing(listed: Listed, entry: int, is_uniform: int, count: Lanes, unlisted: Lanes) -> Lanes:
    """Each path's listed number for its own count of firings."""
    z, values = unlisted, offset(listed.values, listed.firing_row + entry)
    for firing in range(int(-largest(-count)), min(int(largest(count)) + 1, listed.firings)):
        if anywhere(count == firing):
            z = where(count == firing, values[firing * listed.per_firing], z)
    return where(count < listed.firings, _as_uniform(z), unlisted) if is_uniform else z


@fallback
def _fill_keyed_normals(w: Stepper, first: int, second: int, stream: int, spare: Rows) -> None:
    w.probe[0], spare[0] = normal_pair(w.seed, _paths(w), first, second, stream)


@compiled
def paired_normal(w: Stepper, first: int, second: int, stream: int, spare: Rows) -> Lanes:
    """A normal named by two counters and a stream. The other of its pair goes to `spare`."""
    if w.listed.is_used:
        _fill_keyed_normals(w, first, second, stream, spare)
    else:
        fill_normals(w.seed, w.at[PATH], first, second, stream, w.probe, spare)
    now: Lanes = w.probe[0]
    return now


@inlined
def start_number(w: Stepper, i: int, is_uniform: int, is_swapped: int, spare: Rows) -> Lanes:
    """A standard normal or uniform number, for entry i of the starts and random parameters."""
    if w.listed.is_used:
        z: Lanes = w.listed.values[i]
        return _as_uniform(z) if is_uniform else z
    if is_uniform:
        return uniform(random_words(w.seed, _paths(w), is_swapped, 0, START + i)[0])
    return paired_normal(w, is_swapped, 0, START + i, spare)


@compiled
def padding_uniform(w: Stepper, seed: int, dimension: int) -> Lanes:
    """For a dimension beyond those that Sobol' points have."""
    return short_uniform(random_words(seed, _paths(w), dimension, 0, PADDING)[0])


@inlined
def line_normals(w: Stepper, load: int, line: int, listed_line: int, out: Rows) -> None:
    """The two normals of a load's line. A list numbers the lines of all loads in turn."""
    if w.listed.is_used:
        pair = offset(w.listed.values, w.listed.line_row + 2 * listed_line)
        out[0], out[1] = pair[0], pair[1]
    else:
        fill_normals(w.seed, w.at[PATH], line, 0, LOADS + load, out, offset(out, 1))


@inlined
def step_normal(w: Stepper, stream: int, spare: Rows) -> Lanes:
    """The normal of the step in hand. An odd step takes what the one before left in `spare`."""
    step, listed = w.at[STEP], w.listed
    if listed.is_used:
        entry = (stream & _NUMBER_IN_STREAM) + (w.noises if stream >= AREAS else 0)
        z: Lanes = listed.values[listed.step_row + step * listed.per_step + entry]
        return z
    z = spare[0] if step & 1 else paired_normal(w, step >> 1, 0, stream, spare)
    return z


@inlined
def step_normals_ahead(w: Stepper, count: int, stream: int, out: Rows) -> None:
    """Those of `count` steps from the one in hand on. Both numbers are even."""
    fill_many_normals(w.seed, w.at[PATH], w.at[STEP] >> 1, count >> 1, stream, out)


@inlined
def event_wait(w: Stepper, event: int, count: Lanes) -> Lanes:
    """A standard exponential: the integral of its rate from firing `count` to the next."""
    firing = bits_of(count + _WHOLE_IN_LOW_BITS)
    number = uniform(random_words(w.seed, _paths(w), firing, 0, WAITS + event)[0])
    if w.listed.is_used:
        number = _of_firing(w.listed, event, 1, count, number)
    return -normal_log(number)


@inlined
def event_mark(w: Stepper, mark: int, is_uniform: int, count: Lanes) -> Lanes:
    """One of the standard normal or uniform numbers that an event uses, after `count` firings."""
    firing = bits_of(count + _WHOLE_IN_LOW_BITS)
    if is_uniform:
        number = uniform(random_words(w.seed, _paths(w), firing, mark, MARKS)[0])
    else:
        number = normal_pair(w.seed, _paths(w), firing, mark, MARKS)[0]
    if w.listed.is_used:
        number = _of_firing(w.listed, w.listed.first_mark + mark, is_uniform, count, number)
    return number


@sliced(8)
def _fill_firing_words(
    path: int, seed: int, part: int, stream: int, events: Rows, counts: Rows, a: Rows, b: Rows
) -> None:
    firing, own = bits_of(counts[0] + _WHOLE_IN_LOW_BITS), bits_of(events[0] + _WHOLE_IN_LOW_BITS)
    first, second = random_words(seed, lane_words() + path, firing, part, own + stream)
    a[0], b[0] = from_bits(first), from_bits(second)


@sliced(16)
def _make_exponential(lane: int, a: Rows) -> None:
    a[0] = -normal_log(uniform(bits_of(a[0])))


@inlined
def fill_waits(w: Stepper, events: Rows, counts: Rows, out: Rows) -> None:
    """`event_wait` of ordinary paths, each for an event of its own."""
    _fill_firing_words(w.at[PATH], w.seed, 0, WAITS, events, counts, out, w.probe)
    _make_exponential(0, out)


@inlined
def fill_marks(w: Stepper, mark: int, is_uniform: int, counts: Rows, out: Rows) -> None:
    """`event_mark` of ordinary paths."""
    out[0] = 0.0
    _fill_firing_words(w.at[PATH], w.seed, mark, MARKS, out, counts, out, w.probe)
    if is_uniform:
        out[0] = uniform(bits_of(out[0]))
    else:
        make_normals(out, w.probe)


@inlined
def after_events(stream: int, events: int) -> int:
    """The stream for a step's stretch after so many events, which may be up to 2¹⁷.

    Their count fills the bits that neither the purpose nor a noise's number uses.
    """
    return stream + ((events & 0xFF) << 24) + ((events >> 8 & 0xF) << 20) + (events >> 12 << 11)


@inlined
def words_in_step(w: Stepper, move: int, part: int, stream: int) -> tuple[Words, Words]:
    """128 random bits, named by a step or move, a part or node of it, and a stream."""
    return random_words(w.seed, _paths(w), move, part, stream)


@inlined
def normals_in_step(w: Stepper, move: int, part: int, stream: int) -> tuple[Lanes, Lanes]:
    """Likewise, two normals."""
    return normal_pair(w.seed, _paths(w), move, part, stream)
