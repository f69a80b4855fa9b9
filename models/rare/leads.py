"""The quantities whose own tails may lead to an event, by a way that its test does not show."""

from typing import NamedTuple

from ..language.expressions import (
    INEQUALITIES,
    ZERO,
    Expression,
    apply,
    literal,
    negative,
    sides_of,
    variable,
    walk,
)
from ..model import Model
from .margins import FIXED_ON_A_PATH, difference

MOST_QUANTITIES = 12
_OF_A_PATH = ("state", "delayed", "load", "drawn", "mark", "count")
_ONCE_FIRED = literal(10)  # more than a standard normal is ever below 0


class Lead(NamedTuple):
    """One tail of a state, of a random parameter, or of a random number that an event draws."""

    margin: Expression  # rises into that tail
    text: str
    event: int | None = None  # that draws it; the margin is 0 until that fires, and then over 1


def _drivers(model: Model, part: Expression) -> list[Expression]:
    """What the quantity depends on directly."""
    if part.op in ("mark", "load"):
        return []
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


def _tails(model: Model, part: Expression) -> list[Lead]:
    tails = {"high": part, "low": negative(part)}
    if part.op != "mark":
        name = (model.states if part.op == "state" else model.drawn_names)[part.index]
        return [Lead(tail, f"by way of an unusually {side} {name}") for side, tail in tails.items()]
    e = next(e for e, event in enumerate(model.events) if part.index in event.marks)
    return [
        Lead(
            apply("where", variable("count", e), apply("+", _ONCE_FIRED, tail), ZERO),
            f"by way of an unusual jump of {model.events[e].name}",
            e,
        )
        for tail in tails.values()
    ]


def causes_of(model: Model, values: list[Expression]) -> list[Expression]:
    """Every variable of a path that the values depend on, the most direct ones first."""
    stops = [variable("count", e) for e, event in enumerate(model.events) if event.stops]
    pending, found = [*values, *stops], dict[str, Expression]()
    while pending:
        new = [part for part in walk(pending) if part.op in _OF_A_PATH and part.key not in found]
        found |= {part.key: part for part in new}
        pending = [cause for part in new for cause in _drivers(model, part)]
    return list(found.values())


def leads_of(model: Model, target: Expression) -> list[Lead]:
    """Both tails of each quantity that the target depends on."""
    quantities = [p for p in causes_of(model, [target]) if p.op in ("state", "drawn", "mark")]
    return [lead for part in quantities[:MOST_QUANTITIES] for lead in _tails(model, part)]


def shocks_of(model: Model, target: Expression) -> list[int]:
    """The events with a rate that the target depends on."""
    counts = (part.index for part in causes_of(model, [target]) if part.op == "count")
    return sorted(event for event in counts if model.events[event].rate)


def branches_of(model: Model, target: Expression) -> list[Expression]:
    """The margins of both sides of each test on a path's own draws, such as `u < 1e-4`, that
    sets a parameter, a start or a coefficient on which the target depends.
    """
    drivers = [value for part in causes_of(model, [target]) for value in _drivers(model, part)]
    tests = (p for p in walk(drivers) if p.op in INEQUALITIES and p.uses <= FIXED_ON_A_PATH)
    margins = [difference(*sides_of(test)) for test in tests]
    return [side for margin in margins for side in (margin, negative(margin))]
