"""A finished ensemble -> the statistics of result.h5, and the contents of summary.json."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.expressions import is_event
from ...models.native.records import Array
from ..numerics.comparison import Comparison, compare, estimate_of
from ..numerics.moments import Estimate
from ..numerics.totals import Totals
from .settings import Settings

Summary = dict[str, Any]

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Findings:
    settings: Settings
    totals: Totals
    estimate: Estimate  # of the states, then the observables
    reference: Estimate | None
    comparison: Comparison | None

    @classmethod
    def of(cls, settings: Settings, totals: Totals, table: Estimate | None) -> "Findings":
        plan = settings.plan
        reference = estimate_of(plan, totals.moments["reference"]) if plan.reference else table
        comparison = compare(plan, totals, table) if reference else None
        return cls(
            settings, totals, estimate_of(plan, totals.moments["main"]), reference, comparison
        )

    @property
    def lost_paths(self) -> int:
        return int(self.totals.losses.sum())

    @property
    def blew_up(self) -> bool:
        return bool(self.comparison and self.comparison.blew_up)

    def bounds(self, seen: float) -> Array:
        """By time and observable: how far from `seen` (0 or 1) a probability may be, where every
        path gave that value. NaN elsewhere.
        """
        model, m = self.settings.model, len(self.settings.model.states)
        main = self.totals.moments["main"]
        events = [model.is_random and is_event(value) for value in model.observables.values()]
        unanimous = (main.mean[0, :, m:] == seen) & (main.count > 0) & np.array(events, bool)
        # Paths drawn under a tilt say nothing certain about an event that they never met.
        width = 1.0 if model.tilt else 1 - (1 - _CONFIDENCE) ** (1 / np.maximum(main.ess, 1))
        return np.where(unanimous, np.reshape(width, (-1, 1)), np.nan)

    def statistics(self) -> dict[str, Any]:
        m, main = len(self.settings.model.states), self.totals.moments["main"]
        arrays = {name: values[:, :m] for name, values in vars(self.estimate).items()}
        arrays |= {"alive": main.count[:, 0].astype(np.int64), "ess": main.ess}
        if self.reference and self.comparison:
            arrays |= {
                f"reference_{k}": values[:, :m] for k, values in vars(self.reference).items()
            }
            arrays["error_stderr"] = self.comparison.error_stderr
        if self.settings.model.observables:
            arrays |= {
                f"observable_{k}": values[:, m:] for k, values in vars(self.estimate).items()
            }
            arrays["observable_upper_bound"] = self.bounds(0)
            if self.reference and self.settings.plan.reference:
                arrays["observable_reference"] = self.reference.mean[:, m:]
        return arrays

    def summary(self, seconds: dict[str, float], notes: list[str]) -> Summary:
        settings, plan, model = self.settings, self.settings.plan, self.settings.model
        final = {
            name: {key: values[-1, i] for key, values in vars(self.estimate).items()}
            for i, name in enumerate(model.columns)
        }
        return {
            "model": model.name,
            "scheme": settings.scheme,
            "correction": settings.correction,
            "reference": settings.reference,
            "dt": settings.dt,
            "t_end": settings.t_end,
            "ensemble": settings.ensemble,
            "seed": settings.seed,
            "steps": plan.grid.steps,
            "lost_paths": self.lost_paths,
            "status": "diverged" if self.lost_paths or self.blew_up else "ok",
            "reference_method": _reference_text(settings),
            "ess": self.totals.moments["main"].ess[-1] if plan.is_weighted(plan.method) else None,
            "seconds": seconds,
            "final": {state: final[state] for state in model.states},
            "error": self._errors(),
            "observables": self._observables(final),
            "notes": notes,
        }

    def _errors(self) -> Summary:
        if not (c := self.comparison):
            return {}
        return {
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
            for i, state in enumerate(self.settings.model.states)
        }

    def _observables(self, final: Summary) -> Summary:
        model, entries = self.settings.model, {}
        never, always = self.bounds(0)[-1], self.bounds(1)[-1]
        for i, name in enumerate(model.observables):
            entry = entries[name] = final[name]
            if not np.isnan(never[i]):
                entry |= {"stderr": None, "upper_bound": never[i]}
            if not (np.isnan(always[i]) or model.tilt):
                entry |= {"stderr": None, "lower_bound": 1 - always[i]}
            if self.reference and self.settings.plan.reference:
                entry["reference"] = self.reference.mean[-1, len(model.states) + i]
        return entries


def _reference_text(settings: Settings) -> str | None:
    method = settings.plan.reference
    if method and method.milstein == "exact":
        return "the closed form, on the same paths"
    if method:
        return f"{method.name} at dt/{method.parts}, on the same paths"
    if settings.reference == "file":
        return str(settings.reference_path or "as the repeated result holds it")
    return "the moment equations" if settings.solves_moments else None
