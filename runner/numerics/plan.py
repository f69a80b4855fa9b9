"""What is to be simulated, and how it divides into blocks of paths."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ...models.calculus.courses import only_jumps
from ...models.model import Model
from ..compiler.compiled import CompiledModel
from ..compiler.records import LANES, Array
from ..kernel import signals
from ..kernel.corrections import CORRECTIONS
from ..kernel.corrections.correction import Correction
from ..kernel.grid import TimeGrid
from ..kernel.method import Method
from .sensitivity.shares import runs_of
from .slopes.differences import Difference, variants_of

MOST_PATHS = 4_000_000_000  # the generator counts paths in 32 bits
_WORTH_NARROWING_STEPS = 250_000
_WORTH_SPECIALISING = 30_000_000  # path-steps, of whole packs
# With more states than these, specialised code overflows the registers and is no faster.
_MOST_SPECIALISED_STATES, _MOST_SPECIALISED_STATES_IF_NARROW = 3, 16
_MOST_SPECIALISED_STATES_WITH_STRAGGLERS = 6
_SLICE, _SLICE_WITH_STRAGGLERS = 16, 8  # paths
_STEPS_IN_EVENTFUL_STEP, _STEPS_IN_ADAPTIVE_STEP = 5, 25  # by the time that specialising saves
_CHECKED_PATHS = 256
# A block must be worth merging, and there should be enough of them to share among threads. Merging
# costs more with the moments of each lane, and counts for more where a path is short.
_SMALLEST_BLOCK, _LARGEST_BLOCK, _LARGEST_BLOCK_OF_SHORT_PATHS = 128, 2048, 8192
_LARGEST_BLOCK_OF_LEAPS = 1024  # each pack has a table of its own
_SHORT_PATH = 256  # steps times states
_FEWEST_BLOCKS, _FEWEST_SOBOL_BLOCKS = 16, 2
_SIGNAL_ROWS_OF_BLOCK = 4096  # a megabyte, so that they stay in the cache
_NARROWEST_PACK = 4
_USUAL_REPLICA_PATHS = 12_000


def power_below(count: float) -> int:
    """The largest power of 2 that is at most `count`, or 1."""
    return 1 << max(int(min(count, 1e30)).bit_length() - 1, 0)


@dataclass(frozen=True)
class Measure:
    """The statistics that are taken only when they are asked for."""

    distribution: bool = False
    covariance: bool = False
    spectrum: bool = False
    start: float | None = None  # densities and spectra pool the saved times from here on

    def first_slot(self, grid: TimeGrid, otherwise: int) -> int:
        if self.start is None:
            return otherwise
        return int(np.searchsorted(grid.times, self.start - 1e-9 * grid.dt))


class Run(NamedTuple):
    """One way through a plan's paths."""

    method: Method
    model: Model


@dataclass(frozen=True, eq=False)
class Leg:
    """A run whose paths are kept, so that one of twice the length can go on from them."""

    standing: Array | None = None  # the packs at half of t_end; None if they start at t=0


class Look(NamedTuple):
    """A way to step, beside that of a climb, in which some of its states are run again."""

    milstein: str
    adapt: float
    parts: int  # of the climb's step

    @property
    def half(self) -> "Look":
        return Look(self.milstein, self.adapt / 4, 2 * self.parts)

    @property
    def family(self) -> tuple[str, float]:
        """The same for its halves."""
        return self.milstein, self.adapt * self.parts**2


class Batch(NamedTuple):
    """The replicas from `first` on, until the next batch, run these looks and their halves."""

    first: int
    looks: tuple[Look, ...]


@dataclass(frozen=True)
class RareRun:
    """A subset simulation of one observable. Each of its replicas is a block of the plan."""

    name: str
    method: Method  # of the climb, as the grid is
    grid: TimeGrid
    replicas: int
    # With either, the chains run on the step and on its half. In the trial of a guide, the two do
    # not share their extremes between the steps, just as a climb and a look do not.
    pairing: Literal["paired", "guide"] | None = None
    differences: tuple[Difference, ...] = ()  # for slopes, from the same chains
    batches: tuple[Batch, ...] = (Batch(0, ()),)
    answer: Look | None = None  # the step that the answer is for, if it is not the climb's
    survival: float = 1.0  # for a hazard of the long run: the share that outlives the start-up

    @property
    def key(self) -> str:
        """Begins the names of its Sums."""
        return f"{self.pairing or 'rare'} {self.name}"

    @property
    def climb(self) -> "RareRun":
        """Runs that agree in this have the same pilot."""
        return RareRun(self.name, self.method, self.grid, 0, differences=self.differences)

    @property
    def looks(self) -> list[Look]:
        return list(dict.fromkeys(look for batch in self.batches for look in batch.looks))

    def grown(self, more: int, looks: list[Look]) -> "RareRun":
        """With so many more replicas, which run these looks."""
        batch = Batch(self.replicas, tuple(sorted(set(looks))))
        if more <= 0 or (self.batches and self.batches[-1].looks == batch.looks):
            return replace(self, replicas=self.replicas + max(more, 0))
        return replace(self, replicas=self.replicas + more, batches=(*self.batches, batch))

    def replicas_with(self, look: Look) -> int:
        sizes = np.diff([*(batch.first for batch in self.batches), self.replicas])
        return sum(int(n) for n, b in zip(sizes, self.batches, strict=True) if look in b.looks)

    @property
    def own_step(self) -> Look:
        return Look(self.method.milstein, self.method.adapt, 1)

    def stepping(self, look: Look | None) -> tuple[Method, TimeGrid]:
        milstein, adapt, parts = look or self.own_step
        method = replace(self.method, milstein=milstein, adapt=adapt, sampling="random")
        return method, replace(self.grid, dt=self.grid.dt / parts)

    @property
    def variants(self) -> dict[str, Model]:
        """By role, the models with a moved parameter."""
        return {role: model for role, model, _ in variants_of(self.differences, is_paired=False)}

    @property
    def usual_work(self) -> int:
        """The path-steps of a replica, roughly. They depend on what the pilot finds."""
        runs = (3 if self.pairing else 1) * (1 + len(self.variants))
        return _USUAL_REPLICA_PATHS * self.grid.steps * runs


def paired_methods(method: Method) -> list[Method]:
    """The method and its half step, as they are run to measure the change between them."""
    correction = CORRECTIONS.get(method.correction or "")
    # With areas, the finer run's midpoint is not independent of the coarser run's step.
    has_areas = bool(correction and correction.has_areas)
    return [replace(method, shares_maxima=not has_areas), replace(method, parts=2)]


@dataclass(frozen=True)
class Plan:
    """Its main run may have *partners*, which take the same random numbers another way.

    The difference between two such runs has little sampling noise. A partner is a reference, the
    step's half in a search, or a model whose parameters differ.
    """

    model: Model
    method: Method
    grid: TimeGrid
    paths: int
    seed: int = 0
    stored: int = 0  # the first so many paths are kept whole
    reference: Method | None = None  # that of the partner `reference`
    differences: tuple[Difference, ...] = ()  # for slopes; their runs are the `variants`
    measure: Measure = field(default_factory=Measure)
    is_grouped: bool = False  # each lane's moments are kept, as they always are under Sobol'
    is_trial: bool = False  # only moments are wanted
    rare: tuple[RareRun, ...] = ()  # whose blocks follow those of the paths
    leg: Leg | None = None
    shares_variance: bool = False  # for sensitivity=true; its runs are `variants` too

    @cached_property
    def runs(self) -> dict[str, Run]:
        """By role. `check` runs the reference at twice its step, to estimate its own error."""
        runs = {"main": Run(self.method, self.model)}
        if self.reference:
            runs["reference"] = Run(self.reference, self.model)
            if self.reference.parts > 1 and not self.is_trial:
                runs["check"] = Run(replace(self.reference, stride=2), self.model)
        return runs | self.variants

    @cached_property
    def variants(self) -> dict[str, Run]:
        """By role, the runs with a moved parameter or swapped draws. A trial has both its steps."""
        finer = self.reference if self.is_trial else None
        moved = {
            role: Run(finer if finer and is_finer else self.method, model)
            for role, model, is_finer in variants_of(self.differences, bool(finer))
        }
        swapped = {
            role + ending: Run(replace(method, swap=swap), self.model)
            for role, swap in (runs_of(self.model) if self.shares_variance else {}).items()
            for ending, method in (("", self.method), (" finer", finer))
            if method
        }
        return moved | swapped

    @property
    def keeps_groups(self) -> bool:
        return self.is_grouped or self.is_sobol or bool(self.differences or self.model.of_means)

    @property
    def can_go_on(self) -> bool:
        """Whether the packs hold all that a path needs. A load is made for one length of run."""
        return not (self.is_sobol or self.model.signals or self.leaps("main"))

    @property
    def methods(self) -> dict[str, Method]:
        return {role: run.method for role, run in self.runs.items()}

    def leaps(self, role: str) -> bool:
        """Whether the run goes from event to event, and so has no step's error.

        The runs of a slope all do or none does, since their steps' errors must cancel.
        """
        method, models = self.methods[role], (run.model for run in self.runs.values())
        is_free = method.watch == "continuous" and not (method.adapt or self.couples_paths)
        return is_free and method.milstein != "exact" and all(map(only_jumps, models))

    def checked_paths(self, role: str) -> int:
        """The first so many have their steps' errors estimated, which slows them a little."""
        if self.leaps(role) or self.model.is_static:
            return 0
        method = self.methods[role]
        is_bounded = self.is_grouped and role == ("reference" if self.is_trial else "main")
        if method.adapt or is_bounded:
            return self.paths
        is_checked = role == "main" and not self.is_trial and self.correction is not None
        return min(self.paths, _CHECKED_PATHS) if is_checked else 0

    @property
    def is_sobol(self) -> bool:
        return self.method.sampling == "sobol"

    @cached_property
    def block_size(self) -> int:
        """Depends on the run alone, so that threads and shards cannot change a result."""
        if self.couples_paths:
            return -(-self.paths // LANES) * LANES
        is_short = self.grid.steps * len(self.model.states) <= _SHORT_PATH
        largest = _LARGEST_BLOCK_OF_SHORT_PATHS if is_short else _LARGEST_BLOCK
        size = power_below(self.paths / (_FEWEST_SOBOL_BLOCKS if self.is_sobol else _FEWEST_BLOCKS))
        size = min(max(size, _SMALLEST_BLOCK), largest)
        if self.leaps("main"):
            return min(size, _LARGEST_BLOCK_OF_LEAPS)
        if self.model.signals:
            # The reference has no say, so that a run's bits do not depend on it.
            rows = signals.rows_of_a_pack(self.model, self.method, self.grid)
            return min(size, LANES * power_below(_SIGNAL_ROWS_OF_BLOCK / rows))
        return size

    @property
    def signal_bytes(self) -> int:
        """What the loads and delays of one thread's runs take."""
        packs = min(self.block_size // LANES, -(-self.paths // LANES))
        runs = [(method, self.grid, packs) for method in self.methods.values()]
        for run in self.rare:
            pairs = [(*run.stepping(look), 2) for look in (None, *run.looks)]
            runs += pairs * (1 + len(run.variants))
        return 8 * LANES * sum(signals.rows_of_a_block(self.model, *run) for run in runs)

    @property
    def series(self) -> tuple[object, ...]:
        """Plans that agree in this share their first blocks."""
        rare = ((run.key, run.climb) for run in self.rare)
        return (
            self.method,
            self.reference,
            self.grid,
            self.seed,
            self.block_size,
            *filter(self.is_specialised, self.runs),
            *self.differences,
            *rare,
        )

    @property
    def path_blocks(self) -> int:
        return -(-self.paths // self.block_size)

    @property
    def blocks(self) -> range:
        """Those of the paths, and then the replicas of each rare run."""
        return range(self.path_blocks + sum(run.replicas for run in self.rare))

    def replicas_in(self, blocks: range) -> dict[RareRun, range]:
        """For each rare run that has any among these blocks."""
        found, first = {}, self.path_blocks
        for run in self.rare:
            if some := range(max(blocks.start - first, 0), min(blocks.stop - first, run.replicas)):
                found[run] = some
            first += run.replicas
        return found

    def work_in(self, blocks: range) -> int:
        """In path-steps, for a bar of progress."""
        replicas = self.replicas_in(blocks).items()
        of_paths = len(self.paths_in(blocks)) * self.steps_per_path
        of_paths //= 2 if self.leg and self.leg.standing is not None else 1
        return of_paths + sum(len(some) * run.usual_work for run, some in replicas)

    def paths_in(self, blocks: range) -> range:
        return range(self.paths)[blocks.start * self.block_size : blocks.stop * self.block_size]

    def shards(self, count: int) -> list[range]:
        """At most `count` runs of blocks, as even as can be."""
        count = min(count, len(self.blocks))
        edges = [len(self.blocks) * i // count for i in range(count + 1)]
        return list(map(range, edges, edges[1:]))

    @property
    def steps_per_path(self) -> int:
        """Counting those of its partners."""
        return self.grid.steps * sum(method.substeps for method in self.methods.values())

    @property
    def frame_rows(self) -> int:
        """Numbers per stored path and time: the model's columns, log Z, and W."""
        return len(self.model.columns) + 1 + len(self.model.noises)

    @property
    def correction(self) -> Correction | None:
        return CORRECTIONS.get(self.method.correction or "")

    def is_specialised(self, role: str) -> bool:
        """Whether a run repays code that is compiled for its model and method together."""
        method, model = self.methods[role], self.model
        if self.couples_paths or self.leaps(role) or model.is_static:
            return False
        paths, steps = max(self.paths, LANES), self.grid.steps * method.substeps
        if self.lanes < LANES:
            most_states = _MOST_SPECIALISED_STATES_IF_NARROW
        elif self._has_stragglers(role):
            most_states = _MOST_SPECIALISED_STATES_WITH_STRAGGLERS
            steps *= _STEPS_IN_ADAPTIVE_STEP if method.adapt else _STEPS_IN_EVENTFUL_STEP
        else:
            most_states = 0 if self.is_trial else _MOST_SPECIALISED_STATES
            if self.block_size >= _LARGEST_BLOCK:
                # A search's run may yet grow, and can keep its blocks only if this stays.
                least = _FEWEST_BLOCKS * self.block_size
                paths = least if self.is_grouped else max(paths, least)
        return len(model.states) <= most_states and paths * steps >= _WORTH_SPECIALISING

    def _has_stragglers(self, role: str) -> bool:
        """Whether the paths that are stepped together wait for any one's events or halvings."""
        return bool(self.model.events or self.methods[role].adapt)

    def width(self, role: str) -> int:
        """The paths that are stepped at once."""
        widest = _SLICE_WITH_STRAGGLERS if self._has_stragglers(role) else _SLICE
        return min(self.lanes, widest) if self.is_specialised(role) else self.lanes

    @property
    def lanes(self) -> int:
        """The paths of a pack that are stepped. A narrow pack needs code of its own."""
        fitting = max(_NARROWEST_PACK, 1 << (self.paths - 1).bit_length())
        return min(fitting, LANES) if self.grid.steps >= _WORTH_NARROWING_STEPS else LANES

    def compiled(self, width: int = LANES, role: str = "main") -> CompiledModel:
        needs_curvature = bool(self.correction and self.correction.needs_curvature)
        return CompiledModel(self.runs[role].model, needs_curvature, width)

    @property
    def couples_paths(self) -> bool:
        return bool(self.correction and self.correction.couples_paths)

    @property
    def keeps_log_z(self) -> bool:
        return bool(self.model.tilt or (self.correction and self.correction.keeps_log_z))

    def is_weighted(self, method: Method) -> bool:
        correction = CORRECTIONS.get(method.correction or "")
        return bool(self.model.tilt or (correction and correction.is_weighted))
