"""What subset simulation climbs to, for a lifetime or a hazard: a first failure in the window."""

from typing import NamedTuple

from ..language.expressions import Expression, apply, constant, variable, walk
from ..language.memory import has_begun, only_while
from ..model import Model
from .means import lifetime_in, waiting_for

UNSCORED = 1 / 8  # of the horizon. The start-up would else carry the probability


def failure_of(model: Model, name: str) -> Expression | None:
    """The one test whose hazard gives a long-run observable, if there is just that."""
    if not (model.is_endless and name in model.of_means):
        return None
    value = model.questions[name]
    tests = {part.args[0].key: part.args[0] for part in walk([value]) if part.op == "hazard"}
    if len(tests) == 1 and "rate" not in value.uses:
        return next(iter(tests.values()))
    return lifetime_in(value)


class LateFailure(NamedTuple):
    """Of a test, on a path."""

    is_met: Expression  # after the start-up
    was_spared: Expression  # during it

    @classmethod
    def of(cls, test: Expression, horizon: float) -> "LateFailure":
        start = constant("the end of the start-up", UNSCORED * horizon)
        early = only_while(apply("<", variable("time"), start), test)
        return cls(apply("ever", only_while(has_begun(start), test)), waiting_for(early))
