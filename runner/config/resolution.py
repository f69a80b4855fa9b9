"""A request's composed jobs -> their final values: model, folders and interpolations."""

import re
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ...models.model import Model
from .composition import Composer
from .folder_names import folder_key, one_part, override_dirname
from .interpolation import Scope, is_interpolated, literal, model_values
from .keys import is_of_model
from .overrides import FOLDERS, SUBDIR, flattened, single_value

ModelReader = Callable[[Mapping[str, Any]], Model]
# Hydra can resolve the rest for a launcher, but knows nothing of the command line's settings.
_NEEDS_THE_JOB = re.compile(r"\$\{(?!now:|oc\.env:|hydra\.(?!job\.override_dirname))")


@dataclass(frozen=True)
class Resolved:
    values: dict[str, Any]  # every setting, by its dotted name
    model: Model
    subdir: Any  # None: the usual name
    launcher: dict[str, Any]  # those of its settings that depend on the job's


class Resolver:
    """Gives each job of a request its final values, with every `${...}` resolved.

    `jobs` hold each job's overrides, and `typed` is the grid that the user gave. The `inherited`
    keys came from --repeat.
    """

    def __init__(
        self,
        composer: Composer,
        jobs: Sequence[Mapping[str, Any]],
        typed: Mapping[str, list[Any]],
        inherited: Container[str],
        is_multirun: bool,
    ) -> None:
        self._composer, self._jobs, self._typed = composer, jobs, dict(typed)
        self._inherited, self._is_multirun, self._now = inherited, is_multirun, datetime.now()
        variables = composer.hydra(jobs[0])["job"]["env_set"]
        scope = Scope({f"_{i}": value for i, value in enumerate(variables.values())}, self._now)
        self.environment = {
            name: str(scope.resolved(f"_{i}", "hydra.job.env_set"))
            for i, name in enumerate(variables)
        }

    def job(self, number: int, read_model: ModelReader) -> Resolved:
        """Resolve the job of that number. `read_model` makes a model from a job's values.

        Settings may refer to the model, and may also change it. So the order is: the model's name;
        the other settings, against the model without the unresolved changes; and last the folders
        and the launcher's options, against the final model.
        """
        job = self._jobs[number]
        hydra, values = self._composer.hydra(job), self._composer.values(job)
        folders = flattened({"run": hydra["run"], "sweep": hydra["sweep"]}, "hydra.")
        folders = {key: job.get(key, folders[key] or None) for key in FOLDERS}
        folders["out"] = values.pop("out")
        out = folder_key(job, folders, self._is_multirun)
        own = flattened(hydra["launcher"], "hydra.launcher.")
        own["hydra.job.name"] = hydra["job"]["name"]
        launcher = [key for key, value in own.items() if _NEEDS_THE_JOB.search(str(value))]
        unresolved = [k for k, v in values.items() if is_interpolated(v) and not _is_text(k, job)]
        if not (unresolved or launcher or any(map(is_interpolated, folders.values()))):
            values = {key: single_value(key, value) for key, value in values.items()}
            return Resolved(values | {"out": folders[out]}, read_model(values), folders[SUBDIR], {})

        def scope(
            model: Model | None, is_folder: bool = False, for_all_jobs: bool = False
        ) -> Scope:
            known = model_values(model, is_folder) if model else {}
            for key, value in values.items():
                if value is not None and value != "null" and not isinstance(value, Mapping):
                    is_final = isinstance(value, str) and key not in unresolved
                    name = "model.choice" if key == "model" else key
                    known[name] = literal(value) if is_final else value
            known["experiment"] = hydra["runtime"]["choices"].get("experiment")
            of_hydra = self._hydra_values(number, model, for_all_jobs)
            return Scope(known | of_hydra | folders, self._now, self.environment)

        if "model" in unresolved:
            values["model"] = scope(None).resolved("model.choice", "model")
            unresolved.remove("model")
        if unresolved:
            unchanged = None
            with suppress(InputError):  # the model may be valid only with those values
                unchanged = read_model({k: v for k, v in values.items() if k not in unresolved})
            settings = scope(unchanged)
            values |= {key: settings.resolved(key) for key in unresolved}
            unresolved.clear()
        values = {key: single_value(key, value) for key, value in values.items()}
        model = read_model(values)
        for_request = scope(model, is_folder=True, for_all_jobs=True)
        subdir = folders[SUBDIR]
        if self._is_multirun and is_interpolated(subdir):
            subdir = scope(model, is_folder=True).resolved(SUBDIR)
        values["out"] = for_request.resolved(out)
        return Resolved(values, model, subdir, {key: for_request.resolved(key) for key in launcher})

    def _hydra_values(self, number: int, model: Model | None, for_all_jobs: bool) -> dict[str, Any]:
        """The values that `${hydra...}` can name.

        `for_all_jobs` is for what a sweep's jobs share, such as its folder. `override_dirname`
        then lists every value that was typed, and not only this job's.
        """
        job = self._jobs[number]
        hydra = self._composer.hydra(job)
        own = {key: [value] for key, value in job.items() if key not in self._inherited}
        style = hydra["job"]["config"]["override_dirname"]
        dirname = override_dirname(self._typed if for_all_jobs else own, style)
        of_hydra = flattened({key: hydra[key] for key in ("launcher", "runtime")}, "hydra.")
        of_hydra.pop("hydra.runtime.config_sources")
        if model:
            of_hydra["hydra.runtime.choices.model"] = literal(one_part(model.name))
        return of_hydra | {
            "hydra.runtime.cwd": literal(str(Path.cwd())),
            "hydra.job.name": hydra["job"]["name"].replace("UNKNOWN_NAME", "gcm-run"),
            "hydra.job.config_name": hydra["job"]["config_name"],
            "hydra.job.num": number,
            "hydra.job.id": number,
            "hydra.job.override_dirname": literal(dirname),
        }


def _is_text(key: str, job: Mapping[str, Any]) -> bool:
    """Whether a `${` in a typed value is part of a label, or of the name of a file that exists."""
    if key not in job or not is_of_model(key):
        return False
    with suppress(OSError, ValueError):
        return key in ("model.name", "model.description") or Path(str(job[key])).is_file()
    return False
