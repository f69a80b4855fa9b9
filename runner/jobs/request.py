"""What was asked for -> the checked settings of every job, before anything runs."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError, inside, quoted
from ...models.files import find_model, load_model, model_with
from ...models.fitting.data import Data
from ...models.language.document import read_document
from ...models.model import Model
from ..config.composition import Composer
from ..config.folder_names import job_folders
from ..config.keys import DEFAULTS, GROUPS, usual_name
from ..config.launchers import Kind, LauncherConfig
from ..config.overrides import FOLDERS, SUBDIR, Grid, flattened
from ..config.reading import read_settings
from ..config.resolution import Resolved, Resolver
from ..config.settings import OLD_MEANINGS, Settings
from ..config.values import Values
from ..results.result import Result, load
from ..results.verdicts import verdict_in
from .earlier import config_to_resume, inherited_grid, keeps_verdict, redrawn
from .reference_file import with_reference_table

_USUAL = {"scheme.name": "gceml", "correction.name": "additive", "reference.name": "fine"}
_USUAL |= {key: DEFAULTS[key] for key in ("dt", "ensemble", "sampling", "adapt")}


@dataclass(frozen=True)
class Request:
    """All that one command or one call from Python asks for, checked."""

    jobs: list[Settings]
    labels: list[dict[str, str]]  # for each job, the settings that the sweep varies, as typed
    is_sweep: bool
    composer: Composer
    choices: dict[str, Any]  # the first job's, of Hydra's groups, and final values for the launcher
    subdirs: list[str] | None  # the jobs' folders, if the user named them
    environment: dict[str, str]  # variables to set while the jobs run

    @property
    def changes_globals(self) -> bool:
        """Whether it sets the environment, or starts a launcher, which sets Hydra's singletons."""
        launcher = LauncherConfig(self.composer, self.choices)
        return bool(self.environment) or launcher.kind is not Kind.BASIC

    @property
    def is_plain(self) -> bool:
        """Whether the first job could run in memory: it asks for no folder, shards or launcher."""
        job = self.jobs[0]
        return not (job.out or job.shards > 1 or self.changes_globals)


def read_request(
    grid: Grid,
    composer: Composer,
    multirun: bool = False,
    repeat: Path | None = None,
    *,
    is_call: bool = False,
) -> Request:
    """Make and check the settings of every job in the grid, or raise InputError.

    `multirun` is the flag -m. `repeat` is a result whose settings stand wherever the grid gives
    none. `is_call` means `gcm.runner.run`, which is never a sweep, and needs no -m for its shards
    or its launcher.
    """
    earlier = load(repeat) if repeat else None
    grid = composer.expanded(grid)
    inherited = inherited_grid(earlier, grid) if earlier else {}
    overrides, swept = composer.jobs(inherited | grid)
    if is_call and len(overrides) > 1:
        raise InputError(
            "run() does one job, and this is a sweep; use sweep(), or the gcm-run command"
        )
    multirun = multirun or swept or len(overrides) > 1
    if multirun and any(composer.hydra(job)["mode"] == "RUN" for job in overrides):
        raise InputError("hydra.mode: RUN contradicts -m or the sweep; remove one of them")
    resolver = Resolver(composer, overrides, grid, inherited.keys() - grid.keys(), multirun)
    reader = _JobReader(composer, earlier, grid)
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
    """The jobs of one request must share their output folder and their launcher's settings."""
    if len({job.out for job in jobs}) > 1:
        raise InputError(
            "out: differs between jobs; give one folder for the whole sweep as out= or"
            f" hydra.sweep.dir, and put what varies in {SUBDIR}"
        )
    for key, value in resolved[0].launcher.items():
        if any(final.launcher.get(key) != value for final in resolved):
            raise InputError(f"{key}: differs between jobs, which share a launcher; give one value")


def _labels(overrides: list[dict[str, Any]], jobs: list[Settings]) -> list[dict[str, str]]:
    """For each job, the settings that differ between the jobs, as text.

    Equal values get the text that was typed first, so that jobs can be grouped by it. If one job
    has dt=2^-4 and a later one dt=0.0625, both are labelled {"dt": "2^-4"}.
    """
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
    """The value that a job really has for a setting, or the typed text if its config lacks it."""
    flat = flattened(settings.config)
    value = flat.get(key, flat.get(f"{key}.name"))
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return typed if value is None else value


class _JobReader:
    """Reads each model and reference file once, however many jobs use it."""

    def __init__(self, composer: Composer, earlier: Result | None, given: Grid) -> None:
        self._keeps_verdict = bool(earlier and keeps_verdict(earlier, given))
        self._keeps_data = not any(key.partition(".")[0] == "data" for key in given)
        self._composer, self._earlier = composer, earlier
        self._models: dict[str, Model] = {}
        self._begun: dict[str | None, dict[str, Any] | None] = {}
        self._results: dict[Path, Result] = {}

    def model(self, job: Mapping[str, Any], values: Mapping[str, Any]) -> Model:
        """The job's model: the one that it names, or else that of the result being repeated."""
        choice = values["model"] if "model" in job or not self._earlier else None
        changes = {
            key.removeprefix("model."): value
            for key, value in values.items()
            if key.startswith("model.")
        }
        if "t_start" in values and (t_start := Values(values).text("t_start")):
            changes["t_start"] = t_start
        t_end = Values(values).text("t_end") if "t_end" in values else None
        if (key := repr((choice, changes, t_end))) not in self._models:
            self._models[key] = self._model(choice, changes, t_end)
        return self._models[key]

    def settings(self, job: Mapping[str, Any], resolved: Resolved) -> Settings:
        """The job's checked settings. `job` holds what was typed or swept over."""
        values = resolved.values
        # A tolerance may choose only what the user has not set. An experiment's dt=0.01 counts as
        # set, but its scheme=gceml cannot be told from the default, and so does not.
        given = {key for key in job if job[key] not in (None, "null")}
        given |= {key for key, usual in _USUAL.items() if values[key] not in (usual, "null")}
        given = {key.removesuffix(".name") for key in given}
        data = self._stored_data(resolved.model) if self._keeps_data else None
        settings = read_settings(self._with_old_meanings(values), resolved.model, given, data)
        if settings.goal and self._earlier and self._keeps_verdict:
            free, verdict = self._earlier.config["chosen"], verdict_in(self._earlier.summary)
            goal = replace(settings.goal, free=tuple(free), verdict=verdict)
            horizon = verdict and verdict.horizon
            settings = replace(settings, goal=goal, t_end=horizon or settings.t_end)
        if self._earlier:
            settings = replace(settings, redrawn=redrawn(self._earlier.summary, settings))
        if settings.reference == "file":
            return with_reference_table(settings, self._earlier, self._results)
        if settings.reference_path and "reference" not in job:
            raise InputError("reference.path: is read only with reference=file; add that")
        return settings

    def _stored_data(self, model: Model) -> Data | None:
        if not (self._earlier and "data" in self._earlier):
            return None
        held = self._earlier.measurement
        if missing := [name for name in model.measurements if name not in held]:
            raise InputError(f"--repeat: its data have no {quoted(missing[0])}; give data= again")
        columns = [held.index(name) for name in model.measurements]
        return Data(self._earlier.data_time, np.ascontiguousarray(self._earlier.data[:, columns]))

    def _model(self, choice: Any, changes: dict[str, Any], t_end: str | None) -> Model:
        for key, value in changes.items():
            if isinstance(value, str) and (value[:1] in "[{" or value == "null"):
                with inside(f"model.{key}"):
                    changes[key] = read_document(f"value: {value}")["value"]
        if self._earlier and choice is None:
            document, samples = (
                self._earlier.config["model"],
                self._earlier.inputs | self._earlier.arrays,
            )
            return model_with(document, changes, "model", samples=samples, t_end=t_end)
        if isinstance(choice, Mapping):
            return model_with(dict(choice), changes, "model", t_end=t_end)
        folders = [place / "model" for place in self._composer.folders]
        return load_model(find_model(str(choice), folders), changes, t_end)

    def _with_old_meanings(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """Keep the behaviour of a run that is resumed or repeated from an earlier release.

        One that was stored before `watch` existed looked only at the steps. So it gets
        watch=steps in place of today's default, unless the user sets `watch`.
        """
        out = values["out"]
        if out not in self._begun:
            self._begun[out] = config_to_resume(out) if out else None
        stored = self._begun[out] or (self._earlier and self._earlier.config)
        if not stored:
            return values
        lacking = [key for key in OLD_MEANINGS if key not in stored and values[key] is None]
        return {**values, **{key: OLD_MEANINGS[key] for key in lacking}}
