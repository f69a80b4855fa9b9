"""The syntax tree of a function, as it was when Python read it."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

from ....models.errors import InputError
from ..cache import SOURCES_AT_IMPORT


def _codes_in(code: CodeType) -> Iterator[CodeType]:
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield inner
            yield from _codes_in(inner)


@cache
def _definitions(source: bytes) -> dict[CodeType, ast.FunctionDef]:
    tree = ast.parse(source)
    by_line = {
        node.decorator_list[0].lineno if node.decorator_list else node.lineno: node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
    }
    codes = _codes_in(compile(tree, "", "exec", dont_inherit=True))
    return {code: by_line[code.co_firstlineno] for code in codes if code.co_firstlineno in by_line}


@cache
def definition_of(function: Any) -> ast.FunctionDef:
    """Its file may have been upgraded since, so a text counts only if it compiles to the same."""
    path = Path(function.__code__.co_filename)
    if found := _definitions(SOURCES_AT_IMPORT.get(path, b"")).get(function.__code__):
        return found
    with suppress(OSError, SyntaxError):
        if found := _definitions(path.read_bytes()).get(function.__code__):
            return found
    raise InputError(f"{path.name} has changed since this program began; start it again")
