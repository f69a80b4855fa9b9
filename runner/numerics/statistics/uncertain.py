"""Random parameters: what the stored and the failing paths drew, and which of them matter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ....models.model import Model
from ....models.uncertain.values import even_normals, values_at
from ...compiler.records import Array, Mask
from ..findings import Findings
from ..plan import Plan
from ..population import Population
from ..rare.estimate import RareEstimate
from ..rare.strata import MET
from ..sensitivity.shares import KINDS, shares_in, swaps_of
from ..totals import Sums
from .statistic import Doubt, Statistic, listed

_VALUES, _MOST_POINTS = 2**22, 2**16  # of the sample that stands for the parameters' own law
_MOST_PAIRS = 200
_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}
_COVERED = 0.8  # of a rare event, by the ways whose failing paths were kept
_FEWEST_HITS = 30
_ROUGH = 0.05  # the standard error of a share


@dataclass(frozen=True)
class Drawn(Sums):
    values: Array  # by stored path and parameter

    def merged(self, other: "Drawn") -> "Drawn":
        return Drawn(np.concatenate([self.values, other.values]))


def _usual_values(model: Model) -> Array:
    """By parameter and point."""
    points = min(_VALUES // max(len(model.draws), len(model.drawn)), _MOST_POINTS)
    return values_at(model.drawn, model.draws, even_normals(len(model.draws), points))


@np.errstate(all="ignore")
def _correlations(model: Model, usual: Array) -> list[dict[str, Any]]:
    values = dict(zip(model.drawn_names, usual, strict=True))
    return [
        {
            "parameters": [first, second],
            "of_normals": correlation,
            "of_values": round(float(np.corrcoef(values[first], values[second])[0, 1]), 2),
        }
        for first, second, correlation in model.correlations[:_MOST_PAIRS]
    ]


def _of_failing_paths(found: RareEstimate, usual: Array) -> dict[str, dict[str, float]]:
    """By parameter: its quantiles there, its usual median, and the rank of the one in the other."""
    model, failing = found.model, found.failing
    if not failing or failing.covered(found.by_way.value[:, MET]) < _COVERED:
        return {}
    weights, entries = failing.weights(found.by_way.value[:, MET]), {}
    failed = values_at(model.drawn, model.draws, failing.normals.T)
    for name, values, own in zip(model.drawn_names, failed, usual, strict=True):
        order = np.argsort(values)
        places = np.searchsorted(weights[order].cumsum(), list(_QUANTILES.values()))
        entry = dict(zip(_QUANTILES, values[order][places].tolist(), strict=True))
        rank = ((own < entry["median"]).mean() + (own <= entry["median"]).mean()) / 2
        entries[name] = entry | {"usual": float(np.median(own)), "rank": float(rank)}
    return entries


def _rest_on_few(findings: Findings) -> Mask:
    """By observable: whether so few paths carry its variance that its shares have no bound."""
    plan, m = findings.plan, len(findings.plan.model.states)
    means = findings.estimate.mean[-1, m:]
    are_tests = np.array([*map(plan.model.is_probability, plan.model.observables)])
    are_seldom = are_tests & (np.minimum(means, 1 - means) * plan.paths < _FEWEST_HITS)
    return np.asarray(are_seldom | findings.moments.rests_on_few[m:])


def _sensitivity(findings: Findings) -> dict[str, dict[str, dict[str, float]]]:
    """By observable and factor. A formula of means has no variance to share."""
    model, shares = findings.plan.model, shares_in(findings.totals.sums["main shares"])
    unknown = np.where(_rest_on_few(findings), np.nan, 0)
    return {
        name: {
            factor: {
                key: float(number[i, k])
                for kind, share in zip(KINDS, (shares.first, shares.total), strict=True)
                for key, number in ((kind, share.value), (f"{kind}_stderr", share.stderr + unknown))
            }
            for i, factor in enumerate(swaps_of(model))
        }
        for k, name in enumerate(model.observables)
        if name not in model.of_means
    }


class Uncertain(Statistic):
    axes: ClassVar = {"parameter": ("parameter",), "parameter_values": ("path", "parameter")}

    def at_end(self, plan: Plan, population: Population) -> Mapping[str, Sums]:
        packs, rows = population.loop.packs, population.assembly.compiled.rows["drawn"]
        stored = min(plan.stored - packs.first_path, packs.paths)
        if not rows or stored <= 0:
            return {}
        return {"drawn": Drawn(population.take(slice(rows.start, rows.stop), stored).T.copy())}

    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        if not (names := findings.plan.model.drawn_names):
            return {}
        drawn = findings.totals.sums.get("drawn") or Drawn(np.empty((0, len(names))))
        return {"parameter": names, "parameter_values": drawn.values}

    def summary(self, findings: Findings) -> Mapping[str, Any]:
        model, entries = findings.plan.model, dict[str, Any]()
        if findings.plan.shares_variance:
            entries["sensitivity"] = _sensitivity(findings)
        if model.correlations or (model.drawn and findings.reached):
            usual = _usual_values(model)
            entries["correlations"] = _correlations(model, usual)
            entries["rare"] = {
                name: {"parameters": own}
                for name, found in findings.reached.items()
                if (own := _of_failing_paths(found, usual))
            }
        return {key: entry for key, entry in entries.items() if entry}

    def notes(self, findings: Findings) -> Iterator[str]:
        plan, sums = findings.plan, findings.totals.sums
        yield from plan.model.notes
        if not plan.shares_variance:
            return
        if names := plan.model.of_means:
            yield f"No path has a value of {listed(names, names)}, so it has no shares."
        if any(sums[role].count[-1, 0] < plan.paths for role in plan.variants):
            yield Doubt("Paths with swapped draws were lost, so the shares are biased. Lower dt.")
        errors = {  # NaN where a few paths carry the variance
            name: max(entry[f"{kind}_stderr"] for entry in own.values() for kind in KINDS)
            for name, own in _sensitivity(findings).items()
        }
        if rough := listed(errors, (not error <= _ROUGH for error in errors.values())):
            yield (
                f"The shares of {rough} are rough. Raise ensemble, or give tolerance=2% to have"
                " each within 0.02."
            )
