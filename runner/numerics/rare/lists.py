"""Runs that read one list of random numbers: the Python side of kernel/rare/runs.py."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....models.rare.scored import ScoredModel
from ...compiler.compiled import CompiledModel
from ...compiler.loader import address
from ...compiler.records import LANES, Array, Integers, rows
from ...kernel.assembly import Assembly
from ...kernel.corrections import CORRECTIONS
from ...kernel.grid import TimeGrid
from ...kernel.layout import nothing_listed
from ...kernel.loop import advance
from ...kernel.method import Method
from ...kernel.rare import scores
from ...kernel.rare.runs import Look, Member, Runs, simulate
from ...kernel.rare.scores import CONDITIONS, SCORE, VALUE, Aim
from ..population import Population
from .limits import line_numbers


class States(NamedTuple):
    """Paths that a bundle has run. They are the last axis of each array."""

    outcomes: Array  # by method, model, and row of kernel/rare/scores.py
    packs: Array  # by row, of the finer run of a pair

    @property
    def scores(self) -> Array:
        return np.asarray(self.outcomes[:, :, SCORE].max(axis=(0, 1)))


class Bundle:
    """Each of the models under each of the methods: one, or a step and its half."""

    def __init__(
        self,
        models: list[ScoredModel],
        methods: list[Method],
        grid: TimeGrid,
        aim: Aim,
        stop: Integers,
    ) -> None:
        self.grid, self.aim, self._scored = grid, aim, models[0]
        self._correction = CORRECTIONS.get(methods[0].correction or "")
        self._shape = len(methods), len(models), CONDITIONS + aim.conditions
        self.listed, self._tried = nothing_listed(), np.zeros(1)
        self.listed.is_used = True
        self._outcome_rows: list[int] = []
        self._populations = [
            self._population(scored, method, stop, is_checked=k > 0 and scored is models[0])
            for k, method in enumerate(methods)
            for scored in models
        ]
        self.finest = self._populations[-len(models)]
        self._first_whole = len(self._populations) * self._shape[-1]
        results = rows(self._first_whole + self.finest.judged_rows * (len(methods) > 1))
        self._members = [self._member(k, results) for k in range(len(self._populations))]
        members = np.array([member.address for member in self._members], np.int64)
        self.runs = Runs(
            self.listed, len(members), address(simulate), members, len(results), results
        )

    def _population(
        self, scored: ScoredModel, method: Method, stop: Integers, is_checked: bool
    ) -> Population:
        needs_curvature = bool(self._correction and self._correction.needs_curvature)
        compiled = CompiledModel(scored.model, needs_curvature)
        assembly = Assembly(compiled, method, replace(self.grid, points=2), listed=self.listed)
        control, assembly.stop = assembly.stepper.control, stop
        control.checks_all |= is_checked
        control.checked_paths = LANES if control.checks_all else 0

        def install_scores(assembly: Assembly) -> None:
            self._outcome_rows.append(scores.install(assembly, scored, self.aim).outcome_row)

        population = Population(assembly, install_more=install_scores)
        population.start(range(LANES))
        return population

    def _member(self, k: int, results: Array) -> Member:
        population, whole = self._populations[k], results[self._first_whole :]
        packs, tried_row = population.loop.packs, population.assembly.tried_row
        return Member(
            advance=address(advance),
            loop=population.loop.address,
            rows=packs.rows,
            pack=packs.values,
            outcome_row=self._outcome_rows[k],
            outcome_rows=self._shape[-1],
            outcome=results[k * self._shape[-1] :],
            whole_rows=len(whole) if population is self.finest else 0,
            whole=whole,
            tried_row=-1 if tried_row is None else tried_row,
            tried=self._tried,
        )

    @property
    def steps_tried(self) -> float:
        """So far, in path-steps."""
        return float(self._tried[0]) or sum(each.progress for each in self._populations)

    def lay_out(self, firings: int) -> None:
        """Make room for a list that holds so many firings of each event.

        Normals are drawn in twos and keys in fours, so their counts are rounded up to that.
        """
        listed, model, steps = self.listed, self._scored.model, self.grid.steps
        is_drawn = bool(model.marks) or any(event.rate for event in model.events)
        has_areas = bool(self._correction and self._correction.has_areas)
        listed.steps, listed.line_row = steps, len(model.states) + len(model.draws)
        listed.step_row = listed.line_row + line_numbers(model, self.grid.t_end)
        listed.per_step, listed.firings = len(model.noises) * (1 + has_areas), firings * is_drawn
        listed.firing_row = listed.step_row + steps * listed.per_step
        listed.first_mark = len(model.events)
        listed.per_firing = len(model.events) + len(model.marks)
        normals = listed.firing_row + listed.firings * listed.per_firing
        listed.key_row = normals + normals % 2
        listed.values = rows(listed.key_row + steps + -steps % 4)

    def states_in(self, results: Array) -> States:
        """From results[move, row, lane]. Conditions that were not scored are left out."""
        count, first = len(results) * LANES, self._first_whole
        outcomes = results[:, :first].reshape(len(results), *self._shape, LANES)
        outcomes = outcomes[..., : CONDITIONS + self.aim.conditions, :].transpose(1, 2, 3, 0, 4)
        packs = results[:, first:].swapaxes(0, 1)
        return States(
            outcomes.copy().reshape(*outcomes.shape[:3], count),
            packs.copy().reshape(len(packs), count),
        )

    def look_from(self, coarse: "Bundle", values: Array, most: int) -> Look:
        """For up to so many moves of the chains whose lists are `values`."""
        parts, times = round(coarse.grid.dt / self.grid.dt), replace(self.grid, points=None).times
        lengths, step = np.diff(times), np.arange(self.grid.steps) // parts
        whole, middle = np.bincount(step, lengths)[step], times[:-1] + lengths / 2
        # hH is the sum over the fine steps of their own hH, and of ΔW times how early that comes.
        earliness, share = (times[step * parts] + whole / 2 - middle) / whole, lengths / whole
        return Look.new(
            runs=self.runs,
            coarse=coarse.listed,
            coarse_values=values,
            noises=len(self._scored.model.noises),
            parts=parts,
            of_rise=np.sqrt(share),
            of_lean=np.sqrt(12 * share) * earliness,
            of_area=share**1.5,
            seed=0,
            chance=0.0,
            first_move=0,
            seen=np.zeros(most + 1, np.int64),
            results=rows(most, self.runs.rows),
        )

    def replay(self) -> Array:
        """The list's paths that meet the event in the first run, as [path, saved time, state]."""
        population = self._populations[0]
        loop, ends = population.loop, population.loop.saved
        loop.saved, paths = self.grid.saved_steps, []
        population.start(range(LANES))
        for slot in range(self.grid.slots):
            paths.append(population.advance(range(slot, slot + 1))[0, 0, : loop.states].copy())
        loop.saved, is_hit = ends, np.abs(population.take(self._outcome_rows[0] + VALUE)) > 0
        population.start(range(LANES))  # so that it keeps no frames
        return np.array(paths).transpose(2, 0, 1)[is_hit]
