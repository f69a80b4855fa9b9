"""The run against its reference."""

from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any, ClassVar

import numpy as np

from ....models.language.expressions import degree
from ..findings import Findings
from ..plan import Plan
from ..references.comparison import ROUNDING
from ..references.pairing import Pairing
from ..stiffness import TOO_FAST, noisy_rate
from .statistic import BY_OBSERVABLE, BY_STATE, Doubt, Reader, Statistic, listed

_WELL_BELOW = 0.25
ZERO_MEAN = "The reference mean of"  # opens a note that only explains the states' errors
_LARGE_STD_ERROR = 0.02
_UNSETTLED_STD = 0.05
_SHAPE_THE_NOISE = "Try correction=parabolic, which follows the noise within a step, or lower dt."


def _compared_observables(findings: Findings) -> dict[str, dict[str, Any]]:
    """The verdict on each observable that the reference holds, at t_end."""
    model, c, verdicts = findings.plan.model, findings.comparison, {}
    for i, name in enumerate(model.observables, start=len(model.states)):
        if name in findings.reached:  # the reference has too few paths to say anything of it
            continue
        if c and (findings.plan.reference or np.isfinite(c.reference_mean[-1, i])):
            reference, noise = c.reference_mean[-1, i], c.error_stderr[-1, i]
            with np.errstate(invalid="ignore"):
                error = findings.estimate.mean[-1, i] - reference
            verdicts[name] = {
                "reference": reference,
                "error": error,
                "noise": noise,
                "resolved": abs(error) > np.maximum(2 * noise, ROUNDING * abs(reference)),
                "reference_error": c.final_reference_error[i],
            }
    return verdicts


class Errors(Statistic):
    axes: ClassVar = {
        **dict.fromkeys(["reference_mean", "reference_std", "reference_stderr"], BY_STATE),
        "error_stderr": BY_STATE,
        **{
            f"observable_{name}": BY_OBSERVABLE
            for name in ("reference", "reference_stderr", "error_stderr")
        },
    }

    def reader(self, plan: Plan, paths: int, survey: None) -> Reader | None:
        return Pairing(plan, paths) if plan.reference else None

    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        model, reference, comparison = findings.plan.model, findings.reference, findings.comparison
        if not (reference and comparison):
            return {}
        m = len(model.states)
        arrays = {f"reference_{key}": values[:, :m] for key, values in vars(reference).items()}
        arrays["error_stderr"] = comparison.error_stderr[:, :m]
        if _compared_observables(findings):
            arrays["observable_reference"] = reference.mean[:, m:]
            arrays["observable_reference_stderr"] = reference.stderr[:, m:]
            arrays["observable_error_stderr"] = comparison.error_stderr[:, m:]
        return arrays

    def summary(self, findings: Findings) -> Mapping[str, Any]:
        model, reference, c = findings.plan.model, findings.reference, findings.comparison
        if not (reference and c):
            return {"error": {}}
        errors = {
            state: {
                "mean": c.mean[i],
                "noise": c.noise[i],
                "std": c.std[i],
                "strong": c.strong[i],
                "resolved": c.resolved[i],
                "reference_error": c.reference_error[i],
                "scale": c.scale[i],
                "scaled_by": "state" if c.mean_is_zero[i] else "mean",
            }
            for i, state in enumerate(model.states)
        }
        return {"error": errors, "observables": _compared_observables(findings)}

    def notes(self, findings: Findings) -> Iterator[str]:
        plan, c = findings.plan, findings.comparison
        if not c:
            return
        states, is_fine = (
            plan.model.states,
            plan.reference and (plan.reference.correction or plan.reference.milstein == "exact"),
        )
        fix = "Raise reference.refine" if is_fine else "Use reference=fine"
        m = len(states)
        if (coarse := (c.resolved & (c.reference_error > _WELL_BELOW * c.mean))[:m]).any():
            yield (
                f"The reference's own error (up to {c.reference_error[:m][coarse].max():.2g}) is"
                f" not well below the mean error of {listed(states, coarse)}. {fix}."
            )
        least = max(_UNSETTLED_STD, 3 / np.sqrt(max(findings.moments.ess.min(), 1)))
        if (moving := c.reference_std_error[:m] > least).any():
            change = c.reference_std_error[:m][moving].max()
            size = f"{change:.0%}" if change < 10 else f"{change:.2g} times its size"
            yield Doubt(
                f"The reference has not converged: its own std of {listed(states, moving)} still"
                f" changes by {size} when its step is"
                " doubled. The true errors may be far larger than those shown. Lower dt.",
                about=compress(states, moving),
            )
        verdicts = _compared_observables(findings)
        if any(slow := [_has_not_settled(verdict) for verdict in verdicts.values()]):
            yield Doubt(
                f"The reference's own error in {listed(verdicts, slow)} is not small beside the"
                " error shown: the changes hardly shrink with the step, so the true error may be"
                f" far larger. {fix}, or lower dt.",
                about=compress(verdicts, slow),
            )
        if (is_zero := c.mean_is_zero[:m]).any():
            yield (
                f"{ZERO_MEAN} {listed(states, is_zero)} is zero within sampling noise, so"
                " the mean error is relative to the RMS of the state. Judge dt by the std error."
            )
        wide = (c.std > np.maximum(_LARGE_STD_ERROR, 3 * c.std_noise))[:m]
        is_corrected = plan.method.correction in ("additive", "parabolic")
        if is_corrected and wide.any() and not findings.lost_paths:
            yield (
                f"The std of {listed(states, wide)} is off by {c.std[:m][wide].max():.1%}."
                f" {_SHAPE_THE_NOISE if _would_parabola_help(findings) else 'Lower dt.'}"
            )


def _would_parabola_help(findings: Findings) -> bool:
    """It mends what white noise does within a step, but not the error of a nonlinear drift."""
    plan, model = findings.plan, findings.plan.model
    is_linear = all(degree(c) <= 1 for c in (*model.drift, *model.diffusion.values()))
    is_smooth = not (model.bounds or model.events or model.signals)
    # Its areas lengthen a chain's list, perhaps past the limit.
    if plan.method.correction != "additive" or plan.rare or not (is_linear and is_smooth):
        return False
    rate = noisy_rate(plan.compiled(), plan.grid.times, findings.estimate)
    return bool(model.diffusion) and rate * plan.grid.dt < TOO_FAST


def _has_not_settled(verdict: Mapping[str, Any]) -> bool:
    least = _WELL_BELOW * abs(verdict["error"]), ROUNDING * abs(verdict["reference"])
    return bool(verdict["reference_error"] > max(*least, 2 * verdict["noise"]))
