"""One subset simulation: its pilot, and then replicas that are unbiased and independent."""

import math
import queue
import time
from dataclasses import replace

import numpy as np

from ....models.rare.scored import scored_model
from ...compiler.records import Array, Integers
from ..plan import Plan, RareRun, power_below
from ..totals import Sums, Totals
from .chains import Chains
from .climbing import climb
from .pilot import NEGLIGIBLE, Ending, Levels, pilot, seed_of
from .scouts import scouted
from .strata import CURVE_POINTS, FINER, LOST, MEAN, MET, NEAR, SLOPES, SQUARE, slope_column
from .sums import Examples, PilotReport, Replicas, on_grid
from .survey import survey_of

_ROUNDS_OF_ALL = 4  # the first replicas follow every way that matters at all
_LONGEST_PERIOD = 16  # after those, a way is followed in one replica of at most so many
_TRUST_IN_PILOT = 0.75  # the period grows with this power of how small the pilot found a way
_EXAMPLE_REPLICAS, _EXAMPLES_EACH = 8, 2
EXAMPLES_OF_A_WAY, EXAMPLE_WAYS = _EXAMPLE_REPLICAS * _EXAMPLES_EACH, 8


class Subsets:
    """`prepare` must have returned before `replica` is called, which threads may do together."""

    def __init__(self, plan: Plan, run: RareRun, threads: int, stop: Integers) -> None:
        self._run, self._scored = run, scored_model(plan.model, run.name)
        self._seed = seed_of(plan.seed, run.key)
        self._chains = [Chains(self._scored, run, stop) for _ in range(min(threads, run.replicas))]
        self._idle: queue.SimpleQueue[Chains] = queue.SimpleQueue()
        self._ways: list[Levels] = []

    def link(self) -> None:
        for chains in self._chains:
            chains.link()

    def prepare(self) -> None:
        """Run the pilot. It follows from the seed alone, so every shard finds the same."""
        if self._ways:
            return
        first = self._chains[0]
        survey = survey_of(self._scored, self._run, first, seed_of(self._seed, "survey"))
        ways = pilot(survey, first, seed_of(self._seed, "pilot"))
        hidden = []
        if self._run.has_scouts:
            hidden = scouted(survey.strata, first, ways, seed_of(self._seed, "scouts"))
        ways += hidden
        self._report = PilotReport(
            places=np.array([each.way.place for each in ways]),
            gates=np.array([each.way.gate for each in ways]),
            leads=np.array([each.way.lead for each in ways]),
            levels=np.array([len(each.levels) for each in ways]),
            endings=np.array([each.ending.value for each in ways]),
            last_probabilities=np.array([each.last_probability for each in ways]),
            tallies=np.array([each.tally for each in ways]),
            severity_levels=survey.strata.severity_levels,
            paths=np.array(float(first.paths)),
            tried=np.array(first.steps_tried),
        )
        self._strata = replace(survey.strata, scouted=tuple(each.way for each in hidden))
        self._ways = ways
        self._periods, self._scales = _periods(ways), _scales(self._report.tallies, self._run)
        self._largest_ways = np.argsort(-self._report.tallies[:, MET], kind="stable")[:EXAMPLE_WAYS]
        for chains in self._chains:
            chains.lay_out(survey.firings, survey.scales)
            chains.score_leads(bool(hidden))
            self._idle.put(chains)

    def replica(self, number: int) -> Totals:
        chains, began = self._idle.get(), time.perf_counter()
        try:
            sums = self._replica(number, chains)
        finally:
            self._idle.put(chains)
        named = {f"{self._run.key}: {type(part).__name__}": part for part in sums}
        return Totals(1, named, seconds=np.array([time.perf_counter() - began, 0]))

    @np.errstate(over="ignore", invalid="ignore")
    def _replica(self, number: int, chains: Chains) -> list[Sums]:
        paths, tried = chains.paths, chains.steps_tried
        count, tallies = np.zeros(len(self._ways)), np.zeros(self._report.tallies.shape)
        examples: list[Sums] = []
        for j, (levels, period) in enumerate(zip(self._ways, self._periods, strict=True)):
            if period and (number < _ROUNDS_OF_ALL or number % period == 0):
                seed = seed_of(self._seed, number, j)
                wants_examples = number < _EXAMPLE_REPLICAS and j in self._largest_ways
                wants_examples &= not self._run.is_paired
                count[j], tallies[j] = 1, self._climb(chains, levels, seed, wants_examples)
                if wants_examples and chains.go_on_from_passed(seed):
                    found, values = chains.replay(_EXAMPLES_EACH)
                    found = found[np.abs(values) > 0]
                    more = Examples(found, np.full(len(found), float(j)))
                    examples = [examples[0].merged(more) if examples else more]
        tallies = on_grid(tallies, self._scales)
        replicas = Replicas(
            count,
            tallies,
            on_grid(tallies**2, self._scales**2),
            np.abs(tallies[:, FINER]),
            np.array(float(chains.paths - paths)),
            np.array(chains.steps_tried - tried),
        )
        return [replicas, self._report, *examples]

    def _climb(self, chains: Chains, levels: Levels, seed: int, keeps_hits: bool) -> Array:
        strata, tally = self._strata, np.zeros(self._strata.columns)
        for probability, states, next_level in climb(strata, chains, levels, seed, keeps_hits):
            tally += probability * strata.tally(levels.way, chains, states, next_level)
        return tally


def _periods(ways: list[Levels]) -> list[int]:
    """A way is followed in one replica of so many, or in none if its period is 0."""
    sizes = [abs(each.tally[FINER]) + abs(each.tally[MEAN]) for each in ways]
    met = sum(each.tally[MET] for each in ways)
    periods = []
    for each, size in zip(ways, sizes, strict=True):
        matters = each.ending is Ending.REACHED and each.last_probability > NEGLIGIBLE * met
        ratio = max(sizes) / size if size else math.inf if max(sizes) else 1
        periods.append(min(power_below(ratio**_TRUST_IN_PILOT), _LONGEST_PERIOD) if matters else 0)
    return periods


def _scales(tallies: Array, run: RareRun) -> Array:
    """By column: about how large a replica's tally will be, at least."""
    sizes = np.abs(tallies).sum(axis=0)
    probability = max(sizes[MET] + sizes[LOST], 1e-3 * sizes[NEAR])
    scales = np.full(len(sizes), probability)
    scales[:SQUARE] = max(sizes[MEAN], sizes[FINER]) or probability
    for k, each in enumerate(run.differences):
        scales[slope_column(k) : slope_column(k + 1)] = scales[MEAN] / (each.change * each.unit)
    scales[SQUARE] = sizes[SQUARE] or probability
    scales[MET:SLOPES] = np.maximum(sizes[MET:SLOPES], probability)
    scales[-CURVE_POINTS:] = np.maximum(sizes[-CURVE_POINTS:], probability)
    return scales
