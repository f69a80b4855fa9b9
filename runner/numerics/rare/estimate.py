"""From the sums of a subset simulation to its answer, and whether that can be trusted.

The mean at a finer step is that of the climb, less the changes that the looks measure on the way
there (Giles, 2008). Each term is unbiased, and the changes have little noise.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....models.long_run.chains import UNSCORED
from ....models.model import Model
from ....models.rare.scored import ScoredModel, scored_model
from ....models.uncertain.samples import PREFIX
from ...compiler.records import LANES, Array, Integers
from ...kernel.grid import TimeGrid
from ..estimator import Sampled, student, widening
from ..moments import Estimate
from ..plan import Look, RareRun
from ..totals import Sums, Totals
from ..windows import evaluated
from .chains import Survey
from .limits import FLOOR, SMALLEST
from .pilot import Ending, Levels
from .strata import LOST, MEAN, MET, SQUARE, TAIL, Strata, by_time

HARMLESS = 2e-3  # of the event's probability: that of lost paths, or of ways left unfinished
RARELY_BLIND = 1e-3  # of the paths near the event
COARSE, FINE, CLIMBED = range(3)  # the runs of a look; a paired climb has the first two
_FEWEST_CARRYING = 6  # replicas, in effect
_FEWEST_ROWS, _SHORT_TABLE, _FEWEST_FOR_ROWS = 30, 100, 8  # the last is of replicas
_RAREST_USUAL_PART = 1e-9  # beside a common part, a way that is unfinished counts against this


@dataclass(frozen=True)
class Effort(Sums):
    paths: Array
    tried: Array  # path-steps

    def merged(self, other: "Effort") -> "Effort":
        return Effort(self.paths + other.paths, self.tried + other.tried)


@dataclass(frozen=True)
class Examples(Sums):
    """Paths that meet the event, from the first replicas."""

    paths: Array  # by example, saved time and state
    ways: Array

    def merged(self, other: "Examples") -> "Examples":
        return Examples(np.concatenate([self.paths, other.paths]), np.append(self.ways, other.ways))


@dataclass(frozen=True)
class Failing(Sums):
    """The draws of paths that meet the event, from the first replicas."""

    normals: Array  # by path and draw
    ways: Integers
    probabilities: Array  # that its replica found for its way

    def merged(self, other: "Failing") -> "Failing":
        return Failing(*(np.concatenate([own, vars(other)[k]]) for k, own in vars(self).items()))

    def covered(self, by_way: Array) -> float:
        """The share of the probabilities `by_way` for which it has paths."""
        return float(by_way[np.unique(self.ways)].sum() / by_way.sum()) if by_way.any() else 0.0

    def weights(self, by_way: Array) -> Array:
        """By path. They add up to 1."""
        totals = np.bincount(self.ways, self.probabilities)[self.ways]
        weights = by_way[self.ways].clip(min=0) * self.probabilities / totals
        return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class PilotReport(Sums):
    """Every replica carries the same one. The first five run over the ways."""

    texts: Array
    levels: Array  # how many
    endings: Array
    last_probabilities: Array
    tallies: Array
    severity_levels: Array
    paths: Array
    tried: Array

    @classmethod
    def of(
        cls, ways: list[Levels], survey: Survey, strata: Strata, effort: Effort
    ) -> "PilotReport":
        scored, texts = strata.scored, []
        for way in (found.way for found in ways):
            counts = [
                (scored.gates[survey.gates[g]].text, n) for g, n in Counter(way.gates).items()
            ]
            gates = " and ".join(name + f" {n} times" * (n > 1) for name, n in counts)
            text = scored.way_text(way.place) + f", with {gates}" * bool(gates)
            text += " or more" * (way.has_more and len(way.gates) > 1)
            texts.append(text if way.lead is None else scored.leads[way.lead].text)
        rest = ([len(f.levels), f.ending, f.probabilities[-1], f.tally] for f in ways)
        by_way = map(np.array, (texts, *zip(*rest, strict=True)))
        return cls(*[*by_way, strata.severity_levels, effort.paths, effort.tried])

    def merged(self, other: "PilotReport") -> "PilotReport":
        return self


def sums_name(run: RareRun, what: int | type[Sums], look: Look | None = None) -> str:
    """Of a kind of sums, or of the groups of one way's climb or look."""
    return f"{run.key}: {(what, look and tuple(look)) if isinstance(what, int) else what.__name__}"


def shown_look(run: RareRun) -> Look | None:
    """That of the paths that are shown, since the climb's step may be too coarse to draw."""
    return next(reversed(run.batches[0].looks), None)


def lost_share(tallies: Array) -> float:
    """Of the paths that meet the event or are lost, or 0 if too few are lost to matter."""
    lost, met = tallies[..., LOST].max(), tallies[..., MET].max()
    return float(lost / (lost + met)) if lost > HARMLESS * met else 0.0


@dataclass(frozen=True, eq=False)
class RareEstimate:
    """Its arrays end in the columns of a tally (strata.py)."""

    run: RareRun
    model: Model
    totals: Totals

    @property
    def scored(self) -> ScoredModel:
        return scored_model(self.model, self.run.name, self.run.grid.t_end)

    @property
    def pilot(self) -> PilotReport:
        report: PilotReport = self.totals.sums[sums_name(self.run, PilotReport)]
        return report

    @property
    def effort(self) -> Effort:
        """Of the replicas, without the pilot."""
        effort: Effort = self.totals.sums[sums_name(self.run, Effort)]
        return effort

    @property
    def examples(self) -> Examples | None:
        return self.totals.sums.get(sums_name(self.run, Examples))

    @property
    def failing(self) -> Failing | None:
        return self.totals.sums.get(sums_name(self.run, Failing))

    @cached_property
    def measured(self) -> dict[Look | None, Sampled]:
        """For the climb and each look: by way, run and column."""
        run, found = self.run, {}
        columns = by_time(run.grid).stop + len(run.variants)
        for look in None, *run.looks:
            ways, runs = [], 3 if look else 1 + bool(run.pairing)
            for j, tally in enumerate(self.pilot.tallies):
                groups = self.totals.sums.get(sums_name(run, j, look))
                stand_in = np.tile(tally[:columns] * (not look), (runs, 1))
                ways.append(groups.mean() if groups else Sampled.exact(stand_in))
            found[look] = Sampled.stacked(ways)
        return found

    def runs_of(self, look: Look | None) -> Sampled:
        """By run and column."""
        return self.measured[look].sum()

    def rung_above(self, step: Look | None) -> Look | None:
        """The look whose finer run has this step, if there is one."""
        return next((look for look in self.run.looks if look.half == step), None)

    def at(self, step: Look | None) -> Sampled:
        """By way and column, with that step."""
        climbed, above = self.measured[None][:, 0], self.rung_above(step)
        if step in (None, self.run.own_step):
            return climbed
        if above and not lost_share(self.runs_of(above).value[COARSE]):
            return self.at(above) - self.measured[above][:, COARSE] + self.measured[above][:, FINE]
        look, row = (step, COARSE) if step in self.measured else (above, FINE)
        return climbed - self.measured[look][:, CLIMBED] + self.measured[look][:, row]

    def health_at(self, step: Look | None) -> Array:
        """The plain tally of a run with that step, for what went wrong in it."""
        look = self.rung_above(step) or (step if step in self.measured else None)
        return np.asarray(self.runs_of(look).value[FINE if look not in (None, step) else COARSE])

    @cached_property
    def by_way(self) -> Sampled:
        return self.at(self.run.answer)

    @cached_property
    def total(self) -> Sampled:
        return self.by_way.sum()

    def mean_of(self, role: str, total: Sampled) -> Sampled:
        """The target's, under the main model or a moved one."""
        if self.model.is_endless:
            return self.limits(total)[[-1]]
        moved = {role: k for k, role in enumerate(self.run.variants, by_time(self.run.grid).stop)}
        return total[[moved.get(role.removesuffix(" finer"), MEAN)]]

    def limits(self, total: Sampled, opening: float = 2 * UNSCORED) -> Sampled:
        """For the long run: the target, with each saved time as the horizon.

        The chains give the failures after the start-up. Those during it count as coming at once.
        A replica's failures come at much the same time, so a wide window has far less noise.
        """
        failed, times, model = total[by_time(self.run.grid)], self.run.grid.times, self.model
        if self.run.name not in model.of_means:
            return failed
        waiting = Sampled.exact(0 * times + self.run.survival) - failed
        at_risk = waiting.integral(times)
        stranded = waiting * 0  # the chains serve only where no path stops without failing
        means = [
            at_risk if "first" in value.uses else stranded if "integral" in value.uses else waiting
            for value in model.ingredients
        ]
        formula = {self.run.name: model.of_means[self.run.name]}
        found = evaluated(formula, Sampled.stacked(means).transposed(), times, opening=opening)
        return found[self.run.name]

    @property
    def shown_grid(self) -> TimeGrid:
        return self.run.stepping(shown_look(self.run))[1]

    def over_time(self, times: Array) -> Array:
        """The mean and its standard error at these times. Only a lasting event has them all."""
        curve, grid = self.total[by_time(self.run.grid)], self.run.grid
        rising = np.maximum.accumulate(curve.value.clip(0, max(curve.value[-1], 0)))
        curves = np.array([np.interp(times, grid.times, each) for each in (rising, curve.stderr)])
        if not self.scored.is_lasting:
            curves[:] = np.nan
        curves[:, -1] = self.total.value[MEAN], self.total.stderr[MEAN]
        return curves

    def put_into(self, ordinary: Estimate, column: int, times: Array) -> Estimate:
        """The ordinary run's estimates, with this one's wherever it has any."""
        mean, std, stderr = (values.copy() for values in vars(ordinary).values())
        if self.run.name in self.model.of_means:
            limit = self.limits(self.total)[-1]
            mean[:, column] = stderr[:, column] = np.nan
            mean[-1, column], stderr[-1, column] = limit.value, limit.stderr
            return Estimate(mean, std, stderr)
        known = slice(None) if self.scored.is_lasting else -1
        mean[known, column], stderr[known, column] = self.over_time(times)[:, known]
        square = mean[known, column] if self.scored.is_lasting else self.total.value[SQUARE]
        std[known, column] = np.sqrt(np.abs(square - mean[known, column] ** 2))
        return Estimate(mean, std, stderr)

    @property
    def main_way(self) -> int:
        sizes = np.abs(self.by_way.value[:, MEAN])
        return int(np.argmax(sizes if sizes.any() else self.pilot.last_probabilities))

    def sampling_bound(self) -> float:
        mean = self.mean_of("main", self.total)[0]
        return float(student(self.run.replicas) * widening(mean.influences**2) * mean.stderr)

    @property
    def rests_on_few(self) -> bool:
        """Whether a few replicas carry the estimate: (Σx)²/Σx² is small."""
        mean, count = self.total[MEAN], self.run.replicas
        squares = mean.stderr**2 * (count - 1) / count + mean.value**2 / count
        return bool(mean.value**2 < _FEWEST_CARRYING * squares)

    @property
    def few_text(self) -> str:
        return (
            f"A few replicas carry the estimate of {self.run.name}, so its error is unknown. Raise"
            " replicas or budget. If that does not help, the paths give little sign of a near miss,"
            " and a tilt may do better."
        )

    @property
    def lost_share(self) -> float:
        return lost_share(
            self.runs_of(None).value if self.run.pairing else self.health_at(self.run.answer)
        )

    @property
    def _rests_on_few_rows(self) -> bool:
        """Whether failing paths of different replicas often share a row of a long table.

        One column is in order, so that chains can climb it. Several have no such order.
        """
        columns = [own for name, own in self.model.arrays.items() if name.startswith(PREFIX)]
        if len(columns) < 2 or len(columns[0]) <= _SHORT_TABLE:
            return False
        if self.run.replicas < _FEWEST_FOR_ROWS or self.scored.has_common_part:
            return False
        by_way, (draw,) = self.by_way.value[:, MET], self.model.factors["samples"]
        if not self.failing or self.failing.covered(by_way) < 0.5:
            return bool(by_way.any())  # a lead has found what the way's own chains could not
        from scipy.special import ndtr  # it is slow to load

        rows = (ndtr(self.failing.normals[:, draw]) * len(columns[0])).astype(int)
        weights, replicas = self.failing.weights(by_way), np.arange(len(rows)) // LANES
        cells = np.unique(replicas * (len(columns[0]) + 1) + rows, return_inverse=True)[1]
        same_row, same_both, same_replica = (
            np.square(np.bincount(keys, weights)).sum() for keys in (rows, cells, replicas)
        )
        return bool(same_row - same_both >= (1 - same_replica) / _FEWEST_ROWS)

    @cached_property
    def failure(self) -> str | None:
        """Why there is no answer that can be trusted, if the chains did not get to the event.

        Beside a common part, ordinary paths would miss the rare parts that they did get to as well.
        """
        if self._rests_on_few_rows:
            return (
                f"A few rows of the table of samples seem to carry {self.run.name}, and the chains"
                " may miss worse ones. Such a table does not know its own tail: give those"
                " parameters laws, with `correlation`, or give it more rows."
            )
        climbed = self.runs_of(None).value[0]
        has_found_a_part = climbed[TAIL] > HARMLESS * abs(climbed[MEAN])
        return None if self.scored.has_common_part and has_found_a_part else self.unreached

    @cached_property
    def unreached(self) -> str | None:
        """What kept the chains from the end of a way that may matter."""
        pilot, name, climbed = self.pilot, self.run.name, self.runs_of(None).value[0]
        unfinished = np.where(pilot.endings >= Ending.TOO_RARE, pilot.last_probabilities, 0)
        met = _RAREST_USUAL_PART if self.scored.has_common_part else climbed[MET]
        if unfinished.sum() <= HARMLESS * met:
            if met or climbed[LOST]:
                return None
            return (
                f"Paths came as far as they could to {pilot.texts[self.main_way]}, and {name} was 0"
                " on all of them. Its tests cannot hold together, or hold only in a sliver at the"
                " very end of what is possible."
            )
        way = int(np.argmax(unfinished))
        text, reached = pilot.texts[way], f"{pilot.last_probabilities[way]:.0e}"
        if pilot.endings[way] == Ending.TOO_RARE:
            return (
                f"{text} is impossible, or rarer than about {FLOOR:.0e}. Subset simulation is for"
                f" probabilities down to {SMALLEST:.0e}; check the limit, or bring it closer."
            )
        if pilot.endings[way] == Ending.TIED:
            where = f"From a probability of {reached} on, no" if pilot.levels[way] > 1 else "No"
            return (
                f"{where} path came nearer to {text} than the others. It is impossible, or its test"
                " gives no sign of a near miss: test a quantity that changes smoothly on the way,"
                " or for a flag that an event sets, use count(EVENT)."
            )
        return (
            f"The chains stopped moving on their way to {text}, at a probability of {reached}. It"
            " is impossible, or the paths are too sensitive to their noise; a shorter t_end or a"
            " tilt may help."
        )
