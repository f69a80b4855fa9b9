"""What the planner can ask for, and what it is told in return."""

from dataclasses import dataclass, replace
from enum import StrEnum
from math import nan

from .readings import Reading


@dataclass(frozen=True)
class Step:
    """A way to step. Level 0 has the dt of the user or the model, and each next one halves it."""

    milstein: str
    level: int
    limit: float = 0.0  # that of `adapt`; 0 for fixed steps

    @property
    def adapts(self) -> bool:
        return self.limit > 0

    def finer(self, halvings: int = 1) -> "Step":
        """A step's error goes as its square, so a quarter of the limit halves the sub-steps too."""
        return replace(self, level=self.level + halvings, limit=self.limit / 4.0**halvings)


class Cause(StrEnum):
    """Why a tolerance was not met. The values are those of `tolerance.cause`."""

    BUDGET = "budget"
    STEP = "step"  # the dt or the limit that was set is too large
    ENSEMBLE = "ensemble"  # the one that was set is too small
    UNRESOLVED = "unresolved"  # every step within the budget is too long for what happens in it
    UNSETTLED = "unsettled"  # the changes do not shrink
    LOST = "lost"
    CROWDED = "crowded"  # too many events in a step
    UNDEFINED = "undefined"  # a target is not finite
    ONE_SIDED = "one_sided"  # a tilt sees one side of the event
    UNSEEN = "unseen"  # no path met the event
    HEAVY_TAIL = "heavy_tail"
    ZERO_MEAN = "zero_mean"
    NO_LIMIT = "no_limit"  # with t_end=inf, the answer grows, drifts or is infinite
    OUTDATED = "outdated"  # a repeat gives another answer than the release that bounded it


@dataclass(frozen=True)
class Stop:
    """With no cause, the tolerance is met. Else with the work, dt or paths that it would take."""

    cause: Cause | None = None
    work: float = nan
    dt: float = nan
    paths: float = nan


@dataclass(frozen=True)
class Trial:
    """Run a step and its half on the same paths. That is one rung of a ladder."""

    step: Step
    paths: int


@dataclass(frozen=True)
class Final:
    """Make the run that the user asked for, with the user's seed."""

    step: Step
    paths: int
    last_resort: Stop | None = None  # the search ends so after it, and it is only a best estimate


@dataclass(frozen=True)
class CrossCheck:
    """Make a small run at a dt that is no power of 2 times that of the last final run."""

    step: Step
    paths: int


Run = Trial | Final | CrossCheck


@dataclass(frozen=True)
class Outcome:
    run: Run
    reading: Reading
    work: float  # path-steps that it added to the search
    contradicts: bool = False  # a cross-check that disagrees with its final run
