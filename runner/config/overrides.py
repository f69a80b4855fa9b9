"""`key=value` words -> the settings of each job, still as text.

Hydra's own grammar refuses `2^-4` and most paths, so values are split here and it sees none.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...models.errors import InputError, quoted

Grid = dict[str, list[Any]]
"""The values that each setting takes. The jobs are all their combinations."""

MOST_JOBS = 10_000
_PATHS = ("model", "reference.path")
_OUT = ("out", "hydra.run.dir", "hydra.sweep.dir")
_SWEEP_FUNCTION = re.compile(r"(range|choice|sort)\(.*\)")


def read_words(words: Sequence[str], multirun: bool) -> tuple[Grid, list[str]]:
    """The grid that a command line names, and the words that are Hydra's own."""
    grid: Grid = {}
    for_hydra = []
    multirun |= any(re.match(r"\+*(experiment=|hydra\.mode=MULTIRUN)", word) for word in words)
    for word in words:
        key, equals, value = word.partition("=")
        key = key.lstrip("+")
        if not (key and equals):
            hint = (
                f"model={word}" if word.endswith((".yaml", ".yml")) else "dt=0.01, with no spaces"
            )
            raise InputError(f"{quoted(word)} is not a setting; write key=value, as in {hint}")
        if not value.strip():
            raise InputError(f"{quoted(key)} has no value; write one after the =")
        if key in _OUT:
            grid["out"] = [_unquoted(value)]
        elif key == "hydra.launcher":
            raise InputError(f"a launcher is chosen with a slash; write hydra/launcher={value}")
        elif re.match("hydra[./]", key):
            for_hydra.append(word)
        elif not multirun and (key in _PATHS or key.endswith(".file")):
            grid[key] = [_unquoted(value)]
        else:
            grid[key] = values_in(key, value)
            if len(grid[key]) > 1 and not multirun:
                raise InputError(
                    f"{quoted(word)} lists several values; add -m to sweep over them,"
                    " or write a decimal with a point"
                )
    return grid, for_hydra


def values_in(key: str, text: str) -> list[str]:
    if _SWEEP_FUNCTION.fullmatch(text):
        return _hydra_sweep(key, text)
    values, depth, start = [], 0, 0
    for mark in re.finditer(r"""(?:^|(?<=[,\[]))('[^']*'|"[^"]*")|\\.|[][(){},]""", text + ","):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if mark[0] == "," and (depth <= 0 or mark.start() == len(text)):
            values.append(text[start : mark.start()].strip())
            start = mark.end()
    if not all(values):
        raise InputError(f"{key}: {quoted(text)} has an empty value; remove the spare comma")
    if any(re.fullmatch(r"0\d+", value) for value in values[1:]):
        raise InputError(f"{key}: {quoted(text)} has a comma in a number; write 0.01 or 10000")
    return [_unquoted(value) for value in values or [text]]


def _hydra_sweep(key: str, text: str) -> list[str]:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        sweep = OverridesParser.create().parse_override(f"key={text}").sweep_string_iterator()
        values = [_unquoted(value) for value in itertools.islice(sweep, MOST_JOBS + 1)]
    except (HydraException, ValueError, ArithmeticError):
        values = []
    if not values:
        raise InputError(f"{key}: {quoted(text)} gives no values; write 1,2,3 or range(1,4)")
    return values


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
            key: value if isinstance(value, list) else values_in(key, str(value))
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
