"""Correlated noises, as mixtures of independent ones."""

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, inside
from .language.document import Document
from .language.expressions import ZERO, Expression, apply, constant, substituted, variable
from .language.scope import Scope, mapping

_ROUNDING = 1e-12


class Mixing:
    """Noise j is Σₖ factor[j, k] times the independent noise k. `factor` is lower triangular."""

    def __init__(self, section: Document, noises: list[str], scope: Scope) -> None:
        matrix, linked = np.eye(len(noises)), np.eye(len(noises))
        for first, row in section.items():
            with inside(f"correlation.{first}"):
                entries = mapping(row, noises, "noise")
            for second, value in entries.items():
                i, j = noises.index(first), noises.index(second)
                with inside(f"correlation.{first}.{second}"):
                    if not -1 <= (rho := scope.number(value)) <= 1:
                        raise InputError(f"is {rho:g}; a correlation lies from -1 to 1")
                    if linked[i, j] and matrix[i, j] != rho:
                        raise InputError(f"is {rho:g}, but must be {matrix[i, j]:g}; remove it")
                matrix[i, j] = matrix[j, i] = rho
                linked[i, j] = linked[j, i] = 1
        if section and (lowest := np.linalg.eigvalsh(matrix)[0]) < -len(noises) * _ROUNDING:
            raise InputError(
                "correlation: no noises can have these correlations, since their matrix is not"
                f" positive semi-definite (it has the eigenvalue {lowest:.2g}); weaken them"
            )
        self.factor = _factor(matrix) if section else None
        # Which entries can be non-zero must not depend on the values.
        for _ in range(len(noises).bit_length() if section else 0):
            linked = np.sign(linked @ linked)
        self._pairs = [(int(j), int(k)) for j, k in np.argwhere(np.tril(linked))]
        self._is_alone = linked.sum(axis=0) == 1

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


def _factor(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    """Cholesky's, which libraries refuse for a matrix that is only semi-definite."""
    factor = np.zeros_like(matrix)
    for k in range(len(matrix)):
        column = matrix[k:, k] - factor[k:, :k] @ factor[k, :k]
        if column[0] > _ROUNDING:
            factor[k:, k] = column / np.sqrt(column[0])
    return factor
