"""Look for ways to the event that its own score does not lead to.

A second way may hide within one smooth test: a state that escapes to another well, or a seldom
value of a parameter. It adds nothing at mild levels, so the chains never drift towards it. A scout
climbs the tail of one such quantity, its *lead*, and counts the event on the way. If it finds much
that the pilot did not, the paths far out in that tail become a way of their own.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ....models.digest import seed_of
from .chains import Chains, Stratum, Survey, Way
from .limits import SMALLEST
from .pilot import Ascent, Each, Ending, Levels, ascend, sizes_of
from .strata import MET, Strata

_MOVES = 16  # of each chain at each level; a scout needs no precision
_DEPTH = 0.02  # of the event's probability: a tail that is rarer cannot matter
_WORTH_A_WAY = 0.15  # of the pilot's estimate
_OVER_PILOT = 5  # times what the pilot found in the same tail
_USUAL_SCORE = 1.0  # of a lead at its mean, or whose event has not fired
_CLIMBS = 3  # that must all find it, since one lucky path can mislead a scout
_LEFT_BELOW = 0.02  # of what a scout found, where its way begins


def _threshold(scout: Ascent, lead: int, ways: list[Levels]) -> float | None:
    """The level beyond which the pilot missed much of the answer, if there is one."""
    by_level = [each.weights @ sizes_of(each.states.outcomes) for each in scout.strata]
    beyond = np.cumsum(by_level[::-1])[::-1]
    sizes = np.concatenate([way.sizes for way in ways])
    scores = np.concatenate([way.lead_scores[lead] for way in ways])
    by_pilot = np.array([sizes[scores > level].sum() for level in scout.levels])
    is_missed = beyond > np.maximum(_WORTH_A_WAY * sizes.sum(), _OVER_PILOT * by_pilot)
    if not is_missed[1:].any():
        return None
    start = np.flatnonzero(beyond >= (1 - _LEFT_BELOW) * beyond[1:][is_missed[1:]].max())[-1]
    return scout.levels[max(start - 1, 1)]  # one level sooner, for what so few states missed


def _scout(ways: list[Levels], seed: int, chains: Chains, way: Way) -> tuple[Way, Ascent] | None:
    """The way with its threshold, if every climb finds one, and the last of those climbs."""
    assert way.lead is not None
    # The rarest way that matters sets the depth, since a common one says nothing of it.
    total = sum(each.sizes.sum() for each in ways)
    large = [each.tally[MET] for each in ways if each.sizes.sum() >= _WORTH_A_WAY * total]
    known = (
        sum(each.tally[MET] for each in ways)
        if chains.scored.is_probability
        else min(large, default=0)
    )
    thresholds, met = [], known

    def ending_at(top: Stratum, next_level: float) -> Ending | None:
        nonlocal met
        is_hit = (sizes_of(top.states.outcomes) > 0) & (top.states.scores <= next_level)
        met += top.weights @ is_hit * chains.scored.is_probability
        return Ending.REACHED if top.probability < max(_DEPTH * met, SMALLEST) else None

    chains.follow(way)
    for attempt in range(_CLIMBS):
        met = known
        ascent = ascend(chains, seed_of(seed, way.lead, attempt), ending_at, _MOVES)
        if (threshold := _threshold(ascent, way.lead, ways)) is None:
            return None
        thresholds.append(threshold)
    return way._replace(threshold=max(float(np.median(thresholds)), _USUAL_SCORE)), ascent


def _tallied(strata: Strata, scout: Ascent, seed: int, chains: Chains, way: Way) -> Levels:
    """With a pilot's estimate of the way, from one whole climb of the scout's levels."""
    chains.follow(way)
    climbed = chains.climb(scout.levels, scout.shakes, seed_of(seed, way.lead))
    return Levels.of(way, replace(scout, strata=climbed, ending=Ending.REACHED), strata, chains)


def scouted(
    survey: Survey, strata: Strata, each: Each, ways: list[Levels], seed: int
) -> list[Levels]:
    """The further ways that the scouts find. Several may find the same, so they then take turns."""
    scored, found, leads = strata.scored, list[Levels](), []
    events = [scored.gates[g].condition - scored.first_event for g in survey.gates]
    for k, lead in enumerate(scored.leads):
        leads.append(Way(0, (events.index(lead.event),) if lead.event in events else (), lead=k))
    while finds := [find for find in each(partial(_scout, ways + found, seed), leads) if find]:
        (way, scout), leads = finds[0], [other for other, _ in finds[1:]]
        strata = replace(strata, scouted=(*strata.scouted, way))
        found += each(partial(_tallied, strata, scout, seed), [way])
    return found
