"""The closing report of a run, for the terminal and for its page."""

from ...models.indexed.names import family_and_place, grouped
from ...models.uncertain.suites import suite_of
from ..kernel.method import PLAIN_SCHEME
from ..numerics.estimator import student
from ..numerics.references.comparison import ROUNDING
from ..numerics.slopes.differences import slope_name
from ..numerics.statistics.statistic import listed
from ..numerics.tolerance.curves import SIGMAS
from ..numerics.tolerance.evidence import MOST_HARMLESS
from ..numerics.tolerance.verdict import Rung, Verdict
from ..results.answer import (
    answer_lines,
    bounded,
    column_targets,
    counted,
    interval_text,
    is_in_doubt,
    number_text,
    reached,
    sampling_width,
    step_bound,
    step_text,
    trust_line,
    unbounded_text,
)
from ..results.families import leading
from ..results.fit.lines import has_answers
from ..results.slopes import effects
from ..results.summary import Summary
from ..results.verdicts import verdict_in
from .fit import fit_answers, fit_details
from .page import Sheet, seconds_text
from .uncertain import correlation_lines, failing_values, shares

_MOST_STATES = 12  # in a run's table
_MOST_RUNGS = 8
_MOST_GROUPS = 4  # of coherent loads
_MOST_WAYS, _LEAST_SHARE = 6, 5e-4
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
    return _with_width(entry["mean"], sampling_width(summary, name))


def _with_width(value: float | None, width: float | None) -> str:
    return number_text(value, 5) + (f" +- {width:.2g}" if width else "")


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


def _input_line(name: str, entry: Summary) -> str:
    spacing = f"{entry['spacing']:g}" + ("" if entry["even"] else " (median)")
    start = f" from t={entry['start']:g}" if entry["start"] else ""
    return (
        f"Input {name}: {counted(entry['samples'], 'sample')}, spacing {spacing}, duration"
        f" {entry['duration']:g}{start}, peak {entry['peak']:.4g}; {entry['source']}"
    )


def _suite_line(name: str, records: list[Summary]) -> str:
    durations, peaks = ([record[key] for record in records] for key in ("duration", "peak"))
    return (
        f"Input {name}: one of {counted(len(records), 'record')} for each path, with durations from"
        f" {min(durations):g} to {max(durations):g} and peaks from {min(peaks):.4g} to"
        f" {max(peaks):.4g}"
    )


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in (min(values), max(values))))


def _load_line(names: list[str], spectra: Summary) -> str:
    """Of one load, or of a family."""
    entries = [spectra[name] for name in names]
    ends = [end for entry in entries for end in entry["band"]]
    subject = f"Loads {names[0]} to {names[-1]}" if names[1:] else f"Load {names[0]}"
    source = entries[0]["source"]
    return (
        f"{subject}: RMS {_span([entry['rms'] for entry in entries])}, from {_span(ends)}"
        " cycles per unit of t"
        + (f"; {f'for {names[0]}, ' * bool(names[1:])}{source}" if source else "")
    )


def source_lines(summary: Summary) -> list[str]:
    """Older results lack these keys."""
    suites: dict[str, dict[str, Summary]] = {}
    for label, entry in summary.get("inputs", {}).items():
        suites.setdefault(suite_of(label), {})[label] = entry
    inputs = [
        _input_line(name, own[name]) if name in own else _suite_line(name, list(own.values()))
        for name, own in suites.items()
    ]
    spectra = summary.get("spectra", {})
    loads = [_load_line(names, spectra) for names in grouped(spectra).values()]
    if groups := summary.get("coherent_loads"):
        some = "; ".join(listed(names, names) for names in groups[:_MOST_GROUPS])
        loads.append(f"Coherent: {some}" + "; and more" * (len(groups) > _MOST_GROUPS))
    return inputs + loads + correlation_lines(summary)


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


def _ladder(page: Sheet, summary: Summary, verdict: Verdict) -> None:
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
                _with_width(way["mean"], width * (way["stderr"] or 0)),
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
        _ladder(page, summary, verdict)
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
