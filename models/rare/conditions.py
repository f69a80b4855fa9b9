"""The logic of an event: margins form conditions, conditions form ways, and any way will do."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from ..errors import InputError
from ..language.expressions import Expression, apply, difference, literal, variable

MOST_WAYS = 128
MOST_SPLITS = 5000


class Margin(NamedTuple):
    """`value` is above 0 where a test holds."""

    value: Expression
    event: int | None = None  # the test is that this has fired at least `firings` times
    firings: int = 0
    weight: float = 1.0  # towards its condition's quorum

    @classmethod
    def counting(cls, event: int, firings: int) -> "Margin":
        return cls(difference(variable("count", event), literal(firings - 1)), event, firings)


class Condition(NamedTuple):
    """Margins that must be above 0 together: at some time, or else at the end."""

    margins: tuple[Margin, ...]
    is_timed: bool = False
    shown: Expression | None = None  # a plainer margin with the same sign, for a report
    quorum: float = 0.0  # if not 0, any margins will do whose weights add up to this

    @property
    def key(self) -> tuple[object, ...]:
        return self.is_timed, self.quorum, *(margin.value.key for margin in self.margins)


Way = tuple[Condition, ...]
"""Conditions that must all hold."""
Ways = list[Way]
"""Any one of which will do."""

ALWAYS: Ways = [()]
NEVER: Ways = []


def at_the_end(margin: Expression, shown: Expression | None = None) -> Condition:
    return Condition((Margin(margin),), shown=shown)


def too_many() -> InputError:
    return InputError(
        f"can be met in more than {MOST_WAYS} ways; split it into several observables, or test a"
        " smooth summary such as a sum of squares"
    )


def any_of(choices: Iterable[Ways]) -> Ways:
    """Without the ways that another one implies."""
    by_keys = {frozenset(c.key for c in way): way for ways in choices for way in ways}
    if len(by_keys) > MOST_SPLITS:
        raise too_many()
    found = [way for keys, way in by_keys.items() if not any(other < keys for other in by_keys)]
    if len(found) > MOST_WAYS:
        raise too_many()
    return found


def all_of(parts: Iterable[Ways]) -> Ways:
    found = ALWAYS
    for ways in parts:
        pairs = itertools.product(found, ways)
        found = any_of([[tuple({c.key: c for c in a + b}.values()) for a, b in pairs]])
    return found


def at_some_time(ways: Ways) -> Ways:
    """A quorum is timed apart from the rest of its way, which then holds a little too much."""

    def timed(way: Way) -> Way:
        together = tuple(margin for c in way if not c.quorum for margin in c.margins)
        quorums = tuple(c._replace(is_timed=True) for c in way if c.quorum)
        return (Condition(together, is_timed=True), *quorums) if together else quorums

    return [timed(way) for way in ways]


def _extreme(op: str, values: list[Expression]) -> Expression:
    return values[0] if len(values) == 1 else apply(op, *values)


def nearest_approach(way: Way) -> Expression:
    """The highest that the least of its margins has been."""
    return apply("peak", _extreme("min", [margin.value for c in way for margin in c.margins]))


def margin_of(ways: Ways) -> Margin:
    """One that is above 0 at the end, on the paths that have met any of the ways."""

    def of_condition(c: Condition) -> Expression:
        least = _extreme("min", [margin.value for margin in c.margins])
        return apply("peak", least) if c.is_timed else least

    first, *others = (margin for way in ways for c in way for margin in c.margins)
    if first.event is not None and not others:
        return first
    return Margin(_extreme("max", [_extreme("min", [*map(of_condition, way)]) for way in ways]))
