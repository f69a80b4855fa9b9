"""The pilot: for each way, it chooses the levels and the size of the shakes at each.

Its own estimate only shares out the replicas, and stands in for ways that are too small to matter.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ....models.digest import digest
from ...compiler.records import Array
from ...kernel.rare.scores import VALUE
from .chains import Chains, States
from .limits import FLOOR
from .strata import MET, Sample, Way
from .survey import Survey

NEGLIGIBLE = 1e-5  # of the probability of all ways
_LEVEL_SHARE = 0.1  # of the states at one level, that pass the next
_ENOUGH_HITS = 0.08  # likewise, that make a level the last
_MOST_LEVELS = 40
_KEPT_SHAKES, _CLOSE_ENOUGH = 0.4, 0.12  # the share that is aimed at, and by how much it may miss
_TUNING_MOVES, _MOST_TUNINGS = 6, 8
FIRST_SHAKE, _LEAST_SHAKE = 0.6, 1e-6
_HARDLY_MOVING = 0.02  # of the shakes
_TRIES_AT_A_TIE = 4
NEARLY_MET = 1 - 1e-6  # a path that an event stops on its limit may score just under 1


class Ending(IntEnum):
    """How a way's pilot ended."""

    REACHED = 0  # the event
    NEGLIGIBLE = 1  # beside the ways before it
    TOO_RARE = 2  # the levels' probability fell below FLOOR
    TIED = 3  # no path scored higher than the others
    STUCK = 4  # the chains stopped moving


@dataclass(frozen=True, eq=False)
class Levels:
    way: Way
    levels: list[float]  # the first is −∞
    shakes: list[float]
    ending: Ending
    last_probability: float  # of the last level, which is more than that of the way
    tally: Array
    samples: list[Sample]  # by level


def seed_of(*purpose: object) -> int:
    return int(digest(*purpose)[:15], 16)


def adjusted_shake(shake: float, kept: float) -> float:
    """The share of shakes that is refused grows about as fast as their size."""
    kept = min(kept, 0.9)
    factor = (
        (1 - _KEPT_SHAKES) / (1 - kept)
        if kept > _KEPT_SHAKES
        else (kept + 0.1) / (_KEPT_SHAKES + 0.1)
    )
    return min(max(shake * factor, _LEAST_SHAKE), 1.0)


def _tuned(chains: Chains, level: float, shake: float, seed: int) -> float:
    for attempt in range(_MOST_TUNINGS):
        kept = chains.run(seed_of(seed, attempt), level, shake, moves=_TUNING_MOVES).kept_shakes
        earlier, shake = shake, adjusted_shake(shake, kept)
        if abs(kept - _KEPT_SHAKES) < _CLOSE_ENOUGH or shake == earlier:
            break
    return shake


def next_level_of(scores: Array) -> float | None:
    """Midway between two scores, so that a tie never lies on it. None if all tie."""
    values, counts = np.unique(scores, return_counts=True)
    shares = 1 - counts.cumsum()[:-1] / len(scores)
    is_clear = np.diff(values) > 1e-14 * np.abs(values[1:])  # not apart by rounding alone
    if not is_clear.any():
        return None
    k = int(np.argmin(np.where(is_clear, np.abs(np.log(shares / _LEVEL_SHARE)), np.inf)))
    return float(values[k] + min(values[k + 1] - values[k], abs(values[k]) + 1) / 2)


def _has_arrived(states: States, next_level: float | None) -> bool:
    is_hit = (states.outcomes[:, VALUE] != 0).any(axis=0) & (states.scores > NEARLY_MET)
    highest = states.scores[0] if next_level is None else next_level
    return bool(is_hit.mean() >= _ENOUGH_HITS or highest > NEARLY_MET)


def pilot_way(survey: Survey, chains: Chains, way: Way, seed: int, negligible: float) -> Levels:
    strata = survey.strata
    chains.follow(strata.scored.ways[way.place], way.gate)
    levels, shakes, probability, tally = [-math.inf], [FIRST_SHAKE], 1.0, np.zeros(strata.columns)
    samples: list[Sample] = []
    while True:
        level, is_first = levels[-1], len(levels) == 1
        shake = shakes[-1] if is_first else _tuned(chains, level, shakes[-1], seed_of(seed, level))
        for attempt in range(_TRIES_AT_A_TIE):
            start, own_seed = chains.lists.copy(), seed_of(seed, "level", len(levels), attempt)
            states = chains.run(own_seed, level, shake)
            if (next_level := next_level_of(states.scores)) is not None:
                break
        shakes[-1] = shake if is_first else adjusted_shake(shake, states.kept_shakes)
        ending = _ending(states, next_level, probability, negligible, len(levels))
        if ending is not None:
            tally += probability * strata.tally(way, chains, states, math.inf)
            samples.append(strata.sample(way, states, math.inf, probability))
            return Levels(way, levels, shakes, ending, probability, tally, samples)
        assert next_level is not None
        tally += probability * strata.tally(way, chains, states, next_level)
        samples.append(strata.sample(way, states, next_level, probability))
        # The same moves again, now that it is known which states to keep.
        chains.lists[:] = start
        chains.run(own_seed, level, shake, next_level)
        probability *= chains.go_on_from_passed(own_seed) / len(states.scores)
        levels.append(next_level)
        shakes.append(shakes[-1])


def _ending(
    states: States, next_level: float | None, probability: float, negligible: float, levels: int
) -> Ending | None:
    if _has_arrived(states, next_level):
        return Ending.REACHED
    if probability < negligible:
        return Ending.NEGLIGIBLE
    if probability < FLOOR:
        return Ending.TOO_RARE
    if levels > 1 and states.kept_shakes < _HARDLY_MOVING:
        return Ending.STUCK
    return Ending.TIED if next_level is None or levels >= _MOST_LEVELS else None


def pilot(survey: Survey, chains: Chains, seed: int) -> list[Levels]:
    found: list[Levels] = []
    for way in survey.ways:
        so_far = sum(levels.tally[MET] for levels in found)
        found.append(pilot_way(survey, chains, way, seed_of(seed, *way), NEGLIGIBLE * so_far))
    return found
