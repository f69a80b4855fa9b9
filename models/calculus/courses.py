"""Whether a model only jumps, so that a path can go from event to event with no step.

Between two events, each of its states must stand still or move at a steady pace. Every rate must be
steady, no test may turn true, and each watch must follow from the two ends of that stretch.
"""

from functools import lru_cache

from ..intervals import margin
from ..language.expressions import ONE, Expression, apply, walk
from ..language.memory import restart_of
from ..model import Model

_STEADY_LEAVES = ("literal", "constant", "drawn", "count", "mark")


def begun(integral: Expression) -> tuple[float, Expression]:
    """The time from which an integral counts, as that of an `average` does, and what it takes."""
    integrand = integral.args[0]
    if start := restart_of(integral):
        return start.value, integrand
    first, *rest = integrand.args if integrand.op == "*" else [integrand]
    if first.op == ">=" and first.args[0].op == "time" and first.args[1].is_number:
        return first.args[1].value, apply("*", ONE, *rest)
    return 0.0, integrand


class _Courses:
    """Of expressions, between two events."""

    def __init__(self, model: Model) -> None:
        self._drift = model.drift
        self.still = {i for i, g in enumerate(model.drift) if g.is_number and g.value == 0}

    def is_steady(self, value: Expression) -> bool:
        leaves = (part for part in walk([value]) if not part.args)
        return all(
            leaf.op in _STEADY_LEAVES or (leaf.op == "state" and leaf.index in self.still)
            for leaf in leaves
        )

    def is_straight(self, value: Expression) -> bool:
        moving = [arg for arg in value.args if not self.is_steady(arg)]
        if value.op == "+" or (value.op == "*" and len(moving) == 1):
            return all(map(self.is_straight, moving))
        return value.op == "state" or self.is_steady(value)

    def _pace(self, value: Expression) -> float:
        """The slope in time. NaN unless it is one known number."""
        if self.is_steady(value):
            return 0.0
        if value.op == "state":
            return self._drift[value.index].value
        if value.op == "+":
            return sum(map(self._pace, value.args))
        if value.op == "*" and len(value.args) == 2:
            return value.args[0].value * self._pace(value.args[1])
        return float("nan")

    def never_rises(self, value: Expression) -> bool:
        if value.op in ("min", "max"):
            return all(map(self.never_rises, value.args))
        return self._pace(value) <= 0

    def is_highest_at_an_end(self, value: Expression) -> bool:
        op, args = value.op, value.args
        moving = [arg for arg in args if not self.is_steady(arg)]
        if op in ("max", "exp") or (op == "+" and len(moving) == 1):
            return all(map(self.is_highest_at_an_end, moving))
        if op == "abs":
            return self.is_straight(args[0])
        return self.is_straight(value) or self.never_rises(value)

    def follows_from_ends(self, watch: Expression) -> bool:
        value = begun(watch)[1] if watch.op == "integral" else watch.args[0]
        if watch.op == "rainflow" or (watch.op != "integral" and restart_of(watch)):
            return False
        if self.is_steady(value):
            return True
        if watch.op == "integral":
            return self.is_straight(value)
        if watch.op == "peak":
            return self.is_highest_at_an_end(value)
        if not (found := margin(value)):
            return False
        if watch.op == "ever":
            return self.is_highest_at_an_end(found)
        return self.is_straight(found) or self.never_rises(found)


def is_watched_between(model: Model) -> bool:
    """Whether a watch of such a model can change other than at an event."""
    courses = _Courses(model)
    followed = (
        p.args[0] if p.op in ("peak", "integral") else margin(p.args[0]) for p in model.running
    )
    has_integrals = any(part.op == "integral" for part in model.running)
    return has_integrals or not all(map(courses.never_rises, filter(None, followed)))


@lru_cache(maxsize=16)
def only_jumps(model: Model) -> bool:
    rates = [event.rate for event in model.events if event.rate]
    if not rates or model.noises or model.signals or model.walls or model.tangent:
        return False
    if model.is_under_way and len(rates) < len(model.events):  # a leap would fire its tests anew
        return False
    courses = _Courses(model)
    changes = [value for event in model.events for value in event.changes.values()]
    return (
        all(map(courses.is_steady, [*model.drift, *rates]))
        and model.bounds.keys() <= courses.still
        and not any(value.uses & {"time", "input"} for value in changes)
        and all(map(courses.never_rises, model.margins.events))
        and all(map(courses.follows_from_ends, model.running))
    )
