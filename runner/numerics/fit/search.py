"""Find the posterior, with a filter, a step and a number of particles that are good enough.

Independent *scouts* find where it lies, by taking in the record in doublings. The final sample is
then drawn from Student's laws around them, and weighted.

With a formula in `t`, the first step must follow it, and the finer run has one more step in each
gap, so that the two cannot miss a jump alike.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....models.errors import InputError
from ...compiler.records import LANES, Array
from .changes import Change
from .filters import GAUSSIAN, PARTICLE, Way
from .likelihood import Likelihood, OutOfBudget
from .problem import MOST_STEPS, Problem
from .sampler import Impossible, Mixture, Sample, Student, effective, log_prior, tempered

STEP_LIMITS = 0.1, 0.5  # on halving it: of any mean or std, in stds; and of the log evidence
FILTER_LIMITS = 0.25, 2.0  # likewise, on going from the Gaussian filter to particles
_MOST_HALVINGS, _COARSER = 12, 3
_BLUR = 0.5  # of the std that a datum is expected with
_FIRST_ROWS = 4
_SCOUT_POINTS, _SCOUT_POINTS_BY_UNKNOWN = 256, 24
_FEWEST_SCOUTS, _SCOUTS_AMONG_MODES, _MOST_SCOUTS = 2, 5, 10
_NEGLIGIBLE = 25  # a scout's log evidence below the best
_SCOUT_SWEEPS, _FINAL_SWEEPS = 9, 30
_BATCH, _MOST_DRAWS, _LEAST_EFFECTIVE = 1024, 16_384, 0.04  # the last is a share of the draws
_WANTED, _WANTED_OF_PARTICLES = 1500, 400  # effective points
_REPEATS, _REPEAT_POINTS = 8, 256
_FEWEST_COMPARED, _MOST_COMPARED = 64, 512
_SCOUT_SCATTER, _FINAL_SCATTER, USELESS_SCATTER = 1.4, 1.1, 3.0  # of a log-likelihood
_SCATTER_RUNS, _FEWEST_PARTICLES, _MOST_PARTICLES = 24, 64, 65_536
_USUAL_LIKELIHOODS = 15_000  # that the budget must allow with particles


@dataclass
class Found:
    way: Way
    sample: Sample | None = None
    step_change: Change | None = None
    filter_change: Change | None = None  # on going to particles, where those could be run
    way_to_states: Way | None = None  # particles keep a second mode that a Gaussian filter drops
    scatter: float = 0.0  # of the particle filter's log-likelihood
    scouts: int = 0
    agreeing: int = 0  # with the best scout, itself included
    is_out_of_budget: bool = False


class Search:
    """`say` is told each stage as it begins."""

    def __init__(
        self, problem: Problem, likelihood: Likelihood, say: Callable[[str], None]
    ) -> None:
        self._problem, self._likelihood, self._say = problem, likelihood, say
        self._rng = np.random.default_rng([problem.seed])
        self._found = Found(Way(problem.filter or problem.filters[0]))

    def run(self) -> Found:
        try:
            self._search()
        except OutOfBudget:
            self._found.is_out_of_budget = True
            if not self._found.sample:
                raise InputError(
                    f"budget: {self._problem.budget:.3g} path-steps do not take one scout through"
                    " the data; raise it, or give narrower priors or fewer data"
                ) from None
        return self._found

    def _search(self) -> None:
        found, clouds = self._found, self._scouted()
        while True:
            points = np.resize(clouds[0], (_MOST_COMPARED, clouds[0].shape[1]))
            way, found.scatter = self._with_particles(found.way, points, _FINAL_SCATTER)
            found.way = way
            change = found.step_change = self._on_halving(way, points)
            if change.exceeds(*STEP_LIMITS) and self._may_halve(way):
                found.way = replace(way, level=way.level + 1)
                clouds = self._followed(clouds, change)
            elif found.scouts < _FEWEST_SCOUTS:
                clouds = self._scouted(may_give_up=False)
            elif self._needs_particles(way, points) and not self._problem.filter:
                # A filter that is off may have asked for a needlessly short step.
                found.way = Way(PARTICLE, max(way.level - _COARSER, 0))
                found.way_to_states, clouds = None, self._scouted()
            else:
                found.sample = self._final(Mixture(clouds))
                return

    def _followed(self, clouds: list[Array], change: Change) -> list[Array]:
        """To the step that has just been halved."""
        if change.may_change_mode or self._found.agreeing < 2:
            return self._scouted()
        clouds = [points + change.translation for points in clouds]
        if not change.is_far:
            return clouds
        self._say(f"Fitting: following the posterior to {self._text(self._found.way)}")
        return [self._tempered_from(Mixture(clouds))[0]]

    def _text(self, way: Way) -> str:
        dt = self._problem.first_dt / 2**way.level
        return f"dt={dt:.3g}" + f", {way.particles:,} particles" * (way.filter == PARTICLE)

    def _may_halve(self, way: Way) -> bool:
        steps = 4 * self._problem.steps(way).sum()
        return not self._problem.dt and way.level < _MOST_HALVINGS and steps <= MOST_STEPS

    def _scatter(self, way: Way, point: Array, rows: int | None) -> float:
        logs = self._likelihood(way, np.tile(point, (_SCATTER_RUNS, 1)), rows)[1]
        return float(logs.std(ddof=1)) if np.isfinite(logs).all() else math.inf

    def _with_particles(
        self, way: Way, points: Array, wanted: float, rows: int | None = None
    ) -> tuple[Way, float]:
        """Enough for the wanted scatter at the likeliest of some points, as the budget allows."""
        if way.filter != PARTICLE:
            return way, 0.0
        way, points = replace(way, particles=_FEWEST_PARTICLES), points[:LANES]
        point = points[self._likelihood(way, points, rows)[1].argmax()]
        affordable = self._problem.budget / _USUAL_LIKELIHOODS / self._likelihood.cost(way)
        most = min(_MOST_PARTICLES, max(1, affordable) * way.particles)
        while (scatter := self._scatter(way, point, rows)) > wanted and 2 * way.particles <= most:
            factor = 4 if scatter > 2 * wanted and 4 * way.particles <= most else 2
            way = replace(way, particles=factor * way.particles)
        return way, scatter

    def _scout(self, way: Way, number: int) -> tuple[Array, float]:
        """A cloud of points from the posterior, and its rough log evidence."""
        problem, rng = self._problem, self._rng
        count = max(_SCOUT_POINTS, _SCOUT_POINTS_BY_UNKNOWN * problem.unknowns.dimension)
        count //= 2 if way.filter == PARTICLE else 1
        points = rng.standard_normal((count, problem.unknowns.dimension))
        total, early, log_evidence = len(problem.times), 0, 0.0
        for doublings in reversed(range(max(total // _FIRST_ROWS, 1).bit_length())):
            rows = -(-total >> doublings)
            way = self._with_particles(way, points, _SCOUT_SCATTER, rows)[0]
            self._say(f"Fitting: scout {number}, {rows:,} of {total:,} rows, {self._text(way)}")

            def densities(
                at: Array, way: Way = way, rows: int = rows, early: int = early
            ) -> tuple[Array, Array]:
                before, after, _ = self._likelihood(way, at, rows, early)
                return log_prior(at) + before, log_prior(at) + after

            points, log_ratio = tempered(points, densities, rng, _SCOUT_SWEEPS)
            early, log_evidence = rows, log_evidence + log_ratio
        return points, log_evidence

    def _first_scout(self) -> tuple[Array, float]:
        """Where no point gets through, it tries finer steps, and then the next filter."""
        found, problem = self._found, self._problem
        first = found.way
        while True:
            try:
                return self._scout(found.way, 1)
            except Impossible as impossible:
                way = found.way
                if self._may_halve(way) and way.level < first.level + 6:
                    found.way = replace(way, level=way.level + 2)
                elif not problem.filter and way.filter != problem.filters[-1]:
                    found.way = replace(first, filter=problem.filters[-1])
                else:
                    raise self._impossible(way, impossible.points) from None

    def _impossible(self, way: Way, points: Array) -> InputError:
        data = self._problem.data
        row = min(int(self._likelihood(way, points)[2].max()), len(data.times) - 1)
        return InputError(
            f"data: the model cannot produce {data.place(row)}, with any parameters that were"
            " tried. Check that datum and its units, the start values and t_start, and that the"
            " measurement has an error" + "; or lower dt" * bool(self._problem.dt)
        )

    def _scouted(self, may_give_up: bool = True) -> list[Array]:
        """The clouds that matter, the best first. Scouts go out until two have found that one.

        It may give up after the first, where more would be wasted on a step that is far too long.
        """
        found, scouts = self._found, [self._first_scout()]
        found.step_change = None
        while True:
            scouts.sort(key=lambda scout: -scout[1])
            best, best_evidence = scouts[0]
            found.sample, found.scouts = Sample.of_clouds(scouts[:1]), len(scouts)
            found.agreeing = sum(_overlap(best, points) for points, _ in scouts)
            needed = _FEWEST_SCOUTS if found.agreeing == len(scouts) else _SCOUTS_AMONG_MODES
            if (found.agreeing > 1 and len(scouts) >= needed) or len(scouts) == _MOST_SCOUTS:
                return [points for points, own in scouts if own > best_evidence - _NEGLIGIBLE]
            may_give_up &= len(scouts) == 1 and self._may_halve(found.way)
            may_give_up &= found.way.filter != PARTICLE
            if may_give_up and self._on_halving(found.way, best[:_FEWEST_COMPARED]).may_change_mode:
                return [best]
            try:
                scouts.append(self._scout(found.way, len(scouts) + 1))
            except Impossible as impossible:
                scouts.append((impossible.points, -math.inf))

    def _compared(
        self, ways: tuple[Way, Way], points: Array, limits: tuple[float, float]
    ) -> Change:
        """On as many of the points as it takes to tell whether the change is within the limits."""
        noisy = [way.filter for way in ways].count(PARTICLE)
        measure = (Change.of, Change.to_noisy, Change.among_noisy)[noisy]
        parameters, logs = self._problem.unknowns.parameters(points), np.zeros((2, 0))
        while True:
            some = points[logs.shape[1] : max(2 * logs.shape[1], _FEWEST_COMPARED)]
            logs = np.hstack([logs, [self._likelihood(way, some)[1] for way in ways]])
            count = logs.shape[1]
            with np.errstate(invalid="ignore"):
                change = measure(points[:count], parameters[:count], logs[1] - logs[0])
            if change.is_clear(*limits) or count == len(points):
                return change

    def _on_halving(self, way: Way, points: Array) -> Change:
        self._say(f"Fitting: measuring the error of {self._text(way)}")
        return self._compared((way, self._problem.finer(way)), points, STEP_LIMITS)

    def _needs_particles(self, way: Way, points: Array) -> bool:
        """Particles cannot meet exact data, so both filters then take those as somewhat blurred."""
        problem = self._problem
        if way.filter != GAUSSIAN or problem.unknowns.is_gaussian:
            return False
        self._say("Fitting: checking the Gaussian filter against particles")
        if PARTICLE in problem.filters:
            return self._differs_from_particles(way, points[:_SCOUT_POINTS])
        passes = self._likelihood.passes(way, points[:1], problem.course(way), kept=1)
        spreads = np.nan_to_num(passes.predictions[0, :, 0, 2::2])
        floor = _BLUR * spreads[spreads > 0].min(initial=1)
        with self._likelihood.of(problem.blurred(np.maximum(_BLUR * spreads, floor))):
            self._differs_from_particles(way, points)
        self._found.way_to_states = None
        return False

    def _differs_from_particles(self, way: Way, points: Array) -> bool:
        found = self._found
        other, scatter = self._with_particles(replace(way, filter=PARTICLE), points, _SCOUT_SCATTER)
        if scatter > USELESS_SCATTER:
            # Particles may still find far more likelihood, which they seldom do by chance.
            logs = [self._likelihood(each, points[:LANES])[1] for each in (way, other)]
            if np.median(logs[1] - logs[0]) < FILTER_LIMITS[1]:
                return False
        else:
            found.way_to_states = other
        found.filter_change = self._compared((way, other), points, FILTER_LIMITS)
        return found.filter_change.exceeds(*FILTER_LIMITS)

    def _final(self, proposal: Mixture) -> Sample:
        """By importance sampling, from laws that are fitted once more if that may help."""
        way, rng = self._found.way, self._rng
        wanted = _WANTED_OF_PARTICLES if way.filter == PARTICLE else _WANTED
        self._say(f"Fitting: drawing from the posterior, {self._text(way)}")
        points, logs = self._drawn(proposal)
        if _LEAST_EFFECTIVE / 2 < effective(logs) / _BATCH < 4 * _LEAST_EFFECTIVE:
            proposal = Mixture([Sample(points, logs, LANES).even(_BATCH, rng)])
            points, logs = self._drawn(proposal)
        while _LEAST_EFFECTIVE * len(logs) < effective(logs) < wanted and len(logs) < _MOST_DRAWS:
            self._found.sample = Sample(points, logs, LANES)
            more = self._drawn(proposal)
            points, logs = np.vstack([points, more[0]]), np.append(logs, more[1])
        if effective(logs) > _LEAST_EFFECTIVE * len(logs):
            return Sample(points, logs, LANES)
        clouds = []
        for number in range(_REPEATS):  # the posterior is too far from Student's laws
            self._say(f"Fitting: repeat {number + 1} of {_REPEATS}, {self._text(way)}")
            clouds.append(self._tempered_from(proposal))
        return Sample.of_clouds(clouds)

    def _drawn(self, proposal: Mixture) -> tuple[Array, Array]:
        points = proposal.draw(_BATCH, self._rng)
        logs = self._likelihood(self._found.way, points)[1]
        return points, logs + log_prior(points) - proposal.log_density(points)

    def _tempered_from(self, proposal: Mixture) -> tuple[Array, float]:
        way = self._found.way

        def densities(at: Array) -> tuple[Array, Array]:
            return proposal.log_density(at), log_prior(at) + self._likelihood(way, at)[1]

        points = proposal.draw(_REPEAT_POINTS, self._rng)
        try:
            return tempered(points, densities, self._rng, _FINAL_SWEEPS)
        except Impossible:
            raise self._impossible(way, points) from None


def _overlap(best: Array, other: Array) -> bool:
    """Whether a tenth of the other's points lie where those of the best do."""
    student = Student(best)
    reach = 2 * np.quantile(student.whitened(best - student.mean), 0.95)
    return bool(np.mean(student.whitened(other - student.mean) <= reach) >= 0.1)
