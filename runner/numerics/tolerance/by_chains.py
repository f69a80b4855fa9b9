"""Sampling by subset simulation, for one rare target. The planner's "paths" are then replicas.

There is one climb, at a coarse step: the *guide*. Each rung is a look at some of its states, so
every replica that a trial takes belongs to the final run too. Where no step is a good guide to the
finer ones, each run of the search climbs for itself, on its own step or pair of steps.

A look cannot see a path that fails at a fine step and is far from that at the guide's. So a guide
is first tried by chains that follow the higher of its score and that at half its step. It is
refused if the failing paths of the two are too unlike, and replaced later if the looks prove noisy.
"""

import math
from dataclasses import replace

import numpy as np

from ...compiler.records import LANES
from ...kernel.grid import TimeGrid
from ..estimator import Sampled
from ..plan import Batch, Look, Plan, RareRun
from ..rare.chains import thinning_of
from ..rare.estimate import COARSE, FINE, HARMLESS, RARELY_BLIND, RareEstimate, lost_share
from ..rare.limits import FEWEST_REPLICAS, MOST_REPLICAS, most_steps
from ..rare.strata import BLIND, CROWDED, MEAN, MET, NEAR, SCATTER, TOO_LONG
from ..slopes.differences import Difference, differences_of
from ..totals import Totals
from .actions import CrossCheck, Final, Outcome, Run, Step, Trial
from .goal import Goal
from .ladder import TREND_RUNGS
from .problem import Sizes, problem_of
from .readings import Reading, joined, read, read_slopes
from .search import CLEARLY, CROSS_CHECK_SLACK, UNRELATED, Sampling, Simulate

_SIZES = Sizes(
    pilot=4,
    least_trial=8,
    trial=16,
    final_over_trial=2,
    cross_check=3,
    has_any_size=True,
    least_costed=1,
    most=MOST_REPLICAS,
)
_FEWEST_STEPS_OF_CURVE = 16  # so that the probability over time has a shape
_SECOND_LOOK = 3  # the level that is tried if the model's own dt does not lead to the event
_MOST_SCATTER = 70  # tolerances, beyond the mean; see SCATTER in rare/strata.py
_MOST_SPURIOUS = 2.5  # a guide's mean over that at half its step
_MOST_TOO_LONG = 0.5  # of the paths near the event, at half a guide's step
_NOISY_LOOKS = 2.0  # the answer's relative error over the climb's, past which the guide is poor
_LOOKED_SHARE = 0.04  # about: the paths that all looks take, over those of the climb
_MOST_LAG = 4  # all replicas, over those that a new rung has
_UNRELATED_PARTS = 5, 8  # of the cross-check, to those of the final run
# Replicas are skewed, and the search stops as soon as their spread seems small enough.
_FOR_STOPPING = 1.15  # on the sampling bound


class ByChains(Sampling):
    """Making one chooses the guide. Its `first_look` says whether chains reach the event."""

    def __init__(self, asked: Plan, goal: Goal, simulate: Simulate) -> None:
        self._simulate, self.work = simulate, 0.0
        self.ask(asked, goal)

    def ask(self, asked: Plan, goal: Goal) -> None:
        free = [key for key in goal.free if key != "ensemble"] + ["ensemble"] * (not goal.replicas)
        self.asked, self._goal, self.differences = asked, goal, rare_differences(asked, goal)
        problem = problem_of(asked, replace(goal, free=tuple(free)))
        self._longest = most_steps(asked.model, asked.method)
        level = problem.coarsest
        if asked.model.observables[goal.targets[0]].uses & {"ever", "peak", "count", "integral"}:
            level = max(level, min(problem.level_of(problem.t_end / _FEWEST_STEPS_OF_CURVE), 0))
        self.problem = self._unguided = replace(
            problem, paths=goal.replicas or 1, runs_per_final=1, highest=level
        )
        level = max(level, problem.adaptive_level - 1)  # its half must follow the functions of time
        finest = max(level, 0) if problem.is_free("dt") else 0
        self._levels = [k for k in range(level, finest + 1) if self._fits(k)] or [0]
        self._levels = [0] if problem.is_static else self._levels
        self._done: dict[object, tuple[RareRun, Totals]] = {}  # by series
        self._piloted: set[RareRun] = set()
        self._choose_guide()

    def _fits(self, level: int) -> bool:
        return self.problem.steps_at(level) <= self._longest

    def _choose_guide(self) -> None:
        """The coarsest step whose chains reach the event, and the paths that fail at half of it."""
        problem, self._guide = self.problem, None
        while self._levels and not self._guide:
            step = Step(problem.milstein, self._levels.pop(0), problem.limit)
            trial = replace(self._climb_at(step, FEWEST_REPLICAS), pairing="guide")
            found = self.first_look = self._estimate(trial, is_trial=True)
            if _is_good_guide(found, problem.goal):
                self._guide = step
            elif found.failure:  # it may be impossible, so few more steps are tried
                may_refine = problem.is_free("dt") and not problem.is_static
                may_refine &= self._fits(_SECOND_LOOK)
                later = self._levels[-1:] or [_SECOND_LOOK] * (
                    step.level < _SECOND_LOOK and may_refine
                )
                self._levels = [] if found.scored.has_common_part else later
        self._guide = None if problem.is_static else self._guide  # there is no finer step
        self.begin_again(self.differences)

    def _climb_at(self, step: Step, replicas: int) -> RareRun:
        grid = replace(self.asked.grid, dt=self.problem.dt_at(step.level))
        name, method = self.problem.goal.targets[0], self.method(step)
        return RareRun(name, method, grid, replicas, differences=self.differences)

    def begin_again(self, differences: tuple[Difference, ...]) -> None:
        self.differences, found, problem = differences, self.first_look, self._unguided
        paths = max(float(found.effort.paths) / FEWEST_REPLICAS, 1) * (1 + len(found.run.variants))
        sizes = replace(_SIZES, most_steps=self._longest, paths_each=paths)
        if guide := self._guide:
            self._run = replace(self._climb_at(guide, 0), batches=())
            sizes = replace(
                sizes,
                paths_each=_LOOKED_SHARE * paths,
                work_each=paths * problem.steps_at(guide.level),
                is_nested=problem.is_free("ensemble"),
            )
            problem = replace(problem, highest=guide.level)
        self.problem = replace(problem, sizes=sizes, fewest_paths=0)

    def _estimate(self, run: RareRun, is_trial: bool, is_kept: bool = True) -> RareEstimate:
        """It goes on from the replicas that are done. Later runs go on from it if it `is_kept`."""
        asked, (method, grid) = self.asked, run.stepping(run.answer)
        plan = Plan(asked.model, method, TimeGrid(grid.dt, grid.t_end, 2), 0, asked.seed)
        plan, series = replace(plan, rare=(run,), is_trial=is_trial), (run.key, run.climb)
        earlier_run, begun = self._done.get(series, (run, Totals()))
        if (
            begun.blocks > run.replicas
            or run.batches[: len(earlier_run.batches)] != earlier_run.batches
        ):
            begun = Totals()
        totals = self._simulate(plan, begun) if begun.blocks < run.replicas else begun
        found, earlier = (RareEstimate(run, asked.model, each) for each in (totals, begun))
        self.work += float(found.effort.tried - (earlier.effort.tried if begun.blocks else 0))
        self.work += float(found.pilot.tried) * (run.climb not in self._piloted)
        self._piloted.add(run.climb)
        if is_kept:
            self._done[series] = run, totals
        if not is_trial:
            self.final, self.final_work = (plan, totals), float(found.effort.tried)
        return found

    @property
    def final_estimate(self) -> RareEstimate:
        plan, totals = self.final
        return RareEstimate(plan.rare[0], plan.model, totals)

    def outcomes_with(self, run: Run, earlier: list[Outcome]) -> list[Outcome]:
        work, rungs = self.work, earlier
        found = self._looked_at(run) if self._guide else self._climbed_for(run)
        if isinstance(run, CrossCheck):
            reading, is_poor = earlier[-1].reading, self._contradicts(found)
        else:
            reading = self._reading(found, run)
            is_poor = bool(self._guide and reading.is_sound and self._has_noisy_looks(found, run))
        if self._guide and is_poor and self.work < self.problem.goal.budget / 2:
            self._choose_guide()
            return []
        if self._guide and self.problem.sizes.is_nested and not isinstance(run, CrossCheck):
            rungs = [  # the new replicas add to every rung of their ladder
                replace(o, reading=self._reading(found, o.run)) if isinstance(o.run, Trial) else o
                for o in earlier
            ]
        contradicts = is_poor and isinstance(run, CrossCheck)
        return [*rungs, Outcome(run, reading, self.work - work, contradicts)]

    def _climbed_for(self, run: Run) -> RareEstimate:
        own = self._climb_at(run.step, run.paths)
        if isinstance(run, CrossCheck):
            own = replace(own, grid=replace(own.grid, dt=UNRELATED * own.grid.dt), differences=())
        own = replace(own, pairing="paired" if isinstance(run, Trial) else None)
        return self._estimate(own, is_trial=not isinstance(run, Final))

    def _look(self, step: Step) -> Look:
        assert self._guide
        return Look(step.milstein, step.limit, 2 ** (step.level - self._guide.level))

    def _looked_at(self, run: Run) -> RareEstimate:
        """Add replicas with the looks that the run needs: those of its ladder, or its own."""
        step, look, so_far = run.step, self._look(run.step), self._run
        looks = [each for each in so_far.looks if each.family == look.family]
        if isinstance(run, CrossCheck):  # its few replicas are no part of the final run
            ours, theirs = _UNRELATED_PARTS
            other = look._replace(parts=max(look.parts, theirs) * ours // theirs)
            check = replace(so_far.grown(run.paths, [other]), answer=other.half)
            return self._estimate(check, is_trial=True, is_kept=False)
        if isinstance(run, Trial):
            # A trend takes three rungs, so a new ladder of fixed steps gets them all at once.
            ahead = [step.finer(k) for k in range(1, 1 if looks or step.adapts else TREND_RUNGS)]
            looks += [look, *(self._look(each) for each in ahead if self._fits(each.level + 1))]
            # A new rung adds its noise to the answer, so it must not have far fewer than the rest.
            wanted = max(run.paths, so_far.replicas // _MOST_LAG * (not step.adapts))
            self._run = so_far.grown(wanted - so_far.replicas_with(look), looks)
            return self._estimate(self._run, is_trial=True)
        if not self.problem.is_step_set:  # finer rungs have no part in its bound
            looks = [each for each in looks if each.parts < look.parts]
        if not self.problem.sizes.is_nested:  # it has just the replicas that the user set
            own = replace(so_far, replicas=run.paths, batches=(Batch(0, tuple(looks or [look])),))
            return self._estimate(replace(own, answer=look), is_trial=False, is_kept=False)
        more = max(run.paths - so_far.replicas, FEWEST_REPLICAS * (not looks))
        self._run = so_far.grown(more, looks or [look])
        return self._estimate(replace(self._run, answer=look), is_trial=False)

    def _has_noisy_looks(self, found: RareEstimate, run: Run) -> bool:
        """Whether paths that fail at the final step are too often far from that in the climb."""
        climbed, finer = found.at(None).sum()[MEAN], found.total[MEAN]
        noise, usual = finer.stderr * abs(climbed.value), climbed.stderr * abs(finer.value)
        return isinstance(run, Final) and not run.last_resort and bool(noise > _NOISY_LOOKS * usual)

    def _contradicts(self, check: RareEstimate) -> bool:
        final = self.final_estimate
        ours, theirs = final.total[MEAN], check.total[MEAN]
        few = math.sqrt(final.run.replicas / _SIZES.cross_check) * ours.stderr
        slack = CROSS_CHECK_SLACK * self.problem.goal.allowed(ours.value)
        room = CLEARLY * max(theirs.stderr, ours.stderr if self._guide else few) + slack
        return bool(check.failure or abs(ours.value - theirs.value) > room)

    def _reading(self, found: RareEstimate, run: Run) -> Reading:
        """A rung's sampling bound is scaled to its own replicas, which may be fewer than all."""
        is_paired, replicas, thinning = isinstance(run, Trial), found.run.replicas, 1.0
        fine = coarse = found.total
        health = found.health_at(found.run.answer)[None]
        if is_paired:
            look = self._look(run.step) if self._guide else None
            pair = found.runs_of(look)
            fine = found.at(look.half).sum() if look else pair[FINE]
            coarse, health = fine + pair[COARSE] - pair[FINE], pair.value[: FINE + 1]
            if look:
                replicas = found.run.replicas_with(look)
                thinning = thinning_of(look)

        def means(role: str) -> Sampled:
            is_finer = role == "reference" or role.endswith(" finer")
            return found.mean_of(role, fine if is_finer else coarse)

        # No change in any chain is no proof of none, and a finer look sees fewer of them.
        least = thinning * np.abs(means("reference").value) / (LANES * replicas)
        own = read(means("reference"), means("main"), replicas, least)
        own = replace(own, value=own.value + (math.nan if found.failure else 0))
        reading = joined(
            [own, *(read_slopes(d, means, is_paired, own, least) for d in self.differences)]
        )
        reading = replace(reading, sampling=_FOR_STOPPING * reading.sampling)
        reading = self._with_other_errors(reading, found, fine)
        tries = float(found.effort.tried) / found.run.replicas
        shares = (2 / 3, 1 / 3) if found.run.pairing else (1, 1)
        return replace(
            reading,
            sampling=reading.sampling * math.sqrt(found.run.replicas / replicas),
            tries=tries * shares[0],
            coarse_tries=tries * shares[1],
            lost=math.ceil(lost_share(health) * replicas),
            is_crowded=bool(health[-1, CROWDED] > HARMLESS * health[-1, MET]),
            too_long=health[-1, TOO_LONG]
            / (health[-1, NEAR] or 1)
            * (is_paired or run.step.adapts),
            blind=int(health[-1, BLIND] > RARELY_BLIND * health[-1, NEAR]),
        )

    def _with_other_errors(self, reading: Reading, found: RareEstimate, tally: Sampled) -> Reading:
        """Beside those of the step and of sampling."""
        return reading


def _is_good_guide(trial: RareEstimate, goal: Goal) -> bool:
    """Whether paths that fail at half its step come near to that at its own, and the reverse."""
    coarse, fine = trial.runs_of(None).value
    size = abs(fine[MEAN])
    return not (
        trial.failure
        or trial.lost_share
        or fine[SCATTER] > size + _MOST_SCATTER * goal.allowed(size)
        or abs(coarse[MEAN]) > _MOST_SPURIOUS * size
        or fine[TOO_LONG] > _MOST_TOO_LONG * fine[NEAR]
    )


def rare_differences(asked: Plan, goal: Goal) -> tuple[Difference, ...]:
    return differences_of(asked.model, goal.rare_changes or {}, asked.grid.t_end, is_checked=True)
