"""Observables that test the very limit at which an event fires.

A path that reaches `x >= b` without a jump is on the limit, and so meets `x <= b` too, and not
`x > b`. Where the limit is on one state, the kernel puts the path exactly there. Rounding may not
allow that for a test such as `3*x - y >= b`, so there the observables' tests get a little slack.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from .events import Event
from .intervals import margin
from .language.expressions import (
    INCLUSIVE,
    INEQUALITIES,
    Expression,
    apply,
    literal,
    negative,
    walk,
)
from .model import Model

_SLACK = 1e-6  # of the size of a test's terms; a crossing is found to about a tenth of that


def _key(test: Expression) -> str:
    """A name for an inequality that is the same for x > b, x >= b and b < x."""
    return (margin(test) or test).key


def _limits(event: Event) -> Iterator[Expression]:
    """The parts of the event's test that compare the state by <= or >=."""
    parts = walk([event.when] if event.when else [])
    return (part for part in parts if part.op in INCLUSIVE and "state" in part.uses)


def _is_on_one_state(test: Expression) -> bool:
    """Whether it compares x or abs(x), for a state x, with something that stays fixed."""
    moving = [side for side in test.args if side.uses & {"state", "time", "input"}]
    if len(moving) != 1:
        return False
    (side,) = moving
    if side.op == "abs":
        (side,) = side.args
    return side.op == "state"


def lands_exactly(event: Event) -> bool:
    """Whether the kernel can put a path exactly on the event's limit, with no rounding."""
    limits = list(_limits(event))
    return bool(limits) and all(map(_is_on_one_state, limits))


def with_limits_observed(model: Model) -> Model:
    """The model with slack in the observables' tests that need it.

    It also lists in `stricter_tests` those that a path on an event's limit does not meet.
    """
    observables, events = model.observables.items(), model.events
    return replace(
        model,
        observables={name: _with_slack(value, events) for name, value in observables},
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


def _with_slack(value: Expression, events: Sequence[Event]) -> Expression:
    """Shift the observable's tests of the limits on which a path cannot land exactly.

    A path that rounding leaves just beyond such a limit then counts as being on it.
    """
    limits = [limit for event in events if not lands_exactly(event) for limit in _limits(event)]
    inward = {_key(limit) for limit in limits}
    outward = {_key(apply(limit.op, *limit.args[::-1])) for limit in limits}
    rebuilt: dict[str, Expression] = {}

    def rebuild(part: Expression) -> Expression:
        if part.key not in rebuilt and part.args:
            args = [rebuild(arg) for arg in part.args]
            is_strict = part.op not in INCLUSIVE
            if part.op in INEQUALITIES and _key(part) in (inward if is_strict else outward):
                # `x > b` is made harder to meet, and `x <= b` easier.
                args = _moved_apart(args, is_first_lowered=part.op in (">", "<="))
            rebuilt[part.key] = apply(part.op, *args)
        return rebuilt.get(part.key, part)

    return rebuild(value) if limits else value


def _moved_apart(sides: list[Expression], is_first_lowered: bool) -> list[Expression]:
    """The two sides of a test, with the first lowered or raised against the second by the slack."""
    numbers = [side for side in sides if side.is_number and side.value]
    terms = numbers or [
        term for side in sides for term in (side.args if side.op == "+" else [side])
    ]
    slack = apply("*", literal(_SLACK), apply("+", *(apply("abs", term) for term in terms)))
    if sides[0].is_number:  # a number stays one, so that the other side is still a core
        return [apply("+", sides[0], negative(slack) if is_first_lowered else slack), sides[1]]
    return [sides[0], apply("+", sides[1], slack if is_first_lowered else negative(slack))]
