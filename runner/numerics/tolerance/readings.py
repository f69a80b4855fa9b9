"""What one run says about the targets.

An observable is one *measure*: its mean at t_end. A state is two: its mean and its std, each as an
RMS over the saved times. Arrays here run over the measures.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....models.language.expressions import is_indicator
from ...compiler.records import Array, Mask
from ..comparison import combination, estimate_of, influences_of, paired_influences
from ..groups import stderr_of
from ..moments import Estimate
from ..plan import Plan
from ..slopes.differences import Difference
from ..totals import Totals
from .curves import STUDENT, error_over_stderr, mode_shares, without_noise
from .smoothness import has_jump, has_kink, is_aimed_at_one_side, stated_jump

_MEAN, _STD = 0, 1  # the kinds of measure
_FEW_EFFECTIVE = 0.05  # of the paths
_NO_HITS = 3.0  # over the count of paths: the 95% bound on what none of them met
_USUAL_SHARE_OF_GROUP, _USUAL_SHARE_OF_PATHS = 0.25, 0.05  # of a variance
_FEW_PATHS = 20  # the share of so many is no excess, however small the run
_PATHS_OVER_GROUP = 2  # an excess in a few paths counts this much more than one in a group
_WIDENING_PER_SHARE = 4
_HEAVY_WIDENING = 2.0  # from here on, the tail is called heavy
_JUMP_OVER_SIZE = 3.0  # what a quantity that jumps is taken to jump by
_CLEARLY = 6.0  # standard errors
_LARGE_MOVE = 0.5  # of an outcome's std, for one change of a parameter
_SETTLED = 0.1  # of a state's size


@dataclass(frozen=True)
class Reading:
    """Of a run, or of the finer run of a pair."""

    paths: int
    value: Array  # an observable's mean, or a state's RMS
    stderr: Array
    sampling: Array  # the 95% bound on the sampling error
    change: Array  # the coarser run less the finer; for a state, its RMS without the noise
    noise: Array  # the standard error of that
    is_probability: Mask
    is_heavy: Mask  # a few paths carry the variance
    is_constant: Mask  # every path gave one value, where others were possible
    tries: float  # the steps that a path cost
    coarse_tries: float  # and in the coarser run
    lost: int = 0  # paths, with those on which events were left out
    is_crowded: bool = False  # some were
    too_long: float = 0.0  # the share of the paths on which a step was
    blind: int = 0  # the paths on which one may have missed a whole motion
    spread: Array | float = 0.0  # an observable's std
    have_states_settled: bool = True  # between the two runs
    lasting_rate: float = 0.0  # of the fastest motion that a plain scheme must follow
    # Only a slope has these.
    least_size: Array | float = 0.0  # that the tolerance is relative to
    bias: Array | float = 0.0  # the error that the size of its parameter's change leaves
    bias_noise: Array | float = 0.0  # by which that may be off; `sampling` includes it
    overreach: Array | float = 0.0  # see SlopeReading

    @property
    def size(self) -> Array:
        return np.asarray(np.fmax(np.abs(self.value), self.least_size))

    @property
    def is_sound(self) -> bool:
        return not self.lost and bool(np.isfinite([self.value, self.change, self.stderr]).all())


class SlopeReading(NamedTuple):
    """Each array runs over the slopes."""

    of: list[int]  # the measure that each is the slope of
    value: Array
    stderr: Array
    sampling: Array
    change: Array  # on halving the step, as in a Reading
    noise: Array
    doubling: Array  # what twice the parameter's change adds
    doubling_stderr: Array
    least_size: Array
    is_heavy: Array
    overreach: Array  # an error that the doubling may not show


def is_strongly_tilted(plan: Plan, totals: Totals) -> bool:
    return bool(plan.model.tilt) and totals.sums["main"].ess[-1] < _FEW_EFFECTIVE * plan.paths


def _have_settled(states: int, coarse: Estimate, fine: Estimate) -> bool:
    gap = np.abs(coarse.mean - fine.mean) - _CLEARLY * np.nan_to_num(fine.stderr)
    size = np.hypot(fine.mean, np.nan_to_num(fine.std)).max(axis=0)
    return bool((gap <= _SETTLED * size)[:, :states].all())


class Measures:
    def __init__(self, plan: Plan, targets: tuple[str, ...]) -> None:
        model = plan.model
        pairs = [
            (name, kind)
            for name in targets
            for kind in ((_MEAN, _STD) if name in model.states else (_MEAN,))
        ]
        self.names = [name for name, _ in pairs]
        self.is_state = np.array([name in model.states for name in self.names])
        self.is_half_seen = np.array([is_aimed_at_one_side(model, name) for name in self.names])
        self._kinds = np.array([kind for _, kind in pairs])
        self._columns = np.array([model.columns.index(name) for name in self.names])
        self._is_indicator, self._jumps, self._kinks = (
            np.array([n in model.observables and test(model.observables[n]) for n in self.names])
            for test in (is_indicator, has_jump, has_kink)
        )
        observed = [None if model.tilt else model.observables.get(name) for name in self.names]
        self._stated_jumps = np.array([stated_jump(value) if value else 0 for value in observed])

    def _picked(self, of_mean: Array, of_std: Array) -> Array:
        """By measure, time, and any further axis."""
        return np.asarray(np.stack([of_mean, of_std])[self._kinds, :, self._columns])

    def _reduced(self, values: Array) -> Array:
        """Over time: the RMS for a state, and the last value for an observable."""
        return np.where(self.is_state, np.sqrt(np.square(values).mean(axis=1)), values[:, -1])

    @np.errstate(all="ignore")
    def read(self, plan: Plan, totals: Totals) -> Reading:
        roles = ("main", "reference") if plan.is_trial else ("main", "main")
        coarse, fine = (estimate_of(plan, totals, role) for role in roles)
        mean, std = fine.mean.T[self._columns], np.nan_to_num(fine.std.T[self._columns])
        value = self._reduced(np.where(self.is_state[:, None], np.hypot(mean, std), mean))
        counted = *roles, *plan.variants
        lost = max(plan.paths - int(totals.sums[role].count[-1, 0]) for role in counted)
        crowded = int(totals.sums["crowded"].paths) if plan.model.events else 0
        coarse_steps, steps = (totals.sums[f"steps of {role}"] for role in roles)
        # A final run's fixed step may be long, since the rungs below it measure its error.
        is_judged = plan.is_trial or plan.method.adapt
        zero = np.zeros(len(value))
        reading = Reading(
            paths=plan.paths,
            value=value,
            stderr=zero,
            sampling=zero,
            change=self._reduced(self._picked(coarse.mean - fine.mean, coarse.std - fine.std)),
            noise=zero,
            is_probability=self._is_indicator,
            is_heavy=zero > 0,
            is_constant=self._jumps,
            tries=float(steps.tried) / plan.paths,
            coarse_tries=float(coarse_steps.tried) / plan.paths,
            lost=lost + crowded,
            is_crowded=bool(crowded),
            too_long=float(steps.too_long) / plan.paths if is_judged else 0.0,
            blind=int(steps.blind),
            spread=np.where(self.is_state, 0, std[:, -1]),
            have_states_settled=_have_settled(len(plan.model.states), coarse, fine),
        )
        return self._with_noise(reading, plan, totals, fine) if plan.model.is_random else reading

    def _with_noise(self, reading: Reading, plan: Plan, totals: Totals, fine: Estimate) -> Reading:
        model, role = plan.model, "reference" if plan.is_trial else "main"
        influences = self._picked(*influences_of(plan, totals, role))
        of_change = self._picked(*paired_influences(plan, totals, "main", role))
        stderr = self._reduced(stderr_of(influences))
        change, noise = reading.change.copy(), self._reduced(stderr_of(of_change))
        factor, states = np.full(len(stderr), STUDENT), self.is_state
        factor[states] = error_over_stderr(mode_shares(influences[states]))
        if plan.is_trial:
            shares = mode_shares(of_change[states])
            change[states], noise[states] = without_noise(change[states], noise[states], shares)
        widening = self._widening(plan, totals, role, influences)
        std = np.nan_to_num(fine.std[-1, self._columns])
        varies = (fine.std[:, : len(model.states)] > 0).any() or bool(model.events)
        is_constant = (self._kinks | bool(model.events)) & ~self.is_state & (std == 0) & varies
        # A standard error of 0 is no evidence: what one path in n would add is still unknown.
        is_counted = self._is_indicator & (not model.tilt)
        size = np.abs(reading.value) if model.tilt else np.hypot(reading.value, std)
        jump = np.where(is_counted, 1.0, np.fmax(_JUMP_OVER_SIZE * size, self._stated_jumps))
        least = np.where((self._jumps & varies) | is_constant, jump / plan.paths, 0)
        sampling = np.fmax(factor * stderr * widening, _NO_HITS * least)
        is_blind = is_constant & (jump == 0)
        if is_strongly_tilted(plan, totals):
            is_blind |= self.is_half_seen
        return replace(
            reading,
            stderr=stderr,
            sampling=np.where(is_blind, np.inf, sampling),
            change=change,
            noise=np.hypot(noise, least),
            is_heavy=widening > _HEAVY_WIDENING,
            is_constant=is_constant,
        )

    @np.errstate(all="ignore")
    def slopes(self, plan: Plan, totals: Totals, reading: Reading) -> SlopeReading:
        """Of the observables among the targets, parameter after parameter."""
        of = np.flatnonzero(~self.is_state)
        columns, is_finer, parts = self._columns[of], plan.is_trial, []
        has_rates = any(event.rate for event in plan.model.events)
        for each in plan.differences:
            weights = each.weights()
            fine, coarse = (combination(plan, totals, each, weights, f) for f in (is_finer, False))
            doubling = combination(plan, totals, each, each.doubling, is_finer)
            squares = np.square(fine.influences[columns])
            excess = (
                np.nan_to_num(squares.max(axis=1) / squares.sum(axis=1)) - _USUAL_SHARE_OF_GROUP
            )
            widening = 1 + _WIDENING_PER_SHARE * excess.clip(min=0)
            # What one more path would add if its outcome changed, as for a mean.
            jump = np.where(self._is_indicator[of], 1, np.hypot(reading.value, reading.spread)[of])
            is_counted = (self._jumps[of] | has_rates) & plan.model.is_random
            least = is_counted * jump * max(map(abs, weights.values())) / plan.paths
            least *= np.abs(reading.value[of]) if plan.model.tilt else 1
            sampling = np.fmax(STUDENT * fine.stderr[columns] * widening, _NO_HITS * least)
            parts.append(
                [
                    fine.value[columns],
                    fine.stderr[columns],
                    np.where(np.isinf(reading.sampling[of]), np.inf, sampling),
                    (coarse.value - fine.value)[columns],
                    np.hypot(stderr_of(coarse.influences - fine.influences)[columns], least),
                    doubling.value[columns],
                    doubling.stderr[columns],
                    [each.least_size(mean) for mean in reading.value[of]],
                    widening > _HEAVY_WIDENING,
                    self._overreach(plan, totals, each)[columns],
                ]
            )
        return SlopeReading(of.tolist() * len(parts), *np.hstack(list(np.array(parts, float))))

    def _overreach(self, plan: Plan, totals: Totals, each: Difference) -> Array:
        """By column, how far off a slope clearly is because its change spans a whole feature."""
        model, is_finer = plan.model, plan.is_trial
        if each.shrinking and is_finer:
            gap = combination(plan, totals, each, each.shrinking, is_finer)
            return np.asarray(np.abs(gap.value) - _CLEARLY * gap.stderr)
        roles = [each.role(moves, is_finer) for moves in (0, *each.weights())]
        estimates = [estimate_of(plan, totals, role) for role in roles]
        means, stds = (
            np.array([getattr(e, key)[-1] for e in estimates]) for key in ("mean", "std")
        )
        move, std = np.abs(means - means[0]).max(axis=0), np.nan_to_num(stds).max(axis=0)
        jumps = [n in model.observables and has_jump(model.observables[n]) for n in model.columns]
        return np.where(jumps & (move > _LARGE_MOVE * std), move / (each.change * each.unit), 0)

    def disagree(self, ours: tuple[Plan, Totals], other: tuple[Plan, Totals], slack: Array) -> bool:
        """Whether two runs end further apart than their noise and `slack` allow."""
        a, b = (estimate_of(*run, "main") for run in (ours, other))
        paths, columns = other[0].paths, self._columns
        gaps = np.abs([a.mean[-1] - b.mean[-1], a.std[-1] - b.std[-1]])[self._kinds, columns]
        of_spread = np.fmax(a.std[-1], b.std[-1]) / paths**0.5
        of_stderr = np.fmax(a.stderr[-1] * (ours[0].paths / paths) ** 0.5, b.stderr[-1])
        noise = np.nan_to_num(np.fmax(of_spread, of_stderr)[columns])
        return bool((gaps > _CLEARLY * noise + slack).any())

    def _widening(self, plan: Plan, totals: Totals, role: str, influences: Array) -> Array:
        """The factor on the sampling bound of each measure. It is 1 unless the tail is heavy.

        The paths form 32 independent groups, whose scatter gives the standard error. If a few
        paths carry the variance, then rarer ones that were not drawn carry more, and that standard
        error is usually too small. So the bound grows with the share of the variance that is in
        one group, or in one lane of one block, beyond what a light tail would put there.
        """
        squares, moments = np.square(influences), totals.sums[role]
        squares = np.where(self.is_state[:, None], squares.sum(axis=1), squares[:, -1])
        of_group = np.nan_to_num(squares.max(axis=1) / squares.sum(axis=1))
        of_paths = 0 * of_group
        if not plan.is_weighted(plan.methods[role]):
            at_end, overall = (share[self._columns] for share in moments.shares_of_few())
            of_paths = np.nan_to_num(np.where(self.is_state, overall, at_end)).clip(0, 1)
        excess = np.maximum(
            of_group - _USUAL_SHARE_OF_GROUP,
            _PATHS_OVER_GROUP * (of_paths - _USUAL_SHARE_OF_PATHS - _FEW_PATHS / plan.paths),
        )
        return np.asarray(1 + _WIDENING_PER_SHARE * excess.clip(min=0))
