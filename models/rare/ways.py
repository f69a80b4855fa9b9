"""Split the event on which an observable is other than 0 into the ways that it can happen.

`ever(abs(x) > b)` has two ways: x passes b, or it passes −b. They must not share a score, since the
way that leads at mild levels would crowd the other out. The ways only guide the chains. The answer
is the mean of the observable itself, so ways that overlap, or hold too much, do not bias it.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..language.expressions import (
    INCLUSIVE,
    INEQUALITIES,
    MINUS_ONE,
    ONE,
    RUNNING,
    ZERO,
    Expression,
    apply,
    constant,
    difference,
    is_indicator,
    literal,
    negative,
    sides_of,
    variable,
    walk,
)
from ..language.memory import has_begun, restart_of
from ..long_run.chains import failure_of
from ..model import Model
from .causes import branches_of, shocks_of, switches_of
from .conditions import (
    ALWAYS,
    MOST_SPLITS,
    MOST_WAYS,
    NEVER,
    Condition,
    Margin,
    Way,
    Ways,
    all_of,
    any_of,
    at_some_time,
    at_the_end,
    margin_of,
    nearest_approach,
    too_many,
)
from .margins import (
    FIXED_ON_A_PATH,
    Line,
    even_power,
    line_of,
    monotone_parts,
    never_falls,
    replaced,
)

_FEW_COMBINATIONS = 10  # of k tests among n, so that each can be a way of its own
_MOST_IN_QUORUM = 2000
_MOST_SWITCHES = 32
_OFTEN = 0.5  # firings on a path, which ordinary paths show well
_SLACK = 1e-9  # of a quorum, for the rounding of its weights
_ODD = ("sign", "sin", "tan", "asin", "atan", "sinh", "asinh", "tanh", "atanh", "erf")
_ZERO_AT_ZERO = (*_ODD, "abs", "sqrt", "expm1", "log1p")


def _terms(value: Expression, factor: float = 1.0) -> Iterator[tuple[float, Expression]]:
    """The value as a sum of numbers times terms. The term of a plain number is ONE."""
    line = line_of(value)
    if value.is_number:
        yield factor * value.value, ONE
    elif line.term.op == "+" or line.term is not value:
        yield factor * line.offset.value, ONE
        for part in line.term.args if line.term.op == "+" else [line.term]:
            yield from _terms(part, factor * line.slope.value)
    else:
        yield factor, value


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
            return all_of(self.positive(difference(*pair), True) for pair in (args, args[::-1]))
        if op == "!=":
            return self.nonzero(difference(*args))
        if op in ("ever", "peak", "integral"):
            return at_some_time(self.nonzero(args[0]))
        if op == "count":
            return self.positive(value)
        if op == "*" or (op == "min" and is_indicator(value)):
            return all_of(map(self.nonzero, args))
        if op in ("/", *_ZERO_AT_ZERO) or (op == "^" and args[1].value > 0):
            return self.nonzero(args[0])
        if op == "+" and is_indicator(value):  # 1 − test
            return self.zero(apply("*", *args[1].args[1:]))
        if op == "+":
            return any_of(map(self.nonzero, args))
        if op in ("max", "min"):
            return self._nonzero_extreme(args if op == "max" else [negative(a) for a in args])
        if op == "where":
            test, yes, no = args
            cases = (self.nonzero(test), self.nonzero(yes)), (self.zero(test), self.nonzero(no))
            return any_of(map(all_of, cases))
        return ALWAYS

    def _nonzero_extreme(self, candidates: Sequence[Expression]) -> Ways:
        """Of their maximum."""
        floor = max((c.value for c in candidates if c.is_number), default=-math.inf)
        varying = [c for c in candidates if not c.is_number]
        if floor > 0:
            return ALWAYS
        return any_of(map(self.positive if floor == 0 else self.nonzero, varying))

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
            return [tuple(at_the_end(negative(nearest_approach(way))) for way in ways)]
        if op in ("*", "min") and is_indicator(test):
            return any_of(map(self.zero, args))
        if op == "+" and is_indicator(test):
            return self.nonzero(apply("*", *args[1].args[1:]))
        if op in ("+", "max") and all(map(is_indicator, args)):
            return all_of(map(self.zero, args))
        return ALWAYS

    def positive(self, margin: Expression, is_inclusive: bool = False) -> Ways:
        self._splits += 1
        if self._splits > MOST_SPLITS:
            raise too_many()
        line = line_of(margin)
        if margin.is_number or line.slope.value == 0 or math.isinf(line.offset.value):
            value = margin.value if margin.is_number else line.offset.value
            return ALWAYS if value > 0 or (is_inclusive and value == 0) else NEVER
        found = self._of_one_term(margin, line, is_inclusive)
        if found is None and line.term.op == "+":
            found = self._of_several_tests(margin, is_inclusive)
        if found is not None:
            return found
        for part, is_rising in monotone_parts(margin):
            found = self._split_at(margin, part, is_rising, is_inclusive)
            if found is not None:
                return found
        return [(at_the_end(margin),)]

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

    def _of_several_tests(self, margin: Expression, is_inclusive: bool) -> Ways | None:
        """For a weighted sum of tests and counts, as in "at least k of n".

        None if it is no such sum, or has so few cases that it is better split into them.
        """
        terms = [(weight, term) for weight, term in _terms(margin) if weight]
        if not all(is_indicator(t) or (t.op == "count" and w > 0) for w, t in terms):
            return None
        # With a weight below 0, w·test is w + |w|·(not test).
        quorum = -sum(weight for weight, term in terms if term is ONE or weight < 0)
        quorum += _SLACK * max(abs(weight) for weight, _ in terms) * (-1 if is_inclusive else 1)
        tests: list[tuple[float, Ways]] = []
        for weight, term in terms:
            if term.op == "count":  # a count is the sum of the tests count ≥ 1, count ≥ 2, ...
                firings = range(1, min(math.ceil(quorum / weight), _MOST_IN_QUORUM) + 1)
                tests += [(weight, self._of_count(term, k, True, True)) for k in firings]
            elif term is not ONE:
                tests.append((abs(weight), self.nonzero(term) if weight > 0 else self.zero(term)))
        quorum -= sum(weight for weight, ways in tests if ways == ALWAYS)
        tests = [(weight, ways) for weight, ways in tests if ways not in (ALWAYS, NEVER)]
        if quorum <= 0 or quorum > sum(weight for weight, _ in tests):
            return ALWAYS if quorum <= 0 else NEVER
        weights = sorted((weight for weight, _ in tests), reverse=True)
        if weights[-1] >= quorum:
            return any_of(ways for _, ways in tests)
        fewest = int(np.searchsorted(np.cumsum(weights), quorum)) + 1
        is_small = math.comb(len(tests), fewest) <= _FEW_COMBINATIONS
        if len(tests) > _MOST_IN_QUORUM or (is_small and all(t.op != "count" for _, t in terms)):
            return None
        margins = tuple(margin_of(ways)._replace(weight=weight) for weight, ways in tests)
        return [(Condition(margins, shown=margin, quorum=quorum),)]

    def _after_first_touch(self, margin: Expression, ways: Ways) -> Ways:
        """For a sum that grows only in those ways. Paths that never add to it would all tie."""
        shortfalls = [apply("min", nearest_approach(way), ZERO) if way else ZERO for way in ways]
        return [(at_the_end(apply("+", margin, part), margin),) for part in shortfalls]

    def _of_count(
        self, count: Expression, limit: float, is_above: bool, is_inclusive: bool
    ) -> Ways:
        event = self._model.events[count.index]
        if not is_above:
            most = math.floor(limit) if is_inclusive else math.ceil(limit) - 1
            shown = difference(literal(most + 1), count)
            if most == 0 and event.stops:  # by the time that the path has lasted
                lasted = difference(apply("integral", ONE), variable("time"))
                return [(at_the_end(lasted, shown),)]
            return [(at_the_end(shown),)] if most >= 0 else NEVER
        fewest = math.ceil(limit) if is_inclusive else math.floor(limit) + 1
        if fewest <= 0:
            return ALWAYS
        if event.when and fewest == 1:
            return at_some_time(self._reaching(event.when))
        margin = Margin.counting(count.index, fewest)
        return [(Condition((margin,), is_timed=bool(event.when), shown=margin.value),)]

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
                return any_of([taking(ZERO), all_of([self.nonzero(part), taking(ONE)])])
            return any_of([taking(ONE), all_of([self.zero(part), taking(ZERO)])])
        if op == "where" and args[0].uses - {"time", "input"}:
            cases = (self.nonzero(args[0]), taking(args[1])), (self.zero(args[0]), taking(args[2]))
            return any_of(map(all_of, cases))
        if op == "abs" and is_rising:
            return any_of([taking(args[0]), taking(apply("*", MINUS_ONE, args[0]))])
        if op in ("max", "min"):
            is_choice = is_rising == (op == "max")
            if is_choice or not any(p.op == "peak" for p in walk([margin])):
                return (any_of if is_choice else all_of)(map(taking, args))
        if op in ("peak", "first"):
            is_alone = replaced(margin, part, variable("draw")).uses <= FIXED_ON_A_PATH
            if is_alone and op == "peak" and is_rising:
                has_started = self.nonzero(has_begun(restart_of(part) or ZERO))
                return at_some_time(all_of([taking(args[0]), has_started]))
            if is_alone and op == "first" and not is_rising:
                return at_some_time(all_of([self.nonzero(args[0]), taking(variable("time"))]))
        return None

    def parts(self, value: Expression) -> list[Expression]:
        """Its terms that are each 0 outside some event, with products multiplied out."""
        op, args = value.op, value.args
        if value.uses <= {"time", "input"}:
            return []
        if is_indicator(value):
            return [value]
        own = [] if op in ("+", "where") or self.nonzero(value) == ALWAYS else [value]
        if own and op not in ("*", "/", "integral"):
            return own
        found = [part for arg in args for part in self.parts(arg) if op != "*" or part is not arg]
        if op == "where" and is_indicator(args[0]):  # either side may be the rare one
            found += self.parts(difference(ONE, args[0]))
        if op == "sign":
            found += [apply(side, args[0], ZERO) for side in "<>"]
        if op in RUNNING:
            found = [apply("ever", part) for part in found]
        return own + [apply("*", part, *own) for part in found]

    def cases(self, value: Expression) -> dict[frozenset[object], tuple[Expression, Way]]:
        """The ways of its parts, each with a part that it is of.

        One may hold another, since the rarer of the two may carry the mean. A value that is never
        0 may also owe its mean to a switch in the model, as a cost that an event adds does.
        """
        found: dict[frozenset[object], tuple[Expression, Way]] = {}
        switches = switches_of(self._model, value) if self.nonzero(value) == ALWAYS else []
        for part in self.parts(value) + switches * (len(switches) <= _MOST_SWITCHES):
            for way in filter(None, self.nonzero(part)):
                found.setdefault(frozenset(c.key for c in way), (part, way))
        if len(found) > MOST_WAYS:
            raise too_many()
        return found


def is_impossible(model: Model, name: str) -> bool:
    """Whether the column is plainly 0 on every path."""
    try:
        return name in model.observables and not _Splitter(model).nonzero(model.observables[name])
    except InputError:
        return False


def has_common_part(model: Model, name: str) -> bool:
    """Whether the observable is other than 0 even on paths that meet none of its ways."""
    return _Splitter(model).nonzero(model.observables[name]) == ALWAYS


class Signs(NamedTuple):
    """Values that are 0 on most paths if few paths may carry much of an observable's mean."""

    terms: list[Expression]  # of the observable. A probability is its own
    gates: list[Expression]  # branches and shocks, of which several may be needed together


def rare_signs(model: Model, name: str, t_end: float = 0.0) -> Signs:
    """Without the shocks that are sure to come often by `t_end`."""
    target = model.observables[name]
    if is_indicator(target):
        return Signs([target], [])
    terms = {part.key: part for part, _ in _Splitter(model).cases(target).values()}
    gates = [apply(">", branch.margin, ZERO) for branch in branches_of(model, target)]
    rates = shocks_of(model, target)
    gates += [variable("count", e) for e in rates if not rates[e].value * t_end > _OFTEN]
    return Signs(list(terms.values()), gates)


@lru_cache(maxsize=256)
def ways_of(model: Model, name: str) -> Ways:
    """For an observable with a common part, the ways of its other parts.

    Raises InputError if no path can come nearer to its mean than another, as far as can be seen.
    """
    if test := failure_of(model, name):
        return ways_of(model.observing({name: apply("ever", test)}), name)
    is_lasting = model.is_probability(name) and never_falls(model.observables[name])
    if name in model.of_means or (model.is_endless and not is_lasting):
        raise InputError(
            "is not served. With t_end=inf, first(test), hazard(test) and ever(test) are; with a"
            " finite t_end, ask for a probability in place of a hazard, such as ever(test, start)"
        )
    splitter, target = _Splitter(model), model.observables[name]
    ways = splitter.nonzero(target)
    if ways == ALWAYS and not any(rare_signs(model, name)):
        raise InputError(
            "has no test in it, so no path comes nearer to it than another. What works is a test"
            " such as ever(x > b), x > b or peak(x) > b, the count of an event, sums and products"
            " that hold those, or a mean such as max(x - K, 0)"
        )
    if ways == ALWAYS and is_indicator(target):
        raise InputError(
            "has a test that gives no sign of a near miss. Compare a quantity that changes smoothly"
            " with its limit, as in ever(x > b), or count the event that brings it about"
        )
    if ways == NEVER:
        raise InputError("is 0 on every path, by its own tests or the model's bounds; correct it")
    if is_indicator(target):
        return ways
    return [way for _, way in splitter.cases(target).values()] or ALWAYS
