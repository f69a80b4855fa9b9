"""Which delayed states need their variance between the steps, and not only their mean."""

from collections.abc import Sequence
from functools import lru_cache

from ..language.expressions import Expression, walk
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
