"""Refuse a densely coupled model from a few of its rows, since all of them would take minutes."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import reduce
from operator import or_

from .. import limits
from ..errors import InputError
from ..language.expressions import COMPARISONS, Expression, walk
from ..model import Model

_DENSE = 100  # states that a drift depends on
_MARGIN = 1.2  # nearer to the limit than this, the whole count decides
_HEAVY = 0.6  # of the limit: more parts than a linear drift of 400 states has

Count = Callable[[list[int]], int]
"""The operations that these states' drifts take together, with their derivatives."""


def _states_in(values: Iterable[Expression], with_jumps: bool = True) -> list[int]:
    known: dict[str, int] = {}

    def bits(part: Expression) -> int:
        if part.op == "state":
            return 1 << part.index
        if part.args and part.key not in known:
            args = part.args if with_jumps else _with_slopes(part)
            known[part.key] = reduce(or_, map(bits, args), 0)
        return known.get(part.key, 0)

    return list(map(bits, values))


def _with_slopes(part: Expression) -> tuple[Expression, ...]:
    if part.op in (*COMPARISONS, "sign", "floor"):
        return ()
    return part.args[1:] if part.op == "where" else part.args


def couplings(model: Model) -> list[int]:
    """For each drift, a number whose bit j says that it depends on state j."""
    return _states_in(model.drift)


def _own_operations(state: int, others: list[int], count: Count) -> float:
    """What its row adds to those of others. A pair's, such as sin(a − b), may serve both rows."""
    beside_one, beside_two = (count([*others[:k], state]) - count(others[:k]) for k in (1, 2))
    return beside_two / 2 if beside_two < beside_one else beside_two


def foreseen_operations(model: Model, count: Count) -> float:
    """Those of the dense rows alone."""
    rows = {i: bits for i, bits in enumerate(couplings(model)) if bits.bit_count() >= _DENSE}
    if len(rows) < _DENSE:
        return 0
    return min(_rates(rows, count)) * sum(bits.bit_count() for bits in rows.values())


def _rates(rows: dict[int, int], count: Count) -> Iterator[float]:
    """The operations for each coupling, in the first row and then in the last."""
    states = sorted(rows)
    for i in states[0], states[-1]:
        # Its nearest row shares any mean field with it, and a linked row any pair.
        nearest, *others = sorted(set(states) - {i}, key=lambda j: abs(j - i))
        linked = next((j for j in others if rows[i] >> j & 1), None)
        own = _own_operations(i, [nearest, others[0] if linked is None else linked], count)
        yield own / rows[i].bit_count() / (2 if linked is None else 1)


def check_couplings(model: Model, count: Count) -> None:
    _check_need(model, foreseen_operations(model, count))


def check_sketch(model: Model, sampled: list[str], long_drifts: int) -> None:
    """For a model that has only some of its noises, and a sample of its long drifts.

    SymPy is slow, so it is asked only where a count of the expressions' parts gives cause.
    """
    every = couplings(model)
    rows = {i: every[i] for i in map(model.states.index, sampled)}
    fewest = min((bits.bit_count() for bits in rows.values()), default=0)
    parts = min((sum(bool(p.args) for p in walk([model.drift[i]])) for i in rows), default=0)
    has_heavy_drift = fewest >= _DENSE and parts * long_drifts > _HEAVY * limits.OPERATIONS
    if not has_heavy_drift and _noise_products(model) <= limits.OPERATIONS:
        return
    from .derivatives import Calculus
    from .listing import operations_in

    with suppress(RecursionError):  # the whole model is derived with a deeper stack
        calculus = Calculus(model)
        calculus.diffusion()
        if has_heavy_drift:
            rates = _rates(rows, lambda states: operations_in(calculus.of_drift(states)))
            need = next(rates) * fewest * long_drifts
            are_alike = len({model.drift[i].size for i in rows}) <= 2
            if not (are_alike and need > 2 * limits.OPERATIONS):
                need = min(need, next(rates) * fewest * long_drifts)
            _check_need(model, need)


def _noise_products(model: Model) -> int:
    """At most: for each entry of the diffusion, the noises on the states that it depends on."""
    noises_on = Counter(state for state, _ in model.diffusion)
    return sum(
        entries * sum(noises for state, noises in noises_on.items() if bits >> state & 1)
        for bits, entries in Counter(_states_in(model.diffusion.values())).items()
    )


def check_noise_couplings(model: Model) -> None:
    """Milstein's term has a product for each noise on each state in a noise's coefficient, and
    each product is differentiated by every state in it. With n states in all of them, that is n³.
    """
    every = _states_in(model.diffusion.values(), with_jumps=False)
    on_state: dict[int, dict[tuple[int, str], int]] = defaultdict(dict)
    for ((state, noise), f), bits in zip(model.diffusion.items(), every, strict=True):
        on_state[state][noise, f.key] = bits.bit_count()  # equal products are gathered
    need = 0
    for bits, entries in Counter(bits for bits in every if bits.bit_count() >= _DENSE).items():
        products: dict[tuple[int, str], int] = {}
        for state in (state for state in on_state if bits >> state & 1):
            products |= on_state[state]
        if (need := need + entries * sum(products.values())) > limits.NOISE_SLOPES:
            raise InputError(
                "diffusion: so many coefficients depend on so many states that their derivatives"
                f" have over {limits.NOISE_SLOPES:,} terms, which is the limit; use about 30"
                " states, or let each coefficient depend on a few"
            )


def _check_need(model: Model, need: float) -> None:
    if need > _MARGIN * limits.OPERATIONS:
        states = len(model.states)
        fitting = math.floor(states * math.sqrt(limits.OPERATIONS / need / _MARGIN) / 10) * 10
        raise InputError(
            f"its {states:,} states are so densely coupled that the drift and its derivatives take"
            f" about {round(need, -4):,.0f} operations, and the limit is {limits.OPERATIONS:,};"
            f" use about {fitting:,} states, or couple each to fewer others"
        )
