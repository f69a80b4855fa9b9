"""Go up one way's levels once they are fixed. This is what makes a replica unbiased."""

import math
from collections.abc import Iterator

from .chains import Chains, States
from .pilot import NEARLY_MET, Levels, seed_of
from .strata import Strata


def climb(
    strata: Strata, chains: Chains, levels: Levels, seed: int, keeps_hits: bool = False
) -> Iterator[tuple[float, States, float]]:
    """Each level's probability, its states and the next level.

    The probability is the product of the shares that have passed so far. With `keeps_hits`, the
    last level keeps the states that meet the way, as the others keep those that pass.
    """
    way, probability = levels.way, 1.0
    chains.follow(strata.conditions_of(way), way.gate)
    for k, next_level in enumerate([*levels.levels[1:], math.inf]):
        own_seed, is_last = seed_of(seed, k), next_level == math.inf
        kept_above = NEARLY_MET if is_last and keeps_hits else next_level
        states = chains.run(own_seed, levels.levels[k], levels.shakes[k], kept_above)
        yield probability, states, next_level
        if not is_last:
            probability *= chains.go_on_from_passed(own_seed) / len(states.scores)
        if not probability:
            return
