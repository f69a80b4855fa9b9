"""The names of a model file, and typed access to its values."""

import math
import re
from collections.abc import Collection
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ..errors import InputError, inside, quoted, unknown
from .document import Document
from .expressions import RUNNING, Expression, constant, variable
from .hints import OTHER_KEYS, other_reading
from .parser import FUNCTIONS, is_name, named_number, parse, plain, tokens

DYNAMIC = ("time", "state", "input")
_MISPLACED = {
    "time": "cannot depend on t",
    "state": "cannot depend on a state",
    "input": "cannot depend on an input",
    "noise": "cannot name a noise; give its coefficient under diffusion",
    "peak": "cannot use peak(), which is for observables",
    "ever": "cannot use ever(), which is for observables",
}


def mapping(value: Any, keys: Collection[str] | None = None, kind: str = "key") -> Document:
    """A section as a dict with tidied keys, all of them among `keys` if those are given."""
    if value is None:
        return {}
    if not isinstance(value, dict):
        raise InputError("expected `name: value` pairs, as in {x: 1}")
    entries = {}
    for key, entry in value.items():
        if entry is None and (":" in key or "=" in key):
            raise InputError(f"{quoted(key)} is not a pair; write a colon and a space, as in x: 1")
        if (name := plain(key)) in entries:
            raise InputError(f"the key {quoted(name)} is repeated; keep one")
        if keys is not None and name not in keys:
            if kind == "key" and (meant := OTHER_KEYS.get(name.lower())) in keys:
                raise InputError(f"unknown key {quoted(name)}; did you mean {meant!r}?")
            raise unknown(kind, name, keys)
        entries[name] = entry
    return entries


def text(value: Any) -> str:
    if value is None:
        raise InputError("the value is missing; give one")
    if isinstance(value, dict | list):
        raise InputError("expected a single value, not a list or a mapping")
    return str(value)


class Scope:
    """Gives each name one meaning, and reads expressions with them."""

    def __init__(self) -> None:
        self._meanings = {"t": variable("time")}
        self._sections: dict[str, str] = {}

    def declare(self, section: str, name: str, meaning: Expression | None = None) -> None:
        with inside(section):
            if not is_name(name) or len(name) > 100:
                raise InputError(
                    f"{quoted(name)} is not a name; use letters, digits and _, a letter first"
                )
            if name == "t" or named_number(name):
                raise InputError(f"the name {name!r} is reserved; choose another")
            if name in self._sections:
                raise InputError(
                    f"{name!r} is already named under {self._sections[name]}; rename it"
                )
        self._sections[name] = section
        if meaning is not None:
            self._meanings[name] = meaning

    def define(self, sections: dict[str, Document]) -> None:
        """Read named expressions, which may use each other in any order."""
        texts = {}
        for section, entries in sections.items():
            for name, value in entries.items():
                self.declare(section, name)
                with inside(f"{section}.{name}"):
                    texts[name] = text(value)
        needs = {name: sorted(_names(source) & texts.keys()) for name, source in texts.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise InputError(
                f"{self._sections[circle[0]]}.{circle[0]}: circular definition"
                f" {' -> '.join(circle[:12])}; break the circle"
            ) from None
        for name in order:
            section = self._sections[name]
            with inside(f"{section}.{name}"):
                if section == "parameters":
                    self._meanings[name] = constant(f"parameter {name}", self.number(texts[name]))
                else:
                    self._meanings[name] = parse(texts[name], self._lookup)

    def meaning(self, name: str, allowed: Collection[str]) -> Expression:
        return _restricted(self._meanings[name], allowed)

    def expression(self, value: Any, allowed: Collection[str] = DYNAMIC) -> Expression:
        return _restricted(parse(text(value), self._lookup), allowed)

    def number(self, value: Any) -> float:
        result = self.expression(value, allowed=()).value
        if not math.isfinite(result):
            raise InputError(f"{quoted(value)} is {result}, not a finite number; correct it")
        return result

    def positive(self, value: Any) -> float:
        if (result := self.number(value)) <= 0:
            raise InputError(f"must be above 0, not {result:g}")
        return result

    def _lookup(self, name: str) -> Expression:
        if found := self._meanings.get(name) or named_number(name):
            return found
        if re.fullmatch(r"d(t|[WB]\w*)", name):
            raise InputError(
                f"unknown name {name!r}; give what multiplies dt under drift, and what multiplies"
                " dW under diffusion"
            )
        names = [*self._sections, "t", "pi"]
        error = unknown("name", name, names)
        if reading := other_reading(name, names, FUNCTIONS):
            error = InputError(f"unknown name {quoted(name)}; {reading}")
        raise InputError(f"{error} (or add it under parameters)")


def _names(source: str) -> set[str]:
    """The words of an expression that are not called as functions."""
    words = tokens(source)
    return {word for word, after in zip(words, [*words[1:], ""], strict=False) if after != "("}


def _restricted(expression: Expression, allowed: Collection[str]) -> Expression:
    for kind in (*DYNAMIC, "noise", *RUNNING):
        if kind in expression.uses and kind not in allowed:
            raise InputError(f"this value {_MISPLACED[kind]}")
    return expression
