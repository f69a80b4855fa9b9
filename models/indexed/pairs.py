"""`coherence`, whose indexed keys stand for too many pairs to write each one's formula out."""

from collections.abc import Callable
from typing import NamedTuple

from ..errors import InputError, inside
from ..language.document import Document
from ..language.scope import mapping, text
from .names import Place, element
from .syntax import Bracketed, Phrase, Reduction, Subscripted, free_words, phrase_of
from .writer import Bound, Writer

Elements = Callable[[str, Bound], tuple[str, list[tuple[Place, Bound]]]]
"""From a key and the indices in hand: its family, and each place with the indices that give it."""


class Pairs(NamedTuple):
    """All that one entry stands for. Its formula has a blank for each part that an index sets."""

    key: str  # as the user wrote it
    names: list[tuple[str, str]]
    formula: str
    blanks: dict[str, list[str]]  # by the blank's name: its text for each pair
    free: int  # the indices that made it; an entry with fewer wins


def pairs_of(section: Document, writer: Writer, elements: Elements) -> list[Pairs]:
    found = []
    for first, row in section.items():
        with inside(f"coherence.{first}"):
            if not isinstance(row, dict):
                raise InputError("expected the other spectrum and the value, as in {b: exp(-f)}")
            (family, firsts), row = elements(first, {}), mapping(row)
        for second, value in row.items():
            with inside(key := f"coherence.{first}.{second}"):
                names, bounds = [], list[Bound]()
                for place, bound in firsts:
                    other, seconds = elements(second, bound)
                    names += [(element(family, place), element(other, at)) for at, _ in seconds]
                    bounds += [each for _, each in seconds]
                blanks: dict[str, list[str]] = {}
                formula = _with_blanks(phrase_of(text(value)), bounds, writer, blanks)
            found.append(Pairs(key, names, formula, blanks, len(bounds[0])))
    return found


def _with_blanks(
    phrase: Phrase, bounds: list[Bound], writer: Writer, blanks: dict[str, list[str]]
) -> str:
    words = []
    for part in phrase:
        indices = sorted(free_words([part]) & bounds[0].keys())
        if isinstance(part, Bracketed):
            words.append(f"({_with_blanks(part.inner, bounds, writer, blanks)})")
        elif indices:
            words.append(f"pairs_blank_{len(blanks)}")
            blanks[words[-1]] = _texts(part, indices, bounds, writer)
        else:
            words.append(writer.text_of([part], {}))
    return " ".join(words)


def _texts(
    part: str | Subscripted | Reduction, indices: list[str], bounds: list[Bound], writer: Writer
) -> list[str]:
    """Written once for each value of the indices that it has."""
    keys = [tuple([bound[index] for index in indices]) for bound in bounds]
    written = {
        key: writer.text_of([part], dict(zip(indices, key, strict=True)))
        for key in dict.fromkeys(keys)
    }
    return [written[key] for key in keys]
