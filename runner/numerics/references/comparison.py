"""The error of a run against its reference. docs/method.md defines the measures."""

from dataclasses import dataclass, replace

import numpy as np

from ...compiler.records import Array, Mask
from ..estimator import Sampled
from ..moments import Estimate
from ..plan import Plan
from ..totals import Totals
from ..windows import evaluated
from .pairing import difference_stderr

ROUNDING = 1e-12  # a relative error below this says nothing about the scheme
_BLOWN_UP = 1e3
_FEW_EFFECTIVE = 0.05  # of the paths


@dataclass(frozen=True)
class Comparison:
    """The first three are by time and column, the rest by column. NaN means unknown."""

    reference_mean: Array
    reference_std: Array
    error_stderr: Array
    mean: Array
    std: Array
    strong: Array
    noise: Array
    std_noise: Array  # roughly, as if the paths were normal
    reference_error: Array  # the reference's own, on the scale of `mean`
    reference_std_error: Array
    final_reference_error: Array  # of its mean at t_end, not relative
    scale: Array  # of `mean`
    state_size: Array  # the RMS of the reference state
    mean_is_zero: Mask  # so that `scale` is `state_size`

    @property
    def resolved(self) -> Mask:
        return self.mean > np.maximum(2 * self.noise, ROUNDING)

    @property
    def blew_up(self) -> Mask:
        """Against the state's size, since sampling noise alone can dwarf a small mean."""
        return self.mean * self.scale > _BLOWN_UP * self.state_size


def is_strongly_tilted(plan: Plan, totals: Totals) -> bool:
    return bool(plan.model.tilt) and totals.sums["main"].ess[-1] < _FEW_EFFECTIVE * plan.paths


def means_of_formulas(plan: Plan, totals: Totals, role: str) -> dict[int, Sampled]:
    """By column and then time: the observables that are formulas of means."""
    model = plan.model
    if not model.of_means:
        return {}
    means = totals.sums[f"{role} ingredients"].mean_and_std(bool(model.tilt))[0]
    means = means if model.is_random else Sampled.exact(means.value)
    times = plan.grid.times if len(means.value) == plan.grid.slots else plan.grid.times[[0, -1]]
    found = evaluated(model.of_means, means, times, model.is_random)
    return {model.columns.index(name): curve for name, curve in found.items()}


def sampled_moments(plan: Plan, totals: Totals, role: str) -> tuple[Sampled, Sampled]:
    """The mean and the std by time and column, for a plan that keeps groups.

    A formula of means has no std.
    """
    tilted = bool(plan.model.tilt)
    found = totals.sums[role].estimate(tilted)  # it resolves a tiny spread better than the groups
    mean, std = Sampled.exact(found.mean), Sampled.exact(0 * found.mean)
    if plan.model.is_random:
        mean, std = totals.sums[f"{role} groups"].mean_and_std(tilted)
        mean, std = replace(mean, value=found.mean), replace(std, value=found.std)
    if formulas := means_of_formulas(plan, totals, role):
        unknown = dict.fromkeys(formulas, Sampled.exact(np.nan * found.mean[:, 0]))
        return mean.with_columns(formulas), std.with_columns(unknown)
    return mean, std


def estimate_of(plan: Plan, totals: Totals, role: str) -> Estimate:
    """Of the states, then the observables."""
    found: Estimate = totals.sums[role].estimate(tilted=bool(plan.model.tilt))
    if not plan.model.is_random:
        none = np.where(np.isnan(found.mean), np.nan, 0.0)
        found = Estimate(found.mean, none, none)
    elif plan.is_sobol and role != "check":
        found = replace(found, stderr=sampled_moments(plan, totals, role)[0].stderr)
    if formulas := means_of_formulas(plan, totals, role):
        found = Estimate(*(values.copy() for values in vars(found).values()))
    for k, curve in formulas.items():
        found.mean[:, k], found.std[:, k], found.stderr[:, k] = curve.value, np.nan, curve.stderr
    return found


@np.errstate(all="ignore")
def compare(plan: Plan, totals: Totals, run: Estimate, reference: Estimate) -> Comparison:
    """A reference that was not simulated is NaN at the times and columns that it does not hold."""
    sums, is_paired = totals.sums, plan.reference is not None
    held = np.isfinite(reference.mean[:, : len(plan.model.states)]).all(axis=1) | is_paired

    def rms(values: Array) -> Array:
        top = np.abs(values[held]).max(axis=0, initial=1e-300)  # squares could overflow
        return np.asarray(top * np.sqrt(np.sum((values[held] / top) ** 2, axis=0) / held.sum()))

    def relative(error: Array, scale: Array) -> Array:
        return np.where(error == 0, 0, error / np.where(scale > 0, scale, np.nan))

    mean_size, std_size = rms(reference.mean), rms(reference.std)
    state_size = np.hypot(mean_size, np.nan_to_num(std_size))
    mean_is_zero = mean_size < np.fmax(3 * rms(reference.stderr), 1e-9 * state_size)
    strong = unknown = np.full(len(mean_size), np.nan)
    if is_paired:
        # A few wild paths swell the standard error, and prove nothing of the mean.
        mean_is_zero &= ~sums["reference"].rests_on_few
        stderr = difference_stderr(sums) if plan.model.is_random else 0 * run.mean
        if (plan.is_sobol or plan.model.of_means) and plan.model.is_random:
            ours, theirs = (sampled_moments(plan, totals, r)[0] for r in ("main", "reference"))
            stderr = (ours - theirs).stderr
        pairs = sums["difference"]
        scatter = np.sqrt(np.abs(pairs.spread[0]) / pairs.count)
        strong = relative(rms(np.hypot(pairs.mean[0], scatter)), state_size)
    else:
        stderr, scatter = np.hypot(run.stderr, reference.stderr), run.std
    scale = np.where(mean_is_zero, state_size, mean_size)
    check = estimate_of(plan, totals, "check") if "check" in sums else None
    return Comparison(
        reference_mean=reference.mean,
        reference_std=reference.std,
        error_stderr=stderr,
        mean=relative(rms(run.mean - reference.mean), scale),
        std=relative(rms(run.std - reference.std), std_size),
        strong=strong,
        noise=relative(rms(stderr), scale),
        std_noise=relative(rms(scatter), std_size) / np.sqrt(sums["main"].ess.min()),
        reference_error=relative(rms(check.mean - reference.mean), scale) if check else unknown,
        reference_std_error=relative(rms(check.std - reference.std), std_size)
        if check
        else unknown,
        final_reference_error=np.abs(check.mean - reference.mean)[-1] if check else unknown,
        scale=scale,
        state_size=state_size,
        mean_is_zero=mean_is_zero,
    )


def fitted_order(steps: list[float], errors: list[float]) -> float | None:
    """The slope of log error against log dt, by least squares."""
    if len(set(steps)) < 2:
        return None
    return float(np.polyfit(np.log(steps), np.log(errors), 1)[0])
