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
from .config.overrides import RUN_DIR, SWEEP_DIR, flattened, hydra_words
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
    if `out` is given, or an experiment names a folder. Bad input raises InputError. Lost paths do
    not: see `result.summary`.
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
    if values.get("out") is None and values.keys() & {RUN_DIR, SWEEP_DIR}:
        values.pop("out", None)
    for_hydra = hydra_words(values)
    grid = {
        key: [os.fspath(value) if isinstance(value, os.PathLike) else value]
        for key, value in values.items()
        if key not in for_hydra
    }
    if config_dir or for_hydra:
        composer = Composer([Path(config_dir)] if config_dir else [], list(for_hydra.values()))
    else:
        composer = _built_in_composer()
    request = read_request(grid, composer, repeat=Path(repeat) if repeat else None, is_call=True)
    if not request.jobs[0].out:
        request = replace(request, jobs=[replace(request.jobs[0], plots=False)])
    words = [f"{key}={value}" for key, value in values.items()]
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        opened(request, words, request.jobs[0].out or Path(scratch)) as study,
    ):
        study.run(Progress())
        return load(study.folder)
