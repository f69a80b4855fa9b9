"""The pilot: for each way, it chooses the levels and the size of the shakes at each.

Its own estimate only shares out the replicas, and stands in for ways that are too small to matter.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Protocol, TypeVar

import numpy as np

from ....models.digest import seed_of
from ....models.rare.conditions import MOST_WAYS
from ...compiler.records import Array
from ...kernel.rare.scores import THROUGH_GATES, VALUE
from .chains import MOST_LEVELS, MOVES, NEARLY_MET, Chains, Stratum, Survey, Way
from .limits import FLOOR
from .strata import MEAN, MET, Strata

Task = TypeVar("Task")
Found = TypeVar("Found")

NEGLIGIBLE = 1e-5  # of all ways
_LEVEL_SHARE = 0.1  # of the states at one level, that pass the next
_ENOUGH_HITS = 0.08  # likewise, that make a level the last
_KEPT_SHAKES, _CLOSE_ENOUGH = 0.4, 0.12  # the share that is aimed at, and by how much it may miss
_TUNING_MOVES, _MOST_TUNINGS = 6, 8
_FIRST_SHAKE, _LEAST_SHAKE = 0.6, 1e-6
_HARDLY_MOVING = 0.02  # of the shakes
_TRIES_AT_A_TIE = 4
_WORTH_SPLITTING = 0.05  # of all ways


class Each(Protocol):
    """Does the work for every task, each on chains of its own, on as many threads as there are."""

    def __call__(
        self, work: Callable[[Chains, Task], Found], tasks: Sequence[Task], /
    ) -> list[Found]: ...


class Ending(IntEnum):
    """How a way's pilot ended."""

    REACHED = 0  # the event
    NEGLIGIBLE = 1  # beside the ways before it, or with nothing random left to its paths
    TOO_RARE = 2  # the levels' probability fell below FLOOR
    TIED = 3  # no path scored higher than the others
    STUCK = 4  # the chains stopped moving


@dataclass(frozen=True, eq=False)
class Levels:
    way: Way
    levels: list[float]  # the first is −∞
    shakes: list[Array]
    ending: Ending
    probabilities: list[float]  # of passing each
    tally: Array
    sizes: Array  # by state on which the target is not 0: its part in the mean of the target's size
    lead_scores: Array  # by lead and such state

    @classmethod
    def of(cls, way: Way, ascent: "Ascent", strata: Strata, chains: Chains) -> "Levels":
        outcomes = np.concatenate([each.states.outcomes for each in ascent.strata], axis=-1)
        sizes = np.concatenate([each.weights for each in ascent.strata])
        sizes *= strata.shares(way, outcomes)[0, 0] * sizes_of(outcomes)
        (tally,) = strata.tallies(way, ascent.levels, ascent.strata, chains)
        probabilities = [each.probability for each in ascent.strata]
        hits = sizes[sizes > 0], strata.lead_scores(outcomes)[:, sizes > 0]
        return cls(way, ascent.levels, ascent.shakes, ascent.ending, probabilities, tally[0], *hits)


@dataclass(frozen=True)
class Ascent:
    levels: list[float]
    shakes: list[Array]
    strata: list[Stratum]
    ending: Ending


def sizes_of(outcomes: Array) -> Array:
    return np.asarray(np.abs(np.nan_to_num(outcomes[0, 0, VALUE], posinf=0, neginf=0)))


def _adjusted(shake: Array, kept: Array) -> Array:
    """The share of shakes that is refused grows about as fast as their size."""
    kept = np.minimum(kept, 0.9)
    growth, fall = (1 - _KEPT_SHAKES) / (1 - kept), (kept + 0.1) / (_KEPT_SHAKES + 0.1)
    return np.asarray(np.clip(shake * np.where(kept > _KEPT_SHAKES, growth, fall), _LEAST_SHAKE, 1))


def _tuned(chains: Chains, level: float, shake: Array, seed: int) -> Array:
    for attempt in range(_MOST_TUNINGS):
        chains.run(seed_of(seed, attempt), level, shake, moves=_TUNING_MOVES)
        earlier, shake = shake, _adjusted(shake, chains.kept_shakes)
        if ((abs(chains.kept_shakes - _KEPT_SHAKES) < _CLOSE_ENOUGH) | (shake == earlier)).all():
            break
    return shake


def _next_level(scores: Array) -> float | None:
    """Midway between two scores, so that a tie never lies on it. None if all tie."""
    values, counts = np.unique(scores, return_counts=True)
    shares = 1 - counts.cumsum()[:-1] / len(scores)
    is_clear = np.diff(values) > 1e-14 * np.abs(values[1:])  # not apart by rounding alone
    if not is_clear.any():
        return None
    k = int(np.argmin(np.where(is_clear, np.abs(np.log(shares / _LEVEL_SHARE)), np.inf)))
    return float(values[k] + min(values[k + 1] - values[k], abs(values[k]) + 1) / 2)


def ascend(
    chains: Chains,
    seed: int,
    ending_at: Callable[[Stratum, float], Ending | None],
    moves: int = MOVES,
) -> Ascent:
    """Set one level after another, until `ending_at(the top stratum, the next level)` says why not.

    With fewer moves than usual, the shakes are tuned only from one level to the next.
    """
    levels, shakes = [-math.inf], [np.full(2, _FIRST_SHAKE)]
    strata, probability = list[Stratum](), 1.0
    while True:
        level, shake, is_thorough = levels[-1], shakes[-1], moves == MOVES
        if strata and is_thorough:
            shake = _tuned(chains, level, shake, seed_of(seed, level))
        for attempt in range(_TRIES_AT_A_TIE if is_thorough else 1):
            start, own_seed = chains.lists.copy(), seed_of(seed, "level", len(levels), attempt)
            states = chains.run(own_seed, level, shake, moves=moves)
            if (next_level := _next_level(states.scores)) is not None:
                break
        shakes[-1] = _adjusted(shake, chains.kept_shakes) if strata else shake
        top = Stratum.of(probability, states, math.inf)
        ending = ending_at(top, states.scores[0] if next_level is None else next_level)
        if ending is None and strata and is_thorough and chains.kept_shakes.max() < _HARDLY_MOVING:
            ending = Ending.STUCK
        if ending is not None or next_level is None or len(levels) == MOST_LEVELS:
            return Ascent(levels, shakes, [*strata, top], Ending.TIED if ending is None else ending)
        strata.append(Stratum.of(probability, states, next_level))
        # The same moves again, now that it is known which states to keep.
        chains.lists[:] = start
        chains.run(own_seed, level, shake, next_level, moves)
        probability *= chains.go_on_from_passed(own_seed) / len(states.scores)
        levels.append(next_level)
        shakes.append(shakes[-1])


class Pilot:
    """Its results follow from the seed alone, however many threads there are."""

    def __init__(self, survey: Survey, strata: Strata, each: Each, seed: int) -> None:
        self._strata, self._each, self._seed = strata, each, seed
        self._gates = [strata.scored.gates[g] for g in survey.gates]
        self._found: list[Levels] = []

    def run(self, places: list[int]) -> list[Levels]:
        """Paths are split by the gates that they open: none, then one, then one more, and so on.

        Where a further one no longer matters, the way keeps the paths that open more.
        """
        self._add([Way(place) for place in places[:2]])
        self._add([Way(place) for place in places[2:]])
        newest: list[tuple[int, ...]] = [()]
        while newest:
            further: list[tuple[int, ...]] = []
            for gates in newest:
                more = self._one_more(gates)
                has_room = len(self._found) + len(places) * len(further + more) <= MOST_WAYS
                if not gates or (has_room and self._may_matter(gates)):
                    further += more
                else:
                    self._keep_more(gates)
            self._add([Way(place, gates) for gates in further for place in places])
            newest = further
        return self._found

    def _one_more(self, gates: tuple[int, ...]) -> list[tuple[int, ...]]:
        first = gates[-1] + (not self._gates[gates[-1]].may_repeat) if gates else 0
        closed = {gate.condition for g, gate in enumerate(self._gates) if g not in gates}
        later = range(first, len(self._gates))
        return [(*gates, g) for g in later if self._gates[g].after not in closed]

    def _size(self, gates: tuple[int, ...] | None = None) -> float:
        return sum(abs(f.tally[MEAN]) for f in self._found if gates in (None, f.way.gates))

    def _may_matter(self, gates: tuple[int, ...]) -> bool:
        """Whether paths that open yet another gate may.

        The parts of ever more firings first rise and then fall, but a branch may change everything.
        """
        ways = [f for f in self._found if f.way.gates == gates]
        own, worth = ways[0], _WORTH_SPLITTING * self._size()
        if any(f.way.has_more for f in ways):
            return False
        opening = own.probabilities[sum(level < THROUGH_GATES for level in own.levels) - 1]
        if self._strata.scored.is_probability and opening < worth:
            return False
        if len(gates) < 2 or not all(gate.may_repeat for gate in self._gates[gates[-1] + 1 :]):
            return True
        return self._size(gates) >= min(worth, self._size(gates[:-1]))

    def _keep_more(self, gates: tuple[int, ...]) -> None:
        self._found = [
            replace(f, way=f.way._replace(has_more=True)) if f.way.gates == gates else f
            for f in self._found
        ]

    def _add(self, ways: list[Way]) -> None:
        # A probability bounds what a way adds. Any other mean may be large where that is small.
        so_far = sum(f.tally[MET] for f in self._found) * self._strata.scored.is_probability
        self._found += self._each(lambda c, way: self._levels(c, way, NEGLIGIBLE * so_far), ways)

    def _levels(self, chains: Chains, way: Way, negligible: float) -> Levels:
        def ending_at(top: Stratum, next_level: float) -> Ending | None:
            is_hit = (top.states.outcomes[:, :, VALUE] != 0).any(axis=(0, 1))
            is_hit &= top.states.scores > NEARLY_MET
            if is_hit.mean() >= _ENOUGH_HITS or next_level > NEARLY_MET:
                return Ending.REACHED
            if top.probability < max(negligible, FLOOR):
                return Ending.NEGLIGIBLE if top.probability < negligible else Ending.TOO_RARE
            return None

        chains.follow(way)
        ascent = ascend(chains, seed_of(self._seed, *way), ending_at)
        is_through = ascent.strata[-1].states.scores.max() >= THROUGH_GATES
        if way.gates and not (is_through or way.has_more):  # they may open only with a later one
            return self._levels(chains, way._replace(has_more=True), negligible)
        # With their firings fixed, paths may have nothing random left, or no way to fire again.
        is_spent = not self._strata.scored.has_flat_margin if is_through else len(way.gates) > 1
        if ascent.ending is Ending.TIED and self._gates and is_spent:
            ascent = replace(ascent, ending=Ending.NEGLIGIBLE)
        return Levels.of(way, ascent, self._strata, chains)
