"""Observables that test the very limit at which an event fires.

A path that reaches `x >= b` without a jump is on the limit, and so meets `x <= b` too, and not
`x > b`. Where the limit is on one state, the kernel puts the path exactly there. Rounding may not
allow that for a test such as `3*x - y >= b`, so there the observables' tests get a little room.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from .events import Event
from .language.expressions import Expression, apply, literal, negative, walk
from .model import Model
from .spans import margin

_INCLUSIVE = ("<=", ">=")
_ORDERINGS = ("<", ">", *_INCLUSIVE)
_ROOM = 1e-6  # of the size of a test's terms; a crossing is found to about a tenth of that


def _key(test: Expression) -> str:
    return (margin(test) or test).key


def _limits(event: Event) -> Iterator[Expression]:
    """Its tests of the states that hold on the boundary."""
    parts = walk([event.when] if event.when else [])
    return (part for part in parts if part.op in _INCLUSIVE and "state" in part.uses)


def _is_on_one_state(test: Expression) -> bool:
    moving = [side for side in test.args if side.uses & {"state", "time", "input"}]
    return (
        len(moving) == 1 and (moving[0].args if moving[0].op == "abs" else moving)[0].op == "state"
    )


def lands_exactly(event: Event) -> bool:
    limits = list(_limits(event))
    return bool(limits) and all(map(_is_on_one_state, limits))


def with_limits_observed(model: Model) -> Model:
    observables, events = model.observables.items(), model.events
    return replace(
        model,
        observables={name: _with_room(value, events) for name, value in observables},
        stricter_tests=tuple(
            (name, event.name)
            for name, value in observables
            for event in events
            if _has_stricter_test(value, event)
        ),
    )


def _has_stricter_test(value: Expression, event: Event) -> bool:
    """Whether it has a test such as x > b, where the event acts at x >= b."""
    own = {_key(limit) for limit in _limits(event) if event.stops or event.changes}
    return any(part.op in ("<", ">") and _key(part) in own for part in walk([value]))


def _with_room(value: Expression, events: Sequence[Event]) -> Expression:
    """A path that is a little inside such an event's limit then counts as being on it."""
    limits = [limit for event in events if not lands_exactly(event) for limit in _limits(event)]
    inward = {_key(limit) for limit in limits}
    outward = {_key(apply(limit.op, *limit.args[::-1])) for limit in limits}
    rebuilt: dict[str, Expression] = {}

    def rebuild(part: Expression) -> Expression:
        if part.key not in rebuilt and part.args:
            args = [rebuild(arg) for arg in part.args]
            is_strict = part.op not in _INCLUSIVE
            if part.op in _ORDERINGS and _key(part) in (inward if is_strict else outward):
                # `x > b` is made harder to meet, and `x <= b` easier.
                args = _moved_apart(args, is_first_lowered=(">" in part.op) == is_strict)
            rebuilt[part.key] = apply(part.op, *args)
        return rebuilt.get(part.key, part)

    return rebuild(value) if limits else value


def _moved_apart(sides: list[Expression], is_first_lowered: bool) -> list[Expression]:
    numbers = [side for side in sides if side.is_number and side.value]
    terms = numbers or [
        term for side in sides for term in (side.args if side.op == "+" else [side])
    ]
    room = apply("*", literal(_ROOM), apply("+", *(apply("abs", term) for term in terms)))
    if sides[0].is_number:  # a number stays one, so that the other side is still a core
        return [apply("+", sides[0], negative(room) if is_first_lowered else room), sides[1]]
    return [sides[0], apply("+", sides[1], room if is_first_lowered else negative(room))]
