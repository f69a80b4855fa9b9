"""Write Numba source for a model's terms.

The source holds positions and numbers only. No name or other text of the user's reaches it.
"""

import re
import sys
from typing import Any

import sympy

from ...models import limits
from ...models.calculus.derivatives import Derived, Tensor, derive
from ...models.calculus.symbolic import Expr
from ...models.errors import InputError
from ...models.model import Model

_TEMPLATES = {
    "Sign": "where({0} > 0.0, 1.0, 0.0) - where({0} < 0.0, 1.0, 0.0)",
    "Less": "where({0} < {1}, 1.0, 0.0)",
    "LessEqual": "where({0} <= {1}, 1.0, 0.0)",
    "Equal": "where({0} == {1}, 1.0, 0.0)",
    "Magnitude": "abs({0})",
    "Abs": "abs({0})",
    "Where": "where({0} != 0.0, {1}, {2})",
    "Clamp": "where({0} < {1}, {1}, where({0} > {2}, {2}, {0}))",
    "Power": "pow({0}, {1})",
}
_PACKED = re.compile(r"^(sin|cos|exp|tanh|log|pow)\(")  # `native.elementary` has these
_DERIVATIVES = ("J", "Lf", "L0f", "bracket", "df", "dLf")
_LINES_PER_FUNCTION = 250  # Numba's time grows faster than a function's length


def generate(model: Model) -> dict[str, Any]:
    """The source of `tick` and of each term, with their patterns, as plain data."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 40 * limits.EXPRESSION_DEPTH))
    try:
        derived = derive(model)
        writer = _Writer(derived)
        terms = {name: writer.term(name, tensor) for name, tensor in derived.terms.items()}
    finally:
        sys.setrecursionlimit(limit)
    ticks = [
        writer.tick[start : start + _LINES_PER_FUNCTION]
        for start in range(0, len(writer.tick), _LINES_PER_FUNCTION)
    ]
    return {
        "terms": terms,
        "tick": _source(ticks or [["pass"]], {"clock": "Reals"}),
        "clock_size": len(writer.shared),
    }


def _source(bodies: list[list[str]], arguments: dict[str, str]) -> str:
    """A function `routine` that runs the bodies in turn."""
    signature = ", ".join(f"{name}: {kind}" for name, kind in arguments.items())

    def function(name: str, lines: list[str]) -> str:
        return f"def {name}({signature}):\n" + "".join(f"    {line}\n" for line in lines)

    if len(bodies) == 1:
        return function("routine", bodies[0])
    parts = [f"@compiled\n{function(f'part{i}', body)}" for i, body in enumerate(bodies)]
    calls = [f"part{i}({', '.join(arguments)})" for i in range(len(bodies))]
    return "\n".join([*parts, function("routine", calls)])


class _Writer:
    """Names each distinct subexpression once: in the clock if it holds no state, else locally."""

    def __init__(self, derived: Derived) -> None:
        self.derived = derived
        self.shared = {symbol: f"clock[{i}]" for i, symbol in enumerate(derived.clock)}
        self.tick: list[str] = []
        self.local: dict[Expr, str] = {}
        self.lines: list[str] = []
        self.operations = 0
        self.traits: dict[Expr, frozenset[str]] = {}

    def term(self, name: str, tensor: Tensor) -> dict[str, Any]:
        indices = sorted(tensor)
        bodies: list[list[str]] = []
        for position, index in enumerate(indices):
            if not bodies or len(self.lines) > _LINES_PER_FUNCTION:
                self.local, self.lines = {}, []
                bodies.append(self.lines)
            value = self.name(tensor[index])
            if name in _DERIVATIVES and "singular" in self.traits_of(tensor[index]):
                # Where a slope does not exist, as √x's at 0, take 0 as at a jump.
                value = f"where(abs({value}) < inf, {value}, 0.0)"
            self.lines.append(f"values[{position}] = {value}")
        traits = frozenset().union(*map(self.traits_of, tensor.values()))
        arguments = {"clock": "Reals", "x": "Rows", "values": "Rows"}
        return {
            "source": _source(bodies, arguments) if bodies else None,
            "indices": indices,
            "uses_state": "state" in traits,
            "uses_time": "time" in traits,
        }

    def traits_of(self, value: Expr) -> frozenset[str]:
        if value not in self.traits:
            own = {
                "state": value in self.derived.rows,
                "time": value in self.derived.timed,
                "singular": type(value).__name__ in ("Power", "log")
                or (value.is_Pow and not (value.exp.is_Rational and value.exp > 0)),
            }
            found = frozenset(trait for trait, holds in own.items() if holds)
            self.traits[value] = found.union(*map(self.traits_of, value.args))
        return self.traits[value]

    def varies(self, value: Expr) -> bool:
        return "state" in self.traits_of(value)

    def name(self, value: Expr) -> str:
        if value.is_Atom and not value.is_Symbol:
            return f"({float(value)!r})" if value.is_extended_real else "nan"
        names = self.local if self.varies(value) else self.shared
        if value not in names:
            code = self.code(value)
            self.operations += max(1, len(value.args) - 1)
            if self.operations > limits.OPERATIONS:
                raise InputError(
                    f"its derivatives pass the limit of {limits.OPERATIONS:,} operations;"
                    " simplify the model"
                )
            if names is self.local:
                code = _PACKED.sub(r"packed_\1(", code)
                names[value] = f"v{len(names)}"
                self.lines.append(f"{names[value]} = {code}")
            else:
                names[value] = f"clock[{len(names)}]"
                self.tick.append(f"{names[value]} = {code}")
        return names[value]

    def code(self, value: Expr) -> str:
        if value.is_Symbol:
            return f"x[{self.derived.rows[value]}]"
        if value.is_Add or value.is_Mul:
            args = list(value.args)
            fixed = [arg for arg in args if not self.varies(arg)]
            if 1 < len(fixed) < len(args):
                args = [value.func(*fixed), *filter(self.varies, args)]
            if len(args) > 50:  # Python's own compiler recurses on a long sum
                args = [value.func(*half, evaluate=False) for half in (args[::2], args[1::2])]
            return (" + " if value.is_Add else " * ").join(map(self.name, args))
        if value.is_Pow:
            return self.power(*value.args)
        function = type(value).__name__
        return _TEMPLATES.get(function, function + "({0})").format(*map(self.name, value.args))

    def power(self, base: Expr, exponent: Expr) -> str:
        if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= 1024):
            return f"pow({self.name(base)}, {self.name(exponent)})"

        def raised(to: Expr) -> str:
            return self.name(base if to == 1 else sympy.Pow(base, to, evaluate=False))

        if exponent < 0:
            return f"1.0 / {raised(-exponent)}"
        if exponent == sympy.S.Half:
            return f"sqrt({self.name(base)})"
        part = sympy.S.Half if exponent.q == 2 else exponent // 2
        return f"{raised(part)} * {raised(exponent - part)}"
