"""A small part of a densely coupled model, which is quick to read and can show it too large."""

import random
from typing import Any, NamedTuple

from ..language.document import Document

_LONG = 1000  # characters of a drift that is written out
_MANY_DRIFTS, _MANY_ENTRIES = 100, 20_000  # fewer are soon read in full
_AT_EACH_END, _BETWEEN = 3, 10
_NOISES = 48  # on 150 states, their products pass the limit


class Sketch(NamedTuple):
    document: Document
    sampled: list[str]  # the states whose long drifts it keeps
    long_drifts: int  # in the whole model


def sketch_of(document: Document) -> Sketch | None:
    """Most long drifts are 0 in it, and most noises drive nothing. None for a small model."""
    drift, diffusion = (_section(document.get(key)) for key in ("drift", "diffusion"))
    long = [state for state, source in drift.items() if len(str(source)) >= _LONG]
    entries = sum(len(_section(column)) for column in diffusion.values())
    sampled = []
    if len(long) >= _MANY_DRIFTS:
        between = random.Random(0).sample(long[_AT_EACH_END:-_AT_EACH_END], _BETWEEN)
        sampled = [*long[:_AT_EACH_END], *between, *long[-_AT_EACH_END:]]
    elif entries < _MANY_ENTRIES or len(diffusion) < 2 * _NOISES:
        return None
    thinned = {
        "drift": drift | dict.fromkeys(set(long) - set(sampled), "0"),
        "diffusion": diffusion | dict.fromkeys(list(diffusion)[_NOISES:]),
    }
    return Sketch(document | thinned, sampled, len(long))


def _section(value: Any) -> Document:
    return value if isinstance(value, dict) else {}
