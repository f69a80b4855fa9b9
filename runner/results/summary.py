"""A finished ensemble -> the contents of summary.json."""

from collections.abc import Mapping
from typing import Any

from ...models.inputs.signals import Signal, is_even
from ..config.settings import Settings
from ..numerics.findings import Findings
from ..numerics.statistics import STATISTICS
from ..numerics.statistics.statistic import Doubt
from .fit.entry import with_fit
from .verdicts import verdict_entry

Summary = dict[str, Any]


def settings_summary(settings: Settings) -> Summary:
    names = (
        "scheme",
        "correction",
        "reference",
        "dt",
        "t_end",
        "ensemble",
        "seed",
        "watch",
        "sampling",
    )
    given = {name: getattr(settings, name) for name in names}
    if t_start := settings.model.t_start:
        given |= {"t_start": t_start, "t_end": t_start + settings.t_end}
    given["adapt"] = settings.adapt or False
    return {"model": settings.model.name, **given, "steps": settings.plan.grid.steps}


def summary_of(
    settings: Settings, findings: Findings, seconds: dict[str, float], notes: list[str]
) -> Summary:
    summary: Summary = settings_summary(settings) | {
        "lost_paths": findings.lost_paths,
        "status": "diverged" if findings.has_diverged else "ok",
        "reference_method": _reference_text(settings),
        "seconds": seconds,
        "inputs": {name: _input(signal) for name, signal in settings.model.records.items()},
    }
    if settings.plan.leaps("main"):
        summary["leaps"] = True
    if steps := findings.totals.sums.get("steps of main"):
        summary["steps_tried"] = float(steps.tried) / settings.ensemble
    for statistic in STATISTICS:
        _merge(summary, statistic.summary(findings))
    if settings.goal and settings.goal.verdict:
        means = {name: entry["mean"] for name, entry in summary["observables"].items()}
        summary["tolerance"] = verdict_entry(settings.goal.verdict.on_repeat(means))
    model = settings.model
    asked = settings.goal.targets if settings.goal else model.observables or model.states
    doubts = (str(note) for note in notes if isinstance(note, Doubt) and note.concerns(asked))
    summary |= {"doubt": next(doubts, None), "notes": notes}
    return with_fit(summary, settings.fit) if settings.fit else summary


def _input(signal: Signal) -> Summary:
    return {
        "samples": len(signal.times),
        "spacing": signal.spacing,
        "even": is_even(signal.times),
        "start": float(signal.times[0]),
        "duration": float(signal.times[-1] - signal.times[0]),
        "peak": float(abs(signal.values).max()),
        "source": signal.source,
    }


def _merge(summary: Summary, more: Mapping[str, Any]) -> None:
    for key, value in more.items():
        if isinstance(value, Mapping):
            _merge(summary.setdefault(key, {}), value)
        else:
            summary[key] = value


def _reference_text(settings: Settings) -> str | None:
    method = settings.plan.reference
    if method and method.milstein == "exact":
        return "the closed form, on the same paths"
    if method:
        return f"{method.name} at dt/{method.parts}, on the same paths"
    if settings.reference == "file":
        return str(settings.reference_path or "as the repeated result holds it")
    return "the moment equations" if settings.solves_moments else None
