"""`reference=file`: an earlier result's estimates, on a run's times and columns."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...models.errors import InputError, inside
from ..config.overrides import flattened
from ..config.settings import Settings
from ..numerics.moments import Estimate
from ..results.result import Result, load

_NOT_EQUATIONS = ("name", "description", "dt", "t_end")


class _Datasets(NamedTuple):
    """The names under which a result holds one statistic."""

    of_states: str
    of_observables: str


# Each in the order of an Estimate's fields.
_OWN_ESTIMATES = (
    _Datasets("mean", "observable_mean"),
    _Datasets("std", "observable_std"),
    _Datasets("stderr", "observable_stderr"),
)
_REFERENCE_ESTIMATES = (
    _Datasets("reference_mean", "observable_reference"),
    _Datasets("reference_std", "observable_reference_std"),
    _Datasets("reference_stderr", "observable_reference_stderr"),
)


def with_reference_table(
    settings: Settings, earlier: Result | None, results: dict[Path, Result]
) -> Settings:
    """The settings with the estimates that `reference=file` names.

    Without a `reference.path`, they are those that `earlier`, the result being repeated, was
    compared with. `results` caches the files read so far.
    """
    if path := settings.reference_path:
        with inside("reference.path"):
            result = results[path] = results.get(path) or load(path)
            table = _aligned(settings, result, _OWN_ESTIMATES)
    elif earlier and earlier.summary["reference"] == "file":
        result = earlier
        table = _aligned(settings, result, _REFERENCE_ESTIMATES)
    else:
        raise InputError("reference=file needs an earlier result; add reference.path=.../result.h5")
    ours, theirs = (flattened(side.config["model"]) for side in (settings, result))
    changed = (key for key in ours | theirs if ours.get(key) != theirs.get(key))
    differs = next((key for key in changed if key not in _NOT_EQUATIONS), None)
    return replace(settings, reference_table=table, reference_differs=differs)


def _aligned(settings: Settings, result: Result, names: tuple[_Datasets, ...]) -> Estimate:
    """A result's datasets, of states and of observables, on the run's times and columns.

    They are NaN at the times, and for the observables, that it lacks.
    """
    states, times = settings.model.states, settings.model.t_start + settings.plan.grid.times
    if missing := [state for state in states if state not in result.state]:
        raise InputError(f"it holds no state {missing[0]!r}; give a result of the same model")
    slack = 1e-6 * min(settings.dt, result.summary["dt"])
    nearest = np.searchsorted(result.time, times - slack).clip(max=len(result.time) - 1)
    shared = np.abs(result.time[nearest] - times) <= slack
    tables = np.full((len(names), len(times), len(settings.model.columns)), np.nan)
    for table, datasets in zip(tables, names, strict=True):
        for i, column in enumerate(settings.model.columns):
            if i < len(states):
                held, dataset = result.state, datasets.of_states
            else:
                held, dataset = result.observable, datasets.of_observables
            if column in held and dataset in result:
                table[shared, i] = result[dataset][nearest[shared], held.index(column)]
    estimate = Estimate(*tables)
    if not np.isfinite(estimate.mean[1:, : len(states)]).all(axis=1).any():
        raise InputError(
            "it holds none of this run's saved times after 0; use the same t_end, and a dt that is"
            " a multiple of its spacing"
        )
    return estimate
