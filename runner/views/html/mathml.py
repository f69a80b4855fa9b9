"""An expression, as the user wrote it, in MathML. Every word of the user's is escaped."""

import re
import unicodedata

from markupsafe import Markup

from ....models.indexed.syntax import Bracketed, Phrase, Reduction, Subscripted, phrase_of, split
from ....models.language.expressions import COMPARISONS

_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_POWERS = ("^", "**")
_GREEK = re.compile(
    "alpha|beta|[Gg]amma|[Dd]elta|epsilon|zeta|eta|[Tt]heta|kappa|[Ll]ambda|mu|nu|[Xx]i|[Pp]i|rho"
    "|[Ss]igma|tau|[Pp]hi|chi|[Pp]si|[Oo]mega"
)
THIN_SPACE = Markup('<mspace width="0.17em"></mspace>')


def tag(name: str, *content: str) -> Markup:
    """Content that is no Markup is escaped."""
    return Markup(f"<{name}>") + Markup("").join(content) + Markup(f"</{name}>")


def row(*content: str) -> Markup:
    return tag("mrow", *content)


def sign(text: str) -> Markup:
    return tag("mo", _SIGNS.get(text, text))


def bracketed(inner: Markup, marks: str = "()") -> Markup:
    return row(sign(marks[0]), inner, sign(marks[1]))


def typeset(source: object) -> Markup:
    return _list(phrase_of(str(source)))


def as_factor(source: object) -> Markup:
    """In brackets, unless it is a single term."""
    phrase = phrase_of(str(source))
    is_single = len(_terms(phrase)) == len(split(phrase, *COMPARISONS)) == 1 and phrase[0] != "-"
    return _list(phrase) if is_single else bracketed(_list(phrase))


def _joined(parts: list[Markup], between: Markup) -> Markup:
    return row(between.join(parts))


def _list(phrase: Phrase) -> Markup:
    return _joined([_comparison(part) for part in split(phrase, ",")], sign(","))


def _comparison(phrase: Phrase) -> Markup:
    tests = [sign(part) for part in phrase if isinstance(part, str) and part in COMPARISONS]
    first, *others = map(_sum, split(phrase, *COMPARISONS))
    return row(first, *(test + side for test, side in zip(tests, others, strict=True)))


def _terms(phrase: Phrase) -> list[Phrase]:
    """Each with the sign before it."""
    terms: list[Phrase] = [[]]
    for before, part in zip(["*", *phrase], phrase, strict=False):
        if part in ("+", "-") and before not in ("+", "-", "*", "/", *_POWERS):
            terms.append([])
        terms[-1].append(part)
    return terms


def _sum(phrase: Phrase) -> Markup:
    parts = []
    for term in _terms(phrase):
        has_sign = term[:1] in (["+"], ["-"])
        parts += [sign(str(term[0]))] if has_sign else []
        parts.append(_product(term[1:] if has_sign else term))
    return row(*parts)


def _product(phrase: Phrase) -> Markup:
    """a/b*c is read as ac over b, and is shown so."""
    marks = ["*", *(part for part in phrase if part in ("*", "/"))]
    factors = list(zip(marks, split(phrase, "*", "/"), strict=True))
    above, below = ([factor for mark, factor in factors if mark == own] for own in "*/")
    if not below:
        return _factors(above)
    return tag("mfrac", *(_bare(s[0]) if len(s) == 1 else _factors(s) for s in (above, below)))


def _needs_dot(before: Phrase, factor: Phrase) -> bool:
    """Lest it read as a longer number, a call or a delay, or lest bars pair up wrongly."""
    if isinstance(first := factor[0], str) and first[0] in ".0123456789":
        return True
    is_name = isinstance(before[-1], Subscripted) or str(before[-1]).isidentifier()
    return (is_name and isinstance(first, Bracketed)) or "abs" in (before[0], first)


def _factors(factors: list[Phrase]) -> Markup:
    parts = []
    for k, factor in enumerate(factors):
        if k:
            parts.append(sign("·") if _needs_dot(factors[k - 1], factor) else THIN_SPACE)
        is_signed = factor[:1] in (["+"], ["-"])
        parts.append(bracketed(_power(factor)) if is_signed else _power(factor))
    return row(*parts)


def _bare(phrase: Phrase) -> Markup:
    """Where its place makes outer brackets needless."""
    if len(phrase) == 1 and isinstance(phrase[0], Bracketed):
        return _list(phrase[0].inner)
    return _power(phrase)


def _power(phrase: Phrase) -> Markup:
    if phrase[:1] in (["+"], ["-"]):
        return row(sign(str(phrase[0])), _power(phrase[1:]))
    at = next((k for k, part in enumerate(phrase) if part in _POWERS), None)
    if at is None:
        return _atom(phrase)
    is_compound = isinstance(phrase[0], Reduction) or bool(re.match(r"[\d.]+[eE]", str(phrase[0])))
    base = bracketed(_atom(phrase[:at])) if is_compound else _atom(phrase[:at])
    return tag("msup", base, _bare(phrase[at + 1 :]))


def _atom(phrase: Phrase) -> Markup:
    """One part, or a function and its arguments."""
    if len(phrase) == 2 and isinstance(call := phrase[1], Bracketed):
        if phrase[0] == "sqrt":
            return tag("msqrt", _list(call.inner))
        if phrase[0] == "abs":
            bar = Markup('<mo lspace="0" rspace="0">|</mo>')
            return row(bar, _list(call.inner), bar)
    return row(*map(_part, phrase))


def _part(part: str | Subscripted | Bracketed | Reduction) -> Markup:
    if isinstance(part, Bracketed):
        return bracketed(_list(part.inner))
    if isinstance(part, Subscripted):
        return tag("msub", _word(part.family), _joined([*map(_list, part.subscripts)], sign(",")))
    if isinstance(part, Reduction):
        under = [*map(_word, part.indices), *([_list(part.condition)] if part.condition else [])]
        operator = sign("∑") if part.kind == "sum" else tag("mi", part.kind)
        return row(tag("munder", operator, _joined(under, sign(","))), bracketed(_list(part.term)))
    return sign(part) if part == "=" else _word(part)


def _word(word: str) -> Markup:
    if number := re.fullmatch(r"([\d.]+)(?:[eE]\+?(-?)0*(\d+))?", word):
        digits, minus, exponent = number.groups()
        if not exponent:
            return tag("mn", digits)
        power = tag("msup", tag("mn", "10"), tag("mn", "−" * bool(minus) + exponent))
        return power if digits == "1" else row(tag("mn", digits), sign("×"), power)
    stem = word.rstrip("0123456789")
    low = word.removeprefix(stem)
    if _GREEK.fullmatch(stem):
        case = "CAPITAL" if stem[0].isupper() else "SMALL"
        stem = unicodedata.lookup(f"GREEK {case} LETTER {stem.upper().replace('LAMBDA', 'LAMDA')}")
    if len(stem) > 1:
        return tag("mi", word)
    return tag("msub", tag("mi", stem), tag("mn", low)) if low else tag("mi", stem)
