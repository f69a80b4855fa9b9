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
from ...compiler.records import Array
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
_LUCKY_STATES = 6  # of a stratum: a chain that meets the event by chance stays for a few moves
_LEFT_BELOW = 0.02  # of what a scout found, where its way begins


def _beyond(scout: Ascent, left_out: int) -> Array:
    """By level: the target's mean size on paths that pass it, but for each stratum's largest."""
    by_level = np.zeros(len(scout.levels))
    for k, stratum in enumerate(scout.strata):
        parts = stratum.weights * sizes_of(stratum.states.outcomes)
        by_level[k] = np.sort(parts)[::-1][left_out:].sum()
    return by_level[::-1].cumsum()[::-1]


def _threshold(scouts: list[Ascent], lead: int, known: list[Levels], lucky: int) -> float | None:
    """The level beyond which all `scouts` find much that the `known` ways miss, if there is one.

    The scouts share their levels, and each known way has been climbed as many times as they are.
    The new way takes over all paths beyond, and samples those of its low strata poorly. So a find
    must not rest on a few `lucky` states, nor take more from the known ways than it adds.
    """
    levels = scouts[0].levels
    sure = np.min([_beyond(scout, lucky) for scout in scouts], axis=0)
    sizes = np.concatenate([way.sizes for way in known]) / len(scouts)
    scores = np.concatenate([way.lead_scores[lead] for way in known])
    by_known = np.array([sizes[scores > level].sum() for level in levels])
    is_missed = sure > np.maximum(_WORTH_A_WAY * sizes.sum(), _OVER_PILOT * by_known)
    if not is_missed[1:].any():
        return None
    first_missed = 1 + int(np.argmax(is_missed[1:]))
    beyond = np.array([_beyond(scout, 0) for scout in scouts])
    has_nearly_all = (beyond >= (1 - _LEFT_BELOW) * beyond[:, [first_missed]]).all(axis=0)
    start = np.flatnonzero(has_nearly_all)[-1] - 1  # one sooner, for what so few states missed
    return levels[max(int(start), int(np.argmax(by_known <= sure[first_missed])), 1)]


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
    return None if _threshold([ascent], way.lead, ways, 0) is None else ascent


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
        if (threshold := _threshold(climbs, way.lead, known, _LUCKY_STATES)) is not None:
            way = way._replace(threshold=max(threshold, _USUAL_SCORE))
            strata = replace(strata, scouted=(*strata.scouted, way))
            found += each(known_from, [(way, scout, _CLIMBS)])
            known += found[-1:] * _CLIMBS
    return found
