"""A pack of Markov chains and the time loops that score them: the Python side of kernel/rare."""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....models.errors import InputError
from ....models.model import Model
from ....models.rare.scored import ScoredModel, scored_model
from ...compiler.compiled import CompiledModel
from ...compiler.loader import address
from ...compiler.records import LANES, Array, Integers, Mask, rows
from ...kernel.assembly import Assembly
from ...kernel.between.joint import in_doubt
from ...kernel.control.errors import too_long
from ...kernel.corrections import CORRECTIONS
from ...kernel.features import install_all
from ...kernel.grid import TimeGrid
from ...kernel.layout import Listed, nothing_listed
from ...kernel.loop import Loop, advance, new_loop
from ...kernel.rare import scores
from ...kernel.rare.moves import Pack, run_level
from ...kernel.rare.scores import CONDITIONS, NO_EVENT, SCORE, VALUE, Aim
from ..plan import RareRun
from ..stopping import Stopped
from .limits import line_numbers

MOVES = 50  # of each chain at each level
_RUN_LEVEL = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_ADVANCE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


@dataclass(frozen=True)
class States:
    """Those that the chains went through at one level. They are the last axis of each array.

    The first run is the one that was asked for. The last is the finer of a pair, or else the first
    again. Between them lie those with a moved parameter.
    """

    outcomes: Array  # by run, and row of kernel/rare/scores.py
    counts: Array  # by run and event
    kept_shakes: float  # as a share of those tried

    @property
    def scores(self) -> Array:
        return np.asarray(self.outcomes[:, SCORE].max(axis=0))


class Scales(NamedTuple):
    """By step and margin. A margin m scores 1 + (m − centre)·inverse."""

    centres: Array
    inverses: Array


def _alike(scored: ScoredModel, moved: Model, name: str) -> ScoredModel:
    other = scored_model(moved, name)
    if other.ways != scored.ways or len(other.margins) != len(scored.margins):
        raise InputError(
            f"slopes: a moved parameter changes the ways in which {name} can be met; give a smaller"
            " slope_change, or move the parameter off that edge"
        )
    return other


def _even(count: int) -> int:
    return count + count % 2


class Chains:
    """Not for sharing between threads. Its calls release the GIL."""

    def __init__(self, scored: ScoredModel, run: RareRun, stop: Integers) -> None:
        self._scored, self._run, self._stop = scored, run, stop
        self._correction = CORRECTIONS.get(run.method.correction or "")
        needs_curvature = bool(self._correction and self._correction.needs_curvature)
        self._compiled = CompiledModel(scored.model, needs_curvature)
        self._listed = nothing_listed()
        self._listed.is_used = True
        self._aim = Aim(
            level=-math.inf,
            count=0,
            followed=np.zeros(len(scored.conditions), np.int64),
            is_causal=False,
            gate=NO_EVENT,
            conditions=len(scored.conditions),
            centres=np.zeros(0),
            inverse_scales=np.zeros(0),
            is_survey=False,
            survey=np.zeros(0),
        )
        # The first run, those with a moved parameter, and the finer run of a pair.
        moved = [
            (method, _alike(scored, model, run.name)) for method, model in run.variants.values()
        ]
        runs = [(run.methods[0], scored), *moved, *((method, scored) for method in run.methods[1:])]
        self._finest = len(runs) - 1 if run.is_paired else 0
        self._shown = [*range(len(runs)), *[0] * (bool(moved) and not run.is_paired)]
        self._assemblies = [
            Assembly(
                CompiledModel(each.model, needs_curvature), method, run.grid, listed=self._listed
            )
            for method, each in runs
        ]
        finest = self._assemblies[self._finest].stepper.control
        self.checks_steps = run.is_paired or finest.adapts
        finest.checks_all = self.checks_steps
        for assembly in self._assemblies:
            control, assembly.stop = assembly.stepper.control, stop
            control.checked_paths = LANES if control.checks_all else 0
        self._joint_tests = [install_all(assembly) for assembly in self._assemblies][self._finest]
        self._outcome_rows = [
            scores.install(assembly, each, self._aim).outcome_row
            for assembly, (_, each) in zip(self._assemblies, runs, strict=True)
        ]
        self._loops = [
            new_loop(a, np.array([0, run.grid.steps], np.int64)) for a in self._assemblies
        ]
        self._first_rows = np.cumsum([0, *(loop.packs.rows for loop in self._loops)])
        self._packs = rows(self._first_rows[-1])
        for loop, first in zip(self._loops, self._first_rows, strict=False):
            packs, loop.frame_rows = loop.packs, loop.columns + 1
            packs.values, packs.paths, packs.count = self._packs[first:][: packs.rows], LANES, 1
            packs.first_address, loop.frames = packs.values.ctypes.data, rows(loop.frame_rows)
        self.paths = 0  # simulated so far
        self._tried = np.zeros(1)

    def link(self) -> None:
        for assembly in self._assemblies:
            assembly.link()
        self._run_level, self._advance = _RUN_LEVEL(address(run_level)), _ADVANCE(address(advance))

    @property
    def steps_tried(self) -> float:
        """So far, in path-steps."""
        steps = self._run.steps_per_path
        return float(self._tried[0]) if self._run.method.adapt else float(self.paths * steps)

    def lay_out(self, firings: int, scales: Scales) -> None:
        """Make room for lists that hold so many firings of each event."""
        self._aim.centres, self._aim.inverse_scales = (part.ravel() for part in scales)
        has_areas = bool(self._correction and self._correction.has_areas)
        size = lay_out_list(self._listed, self._scored, self._run.grid, has_areas, firings)
        self._listed.values, current, scratch = rows(size), rows(size), rows(2)
        firsts = self._first_rows[:-1]
        tried_rows = [-1 if a.tried_row is None else a.tried_row for a in self._assemblies]
        self._pack = Pack.new(
            aim=self._aim,
            proposed=self._listed,
            rows=size,
            current=current,
            current_by_lane=current.ravel(),
            seed=0,
            moves=0,
            shake=1.0,
            next_level=math.inf,
            passed_by_lane=np.zeros(LANES * size),
            advance=address(advance),
            runs=len(self._loops),
            loops=np.array([loop.address for loop in self._loops], np.int64),
            outcome_rows=firsts + self._outcome_rows,
            tried_rows=np.where(np.less(tried_rows, 0), -1, firsts + tried_rows),
            tried=self._tried,
            pack_rows=len(self._packs),
            packs=self._packs,
            states=rows(MOVES, len(self._packs)),
            scratch=scratch,
            scratch_by_lane=scratch.ravel(),
            stop=self._stop,
        )

    def score_leads(self, is_needed: bool) -> None:
        """They are scored until this says otherwise."""
        scored = self._scored
        self._aim.conditions = len(scored.conditions) if is_needed else scored.lead_condition(0)

    def follow(self, conditions: Sequence[int], gate: int) -> None:
        aim = self._aim
        aim.count, aim.gate, aim.followed[: len(conditions)] = len(conditions), gate, conditions
        are_timed = all(self._scored.conditions[c].is_timed for c in conditions)
        model = self._scored.model
        has_later_draws = bool(model.noises or model.events)  # which a redraw could change
        aim.is_causal = are_timed and gate == NO_EVENT and has_later_draws

    @property
    def lists(self) -> Array:
        """The chains' states, as [row, lane]. They may be set in place."""
        return self._pack.current

    def run(
        self,
        seed: int,
        level: float,
        shake: float,
        next_level: float = math.inf,
        moves: int = MOVES,
    ) -> States:
        pack, self._aim.level = self._pack, level
        pack.seed, pack.shake, pack.next_level, pack.moves = seed, shake, next_level, moves
        self._run_level(pack.address)
        if self._stop[0]:
            raise Stopped
        self.paths += moves * LANES
        count_row = self._compiled.rows["count"].start
        outcome_rows = CONDITIONS + len(self._scored.conditions)
        shakes = moves // 2 if self._aim.is_causal else moves - 1
        return States(
            np.array([self._rows(first, outcome_rows) for first in pack.outcome_rows[self._shown]]),
            np.array(
                [
                    self._rows(first + count_row, len(self._scored.model.events))
                    for first in self._first_rows[self._shown]
                ]
            ),
            float(pack.kept_shakes[0]) / (LANES * shakes),
        )

    def _rows(self, first: int, count: int) -> Array:
        """Of the last run's states, as [row, state]."""
        states = self._pack.states[: self._pack.moves, first : first + count]
        return states.swapaxes(0, 1).reshape(count, len(states) * LANES)

    def survey(self, seed: int, moves: int) -> tuple[Array, States]:
        """Of ordinary paths: sums[step, margin, kind] as kernel/rare/scores.py names them."""
        sums = np.zeros((self._run.grid.steps, len(self._scored.margins), 3))
        self._aim.survey, self._aim.is_survey = sums, True
        states = self.run(seed, -math.inf, 1.0, moves=moves)
        self._aim.is_survey = False
        return sums, states

    def go_on_from_passed(self, seed: int) -> int:
        """Make states that passed the next level the chains' own. Returns how many passed."""
        pack = self._pack
        if passed := int(pack.passed[0]):
            # Where there are too few, each has the same chance of being taken once more.
            chosen = (seed % passed + np.arange(LANES)) % min(passed, LANES)
            pack.current[:] = pack.passed_by_lane.reshape(LANES, -1)[chosen].T
        return passed

    def troubles(self) -> tuple[Mask, Mask, Mask]:
        """The last run's states with a step too long, with a blind one, and crowded with events."""
        loop, counters = self._loops[self._finest], self._assemblies[self._finest].counters
        paths = self._rows(self._first_rows[self._finest], loop.packs.rows)
        none = np.zeros(paths.shape[1], bool)
        is_crowded = paths[counters["crowded"]] > 0 if "crowded" in counters else none
        if not self.checks_steps:
            return none, none, is_crowded
        is_too_long, _, is_blind = too_long(loop, paths)
        if self._joint_tests and not self._run.method.adapt:
            is_too_long |= in_doubt(self._joint_tests, paths)
        return is_too_long, is_blind, is_crowded

    def replay(self, lanes: int) -> tuple[Array, Array]:
        """The first chains' paths as [lane, saved time, state], and the target's value on each."""
        grid, states = self._run.grid, len(self._scored.model.states)
        loop = Loop.like(self._loops[0], saved=grid.saved_steps)
        self._listed.values[:], self._packs[:] = self.lists, 0
        paths = np.empty((lanes, grid.slots, states))
        for slot in range(grid.slots):
            self._advance(loop.address, slot, slot + 1)
            paths[:, slot] = loop.frames[:states, :lanes].T
        return paths, self._packs[self._outcome_rows[0] + VALUE, :lanes].copy()


def lay_out_list(
    listed: Listed, scored: ScoredModel, grid: TimeGrid, has_areas: bool, firings: int
) -> int:
    """Returns its rows. Normals and keys are drawn in pairs, so there is an even number of each."""
    model, steps = scored.model, grid.steps
    is_drawn = bool(model.marks) or any(event.rate for event in model.events)
    listed.steps, listed.line_row = steps, len(model.states) + len(model.draws)
    listed.step_row = listed.line_row + line_numbers(model, grid.t_end)
    listed.per_step = len(model.noises) * (2 if has_areas else 1)
    listed.firings, listed.firing_row = (
        firings * is_drawn,
        listed.step_row + steps * listed.per_step,
    )
    listed.first_mark, listed.per_firing = len(model.events), len(model.events) + len(model.marks)
    listed.key_row = _even(listed.firing_row + listed.firings * listed.per_firing)
    return listed.key_row + _even(steps)
