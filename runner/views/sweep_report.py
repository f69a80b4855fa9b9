"""The closing report of a sweep."""

from collections.abc import Callable

from ..numerics.statistics.errors import ZERO_MEAN
from ..numerics.tolerance.verdict import Verdict
from ..results.answer import (
    bounded,
    column_targets,
    counted,
    is_in_doubt,
    number_text,
    reached,
    unbounded_text,
    waiting_text,
)
from ..results.families import leading
from ..results.slopes import effects
from ..results.summary import Summary
from ..results.sweeps.summary import orders_by_job
from ..results.sweeps.swept import column_titles, compares_methods, swept_keys
from ..results.verdicts import bound_in, verdict_in
from ..results.wording import kind_of, merged
from .fit import swept_fits
from .fragility import fragility_lines
from .page import Sheet, seconds_text
from .report import STEP_ERROR, final_value, step_cell, verdict_text
from .sources import source_lines
from .uncertain import total_share_cells

_MOST_SWEPT_STATES = 4
_MOST_NAMED_JOBS = 6


def report_sweep(page: Sheet, summary: Summary) -> None:
    sweep_answers(page, summary)
    sweep_table(page, summary)


def sweep_answers(page: Sheet, summary: Summary) -> None:
    fragility_lines(page, summary)
    jobs, swept = summary["jobs"], swept_keys(summary["jobs"])
    same = [f"{key}={jobs[0][key]}" for key in ("model", "scheme", "dt", "ensemble", "reference")]
    verdicts = list(filter(None, map(verdict_in, jobs)))
    if verdicts or any("fit" in job for job in jobs):
        same = same[:1]  # the rest are chosen for each job
    elif not any(job["final"] for job in jobs):
        same = [f"{key}={jobs[0][key]}" for key in ("model", "ensemble")]
    fixed = [setting for setting in same if setting.partition("=")[0] not in swept]
    page.line(f"{counted(len(jobs), 'job')}{' with ' * bool(fixed)}{' '.join(fixed)}", "bold")
    swept_fits(page, jobs)
    page.line(_sweep_trust(jobs, verdicts), "yellow" * any(map(is_in_doubt, jobs)))
    for line, _ in _by_kind(jobs, source_lines):
        page.line(line)


def sweep_table(page: Sheet, summary: Summary) -> None:
    jobs, orders, swept = summary["jobs"], orders_by_job(summary), swept_keys(summary["jobs"])
    has_tolerance = any(map(verdict_in, jobs))
    # The observables are the answer, unless the sweep is about errors or there are none.
    shows_states = compares_methods(jobs) or not any(job["observables"] for job in jobs)
    names = {job["dir"]: _swept_names(job, shows_states) for job in jobs}
    shown = [name for own in names.values() for name in own]
    lines = [
        (job, not i, _sweep_cells(job, name, orders.get((job["dir"], name)), not i, has_tolerance))
        for job in jobs
        for i, name in enumerate(names[job["dir"]])
    ]
    titles = column_titles(swept, {title for *_, cells in lines for title in cells})
    rows = [
        {titles[key]: job["swept"].get(key, "") if is_first else "" for key in swept} | cells
        for job, is_first, cells in lines
    ]
    keys = max(rows, key=len) | {key: "" for row in rows for key in row}
    header = [key for key in keys if any(row.get(key, "") not in ("", "-") for row in rows)]
    has_states = shows_states and any(job["final"].keys() & names[job["dir"]] for job in jobs)
    headings = [key if has_states or key != "state" else "observable" for key in header]
    page.table(len(swept) + 2, headings, ([row.get(key, "") for key in header] for row in rows))
    page.line()
    if unbounded := unbounded_text(jobs, shown):
        page.line(f"{unbounded} Only the targets of a tolerance get a bound.", "dim")
    if "mean error" in header:
        page.line("Errors are relative to the reference. ~ marks one within sampling noise.", "dim")
    if any("[" in name for name in shown):
        page.line("A family is shown by its largest element.", "dim")
    if any(title.startswith("share of") for title in header):
        page.line("A share of the variance is the total one. summary.json has more.", "dim")
    if "difference" in header:
        page.line("Difference is an observable's final mean less its reference's.", "dim")
        if "mean error" not in header:
            page.line("~ marks one within sampling noise.", "dim")
    if "still waiting" in header:
        page.line("Paths that are still waiting for a first() count as t_end.", "dim")
    if "gain" in header:
        page.line("Gain is the plain scheme's mean error over the corrected one's.", "dim")
    if "weak order" in header or "strong order" in header:
        page.line("Orders are fitted over dt, on resolved errors only.", "dim")
    if any(name not in names[job["dir"]] for job in jobs for name in job["final"]):
        page.line(f"summary.csv has the {'other ' * has_states}states.", "dim")
    for note, concerned in _by_kind(jobs, _notes):
        if shows_states or not note.startswith(ZERO_MEAN):
            page.line(f"Note on {_jobs_text(concerned, jobs)}: {note}", "yellow")


def _notes(job: Summary) -> list[str]:
    reason = (verdict := verdict_in(job)) and verdict.reason
    return [
        *([f"Tolerance not met. {reason}"] if reason else []),
        *filter(None, [job.get("fit", {}).get("reason")]),
        *job["notes"],
        *([f"Failed: {job['message']}"] if "message" in job else []),
    ]


def _by_kind(
    jobs: list[Summary], said: Callable[[Summary], list[str]]
) -> list[tuple[str, list[int]]]:
    """Texts that differ only in their figures become one, with the numbers of their jobs."""
    kinds: dict[tuple[str, int], tuple[list[str], list[int]]] = {}
    for number, job in enumerate(jobs):
        own = list(map(kind_of, texts := said(job)))
        for k, text in enumerate(texts):
            alike, numbers = kinds.setdefault((own[k], own[:k].count(own[k])), ([], []))
            alike.append(text)
            numbers.append(number)
    return [(merged(alike), numbers) for alike, numbers in kinds.values()]


def _jobs_text(numbers: list[int], jobs: list[Summary]) -> str:
    first, *others = numbers
    if not others:
        return str(jobs[first]["dir"])
    which = ", ".join(map(str, others[:_MOST_NAMED_JOBS]))
    which += ", ..." * (len(others) > _MOST_NAMED_JOBS)
    which = "all the rest" if len(numbers) == len(jobs) else f"job{'s' * bool(others[1:])} {which}"
    return f"{jobs[first]['dir']} and {len(others)} more ({which})"


def _swept_names(job: Summary, shows_states: bool) -> list[str]:
    if job.get("tolerance"):
        finals = job["final"] | job["observables"]
        targets = {name: finals[name] for name in column_targets(job)}
        return list(leading(targets, not job["observables"]))
    most = _MOST_SWEPT_STATES if shows_states else int(not job["observables"])
    return [*list(leading(job["final"], True))[:most], *leading(job["observables"])]


def _sweep_trust(jobs: list[Summary], verdicts: list[Verdict]) -> str:
    if verdicts:
        met = sum(verdict.met for verdict in verdicts)
        return f"Tolerance met in {met} of {len(verdicts)}. Its 95% bounds cover step and sampling."
    if doubted := sum(map(is_in_doubt, jobs)):
        return f"Do not rely on {doubted} of them yet: the notes below the table say why."
    if not any(job["final"] for job in jobs):
        return "Each +- gives a 95% interval."
    step = "is beside it" if all(job["error"] for job in jobs) else "was not measured"
    observed = [found for job in jobs for found in job["observables"].values()]
    if all(job["error"] for job in jobs) and any(found.get("error") is None for found in observed):
        step = "is beside the states, and was not measured for the observables"
    return f"Each +- gives a 95% interval for sampling alone; the step's error {step}."


def _sweep_cells(
    job: Summary, name: str, order: Summary | None, is_first: bool, has_tolerance: bool
) -> dict[str, str]:
    """A row for a state or for an observable. `has_tolerance` is whether any job has one."""
    error = job["error"].get(name, {})
    doubt = "~" if error and verdict_text(error) == "no" else ""
    gain = job["gain"].get(name)
    # An order belongs to a group of jobs, and stands beside the last.
    fitted = order if order and order["jobs"][-1] == job["dir"] else {}
    final = job["observables"].get(name) or job["final"][name]
    difference = final.get("error")
    target, verdict = bound_in(job, name), verdict_in(job)
    is_bounded = target and name in job["observables"]
    rare = reached(job).get(name)
    shows_choices = "tolerance" in job and (is_first or "rare" in job)
    return {
        "status": job["status"] if is_first else "",
        "state": name,
        "final mean": bounded(target.value, target.bound)
        if target and is_bounded
        else final_value(job, name),
        "still waiting": waiting_text(final),
        **{
            f"slope by {effect.parameter}": bounded(effect.slope, effect.bound)
            for effect in sorted(effects(job).get(name, []))
        },
        **total_share_cells(job, name),
        "bound": number_text(target.bound) if target and not is_bounded else "",
        STEP_ERROR: step_cell(job, name) if has_tolerance and job["final"] else "",
        "met": ("yes" if verdict.met else "no") * is_first if verdict else "",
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
