"""What the runs of a search have shown so far. It follows from their outcomes alone.

Steps that all miss the same thing agree on a wrong answer. So a trend must end on a rung whose
finer run passes these tests:

- The share of paths with a step that was too long is under half the tolerance. Here that is an
  error over a quarter of the range, or errors that add up to 0.6 of the moves and reach a hundredth
  of the range. An adaptive final run must pass too. That catches transients, jumps into fast
  states, spikes, fast noisy motions, joint tests.
- No path has an error over twice the range. The final run must pass too. That catches such a step
  on rare paths, which may carry the whole mean.
- If every path gives a target the same value, the states' means change by under a tenth of their
  sizes. That catches a probability that sits at 0 or 1.
- Straight lines between the steps follow every function of time to 10%, or to an eighth of the
  tolerance across a jump, and under half the tolerance leaves no trace at the steps. Under `adapt`,
  a drift or a rate needs only the last. That catches a pulse between the steps, or a wave in step
  with them.
- Under a plain scheme, rate × dt ≤ 1 for noisy motions, and ω² × dt × t_end ≤ 1 for every
  oscillation that lasts. Its error is estimated by ½h times the change of the drift. That catches
  an implicit step damps a fast oscillation to nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...compiler.records import Array
from .actions import Final, Outcome, Step, Trial
from .ladder import TREND_RUNGS, Ladder
from .problem import Problem
from .readings import Reading

_HARMLESS_SHARE = 0.5  # of the tolerance: the paths that may have had a step that was too long
MOST_HARMLESS = 0.05  # of the paths
MOST_BIAS = 0.25  # of the tolerance, that the size of a slope's change may take
_PAST_CONTRADICTION = 2  # levels that a trend must reach beyond a run that was contradicted
_FIRST_GUESS_AT_TRIES = 4.0  # for each step of the grid, under `adapt`
_TRIES_GROWTH = 2.5  # from one level to the next, likewise
_LUCK = 2.0  # by which a rung's std may fall short of a larger run's


@dataclass(frozen=True, eq=False)
class Approach:
    """A ladder of steps from `first` on, with the rungs that have been run."""

    first: Step
    only_level: int | None  # of the final run, where the user's settings leave no choice
    rungs: list[Reading]
    ladder: Ladder
    is_trusted: list[bool]  # by rung

    @property
    def finest(self) -> Step:
        """The finer step of the last rung, and so the coarser of the next."""
        return self.first.finer(len(self.rungs))

    @property
    def is_unsettled(self) -> bool:
        """Whether enough rungs are trusted to show a trend, and show none."""
        return sum(self.is_trusted) >= TREND_RUNGS and not self.ladder.trends

    def step_at(self, level: int) -> Step:
        return self.first.finer(level - self.first.level)

    def tries(self, problem: Problem, level: int) -> float:
        """What a path costs at a level, in steps."""
        k = level - self.first.level
        if not self.first.adapts:
            return problem.cost_at(level) + (self.rungs[-1].firings if self.rungs else 0)
        if not self.rungs:
            return _FIRST_GUESS_AT_TRIES * problem.cost_at(level)
        if k < len(self.rungs):
            return self.rungs[k].coarse_tries
        return self.rungs[-1].tries * _TRIES_GROWTH ** (k - len(self.rungs))

    def trial_cost(self, problem: Problem, level: int) -> float:
        """For each path."""
        return self.tries(problem, level) + self.tries(problem, level + 1)

    def final_cost(self, problem: Problem, level: int) -> float:
        """For each path."""
        return self.tries(problem, level) * problem.runs_per_final


class Evidence:
    def __init__(self, problem: Problem, outcomes: Sequence[Outcome]) -> None:
        self.problem, self.outcomes = problem, outcomes
        self.work = sum(outcome.work for outcome in outcomes)
        self.left = problem.goal.budget - self.work
        self.rungs = {o.run.step: o.reading for o in outcomes if isinstance(o.run, Trial)}
        self.finals = [outcome for outcome in outcomes if isinstance(outcome.run, Final)]
        self._approaches: dict[tuple[Step, int | None], Approach] = {}

    def resolving(self, adapts: bool) -> int:
        """The level that a trend must reach, whatever the steps' own errors say."""
        problem = self.problem
        levels = [problem.adaptive_level if adapts else problem.fixed_level, problem.coarsest]
        levels += [o.run.step.level + _PAST_CONTRADICTION for o in self.outcomes if o.contradicts]
        rates = [rung.lasting_rate for step, rung in self.rungs.items() if step.level >= -1]
        if rates and rates[-1]:
            levels.append(problem.level_of(1 / rates[-1]))
        return max(levels)

    def follows_paths(self, reading: Reading) -> bool:
        """Whether so few paths had a step that was too long, that they cannot spoil the answer."""
        size = np.maximum(reading.size, reading.is_probability) + 1e-300
        tolerance = (self.problem.goal.allowed(reading.size) / size).min()
        # Nothing limits what a blind step misses, so a few such paths may carry the whole mean.
        return not reading.blind and reading.too_long <= min(
            _HARMLESS_SHARE * tolerance, MOST_HARMLESS
        )

    def is_sound(self, reading: Reading) -> bool:
        """Whether the run lost no paths, and followed them."""
        return reading.is_sound and self.follows_paths(reading)

    def approach(self, first: Step, only_level: int | None = None) -> Approach:
        if (key := (first, only_level)) not in self._approaches:
            self._approaches[key] = self._new_approach(first, only_level)
        return self._approaches[key]

    def _new_approach(self, first: Step, only_level: int | None) -> Approach:
        rungs: list[Reading] = []
        is_trusted = []
        while rung := self.rungs.get(step := first.finer(len(rungs))):
            rungs.append(self._allowing_for_unseen(rung))
            # Where every path gives one value, agreement in the target is no evidence.
            is_telling = rung.have_states_settled or not rung.is_constant.any()
            is_fine = step.level + 1 >= self.resolving(step.adapts)
            is_pilot = rung.paths < self.problem.trial_paths
            is_trusted.append(self.is_sound(rung) and is_telling and is_fine and not is_pilot)
        orders = self.problem.adaptive_orders if first.adapts else self.problem.fixed_orders
        return Approach(first, only_level, rungs, Ladder(rungs, is_trusted, orders), is_trusted)

    @np.errstate(over="ignore")  # a rung that blew up has nothing unseen
    def _allowing_for_unseen(self, rung: Reading) -> Reading:
        """A small rung may lack the rare paths that a larger run shows, and so their errors."""
        if not self.sampled or self.sampled.paths <= rung.paths:
            return rung
        unseen = np.square(self.sampled.spread) - np.square(_LUCK * rung.spread)
        return replace(rung, noise=np.hypot(rung.noise, np.sqrt(unseen.clip(min=0) / rung.paths)))

    def ladder_through(self, step: Step) -> Approach:
        while step.finer(-1) in self.rungs:
            step = step.finer(-1)
        return self.approach(step)

    def bound(self, step: Step) -> tuple[Array, Array]:
        """On a step's error in each measure, and the order behind it. Infinite if there is none."""
        if self.problem.is_static:
            return np.zeros(1), np.array([np.nan])
        approach = self.ladder_through(step)
        return approach.ladder.bound(step.level - approach.first.level)

    def is_met_by(self, final: Outcome) -> bool:
        reading = final.reading
        bound = self.bound(final.run.step)[0] + reading.sampling + reading.bias
        bound = np.fmax(bound, reading.overreach)
        return self.is_sound(reading) and bool(
            (bound <= self.problem.goal.allowed(reading.size)).all()
        )

    @cached_property
    def sampled(self) -> Reading | None:
        """The run that tells most about the targets' sizes and their sampling errors."""
        best = None
        for outcome in self.outcomes:
            reading = outcome.reading
            if outcome.contradicts:
                best = None
            elif isinstance(outcome.run, Trial | Final) and reading.is_sound:
                best = reading if not best or self._tells_more(reading, best) else best
        return best

    def _tells_more(self, new: Reading, old: Reading) -> bool:
        """A larger run does, or one that follows its paths where the other did not."""
        if self.follows_paths(new) != self.follows_paths(old):
            return self.follows_paths(new)
        return new.paths >= old.paths

    @cached_property
    def allowed(self) -> Array:
        """For planning: a value that is lost in its noise counts as being as large as that."""
        assert self.sampled
        least = np.nan_to_num(self.sampled.sampling, posinf=0) / 2
        allowed = self.problem.goal.allowed(np.maximum(self.sampled.size, least))
        return np.asarray(allowed - np.fmin(self.sampled.bias, MOST_BIAS * allowed) + 1e-300)

    @np.errstate(all="ignore")
    def paths_for(self, room: Array, sampled: Reading | None = None) -> Array:
        """The ensemble whose sampling error fits in `room`, whose last axis runs over measures."""
        sampled = sampled or self.sampled
        assert sampled
        if not self.problem.can_add_paths:
            return np.full(room.shape[:-1], float(self.problem.final_paths))
        ratio = np.where(room > 0, np.minimum(sampled.sampling / room, 1e9), np.inf)
        paths = sampled.paths * np.square(ratio).max(axis=-1)
        return np.asarray(np.maximum(paths, self.problem.final_paths))

    def final_at(self, step: Step) -> Reading | None:
        """The latest final run with that step."""
        return next((o.reading for o in reversed(self.finals) if o.run.step == step), None)

    def has_failed_at(self, step: Step) -> bool:
        """Whether a final run was unsound or contradicted, at this step or a finer one like it."""
        failed = [o.run.step for o in self.finals if not self.is_sound(o.reading)]
        failed += [outcome.run.step for outcome in self.outcomes if outcome.contradicts]
        return any(f.level >= step.level and step.finer(f.level - step.level) == f for f in failed)
