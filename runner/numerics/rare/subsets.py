"""One subset simulation: its pilot, and then replicas that are unbiased and independent."""

import math
import queue
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce

import numpy as np

from ....models.digest import seed_of
from ....models.errors import InputError
from ....models.rare.scored import scored_model
from ...compiler.records import LANES, Array, Integers
from ..estimator import Groups
from ..plan import Plan, RareRun, power_below
from ..totals import Sums, Totals
from .chains import Chains, Survey
from .estimate import Effort, Examples, Failing, PilotReport, shown_look, sums_name
from .pilot import NEGLIGIBLE, Ending, Found, Levels, Pilot, Task
from .scouts import scouted
from .strata import MEAN, MET, SQUARE, by_time
from .survey import survey_of

_LONGEST_PERIOD = 16  # a way that matters is followed in one replica of at most so many
_TRUST_IN_PILOT = 0.75  # the period grows with this power of how small the pilot found a way
_PILOT_ERROR = 2  # the factor by which it is often off
_EXAMPLE_REPLICAS, _EXAMPLES_EACH = 8, 2
EXAMPLES_OF_A_WAY, EXAMPLE_WAYS = _EXAMPLE_REPLICAS * _EXAMPLES_EACH, 8
_FAILING_REPLICAS, _MOST_DRAWS_KEPT = 32, 500
_KEPT_BITS = 30  # below the scale of a column, which leaves 23 for its sum to grow into


class Subsets:
    """It serves all runs with this `climb`. Once `prepare` has returned, threads may share it."""

    def __init__(self, plan: Plan, climb: RareRun, threads: int, stop: Integers) -> None:
        self._climb, self._threads, self._stop = climb, threads, stop
        self._seed = seed_of(plan.seed, climb.key, climb.grid.steps)
        models = plan.model, *climb.variants.values()
        first, *moved = self._models = [
            scored_model(model, climb.name, climb.grid.t_end) for model in models
        ]
        if any(m.ways != first.ways or len(m.margins) != len(first.margins) for m in moved):
            raise InputError(
                f"slopes: a moved parameter changes the ways in which {climb.name} can be met; give"
                " a smaller slope_change, or move the parameter off that edge"
            )
        self._idle: dict[str | None, queue.SimpleQueue[Chains]] = defaultdict(queue.SimpleQueue)
        self._survey: Survey | None = None
        self._ways: list[Levels] = []

    def compile(self, run: RareRun) -> None:
        """All that the run needs, before any thread starts."""
        for each in self._climb, run:
            with self._chains(each) as chains:
                chains.add_looks(each.looks)

    @contextmanager
    def _chains(self, run: RareRun) -> Iterator[Chains]:
        """For this thread alone."""
        try:
            chains = self._idle[run.pairing].get_nowait()
        except queue.Empty:
            chains = Chains(self._models, run, self._stop)
        if self._survey:
            chains.lay_out(self._survey)
        yield chains
        self._idle[run.pairing].put(chains)

    def prepare(self) -> None:
        """Run the pilot. It follows from the seed alone, so every shard finds the same."""
        if self._ways:
            return
        efforts: list[Array] = []

        def each(work: Callable[[Chains, Task], Found], tasks: Sequence[Task]) -> list[Found]:
            def do(task: Task) -> Found:
                with self._chains(self._climb) as chains:
                    before = _effort_of(chains)
                    found = work(chains, task)
                    efforts.append(_effort_of(chains) - before)
                    return found

            return list(pool.map(do, tasks))

        with ThreadPoolExecutor(self._threads) as pool:
            ((survey, strata, places),) = each(survey_of, [seed_of(self._seed, "survey")])
            self._survey = survey
            ways = Pilot(survey, strata, each, seed_of(self._seed, "pilot")).run(places)
            hidden = scouted(survey, strata, each, ways, seed_of(self._seed, "scouts"))
        densities = {found.way.gates: np.ones(len(places)) for found in ways}
        for found in ways:
            densities[found.way.gates][found.way.place] = 1 / found.probabilities[-1]
        self._strata = replace(strata, scouted=tuple(f.way for f in hidden), densities=densities)
        ways += hidden
        self._report = PilotReport.of(ways, survey, strata, Effort(*np.sum(efforts, axis=0)))
        self._periods, self._units = _periods(ways, strata.scored.is_probability), self._grid()
        self._largest_ways = np.argsort(-self._report.tallies[:, MET], kind="stable")[:EXAMPLE_WAYS]
        self._ways = ways

    def _grid(self) -> Array:
        """By column, a unit that tallies are rounded to, so that they add exactly in any order."""
        sizes = np.abs(self._report.tallies).sum(axis=0)
        probability = sizes[MET] or 1e-3 * self._report.last_probabilities.min()
        least = np.full(len(sizes), probability)
        least[:MET] = least[by_time(self._climb.grid).stop :] = sizes[MEAN] or probability
        least[SQUARE] = sizes[SQUARE] or probability
        exponents = np.frexp(np.fmax(sizes, least).clip(1e-290, 1e290))[1]
        return np.asarray(np.ldexp(1.0, exponents - _KEPT_BITS))

    def replica(self, run: RareRun, number: int) -> Totals:
        began, sums = time.perf_counter(), dict[str, Sums]()
        batch = next(batch for batch in reversed(run.batches) if batch.first <= number)
        with self._chains(run) as chains:
            chains.score_leads(bool(self._strata.scouted))
            before, examples = _effort_of(chains), list[tuple[Array, int]]()
            failing: list[Failing] = []
            for j, (found, period) in enumerate(zip(self._ways, self._periods, strict=True)):
                # A pair also tries the ways that its coarser step makes out to be negligible.
                period = period or _LONGEST_PERIOD * bool(run.pairing and not found.way.gates)
                if not period or number % period:
                    continue
                chains.follow(found.way)
                seed = seed_of(self._seed, run.pairing, number, j)
                strata = chains.climb(found.levels, found.shakes, seed, batch.looks)
                seen = [chains.seen(look) for look in batch.looks]
                tallies = self._strata.tallies(found.way, found.levels, strata, chains, seen)
                for look, tally in zip((None, *batch.looks), tallies, strict=True):
                    sums[sums_name(run, j, look)] = self._as_groups(tally, number)
                if number < _FAILING_REPLICAS and not run.pairing and found.way.lead is None:
                    failing += _failing(chains, j, tallies[0][0, MET])
                if number < _EXAMPLE_REPLICAS and j in self._largest_ways and not run.pairing:
                    paths = chains.examples(shown_look(run), seed)[:_EXAMPLES_EACH]
                    examples += [(path, j) for path in paths]
            sums[sums_name(run, Effort)] = Effort(*(_effort_of(chains) - before))
        if examples:
            sums[sums_name(run, Examples)] = Examples(*map(np.array, zip(*examples, strict=True)))
        if failing:
            sums[sums_name(run, Failing)] = reduce(Failing.merged, failing)
        sums[sums_name(run, PilotReport)] = self._report
        return Totals(1, sums, seconds=np.array([time.perf_counter() - began, 0]))

    @np.errstate(over="ignore", invalid="ignore")
    def _as_groups(self, tally: Array, number: int) -> Groups:
        """Each round of replicas starts one group later, so that a way's period misses none."""
        is_own = 1.0 * (np.arange(LANES) == (number + number // LANES) % LANES)[None, None]
        units, nothing = self._units[: tally.shape[1]], np.zeros((1, 1, 1))
        rounded = np.rint(tally / units) * units
        return Groups(is_own, is_own, nothing, rounded[..., None] * is_own, nothing)


def _failing(chains: Chains, way: int, probability: float) -> list[Failing]:
    """After a climb that met its way, every chain stands on a path that does."""
    model = chains.scored.model
    if not (model.drawn and probability > 0 and len(model.draws) <= _MOST_DRAWS_KEPT):
        return []
    normals = chains.lists[len(model.states) :][: len(model.draws)].T.copy()
    return [Failing(normals, np.full(LANES, way), np.full(LANES, probability))]


def _effort_of(chains: Chains) -> Array:
    return np.array([chains.paths, chains.steps_tried], float)


def _periods(ways: list[Levels], is_probability: bool) -> list[int]:
    """A way is followed in one replica of so many, or in none if its period is 0."""
    sizes, periods = [abs(found.tally[MEAN]) for found in ways], []
    for found, size in zip(ways, sizes, strict=True):
        most = found.probabilities[-1] if is_probability else math.inf  # that it may add
        matters = (most if found.ending is Ending.REACHED else size) > NEGLIGIBLE * sum(sizes)
        ratio = max(sizes) / size if size else math.inf if max(sizes) else 1
        period = power_below((ratio / _PILOT_ERROR) ** _TRUST_IN_PILOT)
        periods.append(min(period, _LONGEST_PERIOD) if matters else 0)
    return periods
