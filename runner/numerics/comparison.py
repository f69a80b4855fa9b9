"""The error of a run against its reference. docs/method.md defines the measures."""

from dataclasses import dataclass

import numpy as np

from ..compiler.records import Array, Mask
from .moments import Estimate, Moments
from .pairing import difference_stderr
from .plan import Plan
from .totals import Totals

ROUNDING = 1e-12  # a relative error below this says nothing about the scheme
_BLOWN_UP = 1e3


@dataclass(frozen=True)
class Comparison:
    """The first three are by time and state, the rest by state. NaN means unknown."""

    reference_mean: Array
    reference_std: Array
    error_stderr: Array
    mean: Array
    std: Array
    strong: Array
    noise: Array
    reference_error: Array  # the reference's own, on the scale of `mean`
    scale: Array  # of `mean`
    state_size: Array  # the RMS of the reference state
    mean_is_zero: Mask  # so that `scale` is `state_size`

    @property
    def resolved(self) -> Mask:
        return self.mean > np.maximum(2 * self.noise, ROUNDING)

    @property
    def blew_up(self) -> bool:
        """Against the state's size, since sampling noise alone can dwarf a small mean."""
        return bool((self.mean * self.scale > _BLOWN_UP * self.state_size).any())


def estimate_of(plan: Plan, moments: Moments) -> Estimate:
    """Of the states, then the observables."""
    estimate = moments.estimate(tilted=bool(plan.model.tilt))
    if plan.model.is_random:
        return estimate
    return Estimate(estimate.mean, *[np.where(np.isnan(estimate.mean), np.nan, 0.0)] * 2)


@np.errstate(all="ignore")
def compare(plan: Plan, totals: Totals, table: Estimate | None = None) -> Comparison:
    """Against the plan's own reference, or else a `table` that is NaN at times it does not hold."""
    m, moments = len(plan.model.states), totals.sums

    def states_of(role: str) -> Estimate:
        whole = estimate_of(plan, moments[role])
        return Estimate(whole.mean[:, :m], whole.std[:, :m], whole.stderr[:, :m])

    run, reference = states_of("main"), table or states_of("reference")
    held = np.isfinite(reference.mean).all(axis=1) | (table is None)

    def rms(values: Array) -> Array:
        top = np.abs(values[held]).max(axis=0, initial=1e-300)  # squares could overflow
        return np.asarray(top * np.sqrt(np.sum((values[held] / top) ** 2, axis=0) / held.sum()))

    def relative(error: Array, scale: Array) -> Array:
        return np.where(error == 0, 0, error / np.where(scale > 0, scale, np.nan))

    mean_size, std_size = rms(reference.mean), rms(reference.std)
    state_size = np.hypot(mean_size, np.nan_to_num(std_size))
    mean_is_zero = mean_size < np.fmax(3 * rms(reference.stderr), 1e-9 * state_size)
    if not table:  # a few wild paths swell the standard error, and prove nothing of the mean
        mean_is_zero &= ~moments["reference"].rests_on_few[:m]
    scale = np.where(mean_is_zero, state_size, mean_size)
    strong = own_error = np.full(m, np.nan)
    if table:
        stderr = np.hypot(run.stderr, reference.stderr)
    else:
        stderr = difference_stderr(moments, m) if plan.model.is_random else 0 * run.mean
        pairs = moments["difference"]
        distance = np.hypot(pairs.mean[0], np.sqrt(np.abs(pairs.spread[0]) / pairs.count))
        strong = relative(rms(distance), state_size)
        if "check" in moments:
            own_error = relative(rms(states_of("check").mean - reference.mean), scale)
    return Comparison(
        reference_mean=reference.mean,
        reference_std=reference.std,
        error_stderr=stderr,
        mean=relative(rms(run.mean - reference.mean), scale),
        std=relative(rms(run.std - reference.std), std_size),
        strong=strong,
        noise=relative(rms(stderr), scale),
        reference_error=own_error,
        scale=scale,
        state_size=state_size,
        mean_is_zero=mean_is_zero,
    )


def fitted_order(steps: list[float], errors: list[float]) -> float | None:
    """The slope of log error against log dt, by least squares."""
    if len(set(steps)) < 2:
        return None
    return float(np.polyfit(np.log(steps), np.log(errors), 1)[0])
