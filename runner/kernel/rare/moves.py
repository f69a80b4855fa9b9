"""A pack of Markov chains, whose states are whole paths that pass a level.

A chain's state is the list of its path's random numbers (`Listed`). Two kinds of move take turns,
and each leaves the law of the paths that pass the level as it is:

- A *shake* moves every normal z to √(1 − s²) z + s ξ, and draws each key anew with chance s². It is
  kept if the path still passes.
- A *redraw* keeps the numbers up to the step in which the path passed, and draws the rest anew.
"""

import math

from ...compiler.language import (
    call,
    compiled,
    from_bits,
    inlined,
    lane_words,
    larger,
    offset,
    poll,
    spread,
    total,
    where,
)
from ...compiler.records import (
    LANES,
    Integer,
    Integers,
    Lanes,
    Mask,
    Real,
    Reals,
    Record,
    Row,
    Rows,
    Words,
)
from ..layout import Listed
from ..noise.philox import fill_normals, random_words, short_uniform, uniform
from .scores import PASS_COUNT, PASS_STEP, SCORE, Aim

_NORMALS, _KEYS, _CHANCES = range(3)  # streams
_KEY_AS_NUMBER = 0x3FF0000000000000  # the bits of 1.0, whose lowest hold the key


class Pack(Record):
    """A field that ends in `_by_lane` is another field's memory, as single numbers."""

    aim: Aim
    proposed: Listed  # which the time loops read
    rows: int  # of that list
    current: Rows
    current_by_lane: Reals
    seed: int  # of these moves
    moves: int  # the first only simulates `current`
    shake: float  # s
    next_level: float
    passed_by_lane: Reals  # the lists of up to LANES of the states that pass it, picked at random
    passed: Integer  # how many did
    kept_shakes: Real
    advance: int  # the address of the routine that runs a time loop
    runs: int  # such as a step and its half; a path has the highest of their scores
    loops: Integers
    outcome_rows: Integers  # by run
    tried_rows: Integers  # by run, under `adapt`; else −1
    tried: Real  # the sum of those rows over the moves
    pack_rows: int
    packs: Rows  # those of the runs, end to end
    states: Rows  # by move: `packs` of the chains' states after it
    scratch: Rows  # the chains' scores, and a row of uniforms
    scratch_by_lane: Reals
    pass_step: Row
    pass_count: Row
    stop: Integers


@inlined
def _mix(w: Pack, first: int, count: int, is_kept: Mask, shake: float) -> None:
    """Turn the fresh normals of these rows into a proposal."""
    old, new, rest = offset(w.current, first), offset(w.proposed.values, first), 1.0 - shake * shake
    for r in range(count):
        new[r] = where(is_kept, old[r], math.sqrt(rest) * old[r] + shake * new[r])


@inlined
def _mix_key(w: Pack, step: int, word: Words, last_kept: Lanes, shake: float) -> None:
    row = w.proposed.key_row + step
    is_kept = (last_kept >= step) | (short_uniform(word) > shake * shake)
    fresh = from_bits((word & 0xFFFFFFFF) | _KEY_AS_NUMBER)
    w.proposed.values[row] = where(is_kept, w.current[row], fresh)


@compiled
def _propose(w: Pack, move: int, shake: float, last_step: Lanes, last_firing: Lanes) -> None:
    """Keep the numbers up to that step and that firing, and shake the others."""
    listed = w.proposed
    for pair in range(listed.key_row >> 1):
        first = offset(listed.values, 2 * pair)
        fill_normals(w.seed, 0, pair, move, _NORMALS, first, offset(first, 1))
    _mix(w, 0, listed.step_row, last_step >= 0.0, shake)
    for step in range(listed.steps):
        _mix(w, listed.step_row + step * listed.per_step, listed.per_step, last_step >= step, shake)
    for k in range(listed.firings):
        _mix(
            w, listed.firing_row + k * listed.per_firing, listed.per_firing, last_firing >= k, shake
        )
    for pair in range((listed.steps + 1) >> 1):
        even, odd = random_words(w.seed, lane_words(), pair, move, _KEYS)
        _mix_key(w, 2 * pair, even, last_step, shake)
        _mix_key(w, 2 * pair + 1, odd, last_step, shake)


@compiled
def _simulate(w: Pack) -> None:
    for r in range(w.pack_rows):
        w.packs[r] = 0.0
    for run in range(w.runs):
        call(w.advance, w.loops[run], 0, 2)
        if w.tried_rows[run] >= 0:
            w.tried[0] += total(w.packs[w.tried_rows[run]])


@inlined
def _outcome(w: Pack) -> tuple[Lanes, Lanes, Lanes]:
    """The score, and the step and the count at which the level was first passed."""
    first = offset(w.packs, w.outcome_rows[0])
    score, step, count = first[SCORE], first[PASS_STEP], first[PASS_COUNT]
    for run in range(1, w.runs):
        other = offset(w.packs, w.outcome_rows[run])
        is_sooner = other[PASS_STEP] < step
        score, step = larger(score, other[SCORE]), where(is_sooner, other[PASS_STEP], step)
        count = where(is_sooner, other[PASS_COUNT], count)
    return score, step, count


@compiled
def _sample_passing(w: Pack, move: int) -> None:
    """Reservoir sampling (Vitter, 1985), which gives every passing state the same chance."""
    w.scratch[1] = uniform(random_words(w.seed, lane_words(), 0, move, _CHANCES)[0])
    for lane in range(LANES):
        if w.scratch_by_lane[lane] > w.next_level:
            seen = w.passed[0]
            place = seen if seen < LANES else int(w.scratch_by_lane[LANES + lane] * (seen + 1))
            w.passed[0] += 1
            if place < LANES:
                for r in range(w.rows):
                    w.passed_by_lane[place * w.rows + r] = w.current_by_lane[r * LANES + lane]


def run_level(w: Pack) -> None:
    """With a level of −∞, every move draws new paths."""
    is_free = w.aim.level == -math.inf
    w.passed[0], w.kept_shakes[0] = 0, 0.0
    for move in range(w.moves):
        is_redraw = w.aim.is_causal and move & 1 == 0 and not is_free
        if move == 0 and not is_free:
            for r in range(w.rows):
                w.proposed.values[r] = w.current[r]
        elif is_redraw:
            _propose(w, move, 1.0, w.pass_step[0], w.pass_count[0])
        else:
            _propose(w, move, 1.0 if is_free else w.shake, spread(-1.0), spread(-1.0))
        _simulate(w)
        if poll(w.stop):
            return
        score, step, count = _outcome(w)
        is_kept = score > (w.aim.level if move else -math.inf)
        if move and is_redraw:  # the way back must keep the same numbers, or the law would change
            is_kept &= (step == w.pass_step[0]) & (count == w.pass_count[0])
        elif move:
            w.kept_shakes[0] += total(where(is_kept, 1.0, 0.0))
        for r in range(w.rows):
            w.current[r] = where(is_kept, w.proposed.values[r], w.current[r])
        now, before = (
            offset(w.states, move * w.pack_rows),
            offset(w.states, max(move - 1, 0) * w.pack_rows),
        )
        for r in range(w.pack_rows):
            now[r] = where(is_kept, w.packs[r], before[r])
        w.scratch[0] = where(is_kept, score, w.scratch[0])
        w.pass_step[0] = where(is_kept, step, w.pass_step[0])
        w.pass_count[0] = where(is_kept, count, w.pass_count[0])
        _sample_passing(w, move)
