"""The lines that open the report of a fit."""

import math

from ..answer import bounded, counted, number_text
from ..summary import Summary

MOST_PARAMETERS = 40


def _value_text(entry: Summary) -> str:
    mean, std = entry["mean"], entry["std"]
    digits = 2 + math.floor(math.log10(abs(mean) / std)) if mean and std else 6
    low, high = (number_text(end, min(max(digits + 1, 2), 12)) for end in entry["interval"])
    value = bounded(mean, std).replace(" +- ", ", with a std of ")
    return f"{value}   (95%: {low} to {high}){'' if entry['determined'] else '; not determined'}"


def parameter_lines(fit: Summary) -> list[str]:
    lines = [f"{name} = {_value_text(entry)}" for name, entry in fit["parameters"].items()]
    return lines[:MOST_PARAMETERS] + ["summary.json has more."] * (len(lines) > MOST_PARAMETERS)


def filter_text(fit: Summary) -> str:
    if fit["particles"]:
        return f"a filter of {counted(fit['particles'], 'particle')}"
    return "a Gaussian filter" if fit["filter"] == "gaussian" else "single paths"


def fit_line(fit: Summary) -> str:
    if not fit["met"]:
        return f"Do not rely on this fit. {fit['reason']}"
    return (
        f"Fitted to {counted(fit['rows'], 'row')}, by {filter_text(fit)} at dt={fit['dt']:.4g}."
        f" The log evidence is {fit['log_evidence']:.1f}."
    )


def has_answers(summary: Summary) -> bool:
    """Whether there is more to say than the fit itself: of observables, or of later times."""
    return "fit" not in summary or bool(summary["observables"] or summary["fit"]["forecasts"])
