"""What one run says about the targets, however it was sampled.

An observable is one *measure*: its mean at t_end. A state is two: its mean and its std, each as an
RMS over the saved times. Each slope is one more, and so is each share of a variance. Arrays here
run over the measures, in that order.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ....models.model import Model
from ...compiler.records import LANES, Array, Mask
from ..estimator import Sampled, student, widening
from ..sensitivity.shares import KINDS, share_name
from ..slopes.differences import Difference, Means, slope_name
from .curves import SIGMAS, STUDENT, error_over_stderr, mode_shares, without_noise

_NO_HITS = 3.0  # over the count of paths: the 95% bound on what none of them met
_HEAVY_WIDENING = 2.0  # from here on, the tail is called heavy
_ERROR_PER_DOUBLING = 0.5  # a third if the mean is smooth in the parameter, and 1 at a corner


class Measure(NamedTuple):
    name: str
    column: str  # the state or the observable that it is of
    parameter: str | None = None  # by which it is a slope
    is_share: bool = False  # of its variance


def measures_of(
    model: Model, targets: tuple[str, ...], parameters: list[str], factors: list[str]
) -> list[Measure]:
    observed = [name for name in targets if name in model.observables]
    states = [name for name in targets if name not in observed]
    slopes = [Measure(slope_name(name, by), name, by) for by in parameters for name in observed]
    shares = [
        Measure(share_name(name, factor, kind), name, is_share=True)
        for kind in KINDS
        for factor in factors
        for name in observed
        if name not in model.of_means
    ]
    return [Measure(name, name) for name in observed + 2 * states] + slopes + shares


@dataclass(frozen=True)
class Reading:
    """Of a run, or of the finer run of a pair."""

    paths: int
    value: Array  # an observable's mean, or a state's RMS
    stderr: Array
    sampling: Array  # the 95% bound on the sampling error
    change: Array  # the coarser run less the finer; for a state, its RMS without the noise
    noise: Array  # the standard error of that
    is_heavy: Mask  # a few paths carry the variance
    is_probability: Any = False
    is_constant: Any = False  # every path gave one value, where others were possible
    spread: Any = 0.0  # an observable's std
    least_size: Any = 0.0  # that the tolerance is relative to
    bias: Any = 0.0  # the error that the size of a slope's change leaves
    bias_noise: Any = 0.0  # by which that may be off; `sampling` includes it
    overreach: Any = 0.0  # an error of a slope, because its change spans a whole feature
    # The rest are of the run as a whole.
    tries: float = 0.0  # the steps that a path cost
    coarse_tries: float = 0.0  # and in the coarser run
    firings: float = 0.0  # the part of either that is events
    lost: int = 0  # paths, with those on which events were left out
    is_crowded: bool = False  # some were
    too_long: float = 0.0  # the share of the paths on which a step was
    blind: int = 0  # the paths on which one may have missed a whole motion
    have_states_settled: bool = True  # between the two runs
    lasting_rate: float = 0.0  # of the fastest motion that a plain scheme must follow

    @property
    def size(self) -> Array:
        return np.asarray(np.fmax(np.abs(self.value), self.least_size))

    @property
    def is_sound(self) -> bool:
        return not self.lost and bool(np.isfinite([self.value, self.change, self.stderr]).all())


def joined(parts: list[Reading], **whole: Any) -> Reading:
    """The measures of them all, with what holds for the `whole` run."""
    names = [field.name for field in fields(Reading)]
    by_measure: dict[str, Any] = {
        name: np.concatenate([np.broadcast_to(getattr(p, name), p.value.shape) for p in parts])
        for name in names[1 : names.index("tries")]
    }
    return replace(parts[0], **by_measure | whole)


@np.errstate(all="ignore")
def read(fine: Sampled, coarse: Sampled, paths: int, least: Array, excess: Any = 0.0) -> Reading:
    """Of single numbers. For a run that has no pair, `coarse` is `fine`.

    A standard error of 0 is no evidence, so `least` is what one more path would add if its outcome
    were another. `excess` is that of `widening`.
    """
    change, factor = coarse - fine, widening(np.square(fine.influences), excess)
    width = student(paths if paths > 1 else LANES)  # a single path's groups are stretches of time
    sampling = np.fmax(width * factor * fine.stderr, _NO_HITS * least)
    noise = np.hypot(width / STUDENT * change.stderr, least)
    return Reading(
        paths, fine.value, fine.stderr, sampling, change.value, noise, factor > _HEAVY_WIDENING
    )


def rms(curves: Array) -> Array:
    return np.asarray(np.sqrt(np.square(curves).mean(axis=1)))


@np.errstate(all="ignore")
def read_curves(fine: Sampled, coarse: Sampled, paths: int, excess: Any) -> Reading:
    """Likewise, of curves over time, each as an RMS."""
    change, factor = coarse - fine, widening(np.square(fine.influences).sum(axis=1), excess)
    stderr, shares = rms(fine.stderr), mode_shares(change.influences)
    sampling = error_over_stderr(mode_shares(fine.influences)) * factor * stderr
    net, noise = without_noise(rms(change.value), rms(change.stderr), shares)
    return Reading(paths, rms(fine.value), stderr, sampling, net, noise, factor > _HEAVY_WIDENING)


def read_slopes(
    each: Difference, means: Means, is_paired: bool, of: Reading, least: Array
) -> Reading:
    """By one parameter, of the observables whose own reading is `of`."""
    weights = each.weights()
    fine, coarse = (each.combined(means, weights, is_finer) for is_finer in (is_paired, False))
    reading = read(fine, coarse, of.paths, least * max(map(abs, weights.values())))
    doubling = each.combined(means, each.doubling, is_paired) * _ERROR_PER_DOUBLING
    unseen = SIGMAS * doubling.stderr  # shrinks as paths are added
    return replace(
        reading,
        sampling=np.where(np.isinf(of.sampling), np.inf, reading.sampling + unseen),
        is_constant=of.is_constant,
        least_size=each.least_size(of.value),
        bias=np.abs(doubling.value),
        bias_noise=unseen,
    )
