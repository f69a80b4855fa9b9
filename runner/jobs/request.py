"""What was asked for -> the checked settings of every job, before anything runs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...models.errors import InputError, inside
from ...models.files import find_model, load_model, model_with
from ...models.language.document import read_document
from ...models.model import Model
from ..compiler.records import Array
from ..config.composition import GROUPS, Composer
from ..config.overrides import Grid, flattened
from ..config.settings import Settings, read_settings
from ..numerics.moments import Estimate

if TYPE_CHECKING:
    from ..results.result import Result

_NOT_EQUATIONS = ("name", "description", "dt", "t_end")


@dataclass(frozen=True)
class Request:
    jobs: list[Settings]
    labels: list[dict[str, str]]  # for each job, the settings that the sweep varies, as typed
    is_sweep: bool
    composer: Composer
    choices: dict[str, Any]  # the first job's, of Hydra's groups


def read_request(
    grid: Grid, composer: Composer, multirun: bool = False, repeat: Path | None = None
) -> Request:
    """`repeat` is a result whose settings stand wherever the grid gives none."""
    earlier = _load(repeat) if repeat else None
    if earlier:
        grid = _grid_of(earlier, grid) | grid
    overrides, swept = composer.jobs(grid)
    reader = _JobReader(composer, earlier)
    jobs = [reader.settings(job) for job in overrides]
    if len({job.out for job in jobs}) > 1:
        raise InputError("out: differs between jobs; give one folder for the whole sweep")
    if not (multirun or swept):
        if jobs[0].shards > 1:
            raise InputError("shards: splits a run over a launcher's jobs; add -m")
        if any(word.startswith("hydra/launcher") for word in composer.for_hydra):
            raise InputError("hydra/launcher: only sweeps and shards use a launcher; add -m")
    is_sweep = len(jobs) > 1 or ((multirun or swept) and jobs[0].shards == 1)
    choices = {group: overrides[0][group] for group in GROUPS if group in overrides[0]}
    return Request(jobs, _labels(overrides, jobs), is_sweep, composer, choices)


def _setting(key: str) -> str:
    """The usual name of a setting that has two."""
    return re.sub(r"^model\.(dt|t_end)$|^(scheme|correction|reference)\.name$", r"\1\2", key)


def _labels(overrides: list[dict[str, Any]], jobs: list[Settings]) -> list[dict[str, str]]:
    """Equal values get equal text, the first that was typed, so that jobs can be grouped by it."""
    typed = [{_setting(key): str(value) for key, value in job.items()} for job in overrides]
    keys = dict.fromkeys(key for job in typed for key in job)
    labels: list[dict[str, str]] = [{} for _ in jobs]
    for key in (key for key in keys if len({job.get(key) for job in typed}) > 1):
        values = [
            job.get(key) if key == "model" else _value(settings, key, job.get(key))
            for job, settings in zip(typed, jobs, strict=True)
        ]
        pairs = list(zip(values, typed, strict=True))
        texts = {repr(value): job[key] for value, job in reversed(pairs) if key in job}
        for label, value in zip(labels, values, strict=True):
            if value is not None:
                label[key] = texts.get(repr(value), str(value))
    return labels


def _value(settings: Settings, key: str, typed: str | None) -> Any:
    flat = flattened(settings.config)
    value = flat.get(key, flat.get(f"{key}.name"))
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return typed if value is None else value


def _load(path: Path) -> "Result":
    from ..results.result import load

    return load(path)


def _grid_of(earlier: "Result", given: Grid) -> Grid:
    if "experiment" in given:
        raise InputError("--repeat would override the whole experiment; give one or the other")
    skipped = ["model", "checksums", "shards", "threads", *map(_setting, given)]
    skipped = [key for key in skipped if key not in GROUPS] + ["dt", "t_end"] * ("model" in given)
    flat = flattened({key: value for key, value in earlier.config.items() if key not in skipped})
    flat.pop("reference.path", None)  # the result holds what was read from it
    return {key.removesuffix(".name"): [value] for key, value in flat.items()}


class _JobReader:
    """Reads each model and reference file once, however many jobs use it."""

    def __init__(self, composer: Composer, earlier: "Result | None") -> None:
        self._composer, self._earlier = composer, earlier
        self._models: dict[str, Model] = {}
        self._results: dict[Path, Result] = {}

    def settings(self, job: Mapping[str, Any]) -> Settings:
        values = self._composer.resolved(job)
        choice = values["model"] if "model" in job or not self._earlier else None
        changes = {key[6:]: value for key, value in values.items() if key.startswith("model.")}
        if (key := repr((choice, changes))) not in self._models:
            self._models[key] = self._model(choice, changes)
        settings = read_settings(values, self._models[key])
        if settings.reference == "file":
            return self._with_table(settings)
        if settings.reference_path and "reference" not in job:
            raise InputError("reference.path: is read only with reference=file; add that")
        return settings

    def _model(self, choice: Any, changes: dict[str, Any]) -> Model:
        for key, value in changes.items():
            if isinstance(value, str) and (value[:1] in "[{" or value == "null"):
                with inside(f"model.{key}"):
                    changes[key] = read_document(f"value: {value}")["value"]
        if self._earlier and choice is None:
            document, samples = self._earlier.config["model"], self._earlier.inputs
            return model_with(document, changes, "model", samples=samples)
        if isinstance(choice, Mapping):
            return model_with(dict(choice), changes, "model")
        folders = [place / "model" for place in self._composer.folders]
        return load_model(find_model(str(choice), folders), changes)

    def _with_table(self, settings: Settings) -> Settings:
        if path := settings.reference_path:
            with inside("reference.path"):
                result = self._results[path] = self._results.get(path) or _load(path)
                table = _aligned(settings, result, result.mean, result.std, result.stderr)
        elif (old := self._earlier) and old.summary["reference"] == "file":
            tables = (old[f"reference_{name}"] for name in ("mean", "std", "stderr"))
            result, table = old, _aligned(settings, old, *tables)
        else:
            raise InputError(
                "reference=file needs an earlier result; add reference.path=.../result.h5"
            )
        ours, theirs = (flattened(side.config["model"]) for side in (settings, result))
        changed = (key for key in ours | theirs if ours.get(key) != theirs.get(key))
        differs = next((key for key in changed if key not in _NOT_EQUATIONS), None)
        return replace(settings, reference_table=table, reference_differs=differs)


def _aligned(settings: Settings, result: "Result", *tables: Array) -> Estimate:
    """A result's tables on the run's times and states, with NaN at the times that it lacks."""
    states, times = settings.model.states, settings.plan.grid.times
    if missing := [state for state in states if state not in result.state]:
        raise InputError(f"it holds no state {missing[0]!r}; give a result of the same model")
    slack = 1e-6 * min(settings.dt, result.summary["dt"])
    nearest = np.searchsorted(result.time, times - slack).clip(max=len(result.time) - 1)
    shared = np.abs(result.time[nearest] - times) <= slack
    columns = [result.state.index(state) for state in states]
    table = Estimate(*(np.where(shared[:, None], t[nearest][:, columns], np.nan) for t in tables))
    if np.isfinite(table.mean[1:]).all(axis=1).sum() == 0:
        raise InputError(
            "it holds none of this run's saved times after 0; use the same t_end, and a dt that is"
            " a multiple of its spacing"
        )
    return table
