"""The uniform U that sets how far a step's Brownian bridges reach. It is kept as −2 ln U.

The two runs of a rung share their maxima between the steps (Giles, 2008). The finer run's midpoint
of W and its two uniforms give one extreme of the coarser step's bridge, and so that step's U, which
stays uniform. This serves one side of the first core that noise drives, and is not done under
`parabolic`.
"""

import math

from ....models.language.expressions import walk
from ...compiler.elementary import rough_log
from ...compiler.language import (
    bits_of,
    compiled,
    from_bits,
    inlined,
    larger,
    offset,
    spread,
    sqrt,
    where,
)
from ...compiler.records import Lanes, Rows, Words
from ..assembly import Assembly, Stage
from ..layout import MOVE, NODE, Stepper, evaluate
from ..noise.draws import BRIDGE, MAXIMA, SUB_MAXIMA, after_events, normals_in_step, words_in_step
from ..noise.philox import short_uniform

_WIDEST = -2 * math.log(1e-3)  # a dry run makes every crossing that has this chance


class Bridges(Stepper):
    words_row: int  # two, of random bits for four steps


class SharedBridges(Bridges):
    core: int  # the one whose extreme is shared
    side: float  # 1 for its highest value, −1 for its lowest, 0 for that further from its start
    origin_row: int  # of its value at t=0


@inlined
def bridge_of(word: Words) -> Lanes:
    return -2.0 * rough_log(short_uniform(word))


@inlined
def _of_move(w: Stepper, words: Rows, count: int) -> Lanes:
    """For fixed steps, whose moves come in order. One draw of 128 bits serves four of them."""
    if count & 3 == 0:
        first, second = words_in_step(w, count >> 2, count >> 34, MAXIMA)
        words[0], words[1] = from_bits(first), from_bits(second)
    return bridge_of(bits_of(words[count >> 1 & 1]) << 32 * (count & 1))


@compiled
def bridge_of_stretch(w: Stepper, node: int, events_so_far: int) -> Lanes:
    if w.control.is_dry_run[0]:
        return spread(_WIDEST)
    stream = after_events(SUB_MAXIMA, events_so_far)
    return bridge_of(words_in_step(w, w.at[MOVE], node, stream)[0])


def draw_bridge(w: Bridges, x: Rows, h: float) -> None:
    w.stretch.bridge[0] = _of_move(w, offset(x, w.words_row), w.at[MOVE])


def draw_bridge_of_substep(w: Bridges, x: Rows, h: float) -> None:
    w.stretch.bridge[0] = bridge_of_stretch(w, w.at[NODE], 0)


def share_bridge(w: SharedBridges, x: Rows, h: float) -> None:
    """Take U from what a run at half the step draws, so that their extremes agree (Giles, 2008).

    That run's midpoint of W and its two uniforms give one extreme of this step's own bridge. The U
    that would have given that extreme is exactly uniform, so this run's law is unchanged.
    """
    node, count, noise = w.at[NODE], w.at[MOVE], w.start.core_noise
    if w.control.adapts:
        early, late = bridge_of_stretch(w, 2 * node + 1, 0), bridge_of_stretch(w, 2 * node + 2, 0)
    else:
        early = _of_move(w, offset(x, w.words_row), 2 * count)
        late = _of_move(w, offset(x, w.words_row), 2 * count + 1)
    evaluate(w.start.cores, x)
    evaluate(w.end.cores, w.y)
    evaluate(noise, x)
    start, end = w.start.cores.values[w.core], w.end.cores.values[w.core]
    if count == 0 and node & (node + 1) == 0:  # the step begins at t=0
        x[w.origin_row] = start
    side = spread(w.side) if w.side else where(start + end >= 2.0 * x[w.origin_row], 1.0, -1.0)
    rate, bulge = spread(0.0), spread(0.0)
    for e in range(noise.count):
        z = normals_in_step(w, count, node, BRIDGE + noise.noise[e])[0]
        rate, bulge = rate + noise.values[e] * noise.values[e], bulge + noise.values[e] * z
    # From here on the unit is the std of the step's noise, and the side in hand is up.
    rise = side * (end - start) / sqrt(h * rate)
    middle = 0.5 * (rise + side * bulge / sqrt(rate))
    rest = rise - middle
    top = larger(
        0.5 * (middle + sqrt(middle * middle + 0.5 * early)),
        middle + 0.5 * (rest + sqrt(rest * rest + 0.5 * late)),
    )
    is_shared = abs(rise) < 1e6  # beyond that, rounding would decide
    shared = where(is_shared, larger(4.0 * top * (top - rise), 0.0), early)
    w.stretch.bridge[0] = spread(_WIDEST) if w.control.is_dry_run[0] else shared


def has_bridges(assembly: Assembly) -> bool:
    model, cores = assembly.model, assembly.model.between_steps.cores
    is_noisy = assembly.stepper.start.core_noise.count or model.is_delay_driven(cores)
    return bool(model.walls or (is_noisy and assembly.method.watch == "continuous"))


def install(assembly: Assembly) -> None:
    model, method, noise = assembly.model, assembly.method, assembly.stepper.start.core_noise
    if not has_bridges(assembly):
        return
    words_row = assembly.claim_for_draws(2)
    if method.shares_maxima and noise.count and method.watch == "continuous":
        core = int(noise.along[0])
        used = {(part.op, part.index) for part in walk(model.between_steps[1])}
        uses_high, uses_low = ("high", core) in used, ("low", core) in used
        shared = assembly.workspace(
            SharedBridges,
            words_row=words_row,
            core=core,
            side=0.0 if uses_high == uses_low else 1.0 if uses_high else -1.0,
            origin_row=assembly.claim_for_draws(1),
        )
        assembly.interrupt.append(Stage(share_bridge, shared))
    else:
        routine = draw_bridge_of_substep if method.adapt else draw_bridge
        assembly.interrupt.append(Stage(routine, assembly.workspace(Bridges, words_row=words_row)))
