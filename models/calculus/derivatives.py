"""The terms that the schemes need, by SymPy. docs/method.md has the notation."""

from collections import defaultdict
from dataclasses import dataclass

import sympy

from .. import limits
from ..errors import InputError
from ..language.expressions import variable
from ..model import Model
from ..structure import constants, running_maxima
from .symbolic import Clamp, Equal, Expr, Slopes, Translator

Index = tuple[int, int, int, int]  # state, noise, along, by: see Term
Tensor = dict[Index, Expr]


@dataclass(frozen=True)
class Derived:
    terms: dict[str, Tensor]
    clock: list[Expr]  # the symbols in the clock, in order
    timed: set[Expr]  # those of them that change with time
    rows: dict[Expr, str]  # the symbols that differ by path, and the row each is read from
    slopes: tuple[str, ...] = (
        "J",
        "Lf",
        "L0f",
        "bracket",
        "df",
        "dLf",
    )  # terms that are derivatives


def derive(model: Model) -> Derived:
    return _Calculus(model).derived()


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
        self.wiener = _symbols("w", len(model.noises))
        self.running = running_maxima(model)
        self.maxima = _symbols("top", len(self.running))
        numbers = constants(model)
        self.constants = _symbols("c", len(numbers))

        leaves = {part.key: c for part, c in zip(numbers, self.constants, strict=True)}
        leaves |= {part.key: top for part, top in zip(self.running, self.maxima, strict=True)}
        self.clamped = list(self.x)
        for i, (lower, upper) in model.bounds.items():
            self.clamped[i] = Clamp(self.x[i], leaves[lower.key], leaves[upper.key])
        kinds = {"time": [self.t], "state": self.clamped, "input": self.inputs}
        for kind, symbols in (kinds | {"noise": self.wiener}).items():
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

    def along(self, value: Expr, fields: dict[int, dict[int, Expr]]) -> dict[int, Expr]:
        """(∂value/∂x) fⱼ for each j, where fields[i][j] is fⱼ's entry for state i."""
        parts = defaultdict(list)
        for i, slope in self.gradient(value).items():
            for j, f in fields[i].items():
                parts[j].append(slope * f)
            self.products += len(fields[i])
        if self.products > limits.OPERATIONS:
            raise InputError("too many noises depend on too many states; simplify the model")
        return {j: sympy.Add(*terms) for j, terms in parts.items()}

    def by_time(self, value: Expr) -> Expr:
        slopes, rates = self.partials(value), zip(self.inputs, self.slopes, strict=True)
        return sympy.Add(slopes.get(self.t, 0), *(slopes.get(u, 0) * du for u, du in rates))

    def generator(self, value: Expr, g: list[Expr], fields: dict[int, dict[int, Expr]]) -> Expr:
        """L⁰ value."""
        terms = [self.by_time(value)]
        for i, slope in self.gradient(value).items():
            terms.append(slope * g[i])
            curvature = self.along(slope, fields)
            terms += [f * curvature[j] / 2 for j, f in fields[i].items() if j in curvature]
        return sympy.Add(*terms)

    def derived(self) -> Derived:
        model, translate = self.model, self.translate
        f = _sparse({(i, k, 0, 0): translate(value) for (i, k), value in model.diffusion.items()})
        fields: dict[int, dict[int, Expr]] = defaultdict(dict)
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
        L0f = {index: self.generator(value, g, fields) for index, value in f.items()}
        pairs = {(i, max(j, k), min(j, k)) for i, k, j, _ in Lf if j != k}
        bracket = {
            (i, k, j, 0): Lf.get((i, k, j, 0), 0) - Lf.get((i, j, k, 0), 0) for i, k, j in pairs
        }
        tilt = [
            translate(model.tilt[j]) if j in model.tilt else sympy.S.Zero
            for j in range(len(model.noises) if model.tilt else 0)
        ]
        watched = [
            translate(part.args[0]) if part.op == "peak" else 1 - Equal(translate(part.args[0]), 0)
            for part in self.running
        ]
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
            "reported": _dense([*self.clamped, *map(translate, model.observables.values())]),
            "exact": _dense([translate(value) for value in model.exact]),
        }
        timed = [self.t, *self.inputs, *self.slopes]
        rows = {
            s: f"x{i}" for group in (self.x + self.maxima, self.wiener) for i, s in enumerate(group)
        }
        return Derived(terms, timed + self.constants, set(timed), rows)
