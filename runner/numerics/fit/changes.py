"""How far the posterior would move under another likelihood: a finer step, or another filter.

To first order, a mean moves by its covariance with the change of the log-likelihood.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ...compiler.records import Array

_WILD = 30  # a change of the log-likelihood beyond this counts as this much
_FAR, _FAR_IN_PRIOR = 1.5, 0.1  # stds of the posterior, and of the prior
_REACH = 2  # times the range of the middle half
_NOISE = 2.5  # standard errors


def normal_scores(values: Array) -> Array:
    """Each column by its ranks, as standard normals, so that no skew or tail misleads."""
    count = len(values)
    scores = np.array([NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)])
    varies = np.ptp(values, axis=0) > 0
    return np.asarray(scores[values.argsort(axis=0).argsort(axis=0)] * varies)


def _moments(parameters: Array) -> Array:
    """By point: terms with the mean 0, which change as each mean and each std does."""
    scores = normal_scores(parameters)
    return np.hstack([scores, (scores**2 - np.mean(scores**2, axis=0)) / 2])


@dataclass(frozen=True)
class Change:
    """Of each parameter's mean, then of its std, both in stds; and of the log evidence."""

    values: Array
    stderrs: Array
    translation: Array  # of the points, which holds however many stds it is
    allowance: float = 1.0  # the standard errors by which it may pass a limit

    @classmethod
    @np.errstate(invalid="ignore")
    def of(cls, points: Array, parameters: Array, changes: Array) -> "Change":
        """From that of the log-likelihood, at the posterior's points."""
        known = np.isfinite(changes)
        middle = float(np.median(changes[known])) if known.any() else _WILD
        centred = np.nan_to_num(changes - middle, nan=0).clip(-_WILD, _WILD)
        products = _moments(parameters) * (centred - centred.mean())[:, None]
        terms = np.column_stack([products, middle + centred])
        translation = (points - points.mean(axis=0)).T @ np.where(known, changes - middle, 0)
        stderrs = terms.std(axis=0) / math.sqrt(len(terms))
        return cls(terms.mean(axis=0), stderrs, translation / len(points))

    @classmethod
    def among_noisy(cls, points: Array, parameters: Array, changes: Array) -> "Change":
        """Where both are by particles, whose noise has a long tail on the low side."""
        changes = np.nan_to_num(changes, nan=0, posinf=_WILD, neginf=-_WILD)
        low, middle, high = np.quantile(changes, [0.25, 0.5, 0.75])
        reach = _REACH * (high - low)
        return cls.of(points, parameters, changes.clip(middle - reach, middle + reach))

    @classmethod
    def to_noisy(cls, points: Array, parameters: Array, changes: Array) -> "Change":
        """Where only the later is. It has no bias, but its logarithm has, so this is by weights."""
        changes = np.nan_to_num(changes, nan=-_WILD, posinf=_WILD, neginf=-_WILD)
        weights = np.exp(changes - changes.max())
        values = weights @ _moments(parameters) / weights.sum()
        stderr = math.sqrt(max(weights @ weights / weights.sum() ** 2 - 1 / len(weights), 0))
        log_ratio = changes.max() + math.log(weights.mean())
        stderrs = np.full(len(values) + 1, stderr)
        return cls(np.append(values, log_ratio), stderrs, 0 * points[0], _NOISE)

    @property
    def means(self) -> Array:
        return self.values[: len(self.values) // 2]

    @property
    def shift(self) -> float:
        """The largest of any parameter, less its noise."""
        return float((np.abs(self.values) - self.stderrs)[:-1].max(initial=0))

    @property
    def is_far(self) -> bool:
        """Whether the points would no longer stand for the posterior."""
        return self.shift > _FAR

    @property
    def may_change_mode(self) -> bool:
        """Whether it is so large, on the prior's scale, that all must be looked for anew."""
        is_wild = abs(self.values[-1]) == _WILD and not self.translation.any()
        return is_wild or (self.is_far and np.abs(self.translation).max() > _FAR_IN_PRIOR)

    def _excess(self, shift: float, evidence: float, stderrs: float) -> bool:
        limits = np.append(np.full(len(self.values) - 1, shift), evidence)
        return bool((np.abs(self.values) + stderrs * self.stderrs > limits).any())

    def is_clear(self, shift: float, evidence: float) -> bool:
        """Whether more points are unlikely to change what `exceeds` says."""
        return self._excess(shift, evidence, _NOISE) == self._excess(shift, evidence, -_NOISE)

    def exceeds(self, shift: float, evidence: float) -> bool:
        return self._excess(shift, evidence, -self.allowance)
