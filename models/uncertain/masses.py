"""The inverse of a mass matrix that has random entries, as formulas of them."""

from functools import cache

import numpy as np

from ..errors import InputError
from ..inputs.signals import Array
from ..language.expressions import ONE, ZERO, Expression, apply, evaluate_many, negative
from ..language.scope import Scope
from .values import even_normals, values_at

Matrix = list[dict[int, Expression]]  # the entries of each row that are not zero

_LARGEST_BLOCK = 4  # of coupled coordinates, whose cofactors are written out
_POINTS, _FAR = 256, 5.0  # at which the masses are checked; and standard deviations


def blocks_of(mass: Matrix) -> list[list[int]]:
    """The sets of coordinates that entries join."""
    joined = {i: {i} for i in range(len(mass))}
    for i, row in enumerate(mass):
        for j in (j for j in row if j not in joined[i]):
            joined |= dict.fromkeys(both := joined[i] | joined[j], both)
    return list({min(block): sorted(block) for block in joined.values()}.values())


@np.errstate(all="ignore")
def _check_positive(minors: list[Expression], scope: Scope) -> None:
    """At usual draws, and far along the way in which each falls the fastest."""

    def at(normals: Array) -> Array:
        drawn = {"drawn": list(values_at(scope.drawn, scope.draws, normals))}
        return np.array([evaluate_many(value, drawn) + 0 * normals[0] for value in minors])

    steps = np.eye(len(scope.draws))
    falls = (at(-steps) - at(steps)).T
    far = _FAR * np.nan_to_num(falls / np.linalg.norm(falls, axis=0))
    if not (at(np.hstack([even_normals(len(steps), _POINTS), far])) > 0).all():
        raise InputError(
            "a random mass can be 0 or less, or make the matrix singular; give it a law that stays"
            " above 0, such as lognormal(mean=1, cov=0.2) or truncated(normal(1, 0.2), 0.1, inf)"
        )


def random_inverses(
    mass: Matrix, blocks: list[list[int]], scope: Scope
) -> dict[int, dict[int, Expression]]:
    """The rows of those blocks, by Cramer's rule."""

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Expression:
        terms = [
            _signed(k, apply("*", mass[rows[0]][j], minor(rows[1:], _without(columns, j))))
            for k, j in enumerate(columns)
            if j in mass[rows[0]]
        ]
        return apply("+", ZERO, *terms) if rows else ONE

    inverse, leading = {}, []
    for block in map(tuple, blocks):
        if len(block) > _LARGEST_BLOCK:
            raise InputError(
                f"random entries may couple at most {_LARGEST_BLOCK} coordinates, not {len(block)};"
                " lump the masses on the diagonal, or for a common factor, divide the damping, the"
                " stiffness, the force and the noise by it"
            )
        determinant = minor(block, block)
        leading += [minor(block[: k + 1], block[: k + 1]) for k in range(len(block))]
        for a, i in enumerate(block):
            cofactors = (minor(_without(block, j), _without(block, i)) for j in block)
            inverse[i] = {
                j: _signed(a + b, apply("/", cofactor, determinant))
                for b, (j, cofactor) in enumerate(zip(block, cofactors, strict=True))
            }
    _check_positive(leading, scope)  # which is Sylvester's test
    return inverse


def _without(places: tuple[int, ...], place: int) -> tuple[int, ...]:
    return tuple(other for other in places if other != place)


def _signed(power: int, value: Expression) -> Expression:
    return negative(value) if power % 2 else value
