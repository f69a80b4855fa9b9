"""Notes that differ only in their figures, so that they can be said once."""

import re
from collections.abc import Sequence

# A name keeps its digits and its index, so that notes on x1 and x2 stay apart.
_NAME_OR_FIGURE = re.compile(
    r"[^\W\d]\w*(?:\[[^][]*\])?|(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)"
)


def kind_of(note: str) -> str:
    """The note without its figures."""
    return _NAME_OR_FIGURE.sub(lambda match: "#" if match[1] else match[0], note)


def merged(notes: Sequence[str]) -> str:
    """Of one kind. A figure that differs is given from its lowest to its highest."""
    figures = zip(*(filter(None, _NAME_OR_FIGURE.findall(note)) for note in notes), strict=False)

    def span(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        ordered = sorted(next(figures, [match[1]]), key=lambda text: float(text.replace(",", "")))
        return match[1] if ordered[0] == ordered[-1] else f"[{ordered[0]} to {ordered[-1]}]"

    return _NAME_OR_FIGURE.sub(span, notes[0])
