"""Climb the ladder until some step's error fits, then run until the sampling error fits too.

Every choice follows from the seed alone, so a search that was stopped can be replayed.
"""

from dataclasses import replace

import numpy as np

from ...compiler.records import LANES
from ...kernel.grid import MOST_STEPS
from ..plan import MOST_PATHS
from .options import Option, best_option, level_needed
from .trials import Trials, power_below
from .verdict import Shortfall

_EXPLORING = 8  # a new rung is tried while it costs this many times less than the best option
_PATIENCE = 0.01  # of the budget: spent before a forecast is trusted to give up
_CLEARLY = 3  # times what is left of the budget
_UNSOUND_RUNS = 4
_MOST_ROUNDS = 30  # so that a search ends, whatever the model does
_USUAL_PATHS = 4096
_AGAIN = Shortfall("again")


class Search:
    def __init__(self, trials: Trials) -> None:
        self._trials, self._free = trials, trials.goal.free
        self._patience = _PATIENCE * trials.goal.budget
        self._coarsest = 0  # the final run lost paths at the levels before this
        self._failures = 0
        self._final_paths: dict[int, int] = {}  # by level

    def run(self) -> Shortfall | None:
        """Leaves a final run in the trials. None means that it meets the goal."""
        for _ in range(_MOST_ROUNDS):
            level = self._climb()
            if isinstance(level, Shortfall):
                self._settle_for_less()
                return level
            if (shortfall := self._finish(level)) is not _AGAIN:
                return shortfall
        return Shortfall("unsettled", 2 * self._trials.goal.budget)

    def _climb(self) -> int | Shortfall:
        """The level for the final run, or why there is none."""
        trials = self._trials
        for _ in range(10 * _MOST_ROUNDS):
            if shortfall := self._cope_with_losses():
                return shortfall
            needed = max(trials.given, trials.resolving, self._coarsest)
            option = best_option(trials, self._coarsest) if trials.finest >= needed else None
            if trials.rungs and trials.finest < needed:
                if not self._is_affordable(needed - 1, 4):
                    return self._too_costly(8 * trials.rung_cost(needed, _USUAL_PATHS))
                if trials.finest < needed - 3 and "dt" in self._free:
                    trials.restart(needed - 3, trials.method.milstein)  # no rung between can help
            elif trials.rungs:
                if shortfall := self._step_too_large(option):
                    return shortfall
                level, climb, final = self._forecast(option, needed)
                if climb + final > _CLEARLY * trials.left:
                    if self._tames_heavy_tails():
                        continue
                    if trials.work > self._patience:
                        return self._too_costly(trials.work + climb + final)
                    if self._may_be_the_step():
                        trials.run_rung(len(trials.rungs), trials.fewest)
                        continue
                    if final > climb and self._probe(min(level, trials.finest)):
                        continue
            if not option or option.level > trials.finest or self._may_explore(option):
                if trials.rungs and not self._is_affordable(trials.finest):
                    return self._too_costly(2 * trials.goal.budget)
                trials.run_rung(len(trials.rungs), trials.fewest)
            elif small := [k for k in option.rungs if trials.rungs[k].paths < option.paths]:
                k = min(small, key=lambda k: trials.rungs[k].paths)
                paths = min(option.paths, 8 * trials.rungs[k].paths)
                if trials.rung_cost(trials.base + k, paths) > 0.9 * trials.left:
                    return self._too_costly(trials.work + option.cost)
                trials.run_rung(k, paths)
            else:
                return option.level
        return Shortfall("unsettled", 2 * trials.goal.budget)

    def _is_affordable(self, level: int, times: int = 2) -> bool:
        """Whether a new rung leaves room for a final run."""
        trials = self._trials
        cost = trials.rung_cost(level, trials.fewest)
        return times * cost <= trials.left and trials.steps(level + 1) <= MOST_STEPS

    def _may_explore(self, option: Option) -> bool:
        trials = self._trials
        cost = _EXPLORING * trials.rung_cost(trials.finest, trials.fewest)
        return trials.finest <= option.level and cost < min(option.cost, trials.left)

    def _forecast(self, option: Option | None, needed: int) -> tuple[int, float, float]:
        """The final run's level, and the costs of the rest of the climb and of that run."""
        trials = self._trials
        if option:
            return option.level, option.climb_cost, option.final_cost
        level = max(level_needed(trials) or 0, needed, trials.finest + 1)
        climb = 2 * trials.rung_cost(level - 1, trials.fewest)
        if trials.finest > needed + 2 and not trials.ladder().trends:
            climb *= 32  # there is no end in sight
        paths = trials.asked.paths if "ensemble" not in self._free else trials.fewest_final
        if "ensemble" in self._free and trials.sampled and trials.rungs[-1].is_sound:
            paths = int(trials.paths_for(0.5 * trials.allowed()))
        return level, climb, float(paths) * trials.final_cost(level)

    def _probe(self, level: int) -> bool:
        """A larger run, since Sobol' points often do far better than a small one foretells."""
        trials = self._trials
        if not trials.sampled or trials.fewest == 1 or not {"ensemble", "dt"} <= set(self._free):
            return False
        paths = 8 * trials.sampled.paths
        if paths * trials.final_cost(level) > min(8 * self._patience, trials.left / 2):
            return False
        if not (is_sound := self._run_final(level, paths)):
            self._coarsest = level + 1
        return is_sound

    def _too_costly(self, work: float) -> Shortfall:
        trials = self._trials
        if not trials.rungs[-1].is_sound and trials.finest >= trials.resolving:
            return Shortfall("lost" if trials.rungs[-1].lost else "undefined")
        if trials.finest < trials.resolving:
            return Shortfall("unresolved", work, trials.dt(trials.resolving))
        is_unsettled = trials.finest > trials.given + 2 and not trials.ladder().trends
        return Shortfall("unsettled" if is_unsettled else "budget", work)

    def _cope_with_losses(self) -> Shortfall | None:
        """Paths that are lost at fine steps call for an implicit scheme, and then for giving up."""
        trials = self._trials
        recent = trials.rungs[max(trials.given - trials.base, 0) :][-_UNSOUND_RUNS:]
        if len(recent) < 2 or recent[-1].is_sound or recent[-2].is_sound:
            return None
        if self._may_go_implicit():
            self._go_implicit(trials.finest - 3)
        elif len(recent) == _UNSOUND_RUNS and trials.work > self._patience / 10:
            first, last = (rung.lost / rung.paths for rung in (recent[0], recent[-1]))
            if last >= first / 4 and not any(rung.is_sound for rung in recent):
                return Shortfall("lost" if last else "undefined")
        return None

    def _may_go_implicit(self) -> bool:
        return "scheme" in self._free and self._trials.method.milstein == "ml"

    def _go_implicit(self, level: int) -> None:
        self._trials.restart(max(level, 0), "siml")
        self._coarsest, self._final_paths = 0, {}

    def _tames_heavy_tails(self) -> bool:
        """An explicit step beside a pole of the drift makes a tail that the equation lacks."""
        trials = self._trials
        is_heavy = trials.sampled and trials.sampled.is_heavy.any()
        if is_tried := bool(is_heavy and self._may_go_implicit() and trials.has_steep_drift):
            self._go_implicit(trials.given - 3)
        return is_tried

    def _may_be_the_step(self) -> bool:
        """A wide spread that a coarse step makes goes away on the next few rungs."""
        trials = self._trials
        is_cheap = trials.rung_cost(trials.finest, trials.fewest) < self._patience / 4
        last = trials.rungs[-1]
        is_wild = last.is_heavy.any() or (np.abs(last.change) > 0.1 * np.abs(last.value)).any()
        is_wild |= (np.abs(last.change) > 4 * last.noise).any() or not last.is_sound
        return bool(is_wild and is_cheap and trials.finest < trials.given + 8)

    def _step_too_large(self, option: Option | None) -> Shortfall | None:
        """For a dt that the user set."""
        trials = self._trials
        if "dt" in self._free or option or trials.finest <= trials.given:
            return None
        first_sound = max(trials.base + trials.ladder().first_sound, self._coarsest)
        if first_sound > trials.given:
            return Shortfall("step", dt=trials.dt(first_sound))
        if (level := level_needed(trials)) is not None and trials.finest > trials.given + 1:
            return Shortfall("step", dt=trials.dt(max(level, trials.given + 1)))
        return None

    def _run_final(self, level: int, paths: int) -> bool:
        self._final_paths[level] = paths
        return self._trials.run_final(level, paths).is_sound

    def _finish(self, level: int) -> Shortfall | None:
        """Enlarge the final run until it fits."""
        trials, is_open = self._trials, "ensemble" in self._free and self._trials.fewest > 1
        step, cost = trials.ladder().bound(level - trials.base)[0], trials.final_cost(level)
        paths = trials.fewest_final if "ensemble" in self._free else trials.asked.paths
        if is_open:  # the first look is early, for the same reason as a probe
            early = min(float(trials.paths_for(trials.allowed() - step)) / 4, self._patience / cost)
            paths = min(max(power_below(early), paths), max(power_below(trials.left / cost), 64))
            paths = max(paths, self._final_paths.get(level, 0))
        while self._run_final(level, paths):
            assert trials.final
            plan, _, reading = trials.final
            if (step + reading.sampling <= trials.goal.allowed(reading.value)).all():
                return _AGAIN if trials.is_belied_off_the_ladder(level) else None
            if trials.measures.is_half_seen[np.isinf(reading.sampling)].any():
                return Shortfall("budget")
            allowed = trials.allowed()
            if (step > 0.9 * allowed).any() and "ensemble" in self._free:
                return _AGAIN  # the value is smaller than it seemed
            if not is_open:
                room = np.maximum(trials.goal.allowed(reading.value) - step, 0.2 * allowed)
                with np.errstate(all="ignore"):
                    return Shortfall(
                        "ensemble", paths=paths * np.square(reading.sampling / room).max()
                    )
            needed = float(trials.paths_for(allowed - step))
            kept = paths * (plan.series == replace(plan, paths=2 * paths).series)
            most = power_below(min(trials.left / cost + kept, MOST_PATHS))
            if most <= paths or (trials.work > self._patience and needed > _CLEARLY * most):
                return Shortfall("budget", trials.work + cost * max(needed, paths) * 2)
            paths = min(max(2 * paths, power_below(needed / 2)), 8 * paths, most)
        assert trials.final
        self._coarsest, self._failures = level + 1, self._failures + 1
        if self._failures < _UNSOUND_RUNS and "dt" in self._free:
            return _AGAIN
        return Shortfall("lost" if trials.final[2].lost else "undefined")

    def _settle_for_less(self) -> None:
        """A final run of modest cost, unless a probe was one."""
        trials = self._trials
        level = trials.finest if "dt" in self._free else trials.given
        while (
            "dt" in self._free
            and level < trials.resolving
            and 4 * LANES * trials.final_cost(level) < min(self._patience, trials.left)
        ):
            level += 1
        if trials.final and trials.final[2] is trials.sampled:
            return
        work = min(trials.left, max(trials.work / 2, self._patience / 10))
        paths = max(power_below(work / trials.final_cost(level)), 2 * LANES)
        paths = min(paths, 64 * trials.fewest**2) if trials.fewest > 1 else 1
        self._run_final(level, paths if "ensemble" in self._free else trials.asked.paths)
