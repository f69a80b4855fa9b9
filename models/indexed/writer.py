"""Write an expression out for given values of its indices, as plain text with elements' names."""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

from .. import limits
from ..errors import InputError, quoted
from ..language.expressions import Expression, literal
from ..language.laws import LAWS
from ..language.parser import FUNCTIONS, called_in, named_number, parse
from .arrays import ArrayParameter
from .names import Place, element
from .syntax import (
    Bracketed,
    Phrase,
    Reduction,
    Subscripted,
    factors_by_term,
    free_words,
    phrase_of,
)

Bound = Mapping[str, int]
"""The values of the indices in hand."""

_phrase_of = lru_cache(maxsize=1024)(phrase_of)
_known_element = lru_cache(maxsize=8192)(element)


def too_large() -> InputError:
    return InputError(
        f"has over {limits.WRITTEN_WORDS:,} words once its indices are written out; name each"
        " element's neighbours, as in u[i-1], give a common sum a name under `define`, or lower"
        " the size"
    )


class Writer:
    """Its owner fills in the ranges, the parameters, the arrays and the known elements."""

    def __init__(self) -> None:
        self.ranges: dict[str, range] = {}
        self.parameters: dict[str, tuple[str, Bound]] = {}  # the source of each
        self.arrays: dict[str, ArrayParameter] = {}
        self.places: dict[str, set[Place]] = {}  # by family, of the elements that are defined
        self.plain_names: set[str] = set()
        self.events: set[str] = set()  # whose names are apart from all others
        self.listed: dict[str, str] = {}  # the sources of the entries of lists
        self.numbers: dict[str, float] = {}  # the entries of files that have been used
        self.sizes: set[str] = set()  # the parameters that set a range or a subscript
        self.used: set[str] = set()  # the elements that expressions have named
        self.words = 0  # written so far
        self._fixed: dict[str, float] = {}
        self._pending: list[str] = []

    def take_list(self, array: ArrayParameter, sources: Mapping[Place, str]) -> None:
        self.arrays[array.name] = array
        for place, source in sources.items():
            name = element(array.name, place)
            self.listed[name], self.parameters[name] = source, (source, {})

    def written(self, source: str, bound: Bound) -> str:
        if not (self.ranges or self.places or self.arrays or "[" in source):
            return source
        return source if "${" in source else self.text_of(_phrase_of(source), bound)

    def whole_number(self, phrase: Phrase, bound: Bound) -> int:
        if len(phrase) == 1 and isinstance(phrase[0], str) and phrase[0] in bound:
            return bound[phrase[0]]
        source = self.text_of(phrase, bound)
        value = self.fixed(source)
        if not (abs(value) < 1e15 and math.isclose(value, round(value), abs_tol=1e-9, rel_tol=0)):
            raise InputError(f"an index must be a whole number, and {quoted(source)} is {value:g}")
        return round(value)

    def fixed(self, source: str) -> float:
        """The value of a text that is written out, and has only numbers and fixed parameters."""
        if source not in self._fixed:
            self._fixed[source] = parse(source, self).value
        return self._fixed[source]

    # The next three are what `parse` asks of the names in such a text.
    def lookup(self, name: str) -> Expression:
        if number := named_number(name):
            return number
        if name in self.numbers:
            return literal(self.numbers[name])
        if name not in self.parameters or len(self._pending) > limits.BRACKET_DEPTH:
            raise self._not_fixed(name)
        if name in self._pending:
            raise InputError(f"{quoted(name)} is defined by itself; break the circle")
        if called_in(self.parameters[name][0]) & LAWS.keys():
            raise InputError(
                f"{quoted(name)} is random, so it cannot set a range, an index or an `if`; multiply"
                f" each term by a test, as in sum((i <= {name})*k[i] for i)"
            )
        self.sizes.add(name)
        self._pending.append(name)
        try:
            return literal(self.fixed(self.written(*self.parameters[name])))
        finally:
            self._pending.pop()

    def called(self, name: str, time: Expression) -> Expression:
        raise self._not_fixed(f"{name}(...)")

    def remembered(self, name: str, args: list[Expression]) -> Expression:
        raise self._not_fixed(f"{name}(...)")

    def _not_fixed(self, name: str) -> InputError:
        return InputError(
            f"{quoted(name)} is no index and no fixed parameter, so it cannot set a range or an"
            " index; add it under `indices` or `parameters`"
        )

    def text_of(self, phrase: Phrase, bound: Bound) -> str:
        self.words += len(phrase)
        if self.words > limits.WRITTEN_WORDS:
            raise too_large()
        words = []
        for part, after in zip(phrase, [*phrase[1:], ""], strict=False):
            if isinstance(part, Subscripted):
                words.append(self._element(part, bound))
            elif isinstance(part, Reduction):
                words.append(self._reduced(part, bound))
            elif isinstance(part, Bracketed):
                words.append(f"({self.text_of(part.inner, bound)})")
            elif isinstance(after, Bracketed) and part in self.places and part not in FUNCTIONS:
                raise InputError(f"an index goes in square brackets, as in {part}[i]")
            else:
                words.append(
                    part
                    if isinstance(after, Bracketed) or after == "="
                    else self._word(part, bound)
                )
        return " ".join(words)

    def _word(self, word: str, bound: Bound) -> str:
        if word in bound:
            return str(bound[word]) if bound[word] >= 0 else f"({bound[word]})"
        if word in self.ranges:
            raise InputError(
                f"the index {word} has no value here; put it in the key, or sum over it, as in"
                f" sum(... for {word})"
            )
        if (word in self.places or word in self.arrays) and word not in self.events:
            raise InputError(f"{word} has elements; say which, as in {word}[i] or {word}[i, j]")
        return word

    def _element(self, part: Subscripted, bound: Bound) -> str:
        place = tuple([self.whole_number(subscript, bound) for subscript in part.subscripts])
        array = self.arrays.get(part.family)
        if array and array.values is not None and 1 in array.shape:
            place = (max(array.cell(place)) + 1,)  # k[2, 1] of a single column is k[2]
        known = self.places.get(part.family)
        name = (_known_element if known else element)(part.family, place)
        self.used.add(name)
        if known and place in known:
            return "0" if array and array.is_zero_at(array.cell(place)) else name
        if name in self.events or name in self.listed:
            return name
        if part.family in self.arrays:
            return self._entry(self.arrays[part.family], place, name)
        if known is None and any(event.startswith(f"{part.family}[") for event in self.events):
            raise InputError(f"there is no event {name}; correct the index")
        if known is None:
            what = "has no elements" if part.family in self.plain_names else "is not defined"
            raise InputError(
                f"{quoted(part.family)} {what}; give it a key such as {part.family}[i]"
            )
        raise InputError(
            f"nothing defines {name}: {part.family} runs from {element(part.family, min(known))} to"
            f" {element(part.family, max(known))}; give it a value under `define`, as in {name}: 0"
        )

    def _entry(self, array: ArrayParameter, place: Place, name: str) -> str:
        """One of a file's."""
        if array.is_zero_at(cell := array.cell(place)):
            return "0"
        if array.values is None:
            raise InputError(f"there is no {name}, as {array.name} {array.shape_text}; correct it")
        self.numbers[name] = float(array.values[cell])
        return f"(({self.written(array.scale, {})})*{name})" if array.scale else name

    def _reduced(self, reduction: Reduction, bound: Bound) -> str:
        kind, term, indices, condition = reduction
        for index in indices:
            if index not in self.ranges:
                raise InputError(
                    f"`for {index}`: give its range under `indices`, as in {index}: 1..n"
                )
            if index in bound or indices.count(index) > 1:
                raise InputError(f"`for {index}`: {index} has a value here; sum over another index")
        # A mean with a condition must count what it leaves out too.
        drops_zeros = kind == "sum" or (kind == "mean" and not condition)
        terms = [
            f"({self.text_of(term, each)})"
            for each in self.each_value(indices, bound, term if drops_zeros else [])
            if not condition or self.fixed(self.text_of(condition, each))
        ]
        if kind == "sum" or (kind == "mean" and drops_zeros):
            count = math.prod(len(self.ranges[index]) for index in indices) if kind == "mean" else 1
            return f"(({' + '.join(terms or ['0'])})/{count})"
        if not terms:
            raise InputError(f"the `if` leaves nothing to take the {kind} of; widen it")
        if kind == "mean":
            return f"(({' + '.join(terms)})/{len(terms)})"
        return f"{kind}({', '.join(terms)})" if terms[1:] else terms[0]

    def each_value(self, indices: list[str], bound: Bound, term: Phrase) -> Iterator[Bound]:
        """Leaves out those at which a zero of a list or a matrix makes the term 0."""
        *outer, last = indices
        if math.prod(len(self.ranges[index]) for index in outer) > limits.INDEX_VALUES:
            raise too_large()
        for values in itertools.product(*(self.ranges[index] for index in outer)):
            known = {**bound, **dict(zip(outer, values, strict=True))}
            for value in self._support(term, last, known):
                yield known | {last: value}

    def _support(self, term: Phrase, index: str, bound: Bound) -> list[int] | range:
        values, support = self.ranges[index], set[int]()
        for factors in factors_by_term(term):
            found = (self._nonzero(factor, index, bound) for factor in factors)
            if not (sparse := [nonzero for nonzero in found if nonzero is not None]):
                return values
            support |= set.intersection(*sparse)
        return sorted(support)

    def _nonzero(self, factor: Subscripted, index: str, bound: Bound) -> set[int] | None:
        """None unless it is an entry of an array, along which the index simply runs."""
        array, values = self.arrays.get(factor.family), self.ranges[index]
        axes = [
            k for k, subscript in enumerate(factor.subscripts) if index in free_words(subscript)
        ]
        if not array or len(axes) != 1 or factor.subscripts[axes[0]] != [index]:
            return None
        first, last = (
            tuple(
                self.whole_number(subscript, {**bound, index: end})
                for subscript in factor.subscripts
            )
            for end in (values[0], values[-1])
        )
        return array.nonzero_along(first, last, axes[0])
