"""Correlated noises, as mixtures of independent ones."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, inside, quoted
from .language.expressions import ZERO, Expression, apply, constant, substituted, variable
from .language.scope import Scope, mapping

_ROUNDING = 1e-12

Pair = tuple[int, int, Any]  # two places, and their correlation as it was written


def through_chains(linked: NDArray[np.float64]) -> NDArray[np.float64]:
    """1 where any chain of links joins two. `linked` has 1 for each link, and on its diagonal."""
    for _ in range(len(linked).bit_length() if linked.sum() > len(linked) else 0):
        linked = np.sign(linked @ linked)
    return linked


class Correlations(NamedTuple):
    matrix: NDArray[np.float64]
    linked: NDArray[np.float64]  # 1 where any chain of named pairs joins two, whatever the values
    named: list[tuple[int, int]]

    @classmethod
    def of(cls, pairs: Iterable[Pair], names: list[str], scope: Scope, what: str) -> "Correlations":
        """`what` has the correlations, for a message."""
        matrix, linked, named = np.eye(len(names)), np.eye(len(names)), []
        for i, j, value in pairs:
            with inside(f"correlation.{names[i]}.{names[j]}"):
                if not -1 <= (rho := scope.number(value)) <= 1:
                    raise InputError(f"is {rho:g}; a correlation lies from -1 to 1")
                if linked[i, j] and matrix[i, j] != rho:
                    raise InputError(f"is {rho:g}, but must be {matrix[i, j]:g}; remove it")
            named += [(i, j)] * (not linked[i, j])
            matrix[i, j] = matrix[j, i] = rho
            linked[i, j] = linked[j, i] = 1
        if named and (lowest := np.linalg.eigvalsh(matrix)[0]) < -len(names) * _ROUNDING:
            raise InputError(
                f"correlation: no {what} can have these correlations, since their matrix is not"
                f" positive semi-definite (it has the eigenvalue {lowest:.2g}); weaken them"
            )
        return cls(matrix, through_chains(linked), named)

    def factor(self) -> NDArray[np.float64]:
        """Cholesky's, which libraries refuse for a matrix that is only semi-definite."""
        factor = np.zeros_like(self.matrix)
        for k in range(len(factor)):
            column = self.matrix[k:, k] - factor[k:, :k] @ factor[k, :k]
            if column[0] > _ROUNDING:
                factor[k:, k] = column / np.sqrt(column[0])
        return factor

    def partners_up_to(self, j: int) -> list[int]:
        """The entries of the factor's row j that can be other than 0."""
        return np.flatnonzero(self.linked[j, : j + 1]).tolist()


class Mixing:
    """Noise j is Σₖ factor[j, k] times the independent noise k. `factor` is lower triangular."""

    def __init__(self, section: Any, noises: list[str], scope: Scope) -> None:
        """`section` is the model's `correlation`: pairs by name, or a whole matrix."""
        if isinstance(section, list):
            pairs = _matrix_pairs(section, noises, scope)
        else:
            pairs = named_pairs(section, noises, "noise")
        found = Correlations.of(pairs, noises, scope, "noises")
        self.factor = found.factor() if section else None
        self._pairs = [(j, k) for j in range(len(noises)) for k in found.partners_up_to(j)]
        self._is_alone = found.linked.sum(axis=0) == 1

    def _times(
        self, name: str, matrix: NDArray[np.float64], j: int, k: int, value: Expression
    ) -> Expression:
        weight = constant(f"{name} {j} {k}", matrix[j, k])
        return value if self._is_alone[j] else apply("*", weight, value)

    def diffusion(
        self, given: dict[tuple[int, int], Expression]
    ) -> dict[tuple[int, int], Expression]:
        if self.factor is None:
            return given
        mixed: dict[tuple[int, int], Expression] = {}
        for (i, noise), f in given.items():
            for j, k in (pair for pair in self._pairs if pair[0] == noise):
                part = self._times("mixing", self.factor, j, k, f)
                mixed[i, k] = apply("+", mixed.get((i, k), ZERO), part)
        return mixed

    def tilt(self, given: dict[int, Expression]) -> dict[int, Expression]:
        """The drifts of the independent noises that give the named ones theirs, or come nearest."""
        if self.factor is None:
            return given
        inverse, mixed = np.linalg.pinv(self.factor, 1e-6).astype(float), dict[int, Expression]()
        for k, j in sorted({*self._pairs, *((k, j) for j, k in self._pairs)}):
            if j in given:
                part = self._times("unmixing", inverse, k, j, given[j])
                mixed[k] = apply("+", mixed.get(k, ZERO), part)
        return mixed

    def formula(self, value: Expression) -> Expression:
        if self.factor is None:
            return value
        noises: dict[str, Expression] = {}
        for j, k in self._pairs:
            key, part = (
                variable("noise", j).key,
                self._times("mixing", self.factor, j, k, variable("noise", k)),
            )
            noises[key] = apply("+", noises.get(key, ZERO), part)
        return substituted(value, noises)


def named_pairs(section: Any, names: list[str], kind: str) -> Iterator[Pair]:
    with inside("correlation"):
        if not isinstance(section, dict | None):
            raise InputError("expected pairs of noises, as in {W1: {W2: 0.5}}, or a matrix")
        rows = mapping(section, names, kind)
    for first, row in rows.items():
        with inside(f"correlation.{first}"):
            if not isinstance(row, dict | None):
                raise InputError(f"expected the other {kind} and the value, as in {{W2: 0.5}}")
            entries = mapping(row, names, kind)
        for second, value in entries.items():
            yield names.index(first), names.index(second), value


def _matrix_pairs(rows: list[Any], noises: list[str], scope: Scope) -> Iterator[Pair]:
    """Those above the diagonal. A typed 0 is left out, like a pair that is not named."""
    size = len(noises)
    if len(rows) != size or not all(isinstance(row, list) and len(row) == size for row in rows):
        raise InputError(
            f"correlation: the model has {size} noise(s), so the matrix must be {size} by {size};"
            f" give a list of rows, in the order {quoted(', '.join(noises))}"
        )
    matrix = np.empty((size, size))
    for i, j in np.ndindex(size, size):
        with inside(f"correlation: row {i + 1}, column {j + 1}"):
            matrix[i, j] = scope.number(rows[i][j])
            if i == j and abs(matrix[i, i] - 1) > _ROUNDING:
                raise InputError(
                    f"is {matrix[i, i]:.15g}, but the diagonal must be 1; give correlations, and"
                    " put the noises' sizes under diffusion"
                )
            if i > j and abs(matrix[i, j] - matrix[j, i]) > _ROUNDING:
                raise InputError(
                    f"is {matrix[i, j]:.15g}, but row {j + 1}, column {i + 1} is"
                    f" {matrix[j, i]:.15g}; make the matrix symmetric"
                )
    for i, j in itertools.combinations(range(size), 2):
        if not scope.expression(rows[i][j]).is_zero:
            yield i, j, rows[i][j]
