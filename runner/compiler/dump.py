"""Show developers the generated code: set GCM_DUMP_CODE to a folder."""

import os
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from .target import target_machine

_VARIABLE = "GCM_DUMP_CODE"
_SYMBOL_DIGITS = 8  # enough to tell apart the forms of one routine


def is_on() -> bool:
    return bool(os.environ.get(_VARIABLE))


def write(name: str, symbol: str, **texts: object) -> None:
    """A file for each text, whose keyword is the file's ending."""
    if not is_on():
        return
    folder = Path(os.environ[_VARIABLE])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for ending, text in texts.items():
            (folder / f"{name}.{symbol[-_SYMBOL_DIGITS:]}.{ending}").write_text(str(text))
    except OSError as error:
        raise InputError(
            f"{_VARIABLE}: cannot write to {folder} ({error.strerror}); name another folder"
        ) from None


def machine_code(name: str, symbol: str, module: Any) -> bytes:
    """The object code of a finished LLVM module. All routines pass through here."""
    machine = target_machine()
    if is_on():
        write(name, symbol, ll=module, s=machine.emit_assembly(module.clone()))
    return bytes(machine.emit_object(module))
