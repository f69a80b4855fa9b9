"""The one estimator. Every way of sampling hands back sums over 32 independent groups.

A group is the plain paths in one lane of every pack, one scrambling of the Sobol' points, or every
32nd replica of a subset simulation. Paired runs have the same paths in each group. A target is a
function of the means that those sums give, and arithmetic on `Sampled` means carries its error:

    change = coarse.mean() - fine.mean()
    change.value, change.stderr
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiler.records import LANES, Array
from .totals import Sums

NORMAL_95 = 1.96  # half of a 95% interval, in standard errors
_USUAL_SHARE = 0.25  # of a variance, that one group may hold where the tail is light
_WIDENING_PER_SHARE = 4
_MANY_HITS = 30


@dataclass(frozen=True)
class Sampled:
    """An estimate, and each group's *influence*: how far leaving it out would move that.

    Influences are taken to first order, and scaled so that their squares add up to the variance.
    """

    value: Array
    influences: Array  # with one more axis, by group

    @classmethod
    def exact(cls, value: Array) -> "Sampled":
        return cls(value, np.zeros((*value.shape, LANES)))

    @classmethod
    def stacked(cls, parts: list["Sampled"]) -> "Sampled":
        return cls(np.array([p.value for p in parts]), np.array([p.influences for p in parts]))

    @np.errstate(all="ignore")
    def __add__(self, other: "Sampled") -> "Sampled":
        return Sampled(self.value + other.value, self.influences + other.influences)

    def __sub__(self, other: "Sampled") -> "Sampled":
        return self + other * -1

    @np.errstate(all="ignore")
    def __mul__(self, factor: float) -> "Sampled":
        return Sampled(self.value * factor, self.influences * factor)

    @np.errstate(all="ignore")
    def times(self, other: "Sampled") -> "Sampled":
        ours, theirs = self.value[..., None], other.value[..., None]
        return Sampled(self.value * other.value, self.influences * theirs + ours * other.influences)

    @np.errstate(all="ignore")
    def over(self, other: "Sampled") -> "Sampled":
        return self.times(Sampled(1 / other.value, -other.influences / other.value[..., None] ** 2))

    def __getitem__(self, index: Any) -> "Sampled":
        return Sampled(self.value[index], self.influences[index])

    def sum(self) -> "Sampled":
        """Over the first axis."""
        return Sampled(self.value.sum(axis=0), self.influences.sum(axis=0))

    def transposed(self) -> "Sampled":
        return Sampled(self.value.swapaxes(0, 1), self.influences.swapaxes(0, 1))

    def integral(self, times: Array) -> "Sampled":
        """Along the first axis, up to each time, by the trapezoidal rule."""

        def running(values: Array) -> Array:
            areas = (values[1:] + values[:-1]).T * np.diff(times) / 2
            return np.cumsum(np.concatenate([0 * values[:1], areas.T]), axis=0)

        return Sampled(running(self.value), running(self.influences))

    def with_columns(self, columns: Mapping[int, "Sampled"]) -> "Sampled":
        """Those of the second axis replaced."""
        value, influences = self.value.copy(), self.influences.copy()
        for k, column in columns.items():
            value[:, k], influences[:, k] = column.value, column.influences
        return Sampled(value, influences)

    @property
    @np.errstate(all="ignore")
    def stderr(self) -> Array:
        return np.asarray(np.sqrt(np.square(self.influences).sum(axis=-1)))


def student(samples: int) -> float:
    """The 97.5% point of Student's t for their groups, by its series in 1/freedom.

    That is within 1% from five samples on.
    """
    freedom = min(max(samples, 2), LANES) - 1
    return NORMAL_95 + 2.372 / freedom + 2.823 / freedom**2 + 2.556 / freedom**3


def binomial_interval(share: float, paths: int) -> tuple[float, float] | None:
    """Clopper and Pearson's exact 95% interval for a probability, where few paths hit or few miss.

    None where so many do both that the normal interval will serve, and where all paths agree.
    """
    hits = round(share * paths) if 0 < share < 1 else 0
    if not 0 < min(hits, paths - hits) < _MANY_HITS:
        return None
    from scipy.special import betaincinv  # few runs need it, and it is slow to load

    misses = paths - hits
    return float(betaincinv(hits, misses + 1, 0.025)), float(betaincinv(hits + 1, misses, 0.975))


@np.errstate(all="ignore")
def widening(squares: Array, other_excess: Array | float = 0.0) -> Array:
    """The factor on a sampling bound, from the influences' squares[..., group].

    If a few samples carry the variance, then rarer ones that were not drawn carry more, and the
    standard error is usually too small. So the bound grows with the share of the variance that is
    in one group, beyond what a light tail would put there.
    """
    excess = np.nan_to_num(squares.max(axis=-1) / squares.sum(axis=-1)) - _USUAL_SHARE
    return np.asarray(1 + _WIDENING_PER_SHARE * np.maximum(excess, other_excess).clip(min=0))


@dataclass(frozen=True)
class Groups(Sums):
    """Sums over each group's live samples, with the weight w = Z in a weighted run, and else 1.

    The axes are time or run, then column and group. A field has length 1 on any it does not need.
    """

    count: Array  # of the samples
    mass: Array  # Σw
    centre: Array  # one for all groups; near the mean, so that rounding spares a tiny spread
    first: Array  # Σw(x − centre)
    second: Array  # Σw(x − centre)²

    @np.errstate(all="ignore")
    def merged(self, other: "Groups") -> "Groups":
        """The other's sums are first moved to this centre, by x − centre = (x − other's) + gap."""
        gap = other.centre - self.centre
        first = other.first + gap * other.mass
        second = self.second + other.second + gap * (first + other.first)
        count, mass = self.count + other.count, self.mass + other.mass
        return Groups(count, mass, self.centre, self.first + first, second)

    def mean(self) -> Sampled:
        """One group alone has no spread to show, so all of its mean counts as error."""
        mean = self.mean_and_std()[0]
        if np.count_nonzero(self.count) > 1:
            return mean
        return Sampled(mean.value, mean.value[..., None] * (self.count > 0))

    @np.errstate(all="ignore")
    def mean_and_std(self, tilted: bool = False) -> tuple[Sampled, Sampled]:
        """An average Σa/Σb over G groups has the error Σ(aₖ − bₖ·average)/Σb, to first order. Term
        k of that sum, times Bessel's √(G/(G − 1)), is the influence of group k.
        """
        first, second, mass, centre = self.first, self.second, self.mass, self.centre
        if tilted:
            # The average is then Σwx over the count of paths, not over Σw. That does not follow a
            # shift of x, so the sums are moved from the centre to 0.
            second = second + centre * (2 * first + centre * mass)
            first, mass, centre = first + centre * mass, self.count, 0 * centre
        total_mass = mass.sum(-1, keepdims=True)
        groups = np.count_nonzero(self.count, -1, keepdims=True)  # those with a live sample
        scale = np.sqrt(groups / (groups - 1)) / total_mass
        mean = first.sum(-1, keepdims=True) / total_mass
        mean_square = second.sum(-1, keepdims=True) / total_mass
        std = np.sqrt(np.abs(mean_square - mean**2))
        of_mean = scale * (first - mass * mean)
        of_variance = scale * (second - mass * mean_square) - 2 * mean * of_mean
        of_std = of_variance / np.where(std > 0, 2 * std, np.inf)  # 0 where there is no spread
        return Sampled((centre + mean)[..., 0], of_mean), Sampled(std[..., 0], of_std)
