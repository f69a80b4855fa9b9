"""A sweep's jobs -> its orders, its gains and its summary files."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ....models.errors import printable
from ...config.overrides import flattened
from ...config.settings import Settings
from ...kernel.method import PLAIN_SCHEME
from ...numerics.references.comparison import ROUNDING, fitted_order
from ..answer import step_bound
from ..summary import Summary, settings_summary
from ..text_files import json_text, write_text
from ..verdicts import verdict_in
from .fragility import fragilities
from .swept import METHOD, groups, swept_but

_SETTINGS = ("model", "scheme", "correction", "reference", "dt", "t_end", "ensemble", "seed")
_OF_OBSERVABLES = (
    "mean",
    "std",
    "stderr",
    "reference",
    "error",
    "noise",
    "resolved",
    "upper_bound",
    "lower_bound",
)


def write_sweep(folder: Path, entries: Sequence[Summary]) -> Summary:
    """Each entry is a job's summary, with its `dir` and its `swept` settings."""
    _add_gains(entries)
    summary = {"jobs": entries, "orders": _orders(entries)} | fragilities(entries)
    write_text(folder / "summary.json", json_text(summary))
    if any(entry["final"] for entry in entries):
        write_text(folder / "summary.csv", _csv_text(summary))
    if any(entry["observables"] for entry in entries):
        write_text(folder / "observables.csv", _observables_text(summary))
    return summary


def failed_summary(settings: Settings, message: str) -> Summary:
    return settings_summary(settings) | {
        "lost_paths": None,
        "status": "failed",
        "message": message,
        "seconds": dict.fromkeys(["compile", "simulate", "reference"]),
        "final": {
            state: dict.fromkeys(["mean", "std", "stderr"]) for state in settings.model.states
        },
        "error": {},
        "observables": {},
        "notes": [],
    }


def _add_gains(entries: Sequence[Summary]) -> None:
    """A corrected job's gain is its plain scheme's mean error over its own."""
    for group in groups(entries, *METHOD):
        errors = {entry["scheme"]: entry["error"] for entry in group}
        for entry in group:
            plain = PLAIN_SCHEME[entry["scheme"]]
            before = errors.get(plain, {}) if plain != entry["scheme"] else {}
            entry["gain"] = {
                state: before[state]["mean"] / error["mean"]
                for state, error in entry["error"].items()
                if error["mean"] and before.get(state, {}).get("resolved")
            }


def _orders(entries: Sequence[Summary]) -> list[Summary]:
    orders, of_observables = [], []
    for group in groups(entries, "dt"):
        sound = [entry for entry in group if entry["status"] == "ok" and entry["error"]]
        for state in group[0]["final"]:
            errors = [(entry["dt"], entry["error"][state]) for entry in sound]
            weak = {dt: error["mean"] for dt, error in errors if error["resolved"]}
            strong = {
                dt: error["strong"] for dt, error in errors if (error["strong"] or 0) > ROUNDING
            }
            orders.append(_order(group, state, weak, strong))
        for name in dict.fromkeys(name for entry in group for name in entry["observables"]):
            verdicts = [(entry["dt"], entry["observables"][name]) for entry in sound]
            weak = {dt: abs(found["error"]) for dt, found in verdicts if found.get("resolved")}
            of_observables.append(_order(group, name, weak, {}))
    return orders + of_observables


def _order(
    group: list[Summary], name: str, weak: dict[float, float], strong: dict[float, float]
) -> Summary:
    return {
        "scheme": group[0]["scheme"],
        "state": name,
        "weak": fitted_order(list(weak), list(weak.values())),
        "strong": fitted_order(list(strong), list(strong.values())),
        "swept": swept_but(group[0], "dt"),
        "jobs": [entry["dir"] for entry in group],
    }


def orders_by_job(summary: Summary) -> dict[tuple[str, str], Summary]:
    return {(job, order["state"]): order for order in summary["orders"] for job in order["jobs"]}


def _csv_text(summary: Summary) -> str:
    rows, orders = [], orders_by_job(summary)
    for entry in summary["jobs"]:
        for state, final in entry["final"].items():
            error, order = entry["error"].get(state, {}), orders[entry["dir"], state]
            rows.append(
                _job_cells(entry, state)
                | {"state": state}
                | {f"{key}_error": error.get(key) for key in ("mean", "std", "strong")}
                | {key: error.get(key) for key in ("noise", "resolved", "reference_error")}
                | {"gain": entry["gain"].get(state)}
                | {"weak_order": order["weak"], "strong_order": order["strong"]}
                | flattened(final, "final_")
                | flattened(entry["seconds"], "seconds_")
                | {"message": entry.get("message")}
                | {"step_bounded": step_bound(entry, state) is not None}
            )
    return _table_text(rows)


def _observables_text(summary: Summary) -> str:
    rows, orders = [], orders_by_job(summary)
    for entry in summary["jobs"]:
        for name, found in entry["observables"].items():
            row = {"observable": name, "weak_order": orders[entry["dir"], name]["weak"]}
            row |= {
                key.replace("reference", "reference_mean"): found.get(key)
                for key in _OF_OBSERVABLES
            }
            row["step_bounded"] = step_bound(entry, name) is not None
            if "waiting" in found:
                row["waiting"] = found["waiting"]
            for parameter, slope in entry.get("slopes", {}).get(name, {}).items():
                row |= {
                    f"slope_{parameter}": slope["value"],
                    f"slope_{parameter}_stderr": slope["stderr"],
                }
            rows.append(_job_cells(entry, name) | row)
    return _table_text(rows)


def _job_cells(entry: Summary, name: str) -> Summary:
    cells = {key: entry[key] for key in ("dir", "status", *_SETTINGS, "steps", "lost_paths")}
    if verdict := verdict_in(entry):
        target = verdict.targets.get(name)
        cells |= {"met": verdict.met, "bound": target and target.bound}
    return cells | {key: value for key, value in entry["swept"].items() if key not in cells}


def _table_text(rows: list[Summary]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list({key: None for row in rows for key in row}))
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from reading text as a formula, and a terminal from obeying it."""
    value = printable(value) if isinstance(value, str) else value
    if isinstance(value, str) and re.match(r"\s*[-+=@]", value):
        return value if re.fullmatch(r"[-+][0-9.]+([eE][-+]?[0-9]+)?", value) else f"'{value}"
    return value
