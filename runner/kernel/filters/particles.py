"""The bootstrap filter: weight ordinary paths by each datum.

Its likelihood has no bias. Where the motion is certain, one path serves each set of parameters.
"""

import math

from ...compiler.elementary import exp
from ...compiler.language import (
    compiled,
    inlined,
    larger,
    largest,
    offset,
    poll,
    spread,
    total,
    where,
)
from ...compiler.records import LANES, Integers, Lanes, Reals, Rows
from ..layout import MOVE, STEP
from ..noise.draws import event_wait
from .record import (
    FIRST,
    IMPOSSIBLE,
    KEY_MASK,
    LOG_DENSITY,
    SECOND,
    WHOLE,
    Filtering,
    begin,
    begin_step,
    has_datum,
    note_row,
    report,
    reported,
    run_on_packs,
    set_clock_at,
    take_up_pack,
)

_EFFECTIVE = 0.5  # of the particles, below which they are resampled
_NEGLIGIBLE = -600.0  # a log weight, below the largest


class Particles(Filtering):
    """Each pair of arrays is one memory, by pack and by number."""

    log_weights: Rows
    weights: Rows
    weight_list: Reals
    cells: Reals  # the packs' values
    moved: Reals  # room for one row of all particles
    parents: Integers  # by particle: the place of its parent's first cell
    inherited: Integers  # the rows that a copy takes
    inherited_count: int
    uniforms: Reals  # by row, for its resampling
    events: int
    count_row: int
    wait_row: int


@inlined
def _move_to(w: Particles, row: int) -> None:
    loop = w.loop
    for step in range(w.steps[row]):
        if poll(loop.stop):
            return
        run_on_packs(w, loop.step, begin_step(w, row, step))
        loop.at[STEP] += 1
        loop.at[MOVE] += 1
    set_clock_at(w, row)


@inlined
def _weigh(w: Particles, row: int, p: int) -> Lanes:
    """Returns the pack's new log weights."""
    x, count = take_up_pack(w, p), w.measurements
    for k in range(count):
        x[w.datum_row + k] = w.data[row * count + k] if has_datum(w, row, k) else 0.5
    report(w, x)
    log_weight = w.log_weights[p]
    if p < w.kept_packs:
        kept = offset(w.predictions, (row * w.kept_packs + p) * (1 + 2 * count))
        kept[0] = log_weight
        for k in range(count):
            kept[1 + 2 * k], kept[2 + 2 * k] = reported(w, k, FIRST), reported(w, k, SECOND)
    for k in range(count):
        if has_datum(w, row, k):
            log_weight += reported(w, k, LOG_DENSITY)
    is_live = (log_weight > IMPOSSIBLE) & (log_weight < math.inf) & (x[w.loop.loss_row] == 0.0)
    log_weight = w.log_weights[p] = where(is_live, log_weight, IMPOSSIBLE)
    return log_weight


@compiled
def _resample(w: Particles, mass: float, uniform: float) -> None:
    """Systematically. A pack takes every so-manieth copy, so that any pack stands for them all."""
    packs = w.loop.packs
    count, size = packs.count * LANES, packs.rows * LANES
    spacing, parent, reached = mass / count, 0, float(w.weight_list[0])
    for k in range(count):
        while reached < (k + uniform) * spacing and parent < count - 1:
            parent += 1
            reached += w.weight_list[parent]
        child = (k & (packs.count - 1)) * LANES + k // packs.count
        w.parents[child] = (parent >> 5) * size + (parent & (LANES - 1))
    for r in range(w.inherited_count):
        cells = offset(w.cells, w.inherited[r] * LANES)
        for k in range(count):
            w.moved[k] = cells[w.parents[k]]
        for p in range(packs.count):
            for lane in range(LANES):
                cells[p * size + lane] = w.moved[p * LANES + lane]
    for p in range(packs.count):
        w.log_weights[p] = 0.0


@compiled
def _part_ways(w: Particles) -> None:
    """Copies must not share their events. A wait has no memory, so each may draw a new one."""
    w.key[0] = (w.key[0] + w.loop.packs.count * LANES) & KEY_MASK
    for p in range(w.loop.packs.count):
        x = take_up_pack(w, p)
        for e in range(w.events):
            x[w.wait_row + e] = event_wait(w.loop, e, x[w.count_row + e])


def filter_particles(w: Particles, early: int, rows: int) -> None:
    """The count of packs is a power of 2. The particles end with equal weights."""
    packs, settled = w.loop.packs.count, 0.0
    begin(w)
    for row in range(rows):
        _move_to(w, row)
        highest, mass, squares = spread(IMPOSSIBLE), spread(0.0), spread(0.0)
        for p in range(packs):
            highest = larger(_weigh(w, row, p), highest)
        top = largest(highest)
        for p in range(packs):
            relative = w.log_weights[p] - top
            weight = exp(larger(relative, _NEGLIGIBLE))
            weight = w.weights[p] = where(relative > _NEGLIGIBLE, weight, 0.0)
            mass, squares = mass + weight, squares + weight * weight
        whole = total(mass)
        log_likelihood = settled + top + math.log(whole / (packs * LANES))
        note_row(w, row, early, spread(log_likelihood))
        if top <= IMPOSSIBLE or poll(w.loop.stop):
            return
        if whole * whole < _EFFECTIVE * packs * LANES * total(squares) or row == rows - 1:
            _resample(w, whole, w.uniforms[row])
            settled = log_likelihood
            if w.events:
                _part_ways(w)


def follow(w: Particles, early: int, rows: int) -> None:
    """One pack, whose lanes are sets of parameters."""
    begin(w)
    for row in range(rows):
        _move_to(w, row)
        note_row(w, row, early, _weigh(w, row, 0))
        if largest(w.found[WHOLE]) <= IMPOSSIBLE:
            return
