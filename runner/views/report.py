"""The closing report of a run, for the terminal and for its page."""

from ...models.indexed.names import family_and_place, grouped
from ..kernel.method import PLAIN_SCHEME
from ..numerics.references.comparison import ROUNDING
from ..numerics.slopes.differences import slope_name
from ..results.answer import (
    answer_lines,
    bounded,
    counted,
    interval_text,
    is_in_doubt,
    number_text,
    reached,
    sampling_width,
    step_bound,
    trust_line,
    unbounded_text,
    with_width,
)
from ..results.families import leading
from ..results.fit.lines import has_answers
from ..results.slopes import effects
from ..results.summary import Summary
from ..results.verdicts import verdict_in
from .fit import fit_answers, fit_details
from .page import Sheet, seconds_text
from .searches import ladder, ways
from .sources import source_lines
from .uncertain import shares

_MOST_STATES = 12  # in a run's table
STEP_ERROR = "step's error"


def verdict_text(error: Summary) -> str:
    if error["mean"] is None or error["noise"] is None:
        return "-"
    return "yes" if error["resolved"] else "exact" if error["mean"] <= ROUNDING else "no"


def _error_cells(error: Summary) -> list[str]:
    mean, noise, std, strong = (
        number_text(error[key]) for key in ("mean", "noise", "std", "strong")
    )
    return [mean, noise, verdict_text(error), std, strong]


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


def final_value(summary: Summary, name: str) -> str:
    """With its 95% interval for sampling."""
    entry = summary["observables"].get(name) or summary["final"][name]
    if "upper_bound" in entry:
        bound = entry["upper_bound"]
        return (
            f"no hits: < {bound:.2g} (95%)" if bound < 1 else "no hits, so no bound: aim the tilt"
        )
    if "lower_bound" in entry:
        return f"all hits: > {entry['lower_bound']:.6g} (95%)"
    if "interval" in entry:
        return interval_text(entry)
    return with_width(entry["mean"], sampling_width(summary, name))


def step_cell(summary: Summary, name: str) -> str:
    bound = step_bound(summary, name)
    return "not bounded" if bound is None else f"<= {bound:.2g}"


def _final_table(
    page: Sheet, summary: Summary, header: list[str], rows: list[list[str]], labels: dict[str, str]
) -> None:
    """Under a tolerance some rows have a bound and others have none, so each says which."""
    if summary.get("tolerance") and summary["final"]:
        header = [*header, STEP_ERROR]
        rows = [[*row, step_cell(summary, row[0])] for row in rows]
    page.table(1, header, ([labels[name], *cells] for name, *cells in rows))


def _quantiles(page: Sheet, summary: Summary) -> None:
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


def _slopes(page: Sheet, summary: Summary) -> None:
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
        page.line("* For sampling alone. Only the targets of a tolerance get a full bound.", "dim")


def _adapt_text(summary: Summary) -> str:
    if not summary.get("adapt"):
        return ", going from event to event" * bool(summary.get("leaps"))
    return (
        f", halved where needed (adapt={summary['adapt']:g}: {summary['steps_tried']:,.0f} tried)"
    )


def _method_text(summary: Summary) -> str:
    scheme, sobol = summary["scheme"], "Sobol' " * (summary.get("sampling") == "sobol")
    if not summary["final"]:
        return f"{counted(summary['ensemble'], sobol + 'sample')}, with no time in it"
    correction = f" ({summary['correction']})" if PLAIN_SCHEME[scheme] != scheme else ""
    is_stepwise = bool(summary.get("watch") == "steps" and summary["observables"])
    return (
        f"{scheme}{correction}, {counted(summary['ensemble'], sobol + 'path')},"
        f" {counted(summary['steps'], 'step')} of dt={summary['dt']:g} to t={summary['t_end']:g}"
        f"{_adapt_text(summary)}{', watched at the steps only' * is_stepwise}"
    )


def report_run(page: Sheet, summary: Summary) -> None:
    answers(page, summary)
    for name, found in reached(summary).items():
        ways(page, name, found)
    page.line()
    details(page, summary)
    notes(page, summary)
    page.line(
        "Seconds: " + ", ".join(f"{k} {seconds_text(v)}" for k, v in summary["seconds"].items())
    )


def notes(page: Sheet, summary: Summary) -> None:
    for note in summary["notes"]:
        page.line(f"Note: {note}", "yellow")


def answers(page: Sheet, summary: Summary) -> None:
    if "fit" in summary:
        fit_answers(page, summary["fit"])
    if not has_answers(summary):
        return
    for line in answer_lines(summary):
        page.line(line, "bold")
    page.line(trust_line(summary), "yellow" if is_in_doubt(summary) else "")
    _slopes(page, summary)
    shares(page, summary)


def details(page: Sheet, summary: Summary) -> None:
    errors, title = summary["error"], summary["model"]
    if fit := summary.get("fit"):
        fit_details(page, summary)
        page.line()
        if not fit["forecasts"]:
            return
        title = "The forecast"
    page.line(f"{title}: {_method_text(summary)}")
    method = summary["reference_method"]
    if method or ("tolerance" not in summary and summary["final"]):
        page.line(f"Reference: {summary['reference']}" + (f" ({method})" if method else ""))
    for line in source_lines(summary):
        page.line(line)
    labels = leading(summary["final"], with_spread=True)
    states = list(labels)[:_MOST_STATES]
    final = {state: summary["final"][state] for state in states}
    rows = [
        [state, final_value(summary, state), number_text(at["std"], 4)]
        for state, at in final.items()
    ]
    if rows:
        _final_table(page, summary, ["state", "final mean (95%)", "final std"], rows, labels)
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
            [name, final_value(summary, name), *(_difference_cells(entry) if compared else [])]
            for name, entry in observables.items()
        ]
        _final_table(page, summary, ["observable", "final mean (95%)", *compared], rows, labels)
    if "distribution" in summary:
        _quantiles(page, summary)
    if verdict := verdict_in(summary):
        ladder(page, summary, verdict)
    page.line()
    page.line("Each +- is half of a 95% interval. In the tables it covers sampling alone.", "dim")
    if unbounded := unbounded_text([summary], [*observables, *states]):
        page.line(f"{unbounded} Only the targets of a tolerance get a bound.", "dim")
    if errors:
        page.line("Errors are relative to the reference, as RMS over time (0.01 is 1%).", "dim")
    if any(verdict_text(errors[state]) == "no" for state in states if errors):
        page.line("Not resolved: under twice the sampling noise. Raise ensemble to see it.", "dim")
    page.line(f"Lost paths: {summary['lost_paths']:,}")
    if summary["ess"] is not None:
        page.line(f"Effective sample size: {summary['ess']:,.0f} of {summary['ensemble']:,}")
