"""How each observable's mean changes with each parameter."""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..findings import Findings
from ..references.comparison import sampled_moments
from ..slopes.differences import Difference, slope_name
from ..smoothness import has_jump
from .statistic import Doubt, Statistic, listed

_SHARP_BEND = 0.5  # of a slope, between the two halves of its stencil; its error is then about 4%
_LARGE_MOVE = 0.4  # of an outcome's std, for one change; likewise
_SLIGHT = 0.05  # of a slope
_CLEARLY = 3  # standard errors


class _Slope(NamedTuple):
    observable: str
    difference: Difference
    mean: float
    value: float
    stderr: float
    bend: float
    bend_stderr: float


def _slopes(findings: Findings) -> Iterator[_Slope]:
    plan, model = findings.plan, findings.plan.model
    means = cache(lambda role: sampled_moments(plan, findings.totals, role)[0][-1])
    for k, each in enumerate(plan.differences):
        of_paths = [each.combined(means, weights) for weights in (each.weights(), each.bend)]
        for column, name in enumerate(model.observables, len(model.states)):
            own, found = each, [part[column] for part in of_paths]
            if rare := findings.reached.get(name):
                own, rare_means = rare.run.differences[k], partial(rare.mean_of, total=rare.total)
                found = [own.combined(rare_means, w)[0] for w in (own.weights(), own.bend)]
            parts = (float(number) for part in found for number in (part.value, part.stderr))
            yield _Slope(name, own, findings.estimate.mean[-1, column], *parts)


def _is_unseen(findings: Findings, slope: _Slope) -> bool:
    """Whether it is of a probability that changed on no path, which is no proof of a slope of 0."""
    model = findings.plan.model
    return model.is_probability(slope.observable) and not (slope.value or slope.stderr)


def _is_bent(findings: Findings, slope: _Slope) -> bool:
    """Whether the mean is far from straight within the change.

    At the middle of an S, the two halves agree. So an outcome that jumps must also move little.
    """
    each, model = slope.difference, findings.plan.model
    size = max(abs(slope.value), abs(slope.mean) / each.unit)
    if abs(slope.bend) - _CLEARLY * slope.bend_stderr > _SHARP_BEND * size:
        return True
    std = findings.estimate.std[-1, model.columns.index(slope.observable)]
    move = (abs(slope.value) - _CLEARLY * slope.stderr) * each.change * each.unit
    return bool(has_jump(model.observables[slope.observable]) and 0 < _LARGE_MOVE * std < move)


def _rests_on_few_jumps(findings: Findings, slope: _Slope) -> bool:
    """Whether one jump more or less would move it by more than its standard error."""
    each, plan = slope.difference, findings.plan
    if slope.observable in findings.reached or not any(e.rate for e in plan.model.events):
        return False
    std = findings.estimate.std[-1, plan.model.columns.index(slope.observable)]
    one = np.hypot(slope.mean, std) * max(map(abs, each.weights().values())) / plan.paths
    return bool(
        one > max(slope.stderr, _SLIGHT * max(abs(slope.value), each.least_size(slope.mean)))
    )


class Slopes(Statistic):
    @np.errstate(all="ignore")
    def summary(self, findings: Findings) -> Mapping[str, Any]:
        entries: dict[str, dict[str, Any]] = {}
        for slope in _slopes(findings):
            each = slope.difference
            entries.setdefault(slope.observable, {})[each.parameter] = {
                "value": slope.value,
                "stderr": None if _is_unseen(findings, slope) else slope.stderr,
                "at": findings.plan.model.parameters[each.parameter],
                "change": each.change * each.unit,
                "side": each.side,
            }
        return {"slopes": entries} if entries else {}

    def notes(self, findings: Findings) -> Iterator[str]:
        plan, slopes = findings.plan, list(_slopes(findings))
        names = [slope_name(slope.observable, slope.difference.parameter) for slope in slopes]
        if plan.differences and (
            lost := [
                role
                for role in plan.variants
                if findings.totals.sums[role].count[-1, 0] < plan.paths
            ]
        ):
            yield Doubt(
                f"Paths were lost where {lost[0].split()[0]} was moved, so its slopes are biased."
                " Try a smaller dt, or a smaller slope_change."
            )
        if unseen := listed(names, (_is_unseen(findings, slope) for slope in slopes)):
            yield (
                f"No path's outcome changed for {unseen}, so that is 0 or too small to see. More"
                " paths, or rare=NAME, can tell."
            )
        are_few = [_rests_on_few_jumps(findings, slope) for slope in slopes]
        if not plan.is_grouped and (few := listed(names, are_few)):
            yield Doubt(
                f"Too few paths may have gained or lost a jump to show the slope {few}. Raise"
                " ensemble or slope_change, or give a tolerance."
            )
        are_bent = [_is_bent(findings, slope) for slope in slopes]
        if not plan.is_grouped and (bent := listed(names, are_bent)):
            yield Doubt(
                f"The slope {bent} changes much within the parameter's change, so it may be far"
                " off. Give a smaller slope_change, or a tolerance."
            )
