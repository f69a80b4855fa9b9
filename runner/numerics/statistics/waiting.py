"""Paths on which a `first` has not been met by t_end, and so counts as t_end.

That matters only where the observable would change if the time were later. It does not in
`first(x > 1) < 5`, nor in `min(first(x > 1), t_end)`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....models.language.expressions import evaluate_many
from ...compiler.records import Array
from ...compiler.terms import SIGNAL_ROWS
from ..findings import Findings
from ..plan import Plan
from ..population import Population
from ..totals import Sums
from .statistic import Doubt, Statistic, listed, weights_of

# The wait matters if doubling it moves the mean by more than both of these.
_SHARE_OF_MEAN, _SHARE_OF_STDERR = 1e-3, 0.5


@dataclass(frozen=True)
class Waits(Sums):
    """Weighted sums over the paths. The last three are by observable."""

    mass: Array
    waiting: Array  # of the paths whose value would change
    stopped: Array  # of those among them that an event has stopped
    change: Array  # of its size, if the wait were at least twice as long

    def merged(self, other: "Waits") -> "Waits":
        return Waits(*(own + vars(other)[name] for name, own in vars(self).items()))


def _variables(plan: Plan, population: Population) -> dict[str, Any]:
    """At t_end, by kind. Those that differ by path are arrays."""
    model, t_end, pack = plan.model, plan.grid.t_end, population.assembly.compiled.rows
    at: dict[str, Any] = {
        kind: population.take(slice(rows.start, rows.stop)) for kind, rows in pack.items() if rows
    }
    limits = np.array([[-np.inf, np.inf]] * len(model.states))
    for i, pair in model.bounds.items():
        limits[i] = [end.value for end in pair]
    first = population.loop.end.signal_row
    signals = [population.take(first + SIGNAL_ROWS * k) for k in range(model.signals)]
    return at | {
        "state": at["state"].clip(limits[:, :1], limits[:, 1:]),
        "time": [t_end],
        "input": [signal.at(t_end) for signal in model.inputs.values()],
        "load": signals,
        "delayed": signals[model.loads :],
    }


def _observed(plan: Plan, at: dict[str, Any], unmet: Array) -> Array:
    """By observable and path, where each `first` that is not met takes its entry of `unmet`."""
    parts = zip(plan.model.running, at["running"], unmet, strict=True)
    given = {
        part.key: np.where(np.isinf(kept), time, kept) if part.op == "first" else kept
        for part, kept, time in parts
    }
    none = np.zeros(at["state"].shape[1])
    return np.array(
        [
            none + evaluate_many(value, at, given) if "first" in value.uses else none
            for value in plan.model.observables.values()
        ]
    )


def _shares(findings: Findings) -> dict[str, dict[str, float]]:
    """By observable for which it matters, the shares of the paths that wait, and that stopped."""
    if not (waits := findings.totals.sums.get("waits")):
        return {}
    plan, m = findings.plan, len(findings.plan.model.states)
    mass = plan.paths if plan.model.tilt else waits.mass
    mean, stderr = findings.estimate.mean[-1, m:], findings.estimate.stderr[-1, m:]
    matters = waits.change > mass * np.fmax(_SHARE_OF_MEAN * abs(mean), _SHARE_OF_STDERR * stderr)
    return {
        name: {key: min(float(vars(waits)[key][k] / mass), 1) for key in ("waiting", "stopped")}
        for k, name in enumerate(plan.model.observables)
        if matters[k]
    }


class Waiting(Statistic):
    @np.errstate(all="ignore")
    def at_end(self, plan: Plan, population: Population) -> Mapping[str, Sums]:
        if (
            plan.is_trial
            or plan.model.is_endless
            or not any(part.op == "first" for part in plan.model.running)
        ):
            return {}
        at, t_end = _variables(plan, population), plan.grid.t_end
        # Later times in both orders, since an observable may ask which of two comes first.
        later = t_end * np.linspace(2, 3, len(plan.model.running))
        now, *others = (_observed(plan, at, t) for t in (0 * later + t_end, later, later[::-1]))
        change = np.nan_to_num(np.abs(others - now).max(axis=0), posinf=0)
        weights = weights_of(plan, population.take(population.loop.log_z_row))
        is_stopped = population.take(population.loop.stopped_row) != 0
        parts = change > 0, (change > 0) & is_stopped, change
        sums = ((part * weights).sum(axis=1) for part in parts)
        return {"waits": Waits(np.array(weights.sum()), *sums)}

    def summary(self, findings: Findings) -> Mapping[str, Any]:
        return {"observables": _shares(findings)}

    def notes(self, findings: Findings) -> Iterator[str]:
        if not (shares := _shares(findings)):
            return
        most = max(shares.values(), key=lambda own: own["waiting"])
        remedy = "The true time is later, so raise t_end."
        if most["stopped"] > most["waiting"] / 2:
            remedy = (
                "Most of those have stopped, and never will meet it. For the mean among the"
                " others, divide that of ever(test)*first(test) by that of ever(test)."
            )
        yield Doubt(
            f"In {listed(shares, shares)}, first() is not met by t_end on"
            f" {'up to ' * (len(shares) > 1)}{100 * most['waiting']:.3g}% of the paths, and counts"
            f" as t_end there. {remedy} If you mean the time cut off at t_end, write"
            " min(first(...), t_end).",
            about=shares,
        )
