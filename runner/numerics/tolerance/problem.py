"""What the planner knows before any run: the goal, and what the settings and equations allow."""

import math
from dataclasses import dataclass, field, replace

from ....models.language.expressions import evaluate
from ....models.uncertain.samples import paths_to_see_outliers
from ...compiler.records import LANES
from ...kernel.grid import MOST_STEPS, TimeGrid
from ..plan import MOST_PATHS, Plan, power_below
from ..smoothness import Forcing, Orders, orders_of
from .goal import Goal

_COARSER_LEVELS = 3  # above the model's dt, where a ladder starts
_FEWEST_STEPS = 4  # of a ladder's first rung
_TRIALS_IN_BUDGET = 40  # at the least, with their fewest paths and half the model's dt
LEAST_STEPS_TO_HORIZON = 32  # so that the windows of the long run have some
# In the long run, few long paths waste less on their start than many short ones.
_LONG_TRIAL, _LONG_CROSS_CHECK = 256, 64
_LONG_TRIAL_STEPS = 1e6  # of all its paths: short ones are many, to come upon a seldom long wait
_USUAL_TOLERANCE = 0.01  # stands in where only an absolute one is given
_LARGE_FOR_SOBOL = 2**14  # paths, since its runs keep their blocks sooner
_SMOOTH = Orders(1, 2)


@dataclass(frozen=True)
class Sizes:
    """Of a search's runs. For a rare target, the planner's "paths" are replicas."""

    pilot: int = 2 * LANES
    least_trial: int = 2 * LANES  # where the budget is small
    trial: int = 1024
    final_over_trial: int = 4
    cross_check: int = 256
    large: int = 2**16  # from here on a run keeps its blocks as it grows, and grows by quarters
    least_costed: int = LANES  # a smaller run costs as much
    most: int = MOST_PATHS
    most_steps: int = MOST_STEPS
    paths_each: float = 1.0  # that are simulated for each, at the step in question
    work_each: float = 0.0  # that each takes besides
    has_any_size: bool = False  # a run keeps its blocks however it grows
    is_nested: bool = False  # the trials are part of the final run, and grow with it


@dataclass(frozen=True)
class Problem:
    goal: Goal
    dt: float  # of level 0
    t_end: float
    # The next three are the user's, or first guesses where the goal leaves them free.
    milstein: str = "ml"
    limit: float = 0.0
    paths: int = 1
    is_random: bool = True
    fixed_orders: Orders = _SMOOTH
    adaptive_orders: Orders = _SMOOTH
    fixed_level: int = -_COARSER_LEVELS  # the coarsest that follows the functions of time
    adaptive_level: int = -_COARSER_LEVELS
    runs_per_final: int = 1  # a reference makes a final run cost this many plain ones
    sizes: Sizes = field(default_factory=Sizes)
    highest: int = -_COARSER_LEVELS  # the sampling can run no coarser level
    firings: float = 0.0  # of a path's events, if their rates stayed as they start
    is_endless: bool = False  # its cost lies in the horizon, which no other way to step shortens
    is_static: bool = False  # nothing moves, so no step has an error
    fewest_paths: int = 0  # of a final run

    def dt_at(self, level: int) -> float:
        return math.ldexp(self.dt, -level)

    def steps_at(self, level: int) -> int:
        return TimeGrid(self.dt_at(level), self.t_end).steps

    def cost_at(self, level: int) -> float:
        """What a path, or a replica, costs with fixed steps."""
        return self.sizes.work_each + self.sizes.paths_each * self.steps_at(level)

    def level_of(self, dt: float) -> int:
        """The coarsest whose step is at most dt."""
        return math.ceil(math.log2(self.dt / dt))

    def is_free(self, setting: str) -> bool:
        return setting in self.goal.free

    @property
    def is_step_set(self) -> bool:
        """Whether the user has set dt, or the limit of `adapt`."""
        return not self.is_free("dt") or bool(self.limit and not self.is_free("limit"))

    @property
    def coarsest(self) -> int:
        return max(min(self.level_of(self.t_end / _FEWEST_STEPS), 0), self.highest)

    @property
    def trial_paths(self) -> int:
        if not self.is_random:
            return 1
        cost = max(self.cost_at(1), self.firings)
        affordable = power_below(self.goal.budget / (_TRIALS_IN_BUDGET * cost))
        return min(max(affordable, self.sizes.least_trial), self.sizes.trial)

    @property
    def final_paths(self) -> int:
        """The fewest."""
        if not self.is_free("ensemble"):
            return self.paths
        usual = self.sizes.final_over_trial * self.trial_paths
        return max(usual, self.fewest_paths) if self.is_random else 1

    @property
    def can_add_paths(self) -> bool:
        return self.is_random and self.is_free("ensemble")


def problem_of(asked: Plan, goal: Goal) -> Problem:
    model, method, grid = asked.model, asked.method, asked.grid
    forcing, tolerance = Forcing(model, grid.t_end), goal.relative or _USUAL_TOLERANCE

    def following_level(level: int, adapts: bool) -> int:
        while not forcing.is_followed(math.ldexp(grid.dt, -level), tolerance, adapts):
            level += 1
        return level

    runs, start = 1 + len(asked.variants), model.at_start()
    rates = [evaluate(event.rate, start) for event in model.events if event.rate]
    adaptive_level = following_level(-_COARSER_LEVELS, adapts=True)
    sizes = Sizes(paths_each=runs, large=_LARGE_FOR_SOBOL if asked.is_sobol else Sizes.large)
    problem = Problem(
        goal,
        grid.dt,
        grid.t_end,
        method.milstein,
        method.adapt,
        asked.paths,
        model.is_random,
        orders_of(model, method, adapts=False),
        orders_of(model, method, adapts=True),
        following_level(adaptive_level, adapts=False),
        adaptive_level,
        math.ceil(asked.steps_per_path / (grid.steps * runs)),
        sizes,
        firings=grid.t_end * sum(rates),
        is_static=model.is_static and not asked.differences,
        fewest_paths=paths_to_see_outliers(model.arrays),
    )
    if not model.is_endless:
        return problem
    highest = max(problem.highest, problem.level_of(grid.t_end / LEAST_STEPS_TO_HORIZON))
    trial = min(max(power_below(_LONG_TRIAL_STEPS / grid.steps), _LONG_TRIAL), 4 * sizes.trial)
    sizes = replace(sizes, trial=trial, cross_check=_LONG_CROSS_CHECK)
    return replace(problem, is_endless=True, sizes=sizes, highest=min(highest, 0))
