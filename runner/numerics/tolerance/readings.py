"""What one run says about the targets.

An observable is one *measure*: its mean at t_end. A state is two: its mean and its std, each as an
RMS over the saved times. Arrays here run over the measures.
"""

from dataclasses import dataclass

import numpy as np

from ....models.language.expressions import is_event
from ...compiler.records import Array, Mask
from ..comparison import estimate_of, influences_of
from ..groups import stderr_of
from ..moments import Estimate
from ..plan import Plan
from ..totals import Totals
from .smoothness import has_jump, has_kink, is_aimed_at_one_side

_STUDENT = 2.04  # the 97.5% point of Student's t for 32 groups
_FEW_EFFECTIVE = 0.05  # of the paths
_NO_HITS = 3.0  # over the count of paths: the 95% bound on what none of them met
_USUAL_SHARE_OF_GROUP, _USUAL_SHARE_OF_PATHS = 0.25, 0.05  # of a variance


@dataclass(frozen=True)
class Reading:
    """Of a run, or of the finer run of a pair."""

    paths: int
    lost: int
    value: Array  # an observable's mean, or a state's RMS
    stderr: Array
    sampling: Array  # the 95% bound on the sampling error
    is_heavy: Mask  # a few paths carry the variance
    is_unseen: Mask  # every path gave one value, where others were possible
    change: Array  # the coarser run less the finer; for a state, its RMS
    noise: Array  # the standard error of that
    estimate: Estimate

    @property
    def is_sound(self) -> bool:
        return not self.lost and bool(np.isfinite([self.value, self.change, self.stderr]).all())


def is_strongly_tilted(plan: Plan, totals: Totals) -> bool:
    return bool(plan.model.tilt) and totals.sums["main"].ess[-1] < _FEW_EFFECTIVE * plan.paths


class Measures:
    def __init__(self, plan: Plan, targets: tuple[str, ...]) -> None:
        model = plan.model
        pairs = [(n, kind) for n in targets for kind in (0, 1)[: 1 + (n in model.states)]]
        self.names = [name for name, _ in pairs]
        self.is_state = np.array([name in model.states for name in self.names])
        self.is_half_seen = np.array([is_aimed_at_one_side(model, name) for name in self.names])
        self._kinds = np.array([kind for _, kind in pairs])
        self._columns = np.array([model.columns.index(name) for name in self.names])
        self._is_event, self._jumps, self._kinks = (
            np.array([n in model.observables and test(model.observables[n]) for n in self.names])
            for test in (is_event, has_jump, has_kink)
        )

    def _picked(self, of_mean: Array, of_std: Array) -> Array:
        """By measure, time, and any further axis."""
        return np.asarray(np.stack([of_mean, of_std])[self._kinds, :, self._columns])

    def _reduced(self, values: Array) -> Array:
        return np.where(self.is_state, np.sqrt(np.square(values).mean(axis=1)), values[:, -1])

    @np.errstate(all="ignore")
    def read(self, plan: Plan, totals: Totals) -> Reading:
        roles = ("main", "reference") if plan.is_trial else ("main", "main")
        coarse, fine = (estimate_of(plan, totals, role) for role in roles)
        mean, std = fine.mean.T[self._columns], np.nan_to_num(fine.std.T[self._columns])
        value = self._reduced(np.where(self.is_state[:, None], np.hypot(mean, std), mean))
        change = self._reduced(self._picked(coarse.mean - fine.mean, coarse.std - fine.std))
        lost = max(plan.paths - int(totals.sums[role].count[-1, 0]) for role in roles)
        lost += int(totals.sums["crowded"].paths) if plan.model.events else 0
        zero = np.zeros(len(value))
        if not plan.model.is_random:
            return Reading(
                plan.paths, lost, value, zero, zero, zero > 0, zero > 0, change, zero, fine
            )
        before, after = (self._picked(*influences_of(plan, totals, role)) for role in roles)
        stderr, noise = (self._reduced(stderr_of(parts)) for parts in (after, before - after))
        widening = self._widening(plan, totals, roles[1], after)
        sampling = _STUDENT * stderr * widening
        # A standard error of 0 is no evidence: what one path in n would add is still unknown.
        varies = (fine.std[:, : len(plan.model.states)] > 0).any() or bool(plan.model.events)
        is_unseen = (
            (self._kinks | bool(plan.model.events)) & ~self.is_state & (std[:, -1] == 0) & varies
        )
        is_counted = self._is_event & (not plan.model.tilt)
        jump = np.where(is_counted, 1.0, 3 * np.hypot(value, std[:, -1] * (not plan.model.tilt)))
        least = np.where(self._jumps & varies, jump / plan.paths, 0)
        sampling = np.where(is_unseen & ~is_counted, np.inf, np.fmax(sampling, _NO_HITS * least))
        noise = np.hypot(noise, least)
        if is_strongly_tilted(plan, totals):
            sampling = np.where(self.is_half_seen, np.inf, sampling)
        return Reading(
            plan.paths, lost, value, stderr, sampling, widening > 2, is_unseen, change, noise, fine
        )

    def disagree(self, ours: Reading, other: Reading, slack: Array) -> bool:
        """Whether two runs end further apart than their noise and `slack` allow."""
        a, b, columns = ours.estimate, other.estimate, self._columns
        gaps = np.abs([a.mean[-1] - b.mean[-1], a.std[-1] - b.std[-1]])[self._kinds, columns]
        spread = a.stderr[-1] * (ours.paths / other.paths) ** 0.5
        noise = np.fmax(
            np.fmax(a.std[-1], b.std[-1]) / other.paths**0.5, np.fmax(spread, b.stderr[-1])
        )
        return bool((gaps > 6 * np.nan_to_num(noise[columns]) + slack).any())

    def _widening(self, plan: Plan, totals: Totals, role: str, influences: Array) -> Array:
        """Where a few paths carry the variance, rarer ones that were not drawn carry more."""
        squares, moments = np.square(influences), totals.sums[role]
        squares = np.where(self.is_state[:, None], squares.sum(axis=1), squares[:, -1])
        of_group = np.nan_to_num(squares.max(axis=1) / squares.sum(axis=1))
        of_paths = 0 * of_group
        if not plan.is_weighted(plan.methods[role]):
            at_end, overall = (share[self._columns] for share in moments.shares_of_few())
            of_paths = np.nan_to_num(np.where(self.is_state, overall, at_end)).clip(0, 1)
        excess = np.maximum(
            of_group - _USUAL_SHARE_OF_GROUP,
            2 * (of_paths - _USUAL_SHARE_OF_PATHS - 20 / plan.paths),
        )
        return np.asarray(1 + 4 * excess.clip(min=0))
