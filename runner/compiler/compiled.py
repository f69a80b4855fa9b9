"""A model as machine code. With a warm cache this needs no SymPy."""

import ctypes
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.digest import digest
from ...models.errors import inside
from ...models.model import Model
from ...models.structure import constants, pack_rows, structure
from . import dump
from .cache import cached, package_digest
from .checks import address_of
from .codegen import Routine, functions_in
from .elementary import on_rows
from .loader import assembly_address, routine_address, symbol_of
from .powers import Sparse
from .records import LANES, Array, Integers, rows
from .terms import SIGNAL_ROWS, Coefficients, Term

_TICK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_TERM = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


@dataclass(frozen=True)
class _Code:
    """All of a compiled model but the values of its constants."""

    terms: Coefficients  # with no room of their own
    clock_size: int
    spare_rows: int
    jacobian: Sparse


_loaded: dict[tuple[str, int], _Code] = {}


class CompiledModel:
    def __init__(self, model: Model, with_curvature: bool = False, width: int = LANES) -> None:
        """The code works on the first `width` paths of a pack.

        The terms `curvature` and `LLf` are left empty unless they are asked for.
        """
        key = "model_" + digest(structure(model), with_curvature, package_digest())
        if (key, width) not in _loaded:
            code = json.loads(cached(key, lambda: _generated(model, with_curvature)))
            _loaded[key, width] = _linked(code, len(model.states), width)
        self.model, self.width, self._code = model, width, _loaded[key, width]
        self.rows = pack_rows(model)
        self.row_count = max(rows.stop for rows in self.rows.values())
        self._clock = np.zeros(self._code.clock_size)
        values = [
            number.value if number.table is None else number.table.ctypes.data
            for number in constants(model)
        ]
        self._clock[2 + 2 * len(model.inputs) :][: len(values)] = values

    def coefficients(self, pack: Integers, signal_row: int) -> Coefficients:
        """A fresh set of terms, with a clock and room for values of its own.

        They read the pack whose address is in pack[0] when they run, and its signals from
        `signal_row` on.
        """
        spare, pattern = self._code.spare_rows, self._code.terms
        room = rows(spare + len(self._clock) // LANES + 1)
        # The model's code hands its spare rows to functions that may be checked.
        address_of(np.asarray(room.base))
        room.view(np.int64)[spare - 1, -2:] = LANES * signal_row, pack.ctypes.data
        clock = room[spare:].ravel()[: len(self._clock)]
        clock[:] = self._clock
        terms = {
            name: term.with_arrays(clock=clock, values=rows(term.count))
            for name, term in vars(pattern).items()
            if isinstance(term, Term) and term.count
        }
        return Coefficients.like(pattern, clock=clock, signal_row=signal_row, **terms)

    def powers_of_J(self, has_a: bool) -> tuple[int, ...]:
        """The addresses of the routines in `powers`, or zeros if J has too many entries."""
        return self._code.jacobian.addresses(self.width, has_a)


def _linked(code: dict[str, Any], states: int, width: int) -> _Code:
    terms = {}
    for name, term in code["terms"].items():
        state, noise, along, by = np.array(term["indices"], np.int64).reshape(-1, 4).T.copy()
        terms[name] = Term(
            code=_address(name, term, width) if len(state) else 0,
            count=len(state),
            first=np.searchsorted(state, np.arange(states + 1)).astype(np.int64),
            noise=noise,
            along=along,
            by=by,
            is_zero=np.array(term["is_zero"], np.int64),
            clock=np.zeros(0),
            values=rows(0),
            **{trait: term[trait] for trait in ("uses_state", "uses_time", "is_singular")},
        ).explain(code=term["listing"])
    spare_rows = max(part["spare_rows"] for part in (code["tick"], *code["terms"].values()))
    pattern = Coefficients(np.zeros(0), _address("tick", code["tick"], width), 0, **terms)
    J = code["terms"]["J"]
    return _Code(
        pattern, code["clock_size"], spare_rows, Sparse.of(states, J["indices"], J["listing"])
    )


class Probe:
    """Evaluates a compiled model from Python, at up to LANES points at once."""

    def __init__(self, compiled: CompiledModel) -> None:
        self._model = compiled.model
        signal_row = compiled.row_count + len(self._model.noises)
        self._x = rows(signal_row + SIGNAL_ROWS * self._model.signals)
        if self._model.signals:
            at = self._model.at_start(shift=1)
            self._x[signal_row::SIGNAL_ROWS] = np.reshape(at["load"] + at["delayed"], (-1, 1))
        drawn = compiled.rows["drawn"]
        self._x[drawn] = np.reshape(self._model.at_start()["drawn"] if drawn else [], (-1, 1))
        self._pack = np.array([self._x.ctypes.data], np.int64)
        self.terms = compiled.coefficients(self._pack, signal_row)
        self._tick = _TICK(self.terms.tick)

    def move(self, t: float, x: Array) -> None:
        """Go to time t and the states x[state, lane]. Inputs count as having no slope."""
        clock = self.terms.clock
        clock[0] = t
        for k, signal in enumerate(self._model.inputs.values()):
            clock[1 + k] = signal.at(t)
        self._tick(clock.ctypes.data)
        self._x[: len(x)] = x

    def values(self, term: Term) -> Array:
        """The term's values[entry, lane]."""
        if term.count:
            _TERM(term.code)(term.clock.ctypes.data, self._x.ctypes.data, term.values.ctypes.data)
        return term.values.copy()

    def jacobians(self, lanes: int) -> Array:
        """J[lane, state, by state], at the first so many points."""
        J, m = self.terms.J, len(self._model.states)
        matrices = np.zeros((lanes, m, m))
        matrices[:, entry_states(J), J.by] = self.values(J)[:, :lanes].T
        return matrices


def entry_states(term: Term) -> Any:
    """The state that each entry of a term belongs to."""
    return np.repeat(np.arange(len(term.first) - 1), np.diff(term.first))


def noise_commutes(compiled: CompiledModel, times: Array, states: Array) -> bool:
    """Whether Lʲfₖ = Lᵏfⱼ to rounding, at and around states[time, state]."""
    probe = Probe(compiled)
    if not probe.terms.bracket.count:
        return True
    scatter = np.random.default_rng(0).standard_normal((states.shape[1], LANES))
    scatter *= np.logspace(-3, 1, LANES)
    for t, x in zip(times, np.nan_to_num(states).clip(-1e100, 1e100), strict=True):
        probe.move(t, x[:, None] + scatter * np.where(x == 0, 1, np.abs(x))[:, None])
        size = np.zeros_like(scatter)
        np.maximum.at(size, entry_states(probe.terms.Lf), np.abs(probe.values(probe.terms.Lf)))
        bracket = np.abs(probe.values(probe.terms.bracket))
        if (bracket > 1e-10 * size[entry_states(probe.terms.bracket)]).any():
            return False
    return True


def _generated(model: Model, with_curvature: bool) -> bytes:
    from ...models.calculus.generation import generate

    with inside(model.name):
        code = generate(model, with_curvature)
    code["tick"] = {"listing": code["tick"], "is_tick": True}
    for part in code["tick"], *code["terms"].values():
        listing, is_tick = part["listing"], part.setdefault("is_tick", False)
        part["functions"] = functions_in(listing, is_tick)
        part["spare_rows"] = Routine(listing, is_tick).spare_rows
    return json.dumps(code).encode()


def _address(term: str, part: dict[str, Any], width: int) -> int:
    for name in part["functions"]:
        routine_address(name, on_rows(name), width)

    def assembly(symbol: str) -> str:
        dump.write(term, symbol, listing=part["listing"])
        functions = {name: symbol_of(name, width) for name in part["functions"]}
        return Routine(part["listing"], part["is_tick"]).assembly(symbol, functions, width)

    return assembly_address(term, f"{part['is_tick']} {width} {part['listing']}", assembly)
