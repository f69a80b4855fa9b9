"""YAML text -> plain dicts, lists and strings.

Values are built from the parser's events and no YAML constructor runs. So tags do nothing, and
`on`, `1e5` and `010` stay text until the expression parser reads them.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from .. import limits
from ..errors import InputError, quoted

Document = dict[str, Any]

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_ODD_SPACES = dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), " ")
_SUBSCRIPT_DEPTH = 3  # as in u[parent[i]]
# It cannot reach past the end of a quoted text, as from "in[0,1)" to a later "in(1,2]".
_SUBSCRIPT = re.compile(r"""(?<=\w)\[(?:(?!["'] *[,:}])[^][\n])*\]""")
_MARKS, _STAND_INS = "[],", "\ue000\ue001\ue002"
_HIDE, _SHOW = str.maketrans(_MARKS, _STAND_INS), str.maketrans(_STAND_INS, _MARKS)


def read_document(text: str) -> Document:
    """Parse YAML whose top level is a mapping. Every scalar stays a string, or is None."""
    text = text.translate(_ODD_SPACES)
    # A tab after the first word on a line is only a space; YAML would refuse some of them.
    text = re.sub(r"(?m)^([ \t]*)(.*)$", _without_inner_tabs, text)
    try:
        root = _Builder(yaml.parse(_with_subscripts_hidden(text), Loader=_Loader)).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError("holds control characters; save it as plain UTF-8 text") from None
    if not isinstance(root, dict):
        raise InputError("not a model: expected keys such as states, drift and diffusion")
    return root


def _with_subscripts_hidden(text: str) -> str:
    """YAML would take the brackets of `{u[i]: 0}` for a list, so stand-ins take their place."""
    for _ in range(_SUBSCRIPT_DEPTH):
        text = _SUBSCRIPT.sub(lambda found: found[0].translate(_HIDE), text)
    return text


def _without_inner_tabs(line: re.Match[str]) -> str:
    indent, rest = line.groups()
    return indent + rest.replace("\t", " ") if rest else ""


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> InputError:
    lines = text.split("\n")
    last = len(lines) - 1
    number = min(error.problem_mark.line if error.problem_mark else 0, last)
    if re.match(r" *\t", lines[number]):
        return InputError(f"line {number + 1} is indented with a tab; indent with spaces")
    if re.search(r":\s+-\s", lines[number]):
        return InputError(
            f"line {number + 1}: YAML takes '- ' for a list; leave no space after a leading minus"
            " sign, as in x: -a*x"
        )
    if re.search(r":\s+\|.+\|", lines[number]):
        return InputError(f"line {number + 1}: write abs(x) for |x|")
    if error.context_mark and "flow" in (error.context or ""):
        number = min(error.context_mark.line, last)
    return InputError(
        f"line {number + 1} is not valid YAML ({error.problem}) near"
        f" {quoted(lines[number].strip())}; check its indentation, brackets and quotes"
    )


class _Builder:
    """Builds values from YAML's events, and counts them so that aliases cannot blow a file up."""

    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def document(self) -> Any:
        roots = [
            self.value(next(self.events), 0)
            for event in self.events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        roots = [root for root in roots if root is not None]
        if len(roots) > 1:
            raise InputError("holds several YAML documents; remove the '---' between them")
        return roots[0] if roots else None

    def value(self, event: Any, depth: int) -> Any:
        line = f"line {event.start_mark.line + 1}"
        before = self.count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"{line}: the alias *{event.anchor} has no anchor before it")
            result, size = self.anchors[event.anchor]
            self.grow(size, depth)
            return result
        if event.tag is not None:
            raise InputError(f"{line}: the YAML tag {quoted(event.tag)} is not allowed; remove it")
        self.grow(1 + len(getattr(event, "value", "")) // 20, depth)
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in ("", "~", "null")
            result = None if is_null else event.value.translate(_SHOW)
        elif isinstance(event, yaml.SequenceStartEvent):
            result = self.sequence(depth + 1)
        else:
            result = self.mapping(depth + 1)
        if event.anchor is not None:
            self.anchors[event.anchor] = result, self.count - before
        return result

    def grow(self, values: int, depth: int) -> None:
        self.count += values
        if self.count > limits.YAML_VALUES or depth > limits.YAML_DEPTH:
            raise InputError(
                f"too large with its aliases written out (the limits are {limits.YAML_VALUES:,}"
                f" values and {limits.YAML_DEPTH} levels of nesting); simplify it"
            )

    def sequence(self, depth: int) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            item = self.value(event, depth)
            if items and _has_open_bracket(items[-1]) and isinstance(item, str):
                items[-1] += f", {item}"
            else:
                items.append(item)
        return items

    def mapping(self, depth: int) -> Document:
        entries: Document = {}
        merged: Document = {}
        last = ""
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            line = f"line {event.start_mark.line + 1}"
            key, value = self.value(event, depth), self.value(next(self.events), depth)
            if not isinstance(key, str):
                raise InputError(f"{line}: a key must be a name")
            if value is None and _has_open_bracket(entries.get(last)):
                entries[last] += f", {key}"
            elif value is None and last and re.fullmatch(r"\d.*", key):
                raise InputError(
                    f"{line}: {quoted(last)} has a comma in a number; write 0.5 or 1000"
                )
            elif key == "<<" and isinstance(value, dict):
                merged |= value
            elif key in entries:
                raise InputError(f"{line}: the key {quoted(key)} is repeated; keep one")
            else:
                entries[key] = value
                last = key
        return merged | entries


def _has_open_bracket(value: Any) -> bool:
    """Whether YAML cut this text at a comma in brackets, as it does in `{x: normal(0, 1)}`."""
    return isinstance(value, str) and value.count("(") > value.count(")")
