"""Sampling by ordinary paths, plain or on Sobol' points. Each run of the search is made anew."""

from dataclasses import replace
from functools import cache

import numpy as np

from ....models.digest import seed_of
from ....models.long_run.means import is_long_average
from ...compiler.compiled import CompiledModel
from ...compiler.records import LANES, Array
from ...kernel.grid import TimeGrid
from ..estimator import Sampled, binomial_interval
from ..plan import Plan, paired_methods
from ..references.comparison import estimate_of, is_strongly_tilted, sampled_moments
from ..sensitivity.shares import runs_of, shares_in
from ..slopes.differences import Difference
from ..smoothness import has_jump, has_kink, is_aimed_at_one_side, jumps_by_path, stated_jump
from ..step_lengths import steps_tried
from ..stiffness import noisy_rate
from ..totals import Totals
from .actions import CrossCheck, Final, Outcome, Run, Trial
from .goal import Goal
from .problem import problem_of
from .readings import Reading, joined, read, read_curves, read_slopes, rms
from .search import CLEARLY, CROSS_CHECK_SLACK, UNRELATED, Sampling, Simulate

_TIMES_FOR_STATES, _TIMES_FOR_OBSERVABLES, _TIMES_FOR_WINDOWS = 129, 6, 257  # that a trial saves
_USUAL_SHARE_OF_PATHS = 0.05  # of a variance, in a few paths
_FEW_PATHS = 20  # the share of so many is no excess, however small the run
_PATHS_OVER_GROUP = 2  # an excess in a few paths counts this much more than one in a group
_JUMP_OVER_SIZE = 3.0  # what a quantity that jumps is taken to jump by
_LARGE_MOVE = 0.5  # of an outcome's std, for one change of a parameter
_SETTLED = 0.1  # of a state's size


class ByPaths(Sampling):
    def __init__(
        self, asked: Plan, goal: Goal, compiled: CompiledModel, simulate: Simulate
    ) -> None:
        self._compiled, self._simulate, self.work = compiled, simulate, 0.0
        self.ask(asked, goal)

    def ask(self, asked: Plan, goal: Goal) -> None:
        self.asked, self.problem, model = asked, problem_of(asked, goal), asked.model
        self._observed = [name for name in goal.targets if name in model.observables]
        self._states = [model.states.index(name) for name in goal.targets if name in model.states]
        self.differences = asked.differences if self._observed else ()
        self._done: dict[object, tuple[Plan, Totals]] = {}  # by series

    def outcomes_with(self, run: Run, earlier: list[Outcome]) -> list[Outcome]:
        plan, work = self._plan_of(run), self.work
        totals = self._totals(plan)
        reading = self._reading(plan, totals, run)
        if isinstance(run, Final):
            self.final, self.final_work = (plan, totals), steps_tried(totals)
        if isinstance(run, Trial) and reading.is_sound and not plan.method.correction:
            estimate = estimate_of(plan, totals, "reference")
            rate = noisy_rate(self._compiled, plan.grid.times, estimate, lasting=True)
            reading = replace(reading, lasting_rate=rate)
        contradicts = isinstance(run, CrossCheck) and self._contradicts(plan, totals, reading)
        return [*earlier, Outcome(run, reading, self.work - work, contradicts)]

    def _reading(self, plan: Plan, totals: Totals, run: Run) -> Reading:
        return _Reader(plan, totals, isinstance(run, Trial)).reading(self._observed, self._states)

    def _plan_of(self, run: Run) -> Plan:
        """No other run shares the final run's seed, and so its paths."""
        asked, method, level = self.asked, self.method(run.step), run.step.level
        grid, reference = replace(asked.grid, dt=self.problem.dt_at(level)), asked.reference
        is_endless = asked.model.is_endless
        if isinstance(run, CrossCheck):
            grid = TimeGrid(
                UNRELATED * grid.dt, grid.t_end, _TIMES_FOR_WINDOWS if is_endless else 2
            )
            seed = seed_of(asked.seed, "unrelated", level)
            return Plan(asked.model, method, grid, run.paths, seed, is_grouped=True)
        if isinstance(run, Trial):
            times = min(grid.points or _TIMES_FOR_STATES, _TIMES_FOR_STATES)
            times = times if self._states else _TIMES_FOR_OBSERVABLES
            grid = replace(grid, points=_TIMES_FOR_WINDOWS if is_endless else times)
            (coarse, fine), seed = paired_methods(method), seed_of(asked.seed, level)
            plan = Plan(asked.model, coarse, grid, run.paths, seed, is_grouped=True, is_trial=True)
            plan = replace(plan, shares_variance=asked.shares_variance)
            return replace(plan, reference=fine, differences=self.differences)
        if reference and reference.correction:
            reference = replace(reference, milstein=run.step.milstein, adapt=run.step.limit)
        return replace(
            asked,
            method=method,
            grid=grid,
            paths=run.paths,
            stored=min(self.problem.goal.stored, run.paths),
            reference=reference,
            differences=self.differences or asked.differences,
        )

    def _totals(self, plan: Plan) -> Totals:
        """It goes on from a smaller run of the same series, where that ended on a whole block."""
        earlier, begun = self._done.get(plan.series, (None, Totals()))
        if earlier and earlier.paths == plan.paths:
            return begun
        if not (earlier and earlier.paths < plan.paths and earlier.paths % plan.block_size == 0):
            begun = Totals()
        totals = self._simulate(plan, begun)
        self._done[plan.series] = plan, totals
        # A pack costs the same if it is not full.
        self.work += (steps_tried(totals) - steps_tried(begun)) * max(LANES / plan.paths, 1)
        return totals

    @np.errstate(all="ignore")
    def _contradicts(self, plan: Plan, totals: Totals, reading: Reading) -> bool:
        """Whether it ends further from the final run than their noise allows, with some slack."""
        a, b = estimate_of(*self.final, "main"), estimate_of(plan, totals, "main")
        observed = [plan.model.columns.index(name) for name in self._observed]
        means, columns = observed + self._states, observed + 2 * self._states
        gaps = np.append((a.mean[-1] - b.mean[-1])[means], (a.std[-1] - b.std[-1])[self._states])
        of_spread = np.fmax(a.std[-1], b.std[-1]) / plan.paths**0.5
        of_stderr = np.fmax(a.stderr[-1] * (self.final[0].paths / plan.paths) ** 0.5, b.stderr[-1])
        noise = np.nan_to_num(np.fmax(of_spread, of_stderr)[columns])
        size = _Reader(*self.final, False).reading(self._observed, self._states).value
        slack = CROSS_CHECK_SLACK * self.problem.goal.allowed(size[: len(columns)])
        return bool((np.abs(gaps) > CLEARLY * noise + slack).any())


class _Reader:
    """Of one run, or of a pair whose finer run is the plan's reference."""

    def __init__(self, plan: Plan, totals: Totals, is_paired: bool) -> None:
        self._plan, self._totals, self._is_paired = plan, totals, is_paired
        self._roles = "main", "reference" if is_paired else "main"
        self._moments = cache(self._moments_of)

    def _moments_of(self, role: str) -> tuple[Sampled, Sampled]:
        """For a formula of means, the std of a mean with the same error stands in."""
        (mean, std), model = sampled_moments(self._plan, self._totals, role), self._plan.model
        columns = map(model.columns.index, model.of_means)
        stand_ins = {k: Sampled.exact(mean[:, k].stderr * self._plan.paths**0.5) for k in columns}
        return mean, std.with_columns(stand_ins) if stand_ins else std

    @np.errstate(all="ignore")
    def reading(self, observed: list[str], states: list[int]) -> Reading:
        plan, sums, finer = self._plan, self._totals.sums, self._roles[1]
        coarse_steps, steps = (sums[f"steps of {role}"] for role in self._roles)
        lost = max(plan.paths - int(sums[r].count[-1, 0]) for r in (*self._roles, *plan.variants))
        crowded = int(sums["crowded"].paths) if plan.model.events else 0
        excess = np.zeros((2, len(plan.model.columns)))  # at the end, and over all times
        if not plan.is_weighted(plan.methods[finer]):
            shares = np.nan_to_num(sums[finer].shares_of_few()).clip(0, 1)
            excess = _PATHS_OVER_GROUP * (shares - _USUAL_SHARE_OF_PATHS - _FEW_PATHS / plan.paths)
        of_observed, *slopes = self._of_observables(observed, excess[0])
        runs = 1 + sum(len(each.weights() | each.weights(2)) for each in plan.differences)
        of_states, shares = [self._of_states(states, excess[1])] if states else [], []
        if plan.shares_variance:  # a mean may then be 0, and is held to its std if that is larger
            of_observed = replace(of_observed, least_size=of_observed.spread)
            shares, runs = self._of_shares(observed), runs + len(runs_of(plan.model))
        reading = joined(
            [of_observed, *of_states, *slopes, *shares],
            tries=runs * float(steps.tried) / plan.paths,
            coarse_tries=runs * float(coarse_steps.tried) / plan.paths,
            firings=runs * float(steps.firings) / plan.paths,
            lost=lost + crowded,
            is_crowded=bool(crowded),
            # A final run's fixed step may be long, since the rungs below it measure its error.
            too_long=float(steps.too_long)
            / plan.paths
            * bool(self._is_paired or plan.method.adapt),
            blind=int(steps.blind),
            have_states_settled=self._have_states_settled(),
        )
        # Where paths leap, none that was not drawn could differ by the step either.
        return replace(reading, noise=0 * reading.noise) if plan.leaps("main") else reading

    def _have_states_settled(self) -> bool:
        (coarse, _), (fine, std) = map(self._moments, self._roles)
        gap = np.abs(coarse.value - fine.value) - CLEARLY * np.nan_to_num(fine.stderr)
        size = np.hypot(fine.value, np.nan_to_num(std.value)).max(axis=0)
        return bool((gap <= _SETTLED * size)[:, : len(self._plan.model.states)].all())

    def _of_states(self, states: list[int], excess: Array) -> Reading:
        coarse, fine = (
            Sampled.stacked([moment[:, i] for moment in self._moments(role) for i in states])
            for role in self._roles
        )
        reading = read_curves(fine, coarse, self._plan.paths, excess[2 * states])
        return replace(reading, value=np.tile(rms(np.hypot(*np.split(fine.value, 2))), 2))

    def _of_observables(self, names: list[str], excess: Array) -> list[Reading]:
        """Their means, and then their slopes by each parameter."""
        plan, model = self._plan, self._plan.model
        columns = [*map(model.columns.index, names)]
        is_formula = np.array([name in model.of_means for name in names], bool)
        values = [(model.questions if n in model.of_means else model.observables)[n] for n in names]
        is_test = np.array([*map(model.is_probability, names)], bool)
        jumps, kinks = (np.array([*map(test, values)], bool) for test in (has_jump, has_kink))

        def means(role: str) -> Sampled:
            return self._moments(role)[0][-1, columns]

        fine, stds = means(self._roles[1]), np.nan_to_num(self._moments(self._roles[1])[1].value)
        std = stds[-1, columns]
        varies = model.is_random and bool(
            stds[:, : len(model.states)].any() or model.events or model.drawn
        )
        is_constant = (kinks | bool(model.events)) & (std == 0) & varies
        size = _JUMP_OVER_SIZE * (np.abs(fine.value) if model.tilt else np.hypot(fine.value, std))
        stated = [*map(stated_jump, values)]
        jump = size if model.tilt else np.where(is_test, 1.0, np.fmax(size, stated))
        # An average over the long run holds so many jumps that one more is nothing.
        jumps &= np.array([not is_long_average(model, name) for name in names], bool)
        may_differ = jumps & varies & np.array([*map(jumps_by_path, values)], bool)
        least = jump / plan.paths * (may_differ | is_constant)
        reading = read(fine, means("main"), plan.paths, least, excess[columns] * ~is_formula)
        for k in np.flatnonzero(is_test & (not plan.is_weighted(plan.method))):
            if interval := binomial_interval(fine.value[k], plan.paths):
                reading.sampling[k] = max(reading.sampling[k], *abs(interval - fine.value[k]))
        is_blind = is_constant & (jump == 0)
        if is_strongly_tilted(plan, self._totals):
            is_blind |= np.array([is_aimed_at_one_side(model, name) for name in names], bool)
        reading = replace(
            reading,
            sampling=np.where(is_blind, np.inf, reading.sampling),
            is_probability=is_test,
            is_constant=is_constant if model.is_random else jumps,
            spread=std,
        )
        # A path's outcome may change with a parameter even where none did, as by one jump more.
        may_flip = (jumps | any(event.rate for event in model.events)) & model.is_random
        flip = np.where(is_test & (not model.tilt), 1, size / _JUMP_OVER_SIZE) / plan.paths
        return [reading] + [
            replace(
                read_slopes(each, means, self._is_paired, reading, may_flip * flip),
                overreach=self._overreach(each, columns, jumps),
            )
            for each in (plan.differences if names else ())
        ]

    def _of_shares(self, names: list[str]) -> list[Reading]:
        """Each is held to the tolerance itself, as if its size were 1."""
        plan, model = self._plan, self._plan.model
        names = [name for name in names if name not in model.of_means]
        places = [list(model.observables).index(name) for name in names]
        coarse, fine = (shares_in(self._totals.sums[f"{role} shares"]) for role in self._roles)
        # What one more path would add, if a test turned on it.
        may_turn = np.array([*map(model.is_probability, names)], bool) & (fine.variance[places] > 0)
        least = np.where(may_turn, 1 / (2 * plan.paths * fine.variance[places]), 0)
        return [
            replace(read(ours[i, places], theirs[i, places], plan.paths, least), least_size=1.0)
            for ours, theirs in ((fine.first, coarse.first), (fine.total, coarse.total))
            for i in range(len(ours.value))
        ]

    def _overreach(self, each: Difference, columns: list[int], jumps: Array) -> Array:
        """How far off each slope clearly is, because its change spans a whole feature."""
        if each.shrinking and self._is_paired:
            gap = each.combined(lambda r: self._moments(r)[0][-1, columns], each.shrinking, True)
            return np.asarray(np.abs(gap.value) - CLEARLY * gap.stderr)
        runs = [self._moments(each.role(moves, self._is_paired)) for moves in (0, *each.weights())]
        means, stds = np.array(
            [[part.value[-1, columns] for part in run] for run in runs]
        ).swapaxes(0, 1)
        move, std = np.abs(means - means[0]).max(axis=0), np.nan_to_num(stds).max(axis=0)
        return np.where(jumps & (move > _LARGE_MOVE * std), move / (each.change * each.unit), 0)
