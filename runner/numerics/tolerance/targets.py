"""Meet a goal: a search of its own for each rare target, and one for all the others."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ....models.digest import seed_of
from ....models.rare.ways import rare_signs
from ...compiler.compiled import CompiledModel
from ..plan import Plan, RareRun
from ..rare.estimate import FINE, RareEstimate
from ..rare.limits import USUAL_REPLICAS, is_servable, most_steps
from ..rare.strata import MEAN, TAIL
from ..references.comparison import estimate_of
from ..slopes.differences import changes_of
from ..smoothness import stated_jump
from ..step_lengths import steps_tried
from ..totals import Totals
from .actions import Cause, Final, Step
from .by_chains import ByChains, rare_differences
from .by_paths import ByPaths
from .goal import Goal
from .judging import verdict_of
from .search import Simulate, search
from .verdict import Choice, Verdict

# A target's rarity is its mean square over its squared mean, which for a probability p is 1/p.
# It is what ordinary paths cost, and subset simulation costs 500 to 3,000 whatever p is.
_RARE, _PERHAPS_RARE = 2000, 200
_RARE_PART = 500  # of a mean: ordinary paths may well miss it, and then seem to agree
_PROBES = (1024, 8192)  # paths
_SLIGHT_TAIL = 0.1  # of the tolerance: the part of a mean that ordinary paths may miss
_EASY_ABSOLUTE = 3e-5  # ordinary paths soon bound a probability within so much
_LEAST_REPLICAS_IN_BUDGET = 64
_FIRST_SHARE = 1 / 16  # of the budget
_SECOND_CHANCES = (Cause.UNSEEN, Cause.HEAVY_TAIL, Cause.BUDGET, Cause.ZERO_MEAN)


@np.errstate(all="ignore")
def _rarities(plan: Plan, totals: Totals) -> dict[str, float]:
    estimate = estimate_of(plan, totals, "main")
    mean, std = estimate.mean[-1], estimate.std[-1]
    rarities = np.where(mean == 0, np.inf, 1 + np.nan_to_num((std / mean) ** 2))
    return dict(zip(plan.model.columns, rarities.tolist(), strict=True))


class Samplings(NamedTuple):
    """How a kind of question draws its paths, for a goal."""

    by_paths: Callable[[Goal], ByPaths]
    by_chains: Callable[[Goal], ByChains]
    simulate: Simulate
    rare: list[str] | None = None  # the targets that need chains, if that is known

    @classmethod
    def usual(cls, asked: Plan, compiled: CompiledModel, simulate: Simulate) -> "Samplings":
        return cls(
            lambda goal: ByPaths(asked, goal, compiled, simulate),
            lambda goal: ByChains(asked, goal, simulate),
            simulate,
        )


class Searches:
    def __init__(self, asked: Plan, goal: Goal, samplings: Samplings, spent: float = 0.0) -> None:
        """`spent` is the part of the budget that is already gone."""
        self._asked, self._goal, self._samplings = asked, goal, samplings
        self._simulate = samplings.simulate
        self._work = spent
        self._verdicts: dict[str, Verdict] = {}  # of the rare targets
        self._finals: dict[str, tuple[Plan, Totals]] = {}  # of all subset simulations
        self._steps: list[Step] = []  # of those
        self._unreached: dict[str, str] = {}  # why the chains did not get to these

    def run(self) -> tuple[Verdict, Plan, Totals]:
        """Returns the verdict, the ordinary final run's plan, and the totals of all final runs."""
        goal, candidates = self._goal, self._candidates()
        chosen = [name for name in goal.rare or () if name in goal.targets]
        known = self._samplings.rare
        first = known if known is not None else chosen or self._probed(candidates)
        self._search_rare(first)
        (plan, totals), verdict = self._search_ordinary()
        if verdict and verdict.cause in _SECOND_CHANCES:
            rare = {n for n, r in _rarities(plan, totals).items() if r > _PERHAPS_RARE} - {*first}
            self._search_rare(
                [n for n in candidates if n in rare and not verdict.targets[n].is_met]
            )
            if self._verdicts.keys() & rare:
                (plan, totals), verdict = self._search_ordinary()
        for name in goal.rare or ():
            if name not in goal.targets:
                self._add_unbounded(name, plan)
        verdict = self._merged(verdict, steps_tried(totals))
        for _, more in self._finals.values():
            totals = totals.merged(more)
        return replace(verdict, changes=changes_of(plan.differences)), plan, totals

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
        """Those that small ordinary runs find rare, or with a part that is."""
        asked, grid = self._asked, replace(self._asked.grid, points=2)
        signs = {name: rare_signs(asked.model, name, grid.t_end) for name in names}
        known = {value.key: name for name, value in asked.model.observables.items()}
        more = {s.key: s for own in signs.values() for s in chain(*own) if s.key not in known}
        model = asked.model.observing(asked.model.observables | more)
        names = [name for name in names if any(signs[name])]
        for paths, least in zip(_PROBES, (_PERHAPS_RARE, _RARE), strict=True):
            if not names:
                break
            seed = seed_of(asked.seed, "probe", paths)
            plan = Plan(
                model if more else asked.model, asked.method, grid, paths, seed, is_trial=True
            )
            totals = self._simulate(plan, Totals())
            self._work += steps_tried(totals)
            found, rare = _rarities(plan, totals), []
            for name in names:
                terms, gates = (
                    [found[known.get(s.key, s.key)] for s in kind] for kind in signs[name]
                )
                is_whole = signs[name].terms == [asked.model.observables[name]] and not gates
                if max(*terms, math.prod(gates), 1) > (
                    least if is_whole else min(least, _RARE_PART)
                ):
                    rare.append(name)
            names = rare
        return names

    def _share_of_goal(self, targets: tuple[str, ...], searches_left: float) -> Goal:
        budget = max(self._goal.budget - self._work, 1) / searches_left
        return replace(self._goal, targets=targets, budget=budget)

    def _search_rare(self, names: list[str]) -> None:
        has_ordinary = len(self._verdicts) + len(names) < len(self._goal.targets)
        for k, name in enumerate(names):
            goal = self._share_of_goal((name,), len(names) - k + has_ordinary)
            chains = self._samplings.by_chains(goal)
            found, is_chosen = chains.first_look, goal.rare or name in (self._samplings.rare or ())
            if not found.failure and (is_chosen or self._needs_chains(found)):
                evidence, stop = search(chains)
                if not (found := chains.final_estimate).failure:
                    verdict = verdict_of(chains, evidence, stop, self._goal.budget)
                    ladder = tuple(replace(rung, rare=name) for rung in verdict.ladder)
                    self._verdicts[name] = _bounded_if_even(replace(verdict, ladder=ladder), found)
                    self._finals[name] = chains.final
                    self._steps.append(evidence.finals[-1].run.step)
            if found.failure:
                self._unreached[name] = found.failure
            self._work += chains.work

    def _needs_chains(self, first_look: RareEstimate) -> bool:
        """Whether ordinary paths would miss a part of the mean, or could not rule that out."""
        found, target = first_look.runs_of(None).value[FINE], first_look.run.name
        is_missed = found[TAIL] > _SLIGHT_TAIL * self._goal.allowed(found[MEAN])
        jump = stated_jump(self._asked.model.observables[target])
        return bool(is_missed or jump > _RARE * abs(found[MEAN]) or first_look.lost_share)

    def _search_ordinary(self) -> tuple[tuple[Plan, Totals], Verdict | None]:
        """With no target left, there is only a run of modest size at the finest rare step."""
        targets = tuple(name for name in self._goal.targets if name not in self._verdicts)
        if not targets:
            paths = self._samplings.by_paths(self._goal)
            step = max(self._steps, key=lambda step: step.level)
            paths.outcomes_with(Final(step, paths.problem.final_paths), [])
            self._work += paths.work
            return paths.final, None
        # If neither chains nor a modest run of paths meet an event, the user should hear at once.
        is_in_doubt = any(self._asked.model.is_probability(name) for name in self._unreached)
        for share in (_FIRST_SHARE, 1)[not is_in_doubt :]:
            goal = self._share_of_goal(targets, 1 / share)
            paths = self._samplings.by_paths(goal)
            verdict = verdict_of(paths, *search(paths), self._goal.budget)
            self._work += paths.work
            if verdict.cause in (None, Cause.UNSEEN):
                break
        return paths.final, verdict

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
        worst = next((verdict for verdict in verdicts if not verdict.met), verdicts[0])
        targets = {name: found for v in verdicts for name, found in v.targets.items()}
        failures = [text for name, text in self._unreached.items() if not targets[name].is_met]
        return replace(
            worst,
            reason=failures[0] if failures and worst.cause in _SECOND_CHANCES else worst.reason,
            work=round(self._work),
            final_work=round(ordinary_work + sum(v.final_work for v in self._verdicts.values())),
            targets={name: targets[name] for name in self._goal.targets} | targets,
            ladder=tuple(rung for verdict in verdicts for rung in verdict.ladder),
            rare={
                name: Choice.made_in(plan.rare[0], plan.model.is_endless)
                for name, (plan, _) in self._finals.items()
            },
            unreached=self._unreached,
        )


def _bounded_if_even(verdict: Verdict, found: RareEstimate) -> Verdict:
    """There is no bound where a few replicas carry the estimate."""
    if not found.rests_on_few:
        return verdict
    if verdict.cause in (None, Cause.BUDGET, Cause.ENSEMBLE, Cause.UNSETTLED):
        verdict = replace(verdict, cause=Cause.HEAVY_TAIL, reason=found.few_text)
    targets = {n: replace(t, bound=None, sampling=None) for n, t in verdict.targets.items()}
    return replace(verdict, targets=targets)
