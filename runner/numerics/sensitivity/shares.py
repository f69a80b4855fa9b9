"""Sobol' indices by paired runs (Saltelli, 2010; Jansen, 1999).

Run A is the main one, and B has other draws throughout. Run Aᵢ has factor i from B and the rest
from A. With f an observable at t_end, V its variance and Δ = f(Aᵢ) − f(A),

    first = cov(f(B), Δ)/V        total = mean(Δ²)/2V
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ....models.model import Model
from ....models.uncertain.factors import NOISE
from ...compiler.records import LANES, Array
from ...kernel.method import Swap
from ..estimator import Groups, Sampled

KINDS = ("first", "total")
_ALL = "all from B"
_OF_ALL, _OF_EACH = 2, 3  # the means that are kept: of A and B, and for each factor


class Shares(NamedTuple):
    """By factor and observable."""

    first: Sampled
    total: Sampled
    variance: Array  # by observable


def swaps_of(model: Model) -> dict[str, Swap]:
    """By factor."""
    swaps = {name: Swap(draws, False) for name, draws in model.factors.items()}
    taken = {draw for draws in model.factors.values() for draw in draws}
    others = tuple(draw for draw in range(len(model.draws)) if draw not in taken)
    return swaps | ({NOISE: Swap(others, True)} if model.has_other_noise else {})


def runs_of(model: Model) -> dict[str, Swap]:
    """By role."""
    each = {f"{factor} from B": swap for factor, swap in swaps_of(model).items()}
    return {_ALL: Swap(tuple(range(len(model.draws))), True), **each}


def share_name(observable: str, factor: str, kind: str) -> str:
    return f"the {kind} share of {factor} in {observable}"


@np.errstate(all="ignore")
def sums_of(
    model: Model, paths: int, main: Array, frames: Mapping[str, Array], ending: str
) -> Groups:
    """Of one block, from the last frames[pack, column, lane] of A and of the roles so ending."""
    observables = slice(len(model.states), len(model.columns))
    others = (frames[role + ending] for role in runs_of(model))
    a, b, *swapped = (frame[:, observables] for frame in (main, *others))
    terms = [a, b]
    for change in (each - a for each in swapped):
        terms += [b * change, change, change**2 / 2]
    values, is_path = np.array(terms), (np.arange(len(a) * LANES) < paths).reshape(-1, 1, LANES)
    centre, count = values[:, 0, :, :1], is_path.sum(axis=0)[None].astype(float)
    deviations = np.where(is_path, values - centre[:, None], 0)
    return Groups(count, count, centre, deviations.sum(axis=1), (deviations**2).sum(axis=1))


def shares_in(sums: Groups) -> Shares:
    """An observable that does not vary has shares of 0."""
    means, stds = sums.mean_and_std()
    mean, variance = means[1], stds[:_OF_ALL].times(stds[:_OF_ALL]).sum() * (1 / _OF_ALL)
    product, change, square = (means[_OF_ALL + k :: _OF_EACH] for k in range(_OF_EACH))
    divisor = Sampled(np.where(variance.value == 0, 1, variance.value), variance.influences)
    return Shares(
        (product - change.times(mean)).over(divisor), square.over(divisor), variance.value
    )
