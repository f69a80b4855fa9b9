"""A model whose observables are all that a subset simulation of one of them must see."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from ..errors import inside
from ..language.expressions import (
    INEQUALITIES,
    ZERO,
    Expression,
    apply,
    constant,
    negative,
    sides_of,
    walk,
)
from ..model import Model
from ..printing import text_of
from .leads import Lead, leads_of
from .margins import difference, line_of, never_falls
from .ways import Condition, Way, ways_of

TARGET, SEVERITY, FIRST_MARGIN = range(3)  # the places of its observables


class Severity(NamedTuple):
    """What the exceedance curve is of. The event begins where `value` passes `limit`."""

    value: Expression
    limit: float
    is_above: bool = True


@dataclass(frozen=True, eq=False)
class ScoredModel:
    model: Model
    conditions: tuple[Condition, ...]  # those of the ways, and then one for each lead
    ways: tuple[tuple[int, ...], ...]  # the places of each one's conditions
    is_lasting: bool  # the target is a probability that never falls with time
    severity: Severity | None  # None where only the score measures how near a path came
    leads: tuple[Lead, ...]

    def lead_condition(self, lead: int) -> int:
        return len(self.conditions) - len(self.leads) + lead

    @property
    def margins(self) -> list[Expression]:
        return list(self.model.observables.values())[FIRST_MARGIN:]

    @property
    def tested_state(self) -> str:
        """The first that a margin reads, or else the model's first."""
        places = (part.index for part in walk(self.margins) if part.op == "state")
        return self.model.states[next(places, 0)]

    def way_text(self, way: int) -> str:
        return " and ".join(_condition_text(self.model, self.conditions[c]) for c in self.ways[way])


def _condition_text(model: Model, condition: Condition) -> str:
    tests = []
    for margin in (condition.shown,) if condition.shown else condition.margins:
        line = line_of(margin)
        sign = ">" if line.slope.value > 0 else "<"
        tests.append(f"{text_of(line.term, model)} {sign} {line.limit:.4g}")
    return f"ever({' and '.join(tests)})" if condition.is_timed else " and ".join(tests)


def _severity_of_margin(margin: Expression, is_timed: bool) -> Severity:
    line = line_of(margin)
    is_above = line.slope.value > 0
    if not is_timed:
        return Severity(line.term, line.limit, is_above)
    lowest = negative(apply("peak", negative(line.term)))
    return Severity(apply("peak", line.term) if is_above else lowest, line.limit, is_above)


def _severity(model: Model, target: Expression, ways: list[Way]) -> Severity | None:
    """The quantity that is tested, if there is just one."""
    test, is_timed = (target.args[0], True) if target.op == "ever" else (target, False)
    if test.op == ">" and test.args[0].op == "count" and test.args[1].is_zero:
        if not (when := model.events[test.args[0].index].when):
            return None
        test, is_timed = when, True
    if test.op in INEQUALITIES and not test.uses & {"first", "ever"}:
        return _severity_of_margin(difference(*sides_of(test)), is_timed)
    (condition, *others), *other_ways = ways
    if others or other_ways or len(condition.margins) > 1:
        return None
    return _severity_of_margin(condition.shown or condition.margins[0], condition.is_timed)


@lru_cache(maxsize=256)
def scored_model(model: Model, name: str) -> ScoredModel:
    with inside(name):
        target, ways = model.observables[name], ways_of(model, name)
    conditions = {condition.key: condition for way in ways for condition in way}
    severity = _severity(model, target, ways)
    observed = [target, severity.value if severity else ZERO]
    for place, condition in enumerate(conditions.values()):
        # The kernel resets a timed margin's peak at every step, so no other may share that.
        mark = constant(f"the mark of condition {place}", 0)
        observed += [
            apply("peak", apply("+", mark, margin)) if condition.is_timed else margin
            for margin in condition.margins
        ]
    leads = leads_of(model, target)
    observed += [lead.margin for lead in leads]
    places = {key: place for place, key in enumerate(conditions)}
    return ScoredModel(
        replace(model, observables={f"{name} {k}": part for k, part in enumerate(observed)}),
        (*conditions.values(), *(Condition((lead.margin,), is_timed=True) for lead in leads)),
        tuple(tuple(places[condition.key] for condition in way) for way in ways),
        model.is_probability(name) and never_falls(target),
        severity,
        tuple(leads),
    )
