"""Make the runs that the planner asks for, until it stops.

Every choice follows from the seed alone, so a search that was stopped can be replayed.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from ....models.digest import digest
from ...compiler.compiled import CompiledModel
from ...compiler.records import LANES
from ...kernel.grid import TimeGrid
from ...kernel.method import Method
from ..comparison import estimate_of
from ..plan import Plan, paired_methods
from ..step_lengths import steps_tried
from ..stiffness import noisy_rate
from ..totals import Totals
from .actions import CrossCheck, Final, Outcome, Run, Step, Stop, Trial
from .evidence import Evidence
from .goal import Goal
from .planning.planner import next_action
from .problem import problem_of
from .readings import Measures

Simulate = Callable[[Plan, Totals], Totals]
"""Simulates a plan, going on from the totals of its first blocks."""

_TIMES_FOR_STATES, _TIMES_FOR_OBSERVABLES = 129, 6  # that a trial saves
UNRELATED = math.sqrt(3) - 1  # of a step
CROSS_CHECK_SLACK = 3  # tolerances


class Search:
    """`asked` holds the user's settings, and first guesses at the rest."""

    def __init__(
        self, asked: Plan, goal: Goal, compiled: CompiledModel, simulate: Simulate
    ) -> None:
        self.asked, self._compiled, self._simulate = asked, compiled, simulate
        self.problem, self.measures = problem_of(asked, goal), Measures(asked, goal.targets)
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
        return Evidence(self.problem, self._outcomes), action

    def method(self, step: Step) -> Method:
        return replace(self.asked.method, milstein=step.milstein, adapt=step.limit)

    def _outcome(self, run: Run) -> Outcome:
        plans = {Trial: self._trial_plan, Final: self.final_plan, CrossCheck: self._check_plan}
        plan = plans[type(run)](run)
        totals, work = self._totals(plan)
        reading = self.measures.read(plan, totals)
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
