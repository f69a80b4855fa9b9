"""What a climb's states say of the answer.

The levels of a way cut all paths into strata, so summing over those gives the mean of any quantity,
at whatever step that is found. A path that meets several ways is shared among them, so that summing
over the ways counts it once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ....models.rare.scored import ScoredModel
from ...compiler.records import Array, Mask
from ...kernel.grid import TimeGrid
from ...kernel.rare.scores import (
    CONDITIONS,
    HIGHEST,
    HIT_STEP,
    IS_CROWDED,
    SCORE,
    SEVERITY_ROW,
    THROUGH_GATES,
    VALUE,
)
from .chains import NEARLY_MET, Chains, Seen, Stratum, Way
from .lists import Bundle

# The columns of a tally. Each is a mean over all paths.
MEAN = 0  # of the target
SQUARE = 1  # of its square
COMMON = 2  # of the target, on the paths that meet no way
TAIL = 3  # of its size, where a way is met in strata that ordinary paths seldom reach
# Of its size in the finer run of a pair, times the weight that a look would give each path, over
# that of one in the top stratum. It is about the mean where the coarser run is a perfect guide.
SCATTER = 4
MET = 5  # the probability that a path meets the event
LOST = 6  # that it is lost, or has too many events in a step
CROWDED = 7
NEAR = 8  # that it is in the last stratum
TOO_LONG, BLIND = 9, 10  # and has such a step besides, before it fails
CURVE_POINTS = 64
BY_SEVERITY = slice(11, 11 + CURVE_POINTS)  # that it passes each level of severity
# Then come the probability at each saved time, and the mean under each moved model.

_SELDOM_REACHED = 3e-3
_NEVER_LOOKED_AT = 300  # a path of more weight than this is just missed, and adds no more noise


def by_time(grid: TimeGrid) -> slice:
    return slice(BY_SEVERITY.stop, BY_SEVERITY.stop + grid.slots)


def way_scores(scored: ScoredModel, outcomes: Array) -> Array:
    """By way, and then as the outcomes are but for their rows."""
    conditions = outcomes[..., CONDITIONS:, :]
    return np.array([conditions[..., way, :].min(axis=-2, initial=HIGHEST) for way in scored.ways])


def severities(scored: ScoredModel, outcomes: Array) -> Array:
    """With the sign that makes them rise towards the event."""
    if not scored.severity:
        return np.asarray(way_scores(scored, outcomes).max(axis=0))
    return np.asarray(outcomes[..., SEVERITY_ROW, :] * (1 if scored.severity.is_above else -1))


def _by_bin(bins: Array, weights: Array, count: int) -> Array:
    """For each method, the weights' sum in each bin."""
    return np.array([np.bincount(*each, count) for each in zip(bins, weights, strict=True)])


@dataclass(frozen=True, eq=False)
class Strata:
    scored: ScoredModel
    grid: TimeGrid  # of the climb
    severity_levels: Array  # CURVE_POINTS of them, rising evenly
    scouted: tuple[Way, ...] = ()  # the first of these that holds a path has all of it
    # By gates and then place: how densely each way's climb samples the paths that meet it.
    densities: Mapping[tuple[int, ...], Array] = field(default_factory=dict)

    def lead_scores(self, outcomes: Array) -> Array:
        """By lead and state. Of several runs, the highest."""
        return np.asarray(outcomes[:, :, CONDITIONS + self.scored.first_lead :].max(axis=(0, 1)))

    def shares(self, way: Way, outcomes: Array) -> Array:
        """By method, model and state: the way's share of a path.

        The ways that it meets share it as densely as they sample it (Veach's balance heuristic).
        If it meets none, it goes to the nearest.
        """
        left = np.ones(outcomes[:, :, VALUE].shape)
        for scouted in self.scouted:
            has_passed = self.lead_scores(outcomes)[scouted.lead] > scouted.threshold
            if scouted == way:
                return np.asarray(left * has_passed)
            left *= ~has_passed
        left *= outcomes[:, :, SCORE] >= THROUGH_GATES
        if len(self.scored.ways) > 1:
            scores = way_scores(self.scored, outcomes)
            meets = scores >= np.minimum(scores.max(axis=0), NEARLY_MET)
            densities = self.densities.get(way.gates, np.ones(len(scores)))
            parts = meets * densities[:, None, None, None]
            left *= parts[way.place] / parts.sum(axis=0)
        return left

    @np.errstate(over="ignore", invalid="ignore")
    def tallies(
        self,
        way: Way,
        levels: list[float],
        strata: list[Stratum],
        chains: Chains,
        looks: Sequence[Seen] = (),
    ) -> list[Array]:
        """For the climb and then each look, a tally for each of its methods.

        A look has one more, of the climb's own run on the same states.
        """
        outcomes = np.concatenate([each.states.outcomes for each in strata], axis=-1)
        weights = self.shares(way, outcomes) * np.concatenate([each.weights for each in strata])
        meets = np.ones(weights[:, 0].shape, bool)
        if self.scored.has_common_part:
            meets = way_scores(self.scored, outcomes[:, 0]).max(axis=0) >= NEARLY_MET
        tally = self._tally(outcomes, weights, meets, np.full(len(outcomes), self.grid.dt))
        sizes = weights[:, 0] * np.abs(np.nan_to_num(outcomes[:, 0, VALUE], posinf=0, neginf=0))
        count = len(strata[0].weights)  # of states at a level
        first_rare = sum(each.probability > _SELDOM_REACHED for each in strata)
        is_met = outcomes[:, 0, SCORE] >= NEARLY_MET
        tally[:, TAIL] = (sizes * is_met)[:, first_rare * count :].sum(axis=1)
        top = (len(levels) - 1) * count  # the first state of the last level, if chains got there
        if len(outcomes) > 1:
            chances = [chains.chance_at(len(levels) - 1 - k) for k in range(len(strata))]
            looked = np.divide([each.probability for each in strata], chances)
            stratum = np.searchsorted(levels[1 : len(strata)], outcomes[0, :, SCORE].max(axis=0))
            excess = np.minimum(looked[stratum] / looked[-1], _NEVER_LOOKED_AT)
            tally[1, SCATTER] = sizes[1] @ np.where(meets[1], excess, 1)
            self._judge(tally[1], chains.bundle, strata[-1].states.packs, weights[1, 0, top:])
        found = [tally]
        for bundle, states, places, chance in looks:
            together = np.concatenate([states.outcomes, outcomes[:, :, :CONDITIONS][..., places]])
            own = np.repeat(weights[..., places] / chance, len(together), axis=0)
            steps = np.array([bundle.grid.dt, bundle.grid.dt, self.grid.dt])
            found.append(self._tally(together, own, meets[:, places], steps))
            found[-1][:, COMMON] = 0  # a look has no scores, so all its change counts as the way's
            first = np.searchsorted(places, top)
            self._judge(found[-1][1], bundle, states.packs[:, first:], own[1, 0, first:])
        return found

    def _judge(self, tally: Array, bundle: Bundle, packs: Array, weights: Array) -> None:
        if len(weights):
            is_too_long, _, is_blind = bundle.finest.too_long(packs)
            tally[[NEAR, TOO_LONG, BLIND]] = (
                weights.sum(),
                weights @ is_too_long,
                weights @ is_blind,
            )

    def _tally(self, outcomes: Array, weights: Array, meets: Mask, steps: Array) -> Array:
        """By method and column. `steps` are the methods' dt."""
        scored, times, levels = self.scored, by_time(self.grid), self.severity_levels
        tally = np.zeros((len(outcomes), times.stop + outcomes.shape[1] - 1))
        is_sound = np.isfinite(outcomes[:, :, VALUE])
        values = np.where(is_sound, outcomes[:, :, VALUE], 0)
        parts, main = weights * values, weights[:, 0]
        tally[:, MEAN], tally[:, times.stop :] = parts[:, 0].sum(axis=1), parts[:, 1:].sum(axis=2)
        tally[:, SQUARE] = (parts[:, 0] * values[:, 0]).sum(axis=1)
        tally[:, COMMON] = parts[:, 0].sum(axis=1, where=~meets)
        tally[:, MET] = main.sum(axis=1, where=meets & (values[:, 0] != 0))
        tally[:, CROWDED] = main.sum(axis=1, where=outcomes[:, 0, IS_CROWDED] > 0)
        tally[:, LOST] = weights.sum(axis=2, where=~is_sound).max(axis=1) + tally[:, CROWDED]
        if scored.is_lasting:
            done = outcomes[:, 0, HIT_STEP] * (steps / self.grid.dt / self.grid.spacing)[:, None]
            slots = np.ceil(np.minimum(done * (1 - 1e-12), self.grid.slots - 1)).astype(int)
            tally[:, times] = _by_bin(slots, parts[:, 0], self.grid.slots).cumsum(axis=1)
        if scored.severity or outcomes.shape[2] > CONDITIONS:  # a look has no scores
            above = (severities(scored, outcomes[:, 0]) - levels[0]) / (levels[1] - levels[0])
            passed = np.ceil(np.fmax(np.fmin(above, CURVE_POINTS), 0)).astype(int)  # NaN: all
            beyond = _by_bin(passed, main, CURVE_POINTS + 1)[:, ::-1].cumsum(axis=1)
            tally[:, BY_SEVERITY] = beyond[:, -2::-1]
        return tally
