"""Sampling by subset simulation, for one rare target. The planner's "paths" are then replicas.

There is one climb, at a coarse step: the *guide*. Each rung is a look at some of its states, so
every replica that a trial takes belongs to the final run too.
"""

import math
from dataclasses import replace

import numpy as np

from ...compiler.records import LANES
from ...kernel.control.errors import USUAL_LIMIT
from ...kernel.grid import TimeGrid
from ..estimator import Sampled
from ..plan import Batch, Look, Plan, RareRun
from ..rare.chains import chance_of
from ..rare.estimate import COARSE, FINE, HARMLESS, RARELY_BLIND, RareEstimate, lost_share
from ..rare.limits import FEWEST_REPLICAS, MOST_REPLICAS, most_steps
from ..rare.strata import ASTRAY, BLIND, CROWDED, MEAN, MET, NEAR, TOO_LONG
from ..slopes.differences import Difference, differences_of
from ..totals import Totals
from .actions import CrossCheck, Final, Outcome, Run, Step, Trial
from .goal import Goal
from .ladder import TREND_RUNGS
from .problem import Sizes, problem_of
from .readings import Reading, joined, read, read_slopes
from .search import CLEARLY, CROSS_CHECK_SLACK, Sampling, Simulate

_SIZES = Sizes(
    pilot=4,
    least_trial=8,
    trial=16,
    final_over_trial=2,
    cross_check=3,
    large=16,
    least_costed=1,
    most=MOST_REPLICAS,
)
_FEWEST_STEPS_OF_CURVE = 16  # so that the probability over time has a shape
_FINER_GUIDES = 3  # levels beyond the model's dt, that a climb may take
_SHARE_FOR_GUIDES = 0.1  # of the budget
_ASTRAY_TO_BIAS = 2  # a step's half shows half of what the step misses, at order 1
_MOST_ASTRAY = 0.15  # of the tolerance
_MOST_TOO_LONG = 0.5  # of the paths near the event
_NOISY_LOOKS = 2.0  # the answer's relative error over the climb's, past which the guide is poor
_LOOKED_LEVELS = 2.5  # a look's paths, in levels at its highest chance
_UNRELATED = 5 / 8  # of the final run's parts


class ByChains(Sampling):
    """Making one chooses the guide. Its `first_look` says whether chains reach the event."""

    def __init__(self, asked: Plan, goal: Goal, simulate: Simulate) -> None:
        free = [key for key in goal.free if key != "ensemble"] + ["ensemble"] * (not goal.replicas)
        self.asked, self._simulate, self.work = asked, simulate, 0.0
        self.differences = rare_differences(asked, goal)
        problem = problem_of(asked, replace(goal, free=tuple(free)))
        self._longest = most_steps(asked.model, asked.method)
        self.problem = replace(problem, paths=goal.replicas or 1, runs_per_final=1)
        self._guides = self._candidates()
        self._choose_guide()

    def _candidates(self) -> list[Step]:
        """The cheapest first. A step whose half misses a function of time is none."""
        problem, (name,) = self.problem, self.problem.goal.targets
        level = max(problem.coarsest, problem.adaptive_level - 1)
        if self.asked.model.observables[name].uses & {"ever", "peak", "count", "integral"}:
            level = max(level, min(problem.level_of(problem.t_end / _FEWEST_STEPS_OF_CURVE), 0))
        finest = max(level, 0) + _FINER_GUIDES if problem.is_free("dt") else 0
        levels = range(min(level, finest), finest + 1)
        steps = [Step(problem.milstein, k, problem.limit) for k in levels]
        usual = steps[max(len(steps) - 1 - _FINER_GUIDES * problem.is_free("dt"), 0)]
        if problem.is_free("adapt") and not problem.limit:
            steps.insert(len(steps) - 2, replace(usual, limit=USUAL_LIMIT))
        if problem.is_free("scheme"):
            steps.append(replace(usual, milstein="siml"))
        return [s for s in steps if problem.steps_at(s.level) <= self._longest] or steps[:1]

    def _choose_guide(self) -> None:
        """The first whose chains reach the event, on the paths that fail at half its step too."""
        goal, tried = self.problem.goal, list[tuple[tuple[float, ...], Step, RareEstimate]]()
        while self._guides and not (tried and self.work > _SHARE_FOR_GUIDES * goal.budget):
            guide = self._guides.pop(0)
            run = replace(self._climb_at(guide), replicas=FEWEST_REPLICAS, is_paired=True)
            found = self._estimate(run, Totals(), is_trial=True)
            self.work += float(found.pilot.tried)
            fine = found.runs_of(None).value[FINE]
            is_too_long = fine[TOO_LONG] > _MOST_TOO_LONG * fine[NEAR]
            astray = _astray(found) > _MOST_ASTRAY * (goal.relative or 1) and _astray(found)
            faults = bool(found.failure), found.lost_share, is_too_long, astray
            tried.append((faults, guide, found))
            if not any(faults) or (found.failure and found.scored.has_common_part):
                break
            if found.failure:  # it may be impossible, so only two more steps are tried
                later = [s for s in self._guides if s.milstein == guide.milstein and not s.adapts]
                self._guides = [s for s in later if s.level in (0, _FINER_GUIDES)]
        _, self._guide, self.first_look = min(tried, key=lambda each: each[0])
        self.begin_again(self.differences)

    def _climb_at(self, guide: Step) -> RareRun:
        grid = replace(self.asked.grid, dt=self.problem.dt_at(guide.level))
        name, method = self.problem.goal.targets[0], self.method(guide)
        return RareRun(name, method, grid, 0, differences=self.differences)

    def begin_again(self, differences: tuple[Difference, ...]) -> None:
        self.differences, self._totals = differences, Totals()
        self._run, found = replace(self._climb_at(self._guide), batches=()), self.first_look
        runs = 1 + len(self._run.variants)
        paths = max(float(found.effort.paths) / FEWEST_REPLICAS, 1) * runs
        looked = (
            _LOOKED_LEVELS
            / found.pilot.levels[found.main_way]
            * chance_of(self._look(self._guide.finer(2)))
        )
        sizes = replace(
            _SIZES,
            most_steps=self._longest,
            paths_each=3 * paths * min(looked, 1),
            work_each=runs * float(found.effort.tried) / (3 * FEWEST_REPLICAS),
            is_nested=not self.problem.goal.replicas,
        )
        self.problem = replace(self.problem, sizes=sizes, highest=self._guide.level)

    def _look(self, step: Step) -> Look:
        return Look(step.milstein, step.limit, 2 ** (step.level - self._guide.level))

    def _estimate(self, run: RareRun, begun: Totals, is_trial: bool) -> RareEstimate:
        asked = self.asked
        method, grid = run.stepping(run.answer)
        plan = Plan(asked.model, method, TimeGrid(grid.dt, grid.t_end, 2), 0, asked.seed)
        plan = replace(plan, rare=(run,), is_trial=is_trial)
        totals = self._simulate(plan, begun) if begun.blocks < run.replicas else begun
        found, earlier = (RareEstimate(run, asked.model, each) for each in (totals, begun))
        self.work += float(found.effort.tried - (earlier.effort.tried if begun.blocks else 0))
        if not is_trial:
            self.final, self.final_work = (plan, totals), float(found.effort.tried)
        return found

    def _grown(self, more: int, looks: list[Look]) -> RareRun:
        run, batch = self._run, Batch(self._run.replicas, tuple(sorted(looks)))
        if more <= 0:
            return run
        if run.batches and run.batches[-1].looks == batch.looks:
            return replace(run, replicas=run.replicas + more)
        more = max(more, FEWEST_REPLICAS)
        return replace(run, replicas=run.replicas + more, batches=(*run.batches, batch))

    def _ladder_of(self, step: Step) -> list[Look]:
        """The looks so far that differ from it by halvings alone."""
        own = step.milstein, step.limit * self._look(step).parts ** 2
        return [k for k in self._run.looks if (k.milstein, k.adapt * k.parts**2) == own]

    def _replicas_with(self, look: Look) -> int:
        batches = self._run.batches
        ends = [*(batch.first for batch in batches[1:]), self._run.replicas]
        return sum(end - b.first for b, end in zip(batches, ends, strict=False) if look in b.looks)

    def outcomes_with(self, run: Run, earlier: list[Outcome]) -> list[Outcome]:
        work, step, look = self.work, run.step, self._look(run.step)
        looks = self._ladder_of(step)
        if isinstance(run, CrossCheck):
            return self._cross_check(run, earlier)
        if isinstance(run, Trial):
            # A trend takes three rungs, so a new ladder of fixed steps gets them all at once.
            ahead = [step.finer(k) for k in range(1, 1 if looks or step.adapts else TREND_RUNGS)]
            fitting = [s for s in ahead if self.problem.steps_at(s.level + 1) <= self._longest]
            looks = list({*looks, look, *map(self._look, fitting)})
            grown = self._grown(run.paths - self._replicas_with(look), looks)
        else:
            looks = looks or [look]
            is_new = not set(looks) <= set(self._run.looks)
            grown = replace(
                self._grown(max(run.paths - self._run.replicas, is_new), looks), answer=look
            )
        if isinstance(run, Final) and self.problem.goal.replicas:  # just so many, apart from trials
            own = replace(grown, replicas=run.paths, batches=(Batch(0, tuple(sorted(looks))),))
            found = self._estimate(own, Totals(), is_trial=False)
            return [*earlier, Outcome(run, self._reading(found, run), self.work - work)]
        found = self._estimate(grown, self._totals, isinstance(run, Trial))
        self._run, self._totals = grown, found.totals
        if self._guides and self._is_poor_guide(found, run):
            return self._with_next_guide()
        # Each replica adds to every rung of its ladder, so they are all read again.
        updated = [
            replace(o, reading=self._reading(found, o.run)) if isinstance(o.run, Trial) else o
            for o in earlier
        ]
        return [*updated, Outcome(run, self._reading(found, run), self.work - work)]

    def _is_poor_guide(self, found: RareEstimate, run: Run) -> bool:
        """Whether the paths that fail at a finer step are too often far from failing in the climb."""
        climbed, finer = (found.at(at).sum()[MEAN] for at in (None, self._look(run.step)))
        is_noisy = finer.stderr * abs(climbed.value) > _NOISY_LOOKS * climbed.stderr * abs(
            finer.value
        )
        is_affordable = self.work < self.problem.goal.budget / 2
        return bool(
            is_noisy
            and is_affordable
            and isinstance(run, Final)
            and not run.last_resort
            and self._reading(found, run).is_sound
        )

    def _with_next_guide(self) -> list[Outcome]:
        self._choose_guide()
        return []

    def _cross_check(self, run: CrossCheck, earlier: list[Outcome]) -> list[Outcome]:
        """Its few replicas are no part of the final run."""
        final, work, own = self.final_estimate, self.work, self._look(run.step)
        look = own._replace(parts=round(_UNRELATED * max(own.parts, 8)))
        if 2 * look.parts * self._run.grid.steps > self._longest:
            look = own._replace(parts=3)
        check = replace(self._grown(run.paths, [look]), answer=None)
        other = self._estimate(check, self._totals, is_trial=True).at(
            look._replace(parts=2 * look.parts, adapt=look.adapt / 4)
        )
        ours, theirs = final.total[MEAN], other.sum()[MEAN]
        slack = CROSS_CHECK_SLACK * self.problem.goal.allowed(ours.value)
        noise = max(theirs.stderr, ours.stderr * math.sqrt(final.run.replicas / run.paths) / 2)
        contradicts = bool(abs(ours.value - theirs.value) > CLEARLY * noise + slack)
        if contradicts and self._guides:
            return self._with_next_guide()
        return [*earlier, Outcome(run, earlier[-1].reading, self.work - work, contradicts)]

    @property
    def final_estimate(self) -> RareEstimate:
        plan, totals = self.final
        return RareEstimate(plan.rare[0], plan.model, totals)

    def _reading(self, found: RareEstimate, run: Run) -> Reading:
        """A rung's sampling bound is scaled to its own replicas, which may be fewer than all."""
        look, is_paired = self._look(run.step), isinstance(run, Trial)
        step = run.step.finer() if is_paired else run.step
        replicas = self._replicas_with(look) if is_paired else found.run.replicas
        fine = coarse = found.at(self._look(step)).sum()
        health = found.health_at(self._look(step))
        lost = lost_share(found.runs_of(look).value[: FINE + 1] if is_paired else health)
        if is_paired:
            coarse = fine + found.runs_of(look)[COARSE] - found.runs_of(look)[FINE]

        def means(role: str) -> Sampled:
            is_finer = role == "reference" or role.endswith(" finer")
            return found.mean_of(role, fine if is_finer else coarse)

        size = np.abs(fine.value[[MEAN]])
        least = size / (LANES * replicas)  # no change in any chain is no proof of none
        own = read(means("reference"), means("main"), replicas, least)
        own = replace(own, value=own.value + (math.nan if found.failure else 0))
        slopes = [read_slopes(each, means, is_paired, own, least) for each in self.differences]
        own = replace(own, bias=_ASTRAY_TO_BIAS * _astray(self.first_look) * size)
        reading = joined([own, *slopes])
        tries = float(found.effort.tried) / found.run.replicas
        return replace(
            reading,
            sampling=reading.sampling * math.sqrt(found.run.replicas / replicas),
            tries=max(tries, self.problem.cost_at(step.level)),
            coarse_tries=max(tries, self.problem.cost_at(run.step.level)),
            lost=math.ceil(lost * replicas),
            is_crowded=bool(health[CROWDED] > HARMLESS * health[MET]),
            too_long=health[TOO_LONG] / (health[NEAR] or 1) * (is_paired or step.adapts),
            blind=int(health[BLIND] > RARELY_BLIND * health[NEAR]),
        )


def _astray(first_look: RareEstimate) -> float:
    """The share of the mean at half the guide's step that its own scores do not lead to."""
    fine = first_look.runs_of(None).value[FINE]
    return float(fine[ASTRAY] / abs(fine[MEAN])) if fine[MEAN] else 0.0


def rare_differences(asked: Plan, goal: Goal) -> tuple[Difference, ...]:
    return differences_of(asked.model, goal.rare_changes or {}, asked.grid.t_end, is_checked=True)
