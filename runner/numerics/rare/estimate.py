"""From the sums of a subset simulation to its answer, and whether that can be trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....models.model import Model
from ....models.rare.scored import ScoredModel, scored_model
from ...compiler.records import Array
from ...kernel.rare.scores import NO_EVENT
from ..moments import Estimate
from ..plan import RareRun
from ..totals import Totals
from .limits import FLOOR, SMALLEST
from .pilot import Ending
from .strata import (
    BLIND,
    CROWDED,
    CURVE_POINTS,
    FINER,
    LOST,
    MEAN,
    MET,
    NEAR,
    NO_LEAD,
    SQUARE,
    TOO_LONG,
)
from .sums import Examples, PilotReport, Replicas

_HARMLESS = 2e-3  # of the event's probability: that of lost paths, or of ways left unfinished
_FEWEST_CARRYING = 6  # replicas, in effect
_USUAL_SHARE = 0.25  # of the variance, in the largest replica
_WIDENING_PER_SHARE = 2
_RARELY_BLIND = 1e-3  # of the paths that just miss


@dataclass(frozen=True, eq=False)
class RareEstimate:
    """Its arrays end in the columns of a tally (strata.py)."""

    run: RareRun
    scored: ScoredModel
    replicas: Replicas
    pilot: PilotReport
    examples: Examples | None

    @classmethod
    def of(cls, run: RareRun, model: Model, totals: Totals) -> "RareEstimate":
        kinds = Replicas, PilotReport, Examples
        replicas, pilot, examples = (totals.sums.get(f"{run.key}: {k.__name__}") for k in kinds)
        assert replicas and pilot
        return cls(run, scored_model(model, run.name), replicas, pilot, examples)

    @cached_property
    def by_way(self) -> Array:
        count = self.replicas.count[:, None]
        return np.where(count > 0, self.replicas.first / np.maximum(count, 1), self.pilot.tallies)

    @cached_property
    def _variances(self) -> Array:
        """Of `by_way`."""
        count, sums = np.maximum(self.replicas.count[:, None], 2), self.replicas
        return np.asarray((sums.second - sums.first**2 / count).clip(min=0) / (count * (count - 1)))

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self.by_way.sum(axis=0))

    @cached_property
    def stderr(self) -> Array:
        return np.asarray(np.sqrt(self._variances.sum(axis=0)))

    @property
    def over_time(self) -> Array:
        """The mean and its standard error at each saved time. Only a lasting event has them all."""
        curves = np.array([self.mean, self.stderr])[
            :, -self.run.grid.slots - CURVE_POINTS : -CURVE_POINTS
        ]
        if not self.scored.is_lasting:
            curves[:] = np.nan
        curves[:, -1] = self.mean[MEAN], self.stderr[MEAN]
        return curves

    def put_into(self, ordinary: Estimate, column: int, times: Array) -> Estimate:
        """The ordinary run's estimates, with this one's wherever it has any."""
        mean, std, stderr = (values.copy() for values in vars(ordinary).values())
        if self.scored.is_lasting:
            for table, curve in zip((mean, stderr), self.over_time, strict=True):
                table[:, column] = np.interp(times, self.run.grid.times, curve)
            std[:, column] = np.sqrt(mean[:, column] * np.abs(1 - mean[:, column]))
        mean[-1, column], stderr[-1, column] = self.mean[MEAN], self.stderr[MEAN]
        std[-1, column] = np.sqrt(np.abs(self.mean[SQUARE] - self.mean[MEAN] ** 2))
        return Estimate(mean, std, stderr)

    @property
    def stderr_by_way(self) -> Array:
        return np.asarray(np.sqrt(self._variances))

    @property
    def paths(self) -> int:
        return int(self.replicas.paths + self.pilot.paths)

    @property
    def tried(self) -> float:
        return float(self.replicas.tried + self.pilot.tried)

    @property
    def main_way(self) -> int:
        sizes = np.abs(self.by_way[:, FINER])
        return int(np.argmax(sizes if sizes.any() else self.pilot.last_probabilities))

    def way_text(self, way: int) -> str:
        if (lead := int(self.pilot.leads[way])) != NO_LEAD:
            return self.scored.leads[lead].text
        text, gate = self.scored.way_text(int(self.pilot.places[way])), int(self.pilot.gates[way])
        return text if gate == NO_EVENT else f"{text}, with {self.scored.model.events[gate].name}"

    @np.errstate(all="ignore")
    def sampling_bound(self) -> float:
        """At 95%: Student's, and wider where one replica holds much of the variance.

        Such a replica shows a heavy tail, of which the standard error usually misses a part.
        """
        from scipy.special import stdtrit

        variances, count = self._variances[:, FINER], np.maximum(self.replicas.count, 2)
        if not variances.any():
            return 0.0
        shares = variances / variances.sum()
        freedom = 1 / (shares**2 / (count - 1)).sum()  # Satterthwaite's
        excess = (self.replicas.largest - np.abs(self.by_way[:, FINER])).clip(min=0)
        heaviest = (excess**2 / (count * (count - 1))).max() / variances.sum()
        widening = 1 + _WIDENING_PER_SHARE * max(heaviest - _USUAL_SHARE, 0)
        return float(stdtrit(freedom, 0.975) * widening * self.stderr[FINER])

    @property
    def rests_on_few(self) -> bool:
        """Whether a few replicas carry the estimate."""
        count = np.maximum(self.replicas.count, 1)
        squares = (self.replicas.second[:, FINER] / count**2).sum()
        return bool(self.mean[FINER] ** 2 < _FEWEST_CARRYING * squares)

    @property
    def few_text(self) -> str:
        return (
            f"A few replicas carry the estimate of {self.run.name}, so its error is unknown. Raise"
            " replicas or budget. If that does not help, the paths give little sign of a near miss,"
            " and a tilt may do better."
        )

    @property
    def lost_share(self) -> float:
        """Of the paths that meet the event or are lost, or 0 if too few are lost to matter."""
        lost, met = self.mean[LOST], self.mean[MET]
        return float(lost / (lost + met)) if lost > _HARMLESS * met else 0.0

    @property
    def is_crowded(self) -> bool:
        return bool(self.mean[CROWDED] > _HARMLESS * self.mean[MET])

    @property
    def too_long_share(self) -> float:
        """Of the paths that just miss. What a path does once it has failed matters less."""
        return float(self.mean[TOO_LONG] / self.mean[NEAR]) if self.mean[NEAR] else 0.0

    @property
    def is_blind(self) -> bool:
        return bool(self.mean[BLIND] > _RARELY_BLIND * self.mean[NEAR])

    @cached_property
    def failure(self) -> str | None:
        """Why there is no answer that can be trusted, if the chains did not get to the event."""
        pilot, name = self.pilot, self.run.name
        unfinished = np.where(pilot.endings >= Ending.TOO_RARE, pilot.last_probabilities, 0)
        if unfinished.sum() <= _HARMLESS * self.mean[MET]:
            if self.mean[MET] or self.mean[LOST]:
                return None
            return (
                f"Paths came as far as {self.way_text(self.main_way)}, and {name} was 0 on all of"
                " them. Its tests cannot hold together, or hold only in a sliver at the very end of"
                " what is possible."
            )
        way = int(np.argmax(unfinished))
        text, reached = self.way_text(way), f"{pilot.last_probabilities[way]:.0e}"
        if pilot.endings[way] == Ending.TOO_RARE:
            return (
                f"{text} is impossible, or rarer than about {FLOOR:.0e}. Subset simulation is for"
                f" probabilities down to {SMALLEST:.0e}; check the limit, or bring it closer."
            )
        if pilot.endings[way] == Ending.TIED:
            where = f"From a probability of {reached} on, no" if pilot.levels[way] > 1 else "No"
            return (
                f"{where} path came nearer to {text} than the others. It is impossible, or its test"
                " gives no sign of a near miss: test a quantity that changes smoothly on the way."
            )
        return (
            f"The chains stopped moving on their way to {text}, at a probability of {reached}. It"
            " is impossible, or the paths are too sensitive to their noise; a shorter t_end or a"
            " tilt may help."
        )
