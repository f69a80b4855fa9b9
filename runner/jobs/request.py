"""What was asked for -> the checked settings of every job, before anything runs."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...models.errors import InputError, inside
from ...models.files import find_model, load_model, model_with
from ...models.language.document import read_document
from ...models.model import Model
from ..config.composition import Composer
from ..config.folder_names import job_folders
from ..config.keys import DEFAULTS, GROUPS, usual_name
from ..config.launchers import Kind, LauncherConfig
from ..config.overrides import FOLDERS, SUBDIR, Grid, flattened
from ..config.resolution import Resolved, Resolver
from ..config.settings import OLD_MEANINGS, Settings, read_settings
from ..results.result import Result, load
from .earlier import begun_config, grid_of, keeps_verdict
from .reference_file import with_table

_USUAL = {"scheme.name": "gceml", "correction.name": "additive", "reference.name": "fine"}
_USUAL |= {key: DEFAULTS[key] for key in ("dt", "ensemble", "sampling", "adapt")}


@dataclass(frozen=True)
class Request:
    jobs: list[Settings]
    labels: list[dict[str, str]]  # for each job, the settings that the sweep varies, as typed
    is_sweep: bool
    composer: Composer
    choices: dict[str, Any]  # the first job's, of Hydra's groups, and final values for the launcher
    subdirs: list[str] | None  # the jobs' folders, if the user named them
    environment: dict[str, str]  # variables to set while the jobs run

    @property
    def is_plain(self) -> bool:
        """It needs no folder, and nothing of Hydra's but the config."""
        job = self.jobs[0]
        if job.out or job.shards > 1 or self.environment:
            return False
        return LauncherConfig(self.composer, self.choices).kind is Kind.BASIC


def read_request(
    grid: Grid,
    composer: Composer,
    multirun: bool = False,
    repeat: Path | None = None,
    *,
    is_call: bool = False,
) -> Request:
    """`repeat` is a result whose settings stand wherever the grid gives none.

    A call from Python is never a sweep, and needs no -m for its shards or its launcher.
    """
    earlier = load(repeat) if repeat else None
    grid = composer.expanded(grid)
    inherited = grid_of(earlier, grid) if earlier else {}
    overrides, swept = composer.jobs(inherited | grid)
    if is_call and len(overrides) > 1:
        raise InputError(
            "run() does one job, and this is a sweep; use sweep(), or the gcm-run command"
        )
    multirun = multirun or swept or len(overrides) > 1
    if multirun and any(composer.hydra(job)["mode"] == "RUN" for job in overrides):
        raise InputError("hydra.mode: RUN contradicts -m or the sweep; remove one of them")
    resolver = Resolver(composer, overrides, grid, inherited.keys() - grid.keys(), multirun)
    reader = _JobReader(composer, earlier, bool(earlier and keeps_verdict(earlier, grid)))
    resolved = [
        resolver.job(number, functools.partial(reader.model, job))
        for number, job in enumerate(overrides)
    ]
    jobs = [reader.settings(job, final) for job, final in zip(overrides, resolved, strict=True)]
    _refuse_differences(jobs, resolved)
    if not (multirun or is_call):
        if jobs[0].shards > 1:
            raise InputError("shards: splits a run over a launcher's jobs; add -m")
        if any(word.startswith("hydra/launcher") for word in composer.for_hydra):
            raise InputError("hydra/launcher: only sweeps and shards use a launcher; add -m")
    is_sweep = len(jobs) > 1 or (multirun and not is_call and jobs[0].shards == 1)
    if SUBDIR in grid and not is_sweep:
        raise InputError(f"{SUBDIR}: names the folders of a sweep's jobs; for one run, give out=")
    subdirs = [final.subdir for final in resolved]
    is_named = is_sweep and any(subdir is not None for subdir in subdirs)
    choices = {group: overrides[0][group] for group in GROUPS if group in overrides[0]}
    return Request(
        jobs,
        _labels(overrides, jobs),
        is_sweep,
        composer,
        choices | resolved[0].launcher,
        job_folders(subdirs) if is_named else None,
        resolver.environment,
    )


def _refuse_differences(jobs: list[Settings], resolved: list[Resolved]) -> None:
    if len({job.out for job in jobs}) > 1:
        raise InputError(
            "out: differs between jobs; give one folder for the whole sweep as out= or"
            f" hydra.sweep.dir, and put what varies in {SUBDIR}"
        )
    for key, value in resolved[0].launcher.items():
        if any(final.launcher.get(key) != value for final in resolved):
            raise InputError(f"{key}: differs between jobs, which share a launcher; give one value")


def _labels(overrides: list[dict[str, Any]], jobs: list[Settings]) -> list[dict[str, str]]:
    """Equal values get equal text, the first that was typed, so that jobs can be grouped by it."""
    typed = [{usual_name(key): str(value) for key, value in job.items()} for job in overrides]
    keys = dict.fromkeys(key for job in typed for key in job if key not in FOLDERS)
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


class _JobReader:
    """Reads each model and reference file once, however many jobs use it."""

    def __init__(self, composer: Composer, earlier: Result | None, is_same: bool) -> None:
        self._keeps_verdict = is_same
        self._composer, self._earlier = composer, earlier
        self._models: dict[str, Model] = {}
        self._begun: dict[str | None, dict[str, Any] | None] = {}
        self._results: dict[Path, Result] = {}

    def model(self, job: Mapping[str, Any], values: Mapping[str, Any]) -> Model:
        choice = values["model"] if "model" in job or not self._earlier else None
        changes = {key[6:]: value for key, value in values.items() if key.startswith("model.")}
        if (key := repr((choice, changes))) not in self._models:
            self._models[key] = self._model(choice, changes)
        return self._models[key]

    def settings(self, job: Mapping[str, Any], resolved: Resolved) -> Settings:
        values = resolved.values
        given = {key for key in job if job[key] not in (None, "null")}
        given |= {key for key, usual in _USUAL.items() if values[key] not in (usual, "null")}
        given = {key.removesuffix(".name") for key in given}
        settings = read_settings(self._with_old_meanings(values), resolved.model, given)
        if settings.goal and self._earlier and self._keeps_verdict:
            free, verdict = self._earlier.config["chosen"], self._earlier.summary["tolerance"]
            settings = replace(
                settings, goal=replace(settings.goal, free=tuple(free), verdict=verdict)
            )
        if settings.reference == "file":
            return with_table(settings, self._earlier, self._results)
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

    def _with_old_meanings(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """A setting that is not given, and that the run being taken up lacks, stays as it was."""
        if (out := values["out"]) not in self._begun:
            self._begun[out] = begun_config(out) if out else None
        stored = self._begun[out] or (self._earlier and self._earlier.config)
        lacking = OLD_MEANINGS.keys() - (stored or OLD_MEANINGS).keys()
        return {**values, **{key: OLD_MEANINGS[key] for key in lacking if values[key] is None}}
