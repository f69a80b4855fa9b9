"""The two ways of sampling, with the horizon's error in what they read. They double it at need.

For a rare failure, chains climb to a first failure after T/8, and ordinary paths give the share
that lasts until then. The hazard is that over (T/4, T]. Its bound takes half the change on opening
that window at T/8, since the scouts have seen all else settle.
"""

import math
from dataclasses import replace

import numpy as np

from ....models.digest import seed_of
from ....models.long_run.chains import UNSCORED, failure_of
from ....models.long_run.means import waiting_for
from ...compiler.records import Array
from ...kernel.grid import MOST_STEPS, TimeGrid
from ..estimator import Sampled
from ..plan import Plan, RareRun
from ..rare.estimate import RareEstimate
from ..rare.limits import has_room_for_loads, is_servable
from ..references.comparison import sampled_moments
from ..tolerance.actions import CrossCheck, Outcome, Run, Step, Trial
from ..tolerance.by_chains import ByChains
from ..tolerance.by_paths import ByPaths
from ..tolerance.goal import Goal
from ..tolerance.judging import verdict_of
from ..tolerance.problem import LEAST_STEPS_TO_HORIZON
from ..tolerance.readings import Reading
from ..tolerance.search import search
from ..totals import Totals
from .horizon import at_halvings, horizon_error, is_too_short, start_up_error, with_horizon

_FOR_NOISE_OF_STEPS = 3 / 4  # so that a chaotic path leaves two thirds of the tolerance to its step
_NEARLY_SETTLED = 0.1  # the relative change on the last doubling
_SURVIVAL_SHARE = 1 / 16  # of the tolerance, for the share of the paths that outlive the start


def until(asked: Plan, goal: Goal, horizon: float) -> Plan:
    """The plan with that horizon. Its dt leaves enough steps for the windows."""
    dt = asked.grid.dt
    if "dt" in goal.free:
        while horizon < 2 * LEAST_STEPS_TO_HORIZON * dt:
            dt /= 2
    horizon = max(horizon, LEAST_STEPS_TO_HORIZON * dt)
    return replace(asked, grid=TimeGrid(dt, horizon, asked.grid.points))


def _doubled(asked: Plan) -> Plan:
    return replace(asked, grid=replace(asked.grid, t_end=2 * asked.grid.t_end))


class EndlessPaths(ByPaths):
    """The scouts may have met a rare path that matters, so their `spreads` count too.

    No horizon may pass the `last`.
    """

    spreads: Array = np.zeros(1)  # by target
    last = math.inf

    def _reading(self, plan: Plan, totals: Totals, run: Run) -> Reading:
        reading = super()._reading(plan, totals, run)
        if isinstance(run, CrossCheck):
            return reading
        means, goal = sampled_moments(plan, totals, "main")[0], self.problem.goal
        curves = (means[:, plan.model.columns.index(name)] for name in goal.targets)
        estimates = [at_halvings(curve, plan.grid.times) for curve in curves]
        errors = [horizon_error(own, plan.paths, goal) for own in estimates]
        with np.errstate(all="ignore"):
            self._last_change = np.max(
                [abs(own[-2].value / own[-1].value - 1) for own in estimates]
            )
        least = self.spreads / plan.paths**0.5  # half of a 95% bound, in case they were unlucky
        return with_horizon(replace(reading, sampling=np.fmax(reading.sampling, least)), errors)

    def is_too_short(self, reading: Reading) -> bool:
        """One path can lower its sampling error only by going on."""
        if not reading.is_sound:  # a lifetime is infinite while paths wait and none fails
            return bool(np.isposinf(reading.value).any())
        noise = 0 if self.problem.is_random else _FOR_NOISE_OF_STEPS * reading.sampling
        return is_too_short(reading.bias + noise, reading.size, self.problem.goal)

    def lengthen(self, outcomes: list[Outcome]) -> list[Outcome] | None:
        """If the targets have nearly settled, so have the step's errors, and the trials stand."""
        longer = _doubled(self.asked)
        fits = longer.grid.steps <= MOST_STEPS and longer.grid.t_end <= self.last
        if not (fits and has_room_for_loads(longer.model, longer.grid.t_end)):
            return None
        highest = self.problem.highest
        self.ask(longer, self.problem.goal)
        self.problem = replace(self.problem, highest=highest)
        is_near = outcomes[-1].reading.is_sound and self._last_change < _NEARLY_SETTLED
        return [each for each in outcomes if is_near and isinstance(each.run, Trial)]


class EndlessChains(ByChains):
    """The chains find the failures after the start-up, and ordinary paths those during it."""

    _survival, _survival_error = 1.0, 0.0  # the error is relative

    def ask(self, asked: Plan, goal: Goal) -> None:
        if test := failure_of(asked.model, goal.targets[0]):
            model = asked.model.observing({"survival": waiting_for(test)})
            grid = TimeGrid(asked.grid.dt, max(UNSCORED * asked.grid.t_end, asked.grid.dt), 2)
            seed = seed_of(asked.seed, "survival")
            plan = Plan(
                model, asked.method, grid, asked.paths, seed, is_grouped=True, is_trial=True
            )
            self._find_survival(plan, goal)
        super().ask(asked, goal)

    def _find_survival(self, plan: Plan, goal: Goal) -> None:
        relative = _SURVIVAL_SHARE * (goal.relative or 0.1)
        own = Goal(relative, 0, ("survival",), goal.budget / 4, (*goal.free, "ensemble"), stored=0)
        paths = ByPaths(plan, own, plan.compiled(), self._simulate)
        found = verdict_of(paths, *search(paths), own.budget).targets["survival"]
        self.work += paths.work
        self._survival = found.value or np.nan
        self._survival_error = np.inf if found.bound is None else found.bound / self._survival

    def _climb_at(self, step: Step, replicas: int) -> RareRun:
        return replace(super()._climb_at(step, replicas), survival=self._survival)

    def _with_other_errors(self, reading: Reading, found: RareEstimate, tally: Sampled) -> Reading:
        if found.run.name in found.model.of_means:
            early, answer, late = (found.limits(tally, k * UNSCORED)[[-1]] for k in (1, 2, 4))
            clear, whole = start_up_error(early, answer, late, reading.paths)
        else:
            estimates = at_halvings(found.limits(tally), found.run.grid.times)
            clear, whole = horizon_error(estimates, reading.paths, self.problem.goal)
        of_survival = 2 * self._survival_error * float(reading.size[0])  # it enters as its square
        return with_horizon(reading, [(clear + of_survival, whole + of_survival)])

    def is_too_short(self, reading: Reading) -> bool:
        return reading.is_sound and is_too_short(reading.bias, reading.size, self.problem.goal)

    def lengthen(self, outcomes: list[Outcome]) -> list[Outcome] | None:
        longer, goal = _doubled(self.asked), self._goal
        if not is_servable(longer, goal.targets[0]):
            return None
        self.ask(longer, goal)
        return []
