"""The run against its reference."""

from collections.abc import Mapping
from typing import Any, ClassVar

from ..findings import Findings
from ..pairing import Pairing
from ..plan import Plan
from .statistic import BY_OBSERVABLE, BY_STATE, Reader, Statistic


class Errors(Statistic):
    axes: ClassVar = {
        **dict.fromkeys(["reference_mean", "reference_std", "reference_stderr"], BY_STATE),
        "error_stderr": BY_STATE,
        "observable_reference": BY_OBSERVABLE,
    }

    def reader(self, plan: Plan, paths: int) -> Reader | None:
        return Pairing(plan, paths) if plan.reference else None

    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        model, reference, comparison = findings.plan.model, findings.reference, findings.comparison
        if not (reference and comparison):
            return {}
        m = len(model.states)
        arrays = {f"reference_{key}": values[:, :m] for key, values in vars(reference).items()}
        arrays["error_stderr"] = comparison.error_stderr
        if model.observables and findings.plan.reference:
            arrays["observable_reference"] = reference.mean[:, m:]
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
        observables = {
            name: {"reference": reference.mean[-1, i]}
            for i, name in enumerate(model.observables, start=len(model.states))
            if findings.plan.reference
        }
        return {"error": errors, "observables": observables}
