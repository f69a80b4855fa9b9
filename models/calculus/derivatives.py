"""The terms that the schemes need, by SymPy. docs/method.md has the notation."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from .. import limits
from ..errors import InputError
from ..language.expressions import ONE, ZERO, variable
from ..long_run.tangent import shown_in_place
from ..model import Model
from ..structure import constants, pack_rows
from .symbolic import Clamp, Equal, Expr, Less, Partials, Translator, Where

Index = tuple[int, int, int, int]  # state, noise, along, by: see Term
Tensor = dict[Index, Expr]
Fields = dict[int, dict[int, Expr]]  # the noises' coefficients, by state and noise

_ZERO = sympy.S.Zero


class _Motion(NamedTuple):
    """How a function e of the state moves along a path."""

    drift: Expr  # its rate of change without noise
    variance_rate: Expr  # s² = Σⱼ (∂e/∂x fⱼ)², the rate at which noise adds to its variance
    variance_slope: Expr  # ds²/de, as noise moves both


@dataclass(frozen=True)
class Derived:
    """A model's terms as SymPy expressions. `Coefficients` in compiler/terms.py describes each."""

    terms: dict[str, Tensor]
    clock: list[Expr]  # the symbols in the clock, in order
    timed: set[Expr]  # those of them that change with time
    signals: set[Expr]  # those of a path's signals, which change with time too
    rows: dict[Expr, str]  # the symbols that differ by path, and the row each is read from


DERIVATIVE_TERMS = (
    "J",
    "Lf",
    "L0f",
    "bracket",
    "df",
    "dLf",
    "motion",
    "curvature",
    "LLf",
    "margin_motion",
    "push",
    "normal",
    "lead",
    "core_noise",
)
"""The terms that are derivatives."""


def _symbols(prefix: str, count: int) -> list[Expr]:
    return [sympy.Symbol(f"{prefix}{i}") for i in range(count)]


def _dense(values: list[Expr]) -> Tensor:
    return {(i, 0, 0, 0): value for i, value in enumerate(values)}


def _sparse(tensor: Tensor) -> Tensor:
    return {index: value for index, value in tensor.items() if value != 0}


def _check_products(count: int) -> None:
    if count > limits.OPERATIONS:
        raise InputError(
            "too many noises depend on too many states: their derivatives pass the limit of"
            f" {limits.OPERATIONS:,} operations; use fewer noises, or let each drive fewer states"
        )


class Calculus:
    """The model in SymPy's symbols: dx = g dt + Σⱼ fⱼ dWⱼ. `fields[i][j]` is entry i of fⱼ."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.t = sympy.Symbol("t")
        self.x = _symbols("x", len(model.states))
        self.position = {x: i for i, x in enumerate(self.x)}
        self.inputs = _symbols("u", len(model.inputs))
        self.input_slopes = _symbols("du", len(model.inputs))
        self.signals = _symbols("signal", model.signals)
        self.signal_slopes = _symbols("dsignal", model.signals)
        self.signal_rates = _symbols("vsignal", model.signals)
        self.middle = sympy.Symbol("middle")
        self.wiener = _symbols("w", len(model.noises))
        self.running = model.running
        self.rows = pack_rows(model)
        self.kept = {kind: _symbols(f"{kind}_", len(rows)) for kind, rows in self.rows.items()}
        del self.kept["state"]
        numbers = constants(model)
        self.constants = _symbols("c", len(numbers))

        leaves = {part.key: c for part, c in zip(numbers, self.constants, strict=True)}
        for part, kept in zip(self.running, self.kept["running"], strict=True):
            leaves[part.key] = (
                Where(Less(kept, self.t), kept, self.t) if part.op == "first" else kept
            )
        self.clamped = list(self.x)
        for i, (lower, upper) in model.bounds.items():
            self.clamped[i] = Clamp(self.x[i], leaves[lower.key], leaves[upper.key])
        kinds = {"time": [self.t], "state": self.clamped, "input": self.inputs}
        kinds |= {"middle": [self.middle], "noise": self.wiener, **self.kept}
        kinds |= {"load": self.signals, "delayed": self.signals[model.loads :]}
        kinds |= {"low": self.kept["range"][::2], "high": self.kept["range"][1::2]}
        for kind, symbols in kinds.items():
            leaves |= {variable(kind, i).key: symbol for i, symbol in enumerate(symbols)}
        self.translate = Translator(leaves)
        self.partials = Partials([self.t, *self.inputs, *self.signals, *self.x])
        self.products = 0

    def gradient(self, value: Expr) -> dict[int, Expr]:
        """∂value/∂xᵢ by i, without those that are 0."""
        slopes = self.partials(value).items()
        return dict(sorted((self.position[s], slope) for s, slope in slopes if s in self.position))

    def by_state(self, tensor: Tensor) -> Tensor:
        """The derivative of each entry by each state, whose number becomes the last index."""
        return {
            (i, k, j, by): slope
            for (i, k, j, _), value in tensor.items()
            for by, slope in self.gradient(value).items()
        }

    def along(self, value: Expr, fields: Fields, only: int | None = None) -> dict[int, Expr]:
        """Lʲ value = (∂value/∂x) fⱼ, by j: for each noise, or `only` for one."""
        parts = defaultdict(list)
        for i, slope in self.gradient(value).items():
            for j, f in fields[i].items():
                if only in (j, None):
                    parts[j].append(slope * f)
                    self.products += 1
        _check_products(self.products)
        return {j: sympy.Add(*terms) for j, terms in parts.items()}

    def by_time(self, value: Expr) -> Expr:
        """∂value/∂t at a fixed state, including the change of the inputs and the signals."""
        slopes = self.partials(value)
        rates = zip(self.inputs + self.signals, self.input_slopes + self.signal_slopes, strict=True)
        return sympy.Add(slopes.get(self.t, 0), *(slopes.get(u, 0) * du for u, du in rates))

    def flow(self, value: Expr, g: list[Expr]) -> list[Expr]:
        """The terms of the value's rate of change without noise."""
        return [self.by_time(value), *(slope * g[i] for i, slope in self.gradient(value).items())]

    def curvature(self, value: Expr, fields: Fields) -> list[Expr]:
        """The terms of ½ Σⱼ fⱼᵀ (∂²value/∂x²) fⱼ."""
        terms = []
        for i, slope in self.gradient(value).items():
            bends = self.along(slope, fields)
            terms += [f * bends[j] / 2 for j, f in fields[i].items() if j in bends]
        return terms

    def delayed_noise(self, value: Expr) -> list[Expr]:
        """What each delayed state adds to the rate of the value's variance, as if on its own."""
        model, slopes = self.model, self.partials(value)
        return [
            slopes.get(self.signals[k], 0) ** 2 * self.signal_rates[k]
            for k, delay in enumerate(model.delays, start=model.loads)
            if delay.state in model.noisy_states
        ]

    def motion(self, value: Expr, g: list[Expr], fields: Fields) -> _Motion:
        noises = self.along(value, fields)
        rate = sympy.Add(*(part**2 for part in noises.values()), *self.delayed_noise(value))
        # The regression of the change in s² on that in the value: their covariance rate over s².
        covariance = sympy.Add(
            *(noises.get(j, 0) * part for j, part in self.along(rate, fields).items())
        )
        slope = covariance / rate if covariance != 0 else _ZERO
        return _Motion(sympy.Add(*self.flow(value, g)), rate, slope)

    def core_noise(self, cores: list[Expr], fields: Fields) -> Tensor:
        """Lʲ of the first core that any noise moves, for each j."""
        for k, core in enumerate(cores):
            if found := _sparse({(0, j, k, 0): f for j, f in self.along(core, fields).items()}):
                return found
        return {}

    def of_events(self, g: list[Expr], fields: Fields) -> dict[str, Tensor]:
        """The events' terms. Three of them say how to raise an event's margin m by 1.

        `normal` is the shortest change of state, ∇m/|∇m|². `lead` is the least change of W that
        does it, Lʲm/s², and `push` is the change of state which that brings, Σⱼ fⱼ Lʲm/s².
        """
        events, translate = self.model.events, self.translate
        margins = [translate(value) for value in self.model.margins.events]
        push: Tensor = {}
        normal: Tensor = {}
        lead: Tensor = {}
        motions = [self.motion(margin, g, fields) for margin in margins]
        for e, margin in enumerate(margins):
            noises, slopes = self.along(margin, fields), self.gradient(margin)
            square = sympy.Add(*(slope**2 for slope in slopes.values()))
            normal |= {(i, e, 0, 0): slope / square for i, slope in slopes.items()}
            variance_rate = motions[e].variance_rate
            if variance_rate == 0:
                continue
            lead |= {(0, j, e, 0): part / variance_rate for j, part in noises.items()}
            for i, row in list(fields.items()):
                together = sympy.Add(*(f * noises.get(j, 0) for j, f in row.items()))
                push[i, e, 0, 0] = together / variance_rate
        return {
            "margins": _dense(margins),
            "margin_motion": _dense([part for m in motions for part in (m.drift, m.variance_rate)]),
            "push": _sparse(push),
            "normal": normal,
            "lead": _sparse(lead),
            "rates": _dense([translate(e.rate) if e.rate else _ZERO for e in events]),
            "sets": {
                (i, e, 0, 0): translate(value)
                for e, event in enumerate(events)
                for i, value in event.changes.items()
            },
        }

    def diffusion(self) -> Tensor:
        """It counts the products of Lf on the way, so that too many are refused at once."""
        f, products = {}, 0
        noises_on = Counter(state for state, _ in self.model.diffusion)
        for (i, k), expression in self.model.diffusion.items():
            value = f[i, k, 0, 0] = self.translate(expression)
            products += sum(noises_on[state] for state in self.gradient(value))
            _check_products(products)
        return _sparse(f)

    def of_drift(self, states: list[int]) -> Derived:
        """Only g and J, and only these rows of them."""
        g = {(i, 0, 0, 0): self.translate(self.model.drift[i]) for i in states}
        return self._with_symbols({"g": g, "J": self.by_state(g)})

    def derived(self, with_curvature: bool) -> Derived:
        """All the model's terms. `curvature` and `LLf` are left empty unless they are asked for."""
        model, translate, f = self.model, self.translate, self.diffusion()
        fields: Fields = defaultdict(dict)
        for (i, k, _, _), value in f.items():
            fields[i][k] = value
        Lf = _sparse(
            {
                (i, k, j, 0): entry
                for (i, k, _, _), value in f.items()
                for j, entry in self.along(value, fields).items()
            }
        )
        g = [translate(value) for value in model.drift]
        if model.stratonovich:  # the Itô drift is g + ½ Σₖ Lᵏfₖ
            for (i, k, j, _), value in Lf.items():
                if j == k:
                    g[i] += value / 2
        L0f = {
            index: sympy.Add(*self.flow(value, g), *self.curvature(value, fields))
            for index, value in f.items()
        }
        pairs = {(i, max(j, k), min(j, k)) for i, k, j, _ in Lf if j != k}
        bracket = {
            (i, k, j, 0): Lf.get((i, k, j, 0), 0) - Lf.get((i, j, k, 0), 0) for i, k, j in pairs
        }
        tilt = []
        if model.tilt:
            tilt = [translate(model.tilt.get(j, ZERO)) for j in range(len(model.noises))]
        watched = [
            1 - Equal(translate(part.args[0]), 0)
            if part.op in ("ever", "first")
            else translate(part.args[0])
            for part in self.running
        ]
        cores = [translate(core) for core in model.between_steps.cores]
        reached = [translate(value) for value in model.between_steps.reached]
        entries = f.items() if with_curvature else ()
        curvature = {index: sympy.Add(*self.curvature(value, fields)) for index, value in entries}
        LLf = {
            (i, k, 0, 0): self.along(Lf.get((i, k, k, 0), _ZERO), fields, k).get(k, _ZERO)
            for (i, k, _, _), _ in entries
        }
        shown = {i: translate(value) for i, value in shown_in_place(model.tangent).items()}
        states = [shown.get(i, x) for i, x in enumerate(self.clamped)]
        terms = {
            "g": _dense(g),
            "J": self.by_state(_dense(g)),
            "f": f,
            "Lf": Lf,
            "L0f": L0f if _sparse(L0f) else {},
            "bracket": _sparse(bracket),
            "df": self.by_state(f),
            "dLf": self.by_state(Lf),
            "tilt": _dense(tilt),
            "watched": _dense(watched),
            "cores": _dense(cores),
            "motion": _dense([part for core in cores for part in self.motion(core, g, fields)]),
            "core_noise": self.core_noise(cores, fields),
            "reached": _dense(reached[: len(self.running)]),
            "swings": _dense([translate(value) for value in model.between_steps.swings]),
            "history": {(i, 0, 0, 0): translate(value) for i, value in model.history.items()},
            "triggers": _dense(reached[len(self.running) :]),
            "first_margins": _dense([translate(value) for value in model.margins.firsts]),
            **self.of_events(g, fields),
            "drawn": _dense([translate(value) for value in model.drawn]),
            "load_factors": _dense([translate(s.factor or ONE) for s in model.spectra.values()]),
            "starts": {
                (i, 0, 0, 0): translate(s.formula) for i, s in enumerate(model.start) if s.formula
            },
            "curvature": curvature if _sparse(curvature) else {},
            "LLf": LLf if _sparse(LLf) else {},
            "reported": _dense([*states, *map(translate, model.observables.values())]),
            "ingredients": _dense([translate(value) for value in model.ingredients]),
            "exact": _dense([translate(value) for value in model.exact]),
        }
        return self._with_symbols(terms)

    def _with_symbols(self, terms: dict[str, Tensor]) -> Derived:
        timed = [self.t, *self.inputs, *self.input_slopes, self.middle]
        rows = {s: f"x{i}" for group in (self.x, self.wiener) for i, s in enumerate(group)}
        for kind, symbols in self.kept.items():
            rows |= {s: f"d{i}" for i, s in zip(self.rows[kind], symbols, strict=True)}
        by_signal = zip(self.signals, self.signal_slopes, self.signal_rates, strict=True)
        signals = [symbol for own in by_signal for symbol in own]
        rows |= {s: f"s{i}" for i, s in enumerate(signals)}
        return Derived(terms, timed + self.constants, set(timed), set(signals), rows)
