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
_CLIMBS = 2  # further ones that must all find it, since one lucky path can mislead a scout
_LEFT_BELOW = 0.02  # of what a scout found, where its way begins


def _threshold(scout: Ascent, lead: int, known: list[Levels], climbs: int = 1) -> float | None:
    """The level beyond which the `known` ways miss much of the answer, if there is one.

    Each of those has been climbed so many times.
    """
    by_level = [each.weights @ sizes_of(each.states.outcomes) for each in scout.strata]
    beyond = np.cumsum(by_level[::-1])[::-1]
    sizes = np.concatenate([way.sizes for way in known]) / climbs
    scores = np.concatenate([way.lead_scores[lead] for way in known])
    by_pilot = np.array([sizes[scores > level].sum() for level in scout.levels[: len(beyond)]])
    is_missed = beyond > np.maximum(_WORTH_A_WAY * sizes.sum(), _OVER_PILOT * by_pilot)
    if not is_missed[1:].any():
        return None
    start = np.flatnonzero(beyond >= (1 - _LEFT_BELOW) * beyond[1:][is_missed[1:]].max())[-1]
    return scout.levels[max(start - 1, 1)]  # one level sooner, for what so few states missed


def _scout(ways: list[Levels], seed: int, chains: Chains, way: Way) -> Ascent | None:
    """Its levels, if it seems to find what the pilot has missed."""
    assert way.lead is not None
    # The rarest way that matters sets the depth, since a common one says nothing of it.
    least = _WORTH_A_WAY * sum(each.sizes.sum() for each in ways)
    met = min((each.tally[MET] for each in ways if each.sizes.sum() >= least), default=0)

    def ending_at(top: Stratum, next_level: float) -> Ending | None:
        nonlocal met
        is_hit = (sizes_of(top.states.outcomes) > 0) & (top.states.scores <= next_level)
        met += top.weights @ is_hit * chains.scored.is_probability
        return Ending.REACHED if top.probability < max(_DEPTH * met, SMALLEST) else None

    chains.follow(way)
    ascent = ascend(chains, seed_of(seed, way.lead), ending_at, _MOVES)
    return None if _threshold(ascent, way.lead, ways) is None else ascent


def scouted(
    survey: Survey, strata: Strata, each: Each, ways: list[Levels], seed: int
) -> list[Levels]:
    """The further ways that the scouts find.

    Both a scout and the pilot are rough, so a find must show again between fresh climbs of both.
    """
    scored, found, leads = strata.scored, list[Levels](), []
    events = [scored.gates[g].condition - scored.first_event for g in survey.gates]
    for k, lead in enumerate(scored.leads):
        leads.append(Way(0, (events.index(lead.event),) if lead.event in events else (), lead=k))
    scouts = each(partial(_scout, ways, seed), leads)
    finds = [(way, scout) for way, scout in zip(leads, scouts, strict=True) if scout]

    def climbed(chains: Chains, task: tuple[Way, Ascent | Levels, int]) -> Ascent:
        way, first, attempt = task
        chains.follow(way)
        strata = chains.climb(first.levels, first.shakes, seed_of(seed, *way, attempt))
        return Ascent(first.levels, first.shakes, strata, Ending.REACHED)

    def known_from(chains: Chains, task: tuple[Way, Ascent | Levels, int]) -> Levels:
        return Levels.of(task[0], climbed(chains, task), strata, chains)

    again = [(f.way, f, k) for f in ways if finds and len(f.sizes) for k in range(_CLIMBS)]
    known = each(known_from, again) or ways * _CLIMBS
    for way, scout in finds:
        assert way.lead is not None
        climbs = each(climbed, [(way, scout, k) for k in range(_CLIMBS)])
        thresholds = [_threshold(climb, way.lead, known, _CLIMBS) for climb in climbs]
        if None not in thresholds:
            way = way._replace(threshold=max(min(filter(None, thresholds)), _USUAL_SCORE))
            strata = replace(strata, scouted=(*strata.scouted, way))
            found += each(known_from, [(way, scout, _CLIMBS)])
            known += found[-1:] * _CLIMBS
    return found
