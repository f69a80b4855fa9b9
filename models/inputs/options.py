"""An entry of a model's `inputs` -> its samples."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, inside, quoted
from ..language.scope import Scope, mapping, text
from .signals import Signal, read_signal


def read_input(name: str, entry: Any, folder: Path, scope: Scope) -> Signal:
    with inside(f"inputs.{name}"):
        given = {"file": entry} if isinstance(entry, str) else entry
        options = mapping(given, ("file", "scale", "column", "dt"))
        with inside("file"):
            file = text(options.get("file"))
        with inside("scale"):
            scale = scope.number(options.get("scale", "1"))
        with inside("dt"):
            dt = scope.positive(options["dt"]) if "dt" in options else None
        with inside("column"):
            column = text(options["column"]) if "column" in options else None
        path = folder / file.replace("\\", "/")
        with inside(quoted(path, longest=200)), np.errstate(over="ignore"):
            signal = read_signal(path, column, dt)
            if not np.isfinite(values := scale * signal.values).all():
                raise InputError("the scaled samples are not finite; lower `scale`")
        return Signal(signal.times, values)
