"""Split the event on which an observable is other than 0 into the ways that it can happen.

`ever(abs(x) > b)` has two ways: x passes b, or it passes −b. They must not share a score, since the
way that leads at mild levels would crowd the other out. The ways only guide the chains. The answer
is the mean of the observable itself, so ways that overlap, or hold too much, do not bias it.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..errors import InputError
from ..language.expressions import (
    INCLUSIVE,
    INEQUALITIES,
    MINUS_ONE,
    ONE,
    ZERO,
    Expression,
    apply,
    constant,
    is_indicator,
    literal,
    negative,
    sides_of,
    variable,
    walk,
)
from ..model import Model
from .margins import (
    FIXED_ON_A_PATH,
    Line,
    difference,
    even_power,
    line_of,
    monotone_parts,
    replaced,
)

MOST_WAYS = 128
_MOST_SPLITS = 5000
_ODD = ("sign", "sin", "tan", "asin", "atan", "sinh", "asinh", "tanh", "atanh", "erf")
_ZERO_AT_ZERO = (*_ODD, "abs", "sqrt", "expm1", "log1p")


class Condition(NamedTuple):
    """Margins that must be above 0 together: at some time, or else at the end."""

    margins: tuple[Expression, ...]
    is_timed: bool = False
    counted: int | None = None  # the event with a rate whose count the margin is
    shown: Expression | None = None  # a plainer margin with the same sign, for a report

    @property
    def key(self) -> tuple[object, ...]:
        return self.is_timed, *(margin.key for margin in self.margins)


Way = tuple[Condition, ...]
"""Conditions that must all hold."""
Ways = list[Way]
"""Any one of which will do."""

ALWAYS: Ways = [()]
NEVER: Ways = []


def _too_many() -> InputError:
    return InputError(
        f"can be met in more than {MOST_WAYS} ways; split it into several observables, or test a"
        " smooth summary such as a sum of squares"
    )


def _any_of(choices: Iterable[Ways]) -> Ways:
    """Without the ways that another one implies."""
    by_keys = {frozenset(c.key for c in way): way for ways in choices for way in ways}
    if len(by_keys) > _MOST_SPLITS:
        raise _too_many()
    found = [way for keys, way in by_keys.items() if not any(other < keys for other in by_keys)]
    if len(found) > MOST_WAYS:
        raise _too_many()
    return found


def _all_of(parts: Iterable[Ways]) -> Ways:
    found = ALWAYS
    for ways in parts:
        pairs = itertools.product(found, ways)
        found = _any_of([[tuple({c.key: c for c in a + b}.values()) for a, b in pairs]])
    return found


def _margins_of(way: Way) -> tuple[Expression, ...]:
    return tuple(margin for condition in way for margin in condition.margins)


def _at_some_time(ways: Ways) -> Ways:
    return [way and (Condition(_margins_of(way), is_timed=True),) for way in ways]


def _nearest_approach(way: Way) -> Expression:
    """The highest that the least of its margins has been."""
    margins = _margins_of(way)
    return apply("peak", margins[0] if len(margins) == 1 else apply("min", *margins))


class _Splitter:
    """Each method gives the ways in which something holds. Where it cannot tell, that is ALWAYS."""

    def __init__(self, model: Model) -> None:
        self._model, self._splits = model, 0

    def nonzero(self, value: Expression) -> Ways:
        op, args = value.op, value.args
        if value.is_number:
            return ALWAYS if value.value else NEVER
        if op in INEQUALITIES:
            return self.positive(difference(*sides_of(value)), op in INCLUSIVE)
        if op == "==":
            return _all_of(self.positive(difference(*pair), True) for pair in (args, args[::-1]))
        if op == "!=":
            return self.nonzero(difference(*args))
        if op in ("ever", "peak", "integral"):
            return _at_some_time(self.nonzero(args[0]))
        if op == "count":
            return self.positive(value)
        if op == "*" or (op == "min" and is_indicator(value)):
            return _all_of(map(self.nonzero, args))
        if op in ("/", *_ZERO_AT_ZERO) or (op == "^" and args[1].value > 0):
            return self.nonzero(args[0])
        if op == "+" and is_indicator(value):  # 1 − test
            return self.zero(apply("*", *args[1].args[1:]))
        if op == "+":
            return _any_of(map(self.nonzero, args))
        if op in ("max", "min"):
            return self._nonzero_extreme(args if op == "max" else [negative(a) for a in args])
        if op == "where":
            test, yes, no = args
            cases = (self.nonzero(test), self.nonzero(yes)), (self.zero(test), self.nonzero(no))
            return _any_of(map(_all_of, cases))
        return ALWAYS

    def _nonzero_extreme(self, candidates: Sequence[Expression]) -> Ways:
        """Of their maximum."""
        floor = max((c.value for c in candidates if c.is_number), default=-math.inf)
        varying = [c for c in candidates if not c.is_number]
        if floor > 0:
            return ALWAYS
        return _any_of(map(self.positive if floor == 0 else self.nonzero, varying))

    def zero(self, test: Expression) -> Ways:
        op, args = test.op, test.args
        if test.is_number:
            return NEVER if test.value else ALWAYS
        if op in INEQUALITIES:
            greater, lesser = sides_of(test)
            return self.positive(difference(lesser, greater), op not in INCLUSIVE)
        if op in ("==", "!="):
            return self.nonzero(apply("!=" if op == "==" else "==", *args))
        if op == "ever":
            if (ways := self.nonzero(args[0])) == ALWAYS:
                return ALWAYS
            return [tuple(Condition((negative(_nearest_approach(way)),)) for way in ways)]
        if op in ("*", "min") and is_indicator(test):
            return _any_of(map(self.zero, args))
        if op == "+" and is_indicator(test):
            return self.nonzero(apply("*", *args[1].args[1:]))
        if op in ("+", "max") and all(map(is_indicator, args)):
            return _all_of(map(self.zero, args))
        return ALWAYS

    def positive(self, margin: Expression, is_inclusive: bool = False) -> Ways:
        self._splits += 1
        if self._splits > _MOST_SPLITS:
            raise _too_many()
        line = line_of(margin)
        if margin.is_number or line.slope.value == 0 or math.isinf(line.offset.value):
            value = margin.value if margin.is_number else line.offset.value
            return ALWAYS if value > 0 or (is_inclusive and value == 0) else NEVER
        found = self._of_one_term(margin, line, is_inclusive)
        if found is not None:
            return found
        for part, is_rising in monotone_parts(margin):
            found = self._split_at(margin, part, is_rising, is_inclusive)
            if found is not None:
                return found
        return [(Condition((margin,)),)]

    def _of_one_term(self, margin: Expression, line: Line, is_inclusive: bool) -> Ways | None:
        """For a term that is compared with a number. None if the term is nothing special."""
        term, limit, is_above = line.term, line.limit, line.slope.value > 0
        if term.op == "state" and term.index in self._model.bounds:
            lower, upper = (bound.value for bound in self._model.bounds[term.index])
            beyond = limit - upper if is_above else lower - limit
            return NEVER if beyond > 0 or (beyond == 0 and not is_inclusive) else None
        if term.op == "count":
            return self._of_count(term, limit, is_above, is_inclusive)
        if is_above and limit > 0 and (power := even_power(term)):
            root = constant(f"root of {margin.key}", limit ** (1 / power[1]))
            return self.positive(difference(apply("abs", power[0]), root))
        if is_above and term.op == "integral" and (limit > 0 or (limit == 0 and not is_inclusive)):
            return self._after_first_touch(margin, self.nonzero(term.args[0]))
        return None

    def _after_first_touch(self, margin: Expression, ways: Ways) -> Ways:
        """For a sum that grows only in those ways. Paths that never add to it would all tie."""
        shortfalls = [apply("min", _nearest_approach(way), ZERO) if way else ZERO for way in ways]
        return [(Condition((apply("+", margin, part),), shown=margin),) for part in shortfalls]

    def _of_count(
        self, count: Expression, limit: float, is_above: bool, is_inclusive: bool
    ) -> Ways:
        event = self._model.events[count.index]
        if not is_above:
            most = math.floor(limit) if is_inclusive else math.ceil(limit) - 1
            shown = difference(literal(most + 1), count)
            if most == 0 and event.stops:  # by the time that the path has lasted
                lasted = difference(apply("integral", ONE), variable("time"))
                return [(Condition((lasted,), shown=shown),)]
            return [(Condition((shown,)),)] if most >= 0 else NEVER
        fewest = math.ceil(limit) if is_inclusive else math.floor(limit) + 1
        margin = difference(count, constant(f"firings of {count.key} {fewest}", fewest))
        if fewest <= 0:
            return ALWAYS
        if not event.when:
            shown = difference(count, literal(fewest - 1))
            return [(Condition((margin,), counted=count.index, shown=shown),)]
        if fewest == 1:
            return _at_some_time(self._reaching(event.when))
        return self._after_first_touch(apply("+", margin, ONE), self.nonzero(event.when))

    def _reaching(self, test: Expression) -> Ways:
        """As `nonzero`, for an event's test: a path meets that as soon as it is on the limit."""
        if test.op in INEQUALITIES:
            return self.positive(difference(*sides_of(test)), is_inclusive=True)
        return self.nonzero(test)

    def _split_at(
        self, margin: Expression, part: Expression, is_rising: bool, is_inclusive: bool
    ) -> Ways | None:
        """Into simpler margins, by the cases of one part. None if it has no cases."""

        def taking(value: Expression) -> Ways:
            return self.positive(replaced(margin, part, value), is_inclusive)

        op, args = part.op, part.args
        if not part.uses - {"time", "input"}:
            return None
        if is_indicator(part):
            if is_rising:
                return _any_of([taking(ZERO), _all_of([self.nonzero(part), taking(ONE)])])
            return _any_of([taking(ONE), _all_of([self.zero(part), taking(ZERO)])])
        if op == "where" and args[0].uses - {"time", "input"}:
            cases = (self.nonzero(args[0]), taking(args[1])), (self.zero(args[0]), taking(args[2]))
            return _any_of(map(_all_of, cases))
        if op == "abs" and is_rising:
            return _any_of([taking(args[0]), taking(apply("*", MINUS_ONE, args[0]))])
        if op in ("max", "min"):
            is_choice = is_rising == (op == "max")
            if is_choice or not any(p.op == "peak" for p in walk([margin])):
                return (_any_of if is_choice else _all_of)(map(taking, args))
        if op in ("peak", "first"):
            is_alone = replaced(margin, part, variable("draw")).uses <= FIXED_ON_A_PATH
            if is_alone and op == "peak" and is_rising:
                return _at_some_time(taking(args[0]))
            if is_alone and op == "first" and not is_rising:
                return _at_some_time(_all_of([self.nonzero(args[0]), taking(variable("time"))]))
        return None


def is_impossible(model: Model, name: str) -> bool:
    """Whether the column is plainly 0 on every path."""
    try:
        return name in model.observables and not _Splitter(model).nonzero(model.observables[name])
    except InputError:
        return False


def ways_of(model: Model, name: str) -> Ways:
    """Raises InputError if the observable is not 0 outside some event, as far as can be seen."""
    ways = _Splitter(model).nonzero(model.observables[name])
    if ways == ALWAYS:
        raise InputError(
            "is not 0 outside some event, so no path comes nearer to it than another. What works is"
            " a test such as ever(x > b), x > b or peak(x) > b, the count of an event that stops,"
            " sums and products of those, or a mean such as max(x - K, 0)"
        )
    if ways == NEVER:
        raise InputError("is 0 on every path, by its own tests or the model's bounds; correct it")
    return ways
