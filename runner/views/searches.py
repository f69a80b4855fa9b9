"""The tables of what a search tried, and of the ways to a rare event."""

from ..numerics.estimator import student
from ..numerics.tolerance.curves import SIGMAS
from ..numerics.tolerance.evidence import MOST_HARMLESS
from ..numerics.tolerance.verdict import Rung, Verdict
from ..results.answer import (
    column_targets,
    counted,
    number_text,
    reached,
    step_text,
    with_width,
)
from ..results.summary import Summary
from .page import Sheet
from .uncertain import failing_values

_MOST_RUNGS = 8
_MOST_WAYS, _LEAST_SHARE = 6, 5e-4


def ladder(page: Sheet, summary: Summary, verdict: Verdict) -> None:
    """Of the target that is nearest to its tolerance. The ladder of the final run comes last."""
    targets = column_targets(summary)
    name = max(targets, key=lambda n: (targets[n].bound or 1e300) / (targets[n].allowed or 1))
    rare = reached(summary)
    final = rare.get(name, summary)

    def is_of_final_run(rung: Rung) -> tuple[bool, bool]:
        return rung.scheme == final["scheme"], bool(rung.adapt) == bool(final.get("adapt"))

    rungs, rows = [rung for rung in verdict.ladder if name in rung.targets], []
    for rung in sorted(rungs, key=is_of_final_run)[-_MOST_RUNGS:]:
        tried = rung.scheme + (f", adapt={rung.adapt:g}" if rung.adapt else "")
        change = _change_text(rung, name, name in summary["observables"])
        rows.append([tried, f"{rung.dt:.4g}", f"{rung.ensemble:,}", change])
    if rows:
        size = "replicas" if name in rare else "paths"
        page.table(1, ["tried", "dt", size, f"change of {name} on halving dt (95%)"], rows)


def ways(page: Sheet, name: str, found: Summary) -> None:
    step, climb = step_text(found), step_text(found.get("climb", found))
    stepping = f", {step}" + f", from a climb at {climb}" * (climb != step)
    page.line()
    page.line(
        f"{name} is from subset simulation: {counted(found['replicas'], 'replica')} of"
        f" {counted(found['levels'], 'level')}, {counted(found['paths'], 'path')}"
        + stepping
        * bool(found.get("tested_state"))
    )
    if len(all_ways := found["ways"]) > 1:
        shown = [way for way in all_ways[:_MOST_WAYS] if way["share"] >= _LEAST_SHARE]
        width = student(found["replicas"])
        rows = [
            [
                way["way"],
                with_width(way["mean"], width * (way["stderr"] or 0)),
                f"{way['share']:.1%}",
            ]
            for way in shown
        ]
        if rest := all_ways[len(shown) :]:
            share = sum(way["share"] for way in rest)
            rows.append([counted(len(rest), "other"), "", f"{share:.1%}"])
        part = "chance in the window" if found.get("is_of_window") else "part"
        page.table(1, [f"way to {name}", f"its {part} (95%)", "share"], rows)
    failing_values(page, name, found)


def _change_text(rung: Rung, name: str, is_signed: bool) -> str:
    if rung.crowded:
        return "too many events in a step"
    if rung.lost_paths:
        return "paths lost" if rung.rare else f"{rung.lost_paths:,} lost"
    if rung.targets[name].value is None and rung.rare:
        return "not reached"
    change, noise = rung.targets[name].change, rung.targets[name].noise
    if change and is_signed:
        change = -change  # the summary has the coarser run less the finer
    is_too_long = rung.too_long > MOST_HARMLESS
    warning = " (steps too long)" if is_too_long else ""
    return f"{number_text(change)} +- {number_text(noise and SIGMAS * noise)}{warning}"
