"""A result's slopes in the user's terms: what 1% more of a parameter does."""

from typing import NamedTuple

from ..numerics.slopes.differences import slope_name
from .families import leading
from .summary import Summary
from .verdicts import bound_in

_WIDTH = 2.04  # of a 95% interval from 32 groups, in standard errors
_CLEAR_MEAN = 4  # standard errors from 0, before a change is given as a share of it


class Effect(NamedTuple):
    observable: str
    parameter: str
    slope: float | None
    bound: float | None  # at 95%
    is_bounded: bool  # that covers the step and the change too, and not sampling alone
    at: float  # the parameter's value
    mean: float | None  # the observable's, or None if that is not clearly other than 0

    @property
    def per_slope(self) -> float | None:
        """Turns a slope into the percent of the mean that 1% more of the parameter adds.

        Both are taken of sizes, so that "more" means higher for a value below 0 too.
        """
        return abs(self.at / self.mean) if self.at and self.mean else None

    @property
    def text(self) -> str:
        if self.slope is None or self.bound is None:
            return "unknown"
        if not self.at:
            return f"{self.parameter} is 0, so it has no percent"
        if abs(self.slope) <= self.bound:
            return f"1% more {self.parameter}: no clear change"
        if self.per_slope is None:
            change = self.slope * abs(self.at) / 100
            return f"1% more {self.parameter}: {change:+.2g} in {self.observable}"
        percent = self.slope * self.per_slope
        way = "more" if percent > 0 else "less"
        return (
            f"1% more {self.parameter}: {float(f'{abs(percent):.2g}'):g}% {way} {self.observable}"
        )


def effects(summary: Summary) -> dict[str, list[Effect]]:
    """By observable, or by a family's largest: the strongest first."""
    slopes, found = summary.get("slopes", {}), {}
    for name in leading(summary["observables"]) if slopes else ():
        mean, stderr = (summary["observables"][name][key] for key in ("mean", "stderr"))
        is_clear = mean and abs(mean) > _CLEAR_MEAN * (stderr or 0)
        own = []
        for parameter, entry in slopes[name].items():
            target = bound_in(summary, slope_name(name, parameter))
            bound = target.bound if target else None
            sampling = None if entry["stderr"] is None else _WIDTH * entry["stderr"]
            own.append(
                Effect(
                    name,
                    parameter,
                    entry["value"],
                    sampling if bound is None else bound,
                    bound is not None,
                    entry["at"],
                    mean if is_clear else None,
                )
            )
        found[name] = sorted(own, key=lambda effect: -abs((effect.slope or 0) * effect.at))
    return found
