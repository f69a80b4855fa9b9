"""The lines of a report that say what drives the model: its inputs, loads and correlations."""

from ...models.indexed.names import grouped
from ...models.uncertain.suites import suite_of
from ..numerics.statistics.statistic import listed
from ..results.answer import (
    counted,
)
from ..results.summary import Summary
from .uncertain import correlation_lines

_MOST_GROUPS = 4  # of coherent loads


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
