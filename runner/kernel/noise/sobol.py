"""Brownian paths whose coarse shape comes from scrambled Sobol' points.

Path j is point j // 32 of scrambling j % 32, so a pack is one point under 32 scramblings. W is set
at a few knots, end first and then by halving, and the steps between them are bridged at random.
"""

import hashlib
import math
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np

from ....models.errors import InputError
from ...compiler.cache import cached
from ...compiler.elementary import normal_log
from ...compiler.language import (
    bits_of,
    compiled,
    fitted,
    offset,
    reversed_bits,
    spread,
    spread_word,
    sqrt,
)
from ...compiler.records import (
    LANES,
    Array,
    Integer,
    Integers,
    Lanes,
    Real,
    Reals,
    Rows,
    Varying,
    rows,
)
from ..assembly import Assembly, Feature, Stage
from ..grid import TimeGrid
from ..layout import PART, PATH, STEP, in_hand
from .draws import STEPS, padding_uniform, paired_normal
from .philox import short_uniform
from .starts import Starts, new_starts

_MOST_KNOTS = 256
_KNOTS_OF_ALL_NOISES = 512
_MOST_LINES = 128
_DIMENSIONS = 1200  # any further ones are drawn at random
_CHECKSUM = "400f826ce622ed2e"  # of that many rows of Joe and Kuo's table
_LOW = 0xFFFFFFFF
_WIDEST = 4.62  # √(−ln 4u(1 − u)), at the smallest uniform


class Sobol(Starts):
    directions: Integers  # 32 for each dimension, with their bits reversed
    keys: Rows  # 64 random bits for each dimension and scrambling
    first_seed: Varying  # the run's own, even where the noise is swapped
    swapped_from: Varying  # the dimension at which the second set of draws begins
    has_swapped_noise: bool
    knots: Varying
    knot_steps: Integers  # in time order, after a first knot at 0
    knot_times: Reals
    # These five are in the order in which the knots are set, each between two that already are.
    knot_in_turn: Integers
    knot_before: Integers
    knot_after: Integers
    share_of_after: Reals  # in the knot's mean
    knot_std: Reals
    knot_row: Varying
    spare_row: int
    next_knot: Integer
    step_share: Real  # this step's share of the way there
    step_std: Real


def _normal_ratio(s: Array) -> Array:
    """Φ⁻¹(u)/(2u − 1), which is smooth in √(−ln 4u(1 − u))."""
    from scipy.special import ndtri

    squeeze = np.exp(-((_WIDEST * (s + 1) / 2) ** 2))
    centred = np.sqrt(1 - squeeze)
    return np.asarray(-ndtri(squeeze / (2 + 2 * centred)) / centred)


_normal_series = fitted(_normal_ratio, 26)


@compiled
def scrambled(w: Sobol, dimension: int) -> Lanes:
    """The pack's point in one dimension, between 0 and 1."""
    if dimension >= _DIMENSIONS:
        return padding_uniform(w, w.first_seed, dimension)
    index, point, bit = w.at[PATH] // LANES, 0, 32 * dimension
    while index:
        point ^= w.directions[bit] * (index & 1)
        index, bit = index >> 1, bit + 1
    # Owen's nested scrambling by a hash in which a bit depends only on those below it (Laine and
    # Karras, 2011), with Vegdahl's multipliers.
    key = bits_of(in_hand(w, w.keys, 0)[dimension])
    bits = spread_word(point ^ point * 0x3D20ADEA) + key
    bits = (bits & _LOW) * ((key >> 32) | 1)
    bits ^= (bits & _LOW) * 0x05526C56
    bits ^= (bits & _LOW) * 0x53A22864
    return short_uniform(reversed_bits(bits))


@compiled
def normal_of(u: Lanes) -> Lanes:
    width = sqrt(abs(normal_log(4.0 * u * (1.0 - u))))
    return (2.0 * u - 1.0) * _normal_series(width * (2 / _WIDEST) - 1.0)


def set_knots(w: Sobol, x: Rows, h: float) -> None:
    """Starts, parameters and lines take the first dimensions. Then the noises take turns."""
    dimension, n = 0, w.noises
    for i in range(w.count):
        value = spread(w.locations[i])
        if w.is_drawn[i]:
            u = scrambled(w, dimension + w.swapped_from * w.is_swapped[i])
            value += w.scales[i] * (u if w.is_uniform[i] else normal_of(u))
            dimension += 1
        x[w.targets[i]] = value
    W = offset(x, w.knot_row)
    dimension += w.swapped_from if w.has_swapped_noise else 0
    for k in range(w.knots):
        knot, before, after = w.knot_in_turn[k], w.knot_before[k], w.knot_after[k]
        for j in range(n):
            line = W[before * n + j] + w.share_of_after[k] * (W[after * n + j] - W[before * n + j])
            W[knot * n + j] = line + w.knot_std[k] * normal_of(scrambled(w, dimension))
            dimension += 1


def aim_at_next_knot(w: Sobol, x: Rows, h: float) -> None:
    """Once for all paths: the Brownian bridge from the step's start to the next knot."""
    if w.at[PART] > 0:
        return
    step = w.at[STEP]
    if step == 0:
        w.next_knot[0] = 1
    elif step == w.knot_steps[w.next_knot[0]]:
        w.next_knot[0] += 1
    knot = w.next_knot[0]
    left = w.knot_times[knot] - w.start.clock[0]
    share = 1.0 if w.knot_steps[knot] == step + 1 else w.whole[0] / left
    w.step_share[0], w.step_std[0] = share, math.sqrt(w.whole[0] * (1 - share))


def increments(w: Sobol, x: Rows, h: float) -> None:
    """At a step's first part, set dW for the whole step."""
    if w.at[PART] > 0:
        return
    knot = w.next_knot[0]
    count = w.at[STEP] - (knot - 1)  # of the normals so far: a step onto a knot needs none
    for j in range(w.noises):
        dW = w.step_share[0] * (x[w.knot_row + knot * w.noises + j] - x[w.wiener_row + j])
        if w.step_share[0] < 1.0:
            spare = offset(x, w.spare_row + j)
            if count & 1:
                dW += w.step_std[0] * spare[0]
            else:
                dW += w.step_std[0] * paired_normal(w, count >> 1, 0, STEPS + j, spare)
        w.dW[j] = dW
        x[w.wiener_row + j] += dW


@cache
def directions() -> Integers:
    """Joe and Kuo's direction numbers, from SciPy. They are cached, since it is slow to load."""

    def from_scipy() -> bytes:
        from scipy.stats import qmc

        # SciPy's public methods give only points, and reach the last directions after 2³² of them.
        table = getattr(qmc.Sobol(_DIMENSIONS, scramble=False, bits=32), "_sv", ())
        numbers = np.asarray(table, "<i8")
        if hashlib.sha256(numbers.tobytes()).hexdigest()[:16] != _CHECKSUM:
            raise InputError(
                f"sampling=sobol: SciPy {version('scipy')} does not have the expected direction"
                " numbers; use sampling=random, or install an earlier SciPy"
            )
        return bytes(np.sum([(numbers >> k & 1) << (31 - k) for k in range(32)], axis=0).tobytes())

    return np.frombuffer(cached(f"sobol_{_CHECKSUM}", from_scipy), np.int64).copy()


def _halvings(steps: int, count: int) -> list[tuple[int, int, int]]:
    """Up to `count` steps, each with the two that it lies between. The last lies after 0 alone."""
    found, gaps = [(steps, 0, 0)], [(0, steps)]
    for before, after in gaps:
        if after - before > 1 and len(found) < count:
            found.append((middle := (before + after) // 2, before, after))
            gaps += [(before, middle), (middle, after)]
    return found


@lru_cache
def _knots(grid: TimeGrid, count: int) -> dict[str, Any]:
    order = np.array(_halvings(grid.steps, count), np.int64)
    steps = np.append(0, np.sort(order[:, 0]))
    times, order = np.append(steps[:-1] * grid.dt, grid.t_end), np.searchsorted(steps, order)
    t, before, after = times[order[1:]].T
    share = (t - before) / (after - before)
    return {
        "knots": len(order),
        "knot_steps": steps,
        "knot_times": times,
        "knot_in_turn": order[:, 0].astype(np.int64),
        "knot_before": order[:, 1].astype(np.int64),
        "knot_after": order[:, 2].astype(np.int64),
        "share_of_after": np.array([0.0, *share]),
        "knot_std": np.sqrt([grid.t_end, *(share * (after - t))]),
    }


def _leading_lines(assembly: Assembly) -> list[tuple[int, int]]:
    """The lines, by load and number, that hold the largest shares of their loads' variances."""
    model, shares = assembly.model, []
    room = (_DIMENSIONS - _KNOTS_OF_ALL_NOISES - len(model.states) - len(model.draws)) // 2
    for load, lines in enumerate(assembly.lines):
        largest = np.argsort(-lines.ranking, kind="stable")[:_MOST_LINES]
        own = lines.ranking / (lines.ranking.sum() or 1) * lines.weight
        shares += [(-own[line], load, int(line)) for line in largest]
    return [(load, line) for _, load, line in sorted(shares)[: min(_MOST_LINES, max(room, 0))]]


def install(assembly: Assembly) -> None:
    assembly.leading_lines = {key: assembly.claim_for_draws(2) for key in _leading_lines(assembly)}
    starts, n = new_starts(assembly), assembly.stepper.noises
    knots = _knots(assembly.grid, min(_MOST_KNOTS, max(1, _KNOTS_OF_ALL_NOISES // max(n, 1))))
    dimensions = int(starts.is_drawn.sum()) + n * knots["knots"]
    keys = rows(dimensions * (1 + bool(assembly.method.swap)))
    keys.view(np.uint64)[:] = np.random.Philox(assembly.seed).random_raw(keys.shape)
    workspace = assembly.workspace(
        Sobol,
        starts,
        seed=assembly.stepper.seed,  # of the noise between the knots
        first_seed=assembly.seed,
        directions=directions(),
        keys=keys,
        swapped_from=dimensions,
        has_swapped_noise=assembly.swap.noise,
        **knots,
        knot_row=0,
        spare_row=assembly.claim_for_draws(n),
    )
    assembly.claim_last(workspace, "knot_row", n * (knots["knots"] + 1))
    assembly.begin.append(Stage(set_knots, workspace))
    assembly.draw.append(Stage(aim_at_next_knot, workspace, is_whole=True))
    assembly.draw.append(Stage(increments, workspace))


SAMPLING = Feature(install)
