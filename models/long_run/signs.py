"""What must have settled, besides an observable itself, before its limit can be trusted.

A slow state may not have moved the observable yet, so every state that feeds it is watched.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..intervals import margin
from ..language.expressions import (
    COMPARISONS,
    ONE,
    RUNNING,
    ZERO,
    Expression,
    apply,
    constant,
    degree,
    difference,
    evaluate,
    variable,
    walk,
)
from ..language.memory import restart_of
from ..model import Model
from ..rare.causes import causes_of
from .means import is_of_ensemble, lifetime_in, reads_the_present

_PERIODIC = ("sin", "cos", "mod")
_OF_TIME = frozenset({"time", "drawn"})


class Signs(NamedTuple):
    closed: Expression  # 1 on a path that has met all the tests that the observable asks about
    settling: list[Expression]  # whose averages over time must settle
    forcings: list[Expression]  # functions of time alone, likewise
    # For a value that is only remembered, such as an `ever`: how near a path is to changing it,
    # from 0 to 1. These must come to rest, or else noise would get there in the end.
    nearness: list[Expression]
    may_settle: bool  # no noise goes on, so it also does if `settling` settle
    failures: list[Expression]  # the tests whose hazards it takes
    has_random_parameters: bool
    events: list[int]  # that change what it rests on, but for any that is its own failure
    start: float  # the latest at which one of its watches begins


def _without_own(value: Expression, state: Expression, op: str) -> list[Expression]:
    """The value's parts, less the state where that is only a term (+) or only a factor (*)."""
    if value.key == state.key:
        return []
    if value.op == "+":
        return [rest for term in value.args for rest in _without_own(term, state, op)]
    if value.op == op == "*" and sum(arg.key == state.key for arg in value.args) == 1:
        return [arg for arg in value.args if arg.key != state.key]
    return [value]


def _dynamics(model: Model, causes: list[Expression], logged: set[int]) -> Iterator[Expression]:
    """What moves the causes. A sum of jumps does not feed itself, nor does a logarithm's growth."""
    for cause in causes:
        if cause.op == "count":
            event = model.events[cause.index]
            yield event.when or event.rate or ZERO
        elif cause.op == "state":
            i = cause.index
            own = [model.drift[i], *(f for (k, _), f in model.diffusion.items() if k == i)]
            for value in own:
                yield from _without_own(value, cause, "*") if i in logged else [value]
            for value in (event.changes[i] for event in model.events if i in event.changes):
                yield from _without_own(value, cause, "*" if i in logged else "+")


def _seen(model: Model, roots: list[Expression]) -> Iterator[Expression]:
    """The variables in the roots. An angle that may grow for ever is seen through its sine."""
    pending, done = list(roots), set()
    while pending:
        if (part := pending.pop()).key in done or part.uses <= {"drawn", "mark"}:
            continue
        done.add(part.key)
        is_angle = part.op in _PERIODIC and degree(part.args[0]) <= 1 and "mark" not in part.uses
        if part.uses <= _OF_TIME or is_angle or part.op == "count":
            yield part
        elif part.op in ("state", "delayed"):
            state = model.delays[part.index].state if part.op == "delayed" else part.index
            yield from [variable("state", state)] * (state not in model.tangent)
        elif part.op in ("+", "*"):
            of_time = [arg for arg in part.args if arg.uses <= _OF_TIME]
            pending += [arg for arg in part.args if not arg.uses <= _OF_TIME]
            pending += [apply(part.op, *of_time)] if of_time else []
        else:
            pending += part.args


def _distances(model: Model, value: Expression) -> Iterator[Expression]:
    """How far a path is from each limit that would change a remembered value."""
    for part in walk([value]):
        test = model.events[part.index].when if part.op == "count" else None
        if part.op == "peak":
            yield difference(part, part.args[0])
        elif test or part.op in ("ever", "first"):
            tests = (p for p in walk([test or part.args[0]]) if p.op in COMPARISONS)
            yield from (difference(*p.args) for p in tests if "state" in p.uses)
            counts = (p for p in walk([test or part.args[0]]) if p.op == "count" and not test)
            yield from (found for count in counts for found in _distances(model, count))


def _nearness(model: Model, distance: Expression) -> Expression:
    size = 1.0 if "peak" in distance.uses else abs(evaluate(distance, model.at_start()))
    scale = constant(f"the scale of {distance.key}", size if 0 < size < math.inf else 1.0)
    return apply("/", scale, apply("+", scale, apply("abs", distance)))


def _other_events(model: Model, causes: list[Expression], tests: list[Expression]) -> list[int]:
    own = {part.key for part in walk([*tests, *filter(None, map(margin, tests))])}
    return [
        cause.index
        for cause in causes
        if cause.op == "count" and cause.key not in own
        if (event := model.events[cause.index]).changes or event.stops
        if not (event.when and (margin(event.when) or ZERO).key in own)
        if not (event.rate and event.rate.value == 0)
    ]


def signs_of(model: Model, name: str) -> Signs:
    value = model.questions[name]
    parts, lifetime = list(walk([value])), lifetime_in(value)
    failures = [lifetime] if lifetime else [p.args[0] for p in parts if p.op == "hazard"]
    is_average = not is_of_ensemble(value) and reads_the_present(value)
    watched = [part.args[0] for part in parts if part.op in (*RUNNING, "hazard")]
    tests = [part.args[0] for part in parts if part.op in ("ever", "first", "hazard")]
    is_of_tests = not (is_average or value.uses & {"rate", "peak", "integral", "rainflow"})
    is_of_tests &= all(any(p.key == c.key for p in walk(tests)) for c in parts if c.op == "count")
    logs = (part for part in parts if part.op in ("log", "log10") and "rate" in value.uses)
    logged = {part.index for part in walk(list(logs)) if part.op == "state"}
    causes = causes_of(model, [value])
    roots = [*_dynamics(model, causes, logged), *([value] if is_average else watched)]
    seen = list({part.key: part for part in _seen(model, roots)}.values())
    is_remembered = name not in model.of_means
    nearness = [_nearness(model, each) for each in _distances(model, value) if is_remembered]
    is_noisy = bool(model.diffusion or model.spectra) or any(e.rate for e in model.events)
    may_settle = not is_remembered or bool(nearness and not is_noisy)
    return Signs(
        closed=apply("*", ONE, *(apply("ever", t) for t in tests))
        if tests and is_of_tests
        else ZERO,
        settling=[part for part in seen if may_settle and not part.uses <= _OF_TIME],
        forcings=[part for part in seen if part.uses <= _OF_TIME],
        nearness=nearness,
        may_settle=may_settle,
        failures=failures,
        has_random_parameters=any(p.op == "drawn" for p in walk([*roots, value]))
        or any(model.load_spectra[c.index].factor for c in causes if c.op == "load"),
        events=_other_events(model, causes, tests),
        start=max(((restart_of(p) or ZERO).value for p in parts if p.op in RUNNING), default=0),
    )
