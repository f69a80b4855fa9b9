"""What a delayed state needs beyond its values at the steps: its variance, and its jumps."""

import math
from collections.abc import Sequence
from functools import lru_cache

from ..language.expressions import Expression, evaluate, walk
from ..model import Model


def _delays_in(values: Sequence[Expression]) -> set[int]:
    return {part.index for part in walk(values) if part.op == "delayed"}


def _nonlinear_in(value: Expression) -> set[int]:
    """The delays that it does not depend on linearly."""
    reading = [arg for arg in value.args if "delayed" in arg.uses]
    if value.op == "+" or (value.op == "*" and len(reading) == 1):
        return set[int]().union(*map(_nonlinear_in, reading))
    return _delays_in(reading)


@lru_cache(maxsize=16)
def bridged_delays(model: Model) -> frozenset[int]:
    """A drift that is linear in a noisy state averages what the state does within a step."""
    others = [*model.diffusion.values(), *model.observables.values(), *model.tilt.values()]
    others += [p for e in model.events for p in (e.when, e.rate, *e.changes.values()) if p]
    found = _delays_in(others).union(*map(_nonlinear_in, model.drift))
    return frozenset(k for k in found if model.delays[k].state in model.noisy_states)


def jumping_states(model: Model) -> set[int]:
    return {state for event in model.events for state in event.changes}


def jumps_at_start(model: Model, state: int) -> bool:
    """Whether its history may end on another value than its start."""
    if not (history := model.history.get(state)):
        return False
    start = model.start[state]
    if start.scale or start.formula or "drawn" in history.uses:
        return True
    return not math.isclose(evaluate(history, {"time": [0.0]}), start.location, abs_tol=1e-300)
