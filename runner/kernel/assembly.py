"""Put a method's time loop together from the stages that its features install."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from ...models.digest import seed_of
from ...models.signals.groups import lines_by_load
from ..compiler.checks import address_of
from ..compiler.compiled import CompiledModel
from ..compiler.loader import Routine, address, specialised_address
from ..compiler.records import LANES, Record, Rows, rows
from ..compiler.snapshot import Snapshot
from ..compiler.terms import SIGNAL_ROWS, Coefficients
from .clocks import schedule_of
from .grid import TimeGrid
from .layout import (
    HISTORY_ROWS,
    NODE,
    PACK,
    Control,
    Listed,
    Packs,
    Program,
    Stepper,
    Stretch,
    nothing_listed,
    run_all,
    take_step,
)
from .method import Method, Swap

W = TypeVar("W", bound=Stepper)

_EVENT_HALVINGS = 2


@dataclass(frozen=True)
class Stage:
    """One piece of the time loop. It runs on each pack, or once for the block if `is_whole`."""

    routine: Routine
    workspace: Record
    is_whole: bool = False


def _program_of(entries: Sequence[tuple[int, int, bool]]) -> Program:
    """Each has the addresses of a routine and of its workspace, and whether the stage is whole."""
    return Program(len(entries), *np.array(entries, np.int64).reshape(-1, 3).T.copy())


def _unlinked(stages: Sequence[Stage]) -> Program:
    made = _program_of([(0, stage.workspace.address, stage.is_whole) for stage in stages])
    return made.explain(
        routines=[stage.routine for stage in stages],
        workspaces=[stage.workspace for stage in stages],
    )


def _link(made: Program, width: int) -> Program:
    made.routines[:] = [address(routine, width) for routine in made.meanings["routines"]]
    return made


def program(stages: Sequence[Stage]) -> Program:
    """Ready to run, on whole packs."""
    return _link(_unlinked(stages), LANES)


def specialised(assembly: "Assembly") -> Program:
    """The same work, with the stages between two whole ones compiled into one routine.

    It has the model's terms in place and its loops written out. Stages stay apart where that would
    be too much code.
    """
    step, width = Stage(take_step, assembly.program(assembly.step)), assembly.compiled.width
    stages = assembly.stages if assembly.method.adapt else assembly.stages_around([step])
    entries: list[tuple[int, int, bool]] = []
    snapshots = []
    for is_whole, group in groupby(stages, lambda stage: stage.is_whole):
        run = list(group)
        if not is_whole:
            snapshots.append(snapshot := Snapshot(_unlinked(run)))
            if routine := specialised_address(run_all, snapshot, width):
                entries.append((routine, address_of(snapshot.table), False))
                continue
        entries += [(address(s.routine, width), s.workspace.address, is_whole) for s in run]
    made = _program_of(entries)
    vars(made)["kept_alive"] = stages, snapshots
    return made


class Assembly:
    """`begin` runs at t=0. The other lists run in turn at every step."""

    def __init__(
        self,
        compiled: CompiledModel,
        method: Method,
        grid: TimeGrid,
        seed: int = 0,
        listed: Listed | None = None,
    ) -> None:
        self.compiled, self.model, self.method = compiled, compiled.model, method
        self.swap, self.seed = method.swap or Swap((), False), seed
        self.grid, self.schedule = grid, schedule_of(self.model, grid)
        self.stop = np.zeros(1, np.int64)  # another thread sets it to end the run
        m, n, delays = len(self.model.states), len(self.model.noises), len(self.model.delays)
        self.begin: list[Stage] = []
        self.prepare: list[Stage] = []  # once for all paths
        self.draw: list[Stage] = []  # these set dW; the later lists also run on its halves
        self.enter: list[Stage] = []  # these see x alone
        self.step: list[Stage] = []  # these set y
        self.interrupt: list[Stage] = []  # these see both x and y, and may change y
        self.settle: list[Stage] = []  # these make y the state, and follow it
        self.paths = LANES  # of the whole run
        self.lanes = compiled.width  # of a pack, that are stepped; if more, then slice by slice
        self.packs_in_block = 1  # at most
        self.lines = lines_by_load(self.model, grid.t_end)
        self.records: list[Rows] = []  # by load: its spline's coefficients, by pack and sample
        # By load and line, the rows of those whose normals are drawn with the start.
        self.leading_lines: dict[tuple[int, int], int] = {}
        self.diagnosed_paths = 0  # those that get a log Z although they have no weight
        self.tried_row: int | None = None  # counts the tries of a pack whose steps adapt
        self.firings_row: int | None = None  # and its rounds of events, where those are many
        self.wait_row = 0  # of the first event, if there is one
        self.tosses_coins = True  # for the Lévy areas; without, they are taken as 0
        self.leaps = False  # the paths go from event to event, and take no steps
        self.has_stretches = bool(self.model.events)  # or else every step is one whole stretch
        self.counters: dict[str, int] = {}
        packs = Packs(
            first_path=0, paths=0, count=0, rows=compiled.row_count, values=rows(0), first_address=0
        )
        self.changing_rows = list(range(packs.rows))  # those that a step may change
        self._at = np.zeros(NODE + 1, np.int64)
        self._packs = packs
        self._programs: list[Program] = []
        self._last_claims: list[tuple[Record, str, int]] = []
        self.stepper = Stepper.new(
            states=m,
            noises=n,
            seed=seed_of(seed, "swapped") if self.swap.noise else seed,
            # Steps that adapt make their parts by halving.
            parts=1 if method.adapt else method.parts,
            stride=1 if method.adapt else method.stride,
            start=self.coefficients(),
            end=self.coefficients(),
            implicit_drift=method.milstein in ("siml", "iml"),
            implicit_noise=method.milstein == "iml",
            bounded=bool(self.model.bounds),
            packs=packs,
            listed=listed or nothing_listed(),
            log_z_row=compiled.rows["log_z"].start,
            loss_row=self.claim(1),
            simpler_row=self.counter("simpler"),
            stopped_row=self.claim(1),
            wiener_row=self.claim_for_draws(n),
            at=self._at,
            stretch=Stretch.new(
                states=m, delays=delays, until=rows(1) + 1, arrivals=rows(delays) + math.inf
            ),
            control=self._new_control(),
        )

    def _new_control(self) -> Control:
        method, m = self.method, len(self.model.states)
        # A step's error goes as its square, so with this limit every local step is split alike.
        limit = method.adapt / method.substeps**2
        return Control.new(
            states=m,
            adapts=bool(limit),
            limit=limit,
            event_depth=method.halvings + _EVENT_HALVINGS,
            # A joint test's error goes as the root of the step, and so needs this many for order 1.
            joint_depth=method.halvings + _EVENT_HALVINGS + math.ceil(-math.log2(limit or 1)),
            checked_paths=0,
            seeks_blind_only=False,
            checks_all=bool(limit),
            history_row=self.claim(HISTORY_ROWS * m),
            is_taken=rows(1) + 1,
        )

    @property
    def stages(self) -> list[Stage]:
        return self.stages_around(self.step)

    def stages_around(self, step: Sequence[Stage]) -> list[Stage]:
        """All that run at every step, with these in place of the list `step`."""
        return [*self.prepare, *self.draw, *self.enter, *step, *self.interrupt, *self.settle]

    def program(self, stages: Sequence[Stage]) -> Program:
        """It can run once the assembly is linked."""
        self._programs.append(_unlinked(stages))
        return self._programs[-1]

    def link(self) -> None:
        for made in self._programs:
            _link(made, self.compiled.width)

    def coefficients(self, signals_of: Coefficients | None = None) -> Coefficients:
        """They have rows for the signals at their own time, unless they read another's."""
        row = (
            signals_of.signal_row
            if signals_of
            else self.claim_for_draws(SIGNAL_ROWS * self.model.signals)
        )
        return self.compiled.coefficients(self._at[PACK:], row)

    def claim(self, count: int) -> int:
        """The first of `count` new rows in every pack. They start at 0, and last over the steps."""
        first = self.claim_for_draws(count)
        self.changing_rows += range(first, first + count)
        return first

    def claim_for_draws(self, count: int) -> int:
        """Likewise, for rows that need not be put back when a step is rejected."""
        self._packs.rows += count
        return self._packs.rows - count

    def claim_last(self, workspace: Record, field: str, count: int) -> None:
        """Likewise, where the count varies with the step. `close` sets the field to the first.

        The other rows' numbers then do not vary, and so neither does specialised code.
        """
        self._last_claims.append((workspace, field, count))

    def close(self) -> None:
        """All features are installed."""
        for workspace, name, count in self._last_claims:
            setattr(workspace, name, self.claim_for_draws(count))

    def counter(self, name: str) -> int:
        """A row to count in. The statistics keep the number of paths on which it is not 0."""
        self.counters[name] = self.claim(1)
        return self.counters[name]

    def workspace(self, kind: type[W], base: Stepper | None = None, **own: Any) -> W:
        """One that shares every field of `base`, or else of the stepper, and adds its own."""
        return kind.like(base or self.stepper, **own)


@dataclass(frozen=True)
class Feature:
    """Something that a run may use.

    `refuses` gives the reason for each that it cannot join, and `excess` says which of its limits
    a plan is past, if any.
    """

    install: Callable[[Assembly], object]
    refuses: Mapping[str, str] = field(default_factory=dict)
    excess: Callable[[Any], str | None] = field(default=lambda plan: None, kw_only=True)
