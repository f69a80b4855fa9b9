"""Meet a goal for the long run. Scouts find where to start, and the one search does the rest."""

import math
from dataclasses import replace

import numpy as np

from ....models.long_run.chains import UNSCORED, failure_of
from ....models.long_run.means import is_long_average
from ....models.long_run.signs import signs_of
from ...compiler.compiled import CompiledModel
from ...kernel.method import Method
from ..plan import Plan, power_below
from ..rare.limits import is_servable
from ..tolerance.actions import Cause, Final, Step
from ..tolerance.by_chains import ByChains
from ..tolerance.by_paths import ByPaths
from ..tolerance.goal import Goal
from ..tolerance.judging import known, more_budget
from ..tolerance.problem import problem_of
from ..tolerance.search import Simulate
from ..tolerance.targets import Samplings, Searches
from ..tolerance.verdict import Bound, Scouted, Verdict
from ..totals import Totals
from .samplings import EndlessChains, EndlessPaths, until
from .scouts import Scouts
from .settling import STRANDED, Obstacle, Settling

# Of the budget: what the scouts spend in any case, to come upon a seldom jump, and at most.
_LOOK_AHEAD, _MOST_SCOUTING = 1 / 200, 1 / 8
_CONFIRMING = 4  # they go so many times beyond a horizon, if they can, before it is trusted
_FINER_TRIES, _FINER = 3, 8  # of the scouts' step, where it loses paths or passes all over
_STEPS_FOR_FORCING = 1024
_TOO_SOON = 256  # steps, within which a hazard's paths have all failed
_RARE = 1 / 500  # failures of a path, within the least horizon
_WORTH_MORE = 4  # times the scouts
_EMPTY_LEGS = 4  # after which paths that have all failed show nothing more


class LongRun:
    def __init__(
        self, asked: Plan, goal: Goal, compiled: CompiledModel, simulate: Simulate
    ) -> None:
        self._asked, self._goal, self._compiled, self._simulate = asked, goal, compiled, simulate
        self._signs = {name: signs_of(asked.model, name) for name in goal.targets}
        self._scouts = Scouts(asked, self._signs, simulate)
        self._settling: dict[str, Settling] = {}
        self._chains: list[ByChains] = []

    def run(self) -> tuple[Verdict, Plan, Totals]:
        """As `Searches.run`."""
        self._scout()
        goal = self._goal
        rare = [name for name in goal.targets if self._rare_horizon(name)]
        settled = [n for n in goal.targets if n in rare or self._settling[n].least_horizon()]
        ordinary = [self._settling[name] for name in settled if name not in rare]
        needed = max((settling.least_horizon() or 0 for settling in ordinary), default=0)
        settled = [n for n in settled if n in rare or self._settling[n].last_horizon() >= needed]
        if settled:
            chosen = goal.rare and tuple(name for name in goal.rare if name in rare)
            left = replace(goal, targets=tuple(settled), rare=chosen)
            samplings = Samplings(self._by_paths, self._by_chains, self._simulate, rare)
            verdict, plan, totals = Searches(self._asked, left, samplings, self._scouts.work).run()
        else:
            verdict, plan, totals = self._best_estimate()
        unfired = {event.name: None for n in settled for event in self._settling[n].unfired()}
        verdict = replace(
            verdict, horizon=plan.grid.t_end, scouted=self._scouted(), unfired=tuple(unfired)
        )
        for name in reversed([name for name in goal.targets if name not in settled]):
            cause, reason = self._why_unsettled(name)
            targets = {**verdict.targets, name: Bound(None, None, None, None, None, None)}
            verdict = replace(verdict, cause=cause, reason=reason, targets=targets)
        return replace(verdict, targets={n: verdict.targets[n] for n in goal.targets}), plan, totals

    def _scout(self) -> None:
        """At the model's step, or at a finer one if that proves too coarse."""
        asked, goal = self._asked, self._goal
        problem = problem_of(until(asked, goal, _STEPS_FOR_FORCING * asked.grid.dt), goal)
        may_refine = problem.is_free("dt")
        method, dt = replace(asked.method, sampling="random"), asked.grid.dt
        dt = problem.dt_at(max(problem.fixed_level, 0)) if may_refine else dt
        for _ in range(_FINER_TRIES if may_refine else 1):
            self._send_scouts(method, dt)
            if not self._was_too_coarse(dt):
                break
            dt /= _FINER
        # Where all soon fail, more of them can look for a seldom long wait.
        scouts, spare = self._scouts, power_below(_LOOK_AHEAD * goal.budget / self._scouts.work)
        paths = min(spare * scouts.paths, scouts.most_paths)
        if paths >= _WORTH_MORE * scouts.paths and not (scouts.has_lost_paths or scouts.is_crowded):
            scouts.paths = paths
            self._send_scouts(method, self._scouted_dt)

    def _send_scouts(self, method: Method, dt: float) -> None:
        model, goal, self._scouted_dt = self._asked.model, self._goal, dt
        self._settling = {n: Settling(model, n, signs, goal) for n, signs in self._signs.items()}
        costs, before = [], self._scouts.work
        are_averages = all(is_long_average(model, name) for name in goal.targets)
        thinned_after = _LOOK_AHEAD * goal.budget if are_averages else math.inf
        for sighting in self._scouts.sightings(method, dt, thinned_after):
            for settling in self._settling.values():
                settling.add(sighting)
            costs.append(sighting.work - before)
            if self._has_seen_enough(costs, sighting.horizon):
                return

    def _has_seen_enough(self, costs: list[float], horizon: float) -> bool:
        """The cost of events may grow far faster than the horizon."""
        growth = max(costs[-1] / costs[-2], 2) if len(costs) > 1 else 2
        next_work = self._scouts.work + costs[-1] * (growth**2 / 2 - 1)
        if next_work > _MOST_SCOUTING * self._goal.budget:
            return True
        has_looked_ahead = next_work > _LOOK_AHEAD * self._goal.budget

        def is_done(name: str, settling: Settling) -> bool:
            recent = settling.sightings[-_EMPTY_LEGS:]
            if len(recent) == _EMPTY_LEGS and not settling.open_paths(recent[0]).any():
                return True
            least = settling.least_horizon() or self._rare_horizon(name) or math.inf
            return has_looked_ahead and horizon >= _CONFIRMING * least

        return all(is_done(*each) for each in self._settling.items())

    def _was_too_coarse(self, dt: float) -> bool:
        if self._scouts.work > _LOOK_AHEAD * self._goal.budget:
            return False
        has_failed = self._scouts.has_lost_paths or self._scouts.is_crowded
        for name, settling in self._settling.items():
            emptied = [s.horizon for s in settling.sightings if not settling.open_paths(s).any()]
            is_over_soon = min(emptied, default=math.inf) <= _TOO_SOON * dt
            if has_failed and not (settling.least_horizon() or self._rare_horizon(name)):
                return True
            if is_over_soon and "hazard" in self._asked.model.questions[name].uses:
                return True
        return False

    def _rare_horizon(self, name: str) -> float | None:
        """The horizon at which chains are to find the observable, if they are."""
        asked, goal, settling = self._asked, self._goal, self._settling[name]
        least = settling.least_horizon(is_rare=True)
        if not least or (goal.rare is not None and name not in goal.rare):
            return None
        last = settling.sightings[-1]
        if not is_servable(until(asked, goal, least), name):
            return None
        if not failure_of(asked.model, name):  # it is a probability
            return least if goal.rare or 0 <= last.estimates[name].value[0] < _RARE else None
        is_unfailed = last.values[self._signs[name].closed.key] == 0
        if (is_unfailed & ~last.is_moving).any():  # the chains know of no other end of a path
            return None
        horizons = np.array([sighting.horizon for sighting in settling.sightings])
        waiting = np.array([settling.waiting(k)[0] for k in range(len(horizons))])
        first = int(np.searchsorted(horizons, least))
        exposure = waiting[first + 1 :] @ np.diff(horizons)[first:]
        is_rare = (waiting[first] - waiting[-1]) * least < _RARE * exposure
        # Failures during the start-up must be left behind, or the chains would find only those.
        early = 1 - waiting[0], *-np.diff(waiting[: first + 1])
        busy = horizons[: first + 1][np.array(early) > 1.5 / last.paths].max(initial=0)
        return max(least, 2 * busy / UNSCORED * is_rare) if goal.rare or is_rare else None

    def _by_paths(self, goal: Goal) -> ByPaths:
        horizons = [chains.asked.grid.t_end for chains in self._chains]
        if not set(goal.targets) <= {chains.problem.goal.targets[0] for chains in self._chains}:
            horizons = [self._settling[name].best_horizon() for name in goal.targets]
        own = [self._settling[name] for name in goal.targets]
        last = min(settling.last_horizon() for settling in own)
        asked = until(self._asked, goal, min(max(horizons), last))
        paths = EndlessPaths(asked, goal, self._compiled, self._simulate)
        paths.spreads, paths.last = np.array([settling.spread() for settling in own]), last
        return paths

    def _by_chains(self, goal: Goal) -> ByChains:
        name = goal.targets[0]
        horizon = self._rare_horizon(name) or self._settling[name].least_horizon()
        asked = until(self._asked, goal, horizon or self._asked.grid.t_end)
        self._chains.append(EndlessChains(asked, goal, self._simulate))
        return self._chains[-1]

    def _best_estimate(self) -> tuple[Verdict, Plan, Totals]:
        """Where no target settles, one small run shows how far they came."""
        asked, goal = self._asked, self._goal
        sightings = next(iter(self._settling.values())).sightings
        asked = replace(asked, grid=replace(asked.grid, dt=self._scouted_dt))
        horizon = sightings[-1].horizon / _CONFIRMING if sightings else 0
        asked = until(asked, replace(goal, free=()), horizon)
        paths = ByPaths(asked, goal, self._compiled, self._simulate)
        size = self._scouts.paths if "ensemble" in goal.free else asked.paths
        paths.outcomes_with(Final(Step(asked.method.milstein, 0, asked.method.adapt), size), [])
        works = round(self._scouts.work + paths.work), round(paths.work)
        return Verdict(None, None, goal.relative, goal.absolute, *works, {}, ()), *paths.final

    def _scouted(self) -> dict[str, tuple[Scouted, ...]]:
        return {
            name: tuple(
                Scouted(s.horizon, *known(s.estimates[name].value[0], s.estimates[name].stderr[0]))
                for s in settling.sightings
            )
            for name, settling in self._settling.items()
        }

    def _why_unsettled(self, name: str) -> tuple[Cause, str]:
        settling, scouts = self._settling[name], self._scouts
        if settling.least_horizon():
            return Cause.UNSEEN, (
                f"Nearly all paths have failed by t={settling.last_horizon():.3g}, and another"
                f" target needs a longer run, which leaves none for {name}. Ask for it alone, with"
                f" targets={name}."
            )
        obstacle = settling.last_obstacle() or Obstacle(Cause.BUDGET, "has not settled")
        reached = settling.sightings[-1].horizon if settling.sightings else 0
        text = f"{name} {obstacle.text}, up to a horizon of {reached:.3g}."
        if scouts.is_crowded:
            return Cause.CROWDED, f"{text} Events then came too thick to follow; it may explode."
        if scouts.has_lost_paths and not settling.is_growing():
            return Cause.LOST, (
                f"Paths were lost after t={reached:.3g}, before {name} had settled. If they run"
                " away once they have failed, add an event with `stop: true` at that limit; if a"
                " state lies under a root or a logarithm, give it `bounds`."
            )
        if obstacle is STRANDED:
            return Cause.NO_LIMIT, (
                f"{name} {obstacle.text}. For the mean among the others, divide that of"
                " ever(test)*first(test) by that of ever(test)."
            )
        more = more_budget(0, 8 * self._goal.budget).replace("Try", "try")
        advice = {
            Cause.NO_LIMIT: "It may have no limit. If it is only slow to settle, "
            + f"{more}; or else give a finite t_end",
            Cause.ZERO_MEAN: "Give an absolute_tolerance",
            Cause.UNSEEN: f"It may never be met; or else {more}",
        }
        if scouts.has_lost_paths:
            return Cause.NO_LIMIT, f"{text} Paths then overflowed, so it has no limit."
        return obstacle.cause, f"{text} {advice.get(obstacle.cause, more.capitalize())}."
