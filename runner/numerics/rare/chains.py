"""A pack of Markov chains, and its climb through the levels of one way."""

import ctypes
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....models.digest import seed_of
from ....models.rare.scored import ScoredModel
from ...compiler.loader import address
from ...compiler.records import LANES, Array, Integers, rows
from ...kernel.rare import runs
from ...kernel.rare.moves import Pack, run_level
from ...kernel.rare.scores import CONDITIONS, THROUGH_GATES, new_aim
from ..plan import Look, RareRun, paired_methods
from ..population import Stopped
from ..smoothness import has_noisy_core
from .lists import Bundle, States

MOVES = 50  # of each chain at each level
MOST_LEVELS = 40
NEARLY_MET = 1 - 1e-6  # a path that an event stops on its limit may score just under 1
# The chance that the first look takes a state, by its stratum from the top down. Neighbours in a
# chain are much alike, so little is lost. Finer steps cost more and change less, and take fewer.
_CHANCES = (1 / 10, 1 / 10, 1 / 25, 1 / 128)
_MOST_THINNING = 6
_RUN_LEVEL = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_LOOK = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)


def thinning_of(look: Look) -> int:
    return min(look.parts, _MOST_THINNING)


class Way(NamedTuple):
    """One of the model's ways, on the paths that open just the `gates`.

    A way that a scout found (scouts.py) holds instead all paths whose lead passes a threshold.
    """

    place: int
    gates: tuple[int, ...] = ()  # among those of the survey, rising; once for each firing
    has_more: bool = (
        False  # it also holds the paths that open the last of those again, or later ones
    )
    lead: int | None = None
    threshold: float = 0.0


class Survey(NamedTuple):
    """What ordinary paths have shown."""

    centres: Array  # by step and margin. A margin m scores 1 + (m − centre)·inverse
    inverses: Array
    firings: int = 0  # of each event, that a list holds
    gates: tuple[int, ...] = ()  # those of the scored model that few paths open


class Seen(NamedTuple):
    """What a look made of some of a climb's states."""

    bundle: Bundle
    states: States
    places: Integers  # among those of the climb, level after level
    chances: Array


class Stratum(NamedTuple):
    """The states at a level sample the paths that pass it and not the next."""

    probability: float  # of passing the level
    states: States
    weights: Array  # the probability that each stands for; 0 if it passes the next level

    @classmethod
    def of(cls, probability: float, states: States, next_level: float) -> "Stratum":
        stays = states.scores <= next_level
        return cls(probability, states, np.where(stays, probability / len(stays), 0.0))


class Chains:
    """Not for sharing between threads. Its calls release the GIL.

    `models` are the scored model and those with a moved parameter.
    """

    def __init__(self, models: list[ScoredModel], run: RareRun, stop: Integers) -> None:
        self._models, self._run, self._stop, self.scored = models, run, stop, models[0]
        self._aim, (method, grid) = new_aim(self.scored), run.stepping(None)
        self.score_leads(True)
        coarse, fine = paired_methods(method)
        methods = {None: [method], "paired": [coarse, fine], "guide": [method, fine]}[run.pairing]
        self.bundle = Bundle(models, methods, grid, self._aim, stop)
        self.finer: dict[Look, Bundle] = {}
        self._looks: dict[Look, runs.Look] = {}
        self._run_level, self._look = _RUN_LEVEL(address(run_level)), address(runs.look)
        self._survey: Survey | None = None
        # A look draws a noisy extreme between the steps anew, so its hits come from further down.
        self._strays = int(has_noisy_core(self.scored.model))
        self.paths = 0  # simulated so far

    def add_looks(self, looks: Sequence[Look]) -> None:
        for look in (look for look in looks if look not in self.finer):
            method, grid = self._run.stepping(look)
            aim = new_aim(self.scored)  # the climb has scored their paths already
            self.finer[look] = Bundle(self._models, paired_methods(method), grid, aim, self._stop)

    @property
    def steps_tried(self) -> float:
        return sum(bundle.steps_tried for bundle in (self.bundle, *self.finer.values()))

    def lay_out(self, survey: Survey) -> None:
        if survey is self._survey:
            return
        self._survey, self._looks = survey, {}
        self._aim.centres, self._aim.inverse_scales = survey.centres, survey.inverses
        self.bundle.lay_out(survey.firings)
        listed, model = self.bundle.listed, self.scored.model
        size, scratch = len(listed.values), rows(2)
        draws = [len(model.states) + k for g in survey.gates for k in self.scored.gates[g].draws]
        firings = listed.firing_row + listed.per_firing * np.arange(listed.firings, dtype=np.int64)
        by_rate = np.flatnonzero([bool(event.rate) for event in model.events])
        held = np.append(np.add.outer(firings, by_rate), np.array(draws, np.int64))
        self.lists = rows(size)  # the chains' states. They may be set in place
        self._pack = Pack.new(
            aim=self._aim,
            runs=self.bundle.runs,
            outcome_rows=CONDITIONS + len(self.scored.conditions),
            rows=size,
            current=self.lists,
            current_by_lane=self.lists.ravel(),
            seed=0,
            moves=0,
            shakes=np.ones(2),
            held=len(held),
            held_rows=held,
            tried_shakes=np.zeros(2),
            kept_shakes=np.zeros(2),
            next_level=math.inf,
            passed_by_lane=np.zeros(LANES * size),
            look=self._look,
            look_count=0,
            looks=np.zeros(0, np.int64),
            states=rows(MOVES, self.bundle.runs.rows),
            scratch=scratch,
            scratch_by_lane=scratch.ravel(),
            stop=self._stop,
        )

    def chance_at(self, below_top: int, look: Look | None = None) -> float:
        depth = min(max(below_top - self._strays, 0), len(_CHANCES) - 1)
        return _CHANCES[depth] / (thinning_of(look) if look else 1)

    def _look_at(self, look: Look) -> runs.Look:
        if look not in self._looks:
            self.add_looks([look])
            self.finer[look].lay_out(self.bundle.listed.firings)
            most = math.ceil(MOVES * sum(self.chance_at(k, look) for k in range(MOST_LEVELS)))
            self._looks[look] = self.finer[look].look_from(self.bundle, self.lists, most)
        return self._looks[look]

    def score_leads(self, is_needed: bool) -> None:
        self._aim.conditions = len(self.scored.conditions) if is_needed else self.scored.first_lead

    def follow(self, way: Way) -> None:
        aim, scored, is_scouted = self._aim, self.scored, way.lead is not None
        followed = scored.ways[way.place] if way.lead is None else [scored.first_lead + way.lead]
        aim.count, aim.followed[: len(followed)] = len(followed), followed
        has_later_draws = bool(scored.model.noises or scored.model.events)
        self._may_redraw = has_later_draws and all(scored.conditions[c].is_timed for c in followed)
        first_margins = np.cumsum([0, *(len(c.margins) for c in scored.conditions)])
        assert self._survey
        for g, gate in enumerate(scored.gates[k] for k in self._survey.gates):
            opened = aim.firings[first_margins[gate.condition]] = way.gates.count(g)
            is_event = gate.condition < scored.first_event + len(scored.model.events)
            is_free = is_scouted or (way.has_more and g >= way.gates[-1])
            # An event scores 1 more with each firing too many, and a branch over 1 if it is taken.
            ceiling = 2 if is_event else math.inf if opened else 1
            aim.ceilings[gate.condition] = math.inf if is_free else ceiling

    def run(
        self,
        seed: int,
        level: float,
        shake: Array | float,
        next_level: float = math.inf,
        moves: int = MOVES,
    ) -> States:
        """Move the chains among the paths that pass the level."""
        pack, aim = self._pack, self._aim
        aim.level, aim.is_causal = level, self._may_redraw and level > THROUGH_GATES
        pack.seed, pack.next_level, pack.moves = seed, next_level, moves
        pack.shakes[:], pack.tried_shakes[:], pack.kept_shakes[:] = shake, 0, 0
        self._run_level(pack.address)
        if self._stop[0]:
            raise Stopped
        self.paths += moves * LANES
        return self.bundle.states_in(pack.states[:moves])

    @property
    def kept_shakes(self) -> Array:
        """In the last run, as a share of those tried, for each kind that there is."""
        kinds = 1 + bool(self._pack.held)
        return np.asarray(self._pack.kept_shakes[:kinds] / self._pack.tried_shakes[:kinds])

    def margin_sums(self, seed: int, moves: int) -> tuple[Array, States]:
        """Of ordinary paths: sums[step, margin, kind] as kernel/rare/scores.py names them."""
        sums = np.zeros((self.bundle.grid.steps, len(self.scored.margins), 3))
        self._aim.survey, self._aim.is_survey = sums, True
        states = self.run(seed, -math.inf, 1.0, moves=moves)
        self._aim.is_survey = False
        return sums, states

    def go_on_from_passed(self, seed: int) -> int:
        """Make states that passed the next level the chains' own. Returns how many passed."""
        pack = self._pack
        if passed := int(pack.passed[0]):
            # Where there are too few, each has the same chance of being taken once more.
            chosen = (seed % passed + np.arange(LANES)) % min(passed, LANES)
            self.lists[:] = pack.passed_by_lane.reshape(LANES, -1)[chosen].T
        return passed

    def climb(
        self, levels: list[float], shakes: list[Array], seed: int, looks: Sequence[Look] = ()
    ) -> list[Stratum]:
        """With the levels fixed beforehand, each stratum's probability is unbiased.

        It is the product of the shares that have passed so far.
        """
        strata, probability = [], 1.0
        looking = [self._look_at(look) for look in looks]
        self._pack.looks = np.array([each.address for each in looking], np.int64)
        self._pack.look_count = len(looking)
        for look, each in zip(looks, looking, strict=True):
            each.credit[0], each.seen[0] = seed_of(seed, look) % 2**30 / 2**30, 0
        self._levels = len(levels)
        for k, next_level in enumerate([*levels[1:], math.inf]):
            own_seed = seed_of(seed, k)
            for j, (look, each) in enumerate(zip(looks, looking, strict=True), 1):
                each.seed, each.first_move = own_seed + j, k * MOVES
                each.chance = self.chance_at(len(levels) - 1 - k, look)
            # The last level keeps the states that meet the way, as the others keep those that pass.
            states = self.run(
                own_seed, levels[k], shakes[k], min(next_level, max(NEARLY_MET, levels[-1]))
            )
            strata.append(Stratum.of(probability, states, next_level))
            probability *= self.go_on_from_passed(own_seed) / (MOVES * LANES)
            if not probability:
                break
        self._pack.look_count = 0
        return strata

    def seen(self, look: Look) -> Seen:
        """In the last climb."""
        each, bundle = self._looks[look], self.finer[look]
        moves = each.seen[1 : 1 + each.seen[0]]
        places = (LANES * moves[:, None] + np.arange(LANES)).ravel()
        chances = np.repeat(
            [self.chance_at(depth, look) for depth in self._levels - 1 - moves // MOVES], LANES
        )
        self.paths += len(places)
        return Seen(bundle, bundle.states_in(each.results[: len(moves)]), places, chances)

    def examples(self, look: Look | None, seed: int) -> Array:
        """After a climb: paths that meet the event, as [path, saved time, state]."""
        if not look:
            self.bundle.listed.values[:] = self.lists
            return self.bundle.replay()
        each = self._look_at(look)
        each.seed, each.chance, each.seen[0] = seed, 1.0, 0
        _LOOK(self._look)(each.address, 0)
        return self.finer[look].replay()
