"""A verdict as it stands in summary.json, under `tolerance`. No other module knows those keys."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ..numerics.plan import Batch, Look
from ..numerics.tolerance.actions import Cause
from ..numerics.tolerance.verdict import Bound, Change, Choice, Rung, Scouted, Stepping, Verdict

_OLD_RUNG = {"adapt": False, "crowded": False, "too_long": 0.0}  # what early releases left out


def _without_empty(entry: dict[str, Any], *optional: str) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value or key not in optional}


def verdict_entry(verdict: Verdict) -> dict[str, Any]:
    entry: dict[str, Any] = (
        {"met": verdict.met} | asdict(verdict) | {"cause": verdict.cause and verdict.cause.value}
    )
    for target in entry["targets"].values():
        if target["change"] is None:
            del target["change"]
        if not verdict.horizon:
            del target["horizon"]
    entry["ladder"] = [_without_empty(rung, "rare") for rung in entry["ladder"]]
    optional = "changes", "climb", "horizon", "survival"
    entry["rare"] = {name: _without_empty(c, *optional) for name, c in entry["rare"].items()}
    return _without_empty(entry, "rare", "unreached", "changes", "horizon", "scouted", "unfired")


def _rung(entry: Mapping[str, Any]) -> Rung:
    targets = {name: Change(**found) for name, found in entry["targets"].items()}
    return Rung(**{**_OLD_RUNG, **entry, "targets": targets})


def _choice(entry: Mapping[str, Any]) -> Choice:
    if "climb" not in entry:
        return Choice(**{key: value for key, value in entry.items() if key != "batches"})
    batches = (Batch(first, tuple(Look(*k) for k in looks)) for first, looks in entry["batches"])
    return Choice(**{**entry, "climb": Stepping(**entry["climb"]), "batches": tuple(batches)})


def verdict_in(summary: Mapping[str, Any]) -> Verdict | None:
    """None if the run had no tolerance."""
    if not (entry := summary.get("tolerance")):
        return None
    typed: dict[str, Any] = {
        "cause": entry.get("cause") and Cause(entry["cause"]),
        "targets": {name: Bound(**found) for name, found in entry["targets"].items()},
        "ladder": tuple(map(_rung, entry["ladder"])),
        "rare": {name: _choice(found) for name, found in entry.get("rare", {}).items()},
        "scouted": {
            name: tuple(Scouted(**each) for each in found)
            for name, found in entry.get("scouted", {}).items()
        },
    }
    return Verdict(**{key: value for key, value in entry.items() if key != "met"} | typed)


def bound_in(summary: Mapping[str, Any], name: str) -> Bound | None:
    """Of one target, without reading the whole ladder. None if the name is no target."""
    found = (summary.get("tolerance") or {}).get("targets", {}).get(name)
    return Bound(**found) if found else None
