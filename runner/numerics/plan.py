"""What is to be simulated, and how it divides into blocks of paths."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...models.model import Model
from ..compiler.compiled import CompiledModel
from ..compiler.records import LANES
from ..kernel.corrections import CORRECTIONS
from ..kernel.corrections.correction import Correction
from ..kernel.grid import TimeGrid
from ..kernel.method import Method

MOST_PATHS = 4_000_000_000  # the generator counts paths in 32 bits
_WORTH_NARROWING_STEPS = 250_000
_CHECKED_PATHS = 256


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


@dataclass(frozen=True)
class Plan:
    model: Model
    method: Method
    grid: TimeGrid
    paths: int
    seed: int = 0
    stored: int = 0  # the first so many paths are kept whole
    reference: Method | None = None  # to run on the same paths
    measure: Measure = field(default_factory=Measure)
    is_grouped: bool = False  # each lane's moments are kept, as they always are under Sobol'
    is_trial: bool = False  # only moments are wanted

    @property
    def methods(self) -> dict[str, Method]:
        """By role. `check` runs the reference at twice its step, to estimate its own error."""
        methods = {"main": self.method}
        if self.reference:
            methods["reference"] = self.reference
            if self.reference.parts > 1 and not self.is_trial:
                methods["check"] = replace(self.reference, stride=2)
        return methods

    def checked_paths(self, role: str) -> int:
        """The first so many have their steps' errors estimated, which slows them a little."""
        method = self.methods[role]
        is_bounded = self.is_grouped and role == ("reference" if self.is_trial else "main")
        if method.adapt or is_bounded:
            return self.paths
        is_checked = role == "main" and not self.is_trial and self.correction is not None
        return min(self.paths, _CHECKED_PATHS) if is_checked else 0

    @property
    def is_sobol(self) -> bool:
        return self.method.sampling == "sobol"

    @property
    def block_size(self) -> int:
        """Depends on the run alone, so that threads and shards cannot change a result."""
        if self.couples_paths:
            return -(-self.paths // LANES) * LANES
        # A block must be worth merging: more so with the lanes' moments, or with few steps.
        largest = 13 if self.grid.steps * len(self.model.states) <= 256 else 11
        return 1 << min(max(self.paths.bit_length() - (2 if self.is_sobol else 5), 7), largest)

    @property
    def series(self) -> tuple[object, ...]:
        """Plans that agree in this share their first blocks."""
        return self.method, self.reference, self.grid, self.seed, self.block_size

    @property
    def blocks(self) -> range:
        return range(-(-self.paths // self.block_size))

    def paths_in(self, blocks: range) -> range:
        return range(self.paths)[blocks.start * self.block_size : blocks.stop * self.block_size]

    def shards(self, count: int) -> list[range]:
        """At most `count` runs of blocks, as even as can be."""
        count = min(count, len(self.blocks))
        edges = [len(self.blocks) * i // count for i in range(count + 1)]
        return list(map(range, edges, edges[1:]))

    @property
    def steps_per_path(self) -> int:
        """Counting those of the reference."""
        return self.grid.steps * sum(method.substeps for method in self.methods.values())

    @property
    def frame_rows(self) -> int:
        """Numbers per stored path and time: the model's columns, log Z, and W."""
        return len(self.model.columns) + 1 + len(self.model.noises)

    @property
    def correction(self) -> Correction | None:
        return CORRECTIONS.get(self.method.correction or "")

    @property
    def width(self) -> int:
        """The paths of a pack that are stepped. A narrow pack needs code of its own."""
        fitting = max(4, 1 << (self.paths - 1).bit_length())
        return min(fitting, LANES) if self.grid.steps >= _WORTH_NARROWING_STEPS else LANES

    def compiled(self, width: int = LANES) -> CompiledModel:
        needs_curvature = bool(self.correction and self.correction.needs_curvature)
        return CompiledModel(self.model, needs_curvature, width)

    @property
    def couples_paths(self) -> bool:
        return bool(self.correction and self.correction.couples_paths)

    @property
    def keeps_log_z(self) -> bool:
        return bool(self.model.tilt or (self.correction and self.correction.keeps_log_z))

    def is_weighted(self, method: Method) -> bool:
        correction = CORRECTIONS.get(method.correction or "")
        return bool(self.model.tilt or (correction and correction.is_weighted))
