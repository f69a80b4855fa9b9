"""Means, spreads and standard errors, of the states and the observables."""

from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any, ClassVar

import numpy as np

from ...compiler.records import Array
from ..estimator import binomial_interval
from ..findings import Findings
from ..moments import MomentTally
from ..plan import Plan
from .statistic import BY_OBSERVABLE, BY_STATE, Doubt, Statistic, Tallier, listed

_CONFIDENCE = 0.95
_SLIGHT = 1e-3  # of a mean
_ESTIMATES = ("mean", "std", "stderr")


def unanimous_bounds(findings: Findings, seen: float) -> Array:
    """By time and observable: how far from `seen` (0 or 1) a probability may be, where every path
    gave that value. NaN elsewhere.
    """
    model, main = findings.plan.model, findings.moments
    are_tests = [model.is_random and model.is_probability(name) for name in model.observables]
    means = main.mean[0, :, len(model.states) :]
    unanimous = (means == seen) & (main.count > 0) & np.array(are_tests, bool)
    for name, found in findings.reached.items():
        known = slice(None) if found.scored.is_lasting else -1
        unanimous[known, list(model.observables).index(name)] = False
    # Paths drawn under a tilt say nothing certain about an event that they never met.
    width = 1.0 if model.tilt else 1 - (1 - _CONFIDENCE) ** (1 / np.maximum(main.ess, 1))
    return np.where(unanimous, np.reshape(width, (-1, 1)), np.nan)


def _exact_intervals(findings: Findings) -> dict[str, tuple[float, float]]:
    """By probability that few paths hit or missed, at t_end. Weighted paths have none."""
    plan, main = findings.plan, findings.moments
    if plan.is_weighted(plan.method) or plan.couples_paths:
        return {}
    found = {
        name: binomial_interval(main.mean[0, -1, i], int(main.count[-1, 0]))
        for i, name in enumerate(plan.model.columns)
        if plan.model.is_probability(name) and name not in findings.reached
    }
    return {name: interval for name, interval in found.items() if interval}


class Means(Statistic):
    axes: ClassVar = {
        **dict.fromkeys(_ESTIMATES, BY_STATE),
        **{f"observable_{name}": BY_OBSERVABLE for name in (*_ESTIMATES, "upper_bound")},
        **dict.fromkeys(["alive", "ess"], ("time",)),
    }

    def talliers(self, plan: Plan, role: str, paths: int) -> Mapping[str, Tallier]:
        weighted = plan.is_weighted(plan.methods[role])
        return {role: MomentTally(len(plan.model.columns), paths, plan.grid.slots, weighted)}

    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        m, main, estimates = len(findings.plan.model.states), findings.moments, findings.estimate
        arrays: dict[str, Any] = {name: values[:, :m] for name, values in vars(estimates).items()}
        arrays |= {"alive": main.count[:, 0].astype(np.int64), "ess": main.ess}
        if findings.plan.model.observables:
            arrays |= {f"observable_{k}": values[:, m:] for k, values in vars(estimates).items()}
            arrays["observable_upper_bound"] = unanimous_bounds(findings, 0)
        return arrays

    def summary(self, findings: Findings) -> Mapping[str, Any]:
        plan, model = findings.plan, findings.plan.model
        final = {
            name: {key: values[-1, i] for key, values in vars(findings.estimate).items()}
            for i, name in enumerate(model.columns)
        }
        never, always = (unanimous_bounds(findings, seen)[-1] for seen in (0, 1))
        for i, name in enumerate(model.observables):
            if not np.isnan(never[i]):
                final[name] |= {"stderr": None, "upper_bound": never[i]}
            if not (np.isnan(always[i]) or model.tilt):
                final[name] |= {"stderr": None, "lower_bound": 1 - always[i]}
        for name, interval in _exact_intervals(findings).items():
            final[name]["interval"] = list(interval)
        return {
            "ess": findings.moments.ess[-1] if plan.is_weighted(plan.method) else None,
            "probabilities": list(filter(model.is_probability, model.observables)),
            "bounds": {
                model.states[i]: [end.value for end in pair] for i, pair in model.bounds.items()
            },
            "final": {state: final[state] for state in model.states},
            "observables": {name: final[name] for name in model.observables},
        }

    def notes(self, findings: Findings) -> Iterator[str]:
        sums, names = findings.totals.sums, findings.plan.model.columns
        apart = {*findings.plan.model.of_means, *findings.reached, *_exact_intervals(findings)}
        is_ordinary = np.array([name not in apart for name in names])
        for role, whose in ("main", "the"), ("reference", "the reference's"):
            if role in sums and (chosen := sums[role].rests_on_few & is_ordinary).any():
                # A rare exception to an otherwise steady value is no cause to doubt the answer.
                found = findings.estimate if role == "main" else findings.reference
                assert found
                matters = chosen & (found.stderr > _SLIGHT * np.abs(found.mean))[-1]
                text = (
                    f"A few paths carry {whose} mean or std of {listed(names, chosen)}, so the"
                    " standard error may be far too small. Try a smaller dt; if that does not help,"
                    " the tail is heavy or the event rare, and needs more paths or rare=NAME."
                )
                yield Doubt(text, about=compress(names, matters)) if matters.any() else text
                break
        if (simpler := sums["simpler"]).paths:
            yield (
                f"On {simpler.paths:,} of {findings.plan.paths:,} paths, some steps were taken in a"
                " simpler way (uncorrected, or explicit), because a coefficient was infinite or too"
                " steep there. Their error falls more slowly with dt."
            )
