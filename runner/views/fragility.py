"""What a sweep's report says of its fragility curves."""

from ..numerics.estimator import NORMAL_95
from ..results.answer import bounded, counted
from ..results.summary import Summary
from .page import Sheet


def fragility_lines(page: Sheet, summary: Summary) -> None:
    for name, found in summary.get("fragility", {}).items():
        median, dispersion = (
            bounded(found[key], NORMAL_95 * found[f"{key}_stderr"])
            for key in ("median", "dispersion")
        )
        more = "; it falls as that rises" * found["falls"]
        if left_out := len(summary["jobs"]) - found["jobs"]:
            more += f"; without {counted(left_out, 'job')} that diverged, failed or lie at 0"
        page.line(
            f"Fragility of {name}: median {_parameter(found)} = {median}, dispersion {dispersion}"
            f"{more}",
            "bold",
        )
    if "fragility" in summary:
        page.line(
            "At the median the probability is a half. The dispersion is β in Φ(ln(x/median)/β), a"
            " lognormal curve that fits the jobs within their errors."
        )
    for name, found in summary.get("no_fragility", {}).items():
        page.line(_why_none(name, found), "yellow")


def _parameter(found: Summary) -> str:
    return str(found["parameter"]).rpartition(".")[2]


def _why_none(name: str, found: Summary) -> str:
    opening, parameter = f"{name} has no fragility curve, since", _parameter(found)
    if found["cause"] == "range":
        return (
            f"{opening} it runs only from {found['lowest']:.2g} to {found['highest']:.2g}. Sweep"
            f" {parameter} further, until it runs from near 0 to near 1."
        )
    if found["cause"] == "few_points":
        return f"{opening} too few jobs lie on its rise. Add values of {parameter} there."
    said = f"A lognormal fragility curve does not fit {name} within its errors, so use the table."
    if "median" not in found:
        return said
    return (
        f"{said} The nearest has the median {found['median']:.4g} and the dispersion"
        f" {found['dispersion']:.3g}, and misses a probability by {found['largest_gap']:.2g}."
    )
