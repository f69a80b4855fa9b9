"""A model's terms as listings: one operation to a line, in plain data.

A line is `name operation operand ...`. An operand is a number, a row of the state (x3), another
row of the pack (d4), a row of its signals (s1), an entry of the clock (c5) or an earlier line's
value (v7). The line named y2 stores the term's entry 2. The clock holds what is the same for all
paths, and the listing `tick` computes it once for each time.

So a term whose one entry is x·sin(t) has `c9 sin c0` in `tick`, and for itself:

    v0 mul x0 c9
    y0 store v0

A long sum of states with shared factors is one line: `v1 dot c3 x0 c4 x1 ...`.

No name or other text of the user's reaches a listing.
"""

from functools import reduce
from itertools import chain
from typing import Any

import sympy

from .. import limits
from ..errors import InputError
from .derivatives import DERIVATIVE_TERMS, Derived, Tensor
from .symbolic import Expr

_OTHER_NAMES = {"Magnitude": "abs", "Abs": "abs", "Power": "pow"}
_STEEP = ("Power", "log", "tan", "asin", "acos", "log1p", "acosh", "atanh", "atan2")
_SHORTEST_DOT = 128  # terms; shorter sums are written out


def listings_of(derived: Derived) -> dict[str, Any]:
    writer = _Writer(derived)
    terms = {name: writer.term(name, tensor) for name, tensor in derived.terms.items()}
    return {"terms": terms, "tick": "\n".join(writer.tick), "clock_size": writer.clock_size}


def operations_in(derived: Derived) -> int:
    writer = _Writer(derived)
    for name, tensor in derived.terms.items():
        writer.term(name, tensor)
    return writer.operations


class _Writer:
    """Names each distinct subexpression once: in the clock if it holds no state, else locally."""

    def __init__(self, derived: Derived) -> None:
        self.derived = derived
        self.shared = {symbol: f"c{i}" for i, symbol in enumerate(derived.clock)}
        self.clock_size = len(self.shared)
        self.tick: list[str] = []
        self.local: dict[Expr, str] = {}
        self.lines: list[str] = []
        self.operations = 0
        self.traits: dict[Expr, frozenset[str]] = {}

    def term(self, name: str, tensor: Tensor) -> dict[str, Any]:
        """A term's listing, the indices of its entries, and what its values depend on."""
        indices = sorted(tensor)
        self.local, self.lines = {}, []
        for position, index in enumerate(indices):
            value = self.name(tensor[index])
            if name in DERIVATIVE_TERMS and "singular" in self.traits_of(tensor[index]):
                # Where a slope does not exist, as √x's at 0, take 0 as at a jump.
                value = self.line(True, "finite", value)
            self.lines.append(f"y{position} store {value}")
        traits = frozenset().union(*map(self.traits_of, tensor.values()))
        return {
            "listing": "\n".join(self.lines),
            "indices": indices,
            "is_zero": [tensor[index] == 0 for index in indices],
            "uses_state": "state" in traits,
            "uses_time": "time" in traits,
            "is_singular": "singular" in traits,
        }

    def traits_of(self, value: Expr) -> frozenset[str]:
        """Which of "state", "time" and "singular" hold of the value, or of any part of it.

        It depends on the path, it depends on time, or it may be huge or undefined at an ordinary
        point, as 1/x is.
        """
        if value not in self.traits:
            found = frozenset().union(*map(self.traits_of, value.args))
            is_steep = type(value).__name__ in _STEEP or (
                value.is_Pow and not (value.exp.is_Integer and value.exp > 0)
            )
            own = {
                "state": value in self.derived.rows,
                "time": value in self.derived.timed or value in self.derived.signals,
                "singular": is_steep,
            }
            self.traits[value] = found.union(trait for trait, holds in own.items() if holds)
        return self.traits[value]

    def varies(self, value: Expr) -> bool:
        return "state" in self.traits_of(value)

    def line(self, is_local: bool, operation: str, *operands: str) -> str:
        """Add a line to the term's listing if `is_local`, else to `tick`, and return its name."""
        self.operations += 1
        if self.operations > limits.OPERATIONS:
            raise InputError(
                f"its derivatives pass the limit of {limits.OPERATIONS:,} operations;"
                " use fewer states, couple each to fewer others, or simplify the model"
            )
        if is_local:
            name, listing = f"v{len(self.lines)}", self.lines
        else:
            name, listing = f"c{self.clock_size}", self.tick
            self.clock_size += 1
        listing.append(" ".join([name, operation, *operands]))
        return name

    def name(self, value: Expr) -> str:
        """The operand that holds the value. The lines that compute it are added on first use."""
        if value.is_Atom and not value.is_Symbol:
            return repr(float(value)) if value.is_extended_real else "nan"
        if value in self.derived.rows:
            return self.derived.rows[value]
        names = self.local if self.varies(value) else self.shared
        if value not in names:
            names[value] = self.compute(value, names is self.local)
        return names[value]

    def compute(self, value: Expr, is_local: bool) -> str:
        if value.is_Add or value.is_Mul:
            args, operation = list(value.args), "add" if value.is_Add else "mul"
            first = []
            if value.is_Add and len(linear := self.linear_terms(args)) >= _SHORTEST_DOT:
                operands = (self.name(part) for parts in linear.values() for part in parts)
                first = [self.line(is_local, "dot", *operands)]
                args = [arg for arg in args if arg not in linear]
            fixed = [arg for arg in args if not self.varies(arg)]
            if 1 < len(fixed) < len(args):  # combine these once, in the clock
                args = [value.func(*fixed), *filter(self.varies, args)]
            names = chain(first, map(self.name, args))
            return reduce(lambda a, b: self.line(is_local, operation, a, b), names)
        if value.is_Pow:
            return self.line(is_local, *self.power(*value.args))
        function = type(value).__name__
        operation = _OTHER_NAMES.get(function, function.lower())
        return self.line(is_local, operation, *map(self.name, value.args))

    def linear_terms(self, terms: list[Expr]) -> dict[Expr, tuple[Expr, Expr]]:
        """The factor and the state of each that is a state times something in the clock."""
        found = {}
        for term in terms if len(terms) >= _SHORTEST_DOT else ():
            if term.is_Mul and len(term.args) == 2:
                factor, state = sorted(term.args, key=self.varies)
                is_state = self.derived.rows.get(state, "").startswith("x")
                if is_state and not (factor.is_Number or self.varies(factor)):
                    found[term] = factor, state
        return found

    def power(self, base: Expr, exponent: Expr) -> tuple[str, ...]:
        """The operation and operands of a power. Whole and half ones avoid the slow `pow`."""
        if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= 1024):
            return "pow", self.name(base), self.name(exponent)

        def raised(to: Expr) -> str:
            return self.name(base if to == 1 else sympy.Pow(base, to, evaluate=False))

        if exponent < 0:
            return "div", "1.0", raised(-exponent)
        if exponent == sympy.S.Half:
            return "sqrt", self.name(base)
        part = sympy.S.Half if exponent.q == 2 else exponent // 2
        return "mul", raised(part), raised(exponent - part)
