"""The search for one rare target. It has the usual planner, whose "paths" are then replicas."""

import math
from dataclasses import replace

import numpy as np

from ...compiler.compiled import CompiledModel
from ...compiler.records import LANES
from ...kernel.grid import TimeGrid
from ..plan import Plan, RareRun
from ..rare.estimate import RareEstimate
from ..rare.limits import FEWEST_REPLICAS, MOST_REPLICAS, most_steps
from ..rare.strata import CHANGE, DOUBLING, FINER, NO_LEAD, SLOPE, SLOPE_CHANGE, slope_column
from ..slopes.differences import Difference, differences_of
from ..totals import Totals
from .actions import CrossCheck, Final, Outcome, Run, Step, Trial
from .goal import Goal
from .problem import Sizes
from .readings import Reading, SlopeReading
from .search import CROSS_CHECK_SLACK, UNRELATED, Search, Simulate
from .slope_readings import with_slopes

_SIZES = Sizes(
    pilot=4,
    least_trial=8,
    trial=16,
    final_over_trial=2,
    cross_check=8,
    large=16,
    least_costed=1,
    most=MOST_REPLICAS,
    fewest_steps=16,  # so that the curves over time have a shape
)
_SECOND_LOOK = 3  # the level that is tried if the model's own dt does not lead to the event
_FINER_SHARE = 0.7  # of a pair's tries, under `adapt`
_CLEARLY = 6.0  # standard errors


class RareSearch(Search):
    """Making one takes a first look, which leaves `first_look` and the cost of a replica."""

    def __init__(
        self, asked: Plan, goal: Goal, compiled: CompiledModel, simulate: Simulate
    ) -> None:
        free = [key for key in goal.free if key != "ensemble"] + ["ensemble"] * (not goal.replicas)
        super().__init__(asked, replace(goal, free=tuple(free)), compiled, simulate)
        (self._name,) = goal.targets
        self.differences = rare_differences(asked, goal)
        problem, longest = self.problem, most_steps(asked.model, asked.method)
        self.first_work = 0.0
        for level in 0, _SECOND_LOOK:
            plan = self._plan(Step(problem.milstein, level, problem.limit), FEWEST_REPLICAS)
            alone = (replace(plan.rare[0], differences=()),)
            plan = replace(plan, seed=self._own_seed("first look"), is_trial=True, rare=alone)
            self.first_look = self._estimate(plan, simulate(plan, Totals()))
            self.first_work += self.first_look.tried
            may_refine = problem.is_free("dt") and problem.steps_at(_SECOND_LOOK) <= longest
            if not (may_refine and (self.first_look.failure or self.first_look.lost_share)):
                break
        each = float(self.first_look.replicas.paths) / FEWEST_REPLICAS
        self.problem = replace(
            problem,
            goal=replace(problem.goal, budget=max(goal.budget - self.first_work, 1)),
            paths=goal.replicas or 1,
            runs_per_final=1,
            sizes=replace(
                _SIZES, most_steps=longest, paths_each=max(each, 1) * problem.sizes.paths_each
            ),
        )

    @property
    def final_estimate(self) -> RareEstimate:
        return self._estimate(*self.final)

    @property
    def final_work(self) -> float:
        return self.final_estimate.tried

    def _estimate(self, plan: Plan, totals: Totals) -> RareEstimate:
        return RareEstimate.of(plan.rare[0], plan.model, totals)

    def _plan(self, step: Step, replicas: int, grid: TimeGrid | None = None) -> Plan:
        """It has no ordinary paths."""
        asked, method = self.asked, self.method(step)
        grid = grid or TimeGrid(self.problem.dt_at(step.level), asked.grid.t_end, 2)
        run = RareRun(self._name, method, grid, replicas, differences=self.differences)
        return Plan(asked.model, method, grid, 0, asked.seed, rare=(run,))

    def _plan_of(self, run: Run) -> Plan:
        dt, level = self.problem.dt_at(run.step.level), run.step.level
        if isinstance(run, Final):
            return self._plan(run.step, run.paths, replace(self.asked.grid, dt=dt))
        has_scouts = _has_hidden_way(self.first_look)
        if isinstance(run, CrossCheck):
            plan = self._plan(run.step, run.paths, TimeGrid(UNRELATED * dt, self.problem.t_end, 2))
            rare = replace(
                plan.rare[0], has_scouts=_has_hidden_way(self.final_estimate), differences=()
            )
            return replace(
                plan, seed=self._own_seed("unrelated", level), is_trial=True, rare=(rare,)
            )
        plan = self._plan(run.step, run.paths)
        pair = replace(plan.rare[0], is_paired=True, has_scouts=has_scouts)
        return replace(plan, seed=self._own_seed(level), is_trial=True, rare=(pair,))

    def _outcome(self, run: Run) -> Outcome:
        plan = self._plan_of(run)
        earlier, begun = self._done.get(plan.series, (None, Totals()))
        if not (earlier and begun.blocks <= run.paths):
            earlier, begun = None, Totals()
        totals = begun if begun.blocks == run.paths else self._simulate(plan, begun)
        self._done[plan.series] = plan, totals
        found, contradicts = self._estimate(plan, totals), False
        work = found.tried - (self._estimate(earlier, begun).replicas.tried if earlier else 0)
        if isinstance(run, Final):
            self.final = plan, totals
        if isinstance(run, CrossCheck):
            contradicts = self._disagree(self.final_estimate, found)
        return Outcome(run, _reading(found, isinstance(run, Trial)), float(work), contradicts)

    def _disagree(self, final: RareEstimate, other: RareEstimate) -> bool:
        scaled = final.stderr[FINER] * math.sqrt(final.run.replicas / other.run.replicas)
        slack = CROSS_CHECK_SLACK * self.problem.goal.allowed(final.mean[FINER])
        gap = abs(final.mean[FINER] - other.mean[FINER])
        return bool(other.failure or gap > _CLEARLY * max(scaled, other.stderr[FINER]) + slack)


def rare_differences(asked: Plan, goal: Goal) -> tuple[Difference, ...]:
    return differences_of(asked.model, goal.rare_changes or {}, asked.grid.t_end, is_checked=True)


def _has_hidden_way(found: RareEstimate) -> bool:
    return bool((found.pilot.leads != NO_LEAD).any())


def _reading(found: RareEstimate, is_trial: bool) -> Reading:
    replicas, value = found.run.replicas, math.nan if found.failure else found.mean[FINER]
    # The ladder takes two standard errors for 95%, which is too few where the replicas are.
    student = found.sampling_bound() / (2 * found.stderr[FINER]) if found.stderr[FINER] else 1
    unseen = abs(value) / (LANES * replicas)  # no change in any chain is no proof of none
    tries = float(found.replicas.tried) / replicas
    reading = Reading(
        paths=replicas,
        value=np.array([value]),
        stderr=found.stderr[[FINER]],
        sampling=np.array([found.sampling_bound()]),
        change=found.mean[[CHANGE]],
        noise=np.hypot(student * found.stderr[[CHANGE]], unseen),
        is_probability=np.array([False]),  # `too_long` is of the paths near the event, not of all
        is_heavy=np.array([found.rests_on_few]),
        is_constant=np.array([False]),
        tries=_FINER_SHARE * tries if is_trial else tries,
        coarse_tries=(1 - _FINER_SHARE) * tries if is_trial else tries,
        lost=math.ceil(found.lost_share * replicas),
        is_crowded=found.is_crowded,
        too_long=found.too_long_share,
        blind=int(found.is_blind),
    )
    return (
        with_slopes(reading, _slopes(found, student, unseen)) if found.run.differences else reading
    )


def _slopes(found: RareEstimate, student: float, unseen: float) -> SlopeReading:
    differences = found.run.differences
    value, change, doubling = (
        [slope_column(k, kind) for k in range(len(differences))]
        for kind in (SLOPE, SLOPE_CHANGE, DOUBLING)
    )
    least = unseen * np.array([max(map(abs, each.weights().values())) for each in differences])
    return SlopeReading(
        of=[0] * len(differences),
        value=found.mean[value],
        stderr=found.stderr[value],
        sampling=np.fmax(2 * student * found.stderr[value], least),
        change=found.mean[change],
        noise=np.hypot(student * found.stderr[change], least),
        doubling=found.mean[doubling],
        doubling_stderr=student * found.stderr[doubling],
        least_size=np.array([each.least_size(found.mean[FINER]) for each in differences]),
        is_heavy=np.zeros(len(differences)),
        overreach=np.zeros(len(differences)),
    )
