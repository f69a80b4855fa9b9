"""Read an expression. The text is only ever tokenised, never evaluated as code."""

import math
import re
import unicodedata
from itertools import pairwise
from typing import NamedTuple, Protocol

from .. import limits
from ..errors import InputError, quoted
from .expressions import (
    COMPARISONS,
    ONE,
    SMOOTH,
    Expression,
    apply,
    constant,
    literal,
    negative,
)
from .hints import is_unit, unknown_function
from .laws import LAWS, Draw, Law, drawn_from, truncated
from .memory import REMEMBERING, arguments_of
from .moments import law_of


class Names(Protocol):
    """What the names in an expression mean. Each method raises InputError if it cannot say."""

    def lookup(self, name: str) -> Expression:
        """`count(name)` is looked up whole."""

    def called(self, name: str, time: Expression) -> Expression:
        """A known name with brackets after it, which is a delay if it is anything."""

    def remembered(self, name: str, args: list[Expression]) -> Expression:
        """A call of one of the functions in REMEMBERING."""


class Arity(NamedTuple):
    """How many arguments a function takes."""

    fewest: int
    most: int


FUNCTIONS = dict.fromkeys([*SMOOTH, "abs", "sign", "floor", "count"], Arity(1, 1)) | {
    "min": Arity(2, limits.EXPRESSION_SIZE),
    "max": Arity(2, limits.EXPRESSION_SIZE),
    "where": Arity(3, 3),
    "mod": Arity(2, 2),
    "atan2": Arity(2, 2),
    **{name: Arity(arguments_of(name), arguments_of(name) + 1) for name in REMEMBERING},
    **{law: Arity(len(own), len(own)) for law, own in LAWS.items()},
    "truncated": Arity(3, 3),
}
_MAY_BE_OWN = {*LAWS, "truncated", "rate", "hazard", "lyapunov"}  # a delayed state may be so named
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "∞": "inf", "\u200b": "", "\ufeff": ""}
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NAME = r"[^\W\d][\w\u0300-\u036f]*(?:\[-?[0-9]+(?:,-?[0-9]+)?\])?"  # an element's has its place
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_IS_NAME, _IS_NUMBER = re.compile(_NAME).fullmatch, re.compile(_NUMBER).fullmatch
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|\*\*|[<>=!]=|\S")


def plain(text: str) -> str:
    """Text with pasted signs, superscripts and look-alike letters in their keyboard form."""
    if text.isascii():
        return text.strip()
    text = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(_PASTED).strip()


def called_in(source: str) -> set[str]:
    """The words that a bracket follows."""
    return {word for word, after in pairwise(tokens(source)) if after == "("}


def is_name(text: str) -> bool:
    return _IS_NAME(text) is not None


def is_infinity(value: object) -> bool:
    """As Python, YAML or a person writes it."""
    return bool(re.fullmatch(r"\+?\.?inf(inity)?", plain(str(value)), re.IGNORECASE))


def tokens(text: str) -> list[str]:
    return _TOKEN.findall(plain(text))


def parse(
    text: str, names: Names, draw: Draw | None = None, laws: list[Law] | None = None
) -> Expression:
    """The expression in `text`. Without `draw`, nothing may be random. `laws` gains its own."""
    if "${" in text:
        raise InputError("interpolations such as ${...} are not read here; write the plain name")
    parser = _Parser(tokens(text), names, draw)
    parser.laws = [] if laws is None else laws
    return parser.whole()


def parse_law(text: str, names: Names) -> Law | None:
    """The law, if the whole text is the call of one. Nothing in its arguments may be random."""
    words = tokens(text)
    if words[1:2] != ["("] or words[0] not in LAWS:
        return None
    parser = _Parser(words[2:], names, None)
    law = parser.law(words[0])
    return None if parser.words[parser.at] else law


def named_number(name: str) -> Expression | None:
    return literal(math.pi) if name in ("pi", "π") else None


class _NoNames:
    def __init__(self, value: object) -> None:
        self._error = InputError(f"{quoted(value)} is not a number; write one such as 0.01 or 2^-4")

    def lookup(self, name: str) -> Expression:
        if (found := named_number(name)) is None:
            raise self._error
        return found

    def called(self, name: str, time: Expression) -> Expression:
        raise self._error

    def remembered(self, name: str, args: list[Expression]) -> Expression:
        raise self._error


def number(value: object) -> float:
    """A number however it is written: 0.01, 1e-3, 1/16, 2^-4."""
    return parse(str(value), _NoNames(value)).value


class _Parser:
    """Recursive descent, from the loosest binding to the tightest."""

    def __init__(self, words: list[str], names: Names, draw: Draw | None) -> None:
        self.draw, self.laws = draw, list[Law]()
        self.words = [*words, ""]  # the empty word marks the end
        self.at = 0
        self.depth = 0
        self.names = names

    def whole(self) -> Expression:
        if len(self.words) == 1:
            raise InputError("the value is empty; give a number or an expression")
        result = self.comparison()
        if self.words[self.at]:
            raise self.unexpected()
        return result

    def take(self, *wanted: str) -> str | None:
        """If the next word is one of those wanted, move past it and return it."""
        if self.words[self.at] not in wanted:
            return None
        self.at += 1
        return self.words[self.at - 1]

    def comparison(self) -> Expression:
        left, tests = self.sum(), []
        while op := self.take(*COMPARISONS):
            right = self.sum()
            tests.append(apply(op, left, right))
            left = right
        return apply("*", *tests) if tests else left  # a < x < b means both

    def sum(self) -> Expression:
        terms = [self.product()]
        while op := self.take("+", "-"):
            terms.append(self.product() if op == "+" else negative(self.product()))
        return terms[0] if len(terms) == 1 else apply("+", *terms)

    def product(self) -> Expression:
        factors = [self.signed()]
        divisors: list[Expression] = []
        while op := self.take("*", "/"):
            if op == "*":
                factors.append(self.signed())
            else:
                divisors.append(self.signed())
        result = factors[0] if len(factors) == 1 else apply("*", *factors)
        for divisor in divisors:
            result = apply("/", result, divisor)
        return result

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > limits.BRACKET_DEPTH:
            raise InputError(f"nested more than {limits.BRACKET_DEPTH} deep; simplify it")
        if op := self.take("+", "-"):
            result = self.signed() if op == "+" else negative(self.signed())
        else:
            result = self.atom()
            if self.take("^", "**"):
                exponent = self.signed()
                result = result if exponent.key == ONE.key else apply("^", result, exponent)
        self.depth -= 1
        return result

    def atom(self) -> Expression:
        word = self.words[self.at]
        if self.take("("):
            result = self.comparison()
            self.close()
            return result
        if _IS_NUMBER(word):
            if math.isinf(float(word)):
                raise InputError(f"{quoted(word)} is too large; the largest number is about 1e308")
            self.at += 1
            return literal(float(word))
        if not is_name(word):
            raise self.unexpected()
        self.at += 1
        if self.words[self.at] == "." and word in ("np", "numpy", "math", "jnp", "torch"):
            raise InputError(f"functions need no prefix; leave out '{word}.'")
        return self.function(word) if self.take("(") else self.names.lookup(word)

    def function(self, name: str) -> Expression:
        if name not in FUNCTIONS:
            return self.earlier_value(name)
        if name == "count":
            event = self.words[self.at]
            if event:
                self.at += 1
            if not (is_name(event) and self.take(")")):
                raise InputError("count() takes the name of an event, as in count(spike)")
            return self.names.lookup(f"count({event})")
        if name in _MAY_BE_OWN and self.knows(name) and self.is_earlier_value(name):
            return self.earlier_value(name)
        if name in LAWS or name == "truncated":
            return self.random_value(name)
        args = [] if name == "lyapunov" and self.words[self.at] == ")" else [self.comparison()]
        while self.take(","):
            args.append(self.comparison())
        self.close()
        fewest, most = FUNCTIONS[name]
        if not fewest <= len(args) <= most:
            or_else = most if most == fewest + 1 else "more"
            count = str(fewest) if fewest == most else f"{fewest} or {or_else}"
            over_time = {
                "max": "; peak(x) is the largest x so far",
                "min": "; -peak(-x) is the least x so far",
                "rainflow": "; give the exponent too, as in rainflow(stress, 3)",
            }
            raise InputError(
                f"{name}() takes {count} argument(s), not {len(args)}{over_time.get(name, '')}"
            )
        if name in REMEMBERING:
            return self.names.remembered(name, args)
        return apply(name, *args)

    def is_earlier_value(self, name: str) -> bool:
        """Whether the call of a model's own name is no call of the function with that name."""
        closing = self.words.index(")", self.at) if ")" in self.words[self.at :] else 0
        is_delay = "t" in self.words[self.at : closing] and "state" in self.names.lookup(name).uses
        return is_delay or not (self.draw or name in REMEMBERING)

    def random_value(self, name: str) -> Expression:
        if not self.draw:
            raise InputError(
                f"{name}(...) can stand only in a parameter, a start value or an event's `set`;"
                " make it a parameter, or put noise under diffusion"
            )
        if name in LAWS:
            self.laws.append(self.law(name))
            return drawn_from(self.laws[-1], self.draw)
        usage = InputError("write truncated(law, low, high), as in truncated(normal(1, 2), 0, inf)")
        if not ((inner := self.take(*LAWS)) and self.take("(")):
            raise usage
        law, ends = self.law(inner), []
        while self.take(","):
            ends.append(self.end_of_range())
        if len(ends) != 2:
            raise usage
        self.close()
        return truncated(law, ends[0], ends[1], self.draw)

    def law(self, name: str) -> Law:
        """Its arguments, up to the closing bracket."""
        args, named = list[Expression](), dict[str, Expression]()
        while not (args or named) or self.take(","):
            key, after = [*self.words, ""][self.at : self.at + 2]
            if after == "=" and key not in named:
                self.at += 2
                named[key] = self.comparison()
            elif named:
                raise InputError(f"{name}() needs each argument once, and those with names last")
            else:
                args.append(self.comparison())
        self.close()
        return law_of(name, args, named)

    def end_of_range(self) -> Expression:
        """It may be infinite."""
        at, sign = self.at, self.take("+", "-")
        self.at += self.words[self.at] == "."
        if is_infinity(word := self.words[self.at]) and not self.knows(word):
            self.at += 1
            return literal(-math.inf if sign == "-" else math.inf)
        self.at = at
        return self.comparison()

    def earlier_value(self, name: str) -> Expression:
        if not self.knows(name):
            raise unknown_function(name, FUNCTIONS)
        is_bare = self.words[self.at : self.at + 2] == ["t", ")"]
        time = self.comparison()
        self.close()
        if time.op == "time" and not is_bare:  # x(t - 0) is a delay, while x(t) may mean a product
            time = apply("+", time, constant("no delay", 0))
        return self.names.called(name, time)

    def knows(self, name: str) -> bool:
        try:
            self.names.lookup(name)
        except InputError:
            return False
        return True

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected() if self.words[self.at] else InputError("a ')' is missing")

    def unexpected(self) -> InputError:
        """The error for a next word that cannot stand here, with a guess at what was meant."""
        word, before = self.words[self.at], self.words[self.at - 1]
        if not word:
            return InputError(f"the expression ends after {quoted(before)}; complete it")
        word = {"and": "&", "or": "|"}.get(word, word)
        if word == "if" and not self.knows(word):
            return InputError("there is no `a if test else b`; write where(test, a, b)")
        if is_unit(word) and re.fullmatch(_NUMBER, before) and not self.knows(word):
            return InputError(
                f"{quoted(f'{before} {word}')} has a unit; write the number alone, in the units of"
                " the rest of the model"
            )
        if word == "(" or is_name(word) or re.fullmatch(_NUMBER, word):
            return InputError(
                f"no operator between {quoted(before)} and {quoted(word)};"
                f" to multiply, write {quoted(f'{before}*{word}')}"
            )
        fixes = {
            ",": "write decimals with a point, as in 0.5",
            "=": "give only the right-hand side, or == to compare",
            ")": "check the brackets",
            "|": "write abs(x) for |x|, and max(a, b) for 'a or b'",
            "&": "write (a)*(b) for 'a and b'",
            "√": "write sqrt(x)",
        }
        fix = fixes.get(word, "use numbers, names, functions, + - * / ^, comparisons and ( )")
        return InputError(f"unexpected {quoted(self.words[self.at])}; {fix}")
