"""The quantities whose own tails may lead to an event, by a way that its test does not show."""

from typing import NamedTuple

from ..language.expressions import ZERO, Expression, apply, literal, negative
from ..model import Model
from .causes import causes_of, event_of, over_firings

MOST_QUANTITIES = 12
_ONCE_FIRED = literal(10)  # more than a standard normal is ever below 0


class Lead(NamedTuple):
    """One tail of a state, of a random parameter, or of a random number that an event draws."""

    margin: Expression  # rises into that tail
    text: str
    event: int | None = None  # that draws it; the margin is 0 until that fires, and then over 1


def _tails(model: Model, part: Expression) -> list[Lead]:
    tails = {"high": part, "low": negative(part)}
    if part.op != "mark":
        name = (model.states if part.op == "state" else model.drawn_names)[part.index]
        return [Lead(tail, f"by way of an unusually {side} {name}") for side, tail in tails.items()]
    e = event_of(model, part)
    return [
        Lead(
            over_firings(e, apply("+", _ONCE_FIRED, tail), ZERO),
            f"by way of an unusual jump of {model.events[e].name}",
            e,
        )
        for tail in tails.values()
    ]


def leads_of(model: Model, target: Expression) -> list[Lead]:
    """Both tails of each quantity that the target depends on."""
    quantities = [p for p in causes_of(model, [target]) if p.op in ("state", "drawn", "mark")]
    return [lead for part in quantities[:MOST_QUANTITIES] for lead in _tails(model, part)]
