"""A model whose observables are all that a subset simulation of one of them must see."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from ..errors import inside
from ..intervals import JUMPING
from ..language.expressions import (
    INEQUALITIES,
    ONE,
    ZERO,
    Expression,
    apply,
    constant,
    difference,
    literal,
    negative,
    sides_of,
    variable,
    walk,
)
from ..long_run.chains import LateFailure, failure_of
from ..model import Model
from ..printing import UNNAMED, text_of
from .causes import branches_of, causes_of, shocks_of
from .conditions import Condition, Margin, Way, at_the_end
from .leads import Lead, leads_of
from .margins import line_of, never_falls, replaced
from .ways import has_common_part, ways_of

TARGET, SEVERITY, FIRST_MARGIN = range(3)  # the places of its observables
_FAR_BELOW = literal(-1000)


class Severity(NamedTuple):
    """What the exceedance curve is of. The event begins where `value` passes `limit`."""

    value: Expression
    limit: float
    is_above: bool = True


class Gate(NamedTuple):
    """A shock that may be seldom, or a branch that few paths may take."""

    condition: int
    text: str
    may_repeat: bool = False
    draws: tuple[int, ...] = ()  # those of a path that a branch reads
    after: int | None = None  # the condition of an event that must fire first


@dataclass(frozen=True, eq=False)
class ScoredModel:
    """Its conditions are those of the ways, one for each event and each branch, and each lead."""

    model: Model
    conditions: tuple[Condition, ...]
    ways: tuple[tuple[int, ...], ...]  # the places of each one's conditions
    first_event: int  # among the conditions
    gates: tuple[Gate, ...]
    leads: tuple[Lead, ...]
    is_probability: bool
    is_lasting: bool  # the target is a probability that never falls with time
    has_common_part: bool
    severity: Severity | None  # None where only the score measures how near a path came

    @property
    def first_lead(self) -> int:
        return len(self.conditions) - len(self.leads)

    @property
    def margins(self) -> list[Margin]:
        return [margin for condition in self.conditions for margin in condition.margins]

    @property
    def tested(self) -> list[Expression]:
        """The margins of the ways."""
        return [m.value for c in self.conditions[: self.first_event] for m in c.margins]

    @property
    def has_flat_margin(self) -> bool:
        """Whether paths that differ may have the same score, as they do under floor(x)."""
        return any(part.op in JUMPING for part in walk(self.tested))

    @property
    def tested_state(self) -> str | None:
        """The first that a margin reads, or else the model's first, if it has any."""
        observed = list(self.model.observables.values())[FIRST_MARGIN:]
        places = (part.index for part in walk(observed) if part.op == "state")
        return self.model.states[next(places, 0)] if self.model.states else None

    def way_text(self, way: int) -> str:
        texts = (_condition_text(self.model, self.conditions[c]) for c in self.ways[way])
        return " and ".join(texts) or "any path"


def _margin_text(model: Model, margin: Expression) -> str:
    named = [variable("drawn", k) for k in range(len(model.drawn))]
    for formula, name in zip(model.drawn, named, strict=True):
        margin = replaced(margin, formula, name)
    line = line_of(margin)
    sign = ">" if line.slope.value > 0 else "<"
    return f"{text_of(line.term, model)} {sign} {line.limit:.4g}"


def _condition_text(model: Model, condition: Condition) -> str:
    margins = [condition.shown] if condition.shown else [m.value for m in condition.margins]
    margins = [margin for margin in margins if margin.op != "where" or "ever" not in margin.uses]
    text = " and ".join(_margin_text(model, margin) for margin in margins)
    if condition.quorum and {margin.weight for margin in condition.margins} == {1}:
        text = f"{math.ceil(condition.quorum)} or more of its tests and counts"
    is_counted = condition.margins[0].event is not None and condition.shown
    return f"ever({text})" if condition.is_timed and not is_counted else text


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
    conditions = [condition for way in ways for condition in way]
    if len(conditions) != 1 or len((only := conditions[0]).margins) > 1:
        return None
    return _severity_of_margin(only.shown or only.margins[0].value, only.is_timed)


def _draws_in(model: Model, value: Expression) -> list[int]:
    drawn = [model.drawn[part.index] for part in causes_of(model, [value]) if part.op == "drawn"]
    return [part.index for part in walk([value, *drawn]) if part.op == "draw"]


def _gate_of_branch(
    model: Model, test: Expression, condition: int, first_event: int, event: int | None
) -> Gate:
    """A test on a number that has no name is told apart by where it stands."""
    text, draws = _margin_text(model, test), tuple(_draws_in(model, test))
    if event is not None:
        return Gate(condition, f"{text} in {model.events[event].name}", after=first_event + event)
    formulas = zip(model.drawn_names, model.drawn, strict=True)
    owners = [name for name, formula in formulas if draws[0] in _draws_in(model, formula)]
    is_unnamed = owners and UNNAMED in text
    return Gate(condition, f"{text} in {owners[0]}" if is_unnamed else text, draws=draws)


def _observed(model: Model, place: int, condition: Condition, margin: Margin) -> Expression:
    """What the kernel reads of a margin. For a count, that is how near the next firing is."""
    if margin.event is not None:
        return model.margins.events[margin.event]
    # The kernel resets a timed margin's peak at every step, so no other may share that.
    mark = constant(f"the mark of condition {place}", 0)
    return apply("peak", apply("+", mark, margin.value)) if condition.is_timed else margin.value


@lru_cache(maxsize=256)
def scored_model(model: Model, name: str, horizon: float = 1.0) -> ScoredModel:
    """The `horizon` matters only to a lifetime or a hazard of the long run."""
    if test := failure_of(model, name):
        return _scored_failure(model, name, LateFailure.of(test, horizon))
    with inside(name):
        return _scored(model, name, ways_of(model, name))


def _scored_failure(model: Model, name: str, late: LateFailure) -> ScoredModel:
    """A path that failed early has a margin far below 0, so that each score still only rises."""
    spared = Margin(apply("where", late.was_spared, ONE, _FAR_BELOW))
    ways = [
        tuple(c if c.quorum else c._replace(margins=(*c.margins, spared)) for c in way)
        for way in ways_of(model.observing({name: late.is_met}), name)
    ]
    scored = _scored(model.observing({name: apply("*", *late)}), name, ways)
    return replace(scored, is_lasting=True)


def _scored(model: Model, name: str, ways: list[Way]) -> ScoredModel:
    target = model.observables[name]
    conditions = list({condition.key: condition for way in ways for condition in way}.values())
    places = {condition.key: place for place, condition in enumerate(conditions)}
    counted = {margin.event for condition in conditions for margin in condition.margins}
    gates = [
        Gate(len(places) + e, model.events[e].name, may_repeat=not model.events[e].stops)
        for e in shocks_of(model, target)
        if e not in counted  # the score already tells of it
    ]
    conditions += [Condition((Margin.counting(e, 0),)) for e in range(len(model.events))]
    for margin, test, event in branches_of(model, target):
        gates.append(_gate_of_branch(model, test, len(conditions), len(places), event))
        conditions.append(at_the_end(margin))
    severity, leads = _severity(model, target, ways), leads_of(model, target)
    observed = [target, severity.value if severity else ZERO]
    observed += [_observed(model, k, c, m) for k, c in enumerate(conditions) for m in c.margins]
    observed += [lead.margin for lead in leads]
    return ScoredModel(
        model.observing({f"{name} {k}": part for k, part in enumerate(observed)}),
        (*conditions, *(Condition((Margin(lead.margin),), is_timed=True) for lead in leads)),
        tuple(tuple(places[condition.key] for condition in way) for way in ways),
        len(places),
        tuple(gates),
        tuple(leads),
        model.is_probability(name),
        model.is_probability(name) and never_falls(target),
        has_common_part(model, name),
        severity,
    )
