"""`gcm.runner.run` and `gcm.runner.sweep`."""

import functools
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..models.errors import InputError
from ..models.fitting.data import GivenColumns
from .config.composition import Composer
from .config.features.plots import Plots
from .config.keys import METHOD_GROUPS
from .config.overrides import LISTS, RUN_DIR, SWEEP_DIR, Grid, flattened, hydra_words
from .interpreter import apart, called
from .jobs.in_memory import fits_in_memory, run_in_memory
from .jobs.request import Request, read_request
from .jobs.study import opened
from .results.result import Result, load
from .results.summary import Summary
from .results.sweeps.collection import Sweep
from .views.progress import Progress

_Outcome = tuple[Summary, list[Path | None]]  # with each job's folder, if it finished

_composing = threading.Lock()  # Hydra's loader and parser are not made for threads


@functools.cache
def _built_in_composer() -> Composer:
    """Kept, because composing takes longer than a small run."""
    return Composer()


def run(
    *,
    parameters: Mapping[str, Any] | None = None,
    repeat: str | os.PathLike[str] | None = None,
    config_dir: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Result:
    """Simulate one ensemble, and return its result.

    Args:
        parameters: New values for the model's parameters, as in `{"alpha": 3}`.
        repeat: A result.h5, or its folder. Its model and settings are used wherever this call
            gives none.
        config_dir: A folder of your own configs, such as `model/` and `experiment/`. It is
            searched before the built-in ones.
        **settings: Those of the command, such as `scheme`, `dt`, `t_end`, `ensemble`, `seed` and
            `tolerance`; docs/settings.md lists them. Dotted ones are nested, as in
            `store={"paths": 10}`. `model` is a built-in name, a path, or a dict with the keys of
            a model file. `data` is a path, a DataFrame, or a dict of arrays and of options such
            as "dt". Files and plots are kept only if `out` names a folder, or an experiment does.
            A run that was stopped in that folder is resumed.

    Returns:
        The `Result`. Lost paths and a tolerance that was not met raise nothing, so look at
        "lost_paths", "tolerance" and "notes" in its `summary`.

    Raises:
        InputError: A setting or the model is wrong, the settings make a sweep, the run would not
            fit in memory or on disk, or `out` is in use or holds results of other settings.
        OSError: The results could not be written.
        RuntimeError: A launcher's task ended early. With `out`, the same call resumes it.

    Example:
        >>> from gcm.runner import run
        >>> decay = {"states": {"x": 1}, "drift": {"x": "-x"}, "diffusion": {"W": {"x": 0.1}}}
        >>> result = run(model=decay, dt=0.01, t_end=1, ensemble=10_000)
        >>> print(f"{result.mean[-1, 0]:.2f}")  # exp(-1)
        0.37
    """
    return called(_run, _values(parameters, repeat, settings), repeat, config_dir)


def sweep(
    *,
    parameters: Mapping[str, Any] | None = None,
    repeat: str | os.PathLike[str] | None = None,
    config_dir: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Sweep:
    """Simulate an ensemble for every combination of the values that are given as lists.

    Args:
        parameters: New values for the model's parameters, each one value or a list of them.
        repeat: As for `run`.
        config_dir: As for `run`.
        **settings: As for `run`. A list, tuple, range or NumPy array is swept over, except that
            a list of `targets`, `rare`, `slopes` or `fit` is one value. With `out`, each job gets a
            subfolder of it.

    Returns:
        A `Sweep`, which holds each job's `Result` in order. A job that fails raises nothing: its
        result is None, and its entry in `summary["jobs"]` has the "message".

    Raises:
        InputError: Any job would be refused by `run`, or there are over 10,000 jobs. All are
            checked before the first one starts.
        OSError: The sweep's own summary could not be written.

    Example:
        >>> from gcm.runner import sweep
        >>> results = sweep(model="cir", parameters={"sigma": [0.1, 0.2]}, seed=[1, 2])
        >>> len(results)
        4
        >>> sorted({row["sigma"] for row in results.table})
        [0.1, 0.2]
    """
    return called(_sweep, _values(parameters, repeat, settings), repeat, config_dir)


@np.errstate(all="warn", under="ignore")  # NumPy's defaults, whatever this thread has chosen
def _run(values: dict[str, Any], repeat: Any, config_dir: Any) -> Result:
    grid = {key: [value] for key, value in values.items()}
    request = _request(grid, repeat, config_dir, False)
    if request.is_plain and fits_in_memory(job := request.jobs[0]):
        return run_in_memory(job)
    with _folder(request) as folder:
        _carry_out(request, grid, folder)
        return load(folder)


@np.errstate(all="warn", under="ignore")
def _sweep(values: dict[str, Any], repeat: Any, config_dir: Any) -> Sweep:
    grid: Grid = {}
    for key, given in values.items():
        value = given.tolist() if isinstance(given, np.ndarray) else given
        is_list = isinstance(value, list | tuple | range) and key not in LISTS
        grid[key] = list(value) if is_list else [value]
    request = _request(grid, repeat, config_dir, True)
    with _folder(request) as folder:
        summary, finished = _carry_out(request, grid, folder)
        return Sweep([load(place) if place else None for place in finished], summary)


def _values(parameters: Any, repeat: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """A call's settings and parameters in one dict, by the names that the command line uses."""
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters: expected a dict, as in {'alpha': 3}")
    if not isinstance(repeat, str | os.PathLike | None):
        raise InputError("repeat: expected the path of a result.h5; give out= to keep one")
    model = {"model": settings.pop("model")} if "model" in settings else {}
    if hasattr(settings.get("data"), "keys"):
        settings["data"] = _data(settings["data"])
    values = flattened(settings) | flattened(parameters or {}, "model.parameters.") | model
    for group in METHOD_GROUPS:
        if f"{group}.name" in values:
            values[group] = values.pop(f"{group}.name")
    if values.get("out") is None and values.keys() & {RUN_DIR, SWEEP_DIR}:
        values.pop("out", None)
    return values


def _data(given: Any) -> dict[str, Any]:
    """Of a dict or a DataFrame: its arrays are the columns, and its single values the options."""
    entries = {str(key): given[key] for key in given}
    columns = {key: value for key, value in entries.items() if np.ndim(value)}
    if not columns or "file" in entries:
        return entries
    if name := getattr(getattr(given, "index", None), "name", None):
        columns.setdefault(str(name), given.index)
    return {key: entries[key] for key in entries.keys() - columns} | {"file": GivenColumns(columns)}


def _request(grid: Grid, repeat: Any, config_dir: Any, is_sweep: bool) -> Request:
    """Check the grid, and make each job's settings. Without `out`, no plots are drawn."""
    for_hydra = hydra_words({key: v[0] if len(v) == 1 else v for key, v in grid.items()})
    grid = {
        key: [os.fspath(value) if isinstance(value, os.PathLike) else value for value in values]
        for key, values in grid.items()
        if key not in for_hydra
    }
    with _composing:
        if config_dir or for_hydra:
            composer = Composer([Path(config_dir)] if config_dir else [], list(for_hydra.values()))
        else:
            composer = _built_in_composer()
        request = read_request(
            grid, composer, is_sweep, Path(repeat) if repeat else None, is_call=not is_sweep
        )
    if not request.jobs[0].out:
        request = replace(request, jobs=[replace(job, plots=Plots()) for job in request.jobs])
    return replace(request, is_sweep=is_sweep)


def _word(value: Any) -> str:
    """As on the command line, for the log and the page. Only a file can stand for a dict there."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_word, value))}]"
    return "MODEL.yaml" if isinstance(value, Mapping) else "null" if value is None else str(value)


@contextmanager
def _folder(request: Request) -> Iterator[Path]:
    """The request's `out`, or else a temporary folder."""
    if out := request.jobs[0].out:
        yield out
        return
    scratch = tempfile.mkdtemp()  # a TemporaryDirectory would be removed by the exit of any fork
    try:
        yield Path(scratch)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _carry_out(request: Request, grid: Grid, folder: Path) -> _Outcome:
    words = [f"{key}={','.join(map(_word, values))}" for key, values in grid.items()]
    if request.changes_globals:
        return apart(_study, request, words, folder)
    return _study(request, words, folder)


def _study(request: Request, words: list[str], folder: Path) -> _Outcome:
    with opened(request, words, folder) as study:
        study.draw(summary := study.run(Progress()))
        return summary, [job.folder if job.is_finished else None for job in study.jobs]
