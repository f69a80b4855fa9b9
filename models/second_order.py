"""Turn M ü + C u̇ + K u = force + noise into first-order equations."""

from typing import Any

import numpy as np

from . import limits
from .errors import InputError, inside
from .indexed.names import element, family_and_place
from .indexed.structures import SparseRows
from .language.document import Document
from .language.expressions import ONE, ZERO, Expression, apply, constant, negative
from .language.parser import plain
from .language.scope import DYNAMIC, Scope, mapping, text
from .uncertain.masses import Matrix, blocks_of, random_inverses

_KEYS = ("coordinates", "mass", "damping", "stiffness", "force", "noise")


class SecondOrder:
    """Reads the `second_order` section in two passes.

    Making it lists the `states`: u and u_dot for each coordinate u. Call `equations` once the scope
    knows all names.
    """

    def __init__(self, section: Any) -> None:
        with inside("second_order"):
            self._entries = mapping(section, _KEYS)
        with inside("second_order.coordinates"):
            listed = self._entries.get("coordinates")
            if self._entries and not listed:
                raise InputError("missing; list them, as in [u1, u2]")
            self.coordinates = [plain(text(name)) for name in _listed(listed or [])]
        with inside("second_order.noise"):
            self.noise: Document = mapping(self._entries.get("noise"))
        self.states = [name for u in self.coordinates for name in (u, _velocity(u))]

    def equations(
        self, scope: Scope
    ) -> tuple[dict[str, Expression], dict[tuple[str, str], Expression]]:
        """The drift by state, and the diffusion by (state, noise)."""
        if not self.coordinates:
            return {}, {}
        u = [scope.expression(name) for name in self.states[::2]]
        u_dot = [scope.expression(name) for name in self.states[1::2]]
        with inside("second_order.mass"):
            mass = self._matrix(scope, self._entries.get("mass", ["1"] * len(u)), ("drawn",))
            inverse = _inverse(mass, scope)
        with inside("second_order.force"):
            force = self._vector(scope, self._entries.get("force") or ["0"] * len(u))
        for key, vector in ("damping", u_dot), ("stiffness", u):
            with inside(f"second_order.{key}"):
                matrix = self._matrix(scope, self._entries.get(key) or ["0"] * len(u))
                pairs = zip(force, _times(matrix, vector), strict=True)
                force = [apply("+", total, negative(term)) for total, term in pairs]
        with inside("second_order"):
            drift = dict(zip(self.states[::2], u_dot, strict=True))
            drift |= zip(self.states[1::2], _times(inverse, force), strict=True)
        diffusion: dict[tuple[str, str], Expression] = {}
        for noise, entries in self.noise.items():
            with inside(f"second_order.noise.{noise}"):
                column = _times(inverse, self._vector(scope, entries))
            diffusion |= {(s, noise): f for s, f in zip(self.states[1::2], column, strict=True)}
        return drift, diffusion

    def _vector(
        self, scope: Scope, value: Any, allowed: tuple[str, ...] = DYNAMIC
    ) -> list[Expression]:
        entries, size = _listed(value), len(self.coordinates)
        if len(entries) != size:
            raise InputError(f"has {len(entries)} value(s); give {size}, one for each coordinate")
        vector = []
        for position, entry in enumerate(entries, start=1):
            with inside(f"entry {position}"):
                vector.append(ZERO if entry == "0" else scope.expression(entry, allowed))
        return vector

    def _matrix(self, scope: Scope, value: Any, allowed: tuple[str, ...] = DYNAMIC) -> Matrix:
        """Read a list of rows, or a flat list as the diagonal."""
        if isinstance(value, SparseRows):
            return [
                {j: scope.expression(entry, allowed) for j, entry in row.items()} for row in value
            ]
        entries, size = _listed(value), len(self.coordinates)
        if not any(isinstance(entry, list) for entry in entries):
            return [{i: entry} for i, entry in enumerate(self._vector(scope, entries, allowed))]
        if len(entries) != size:
            raise InputError(
                f"has {len(entries)} rows; give a {size} by {size} matrix, or a flat list as its"
                " diagonal"
            )
        matrix = []
        for position, row in enumerate(entries, start=1):
            with inside(f"row {position}"):
                vector = self._vector(scope, row, allowed)
            matrix.append({j: entry for j, entry in enumerate(vector) if not entry.is_zero})
        return matrix


def _velocity(coordinate: str) -> str:
    family, place = family_and_place(coordinate)
    return element(f"{family}_dot", place)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _times(matrix: Matrix, vector: list[Expression]) -> list[Expression]:
    return [
        apply(
            "+",
            ZERO,
            *(apply("*", entry, vector[j]) for j, entry in row.items() if not vector[j].is_zero),
        )
        for row in matrix
    ]


def _inverse(mass: Matrix, scope: Scope) -> Matrix:
    """Raises InputError if there is none."""
    are_random = [not all(entry.is_number for entry in row.values()) for row in mass]
    if not any(are_random):
        return _fixed_inverse(mass)
    blocks = [block for block in blocks_of(mass) if any(are_random[i] for i in block)]
    random = random_inverses(mass, blocks, scope)
    fixed = _fixed_inverse([{i: ONE} if i in random else row for i, row in enumerate(mass)])
    return [random.get(i, row) for i, row in enumerate(fixed)]


def _fixed_inverse(mass: Matrix) -> Matrix:
    size = len(mass)
    values, linked = np.zeros((size, size)), np.eye(size)
    for i, row in enumerate(mass):
        for j, entry in row.items():
            values[i, j], linked[i, j] = entry.value, 1
    is_diagonal = all(row.keys() == {i} for i, row in enumerate(mass))
    with np.errstate(all="ignore"):
        # Scaled first, because masses and moments of inertia differ by their units alone.
        scaled = values / np.abs(values).max(axis=1, keepdims=True)
        scaled /= np.abs(scaled).max(axis=0, keepdims=True)
        if not np.isfinite(scaled).all() or (not is_diagonal and np.linalg.cond(scaled) > 1e13):
            raise InputError(
                "the matrix is singular or not finite; give every coordinate a mass, or write a"
                " massless one under drift"
            )
    if is_diagonal:
        if (values < 0).any():
            raise InputError(f"a mass is {values.min():g}; give every coordinate one above 0")
        return [{i: apply("/", ONE, row[i])} for i, row in enumerate(mass)]
    # Which entries can be non-zero must not depend on the parameters' values. Squaring the
    # pattern again and again links all coordinates that any chain of entries joins.
    for _ in range(size.bit_length()):
        linked = np.sign(linked @ linked)
    if linked.sum() > limits.COUPLINGS:
        raise InputError(
            f"its inverse has {linked.sum():,.0f} entries, and the limit is {limits.COUPLINGS:,};"
            " lump the masses on the diagonal, or keep fewer modes"
        )
    inverse = np.linalg.inv(values)
    return [
        {j: constant(f"inverse mass {i} {j}", inverse[i, j]) for j in range(size) if linked[i, j]}
        for i in range(size)
    ]
