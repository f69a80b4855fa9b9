"""Refuse a densely coupled model from a few of its rows, since all of them would take minutes."""

import math
from collections.abc import Callable
from functools import reduce
from operator import or_

from .. import limits
from ..errors import InputError
from ..language.expressions import Expression
from ..model import Model

_DENSE = 100  # states that a drift depends on
_MARGIN = 1.2  # nearer to the limit than this, the whole count decides

Count = Callable[[list[int]], int]
"""The operations that these states' drifts take together, with their derivatives."""


def couplings(model: Model) -> list[int]:
    """For each drift, a number whose bit j says that it depends on state j."""
    known: dict[str, int] = {}

    def bits(part: Expression) -> int:
        if part.op == "state":
            return 1 << part.index
        if part.args and part.key not in known:
            known[part.key] = reduce(or_, map(bits, part.args))
        return known.get(part.key, 0)

    return list(map(bits, model.drift))


def _own_operations(state: int, others: list[int], count: Count) -> float:
    """What its row adds to those of others. A pair's, such as sin(a − b), may serve both rows."""
    beside_one, beside_two = (count([*others[:k], state]) - count(others[:k]) for k in (1, 2))
    return beside_two / 2 if beside_two < beside_one else beside_two


def foreseen_operations(model: Model, count: Count) -> float:
    """Those of the dense rows alone, at the lower rate of the first and the last."""
    rows = {i: bits for i, bits in enumerate(couplings(model)) if bits.bit_count() >= _DENSE}
    if len(states := list(rows)) < _DENSE:
        return 0
    rates = []
    for i in states[0], states[-1]:
        # Its nearest row shares any mean field with it, and a linked row any pair.
        nearest, *others = sorted(set(states) - {i}, key=lambda j: abs(j - i))
        linked = next((j for j in others if rows[i] >> j & 1), None)
        own = _own_operations(i, [nearest, others[0] if linked is None else linked], count)
        rates.append(own / rows[i].bit_count() / (2 if linked is None else 1))
    return min(rates) * sum(bits.bit_count() for bits in rows.values())


def check_couplings(model: Model, count: Count) -> None:
    if (need := foreseen_operations(model, count)) > _MARGIN * limits.OPERATIONS:
        states = len(model.states)
        fitting = math.floor(states * math.sqrt(limits.OPERATIONS / need / _MARGIN) / 10) * 10
        raise InputError(
            f"its {states:,} states are so densely coupled that the drift and its derivatives take"
            f" about {round(need, -4):,.0f} operations, and the limit is {limits.OPERATIONS:,};"
            f" use about {fitting:,} states, or couple each to fewer others"
        )
