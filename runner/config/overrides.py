"""`key=value` words -> the settings of each job, still as text.

Hydra's own grammar refuses `2^-4` and most paths, so values are split here and it sees none.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...models.errors import InputError, quoted
from .sweep_functions import MOST_JOBS, called, function_in, is_call, is_glob

Grid = dict[str, list[Any]]
"""The values that each setting takes. The jobs are all their combinations."""

FOLDERS = RUN_DIR, SWEEP_DIR, SUBDIR = "hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir"
_PATHS = ("model", "reference.path", "data")
LISTS = ("targets", "rare", "slopes", "fit")  # the settings whose one value is a list of names
_LABELS = ("model.name", "model.description")


def read_words(words: Sequence[str], multirun: bool) -> tuple[Grid, list[str]]:
    """The grid that a command line names, and the words that are Hydra's own."""
    grid: Grid = {}
    for_hydra = []
    multirun |= any(re.match(r"\+*(experiment=|hydra\.mode=MULTIRUN)", word) for word in words)
    for word in words:
        key, equals, value = word.partition("=")
        key = key.lstrip("+")
        if key.startswith("~") and not key.startswith("~/"):
            raise InputError(f"{quoted(word)}: a setting cannot be deleted; give it another value")
        if not (key and equals):
            hint = (
                f"model={word}" if word.endswith((".yaml", ".yml")) else "dt=0.01, with no spaces"
            )
            raise InputError(f"{quoted(word)} is not a setting; write key=value, as in {hint}")
        if not value.strip():
            raise InputError(f"{quoted(key)} has no value; write one after the =")
        if key == "out" or key in FOLDERS:
            if key in (RUN_DIR, SWEEP_DIR):
                grid.pop("out", None)  # the later word wins
            grid[key] = [_unquoted(value)]
        elif key == "hydra.launcher":
            raise InputError(f"a launcher is chosen with a slash; write hydra/launcher={value}")
        elif re.match("hydra[./]", key):
            for_hydra.append(word)
        elif not multirun and is_glob(value) and key not in _LABELS:
            raise InputError(f"{quoted(word)} is a sweep; add -m")
        elif key.startswith("model.labels.") or (not multirun and key in LISTS):
            grid[key] = [_unquoted(value)]  # one list, with or without its brackets
        elif not multirun and _is_path(key) and not is_call(value):
            grid[key] = [_unquoted(value)]
        else:
            grid[key] = values_in(key, value)
            if len(grid[key]) > 1 and not multirun:
                raise InputError(
                    f"{quoted(word)} lists several values; add -m to sweep over them,"
                    " or write a decimal with a point"
                )
    return grid, for_hydra


def hydra_words(settings: Mapping[str, Any]) -> dict[str, str]:
    """Those of Python's settings that are Hydra's own, each as a word of the command line."""

    def text(value: Any) -> str:
        if isinstance(value, list | tuple):
            return f"[{','.join(map(text, value))}]"
        if value is None or isinstance(value, int | float):
            return "null" if value is None else str(value)
        # In Hydra's quotes, backslashes are doubled only before a quote or the end.
        doubled = re.sub(r"(\\*)('|$)", r"\1\1\2", str(value))
        return "'" + doubled.replace("'", "\\'") + "'"

    return {
        key: f"{key}={value}" if key.startswith("hydra/") else f"++{key}={text(value)}"
        for key, value in settings.items()
        if re.match("hydra[./]", key) and key not in FOLDERS
    }


def _is_path(key: str) -> bool:
    return key in _PATHS or key.endswith(".file")


def values_in(key: str, text: str) -> list[str]:
    """Split a value at the commas outside quotes and brackets, and expand Hydra's functions.

    "1,max(2,3),range(4,6)" gives ["1", "max(2,3)", "4", "5"].
    """
    values, depth, start = [], 0, 0
    for mark in re.finditer(r"""(?:^|(?<=[,\[]))('[^']*'|"[^"]*")|\\.|[][(){},]""", text + ","):
        # A quoted value or an escaped character is matched whole, and so is passed over.
        if mark[0] in ("(", "[", "{"):
            depth += 1
        elif mark[0] in (")", "]", "}"):
            depth -= 1
        elif mark[0] == "," and (depth <= 0 or mark.start() == len(text)):
            values.append(text[start : mark.start()].strip())
            start = mark.end()
    if not all(values):
        raise InputError(f"{key}: {quoted(text)} has an empty value; remove the spare comma")
    if any(re.fullmatch(r"0\d+", value) for value in values[1:]):
        raise InputError(f"{key}: {quoted(text)} has a comma in a number; write 0.01 or 10000")
    return [value for entry in values or [text] for value in _expanded(key, entry)]


def _expanded(key: str, text: str) -> list[str]:
    """The values that one entry stands for. A glob is left for `Composer.expanded`."""
    if not is_call(text) or is_glob(text):
        return [_unquoted(text)]
    if key in _LABELS and function_in(text) not in ("range", "choice", "sort"):
        return [_unquoted(text)]
    return [_unquoted(value) for value in called(key, text)]


def single_value(key: str, value: Any) -> Any:
    """Evaluate a function of Hydra's in a job's value, as in `seed: int(3.0)` in an experiment.

    Raises InputError if it gives several values, since it is too late to make a sweep of them.
    """
    is_number = key.startswith("model.parameters.") or not re.match(r"model\b|out$", key)
    if _is_path(key) or not is_number or not (name := function_in(value)):
        return value
    if not is_call(value) and name != "interval":
        raise InputError(
            f"{key}: Hydra's {name}(...) must be the whole value; write the number itself"
        )
    if len(values := called(key, value)) > 1:
        raise InputError(
            f"{key}: {quoted(value)} gives several values; put it under an experiment's `sweep:`,"
            " or on the command line with -m"
        )
    return _unquoted(values[0])


def _unquoted(value: str) -> str:
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        return value[1:-1]
    return re.sub(r"\\([ ,=()\[\]])", r"\1", value)


def experiment_grids(sweep: Any) -> list[Grid]:
    """An experiment's `sweep`: one mapping of settings to their values, or a list of them."""
    grids = sweep if isinstance(sweep, list) else [sweep]
    if not all(isinstance(grid, Mapping) for grid in grids):
        raise InputError("sweep: expected a list of grids, as in [{scheme: [ml, gceml]}]")
    return [
        {
            key.lstrip("+"): value if isinstance(value, list) else values_in(key, str(value))
            for key, value in flattened(grid).items()
        }
        for grid in grids
    ]


def combinations(grids: Sequence[Grid]) -> list[dict[str, Any]]:
    """Every job of the grids, in order and without repeats."""
    count = sum(math.prod(map(len, grid.values())) for grid in grids)
    if not 0 < count <= MOST_JOBS:
        raise InputError(f"the sweep has {count:,} jobs; give it from 1 to {MOST_JOBS:,}")
    jobs = [
        dict(zip(grid, values, strict=True))
        for grid in grids
        for values in itertools.product(*grid.values())
    ]
    return list({repr(sorted(job.items())): job for job in jobs}.values())


def flattened(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """{"a": {"b": 1}} -> {"a.b": 1}."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat
