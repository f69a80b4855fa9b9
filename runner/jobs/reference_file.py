"""`reference=file`: an earlier result's estimates, on a run's times and columns."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...models.errors import InputError, inside
from ..config.overrides import flattened
from ..config.settings import Settings
from ..numerics.moments import Estimate
from ..results.result import Result, load

_ESTIMATES = ("mean", "std", "stderr")
_NOT_EQUATIONS = ("name", "description", "dt", "t_end")


def with_table(settings: Settings, earlier: Result | None, results: dict[Path, Result]) -> Settings:
    """`earlier` is a result that is being repeated, and `results` holds the files read so far."""
    if path := settings.reference_path:
        with inside("reference.path"):
            result = results[path] = results.get(path) or load(path)
            table = _aligned(settings, result, *((key, f"observable_{key}") for key in _ESTIMATES))
    elif (old := earlier) and old.summary["reference"] == "file":
        tables = [
            (f"reference_{key}", f"observable_reference_{key}".removesuffix("_mean"))
            for key in _ESTIMATES
        ]
        result, table = old, _aligned(settings, old, *tables)
    else:
        raise InputError("reference=file needs an earlier result; add reference.path=.../result.h5")
    ours, theirs = (flattened(side.config["model"]) for side in (settings, result))
    changed = (key for key in ours | theirs if ours.get(key) != theirs.get(key))
    differs = next((key for key in changed if key not in _NOT_EQUATIONS), None)
    return replace(settings, reference_table=table, reference_differs=differs)


def _aligned(settings: Settings, result: Result, *names: tuple[str, str]) -> Estimate:
    """A result's datasets, of states and of observables, on the run's times and columns.

    They are NaN at the times, and for the observables, that it lacks.
    """
    states, times = settings.model.states, settings.plan.grid.times
    if missing := [state for state in states if state not in result.state]:
        raise InputError(f"it holds no state {missing[0]!r}; give a result of the same model")
    slack = 1e-6 * min(settings.dt, result.summary["dt"])
    nearest = np.searchsorted(result.time, times - slack).clip(max=len(result.time) - 1)
    shared = np.abs(result.time[nearest] - times) <= slack
    tables = np.full((len(names), len(times), len(settings.model.columns)), np.nan)
    for table, pair in zip(tables, names, strict=True):
        for i, column in enumerate(settings.model.columns):
            held, dataset = (
                (result.state, pair[0]) if i < len(states) else (result.observable, pair[1])
            )
            if column in held and dataset in result:
                table[shared, i] = result[dataset][nearest[shared], held.index(column)]
    if not np.isfinite(tables[0, 1:, : len(states)]).all(axis=1).any():
        raise InputError(
            "it holds none of this run's saved times after 0; use the same t_end, and a dt that is"
            " a multiple of its spacing"
        )
    return Estimate(*tables)
