"""The quantities whose own tails may lead to an event, by a way that its test does not show."""

from typing import NamedTuple

from ..language.expressions import Expression, negative, variable, walk
from ..model import Model

MOST_QUANTITIES = 12


class Lead(NamedTuple):
    """One tail of a state or of a random parameter."""

    margin: Expression  # rises into that tail
    text: str


def _drivers(model: Model, part: Expression) -> list[Expression]:
    """What a state, a delayed one or a count depends on directly."""
    if part.op == "count":
        event = model.events[part.index]
        return [cause for cause in (event.when, event.rate) if cause]
    if part.op == "delayed":
        return [variable("state", model.delays[part.index].state)]
    found = [model.drift[part.index]]
    found += [f for (state, _), f in model.diffusion.items() if state == part.index]
    for e, event in enumerate(model.events):
        if part.index in event.changes:
            found += [event.changes[part.index], variable("count", e)]
    return found


def leads_of(model: Model, target: Expression) -> list[Lead]:
    """Both tails of each quantity that the target depends on, the most direct ones first."""
    stops = [variable("count", e) for e, event in enumerate(model.events) if event.stops]
    pending, found = [target, *stops], dict[str, Expression]()
    while pending:
        parts = [p for p in walk(pending) if p.op in ("state", "delayed", "drawn", "count")]
        new = [part for part in parts if part.key not in found]
        found |= {part.key: part for part in new}
        pending = [cause for part in new if part.op != "drawn" for cause in _drivers(model, part)]
    names = {"state": model.states, "drawn": model.drawn_names}
    quantities = [part for part in found.values() if part.op in names][:MOST_QUANTITIES]
    return [
        Lead(margin, f"by way of an unusually {side} {names[part.op][part.index]}")
        for part in quantities
        for margin, side in ((part, "high"), (negative(part), "low"))
    ]
