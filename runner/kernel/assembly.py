"""Put a method's time loop together from the stages that its features install."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..compiler.compiled import CompiledModel
from ..compiler.records import LANES, Record, rows
from ..compiler.terms import Coefficients
from .grid import TimeGrid
from .layout import PACK, Packs, Program, Stepper
from .linking import Routine, address
from .method import Method

W = TypeVar("W", bound=Stepper)


@dataclass(frozen=True)
class Stage:
    routine: Routine
    workspace: Record
    is_whole: bool = False


def _unlinked(stages: Sequence[Stage]) -> Program:
    columns = [(0, stage.workspace.address, stage.is_whole) for stage in stages]
    made = Program(len(stages), *np.array(columns, np.int64).reshape(-1, 3).T.copy())
    vars(made)["stages"] = stages  # which keeps their workspaces alive
    return made


def _link(made: Program, width: int) -> Program:
    made.routines[:] = [address(stage.routine, width) for stage in vars(made)["stages"]]
    return made


def program(stages: Sequence[Stage]) -> Program:
    """Ready to run, on whole packs."""
    return _link(_unlinked(stages), LANES)


class Assembly:
    """`begin` runs at t=0. The other lists run in turn at every step."""

    def __init__(
        self, compiled: CompiledModel, method: Method, grid: TimeGrid, seed: int = 0
    ) -> None:
        self.compiled, self.model, self.method = compiled, compiled.model, method
        self.grid = grid
        m, n = len(self.model.states), len(self.model.noises)
        self.begin: list[Stage] = []
        self.prepare: list[Stage] = []  # once for all paths
        self.draw: list[Stage] = []  # these set dW, and whatever else is random
        self.step: list[Stage] = []  # these set y
        self.interrupt: list[Stage] = []  # these see both x and y, and may change y
        self.settle: list[Stage] = []  # these make y the state, and follow it
        self.paths = LANES  # of the whole run
        self.diagnosed_paths = 0  # those that get a log Z although they have no weight
        self.counters: dict[str, int] = {}
        packs = Packs(
            first_path=0, paths=0, count=0, rows=compiled.row_count, values=rows(0), first_address=0
        )
        self._at = np.zeros(5, np.int64)
        self._packs = packs
        self._programs: list[Program] = []
        self.stepper = Stepper(
            states=m,
            noises=n,
            seed=seed,
            parts=method.parts,
            stride=method.stride,
            start=self.coefficients(),
            end=self.coefficients(),
            implicit_drift=method.milstein in ("siml", "iml"),
            implicit_noise=method.milstein == "iml",
            bounded=bool(self.model.bounds),
            packs=packs,
            log_z_row=self.claim(1),
            fate_row=self.claim(1),
            simpler_row=self.counter("simpler"),
            wiener_row=self.claim(n),
            at=self._at,
            whole=np.zeros(1),
            dW=rows(n),
            H=rows(n),
            y=rows(m),
            S=rows(m),
            probe=rows(m),
            nearby=rows(2 * len(self.model.diffusion)),
            cut=rows(2) + 1,
            crossing=rows(m),
            met=rows(len(self.model.running)),
            unsolved=rows(1),
            on_jump=rows(1 + m),
        )

    @property
    def stages(self) -> list[Stage]:
        return [*self.prepare, *self.draw, *self.step, *self.interrupt, *self.settle]

    def program(self, stages: Sequence[Stage]) -> Program:
        """It can run once the assembly is linked."""
        self._programs.append(_unlinked(stages))
        return self._programs[-1]

    def link(self) -> None:
        for made in self._programs:
            _link(made, self.compiled.width)

    def coefficients(self) -> Coefficients:
        return self.compiled.coefficients(self._at[PACK:])

    def claim(self, count: int) -> int:
        """The first of `count` new rows in every pack. They start at 0, and last over the steps."""
        self._packs.rows += count
        return self._packs.rows - count

    def counter(self, name: str) -> int:
        """A row to count in. The statistics keep the number of paths on which it is not 0."""
        self.counters[name] = self.claim(1)
        return self.counters[name]

    def workspace(self, kind: type[W], base: Stepper | None = None, **own: Any) -> W:
        """One that shares every field of `base`, or else of the stepper."""
        return kind.like(base or self.stepper, **own)


@dataclass(frozen=True)
class Feature:
    """Something that a run may use. `refuses` gives the reason for each that it cannot join."""

    install: Callable[[Assembly], object]
    refuses: Mapping[str, str] = field(default_factory=dict)
