"""The terms that the schemes need, by SymPy. docs/method.md has the notation."""

from collections import defaultdict
from dataclasses import dataclass

import sympy

from .. import limits
from ..errors import InputError
from ..language.expressions import variable
from ..model import Model
from ..structure import constants, pack_rows
from .symbolic import Clamp, Equal, Expr, Less, Slopes, Translator, Where

Index = tuple[int, int, int, int]  # state, noise, along, by: see Term
Tensor = dict[Index, Expr]
Fields = dict[int, dict[int, Expr]]  # the noises' coefficients, by state and noise

_ZERO = sympy.S.Zero


@dataclass(frozen=True)
class Derived:
    terms: dict[str, Tensor]
    clock: list[Expr]  # the symbols in the clock, in order
    timed: set[Expr]  # those of them that change with time
    rows: dict[Expr, str]  # the symbols that differ by path, and the row each is read from


SLOPES = (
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


def derive(model: Model, with_curvature: bool = False) -> Derived:
    return _Calculus(model).derived(with_curvature)


def _symbols(prefix: str, count: int) -> list[Expr]:
    return [sympy.Symbol(f"{prefix}{i}") for i in range(count)]


def _dense(values: list[Expr]) -> Tensor:
    return {(i, 0, 0, 0): value for i, value in enumerate(values)}


def _sparse(tensor: Tensor) -> Tensor:
    return {index: value for index, value in tensor.items() if value != 0}


class _Calculus:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.t = sympy.Symbol("t")
        self.x = _symbols("x", len(model.states))
        self.position = {x: i for i, x in enumerate(self.x)}
        self.inputs = _symbols("u", len(model.inputs))
        self.slopes = _symbols("du", len(model.inputs))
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
        kinds |= {"low": self.kept["range"][::2], "high": self.kept["range"][1::2]}
        for kind, symbols in kinds.items():
            leaves |= {variable(kind, i).key: symbol for i, symbol in enumerate(symbols)}
        self.translate = Translator(leaves)
        self.partials = Slopes([self.t, *self.inputs, *self.x])
        self.products = 0

    def gradient(self, value: Expr) -> dict[int, Expr]:
        slopes = self.partials(value).items()
        return dict(sorted((self.position[s], slope) for s, slope in slopes if s in self.position))

    def by_state(self, tensor: Tensor) -> Tensor:
        return {
            (i, k, j, by): slope
            for (i, k, j, _), value in tensor.items()
            for by, slope in self.gradient(value).items()
        }

    def along(self, value: Expr, fields: Fields, only: int | None = None) -> dict[int, Expr]:
        """(∂value/∂x) fⱼ for each j, or only one."""
        parts = defaultdict(list)
        for i, slope in self.gradient(value).items():
            for j, f in fields[i].items():
                if only in (j, None):
                    parts[j].append(slope * f)
                    self.products += 1
        if self.products > limits.OPERATIONS:
            raise InputError("too many noises depend on too many states; simplify the model")
        return {j: sympy.Add(*terms) for j, terms in parts.items()}

    def by_time(self, value: Expr) -> Expr:
        slopes, rates = self.partials(value), zip(self.inputs, self.slopes, strict=True)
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

    def motion(self, value: Expr, g: list[Expr], fields: Fields) -> list[Expr]:
        """The value's slope in time, the rate s² at which noise adds to its variance, and the
        slope of s² against the value as noise moves both.
        """
        noises = self.along(value, fields)
        rate = sympy.Add(*(part**2 for part in noises.values()))
        change = sympy.Add(*(noises.get(j, 0) * d for j, d in self.along(rate, fields).items()))
        return [sympy.Add(*self.flow(value, g)), rate, change / rate if change != 0 else _ZERO]

    def core_noise(self, cores: list[Expr], fields: Fields) -> Tensor:
        for k, core in enumerate(cores):
            if found := _sparse({(0, j, k, 0): f for j, f in self.along(core, fields).items()}):
                return found
        return {}

    def of_events(self, g: list[Expr], fields: Fields) -> dict[str, Tensor]:
        events, translate = self.model.events, self.translate
        margins, push = [translate(value) for value in self.model.margins[0]], {}
        normal: Tensor = {}
        lead: Tensor = {}
        motions = [self.motion(margin, g, fields)[:2] for margin in margins]
        for e, margin in enumerate(margins):
            noises, slopes = self.along(margin, fields), self.gradient(margin)
            square = sympy.Add(*(slope**2 for slope in slopes.values()))
            normal |= {(i, e, 0, 0): slope / square for i, slope in slopes.items()}
            if motions[e][1] == 0:
                continue
            lead |= {(0, j, e, 0): part / motions[e][1] for j, part in noises.items()}
            for i, row in list(fields.items()):
                together = sympy.Add(*(f * noises.get(j, 0) for j, f in row.items()))
                push[i, e, 0, 0] = together / motions[e][1]
        return {
            "margins": _dense(margins),
            "margin_motion": _dense([part for motion in motions for part in motion]),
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

    def derived(self, with_curvature: bool) -> Derived:
        model, translate = self.model, self.translate
        f = _sparse({(i, k, 0, 0): translate(value) for (i, k), value in model.diffusion.items()})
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
        if model.stratonovich:
            for (i, k, j, _), value in Lf.items():
                g[i] += value / 2 if j == k else 0
        L0f = {
            index: sympy.Add(*self.flow(value, g), *self.curvature(value, fields))
            for index, value in f.items()
        }
        pairs = {(i, max(j, k), min(j, k)) for i, k, j, _ in Lf if j != k}
        bracket = {
            (i, k, j, 0): Lf.get((i, k, j, 0), 0) - Lf.get((i, j, k, 0), 0) for i, k, j in pairs
        }
        tilt = [
            translate(model.tilt[j]) if j in model.tilt else _ZERO
            for j in range(len(model.noises) if model.tilt else 0)
        ]
        watched = [
            translate(part.args[0])
            if part.op in ("peak", "integral")
            else 1 - Equal(translate(part.args[0]), 0)
            for part in self.running
        ]
        cores = [translate(core) for core in model.between_steps[0]]
        reached = [translate(value) for value in model.between_steps[1]]
        entries = f.items() if with_curvature else ()
        curvature = {index: sympy.Add(*self.curvature(value, fields)) for index, value in entries}
        LLf = {
            (i, k, 0, 0): self.along(Lf.get((i, k, k, 0), _ZERO), fields, k).get(k, _ZERO)
            for (i, k, _, _), _ in entries
        }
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
            "triggers": _dense(reached[len(self.running) :]),
            "first_margins": _dense([translate(value) for value in model.margins[1]]),
            **self.of_events(g, fields),
            "drawn": _dense([translate(value) for value in model.drawn]),
            "starts": {
                (i, 0, 0, 0): translate(s.formula) for i, s in enumerate(model.start) if s.formula
            },
            "curvature": curvature if _sparse(curvature) else {},
            "LLf": LLf if _sparse(LLf) else {},
            "reported": _dense([*self.clamped, *map(translate, model.observables.values())]),
            "exact": _dense([translate(value) for value in model.exact]),
        }
        timed = [self.t, *self.inputs, *self.slopes, self.middle]
        rows = {s: f"x{i}" for group in (self.x, self.wiener) for i, s in enumerate(group)}
        for kind, symbols in self.kept.items():
            rows |= {s: f"d{i}" for i, s in zip(self.rows[kind], symbols, strict=True)}
        return Derived(terms, timed + self.constants, set(timed), rows)
