"""Parameters that move a switch which every path meets alike.

Steps see such a switch only on their grid, so the mean is a staircase in that parameter.
"""

import numpy as np

from ....models.intervals import JUMPING
from ....models.language.expressions import Expression, walk
from ....models.model import Model
from ....models.rare.causes import differs_by_path

_SLIGHT_JUMP = 1e-3  # of an input's peak


def _stepped(model: Model) -> list[Expression]:
    """What is evaluated at the steps alone."""
    rates = [event.rate for event in model.events if event.rate]
    integrands = [part.args[0] for part in model.running if part.op == "integral"]
    return [*model.drift, *model.diffusion.values(), *rates, *integrands]


def moves_a_fixed_switch(model: Model, moved: Model) -> bool:
    numbers = {part.key: part.value for part in walk(_stepped(moved)) if part.is_number}
    for switch in (part for part in walk(_stepped(model)) if part.op in JUMPING):
        own = (part for part in walk([switch]) if part.is_number)
        has_moved = any(numbers.get(part.key, part.value) != part.value for part in own)
        is_met_on_the_way = switch.uses & {"time", "input", "state"}
        if has_moved and is_met_on_the_way and not differs_by_path(model, switch):
            return True
    return False


def is_continuous(model: Model) -> bool:
    """Whether each path's observables move continuously with the parameters."""
    parts = walk([*_stepped(model), *model.observables.values()])
    can_jump = (p.op in (*JUMPING, "ever", "first") and p.uses != {"time"} for p in parts)
    return not (model.events or any(can_jump))


def moved_jump(model: Model, other: Model, t_end: float) -> str | None:
    """The name of an input that jumps within the run, at another time in each of the models."""
    for (name, signal), moved in zip(model.inputs.items(), other.inputs.values(), strict=True):
        values = signal.values
        is_held = model.input_options[name].between == "hold"
        jumps = np.append(values[0], np.diff(values) * is_held)
        jumps[-1] = max(abs(jumps[-1]), abs(values[-1]))
        early, late = np.minimum(signal.times, moved.times), np.maximum(signal.times, moved.times)
        is_moved = (early < late) & (late > 0) & (early < t_end)
        if (np.abs(jumps[is_moved]) > _SLIGHT_JUMP * np.abs(values).max()).any():
            return name
    return None
