"""The independent sources of a model's randomness, among which a variance can be shared."""

from collections.abc import Iterable, Mapping

from ..indexed.names import family_and_place
from .copula import Pair

NOISE = "noise"  # all draws that belong to no parameter


def factors_of(
    own_draws: Mapping[str, Iterable[int]], pairs: Iterable[Pair]
) -> dict[str, tuple[int, ...]]:
    """The draws of each. A family is one factor, and so is a correlated set, such as R+S."""
    families: dict[str, list[int]] = {}
    for name, draws in own_draws.items():
        families.setdefault(family_and_place(name)[0], []).extend(draws)
    joined = {family: {family} for family in families}
    for pair in pairs:
        first, second = (joined[family_and_place(name)[0]] for name in pair[:2])
        joined |= dict.fromkeys(first | second, first | second)
    factors = {}
    for members in ([family for family in families if family in own] for own in joined.values()):
        name = "+".join(members)
        factors[f"the parameter {name}" if name == NOISE else name] = tuple(
            draw for family in members for draw in families[family]
        )
    return {name: draws for name, draws in factors.items() if draws}
