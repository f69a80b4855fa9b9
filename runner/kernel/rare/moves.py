"""A pack of Markov chains, whose states are whole paths that pass a level.

A chain's state is the list of its path's random numbers (`Listed`). Two kinds of move take turns,
and each leaves the law of the paths that pass the level as it is:

- A *shake* is the preconditioned Crank–Nicolson move. It takes every normal z to √(1 − s²) z + s ξ,
  and draws each key anew with chance s². It is kept if the path still passes. Every other shake
  holds the events' waits and the branches' draws still, and has a size of its own. Those often
  allow only tiny moves, and the other numbers would then hardly change from level to level.
- A *redraw* keeps the numbers up to the step in which the path passed, and draws the rest anew.
"""

import math

from ...compiler.language import (
    call,
    compiled,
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
    Reals,
    Record,
    Row,
    Rows,
    Words,
)
from ..noise.philox import random_words, short_uniform, uniform
from .runs import CHANCES, Runs, draw_afresh, simulate_all
from .scores import PASS_COUNT, PASS_STEP, SCORE, Aim

# A redraw seldom moves a smooth path's peak, but without any the time of failure hardly changes.
_REDRAW_PERIOD = 5  # moves


class Pack(Record):
    """A field that ends in `_by_lane` is another field's memory, as single numbers."""

    aim: Aim
    runs: Runs  # a path has the highest of their scores, and their list is the proposal
    outcome_rows: int  # of each run
    rows: int  # of a list
    current: Rows
    current_by_lane: Reals
    seed: int  # of these moves
    moves: int  # the first only simulates `current`
    shakes: Reals  # s, for a shake of all the numbers and for one that holds some still
    held: int
    held_rows: Integers
    next_level: float
    passed_by_lane: Reals  # the lists of up to LANES of the states that pass it, picked at random
    passed: Integer  # how many did
    tried_shakes: Reals  # of each of the two kinds
    kept_shakes: Reals
    look: int  # the address of the routine that looks at a state
    look_count: int
    looks: Integers  # its workspaces
    states: Rows  # by move: the runs' results for the chains' states after it
    scratch: Rows  # the chains' scores, and a row of uniforms
    scratch_by_lane: Reals
    pass_step: Row
    pass_count: Row
    stop: Integers


@inlined
def _mix(w: Pack, first: int, count: int, is_kept: Mask, shake: float) -> None:
    """Turn the fresh normals of these rows into a proposal."""
    old, new = offset(w.current, first), offset(w.runs.listed.values, first)
    rest = math.sqrt(1.0 - shake * shake)
    for r in range(count):
        new[r] = where(is_kept, old[r], rest * old[r] + shake * new[r])


@inlined
def _mix_key(w: Pack, step: int, word: Words, last_kept: Lanes, shake: float) -> None:
    values, row = w.runs.listed.values, w.runs.listed.key_row + step
    is_kept = (last_kept >= step) | (short_uniform(word) > shake * shake)
    values[row] = where(is_kept, w.current[row], values[row])


@compiled
def _propose(w: Pack, move: int, shake: float, last_step: Lanes, last_firing: Lanes) -> None:
    """Keep the numbers up to that step and that firing, and shake the others."""
    listed = w.runs.listed
    draw_afresh(listed, 0, listed.key_row, w.seed, move)
    _mix(w, 0, listed.step_row, last_step >= 0.0, shake)
    for step in range(listed.steps):
        _mix(w, listed.step_row + step * listed.per_step, listed.per_step, last_step >= step, shake)
    for k in range(listed.firings):
        first = listed.firing_row + k * listed.per_firing
        _mix(w, first, listed.per_firing, last_firing >= k, shake)
    for step in range(0, listed.steps, 4):
        a, b = random_words(w.seed, lane_words(), step + 1, move, CHANCES)
        _mix_key(w, step, a, last_step, shake)
        _mix_key(w, step + 1, a << 32, last_step, shake)
        _mix_key(w, step + 2, b, last_step, shake)
        _mix_key(w, step + 3, b << 32, last_step, shake)


@inlined
def _outcome(w: Pack) -> tuple[Lanes, Lanes, Lanes]:
    """The score, and the step and the count at which the level was first passed."""
    first = w.runs.results
    score, step, count = first[SCORE], first[PASS_STEP], first[PASS_COUNT]
    for run in range(1, w.runs.count):
        other = offset(first, run * w.outcome_rows)
        is_sooner = other[PASS_STEP] < step
        score, step = larger(score, other[SCORE]), where(is_sooner, other[PASS_STEP], step)
        count = where(is_sooner, other[PASS_COUNT], count)
    return score, step, count


@compiled
def _sample_passing(w: Pack, move: int) -> None:
    """Reservoir sampling (Vitter, 1985), which gives every passing state the same chance."""
    w.scratch[1] = uniform(random_words(w.seed, lane_words(), 0, move, CHANCES)[0])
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
    is_free, proposed, size = w.aim.level == -math.inf, w.runs.listed.values, w.runs.rows
    w.passed[0] = 0
    for move in range(w.moves):
        is_redraw = w.aim.is_causal and move % _REDRAW_PERIOD == 0
        kind = move & 1 if w.held else 0
        if is_free:
            draw_afresh(w.runs.listed, 0, w.runs.listed.key_row, w.seed, move)
        elif move == 0:
            for r in range(w.rows):
                proposed[r] = w.current[r]
        elif is_redraw:
            _propose(w, move, 1.0, w.pass_step[0], w.pass_count[0])
        else:
            _propose(w, move, w.shakes[kind], spread(-1.0), spread(-1.0))
            for k in range(w.held * kind):
                proposed[w.held_rows[k]] = w.current[w.held_rows[k]]
        simulate_all(w.runs)
        if poll(w.stop):
            return
        score, step, count = _outcome(w)
        is_kept = score > (w.aim.level if move else -math.inf)
        if move and is_redraw:  # the way back must keep the same numbers, or the law would change
            is_kept &= (step == w.pass_step[0]) & (count == w.pass_count[0])
        elif move:
            w.tried_shakes[kind] += LANES
            w.kept_shakes[kind] += total(where(is_kept, 1.0, 0.0))
        for r in range(w.rows):
            w.current[r] = where(is_kept, proposed[r], w.current[r])
        now, before = offset(w.states, move * size), offset(w.states, max(move - 1, 0) * size)
        for r in range(size):
            now[r] = where(is_kept, w.runs.results[r], before[r])
        w.scratch[0] = where(is_kept, score, w.scratch[0])
        w.pass_step[0] = where(is_kept, step, w.pass_step[0])
        w.pass_count[0] = where(is_kept, count, w.pass_count[0])
        _sample_passing(w, move)
        for k in range(w.look_count):
            call(w.look, w.looks[k], move)
