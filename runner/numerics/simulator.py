"""One of a plan's runs on one block of paths at a time, with the sums that it keeps."""

from typing import Any

import numpy as np

from ..compiler.compiled import CompiledModel
from ..compiler.records import LANES, Array, Integers
from ..kernel.assembly import Assembly
from ..kernel.layout import OVERFLOWED, UNSOLVED
from .groups import GroupTally
from .plan import Leg, Plan
from .population import Population
from .statistics import STATISTICS
from .statistics.statistic import by_path
from .step_lengths import StepLengths
from .totals import Count, Sums, Tracks


class Simulator:
    def __init__(self, compiled: CompiledModel, plan: Plan, role: str, stop: Integers) -> None:
        self._plan, self._role = plan, role
        assembly = Assembly(compiled, plan.methods[role], plan.grid, plan.seed)
        assembly.paths, assembly.lanes, assembly.stop = plan.paths, plan.lanes, stop
        assembly.packs_in_block = min(plan.block_size // LANES, -(-plan.paths // LANES)) or 1
        assembly.leaps = plan.leaps(role)
        control = assembly.stepper.control
        control.checked_paths = plan.checked_paths(role)
        control.checks_all |= plan.is_grouped
        # The search's trials have already measured the error of a final run's step.
        control.seeks_blind_only = plan.is_grouped and not (plan.is_trial or control.adapts)
        if role == "main" and not plan.model.tilt:
            assembly.diagnosed_paths = plan.stored
        self.population = Population(assembly, plan.is_specialised(role))
        self.population.loop.is_own_frame &= not plan.shares_variance  # which reads the last frame
        self.advance = self.population.advance
        self.begin(range(1))  # so that its tallies are compiled before any thread starts

    def begin(self, paths: range) -> None:
        plan, role = self._plan, self._role
        found = (statistic.talliers(plan, role, len(paths)) for statistic in STATISTICS)
        self._talliers = {name: tallier for some in found for name, tallier in some.items()}
        if count := len(plan.model.ingredients):
            weighted, frame = plan.is_weighted(plan.methods[role]), self.population.loop.ingredients
            tally = GroupTally(count, len(paths), plan.grid.slots, weighted, frame)
            self._talliers[f"{role} ingredients"] = tally
        tallies = [tallier.stage for tallier in self._talliers.values()]
        self.population.start(paths, tallies, role == "main" and paths.start < plan.stored)

    def tracks(self, paths: range, leg: Leg) -> Tracks:
        """Take a block that has just begun through a leg."""
        grid, population, first = self._plan.grid, self.population, 0
        if leg.standing is not None:
            packs = leg.standing[paths.start // LANES : -(-paths.stop // LANES)]
            population.resume(packs, grid.steps // 2)
            first = grid.slots // 2 + 1
        frames = by_path(population.advance(range(first, grid.slots)), len(paths))
        loop = population.loop
        return Tracks(
            frames[:, : loop.columns].copy(), loop.packs.values[: loop.packs.count].copy()
        )

    def sums(self) -> dict[str, Sums]:
        sums = {name: tallier.sums() for name, tallier in self._talliers.items()}
        model, population = self._plan.model, self.population
        if self._role == "main":
            for statistic in STATISTICS:
                sums |= statistic.at_end(self._plan, population)
            for name, row in population.assembly.counters.items():
                sums[name] = _count(population.take(row))
            for i in sorted(model.bounds.keys() - set(model.walls)):
                values, (lower, upper) = population.take(i), model.bounds[i]
                is_on_bound = (values <= lower.value) | (values >= upper.value)
                sums[f"on the bounds of {i}"] = _count(is_on_bound)
        return sums | {f"steps of {self._role}": self._step_lengths()}

    def _step_lengths(self) -> StepLengths:
        population, assembly = self.population, self.population.assembly
        w = population.loop
        tried = self._plan.grid.steps * assembly.method.substeps * w.packs.paths
        if assembly.tried_row is not None:
            tried = int(population.take(assembly.tried_row).sum())
        firings = 0 if assembly.firings_row is None else population.take(assembly.firings_row).sum()
        checked = min(w.packs.paths, max(w.control.checked_paths - w.packs.first_path, 0))
        counts = np.zeros(3)
        if checked:
            paths = population.take(slice(population.judged_rows), checked)
            # Lost paths are counted apart.
            counts = (population.too_long(paths) & (paths[w.loss_row] == 0)).sum(axis=1)
        return StepLengths(
            *(np.array(count, float) for count in (tried + firings, checked, *counts, firings))
        )

    def losses(self) -> Array:
        """How many of the block's paths overflowed, and how many had no implicit solution."""
        causes = self.population.take(self.population.loop.loss_row)
        return np.array([np.sum(causes == OVERFLOWED), np.sum(causes == UNSOLVED)], float)


def _count(by_path: Any) -> Count:
    return Count(np.array(np.count_nonzero(by_path)))
