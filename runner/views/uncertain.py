"""The parts of a report that are about random parameters."""

from ..results.answer import number_text
from ..results.shares import Share, ranked_shares
from ..results.summary import Summary
from .page import Sheet

_MOST_OBSERVABLES, _MOST_ROWS = 6, 12
_MOST_SWEPT_FACTORS = 3


def _share_text(share: Share) -> str:
    value, bound = share
    if value is None:
        return "-"
    return f"{value + 0.0:.3f}" + (" (no bound)" if bound is None else f" +- {bound:.3f}")


def shares(page: Sheet, summary: Summary) -> None:
    found = ranked_shares(summary)
    for name, own in list(found.items())[:_MOST_OBSERVABLES]:
        rows = [[factor, *map(_share_text, kinds.values())] for factor, kinds in own.items()]
        page.table(
            1, [f"what {name} varies with", "by itself", "with the others"], rows[:_MOST_ROWS]
        )
    if found:
        is_cut = len(found) > _MOST_OBSERVABLES or len(next(iter(found.values()))) > _MOST_ROWS
        page.line(
            "Shares of the variance. Knowing a factor would remove the first, and knowing all the"
            " others would leave the second." + " summary.json has more." * is_cut,
            "dim",
        )


def total_share_cells(job: Summary, name: str) -> dict[str, str]:
    """For a row of a sweep: the factors that matter most to this observable."""
    leading = list(ranked_shares(job).get(name, {}).items())[:_MOST_SWEPT_FACTORS]
    return {f"share of {factor}": _share_text(kinds["total"]) for factor, kinds in leading}


def failing_values(page: Sheet, name: str, found: Summary) -> None:
    """Those furthest from their usual values come first."""
    entries = sorted(found.get("parameters", {}).items(), key=lambda e: -abs(e[1]["rank"] - 0.5))
    rows = [
        [
            parameter,
            number_text(entry["median"], 3),
            f"{number_text(entry['low'], 3)} to {number_text(entry['high'], 3)}",
            number_text(entry["usual"], 3),
        ]
        for parameter, entry in entries[:_MOST_ROWS]
    ]
    if rows:
        page.table(
            1, [f"on paths that fail in {name}", "median", "90% of them", "on all paths"], rows
        )


def correlation_lines(summary: Summary) -> list[str]:
    pairs = summary.get("correlations", [])
    lines = [
        f"Correlation of {' and '.join(pair['parameters'])}: {pair['of_normals']:.3g} between the"
        f" normals behind them, and {number_text(pair['of_values'])} between their values"
        for pair in pairs[:_MOST_ROWS]
    ]
    return lines + ["summary.json has more pairs."] * (len(pairs) > _MOST_ROWS)
