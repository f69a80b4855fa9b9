"""`gcm.runner.run`."""

import functools
import os
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..models.errors import InputError
from .config.composition import Composer
from .config.overrides import flattened
from .jobs.request import read_request
from .jobs.study import opened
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
    if `out` is given. Bad input raises InputError. Lost paths do not: see `result.summary`.
    """
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters: expected a dict, as in {'alpha': 3}")
    if not isinstance(repeat, str | os.PathLike | None):
        raise InputError("repeat: expected the path of a result.h5; give out= to keep one")
    model = {"model": settings.pop("model")} if "model" in settings else {}
    values = flattened(settings) | flattened(parameters or {}, "model.parameters.") | model
    for group in "scheme", "correction", "reference":
        if f"{group}.name" in values:
            values[group] = values.pop(f"{group}.name")
    if not values.get("out"):
        values["plots"] = False
    grid = {key: [os.fspath(v) if isinstance(v, os.PathLike) else v] for key, v in values.items()}
    composer = Composer([Path(config_dir)]) if config_dir else _built_in_composer()
    request = read_request(grid, composer, multirun=True, repeat=Path(repeat) if repeat else None)
    if len(request.jobs) > 1:
        raise InputError("run() does one job, and this is a sweep; use the gcm-run command")
    request = replace(request, is_sweep=False)
    words = [f"{key}={value}" for key, value in values.items()]
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        opened(request, words, request.jobs[0].out or Path(scratch)) as study,
    ):
        study.run(Progress())
        return load(study.folder)
