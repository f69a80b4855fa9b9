"""Sequential Monte Carlo on standard normals.

A likelihood may be noisy, if it has no bias: each point keeps the value that it was given.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...compiler.records import Array, Integers
from ..estimator import Groups, Sampled

Densities = Callable[[Array], tuple[Array, Array]]
"""For points[point, dimension]: the logarithms of the law that is left, and of the one sought."""

_FREEDOM = 5  # of Student's t, whose tails must outweigh the posterior's
_EFFECTIVE = 0.5  # of the points, after each step of the tempering
_MOST_STEPS = 150
_WELL_KEPT = 0.2  # of independent draws; below it, two moves of three are steps of a walk
_CLIMBING, _MOST_SWEEPS_UPHILL = 1.5, 100  # a cloud that lags its law rises by so many stderrs
_APART = 6  # stds of the narrower side
_MOVED = 0.7  # on average, as a share of the distance between two independent points


class Impossible(Exception):
    """No point has any likelihood."""

    def __init__(self, points: Array) -> None:
        self.points = points


def log_mean(logs: Array) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).mean())) if top > -np.inf else -math.inf


def effective(logs: Array) -> float:
    """The effective sample size of these log weights."""
    return (
        len(logs) * math.exp(2 * log_mean(logs) - log_mean(2 * logs)) if logs.max() > -np.inf else 0
    )


def log_prior(points: Array) -> Array:
    return np.asarray(-0.5 * (np.square(points) + math.log(2 * math.pi)).sum(axis=1))


def resampled(logs: Array, count: int, rng: np.random.Generator) -> Integers:
    """The places of so many points of equal weight, by systematic resampling, in random order."""
    reached = np.exp(logs - logs.max()).cumsum()
    places = np.searchsorted(reached, (np.arange(count) + rng.random()) / count * reached[-1])
    return rng.permutation(places.clip(max=len(logs) - 1))


class Student:
    """With the mean of the points, and their covariance as its scale."""

    def __init__(self, points: Array) -> None:
        self.mean = points.mean(axis=0)
        values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
        self._scales = np.sqrt(values.clip(min=max(1e-14 * values.max(), 1e-24)))
        self._vectors = vectors

    def whitened(self, differences: Array) -> Array:
        """Their squared lengths, in standard deviations."""
        return np.asarray(np.square(differences @ self._vectors / self._scales).sum(axis=1))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        normals = rng.standard_normal((count, len(self.mean))) * self._scales
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return np.asarray(self.mean + stretch * normals @ self._vectors.T)

    def log_density(self, points: Array) -> Array:
        d = len(self.mean)
        constant = math.lgamma((_FREEDOM + d) / 2) - math.lgamma(_FREEDOM / 2)
        constant -= d / 2 * math.log(_FREEDOM * math.pi) + np.log(self._scales).sum()
        distances = self.whitened(points - self.mean)
        return np.asarray(constant - (_FREEDOM + d) / 2 * np.log1p(distances / _FREEDOM))


def clusters(points: Array) -> list[Array]:
    """The points, cut wherever a gap along an axis is far wider than those on either side."""
    least = max(4 * points.shape[1], len(points) // 50, 8)
    for values in points.T if len(points) > 2 * least else ():
        ordered = np.sort(values)
        cut = least + int(np.diff(ordered[least - 1 : 1 - least]).argmax())
        sides = points[values < ordered[cut]], points[values >= ordered[cut]]
        is_apart = ordered[cut] - ordered[cut - 1] > _APART * min(
            ordered[:cut].std(), ordered[cut:].std()
        )
        if is_apart and all(len(np.unique(side[:, 0])) >= least / 2 for side in sides):
            return [*clusters(sides[0]), *clusters(sides[1])]
    return [points]


class Mixture:
    """Of one Student's t for each cluster of each cloud of points, in equal parts."""

    def __init__(self, clouds: Sequence[Array]) -> None:
        self._parts = [Student(part) for points in clouds for part in clusters(points)]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        drawn = np.array([part.draw(count, rng) for part in self._parts])
        return np.asarray(drawn[rng.integers(len(drawn), size=count), np.arange(count)])

    def log_density(self, points: Array) -> Array:
        logs = [part.log_density(points) for part in self._parts]
        return np.asarray(np.logaddexp.reduce(logs) - math.log(len(logs)))


@dataclass(frozen=True)
class Sample:
    """Weighted points in independent groups. The mean weight is the evidence."""

    points: Array
    log_weights: Array
    groups: int  # point k is in the group k modulo this

    @classmethod
    def of_clouds(cls, clouds: Sequence[tuple[Array, float]]) -> "Sample":
        """Each has as many points of equal weight, and its own log evidence."""
        points = np.stack([points for points, _ in clouds], axis=1)
        logs = np.tile([log_evidence for _, log_evidence in clouds], len(points))
        return cls(points.reshape(len(logs), -1), logs, len(clouds))

    def even(self, count: int, rng: np.random.Generator) -> Array:
        return self.points[resampled(self.log_weights, count, rng)]

    @property
    def weights(self) -> Array:
        return np.asarray(np.exp(self.log_weights - log_mean(self.log_weights)))

    def _by_group(self, values: Array) -> Array:
        return np.asarray(values.reshape(-1, self.groups, *values.shape[1:]).sum(axis=0).T)

    @np.errstate(all="ignore")
    def mean_and_std(self, values: Array) -> tuple[Sampled, Sampled]:
        """Of values[point, column]."""
        weights, centre = self.weights[:, None], values[self.log_weights.argmax()]
        offsets = np.where(weights > 0, values - centre, 0)
        count, mass, first, second = (
            self._by_group(part)
            for part in (np.ones_like(weights), weights, weights * offsets, weights * offsets**2)
        )
        return Groups(count, mass, centre[:, None], first, second).mean_and_std()

    @property
    def log_evidence(self) -> tuple[float, float]:
        """With its standard error."""
        masses = self._by_group(self.weights)
        relative = masses.std(ddof=1) / masses.mean() if self.groups > 1 else math.nan
        return log_mean(self.log_weights), float(relative / math.sqrt(self.groups))


@np.errstate(invalid="ignore")
def _next_step(gaps: Array, left: float) -> float:
    """The longest that keeps enough of the possible points effective, by bisection of its log."""
    needed = _EFFECTIVE * np.isfinite(gaps).sum()
    if effective(left * gaps) >= needed:
        return left
    low, high = math.log(1e-200), math.log(left)
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if effective(math.exp(middle) * gaps) >= needed else (low, middle)
        )
    return math.exp(low)


class _Cloud:
    """Points of equal weight, with their two log densities."""

    def __init__(self, points: Array, densities: Densities, rng: np.random.Generator) -> None:
        self.points, self._densities, self._rng = points, densities, rng
        self._logs = np.array(densities(points))

    @property
    @np.errstate(invalid="ignore")
    def gaps(self) -> Array:
        return np.where(np.isfinite(self._logs).all(axis=0), self._logs[1] - self._logs[0], -np.inf)

    def resample(self, logs: Array) -> None:
        places = resampled(logs, len(logs), self._rng)
        self.points, self._logs = self.points[places], self._logs[:, places]

    def _walked(self) -> Array:
        """Along the difference of two other points, which knows of ridges and of narrow modes."""
        (count, d), rng = self.points.shape, self._rng
        lengths = 2.38 / math.sqrt(2 * d) * 10 ** rng.uniform(-1.2, 0.2, (count, 1))
        differences = self.points[rng.permutation(count)] - self.points[rng.permutation(count)]
        return np.asarray(self.points + lengths * differences)

    @np.errstate(invalid="ignore")
    def move(self, share: float, most_sweeps: int) -> None:
        """By Metropolis and Hastings, under the two laws mixed, with this share of the later."""
        (count, d), rng, mix = self.points.shape, self._rng, np.array([1 - share, share])
        is_well_kept, moved = True, 0.0
        for sweep in range(_MOST_SWEEPS_UPHILL):
            student, is_independent = Student(self.points), is_well_kept or sweep % 3 == 0
            new = student.draw(count, rng) if is_independent else self._walked()
            logs = np.array(self._densities(new))
            gain = np.where(np.isfinite(logs).all(axis=0), mix @ (logs - self._logs), -np.inf)
            if is_independent:
                gain += student.log_density(self.points) - student.log_density(new)
            is_kept = -rng.standard_exponential(count) < gain
            distances = student.whitened(new - self.points) / (2 * d)
            moved += float(np.mean(is_kept * (1 if is_independent else distances.clip(max=1))))
            is_well_kept = is_kept.mean() >= _WELL_KEPT if is_independent else False
            rises = np.where(is_kept, mix @ (logs - self._logs), 0)
            is_climbing = rises.mean() > _CLIMBING * rises.std() / math.sqrt(count)
            self.points = np.where(is_kept[:, None], new, self.points)
            self._logs = np.where(is_kept, logs, self._logs)
            if not is_climbing and (moved >= _MOVED or sweep + 1 >= most_sweeps):
                return


def tempered(
    points: Array, densities: Densities, rng: np.random.Generator, most_sweeps: int
) -> tuple[Array, float]:
    """Carry points from one law to the other. Returns them, and the log ratio of the two masses."""
    cloud, share, log_ratio = _Cloud(points, densities, rng), 0.0, 0.0
    if not np.isfinite(cloud.gaps).any():
        raise Impossible(points)
    for steps_left in reversed(range(_MOST_STEPS)):
        left = 1 - share
        step = _next_step(cloud.gaps, left) if steps_left else left
        share = 1.0 if step == left else share + step
        log_ratio += log_mean(step * cloud.gaps)
        cloud.resample(step * cloud.gaps)
        cloud.move(share, most_sweeps)
        if share == 1:
            break
    return cloud.points, log_ratio
