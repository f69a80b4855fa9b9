"""What a sweep's report says of its fragility curves."""

from ..numerics.estimator import NORMAL_95
from ..results.answer import bounded, counted
from ..results.summary import Summary
from ..results.sweeps.fragility import weakest
from .page import Sheet

_MOST_CURVES, _MOST_REASONS = 8, 4
_COVERS = {
    "bounded": "step and sampling",
    "measured": "sampling, and the step's error as the reference shows it",
    "unknown": "sampling alone",
}


def fragility_lines(page: Sheet, summary: Summary) -> None:
    curves, jobs = summary.get("fragility", {}), len(summary["jobs"])
    for name in (shown := weakest(curves, _MOST_CURVES)):
        found = curves[name]
        median, dispersion = (
            bounded(found[key], NORMAL_95 * found[f"{key}_stderr"])
            for key in ("median", "dispersion")
        )
        falls = "; it falls as that rises" * found["falls"]
        page.line(
            f"Fragility of {name}: median {_parameter(found)} = {median}, dispersion {dispersion}"
            f"{falls}   (95%: {_COVERS[found['step']]})",
            "bold",
        )
    if curves:
        more = f" These are the weakest of {len(curves)} curves, which summary.json has."
        page.line(
            "At the median the probability is a half. The dispersion is β in Φ(ln(x/median)/β), a"
            " lognormal curve that fits the jobs within their errors."
            + more
            * (len(curves) > len(shown))
        )
        doubted = max(found["doubted"] for found in curves.values())
        doubt = f"Do not rely on that yet, since it rests on {counted(doubted, 'job')} in doubt."
        fewest = min(found["jobs"] for found in curves.values())
        if caveat := (doubt * bool(doubted) + _left_out(jobs - fewest)).strip():
            page.line(caveat, "yellow")
    others = summary.get("no_fragility", {})
    for name, found in list(others.items())[:_MOST_REASONS]:
        page.line(_why_none(name, found) + _left_out(jobs - found["jobs"]), "yellow")
    if len(others) > _MOST_REASONS:
        page.line(f"{len(others) - _MOST_REASONS} more have no curve; summary.json says why.")


def _left_out(count: int) -> str:
    said = f" That is without {counted(count, 'job')} that diverged, failed, or lie at 0 or below."
    return said * bool(count)


def _parameter(found: Summary) -> str:
    return str(found["parameter"]).rpartition(".")[2]


def _why_none(name: str, found: Summary) -> str:
    opening, parameter = f"{name} has no fragility curve, since", _parameter(found)
    if found["cause"] == "range":
        return (
            f"{opening} it runs only from {found['lowest']:.2g} to {found['highest']:.2g}, and not"
            f" from near 0 to near 1. Unless it levels off there, sweep {parameter} further."
        )
    if found["cause"] == "not_a_target":
        return f"{opening} the tolerance does not hold it. Add it to `targets`."
    if found["cause"] == "few_points":
        return f"{opening} too few jobs lie on its rise. Add values of {parameter} there."
    said = f"A lognormal fragility curve does not fit {name} within its errors, so use the table."
    if "median" not in found:
        return said
    return (
        f"{said} The nearest has the median {found['median']:.4g} and the dispersion"
        f" {found['dispersion']:.3g}, and misses a probability by {found['largest_gap']:.2g}."
    )
