"""The page's table of parameters: each one's value, or a random one's mean and spread."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from ....models.indexed.names import family_and_place, grouped
from ....models.language.expressions import Expression, evaluate_many, walk
from ....models.language.scope import mapping
from ....models.model import Model
from .equations import value_of
from .mathml import bracketed, row, tag, typeset

_MOST_ROWS, _MOST_LISTED = 80, 6
_GRIDS = (4000, 5001)  # points, for a value of one draw; two, to see whether they agree
_WIDEST = 8.2  # standard deviations; twice that for a normal draw, which cannot round to 1
_SAMPLES = 100_000  # for a value of several draws
_AGREEMENT = 0.01  # of the std


class Row(NamedTuple):
    symbol: Markup
    source: Markup  # how it was given, unless that is its value
    value: str
    label: str


@cache
def _grid(points: int, is_uniform: bool) -> tuple[Any, Any]:
    """Values of one standard draw, and their weights."""
    z = np.linspace(-1, 1, points) * _WIDEST * (1 if is_uniform else 2)
    weights = np.exp(-z * z / 2)
    draws = np.array([math.erfc(-each / 2**0.5) / 2 for each in z]) if is_uniform else z
    return draws, weights / weights.sum()


def _weighted_values(value: Expression, model: Model, attempt: int) -> tuple[Any, Any]:
    used = [part.index for part in walk([value]) if part.op == "draw"]
    draws: list[Any] = [0.0] * len(model.draws)
    if len(used) == 1:
        draws[used[0]], weights = _grid(_GRIDS[attempt], model.draws[used[0]])
    else:
        rng, weights = np.random.default_rng(attempt), np.full(_SAMPLES, 1 / _SAMPLES)
        for k in used:
            draws[k] = rng.random(_SAMPLES) if model.draws[k] else rng.standard_normal(_SAMPLES)
    return evaluate_many(value, {"draw": draws}) + 0 * weights, weights


def _mean_and_std(mean: float, std: float, digits: int) -> str:
    """The mean has as many decimals as the std shows."""
    if std:
        mean = round(mean, digits - 1 - math.floor(math.log10(std))) + 0.0
    return f"mean {mean:.12g}, std {std:.{digits}g}"


@np.errstate(all="ignore")
def _spread(value: Expression, model: Model) -> str:
    """Where two estimates of the moments disagree, the tail is heavy, and quantiles say more."""
    moments = []
    for attempt in range(2):
        values, weights = _weighted_values(value, model, attempt)
        mean = float(weights @ values)
        moments.append((mean, float(weights @ (values - mean) ** 2) ** 0.5))
    if np.abs(np.diff(moments, axis=0)).max() <= _AGREEMENT * moments[0][1]:
        return _mean_and_std(*moments[0], digits=2 if len(weights) == _SAMPLES else 3)
    order = np.argsort(values)
    low, middle, high = values[order][np.searchsorted(weights[order].cumsum(), [0.05, 0.5, 0.95])]
    return f"median {middle:.2g}, and 90% from {low:.2g} to {high:.2g}"


def _random_text(name: str, model: Model) -> str:
    if name in model.drawn_names:
        return _spread(model.drawn[model.drawn_names.index(name)], model)
    start = model.start[model.states.index(name)]
    if start.formula:
        return _spread(start.formula, model)
    return _mean_and_std(start.mean, start.variance**0.5, digits=3)


def _text(members: list[str], model: Model) -> str:
    """Of one name, or of a family: its values, or the spreads of its first and its last."""
    if all(name in model.parameters for name in members):
        values = [model.parameters[name] for name in members]
        if len(set(values)) > 1 and len(values) > _MOST_LISTED:
            return f"from {min(values):.10g} to {max(values):.10g}"
        return ", ".join(
            f"{value:.10g}" for value in (values if len(set(values)) > 1 else values[:1])
        )
    random = [name for name in members if name not in model.parameters]
    if len(members) == 1:
        return _random_text(random[0], model)
    ends = dict.fromkeys([random[0], random[-1]])
    return "; ".join(f"{name}: {_random_text(name, model)}" for name in ends)


def parameter_rows(model: Model, swept: set[str]) -> list[Row]:
    """Random starts are among them."""
    starts = [name for name, start in zip(model.states, model.start, strict=True) if start.scale]
    names = sorted([*model.parameters, *model.drawn_names, *starts], key=family_and_place)
    families, given, rows = grouped(names), mapping(model.document.get("parameters")), []
    for key, source in [*given.items(), *mapping(model.document.get("states")).items()]:
        family, symbol = key.partition("[")[0], typeset(key)
        members = [key] if key in names else families.get(family, [])
        if key not in given and not members:
            continue
        if key not in given:
            symbol = row(symbol, bracketed(tag("mn", "0")))
        value = "swept" if key in swept else _text(members, model) if members else ""
        shown = Markup("") if key in swept or str(source) == value else value_of(source)
        rows.append(Row(symbol, shown, value, model.labels.get(family, "")))
        if len(rows) == _MOST_ROWS:
            return [*rows, Row(Markup(""), Markup(""), "result.h5 has the rest", "")]
    return rows
