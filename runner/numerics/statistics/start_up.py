"""A small probability that the start-up carries, and that must not be read as a steady rate."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ....models.rare.margins import never_falls
from ..findings import Findings
from .statistic import Statistic, listed

_SMALL = 0.05  # a larger probability slows down by itself, as paths are used up
_MOST = 0.5  # of the probability
_CLEARLY = 2  # standard errors
_FEWEST_TIMES, _FEWEST_HITS = 5, 30


def _shares(findings: Findings) -> dict[str, float]:
    """By observable: the part of it that the rate in the later half of the run does not explain.

    A record, such as an earthquake's, is not expected to give a steady rate.
    """
    model, times, found = findings.plan.model, findings.plan.grid.times, {}
    if model.is_endless or model.inputs or len(times) < _FEWEST_TIMES:
        return {}
    half = len(times) // 2
    for name, value in model.observables.items():
        column = model.columns.index(name)
        mean, stderr = findings.estimate.mean[:, column], findings.estimate.stderr[-1, column]
        is_lasting = model.is_probability(name) and never_falls(value)
        if not (is_lasting and 0 < mean[-1] < _SMALL and mean[half] > mean[0]):
            continue
        steady = (mean[-1] - mean[half]) * times[-1] / (times[-1] - times[half]) / mean[-1]
        noise = stderr / mean[-1]  # that of the share is no more than twice this
        if noise < _FEWEST_HITS**-0.5 and 1 - steady - _CLEARLY * noise * np.sqrt(steady) > _MOST:
            found[name] = float(1 - steady)
    return found


class StartUp(Statistic):
    def summary(self, findings: Findings) -> Mapping[str, Any]:
        shares = _shares(findings)
        return {"observables": {name: {"start_up": share} for name, share in shares.items()}}

    def notes(self, findings: Findings) -> Iterator[str]:
        plan = findings.plan
        if shares := _shares(findings):
            yield (
                f"The start-up carries {'up to ' * (len(shares) > 1)}{max(shares.values()):.0%} of"
                f" {listed(shares, shares)}: failures come early, and far more slowly after that."
                " So it is no steady rate, and does not scale with t_end. For the rate, ask for"
                " hazard(test) with t_end=inf; to leave the start out, write ever(test, start)."
            )
        if plan.measure.distribution and (names := plan.model.of_means):
            yield (
                f"The distribution of {listed(names, names)} is that of single paths at"
                f" t={plan.grid.t_end:g}. A wait is cut off there, and a hazard has none."
            )
