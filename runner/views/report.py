"""The closing report of a run or a sweep."""

from pathlib import Path

from ...models.indexed.names import family_and_place, grouped
from ..kernel.method import PLAIN_SCHEME
from ..numerics.comparison import ROUNDING
from ..numerics.slopes.differences import slope_name
from ..numerics.tolerance.evidence import MOST_HARMLESS
from ..results.answer import (
    answer_lines,
    bounded,
    column_targets,
    counted,
    number_text,
    reached,
    step_bound,
    step_text,
    trust_line,
    unbounded_text,
)
from ..results.families import leading
from ..results.slopes import effects
from ..results.summary import Summary
from ..results.sweep import column_titles, orders_by_job
from .page import Page, seconds_text

_MOST_STATES = 12  # in a run's table
_MOST_SWEPT_STATES = 4
_MOST_RUNGS = 8
_MOST_WAYS, _LEAST_SHARE = 6, 5e-4
_STEP_ERROR = "step's error"


def _verdict(error: Summary) -> str:
    if error["mean"] is None or error["noise"] is None:
        return "-"
    return "yes" if error["resolved"] else "exact" if error["mean"] <= ROUNDING else "no"


def _error_cells(error: Summary) -> list[str]:
    mean, noise, std, strong = (
        number_text(error[key]) for key in ("mean", "noise", "std", "strong")
    )
    return [mean, noise, _verdict(error), std, strong]


def _worst_errors(errors: Summary, state: str) -> list[str]:
    """The row of a state, or of the element of its family with the largest error."""
    members = grouped(errors)[family_and_place(state)[0]]
    worst = max(members, key=lambda name: errors[name]["mean"] or 0)
    label = worst if len(members) == 1 else f"{worst}, worst of {len(members):,}"
    return [label, *_error_cells(errors[worst])]


def _difference_cells(entry: Summary) -> list[str]:
    """Of an observable. A result of an earlier release has only its reference."""
    error, noise = entry.get("error"), entry.get("noise")
    verdict = "-" if None in (error, noise) else "yes" if entry["resolved"] else "no"
    return [number_text(entry.get("reference"), 5), number_text(error), number_text(noise), verdict]


def _final_value(entry: Summary) -> str:
    if "upper_bound" in entry:
        bound = entry["upper_bound"]
        return (
            f"no hits: < {bound:.2g} (95%)" if bound < 1 else "no hits, so no bound: aim the tilt"
        )
    if "lower_bound" in entry:
        return f"all hits: > {entry['lower_bound']:.6g} (95%)"
    spread = f" +- {entry['stderr']:.2g}" if entry["stderr"] else ""
    return number_text(entry["mean"], 5) + spread


def _step_cell(summary: Summary, name: str) -> str:
    bound = step_bound(summary, name)
    return "not bounded" if bound is None else f"<= {bound:.2g}"


def _final_table(
    page: Page, summary: Summary, header: list[str], rows: list[list[str]], labels: dict[str, str]
) -> None:
    """Under a tolerance some rows have a bound and others have none, so each says which."""
    if summary.get("tolerance"):
        header = [*header, _STEP_ERROR]
        rows = [[*row, _step_cell(summary, row[0])] for row in rows]
    page.table(1, header, ([labels[name], *cells] for name, *cells in rows))


def _input_line(name: str, entry: Summary) -> str:
    spacing = f"{entry['spacing']:g}" + ("" if entry["even"] else " (median)")
    start = f" from t={entry['start']:g}" if entry["start"] else ""
    return (
        f"Input {name}: {counted(entry['samples'], 'sample')}, spacing {spacing}, duration"
        f" {entry['duration']:g}{start}, peak {entry['peak']:.4g}; {entry['source']}"
    )


def _load_line(name: str, entry: Summary) -> str:
    (low, high), source = entry["band"], entry["source"]
    return (
        f"Load {name}: RMS {entry['rms']:.4g}, from {low:.4g} to {high:.4g} cycles per unit of t"
        + (f"; {source}" if source else "")
    )


def _source_lines(summary: Summary) -> list[str]:
    """Older results lack these keys."""
    inputs = [_input_line(*entry) for entry in summary.get("inputs", {}).items()]
    return inputs + [_load_line(*entry) for entry in summary.get("spectra", {}).items()]


def _quantiles(page: Page, summary: Summary) -> None:
    shown, names = (
        ("0.01", "0.05", "0.5", "0.95", "0.99"),
        list(leading(summary["final"], True))[:_MOST_STATES],
    )
    names += leading(summary["observables"])
    entries = {name: summary["distribution"][name] for name in names}
    has_gap = any(entry["gap"] is not None for entry in entries.values())
    rows = [
        [
            name,
            *(number_text(e["quantiles"][p], 4) for p in shown),
            *[number_text(e["gap"])] * has_gap,
        ]
        for name, e in entries.items()
    ]
    page.table(
        1, ["final quantiles", *(f"{float(p):.0%}" for p in shown), *["gap"] * has_gap], rows
    )
    page.line("The step's error is not bounded in quantiles.", "dim")
    if has_gap:
        page.line("Gap is the most that the distribution function is off the reference's.", "dim")


def _ladder(page: Page, summary: Summary) -> None:
    """Of the target that is nearest to its tolerance. The ladder of the final run comes last."""
    targets = column_targets(summary)
    name = max(targets, key=lambda n: (targets[n]["bound"] or 1e300) / (targets[n]["allowed"] or 1))
    rare = reached(summary)
    final = rare.get(name, summary)

    def is_of_final_run(rung: Summary) -> tuple[bool, bool]:
        return rung["scheme"] == final["scheme"], bool(rung.get("adapt")) == bool(
            final.get("adapt")
        )

    rungs, rows = [rung for rung in summary["tolerance"]["ladder"] if name in rung["targets"]], []
    for rung in sorted(rungs, key=is_of_final_run)[-_MOST_RUNGS:]:
        tried = rung["scheme"] + (f", adapt={rung['adapt']:g}" if rung.get("adapt") else "")
        change = _change_text(rung, name, name in summary["observables"])
        rows.append([tried, f"{rung['dt']:.4g}", f"{rung['ensemble']:,}", change])
    if rows:
        size = "replicas" if name in rare else "paths"
        page.table(1, ["tried", "dt", size, f"change of {name} on halving dt"], rows)


def _rare(page: Page, name: str, found: Summary) -> None:
    page.line()
    page.line(
        f"{name} is from subset simulation: {counted(found['replicas'], 'replica')} of"
        f" {counted(found['levels'], 'level')}, {counted(found['paths'], 'path')},"
        f" {step_text(found)}"
    )
    if len(ways := found["ways"]) > 1:
        shown = [way for way in ways[:_MOST_WAYS] if way["share"] >= _LEAST_SHARE]
        rows = [[way["way"], _final_value(way), f"{way['share']:.1%}"] for way in shown]
        if rest := ways[len(shown) :]:
            share = sum(way["share"] for way in rest)
            rows.append([counted(len(rest), "other"), "", f"{share:.1%}"])
        page.table(1, [f"way to {name}", "its part +- stderr", "share"], rows)


def _slopes(page: Page, summary: Summary) -> None:
    if not (found := [effect for own in effects(summary).values() for effect in own]):
        return
    rows = [
        [
            effect.text,
            slope_name(*effect[:2]),
            bounded(effect.slope, effect.bound) + " *" * (not effect.is_bounded),
        ]
        for effect in found
    ]
    page.table(2, ["what to change", "slope", "its value (95%)"], rows)
    if not all(effect.is_bounded for effect in found):
        page.line("* For sampling alone. A tolerance bounds the step and the change too.", "dim")


def _change_text(rung: Summary, name: str, is_signed: bool) -> str:
    if rung.get("crowded"):
        return "too many events in a step"
    if rung["lost_paths"]:
        return "paths lost" if "rare" in rung else f"{rung['lost_paths']:,} lost"
    if rung["targets"][name]["value"] is None and "rare" in rung:
        return "not reached"
    change, noise = (rung["targets"][name][key] for key in ("change", "noise"))
    if change and is_signed:
        change = -change  # the summary has the coarser run less the finer
    is_too_long = rung.get("too_long", 0) > MOST_HARMLESS
    warning = " (steps too long)" if is_too_long else ""
    return f"{number_text(change)} +- {number_text(noise)}{warning}"


def _adapt_text(summary: Summary) -> str:
    if not summary.get("adapt"):
        return ""
    return (
        f", halved where needed (adapt={summary['adapt']:g}: {summary['steps_tried']:,.0f} tried)"
    )


def report_run(summary: Summary, folder: Path) -> None:
    page, scheme, errors = Page("tolerance" in summary), summary["scheme"], summary["error"]
    for line in answer_lines(summary):
        page.line(line, "bold")
    page.line(trust_line(summary))
    _slopes(page, summary)
    page.line()
    sobol = "Sobol' " * (summary.get("sampling") == "sobol")
    correction = f" ({summary['correction']})" if PLAIN_SCHEME[scheme] != scheme else ""
    page.line(
        f"{summary['model']}: {scheme}{correction}, {counted(summary['ensemble'], sobol + 'path')},"
        f" {counted(summary['steps'], 'step')} of dt={summary['dt']:g} to t={summary['t_end']:g}"
        + _adapt_text(summary)
        + ", watched at the steps only"
        * bool(summary.get("watch") == "steps" and summary["observables"])
    )
    method = summary["reference_method"]
    if method or "tolerance" not in summary:
        page.line(f"Reference: {summary['reference']}" + (f" ({method})" if method else ""))
    for line in _source_lines(summary):
        page.line(line)
    labels = leading(summary["final"], with_spread=True)
    states = list(labels)[:_MOST_STATES]
    final = {state: summary["final"][state] for state in states}
    rows = [[state, _final_value(at), number_text(at["std"], 4)] for state, at in final.items()]
    _final_table(page, summary, ["state", "final mean +- stderr", "final std"], rows, labels)
    if errors:
        header = ["state", "mean error", "noise", "resolved", "std error", "strong error"]
        page.table(1, header, (_worst_errors(errors, state) for state in states))
    if (hidden := len(labels) - len(states)) > 0:
        page.line(f"summary.json has {hidden} more states.")
    labels = leading(summary["observables"])
    if observables := {name: summary["observables"][name] for name in labels}:
        is_compared = any("reference" in entry for entry in observables.values())
        compared = ["reference", "difference", "noise", "resolved"] * is_compared
        rows = [
            [name, _final_value(entry), *(_difference_cells(entry) if compared else [])]
            for name, entry in observables.items()
        ]
        _final_table(page, summary, ["observable", "final mean +- stderr", *compared], rows, labels)
    for name, found in reached(summary).items():
        _rare(page, name, found)
    if "distribution" in summary:
        _quantiles(page, summary)
    if summary.get("tolerance"):
        _ladder(page, summary)
    page.line()
    if unbounded := unbounded_text([summary], [*observables, *states]):
        page.line(f"{unbounded} Only the targets of a tolerance get a bound.", "dim")
    if errors:
        page.line("Errors are relative to the reference, as RMS over time (0.01 is 1%).", "dim")
    if any(_verdict(errors[state]) == "no" for state in states if errors):
        page.line("Not resolved: under twice the sampling noise. Raise ensemble to see it.", "dim")
    page.line(f"Lost paths: {summary['lost_paths']:,}")
    if summary["ess"] is not None:
        page.line(f"Effective sample size: {summary['ess']:,.0f} of {summary['ensemble']:,}")
    for note in summary["notes"]:
        page.line(f"Note: {note}", "yellow")
    page.line(
        "Seconds: " + ", ".join(f"{k} {seconds_text(v)}" for k, v in summary["seconds"].items())
    )
    page.files(folder)


def report_sweep(summary: Summary, folder: Path) -> None:
    jobs, orders = summary["jobs"], orders_by_job(summary)
    page = Page("tolerance" in jobs[0])
    swept = list({key: None for job in jobs for key in job["swept"]})
    same = [f"{key}={jobs[0][key]}" for key in ("model", "scheme", "dt", "ensemble", "reference")]
    verdicts = [job["tolerance"] for job in jobs if "tolerance" in job]
    same = same[:1] if verdicts else same  # the rest are chosen for each job
    fixed = [setting for setting in same if setting.partition("=")[0] not in swept]
    page.line(f"{counted(len(jobs), 'job')}{' with ' * bool(fixed)}{' '.join(fixed)}", "bold")
    page.line(_sweep_trust(jobs, verdicts))
    for line in dict.fromkeys(line for job in jobs for line in _source_lines(job)):
        page.line(line)
    lines = [
        (
            job,
            i == 0,
            _sweep_cells(job, name, orders.get((job["dir"], name)), i == 0, bool(verdicts)),
        )
        for job in jobs
        for i, name in enumerate(_swept_names(job))
    ]
    titles = column_titles(swept, {title for *_, cells in lines for title in cells})
    rows = [
        {titles[key]: job["swept"].get(key, "") if is_first else "" for key in swept} | cells
        for job, is_first, cells in lines
    ]
    keys = max(rows, key=len) | {key: "" for row in rows for key in row}
    header = [key for key in keys if any(row.get(key, "") not in ("", "-") for row in rows)]
    page.table(len(swept) + 2, header, ([row.get(key, "") for key in header] for row in rows))
    page.line()
    if unbounded := unbounded_text(jobs, (name for job in jobs for name in _swept_names(job))):
        page.line(f"{unbounded} Only the targets of a tolerance get a bound.", "dim")
    if any(job["error"] for job in jobs):
        page.line("Errors are relative to the reference. ~ marks one within sampling noise.", "dim")
    if any("[" in name for job in jobs for name in _swept_names(job)):
        page.line("A family is shown by its largest element.", "dim")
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
        reason = job.get("tolerance", {}).get("reason")
        for note in [
            *([f"Tolerance not met. {reason}"] if reason else []),
            *job["notes"],
            *([f"Failed: {job['message']}"] if "message" in job else []),
        ]:
            notes.setdefault(note, []).append(job["dir"])
    for note, names in notes.items():
        more = f" and {len(names) - 1} more" if len(names) > 1 else ""
        page.line(f"Note on {names[0]}{more}: {note}", "yellow")
    page.files(folder)


def _swept_names(job: Summary) -> list[str]:
    if job.get("tolerance"):
        finals = job["final"] | job["observables"]
        targets = {name: finals[name] for name in column_targets(job)}
        return list(leading(targets, not job["observables"]))[:_MOST_STATES]
    return [*list(leading(job["final"], True))[:_MOST_SWEPT_STATES], *leading(job["observables"])]


def _sweep_trust(jobs: list[Summary], verdicts: list[Summary]) -> str:
    if verdicts:
        met = sum(verdict["met"] for verdict in verdicts)
        return f"Tolerance met in {met} of {len(verdicts)}. Its 95% bounds cover step and sampling."
    doubted = sum(job["status"] != "ok" or bool(job.get("doubt")) for job in jobs)
    if doubted:
        return f"Do not rely on {doubted} of them yet: the notes below the table say why."
    step = "is beside it" if all(job["error"] for job in jobs) else "was not measured"
    observed = [found for job in jobs for found in job["observables"].values()]
    if all(job["error"] for job in jobs) and any(found.get("error") is None for found in observed):
        step = "is beside the states, and was not measured for the observables"
    return f"Each +- is a standard error of sampling; the step's error {step}."


def _sweep_cells(
    job: Summary, name: str, order: Summary | None, is_first: bool, has_tolerance: bool
) -> dict[str, str]:
    """A row for a state or for an observable. `has_tolerance` is whether any job has one."""
    error = job["error"].get(name, {})
    doubt = "~" if error and _verdict(error) == "no" else ""
    gain = job["gain"].get(name)
    # An order belongs to a group of jobs, and stands beside the last.
    fitted = order if order and order["jobs"][-1] == job["dir"] else {}
    final = job["observables"].get(name) or job["final"][name]
    difference = final.get("error")
    target = job.get("tolerance", {}).get("targets", {}).get(name)
    is_bounded = target and name in job["observables"]
    rare = reached(job).get(name)
    shows_choices = "tolerance" in job and (is_first or "rare" in job)
    return {
        "status": job["status"] if is_first else "",
        "state": name,
        "final mean": bounded(target["value"], target["bound"])
        if is_bounded
        else _final_value(final),
        **{
            f"slope by {effect.parameter}": bounded(effect.slope, effect.bound)
            for effect in sorted(effects(job).get(name, []))
        },
        "bound": number_text(target["bound"]) if target and not is_bounded else "",
        _STEP_ERROR: _step_cell(job, name) if has_tolerance else "",
        "met": ("yes" if job["tolerance"]["met"] else "no") * is_first
        if "tolerance" in job
        else "",
        "chosen dt": f"{(rare or job)['dt']:.4g}" * shows_choices,
        "paths": f"{rare['paths'] if rare else job['ensemble']:,}" * shows_choices,
        "difference": ""
        if difference is None
        else "~" * (not final["resolved"]) + number_text(difference),
        "mean error": doubt + number_text(error["mean"]) if error else "",
        **{f"{key} error": number_text(error[key]) if error else "" for key in ("std", "strong")},
        "gain": doubt + number_text(gain) if gain else "",
        **{f"{k} order": f"{fitted[k]:.2f}" if fitted.get(k) else "" for k in ("weak", "strong")},
        "seconds": seconds_text(job["seconds"]["simulate"]) if is_first else "",
    }
