"""The parts of a report that are about a fit."""

from collections.abc import Sequence

from ..results.answer import bounded, counted, number_text
from ..results.fit.lines import MOST_PARAMETERS, filter_text, fit_line, parameter_lines
from ..results.summary import Summary
from .page import Sheet

_MOST_SWEPT_PARAMETERS = 6


def fit_answers(page: Sheet, fit: Summary) -> None:
    for line in parameter_lines(fit):
        page.line(line, "bold")
    page.line(fit_line(fit), "" if fit["met"] else "yellow")


def fit_details(page: Sheet, summary: Summary) -> None:
    fit = summary["fit"]
    page.line(
        f"{summary['model']}: {counted(fit['rows'], 'row')} from t={fit['first_time']:.10g} to"
        f" {fit['last_time']:.10g}; {fit['likelihoods']:,} likelihoods by {filter_text(fit)}"
    )
    rows = [
        [
            name,
            " to ".join(number_text(end, 3) for end in entry["prior_interval"]),
            number_text(entry["mean"], 6),
            *(number_text(entry[key]) for key in ("std", "stderr", "step_error")),
        ]
        for name, entry in list(fit["parameters"].items())[:MOST_PARAMETERS]
    ]
    errors = (number_text(fit[f"log_evidence_{key}"]) for key in ("stderr", "step_error"))
    rows.append(["log evidence", "", number_text(fit["log_evidence"], 6), "", *errors])
    header = ["parameter", "prior (95%)", "mean", "std", "sampling's error", "step's error"]
    page.table(1, header, rows)
    page.line(
        "The std is what the data leave open, and the two errors are those of the computation."
        " Of two models of the same data, that with the higher evidence is the likelier.",
        "dim",
    )


def swept_fits(page: Sheet, jobs: Sequence[Summary]) -> None:
    fits = {job["dir"]: job["fit"] for job in jobs if "fit" in job}
    names = list({name: None for fit in fits.values() for name in fit["parameters"]})
    names = names[:_MOST_SWEPT_PARAMETERS]

    def cell(entry: Summary | None) -> str:
        return bounded(entry["mean"], entry["std"]).replace(" +- ", " (") + ")" if entry else ""

    rows = [
        [
            folder,
            "yes" if fit["met"] else f"no: {fit['cause']}",
            number_text(fit["log_evidence"], 6),
            *(cell(fit["parameters"].get(name)) for name in names),
        ]
        for folder, fit in fits.items()
    ]
    if rows:
        page.table(2, ["fit", "trusted", "log evidence", *(f"{n} (std)" for n in names)], rows)
