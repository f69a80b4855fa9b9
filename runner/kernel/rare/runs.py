"""Time loops that all read one list of random numbers, and the refinement of such a list."""

from ...compiler.language import (
    call,
    compiled,
    from_bits,
    inlined,
    lane_words,
    offset,
    spread,
    total,
)
from ...compiler.records import LANES, Integers, Lanes, Real, Reals, Record, Rows, Words
from ..layout import Listed
from ..noise.philox import fill_many_normals, random_words

NORMALS, KEYS, CHANCES = range(3)  # streams
_KEY_AS_NUMBER = 0x3FF0000000000000  # the bits of 1.0, whose lowest hold the key
_PAIRS_AT_ONCE = 8


class Member(Record):
    """One of the runs."""

    advance: int  # the address of the routine that runs a time loop
    loop: int
    rows: int
    pack: Rows
    outcome_row: int
    outcome_rows: int
    outcome: Rows  # where those are handed back
    whole_rows: int  # 0 unless all the pack's rows are wanted too
    whole: Rows
    tried_row: int  # under `adapt`; else −1
    tried: Real  # the sum of that row so far


class Runs(Record):
    listed: Listed
    count: int
    simulate: int  # the address of `simulate`
    members: Integers
    rows: int
    results: Rows  # each run's outcome, and then the whole pack of the one that is checked


def simulate(w: Member) -> None:
    for r in range(w.rows):
        w.pack[r] = 0.0
    call(w.advance, w.loop, 0, 2)
    for r in range(w.outcome_rows):
        w.outcome[r] = w.pack[w.outcome_row + r]
    for r in range(w.whole_rows):
        w.whole[r] = w.pack[r]
    if w.tried_row >= 0:
        w.tried[0] += total(w.pack[w.tried_row])


@inlined
def simulate_all(runs: Runs) -> None:
    for run in range(runs.count):
        call(runs.simulate, runs.members[run])


@compiled
def draw_afresh(listed: Listed, first_row: int, end_row: int, seed: int, move: int) -> None:
    """The normals between these even rows, and every key."""
    for pair in range(first_row >> 1, end_row >> 1, _PAIRS_AT_ONCE):
        count, out = min(_PAIRS_AT_ONCE, (end_row >> 1) - pair), offset(listed.values, 2 * pair)
        fill_many_normals(seed, LANES * move, pair, count, NORMALS, out)
    keys = offset(listed.values, listed.key_row)
    for step in range(0, listed.steps, 4):
        a, b = random_words(seed, lane_words(), step, move, KEYS)
        keys[step], keys[step + 1] = _key(a), _key(a >> 32)
        keys[step + 2], keys[step + 3] = _key(b), _key(b >> 32)


@inlined
def _key(word: Words) -> Lanes:
    return from_bits((word & 0xFFFFFFFF) | _KEY_AS_NUMBER)


class Look(Record):
    """Runs at a finer step, on some of the chains' states.

    A coarse step's ΔW and H are linear in those of the fine steps within it: z = Aξ, where z and ξ
    are their standard normals and the rows of A are orthonormal. So for a fresh ξ, ξ + Aᵀ(z − Aξ)
    has the law of the fine normals given the coarse ones.
    """

    runs: Runs
    coarse: Listed
    coarse_values: Rows  # the chains' own list
    noises: int
    parts: int  # fine steps in a coarse one
    of_rise: Reals  # by fine step: the entry of A from its ΔW to the coarse ΔW
    of_lean: Reals  # from its ΔW to the coarse H
    of_area: Reals  # from its H to the coarse H
    seed: int
    chance: float  # that a move is looked at
    first_move: int  # of the level in hand, among those of the climb
    credit: Real  # it starts uniform, and a move is looked at whenever that passes 1
    seen: Integers  # how many have been, and then which
    results: Rows  # those of `runs`, for each of them


@compiled
def _condition_noise(w: Look, step: int, noise: int) -> None:
    fine, per_step, has_areas = w.runs.listed, w.coarse.per_step, w.coarse.per_step > w.noises
    z = offset(w.coarse_values, w.coarse.step_row + step * per_step + noise)
    first, end = step * w.parts, min((step + 1) * w.parts, fine.steps)
    rise, area = z[0], z[w.noises] if has_areas else spread(0.0)
    for k in range(first, end):
        normals = offset(fine.values, fine.step_row + k * per_step + noise)
        rise -= w.of_rise[k] * normals[0]
        if has_areas:
            area -= w.of_lean[k] * normals[0] + w.of_area[k] * normals[w.noises]
    for k in range(first, end):
        normals = offset(fine.values, fine.step_row + k * per_step + noise)
        normals[0] += w.of_rise[k] * rise + w.of_lean[k] * area
        if has_areas:
            normals[w.noises] += w.of_area[k] * area


def look(w: Look, move: int) -> None:
    """The finer paths keep the start, the loads and the events' draws, and get new keys."""
    w.credit[0] += w.chance
    if w.credit[0] < 1.0:
        return
    w.credit[0] -= 1.0
    fine, coarse = w.runs.listed, w.coarse
    draw_afresh(fine, fine.step_row - (fine.step_row & 1), fine.firing_row + 1, w.seed, move)
    for r in range(coarse.step_row):
        fine.values[r] = w.coarse_values[r]
    for r in range(coarse.firings * coarse.per_firing):
        fine.values[fine.firing_row + r] = w.coarse_values[coarse.firing_row + r]
    for step in range(coarse.steps):
        for noise in range(w.noises):
            _condition_noise(w, step, noise)
    simulate_all(w.runs)
    for r in range(w.runs.rows):
        w.results[w.seen[0] * w.runs.rows + r] = w.runs.results[r]
    w.seen[0] += 1
    w.seen[w.seen[0]] = w.first_move + move
