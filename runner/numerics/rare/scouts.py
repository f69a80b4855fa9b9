"""Look for ways to the event that its own score does not lead to.

A second way may hide within one smooth test: a state that escapes to another well, or a seldom
value of a parameter. It adds nothing at mild levels, so the chains never drift towards it. A scout
climbs the tail of one such quantity, its *lead*, and counts the event on the way. If it finds much
that the pilot did not, the paths far out in that tail become a way of their own.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...compiler.records import Array
from ...kernel.rare.scores import NO_EVENT, VALUE
from .chains import Chains
from .climbing import climb
from .limits import SMALLEST
from .pilot import FIRST_SHAKE, Ending, Levels, adjusted_shake, next_level_of, seed_of
from .strata import MET, Sample, Strata, Way

_MOVES = 16  # of each chain at each level; a scout needs no precision
_DEPTH = 0.02  # of the event's probability: a tail that is rarer cannot matter
_MOST_LEVELS = 24
_WORTH_A_WAY = 0.15  # of the pilot's estimate
_OVER_PILOT = 5  # times what the pilot found in the same tail
_USUAL_SCORE = 1.0  # of a lead at its mean, or whose event has not fired
_CLIMBS = 3  # that must all find it, since one lucky path can mislead a scout
_LEFT_BELOW = 0.02  # of what a scout found, where its way begins


class _Climb(NamedTuple):
    levels: list[float]
    shakes: list[float]
    beyond: Array  # by level: the mean of the target's size on the paths that pass it


def _gate(strata: Strata, lead: int) -> int:
    event = strata.scored.leads[lead].event
    return event if event is not None and event in strata.gates else NO_EVENT


def _scout(strata: Strata, chains: Chains, lead: int, known: float, seed: int) -> _Climb:
    """`known` is the probability of the event, as far as the pilot found it."""
    chains.follow([strata.scored.lead_condition(lead)], _gate(strata, lead))
    levels, shakes, sizes, probability, met = [-math.inf], [FIRST_SHAKE], [], 1.0, known
    while True:
        start, own_seed = chains.lists.copy(), seed_of(seed, len(levels))
        states = chains.run(own_seed, levels[-1], shakes[-1], moves=_MOVES)
        next_level = next_level_of(states.scores)
        if probability < max(_DEPTH * met, SMALLEST) or len(levels) == _MOST_LEVELS:
            next_level = None
        values = np.abs(np.nan_to_num(states.outcomes[-1, VALUE], posinf=0, neginf=0))
        values *= states.scores <= (math.inf if next_level is None else next_level)
        sizes.append(probability * values.mean())
        met += probability * (values > 0).mean()
        if next_level is None:
            return _Climb(levels, shakes, np.cumsum(sizes[::-1])[::-1])
        chains.lists[:] = start
        chains.run(own_seed, levels[-1], shakes[-1], next_level, _MOVES)
        probability *= chains.go_on_from_passed(own_seed) / len(states.scores)
        shakes.append(adjusted_shake(shakes[-1], states.kept_shakes) if levels[1:] else FIRST_SHAKE)
        levels.append(next_level)


def _threshold(scout: _Climb, lead: int, ways: list[Levels]) -> float | None:
    """The level beyond which the pilot missed much of the answer, if there is one."""
    sizes = np.concatenate([sample.sizes for way in ways for sample in way.samples])
    scores = np.concatenate([sample.lead_scores[lead] for way in ways for sample in way.samples])
    by_pilot = np.array([sizes[scores > level].sum() for level in scout.levels])
    is_missed = scout.beyond > np.maximum(_WORTH_A_WAY * sizes.sum(), _OVER_PILOT * by_pilot)
    if not is_missed[1:].any():
        return None
    missed = scout.beyond[1:][is_missed[1:]].max()
    start = np.flatnonzero(scout.beyond >= (1 - _LEFT_BELOW) * missed)[-1]
    return scout.levels[max(start - 1, 1)]  # one level sooner, for what so few states missed


def _tallied(strata: Strata, chains: Chains, way: Way, scout: _Climb, seed: int) -> Levels:
    """With a pilot's estimate of the way, from one whole climb of the scout's levels."""
    tally, samples = np.zeros(strata.columns), list[Sample]()
    levels = Levels(way, scout.levels, scout.shakes, Ending.REACHED, 1.0, tally, samples)
    for probability, states, next_level in climb(strata, chains, levels, seed):
        tally += probability * strata.tally(way, chains, states, next_level)
        samples.append(strata.sample(way, states, next_level, probability))
    return levels


def scouted(strata: Strata, chains: Chains, ways: list[Levels], seed: int) -> list[Levels]:
    """The further ways that the scouts find."""
    found: list[Levels] = []
    for lead in range(len(strata.scored.leads)):
        known, thresholds = sum(way.tally[MET] for way in [*ways, *found]), []
        for attempt in range(_CLIMBS):
            last = _scout(strata, chains, lead, known, seed_of(seed, lead, attempt))
            if (threshold := _threshold(last, lead, [*ways, *found])) is None:
                break
            thresholds.append(threshold)
        else:
            way = Way(0, _gate(strata, lead), lead, max(float(np.median(thresholds)), _USUAL_SCORE))
            strata = replace(strata, scouted=(*strata.scouted, way))
            found.append(_tallied(strata, chains, way, last, seed_of(seed, lead)))
    return found
