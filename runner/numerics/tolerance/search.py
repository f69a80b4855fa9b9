"""The one search. It makes the runs that the planner asks for, by whatever way of sampling.

Every choice follows from the seed alone, so a search that was stopped can be replayed.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...kernel.method import Method
from ..plan import Plan
from ..sensitivity.shares import swaps_of
from ..slopes.differences import Difference, changes_of, differences_of
from ..totals import Totals
from .actions import Cause, Final, Outcome, Run, Step, Stop, Trial
from .evidence import MOST_BIAS, MOST_HARMLESS, Evidence
from .planning.giving_up import last_resort
from .planning.planner import next_action
from .problem import Problem
from .readings import Measure, Reading, measures_of

Simulate = Callable[[Plan, Totals], Totals]
"""Simulates a plan, going on from the totals of its first blocks."""

CLEARLY = 6.0  # standard errors
UNRELATED = math.sqrt(3) - 1  # of the final run's step, for the cross-check
CROSS_CHECK_SLACK = 3  # tolerances
_MOST_HALVINGS_AT_ONCE, _SMALLEST_CHANGE = 3, 1e-6  # of a parameter's change


class Sampling:
    """A way to draw paths. `asked` holds the user's settings, and first guesses at the rest."""

    asked: Plan
    problem: Problem
    differences: tuple[Difference, ...]  # for the slopes of the targets
    final: tuple[Plan, Totals]  # the last final run
    work: float  # path-steps so far
    final_work: float

    def outcomes_with(self, run: Run, earlier: list[Outcome]) -> list[Outcome]:
        """Make the run. Returns all the outcomes that now count, so none if it must begin again."""
        raise NotImplementedError

    def begin_again(self, differences: tuple[Difference, ...]) -> None:
        self.differences = differences

    def is_too_short(self, reading: Reading) -> bool:
        """Whether the horizon leaves too much error. Only the long run has any."""
        return False

    def lengthen(self, outcomes: list[Outcome]) -> list[Outcome] | None:
        """Double the horizon. Returns the outcomes that still count, or None if past a limit."""
        return None

    def method(self, step: Step) -> Method:
        return replace(self.asked.method, milstein=step.milstein, adapt=step.limit)

    @property
    def measures(self) -> list[Measure]:
        parameters = [each.parameter for each in self.differences]
        factors = list(swaps_of(self.asked.model)) if self.asked.shares_variance else []
        return measures_of(self.asked.model, self.problem.goal.targets, parameters, factors)


def search(sampling: Sampling) -> tuple[Evidence, Stop]:
    outcomes: list[Outcome] = []
    while True:
        goal, abandoned = sampling.problem.goal, sampling.work - sum(o.work for o in outcomes)
        left = replace(goal, budget=max(goal.budget - abandoned, 1))
        problem = replace(sampling.problem, goal=left)
        if isinstance(action := next_action(problem, outcomes), Stop):
            return Evidence(problem, outcomes), action
        outcomes = sampling.outcomes_with(action, outcomes)
        if not (outcomes and _is_telling(reading := outcomes[-1].reading)):
            continue
        may_begin_again = sampling.work < goal.budget / 2
        if may_begin_again and (changes := _changes_that_fit(sampling, reading)):
            sampling.begin_again(differences_of(sampling.asked.model, changes, problem.t_end, True))
            outcomes = []  # all that was measured was of the others
        elif _shows_the_horizon(action, reading) and sampling.is_too_short(reading):
            if may_begin_again and (kept := sampling.lengthen(outcomes)) is not None:
                outcomes = kept
            elif np.isinf(reading.bias).any():
                return _given_up(sampling, Evidence(problem, outcomes), Stop(Cause.NO_LIMIT))


def _is_telling(reading: Reading) -> bool:
    return not reading.lost and reading.too_long <= MOST_HARMLESS and not reading.blind


def _shows_the_horizon(run: Run, reading: Reading) -> bool:
    """A small trial is too noisy, unless it has no finite value at all."""
    if isinstance(run, Final):
        return not run.last_resort
    return isinstance(run, Trial) and run.step.level >= 0 and not reading.is_sound


def _given_up(sampling: Sampling, evidence: Evidence, stop: Stop) -> tuple[Evidence, Stop]:
    if isinstance(final := last_resort(evidence, stop), Final):
        outcomes = sampling.outcomes_with(final, list(evidence.outcomes))
        return Evidence(evidence.problem, outcomes), stop
    return evidence, stop


def _changes_that_fit(sampling: Sampling, reading: Reading) -> dict[str, float] | None:
    """Smaller changes of the parameters, if those so far leave too much error in the slopes."""
    measures, changes = sampling.measures, changes_of(sampling.differences)
    if not (changes and reading.is_sound and len(reading.value) == len(measures)):
        return None
    room = MOST_BIAS * sampling.problem.goal.allowed(reading.size) + 1e-300
    excesses = np.fmax(reading.bias - reading.bias_noise, reading.overreach) / room
    smaller = dict(changes)
    for (_, _, parameter, _), excess in zip(measures, excesses, strict=True):
        if parameter and excess > 1:
            halvings = min(math.ceil(math.log(excess, 4)), _MOST_HALVINGS_AT_ONCE)
            halved = min(smaller[parameter], changes[parameter] / 2**halvings)
            smaller[parameter] = max(halved, _SMALLEST_CHANGE)
    return None if smaller == changes else smaller
