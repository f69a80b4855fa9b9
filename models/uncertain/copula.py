"""Correlated parameters. The normals behind them are mixed, which is a Gaussian copula."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..correlation import Correlations, named_pairs
from ..errors import InputError, inside
from ..language.expressions import Expression, apply, constant, negative, substituted, variable
from ..language.laws import below
from ..language.scope import Scope, mapping
from .values import even_normals, values_at

_POINTS = 4096  # of the other draws, which may switch a parameter off


class Pair(NamedTuple):
    first: str
    second: str
    correlation: float  # of the normals


def split(section: Any, scope: Scope) -> tuple[Any, dict[str, Any]]:
    """The model's `correlation`: its part on noises, and its part on parameters."""
    if not isinstance(section, dict):
        return section, {}
    rows = mapping(section)
    own = {name: row for name, row in rows.items() if scope.is_parameter(name)}
    return {name: row for name, row in rows.items() if name not in own}, own


def _check_names(section: Mapping[str, Any], scope: Scope) -> list[str]:
    named = {*section, *(name for row in section.values() if isinstance(row, dict) for name in row)}
    for name in sorted(filter(scope.is_parameter, named)):
        if len(scope.own_draws.get(name, ())) != 1:
            is_drawn = name in scope.drawn_names
            why = "is not given by just one law of its own" if is_drawn else "is not random"
            raise InputError(f"correlation: {name} {why}; give it one, as in normal(1, 0.1)")
    names = [name for name in scope.drawn_names if name in named]
    if len(names) > limits.CORRELATED:
        raise InputError(
            f"correlation: joins {len(names):,} parameters, and the limit is {limits.CORRELATED}"
        )
    return names


def _is_falling(name: str, scope: Scope) -> bool:
    """Whether the value falls as its own draw rises, as that of an exponential does."""
    normals, ends = even_normals(len(scope.draws), _POINTS), []
    formula = scope.drawn[scope.drawn_names.index(name)]
    for end in -6, 6:
        normals[scope.own_draws[name][0]] = end
        ends.append(values_at([formula], scope.draws, normals)[0])
    return bool(np.sum(ends[1] < ends[0]) > np.sum(ends[1] > ends[0]))


def correlate(section: Mapping[str, Any], scope: Scope) -> tuple[Pair, ...]:
    """Change the formulas of the scope's parameters, and return the pairs that were named."""
    if not section:
        return ()
    names = _check_names(section, scope)
    found = Correlations.of(named_pairs(section, names, "random parameter"), names, scope, "values")
    factor, draws = found.factor(), [scope.own_draws[name][0] for name in names]
    are_falling = [_is_falling(name, scope) for name in names]
    mixed: dict[str, Expression] = {}
    for j, draw in enumerate(draws):
        weights = {k: constant(f"copula {j} {k}", factor[j, k]) for k in found.partners_up_to(j)}
        with inside(f"correlation.{names[j]}"):
            z = apply("+", *(apply("*", w, variable("draw", draws[k])) for k, w in weights.items()))
        z = negative(z) if are_falling[j] else z
        mixed[variable("draw", draw).key] = below(z) if scope.draws[draw] else z
    for draw in draws:
        scope.draws[draw] = False
    with inside("correlation"):
        scope.drawn[:] = [substituted(value, mixed) for value in scope.drawn]
    return tuple(Pair(names[i], names[j], found.matrix[i, j]) for i, j in found.named)
