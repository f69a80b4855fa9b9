"""The runs of a search: making them, remembering them, and counting their cost."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....models.digest import digest
from ....models.language.expressions import degree
from ...compiler.compiled import CompiledModel
from ...compiler.records import LANES, Array
from ...kernel.grid import TimeGrid
from ..plan import Plan
from ..stiffness import noisy_rate
from ..totals import Totals
from .goal import Goal
from .ladder import Ladder
from .readings import Measures, Reading
from .smoothness import Forcing, order_range

Run = Callable[[Plan, Totals], Totals]
"""Simulates a plan, going on from the totals of its first blocks."""

_COARSER = 3  # levels above the model's dt, where the ladder starts
_FEWEST_STEPS = 4
_RUNG_PATHS = 1024  # the fewest, unless the budget is small
_RUNG_TIMES = 129
_UNRELATED = math.sqrt(3) - 1  # of a step


def power_below(count: float) -> int:
    return 1 << max(int(min(count, 1e30)).bit_length() - 1, 0)


class Trials:
    """`asked` holds the user's settings, and first guesses at the rest."""

    def __init__(self, asked: Plan, goal: Goal, compiled: CompiledModel, run: Run) -> None:
        self.asked, self.goal, self._compiled, self._run = asked, goal, compiled, run
        self.measures, self.method = Measures(asked, goal.targets), asked.method
        dt, t_end = asked.grid.dt, asked.grid.t_end
        self.given = min(_COARSER, max(0, math.floor(math.log2(t_end / dt / _FEWEST_STEPS))))
        """The level of the dt that was asked for, or that the model names."""
        self.base = 0
        """The level of the first rung."""
        self.rungs: list[Reading] = []
        self.record: dict[tuple[str, float], Reading] = {}  # every rung, by scheme and dt
        self.final: tuple[Plan, Totals, Reading] | None = None
        self.sampled: Reading | None = None  # the sound run with the most paths
        self.rate = 0.0
        self.has_steep_drift = any(degree(g) > 1 for g in asked.model.drift)
        self._forced, forcing = 0, Forcing(asked.model, t_end, goal.relative or 0.01)
        while not forcing.is_resolved(self.dt(self._forced)):
            self._forced += 1
        self._done: dict[object, tuple[Plan, Totals]] = {}
        affordable = power_below(goal.budget / (40 * self.steps(self.given + 1)))
        self.fewest = min(max(affordable, 2 * LANES), _RUNG_PATHS) if asked.model.is_random else 1

    def dt(self, level: int) -> float:
        return math.ldexp(self.asked.grid.dt, self.given - level)

    def steps(self, level: int) -> int:
        return TimeGrid(self.dt(level), self.asked.grid.t_end).steps

    @property
    def finest(self) -> int:
        """The level of the last rung's finer run."""
        return self.base + len(self.rungs)

    @property
    def resolving(self) -> int:
        """The coarsest level that follows the forcing, and has rate × dt ≤ 1 for noisy motions."""
        return max(self._forced, math.ceil(math.log2(max(self.rate * self.dt(0), 1))))

    @property
    def work(self) -> int:
        return sum(max(p.paths, LANES) * p.steps_per_path for p, _ in self._done.values())

    @property
    def left(self) -> float:
        return self.goal.budget - self.work

    def rung_cost(self, level: int, paths: float) -> float:
        return 3 * self.steps(level) * max(paths, LANES)

    def final_cost(self, level: int) -> int:
        """For each path."""
        return self.steps(level) * (self.asked.steps_per_path // self.asked.grid.steps)

    def ladder(self) -> Ladder:
        orders = order_range(self.asked.model, self.method)
        return Ladder(self.rungs, orders, self.resolving - self.base)

    def restart(self, level: int, milstein: str) -> None:
        was = self.method.milstein
        self.base, self.rungs, self.method = level, [], replace(self.method, milstein=milstein)
        if milstein != was:
            self.sampled = None

    def allowed(self) -> Array:
        """For planning: a value that is lost in its noise counts as being as large as that."""
        assert self.sampled
        least = np.nan_to_num(self.sampled.sampling, posinf=0) / 2
        return self.goal.allowed(np.maximum(np.abs(self.sampled.value), least)) + 1e-300

    @np.errstate(all="ignore")
    def paths_for(self, room: Array) -> Array:
        """The ensemble whose sampling error fits in `room`, whose last axis runs over measures."""
        assert self.sampled
        ratio = np.where(room > 0, np.minimum(self.sampled.sampling / room, 1e9), np.inf)
        paths = self.sampled.paths * np.square(ratio).max(axis=-1)
        return np.asarray(np.maximum(paths, self.fewest_final))

    @property
    def fewest_final(self) -> int:
        return 4 * self.fewest if self.fewest > 1 else 1

    def run_rung(self, k: int, paths: int) -> None:
        asked, level = self.asked, self.base + k
        times = min(asked.grid.points or _RUNG_TIMES, _RUNG_TIMES)
        plan = Plan(
            asked.model,
            self.method,
            TimeGrid(
                self.dt(level), asked.grid.t_end, times if self.measures.is_state.any() else 6
            ),
            paths,
            seed=int(digest(asked.seed, level)[:15], 16),  # so none shares the final run's paths
            reference=replace(self.method, parts=2),
            is_grouped=True,
            is_trial=True,
        )
        reading = self.record[self.method.name, plan.grid.dt] = self._read(plan)[1]
        if k == len(self.rungs) and reading.is_sound and level >= self.given - 1:
            self.rate = noisy_rate(
                self._compiled, plan.grid.times, reading.estimate, not self.method.correction
            )
        self.rungs[k : k + 1] = [reading]

    def run_final(self, level: int, paths: int) -> Reading:
        reference, grid = self.asked.reference, replace(self.asked.grid, dt=self.dt(level))
        if reference and reference.correction:
            reference = replace(reference, milstein=self.method.milstein)
        plan = replace(self.asked, method=self.method, grid=grid, paths=paths, reference=reference)
        plan = replace(plan, stored=min(self.goal.stored, paths))
        self.final = (plan, *self._read(plan))
        return self.final[2]

    def is_belied_off_the_ladder(self, level: int) -> bool:
        """Try the final run at an unrelated step. If it differs, the trends must reach further."""
        assert self.final
        plan, _, reading = self.final
        grid = TimeGrid(_UNRELATED * plan.grid.dt, plan.grid.t_end, 2)
        seed = int(digest(plan.seed, "unrelated", level)[:15], 16)
        other = Plan(plan.model, self.method, grid, min(self.fewest, 256), seed, is_grouped=True)
        sampled, other_reading = self.sampled, self._read(other)[1]
        self.sampled = sampled
        if not self.measures.disagree(reading, other_reading, 3 * self.goal.allowed(reading.value)):
            return False
        self._forced, self.sampled = max(self._forced, level) + 2, None
        self.restart(level if "dt" in self.goal.free else self.given, self.method.milstein)
        return True

    def _read(self, plan: Plan) -> tuple[Totals, Reading]:
        earlier, totals = self._done.get(plan.series, (None, Totals()))
        if not earlier or earlier.paths != plan.paths:
            goes_on = (
                earlier and earlier.paths < plan.paths and earlier.paths % plan.block_size == 0
            )
            totals = self._run(plan, totals if goes_on else Totals())
            if earlier and not goes_on:
                self._done[object()] = earlier, Totals()  # it was paid for all the same
            self._done[plan.series] = plan, totals
        reading = self.measures.read(plan, totals)
        if reading.is_sound and (not self.sampled or _tells_more(reading, self.sampled)):
            self.sampled = reading
        return totals, reading


def _tells_more(new: Reading, old: Reading) -> bool:
    """A larger run does, or one without the heavy tail that a coarser step had made."""
    is_tamer = old.is_heavy.any() and (new.sampling < old.sampling).all() and not new.is_heavy.any()
    return bool(new.paths >= old.paths or is_tamer)
