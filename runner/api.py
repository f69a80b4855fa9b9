"""`gcm.runner.run` and `gcm.runner.sweep`."""

import functools
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..models.errors import InputError
from .config.composition import Composer
from .config.overrides import RUN_DIR, SWEEP_DIR, Grid, flattened, hydra_words
from .jobs.in_memory import fits_in_memory, run_in_memory
from .jobs.request import Request, read_request
from .jobs.study import Study, opened
from .results.collection import Sweep
from .results.result import Result, load
from .views.progress import Progress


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
    """Run one job with the settings of the command, and return its result.

    Dotted settings may be nested, as in `store={"paths": 10}`. `model` is a name, a path, or a
    dict with the keys of a model file, and `parameters` changes its parameters. Files are kept only
    if `out` is given, or an experiment names a folder. Bad input raises InputError. Lost paths do
    not: see `result.summary`.
    """
    values = _values(parameters, repeat, settings)
    grid = {key: [value] for key, value in values.items()}
    request = _request(grid, repeat, config_dir, False)
    if request.is_plain and fits_in_memory(job := request.jobs[0]):
        return run_in_memory(job)
    with _study(request, grid) as study:
        study.run(Progress())
        return load(study.folder)


def sweep(
    *,
    parameters: Mapping[str, Any] | None = None,
    repeat: str | os.PathLike[str] | None = None,
    config_dir: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Sweep:
    """Like `run`, for every combination of the settings and parameters that are given as lists.

    A list of `targets` is one value. A job that fails raises nothing: its result is None.
    """
    grid: Grid = {}
    for key, given in _values(parameters, repeat, settings).items():
        value = given.tolist() if isinstance(given, np.ndarray) else given
        is_list = isinstance(value, list | tuple | range) and key != "targets"
        grid[key] = list(value) if is_list else [value]
    with _study(_request(grid, repeat, config_dir, True), grid) as study:
        summary = study.run(Progress())
        results = [load(job.folder) if job.is_finished else None for job in study.jobs]
    return Sweep(results, summary)


def _values(parameters: Any, repeat: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """By their dotted names."""
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters: expected a dict, as in {'alpha': 3}")
    if not isinstance(repeat, str | os.PathLike | None):
        raise InputError("repeat: expected the path of a result.h5; give out= to keep one")
    model = {"model": settings.pop("model")} if "model" in settings else {}
    values = flattened(settings) | flattened(parameters or {}, "model.parameters.") | model
    for group in "scheme", "correction", "reference":
        if f"{group}.name" in values:
            values[group] = values.pop(f"{group}.name")
    if values.get("out") is None and values.keys() & {RUN_DIR, SWEEP_DIR}:
        values.pop("out", None)
    return values


def _request(grid: Grid, repeat: Any, config_dir: Any, is_sweep: bool) -> Request:
    for_hydra = hydra_words({key: v[0] if len(v) == 1 else v for key, v in grid.items()})
    grid = {
        key: [os.fspath(value) if isinstance(value, os.PathLike) else value for value in values]
        for key, values in grid.items()
        if key not in for_hydra
    }
    if config_dir or for_hydra:
        composer = Composer([Path(config_dir)] if config_dir else [], list(for_hydra.values()))
    else:
        composer = _built_in_composer()
    request = read_request(
        grid, composer, is_sweep, Path(repeat) if repeat else None, is_call=not is_sweep
    )
    if not request.jobs[0].out:
        request = replace(request, jobs=[replace(job, plots=False) for job in request.jobs])
    return replace(request, is_sweep=is_sweep)


@contextmanager
def _study(request: Request, grid: Grid) -> Iterator[Study]:
    words = [f"{key}={','.join(map(str, values))}" for key, values in grid.items()]
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        opened(request, words, request.jobs[0].out or Path(scratch)) as study,
    ):
        yield study
