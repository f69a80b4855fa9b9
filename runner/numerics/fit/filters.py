"""One thread's compiled filter: give it sets of parameters, and it goes through the data."""

import ctypes
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ....models.fitting.unknowns import Unknowns
from ....models.language.expressions import ZERO, Expression, variable
from ....models.model import Model, Start
from ...compiler.compiled import CompiledModel
from ...compiler.loader import address
from ...compiler.records import LANES, Array, Integers, rows
from ...kernel.assembly import Assembly
from ...kernel.filters import gaussian, particles
from ...kernel.filters.record import EARLY, IMPOSSIBLE, KEY_MASK, REPORTED, SURVIVED, WHOLE
from ...kernel.grid import TimeGrid
from ...kernel.method import Method
from ..population import Population, Stopped

GAUSSIAN, PARTICLE, NONE = "gaussian", "particle", "none"
ENDS = 4  # states at the last row, that are drawn for each set of parameters
_MOST_SPECIALISED_STATES = 3
_FILTER = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


@dataclass(frozen=True)
class Way:
    """How a likelihood is found."""

    filter: str
    level: int = 0  # how often the first step has been halved
    particles: int = LANES  # a power of 2; only the particle filter has any
    is_offset: bool = False  # one more step to each row, so that they fall at other times


class Course(NamedTuple):
    """What a filter goes through."""

    times: Array  # since the start
    steps: Integers  # that lead to each row
    data: Array  # on the filters' scale


class Pass(NamedTuple):
    """What a filter found, by set of parameters."""

    early: Array  # the log-likelihood of the first rows
    whole: Array
    survived: Array  # the rows before the first that was impossible
    ends: Array  # by set, draw and state
    predictions: Array  # by set, row, particle, and as the kernel has them


def _observing(model: Model, kind: str) -> Model:
    """It reports each measurement, and takes its starts, parameters and data as they are set."""
    observables, known = dict[str, Expression](), len(model.drawn)
    for k, each in enumerate(model.measurements.values()):
        density = ZERO if kind == GAUSSIAN else each.log_density(variable("drawn", known + k))
        observables |= {f"{k} a": each.first, f"{k} b": each.second, f"{k} density": density}
    return replace(
        model.observing(observables),
        start=tuple(Start(start.mean) for start in model.start),
        draws=(),
        drawn=(ZERO,) * (known + len(model.measurements)),
        exact=(),
    )


class Filter:
    def __init__(self, model: Model, method: Method, way: Way, seed: int, stop: Integers) -> None:
        self._unknowns, self._kind, self._states = Unknowns(model), way.filter, len(model.states)
        compiled = CompiledModel(_observing(model, way.filter))
        assembly = Assembly(compiled, method, TimeGrid(1.0, 1.0), seed)
        self._packs = assembly.packs_in_block = way.particles // LANES
        assembly.stop, assembly.tosses_coins = stop, way.filter != GAUSSIAN
        programs: dict[str, Any] = {}

        def adapt(assembly: Assembly) -> None:
            del assembly.begin[0]  # which would draw the start
            if way.filter == GAUSSIAN:
                programs["prepare"] = assembly.program(assembly.prepare)
                programs["step"] = assembly.program(assembly.step)
                assembly.draw, assembly.enter, assembly.settle = [], [], []

        is_specialised = way.filter == PARTICLE and self._states <= _MOST_SPECIALISED_STATES
        self._population = Population(assembly, is_specialised, adapt)
        self._population.start(range(way.particles))
        count, drawn = len(model.measurements), compiled.rows["drawn"]
        self._parameter_rows = slice(drawn.start, drawn.stop - count)
        shared = {
            "loop": self._population.loop,
            **dict.fromkeys(["times", "data", "predictions"], np.zeros(0)),
            "steps": np.zeros(0, np.int64),
            "measurements": count,
            "datum_row": drawn.stop - count,
            "reported": rows(self._states + REPORTED * count),
            "key": np.zeros(1, np.int64),
            "found": rows(3),
            "kept_packs": 0,
        }
        self._w: Any
        if way.filter == GAUSSIAN:
            varies = any("state" in f.uses for f in model.diffusion.values())
            self._w = gaussian.Gaussian.new(has_varying_noise=varies, **shared, **programs)
            self._run = _FILTER(address(gaussian.filter_gaussian))
        else:
            self._w = self._particles(assembly, shared)
            routine = particles.follow if way.filter == NONE else particles.filter_particles
            self._run = _FILTER(address(routine))

    def _particles(self, assembly: Assembly, shared: dict[str, Any]) -> particles.Particles:
        loop, pack = self._population.loop, assembly.compiled.rows
        inherited = [*pack["state"], *pack["count"]]
        if assembly.model.events:
            inherited = [row for row in assembly.changing_rows if row not in pack["drawn"]]
        inherited = sorted({*inherited, loop.log_z_row, loop.loss_row})
        weights = rows(self._packs)
        return particles.Particles.new(
            **shared,
            log_weights=rows(self._packs),
            weights=weights,
            weight_list=weights.reshape(-1),
            cells=loop.packs.values.reshape(-1),
            moved=np.zeros(weights.size),
            parents=np.zeros(weights.size, np.int64),
            inherited=np.array(inherited, np.int64),
            inherited_count=len(inherited),
            uniforms=np.zeros(0),
            events=len(assembly.model.events),
            count_row=pack["count"].start,
            wait_row=assembly.wait_row,
        )

    def run(
        self, course: Course, points: Array, early: int, rng: np.random.Generator, kept: int = 0
    ) -> Pass:
        """At most LANES points. `kept` is how many packs have their predictions kept."""
        w = self._w
        w.times, w.steps, w.data = course
        w.kept_packs = min(kept, self._packs)
        if self._kind != PARTICLE:
            found = self._side_by_side(np.resize(points, (LANES, points.shape[1])), early, rng)
            return Pass(*(part[: len(points)] for part in found))
        parameters = self._unknowns.parameters(points)
        starts = self._unknowns.starts(np.repeat(points, self._packs * LANES, axis=0), rng)
        by_pack = starts.reshape(self._states, len(points), self._packs, LANES).transpose(
            1, 2, 0, 3
        )
        passes = [self._one(*pair, early, rng) for pair in zip(parameters, by_pack, strict=True)]
        return Pass(*map(np.array, zip(*passes, strict=True)))

    def _go(self, parameters: Array, starts: Array, early: int) -> tuple[Array, Array]:
        """Returns what was found by lane, and predictions[row, pack, :, lane]."""
        w, packs = self._w, self._population.loop.packs.values
        packs[:] = 0
        packs[:, : self._states], packs[:, self._parameter_rows] = starts, parameters
        w.predictions = rows(len(w.times), w.kept_packs, 1 + 2 * w.measurements)
        self._run(w.address, early, len(w.times))
        if w.loop.stop[0]:
            raise Stopped
        found = w.found.copy()
        if early > found[SURVIVED].max():  # it gave up before that row
            found[EARLY] = IMPOSSIBLE
        return np.where(found > IMPOSSIBLE, found, -np.inf), w.predictions

    def _one(self, parameters: Array, starts: Array, early: int, rng: np.random.Generator) -> Pass:
        w = self._w
        w.key[0], w.uniforms, w.log_weights[:] = rng.integers(KEY_MASK), rng.random(len(w.times)), 0
        found, predictions = self._go(parameters[:, None], starts, early)
        chosen = rng.choice(self._packs * LANES, ENDS, replace=False)
        ends = w.loop.packs.values[chosen // LANES, : self._states, chosen % LANES]
        by_particle = predictions.transpose(0, 1, 3, 2).reshape(
            len(w.times), w.kept_packs * LANES, predictions.shape[2]
        )
        return Pass(found[EARLY, 0], found[WHOLE, 0], found[SURVIVED, 0], ends, by_particle)

    @np.errstate(all="ignore")
    def _side_by_side(self, points: Array, early: int, rng: np.random.Generator) -> Pass:
        w, m = self._w, self._states
        if self._kind == GAUSSIAN:
            w.mean[:], covariance = self._unknowns.start_moments(points)
            w.covariance[:] = covariance.reshape(m * m, LANES)
        else:
            w.log_weights[:] = 0
        parameters, starts = self._unknowns.parameters(points).T, self._unknowns.starts(points)
        found, predictions = self._go(parameters, starts, early)
        ends = np.repeat(w.loop.packs.values[0, :m].T[:, None], ENDS, axis=1)
        if self._kind == GAUSSIAN:
            ends = w.mean.T[:, None] + _normals_like(w.covariance.T.reshape(LANES, m, m), rng)
        by_lane = predictions.transpose(3, 0, 1, 2)
        return Pass(found[EARLY], found[WHOLE], found[SURVIVED], ends, by_lane)


def _normals_like(lower: Array, rng: np.random.Generator) -> Array:
    """By lane, draw and state, from the lower triangles of covariances that may be singular."""
    lower = np.nan_to_num(lower, posinf=0, neginf=0)
    scales = np.sqrt(np.einsum("lii->li", lower).clip(min=0))
    sizes = scales[:, None] * scales[:, :, None]
    values, vectors = np.linalg.eigh(np.nan_to_num(lower / sizes, posinf=0, neginf=0), UPLO="L")
    normals = rng.standard_normal((LANES, ENDS, len(scales.T))) * np.sqrt(values.clip(0))[:, None]
    return np.asarray(normals @ vectors.swapaxes(1, 2) * scales[:, None])
