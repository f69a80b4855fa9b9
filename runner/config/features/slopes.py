"""The settings `slopes` and `slope_change`."""

from typing import Any, NamedTuple

from ....models.errors import InputError, inside, quoted, unknown
from ....models.indexed.names import family_and_place, with_elements
from ....models.language.parser import number, plain
from ....models.model import Model
from ...numerics.slopes.differences import differences_of
from ...numerics.slopes.moved import with_draws_of
from ...numerics.slopes.switches import moved_jump, moves_a_fixed_switch
from ..values import NO, Values, names_in

MOST_SLOPES = 32
_SMALLEST_CHANGE, _LARGEST_CHANGE = 1e-6, 0.2
# A rare probability may change by a third when a parameter moves by 1%. A round change could
# move a forcing by a whole number of cycles.
_USUAL_CHANGE, _RARE_CHANGE = 0.023, 0.01
_FIRST_CHANGE, _FIRST_RARE_CHANGE = 0.046, 0.01  # where a tolerance starts to halve it


class Slopes(NamedTuple):
    parameters: tuple[str, ...] = ()
    change: float | None = None  # as the user set it

    def changes(self, is_rare: bool, has_tolerance: bool) -> dict[str, float]:
        usual = (
            (_FIRST_CHANGE, _FIRST_RARE_CHANGE) if has_tolerance else (_USUAL_CHANGE, _RARE_CHANGE)
        )
        return dict.fromkeys(self.parameters, self.change or usual[is_rare])

    @property
    def config(self) -> dict[str, Any]:
        entries = {"slopes": list(self.parameters), "slope_change": self.change}
        return {key: value for key, value in entries.items() if value}


def read_slopes(values: Values, model: Model) -> Slopes:
    text, change = values.text("slopes"), values.text("slope_change")
    is_off = text is None or (text.lower() in (*NO, "none") and text not in model.parameters)
    asked = [] if is_off else names_in(text or "")
    names = tuple(dict.fromkeys(with_elements(asked, [*model.parameters, *model.drawn_names])))
    with inside("slopes"):
        for name in names:
            _check_parameter(name, model)
        if names and not model.observables:
            raise InputError(
                "gives the slopes of observables; add one to the model, such as"
                f" square: {model.states[0]}^2"
            )
        if len(names) > MOST_SLOPES:
            raise InputError(
                f"names {len(names)} parameters, and the limit is {MOST_SLOPES}; to move a family"
                " together, multiply it by one parameter"
            )
    if change is None:
        return Slopes(names)
    with inside("slope_change"):
        if not names:
            raise InputError("is read only with slopes=[...]; add that")
        digits = plain(change)
        share = number(digits.removesuffix("%")) / (100 if digits.endswith("%") else 1)
        if not _SMALLEST_CHANGE <= share <= _LARGEST_CHANGE:
            raise InputError(
                f"is a share of each parameter, from {_SMALLEST_CHANGE:g} to {_LARGEST_CHANGE:.0%},"
                f" not {quoted(change)}; write 1% or 0.01"
            )
    return Slopes(names, share)


def _check_parameter(name: str, model: Model) -> None:
    if name in model.drawn_names:
        raise InputError(
            f"{name} is random; name a number of its law instead, as mu is in normal(mu, 0.1)"
        )
    if name in model.sizes:
        raise InputError(f"{name} sets a size or an index, so it cannot move by a little; sweep it")
    if family_and_place(name)[0] in model.arrays:
        raise InputError(f"{name} is from a file; give that a `scale` that is a parameter")
    if name in model.states:
        raise InputError(f"{name} is a state; for its start value, make that a parameter")
    if name not in model.parameters:
        raise unknown("parameter", name, model.parameters)


def ready_for_slopes(model: Model, slopes: Slopes, t_end: float, is_end_set: bool) -> Model:
    """The model as its slopes need it. Raises InputError if a parameter cannot give one."""
    if not slopes.parameters:
        return model
    with inside("slopes"):
        found = differences_of(model, slopes.changes(False, False), t_end, is_checked=False)
        for each in found:
            if any(moves_a_fixed_switch(model, other) for other in each.models.values()):
                raise InputError(
                    f"{each.parameter} moves a switch that all paths meet alike, and steps see that"
                    " only on their grid; make it an event that sets a state, as in {when: t >"
                    f" {each.parameter}, set: {{on: 1}}}}, or smooth it with tanh"
                )
            for other in each.models.values():
                if name := moved_jump(model, other, t_end):
                    raise InputError(
                        f"{each.parameter} moves a jump of the input {name}, and steps see that"
                        " only on their grid; give it `between: linear` and ends at 0, or sweep it"
                    )
                if len(other.delays) != len(model.delays):
                    raise InputError(
                        f"{each.parameter} moves a delay from 0, and so under any step; take the"
                        " slope at a delay of dt or more, or sweep it"
                    )
            if not is_end_set and any(other.t_end != model.t_end for other in each.models.values()):
                raise InputError(
                    f"{each.parameter} sets t_end, which all runs must share; give t_end={t_end:g}"
                    " to hold that fixed"
                )
    return with_draws_of(model, [other for each in found for other in each.models.values()])
