"""Make the runs that the planner asks for, until it stops.

Every choice follows from the seed alone, so a search that was stopped can be replayed.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....models.digest import digest
from ...compiler.compiled import CompiledModel
from ...compiler.records import LANES
from ...kernel.grid import TimeGrid
from ...kernel.method import Method
from ..comparison import estimate_of
from ..plan import Plan, paired_methods
from ..slopes.differences import changes_of, differences_of, slope_name
from ..step_lengths import steps_tried
from ..stiffness import noisy_rate
from ..totals import Totals
from .actions import CrossCheck, Final, Outcome, Run, Step, Stop, Trial
from .evidence import MOST_BIAS, MOST_HARMLESS, Evidence
from .goal import Goal
from .planning.planner import next_action
from .problem import problem_of
from .readings import Measures
from .slope_readings import with_slopes

Simulate = Callable[[Plan, Totals], Totals]
"""Simulates a plan, going on from the totals of its first blocks."""

_TIMES_FOR_STATES, _TIMES_FOR_OBSERVABLES = 129, 6  # that a trial saves
UNRELATED = math.sqrt(3) - 1  # of a step
_MOST_HALVINGS_AT_ONCE, _SMALLEST_CHANGE = 3, 1e-6  # of a parameter's change
CROSS_CHECK_SLACK = 3  # tolerances


class Search:
    """`asked` holds the user's settings, and first guesses at the rest."""

    def __init__(
        self, asked: Plan, goal: Goal, compiled: CompiledModel, simulate: Simulate
    ) -> None:
        self.asked, self._compiled, self._simulate = asked, compiled, simulate
        self.problem, self.measures = problem_of(asked, goal), Measures(asked, goal.targets)
        observed = [name for name in goal.targets if name in asked.model.observables]
        self.differences = asked.differences if observed else ()
        self._moved = [(name, each.parameter) for each in self.differences for name in observed]
        self.names = self.measures.names + [slope_name(*pair) for pair in self._moved]
        self.abandoned_work = 0.0  # on changes of a parameter that proved too large
        self._outcomes: list[Outcome] = []
        self._done: dict[object, tuple[Plan, Totals]] = {}  # by series
        self.final = asked, Totals()

    @property
    def final_work(self) -> float:
        return steps_tried(self.final[1])

    def run(self) -> tuple[Evidence, Stop]:
        """Leaves the last final run in `final`."""
        while not isinstance(action := next_action(self.problem, self._outcomes), Stop):
            self._outcomes.append(self._outcome(action))
            self._halve_changes_that_are_too_large()
        return Evidence(self.problem, self._outcomes), action

    def observable_of(self, measure: int) -> int:
        """The measure itself, or the one that it is a slope of."""
        slope = measure - len(self.measures.names)
        return measure if slope < 0 else self.measures.names.index(self._moved[slope][0])

    def _halve_changes_that_are_too_large(self) -> None:
        """All that was measured was of other differences, so the search then begins again."""
        reading, goal = self._outcomes[-1].reading, self.problem.goal
        if not (self._moved and reading.is_sound and len(reading.value) == len(self.names)):
            return
        excess = np.fmax(reading.bias - reading.bias_noise, reading.overreach) / (
            MOST_BIAS * goal.allowed(reading.size) + 1e-300
        )
        changes = changes_of(self.differences)
        for (_, parameter), ratio in zip(self._moved, excess[-len(self._moved) :], strict=True):
            if ratio > 1 and reading.too_long <= MOST_HARMLESS and not reading.blind:
                halvings = min(math.ceil(math.log(ratio, 4)), _MOST_HALVINGS_AT_ONCE)
                smaller = changes_of(self.differences)[parameter] / 2**halvings
                changes[parameter] = max(min(changes[parameter], smaller), _SMALLEST_CHANGE)
        work = sum(outcome.work for outcome in self._outcomes)
        if changes != changes_of(self.differences) and work < goal.budget / 2:
            self.differences = differences_of(self.asked.model, changes, self.problem.t_end, True)
            self.problem = replace(self.problem, goal=replace(goal, budget=goal.budget - work))
            self.abandoned_work, self._outcomes = self.abandoned_work + work, []

    def method(self, step: Step) -> Method:
        return replace(self.asked.method, milstein=step.milstein, adapt=step.limit)

    def _outcome(self, run: Run) -> Outcome:
        plans = {Trial: self._trial_plan, Final: self.final_plan, CrossCheck: self._check_plan}
        plan = plans[type(run)](run)
        totals, work = self._totals(plan)
        reading = self.measures.read(plan, totals)
        if self._moved and plan.differences:
            reading = with_slopes(reading, self.measures.slopes(plan, totals, reading))
            runs = 1 + len(replace(plan, is_trial=False).variants)
            reading = replace(
                reading, tries=runs * reading.tries, coarse_tries=runs * reading.coarse_tries
            )
        if isinstance(run, Final):
            self.final = plan, totals
        if isinstance(run, Trial) and reading.is_sound and not plan.method.correction:
            estimate = estimate_of(plan, totals, "reference")
            rate = noisy_rate(self._compiled, plan.grid.times, estimate, lasting=True)
            reading = replace(reading, lasting_rate=rate)
        contradicts = False
        if isinstance(run, CrossCheck):
            slack = self.problem.goal.allowed(self.measures.read(*self.final).value)
            contradicts = self.measures.disagree(
                self.final, (plan, totals), CROSS_CHECK_SLACK * slack
            )
        return Outcome(run, reading, work, contradicts)

    def _own_seed(self, *purpose: object) -> int:
        """So that no other run shares the final run's paths."""
        return int(digest(self.asked.seed, *purpose)[:15], 16)

    def _trial_plan(self, run: Run) -> Plan:
        asked, method = self.asked, self.method(run.step)
        times = _TIMES_FOR_OBSERVABLES
        if self.measures.is_state.any():
            times = min(asked.grid.points or _TIMES_FOR_STATES, _TIMES_FOR_STATES)
        coarse, fine = paired_methods(method)
        return Plan(
            asked.model,
            coarse,
            TimeGrid(self.problem.dt_at(run.step.level), asked.grid.t_end, times),
            run.paths,
            seed=self._own_seed(run.step.level),
            reference=fine,
            differences=self.differences,
            is_grouped=True,
            is_trial=True,
        )

    def final_plan(self, run: Run) -> Plan:
        asked, reference = self.asked, self.asked.reference
        if reference and reference.correction:
            reference = replace(reference, milstein=run.step.milstein, adapt=run.step.limit)
        return replace(
            asked,
            method=self.method(run.step),
            grid=replace(asked.grid, dt=self.problem.dt_at(run.step.level)),
            paths=run.paths,
            stored=min(self.problem.goal.stored, run.paths),
            reference=reference,
            differences=self.differences or asked.differences,
        )

    def _check_plan(self, run: Run) -> Plan:
        grid = TimeGrid(UNRELATED * self.problem.dt_at(run.step.level), self.asked.grid.t_end, 2)
        seed = self._own_seed("unrelated", run.step.level)
        return Plan(self.asked.model, self.method(run.step), grid, run.paths, seed, is_grouped=True)

    def _totals(self, plan: Plan) -> tuple[Totals, float]:
        """With the work that they took, beyond that of any first blocks that were already done."""
        earlier, begun = self._done.get(plan.series, (None, Totals()))
        if earlier and earlier.paths == plan.paths:
            return begun, 0.0
        if not (earlier and earlier.paths < plan.paths and earlier.paths % plan.block_size == 0):
            begun = Totals()
        totals = self._simulate(plan, begun)
        self._done[plan.series] = plan, totals
        work = steps_tried(totals) - steps_tried(begun)
        return totals, work * max(LANES / plan.paths, 1)  # a pack costs the same if it is not full
