"""What an observable depends on, and where a seldom outcome may hide among that."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..language.expressions import (
    INEQUALITIES,
    ZERO,
    Expression,
    apply,
    difference,
    evaluate_many,
    literal,
    negative,
    sides_of,
    variable,
    walk,
)
from ..model import Model
from .margins import FIXED_ON_A_PATH

_OF_A_PATH = ("state", "delayed", "load", "drawn", "mark", "count")
_BEFORE_ANY_FIRING = literal(-1e200)
_SAMPLED_FIRINGS, _SELDOM_OF_FIRINGS = 4096, 0.02


class Branch(NamedTuple):
    """One side of a test on random numbers, such as `u < 1e-4`."""

    margin: Expression  # above 0 at the end, on the paths that took it
    test: Expression  # likewise, for a single draw
    event: int | None = None  # that draws the numbers anew at each firing


def _drivers(model: Model, part: Expression) -> list[Expression]:
    """What the quantity depends on directly."""
    if part.op == "mark":
        return []
    if part.op == "load":
        factor = model.load_spectra[part.index].factor or ZERO
        return [leaf for leaf in walk([factor]) if leaf.op == "drawn"]
    if part.op == "drawn":
        return [model.drawn[part.index]]
    if part.op == "count":
        event = model.events[part.index]
        return [cause for cause in (event.when, event.rate) if cause]
    if part.op == "delayed":
        return [variable("state", model.delays[part.index].state)]
    found = [model.drift[part.index], model.start[part.index].formula or ZERO]
    found += [f for (state, _), f in model.diffusion.items() if state == part.index]
    for e, event in enumerate(model.events):
        if part.index in event.changes:
            found += [event.changes[part.index], variable("count", e)]
    return found


def causes_of(model: Model, values: list[Expression]) -> list[Expression]:
    """Every variable of a path that the values depend on, the most direct ones first."""
    stops = [variable("count", e) for e, event in enumerate(model.events) if event.stops]
    pending, found = [*values, *stops], dict[str, Expression]()
    while pending:
        new = [part for part in walk(pending) if part.op in _OF_A_PATH and part.key not in found]
        found |= {part.key: part for part in new}
        pending = [cause for part in new for cause in _drivers(model, part)]
    return list(found.values())


def differs_by_path(model: Model, value: Expression) -> bool:
    for part in causes_of(model, [value]):
        if part.op == "state":
            if part.index in model.noisy_states or model.start[part.index].scale:
                return True
        elif part.op in ("drawn", "load", "mark") or (
            part.op == "count" and model.events[part.index].rate
        ):
            return True
    return False


def event_of(model: Model, mark: Expression) -> int:
    return next(e for e, event in enumerate(model.events) if mark.index in event.marks)


def over_firings(event: int, value: Expression, before: Expression) -> Expression:
    """The highest that a value of the event's own draws has been."""
    return apply("peak", apply("where", variable("count", event), value, before))


def shocks_of(model: Model, target: Expression) -> dict[int, Expression]:
    """The rates of the events that the target depends on, but those that are switched off."""
    counts = (part.index for part in causes_of(model, [target]) if part.op == "count")
    rates = {event: model.events[event].rate or ZERO for event in counts}
    return {event: rates[event] for event in sorted(rates) if not rates[event].value <= 0}


def _sides(model: Model, target: Expression) -> Iterator[Expression]:
    """The margins of both sides of each test in what the target depends on, but an event's own."""
    causes = causes_of(model, [target])
    own = {event.when.key for event in model.events if event.when}
    drivers = [value for part in causes for value in _drivers(model, part) if value.key not in own]
    for test in (part for part in walk(drivers) if part.op in INEQUALITIES):
        yield (margin := difference(*sides_of(test)))
        yield negative(margin)


def branches_of(model: Model, target: Expression) -> list[Branch]:
    """Those of a path's own draws, and those that few of an event's firings take."""
    found, generator = [], np.random.default_rng(0)
    for side in _sides(model, target):
        if side.uses <= FIXED_ON_A_PATH:
            found.append(Branch(side, side))
        elif side.uses == {"mark"}:
            laws = (
                generator.random if uniform else generator.standard_normal
                for uniform in model.marks
            )
            marks = {"mark": [law(_SAMPLED_FIRINGS) for law in laws]}
            if (evaluate_many(side, marks) > 0).mean() < _SELDOM_OF_FIRINGS:
                event = event_of(model, next(part for part in walk([side]) if part.op == "mark"))
                found.append(Branch(over_firings(event, side, _BEFORE_ANY_FIRING), side, event))
    return found


def switches_of(model: Model, target: Expression) -> list[Expression]:
    """Values that are 0 unless a path meets a test on its way: an event's, or a coefficient's."""
    counts = [part for part in causes_of(model, [target]) if part.op == "count"]
    found = [count for count in counts if model.events[count.index].when]
    for side in _sides(model, target):
        if not (side.uses <= FIXED_ON_A_PATH or "mark" in side.uses):
            found.append(apply("ever", apply(">", side, ZERO)))
    return [value for value in found if differs_by_path(model, value)]
