"""Meet a goal: a search of its own for each rare target, and one for all the others."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...compiler.compiled import CompiledModel
from ...kernel.grid import TimeGrid
from ..comparison import estimate_of
from ..plan import Plan, RareRun
from ..rare.estimate import RareEstimate
from ..rare.limits import USUAL_REPLICAS, is_servable, most_steps
from ..rare.pilot import seed_of
from ..rare.strata import MET
from ..slopes.differences import changes_of
from ..step_lengths import steps_tried
from ..totals import Totals
from .actions import Cause, Final, Step
from .goal import Goal
from .rare_search import RareSearch, rare_differences
from .search import Search, Simulate
from .verdict import verdict_of

Verdict = dict[str, Any]

# A target's rarity is its variance over its squared mean, which for a probability p is about 1/p.
# It is what ordinary paths cost, and subset simulation costs 500 to 3,000 whatever p is.
_RARE, _PERHAPS_RARE = 2000, 200
_PROBES = (1024, 8192)  # paths
_COMMON = 5e-3  # a probability that the probes called rare only because their step was too long
_EASY_ABSOLUTE = 3e-5  # ordinary paths soon bound a probability within so much
_LEAST_REPLICAS_IN_BUDGET = 64
_SECOND_CHANCES = (Cause.UNSEEN, Cause.HEAVY_TAIL, Cause.BUDGET, Cause.ZERO_MEAN)


def meet_goal(
    asked: Plan, goal: Goal, compiled: CompiledModel, simulate: Simulate
) -> tuple[Verdict, Plan, Totals]:
    """Returns the verdict, the ordinary final run's plan, and the totals of all final runs."""
    return _Searches(asked, goal, compiled, simulate).run()


@np.errstate(all="ignore")
def _rarer_than(least: float, names: list[str], plan: Plan, totals: Totals) -> list[str]:
    estimate = estimate_of(plan, totals, "main")
    mean, std = estimate.mean[-1], estimate.std[-1]
    is_rare = (mean == 0) | ((std / mean) ** 2 > least)
    return [name for name in names if is_rare[plan.model.columns.index(name)]]


class _Searches:
    def __init__(
        self, asked: Plan, goal: Goal, compiled: CompiledModel, simulate: Simulate
    ) -> None:
        self._asked, self._goal, self._compiled, self._simulate = asked, goal, compiled, simulate
        self._work = 0.0
        self._verdicts: dict[str, Verdict] = {}  # of the rare targets
        self._finals: dict[str, tuple[Plan, Totals]] = {}  # of all subset simulations
        self._steps: list[Step] = []  # of those
        self._unreached: dict[str, str] = {}  # why the chains did not get to these

    def run(self) -> tuple[Verdict, Plan, Totals]:
        goal, candidates = self._goal, self._candidates()
        chosen = [name for name in goal.rare or () if name in goal.targets]
        first = chosen or self._probed(candidates)
        self._search_rare(first)
        search, verdict = self._search_ordinary()
        if verdict and verdict["cause"] in _SECOND_CHANCES:
            unmet = [name for name in candidates if name not in first and _is_unmet(verdict, name)]
            self._search_rare(late := _rarer_than(_PERHAPS_RARE, unmet, *search.final))
            if self._verdicts.keys() & set(late):
                search, verdict = self._search_ordinary()
        plan, totals = search.final
        for name in goal.rare or ():
            if name not in goal.targets:
                self._add_unbounded(name, plan)
        for _, more in self._finals.values():
            totals = totals.merged(more)
        changes = {"changes": changes_of(plan.differences)} if plan.differences else {}
        return self._merged(verdict, steps_tried(totals)) | changes, plan, totals

    def _candidates(self) -> list[str]:
        """The targets for which subset simulation may be chosen."""
        asked, goal = self._asked, self._goal
        replica = RareRun("", asked.method, asked.grid, 1)
        if goal.rare is not None or goal.budget < _LEAST_REPLICAS_IN_BUDGET * replica.usual_work:
            return []
        return [
            name
            for name in goal.targets
            if is_servable(asked, name)
            and not (asked.model.is_probability(name) and goal.absolute >= _EASY_ABSOLUTE)
        ]

    def _probed(self, names: list[str]) -> list[str]:
        """Those that small ordinary runs find rare."""
        asked = self._asked
        grid = TimeGrid(asked.grid.dt, asked.grid.t_end, 2)
        for paths, least in zip(_PROBES, (_PERHAPS_RARE, _RARE), strict=True):
            if names:
                seed = seed_of(asked.seed, "probe", paths)
                plan = Plan(asked.model, asked.method, grid, paths, seed, is_trial=True)
                totals = self._simulate(plan, Totals())
                self._work += steps_tried(totals)
                names = _rarer_than(least, names, plan, totals)
        return names

    def _share_of_goal(self, targets: tuple[str, ...], searches_left: int) -> Goal:
        budget = max(self._goal.budget - self._work, 1) / searches_left
        return replace(self._goal, targets=targets, budget=budget)

    def _search_rare(self, names: list[str]) -> None:
        has_ordinary = len(self._verdicts) + len(names) < len(self._goal.targets)
        for k, name in enumerate(names):
            goal = self._share_of_goal((name,), len(names) - k + has_ordinary)
            search = RareSearch(self._asked, goal, self._compiled, self._simulate)
            self._work += search.first_work
            if failure := search.first_look.failure:
                self._unreached[name] = failure
            elif self._goal.rare or search.first_look.mean[MET] < _COMMON:
                self._finish_rare(name, search)

    def _finish_rare(self, name: str, search: RareSearch) -> None:
        evidence, stop = search.run()
        self._work += evidence.work + search.abandoned_work
        found = search.final_estimate
        if found.failure:
            self._unreached[name] = found.failure
            return
        verdict = verdict_of(search, evidence, stop, self._goal.budget)
        verdict["ladder"] = [rung | {"rare": name} for rung in verdict["ladder"]]
        self._verdicts[name] = _without_bound(verdict, found) if found.rests_on_few else verdict
        self._finals[name] = search.final
        self._steps.append(evidence.finals[-1].run.step)

    def _search_ordinary(self) -> tuple[Search, Verdict | None]:
        """With no target left, there is only a run of modest size at the finest rare step."""
        targets = tuple(name for name in self._goal.targets if name not in self._verdicts)
        goal = self._share_of_goal(targets, 1) if targets else self._goal
        search = Search(self._asked, goal, self._compiled, self._simulate)
        if targets:
            evidence, stop = search.run()
            self._work += evidence.work + search.abandoned_work
            return search, verdict_of(search, evidence, stop, self._goal.budget)
        step = max(self._steps, key=lambda step: step.level)
        plan = search.final_plan(Final(step, search.problem.final_paths))
        search.final = plan, self._simulate(plan, Totals())
        self._work += search.final_work
        return search, None

    def _add_unbounded(self, name: str, ordinary: Plan) -> None:
        """For a name in `rare` that is no target, at the ordinary run's step."""
        grid, method = ordinary.grid, ordinary.method
        while grid.steps > most_steps(ordinary.model, method):
            grid = replace(grid, dt=2 * grid.dt)
        run = RareRun(name, method, grid, self._goal.replicas or USUAL_REPLICAS)
        run = replace(run, differences=rare_differences(self._asked, self._goal))
        plan = Plan(ordinary.model, method, grid, 0, ordinary.seed, rare=(run,))
        self._finals[name] = plan, self._simulate(plan, Totals())

    def _merged(self, ordinary: Verdict | None, ordinary_work: float) -> Verdict:
        verdicts = [*self._verdicts.values(), *filter(None, [ordinary])]
        worst = next((verdict for verdict in verdicts if not verdict["met"]), verdicts[0])
        targets = {name: found for v in verdicts for name, found in v["targets"].items()}
        merged = worst | {
            "work": round(self._work),
            "final_work": round(
                ordinary_work + sum(v["final_work"] for v in self._verdicts.values())
            ),
            "targets": {name: targets[name] for name in self._goal.targets} | targets,
            "ladder": [rung for verdict in verdicts for rung in verdict["ladder"]],
        }
        if self._finals:
            merged["rare"] = {
                name: _choices(plan.rare[0]) for name, (plan, _) in self._finals.items()
            }
        if self._unreached:
            merged["unreached"] = self._unreached
            unmet = [name for name in self._unreached if _is_unmet(merged, name)]
            if unmet and merged["cause"] in _SECOND_CHANCES:
                merged["reason"] = self._unreached[unmet[0]]
        return merged


def _is_unmet(verdict: Verdict, name: str) -> bool:
    target = verdict["targets"][name]
    return not target["bound"] <= target["allowed"]


def _choices(run: RareRun) -> dict[str, Any]:
    method = run.method
    return {
        "scheme": method.name,
        "dt": run.grid.dt,
        "adapt": method.adapt or False,
        "replicas": run.replicas,
    } | ({"changes": changes_of(run.differences)} if run.differences else {})


def _without_bound(verdict: Verdict, found: RareEstimate) -> Verdict:
    unknown = {"bound": math.inf, "sampling": math.inf}
    targets = {name: target | unknown for name, target in verdict["targets"].items()}
    if verdict["cause"] in (None, Cause.BUDGET, Cause.ENSEMBLE, Cause.UNSETTLED):
        verdict = verdict | {
            "met": False,
            "cause": Cause.HEAVY_TAIL.value,
            "reason": found.few_text,
        }
    return verdict | {"targets": targets}
