"""The closing report of a run or a sweep."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..kernel.method import PLAIN_SCHEME
from ..numerics.comparison import ROUNDING
from ..results.summary import Summary
from ..results.sweep import orders_by_job
from .progress import printable

_MOST_STATES = 12  # in a run's table
_MOST_SWEPT_STATES = 4
_MOST_FILES = 8


def _number(value: float | None, digits: int = 2) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e5 else f"{value:.{digits}g}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _seconds(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}" if value < 1 else f"{value:.1f}"


class _Page:
    def __init__(self) -> None:
        self._console = Console(highlight=False, width=None if sys.stdout.isatty() else 10_000)

    def line(self, text: str = "", style: str = "") -> None:
        self._console.print(Text(printable(text), style), soft_wrap=True)

    def table(self, names: int, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """The first `names` columns are words, and the rest numbers."""
        table = Table(box=None, pad_edge=False, header_style="bold")
        for i, title in enumerate(header):
            heading = Text(printable(title))
            table.add_column(heading, justify="left" if i < names else "right", overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        self.line()
        self._console.print(table)

    def files(self, folder: Path) -> None:
        files = [path for path in sorted(folder.iterdir()) if path.is_file()]
        names = [path.name for path in files if path.suffix in (".h5", ".json", ".csv", ".png")]
        if len(names) > _MOST_FILES:
            plots = [name for name in names if name.endswith(".png")]
            names = [*(name for name in names if name not in plots), f"{len(plots)} plots"]
        self.line(f"Files in {folder}: {', '.join(names)}")


def _verdict(error: Summary) -> str:
    if error["mean"] is None or error["noise"] is None:
        return "-"
    return "yes" if error["resolved"] else "exact" if error["mean"] <= ROUNDING else "no"


def _error_cells(error: Summary) -> list[str]:
    mean, noise, std, strong = (_number(error[key]) for key in ("mean", "noise", "std", "strong"))
    return [mean, noise, _verdict(error), std, strong]


def _difference_cells(entry: Summary) -> list[str]:
    """Of an observable. A result of an earlier release has only its reference."""
    error, noise = entry.get("error"), entry.get("noise")
    verdict = "-" if None in (error, noise) else "yes" if entry["resolved"] else "no"
    return [_number(entry.get("reference"), 5), _number(error), _number(noise), verdict]


def _final_value(entry: Summary) -> str:
    if "upper_bound" in entry:
        bound = entry["upper_bound"]
        return (
            f"no hits: < {bound:.2g} (95%)" if bound < 1 else "no hits, so no bound: aim the tilt"
        )
    if "lower_bound" in entry:
        return f"all hits: > {entry['lower_bound']:.6g} (95%)"
    spread = f" +- {entry['stderr']:.2g}" if entry["stderr"] else ""
    return _number(entry["mean"], 5) + spread


def _input_line(name: str, entry: Summary) -> str:
    spacing = f"{entry['spacing']:g}" + ("" if entry["even"] else " (median)")
    start = f" from t={entry['start']:g}" if entry["start"] else ""
    return (
        f"Input {name}: {_counted(entry['samples'], 'sample')}, spacing {spacing}, duration"
        f" {entry['duration']:g}{start}, peak {entry['peak']:.4g}; {entry['source']}"
    )


def report_run(summary: Summary, folder: Path) -> None:
    page, scheme, errors = _Page(), summary["scheme"], summary["error"]
    correction = f" ({summary['correction']})" if PLAIN_SCHEME[scheme] != scheme else ""
    page.line(
        f"{summary['model']}: {scheme}{correction}, {_counted(summary['ensemble'], 'path')},"
        f" {_counted(summary['steps'], 'step')} of dt={summary['dt']:g} to t={summary['t_end']:g}",
        "bold",
    )
    method = summary["reference_method"]
    page.line(f"Reference: {summary['reference']}" + (f" ({method})" if method else ""))
    for name, entry in summary.get("inputs", {}).items():  # older results lack the key
        page.line(_input_line(name, entry))
    states = list(summary["final"])[:_MOST_STATES]
    final = {state: summary["final"][state] for state in states}
    rows = [[state, _final_value(at), _number(at["std"], 4)] for state, at in final.items()]
    page.table(1, ["state", "final mean +- stderr", "final std"], rows)
    if errors:
        header = ["state", "mean error", "noise", "resolved", "std error", "strong error"]
        page.table(1, header, ([state, *_error_cells(errors[state])] for state in states))
    if (hidden := len(summary["final"]) - len(states)) > 0:
        page.line(f"summary.json has {hidden} more states.")
    if observables := summary["observables"]:
        is_compared = any("reference" in entry for entry in observables.values())
        compared = ["reference", "difference", "noise", "resolved"] * is_compared
        rows = [
            [name, _final_value(entry), *(_difference_cells(entry) if compared else [])]
            for name, entry in observables.items()
        ]
        page.table(1, ["observable", "final mean +- stderr", *compared], rows)
    page.line()
    if errors:
        page.line("Errors are relative to the reference, as RMS over time (0.01 is 1%).", "dim")
    if any(_verdict(errors[state]) == "no" for state in states if errors):
        page.line("Not resolved: under twice the sampling noise. Raise ensemble to see it.", "dim")
    page.line(f"Lost paths: {summary['lost_paths']:,}")
    if summary["ess"] is not None:
        page.line(f"Effective sample size: {summary['ess']:,.0f} of {summary['ensemble']:,}")
    for note in summary["notes"]:
        page.line(f"Note: {note}", "yellow")
    page.line("Seconds: " + ", ".join(f"{k} {_seconds(v)}" for k, v in summary["seconds"].items()))
    page.files(folder)


def report_sweep(summary: Summary, folder: Path) -> None:
    page, jobs, orders = _Page(), summary["jobs"], orders_by_job(summary)
    swept = list({key: None for job in jobs for key in job["swept"]})
    same = [f"{key}={jobs[0][key]}" for key in ("model", "scheme", "dt", "ensemble", "reference")]
    fixed = [setting for setting in same if setting.partition("=")[0] not in swept]
    page.line(f"{_counted(len(jobs), 'job')} with {' '.join(fixed)}", "bold")
    inputs = (_input_line(*entry) for job in jobs for entry in job.get("inputs", {}).items())
    for line in dict.fromkeys(inputs):
        page.line(line)
    rows = [
        {key.rpartition(".")[2]: job["swept"].get(key, "") * (i == 0) for key in swept}
        | _sweep_cells(job, name, orders.get((job["dir"], name)), i == 0)
        for job in jobs
        for i, name in enumerate([*list(job["final"])[:_MOST_SWEPT_STATES], *job["observables"]])
    ]
    header = [key for key in rows[0] if any(row.get(key, "") not in ("", "-") for row in rows)]
    page.table(len(swept) + 2, header, ([row.get(key, "") for key in header] for row in rows))
    page.line()
    if any(job["error"] for job in jobs):
        page.line("Errors are relative to the reference. ~ marks one within sampling noise.", "dim")
    if "difference" in header:
        page.line("Difference is an observable's final mean less its reference's.", "dim")
    if "gain" in header:
        page.line("Gain is the plain scheme's mean error over the corrected one's.", "dim")
    if "weak order" in header or "strong order" in header:
        page.line("Orders are fitted over dt, on resolved errors only.", "dim")
    if any(len(job["final"]) > _MOST_SWEPT_STATES for job in jobs):
        page.line("summary.csv has the other states.", "dim")
    notes: dict[str, list[str]] = {}
    for job in jobs:
        for note in [*job["notes"], *([f"Failed: {job['message']}"] if "message" in job else [])]:
            notes.setdefault(note, []).append(job["dir"])
    for note, names in notes.items():
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        page.line(f"Note on {names[0]}{more}: {note}", "yellow")
    page.files(folder)


def _sweep_cells(job: Summary, name: str, order: Summary | None, is_first: bool) -> dict[str, str]:
    """A row for a state or for an observable."""
    error = job["error"].get(name, {})
    doubt = "~" if error and _verdict(error) == "no" else ""
    gain = job["gain"].get(name)
    # An order belongs to a group of jobs, and stands beside the last.
    fitted = order if order and order["jobs"][-1] == job["dir"] else {}
    final = job["observables"].get(name) or (None if error else job["final"][name])
    difference = final.get("error") if final else None
    return {
        "status": job["status"] if is_first else "",
        "state": name,
        "final mean": _final_value(final) if final else "",
        "difference": ""
        if final is None or difference is None
        else "~" * (not final["resolved"]) + _number(difference),
        "mean error": doubt + _number(error["mean"]) if error else "",
        **{f"{key} error": _number(error[key]) if error else "" for key in ("std", "strong")},
        "gain": doubt + _number(gain) if gain else "",
        **{f"{k} order": f"{fitted[k]:.2f}" if fitted.get(k) else "" for k in ("weak", "strong")},
        "seconds": _seconds(job["seconds"]["simulate"]) if is_first else "",
    }
