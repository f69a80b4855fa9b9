"""An expression's subscripts and reductions, found once and then written out for each index."""

from itertools import pairwise
from typing import NamedTuple

from .. import limits
from ..errors import InputError, quoted
from ..language.expressions import COMPARISONS
from ..language.parser import is_name, tokens

REDUCTIONS = ("sum", "mean", "max", "min")
MOST_SUBSCRIPTS = 2


class Subscripted(NamedTuple):
    family: str
    subscripts: list["Phrase"]


class Bracketed(NamedTuple):
    inner: "Phrase"


class Reduction(NamedTuple):
    kind: str
    term: "Phrase"
    indices: list[str]
    condition: "Phrase"  # empty if it has no `if`


Phrase = list[str | Subscripted | Bracketed | Reduction]


def phrase_of(text: str) -> Phrase:
    """Words that it does not know are left for the parser of expressions, which has the errors."""
    words = [part for word in tokens(text) for part in _apart(word)]
    return _until(words[::-1], "", 0)


def _apart(word: str) -> list[str]:
    """The parser takes u[3] for one word."""
    name, bracket, rest = word.partition("[")
    return [name, bracket, *tokens(rest)] if name and bracket else [word]


def _until(words: list[str], closer: str, depth: int) -> Phrase:
    """Takes words from the end of the list, up to and with the closing bracket."""
    if depth > limits.BRACKET_DEPTH:
        raise InputError(f"nested more than {limits.BRACKET_DEPTH} deep; simplify it")
    phrase: Phrase = []
    while words:
        word, before = words.pop(), phrase[-1] if phrase else ""
        if word == closer:
            return phrase
        if word == "[" and isinstance(before, Subscripted):
            raise InputError(f"put both indices in one bracket, as in {before.family}[i, j]")
        if word == "[" and isinstance(before, str) and is_name(before):
            phrase[-1] = _subscripted(before, _until(words, "]", depth + 1))
        elif word == "(":
            inner = _until(words, ")", depth + 1)
            if _has_for(inner):
                phrase[-1:] = [_reduction(before, inner)]
            else:
                phrase.append(Bracketed(inner))
        else:
            phrase.append(word)
    if closer:
        raise InputError(f"a {closer!r} is missing")
    return phrase


def _has_for(phrase: Phrase) -> bool:
    """A model may have named something `for`, but no name can follow that."""
    pairs = pairwise(phrase)
    return any(word == "for" and isinstance(after, str) and is_name(after) for word, after in pairs)


def split(phrase: Phrase, *marks: str) -> list[Phrase]:
    parts: list[Phrase] = [[]]
    for word in phrase:
        if isinstance(word, str) and word in marks:
            parts.append([])
        else:
            parts[-1].append(word)
    return parts


def _subscripted(family: str, inner: Phrase) -> Subscripted:
    subscripts = split(inner, ",")
    if not all(subscripts) or len(subscripts) > MOST_SUBSCRIPTS:
        raise InputError(f"{family} takes one or two indices, as in {family}[i] or {family}[i, j]")
    return Subscripted(family, subscripts)


def _reduction(kind: object, inner: Phrase) -> Reduction:
    if kind not in REDUCTIONS:
        raise InputError(f"`for` stands in {', '.join(REDUCTIONS)} alone, as in sum(u[j] for j)")
    at = inner.index("for")
    loops, *conditions = split(inner[at + 1 :], "if")
    indices = [part[0] for part in split(loops, ",", "for") if len(part) == 1]
    is_plain = len(indices) == len(split(loops, ",", "for")) and len(conditions) < 2
    if not (is_plain and at and all(conditions) and all(isinstance(i, str) for i in indices)):
        raise InputError(
            f"write {kind}(... for j), or {kind}(... for j if j != i), and give the range of"
            f" {quoted(loops[0] if isinstance(loops[0], str) else 'j')} under `indices`"
        )
    return Reduction(str(kind), inner[:at], list(map(str, indices)), (conditions or [[]])[0])


def free_words(phrase: Phrase) -> set[str]:
    """All but the indices that a reduction binds."""
    found: set[str] = set()
    for part in phrase:
        if isinstance(part, Subscripted):
            found = found.union(*map(free_words, part.subscripts))
        elif isinstance(part, Reduction):
            found |= free_words(part.term + part.condition) - set(part.indices)
        else:
            found |= {part} if isinstance(part, str) else free_words(part.inner)
    return found


def factors_by_term(phrase: Phrase) -> list[list[Subscripted]]:
    """For each term of a sum, the elements that are its factors, so that it is 0 where one is."""
    if any(isinstance(word, str) and word in (*COMPARISONS, ",") for word in phrase):
        return [[]]
    terms: list[list[Subscripted]] = [[]]
    for before, part, after in zip(["(", *phrase], phrase, [*phrase[1:], ")"], strict=False):
        if part in ("+", "-") and before not in ("(", "+", "-", "*", "/", "^", "**"):
            terms.append([])
        elif part in ("+", "-") and before in ("/", "^", "**"):
            return [[]]  # what follows is no factor, although a sign comes before it
        is_factor = before in ("(", "*", "+", "-") and after in (")", "*", "/", "+", "-")
        if isinstance(part, Subscripted) and is_factor:
            terms[-1].append(part)
    return terms
