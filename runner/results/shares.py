"""The shares of the variance in a summary, each with its 95% bound."""

from ..numerics.estimator import student
from ..numerics.sensitivity.shares import KINDS, share_name
from .summary import Summary
from .verdicts import bound_in

Share = tuple[float | None, float | None]  # its value and its bound


def ranked_shares(summary: Summary) -> dict[str, dict[str, dict[str, Share]]]:
    """By observable, factor and kind. The factor with the largest total comes first.

    Only under a tolerance does a bound cover the step.
    """

    def share(name: str, factor: str, kind: str) -> Share:
        entry, target = (
            summary["sensitivity"][name][factor],
            bound_in(summary, share_name(name, factor, kind)),
        )
        stderr = entry[f"{kind}_stderr"]
        return entry[kind], target.bound if target else stderr and student(
            summary["ensemble"]
        ) * stderr

    return {
        name: {
            factor: {kind: share(name, factor, kind) for kind in KINDS}
            for factor in sorted(own, key=lambda factor: -(own[factor]["total"] or 0))
        }
        for name, own in summary.get("sensitivity", {}).items()
    }
