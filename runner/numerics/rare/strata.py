"""What the chains' states say of the answer.

The levels of a way cut all paths into strata: those that pass one level and not the next. The
states at a level sample its stratum, so summing over the levels gives the mean of any quantity.
A path that meets several ways is shared among them, so that summing over the ways counts it once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....models.rare.scored import ScoredModel
from ...compiler.records import Array
from ...kernel.grid import TimeGrid
from ...kernel.rare.scores import CONDITIONS, HIT_STEP, NO_EVENT, SEVERITY_ROW, VALUE
from ..plan import RareRun
from ..slopes.differences import Weights
from .chains import Chains, States

# The columns of a tally. The slopes follow them.
# Last come the curves: by saved time, and then by level of severity.
MEAN = 0  # of the target
FINER = 1  # likewise, in the finer run of a pair
CHANGE = 2  # the first less the second
SQUARE = 3  # of the target
MET = 4  # the probability that the target is not 0
LOST = 5  # that a path is lost, or has too many events in a step
CROWDED = 6
NEAR = 7  # that a path is in the last stratum, and just misses
TOO_LONG, BLIND = 8, 9  # and has such a step besides
SLOPES = 10
# The columns of each parameter's slope, which are of the finer run of a pair.
SLOPE, SLOPE_CHANGE, DOUBLING, BEND = range(4)  # see differences.py, and CHANGE above
_COLUMNS_OF_SLOPE = 4

CURVE_POINTS = 64
NO_LEAD = -1


def slope_column(parameter: int, kind: int = SLOPE) -> int:
    return SLOPES + _COLUMNS_OF_SLOPE * parameter + kind


class Way(NamedTuple):
    """One of the model's ways, on the paths on which `gate` is the first seldom event to fire.

    A way that a scout found (scouts.py) holds instead all paths whose lead passes a threshold.
    """

    place: int
    gate: int = NO_EVENT
    lead: int = NO_LEAD
    threshold: float = 0.0


class Sample(NamedTuple):
    """The states of one level that meet the event."""

    sizes: Array  # each one's part in the mean of the target's size
    lead_scores: Array  # by lead and state


def way_scores(scored: ScoredModel, states: States) -> Array:
    """By run, way and state."""
    conditions = states.outcomes[:, CONDITIONS:]
    return np.stack([conditions[:, list(way)].min(axis=1) for way in scored.ways], axis=1)


def severities(scored: ScoredModel, states: States) -> Array:
    """Of the first run, with the sign that makes them rise towards the event."""
    if not scored.severity:
        return np.asarray(way_scores(scored, states)[0].max(axis=0))
    return np.asarray(states.outcomes[0, SEVERITY_ROW] * (1 if scored.severity.is_above else -1))


@dataclass(frozen=True, eq=False)
class Strata:
    scored: ScoredModel
    run: RareRun
    gates: tuple[int, ...]  # the events that fire too seldom for a score to tell of them
    severity_levels: Array  # CURVE_POINTS of them, rising
    scouted: tuple[Way, ...] = ()  # the first of these that holds a path has all of it

    @property
    def grid(self) -> TimeGrid:
        return self.run.grid

    @property
    def columns(self) -> int:
        return slope_column(len(self.run.differences)) + self.grid.slots + CURVE_POINTS

    def conditions_of(self, way: Way) -> Sequence[int]:
        if way.lead == NO_LEAD:
            return self.scored.ways[way.place]
        return [self.scored.lead_condition(way.lead)]

    def _lead_scores(self, states: States) -> Array:
        """By lead and state. Of a pair of runs, the higher."""
        first = CONDITIONS + self.scored.lead_condition(0)
        return np.asarray(states.outcomes[:, first:].max(axis=0))

    def shares(self, way: Way, states: States) -> Array:
        """By run and state: the way's share of a path."""
        left = np.ones(states.outcomes[:, VALUE].shape)
        for scouted in self.scouted:
            has_passed = self._lead_scores(states)[scouted.lead] > scouted.threshold
            if scouted == way:
                return np.asarray(left * has_passed)
            left = left * ~has_passed
        return np.asarray(left * self._shares_by_tests(way, states))

    def sample(self, way: Way, states: States, next_level: float, probability: float) -> Sample:
        shares = self.shares(way, states)[-1] * (states.scores <= next_level) / len(states.scores)
        sizes = shares * np.abs(np.nan_to_num(states.outcomes[-1, VALUE], posinf=0, neginf=0))
        return Sample(probability * sizes[sizes > 0], self._lead_scores(states)[:, sizes > 0])

    def _shares_by_tests(self, way: Way, states: States) -> Array:
        """A path that meets no way goes to the nearest."""
        shares = np.ones(states.outcomes[:, VALUE].shape)
        if len(self.scored.ways) > 1:
            scores = way_scores(self.scored, states)
            meets = scores >= np.minimum(scores.max(axis=1, keepdims=True), 1)
            shares = meets[:, way.place] / meets.sum(axis=1)
        for gate in self.gates:
            has_fired = states.counts[:, gate] > 0
            if gate == way.gate:
                return np.asarray(shares * has_fired)
            shares = shares * ~has_fired
        return shares

    def _slopes(self, parts: Array) -> list[float]:
        """`parts` are of the target's mean, by run and state."""
        run, columns = self.run, []
        rows = {"main": 0, "reference": -1} | {role: k for k, role in enumerate(run.variants, 1)}
        for each in run.differences:
            is_finer = run.is_paired
            wanted: list[tuple[Weights, bool]] = [
                (each.weights(), is_finer),
                (each.weights(), False),
            ]
            wanted += [
                (each.doubling if each.is_checked else {0: 0}, is_finer),
                (each.bend, is_finer),
            ]
            sums = []
            for weights, of_finer in wanted:
                runs = parts[[rows[each.role(moves, of_finer)] for moves in weights]]
                sums.append(float([*weights.values()] @ (runs - runs[0]).sum(axis=1)))
            columns += [sums[0], sums[1] - sums[0], *sums[2:]]
        return columns

    @np.errstate(over="ignore", invalid="ignore")
    def tally(self, way: Way, chains: Chains, states: States, next_level: float) -> Array:
        """The columns' means over the states, of which only those below the next level count."""
        shares = self.shares(way, states) * (states.scores <= next_level) / len(states.scores)
        values, tally = states.outcomes[:, VALUE], np.zeros(self.columns)
        is_lost = ~np.isfinite(values)
        values = np.where(is_lost, 0, values)
        tally[[MEAN, FINER]] = (shares * values).sum(axis=1)[[0, -1]]
        tally[CHANGE], tally[SQUARE] = tally[MEAN] - tally[FINER], shares[0] @ values[0] ** 2
        tally[MET], tally[LOST] = (
            shares[-1] @ (values[-1] != 0),
            (shares * is_lost).sum(axis=1).max(),
        )
        tally[SLOPES : slope_column(len(self.run.differences))] = self._slopes(shares * values)
        if next_level == np.inf:
            is_too_long, is_blind, is_crowded = chains.troubles()
            near = shares[-1] * (values[-1] == 0) * ~is_lost[-1]
            tally[[NEAR, TOO_LONG, BLIND]] = near.sum(), near @ is_too_long, near @ is_blind
            tally[CROWDED] = shares[-1] @ is_crowded
            tally[LOST] += tally[CROWDED]
        if self.scored.is_lasting and tally[MEAN]:
            slots = np.searchsorted(self.grid.saved_steps, states.outcomes[0, HIT_STEP])
            by_slot = np.bincount(slots, shares[0], self.grid.slots + 1)[:-1]
            tally[-self.grid.slots - CURVE_POINTS : -CURVE_POINTS] = by_slot.cumsum()
        passed = np.searchsorted(self.severity_levels, severities(self.scored, states))  # NaN: all
        by_level = np.bincount(passed, shares[0], CURVE_POINTS + 1)[1:]
        tally[-CURVE_POINTS:] = by_level[::-1].cumsum()[::-1]
        return tally
