"""Compose each job's config with Hydra. Its config objects go no further than the launcher."""

import copy
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from ...models.errors import InputError, quoted, unknown
from ...models.files import SUFFIXES, named_models
from .hydra_settings import (
    needs_launcher,
    refusal,
    refuse_before_composing,
    refuse_choice,
    refuse_unobeyed,
)
from .interpolation import Scope, is_interpolated, literal
from .keys import BUILT_IN, DEFAULTS, GROUPS, METHOD_GROUPS, check_key, is_of_model
from .overrides import FOLDERS, Grid, combinations, experiment_grids, flattened
from .sources import FolderSource, is_main_config, search_folder
from .sweep_functions import called, is_glob

_LAUNCHER_PACKAGES = {
    "joblib": "joblib",
    "submitit_local": "submitit",
    "submitit_slurm": "submitit",
}

Plugins.instance()  # now and not in a caller's thread, since its search swaps the warning filters


@contextmanager
def hydra_errors() -> Iterator[None]:
    """Turn what Hydra, OmegaConf or YAML raise in the block into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        raise _explained(error) from None


def _explained(error: Exception) -> InputError:
    if isinstance(error.__cause__, InputError):
        return error.__cause__
    # Hydra wraps OmegaConf's error, which knows the key and the schema that lacks it.
    for inner in error, error.__cause__, error.__context__:
        if (
            isinstance(inner, ConfigAttributeError | ConfigKeyError)
            and inner.object_type_str == "BasicLauncherConf"  # Hydra defines the class twice over
        ):
            return needs_launcher(str(inner.full_key))
    # Hydra fails on some settings before they can be refused, such as a plugin's. Its own
    # exceptions hold the setting's name nowhere but in their text.
    for name in re.findall(r"\bhydra(?:\.\w+)+", f"{error} {error.__cause__}"):
        if refused := refusal(name):
            return refused
    lines = [line.strip() for line in str(error.__cause__ or error).splitlines() if line]
    return InputError(f"Hydra cannot compose the config: {'; '.join(lines[:2])}")


def _refuse_sweep(word: str) -> None:
    """One launch carries all jobs, so each of Hydra's own settings can have only one value."""
    with hydra_errors():
        override = OverridesParser.create().parse_override(word)
    if override.is_sweep_override():
        raise InputError(
            f"{override.key_or_group}: cannot be swept; give one value, in quotes if it holds a"
            " comma"
        )


class Composer:
    """Finds the config files, and merges those that a job chooses. It caches what it composes.

    Here a job is a dict of overrides, such as {"scheme": "ml", "dt": "0.01"}. `folders` are
    searched before the built-in configs. `for_hydra` are the words that set Hydra's own settings,
    such as "hydra/launcher=joblib".
    """

    def __init__(self, folders: Sequence[Path] = (), for_hydra: Sequence[str] = ()) -> None:
        for folder in folders:
            if not folder.is_dir():
                raise InputError(f"--config-dir {quoted(folder, 200)} is not a folder; check it")
        self.folders, self.for_hydra = [*folders, BUILT_IN], list(for_hydra)
        words = {key.lstrip("+"): text for key, _, text in (w.partition("=") for w in for_hydra)}
        refuse_before_composing(words)
        for group, choice in words.items():
            refuse_choice(group, choice)
        if "hydra.searchpath" in words:
            self.folders += _search_path(words["hydra.searchpath"])
        search = create_config_search_path(None)
        SourcesRegistry.instance().register(FolderSource)
        for folder in reversed(self.folders):
            search.prepend("gcm-run", f"gcm://{folder.resolve()}")
        self.loader = ConfigLoaderImpl(search)
        self._composed: dict[tuple[str, ...], DictConfig] = {}
        self._trees: dict[tuple[str, ...], dict[str, Any]] = {}
        self._options: dict[str, list[str]] = {}
        if "hydra/launcher" in words:
            self._check_launcher(words["hydra/launcher"])
        for word in for_hydra:
            _refuse_sweep(word)

    def __reduce__(self) -> tuple[Any, ...]:
        """Hydra's configs cannot be pickled, so another process composes its own."""
        return Composer, (self._users_folders, self.for_hydra)

    @property
    def _users_folders(self) -> list[Path]:
        return self.folders[: self.folders.index(BUILT_IN)]

    @property
    def passed_over(self) -> list[Path]:
        """The config.yaml files in the user's folders that are not read."""
        paths = (folder / "config.yaml" for folder in self._users_folders)
        return [path for path in paths if path.is_file() and not is_main_config(path)]

    def _check_launcher(self, name: str) -> None:
        installed = self.loader.get_group_options("hydra/launcher")
        if name in installed:
            return
        if extra := _LAUNCHER_PACKAGES.get(name):
            raise InputError(
                f"the {name} launcher is not installed; run `pip install hydra-{extra}-launcher`,"
                f" or install gcm-run with its [{extra}] extra"
            )
        raise unknown("launcher", name, {*installed, *_LAUNCHER_PACKAGES})

    def options(self, group: str) -> list[str]:
        """The names that can be chosen for a group, such as `scheme`, in all the folders."""
        places = [folder / group for folder in self.folders]
        if group == "model":
            return sorted(named_models(places))
        if group not in self._options:
            files = (path.relative_to(place) for place in places for path in place.rglob("*"))
            names = {path.with_suffix("").as_posix() for path in files if path.suffix in SUFFIXES}
            self._options[group] = sorted(names)
        return self._options[group]

    def _choices(self, job: Mapping[str, Any]) -> tuple[str, ...]:
        """The job's choices of groups as Hydra's overrides, such as ("scheme=ml",)."""
        choices = []
        for group in (group for group in GROUPS if group in job):
            typed = str(job[group])
            if is_interpolated(typed):
                typed = str(Scope({group: typed}, datetime.now()).resolved(group))
            names = typed.lower(), typed, re.sub(r"\.ya?ml$", "", typed)
            if not (name := next((n for n in names if n in self.options(group)), None)):
                if typed.endswith(SUFFIXES):
                    raise InputError(
                        f"unknown {group} {quoted(typed)}; put the file in DIR/{group}, and give"
                        f" --config-dir DIR with its name as {group}="
                    )
                raise unknown(group, typed, self.options(group))
            choices.append(f"{group}={name}")
        return tuple(choices)

    def compose(self, job: Mapping[str, Any], extra: Sequence[str] = ()) -> DictConfig:
        """The config with the job's choices of groups, before its other overrides.

        The job may also hold final values for the launcher, by their dotted names.
        """
        if (key := (*self._choices(job), *self.for_hydra, *extra)) not in self._composed:
            self._composed[key] = self._load(key)
        final = {k: v for k, v in job.items() if re.match(r"hydra\.(launcher\.|job\.name)", k)}
        config = copy.deepcopy(self._composed[key]) if final else self._composed[key]
        for name, value in final.items():
            with hydra_errors():
                OmegaConf.update(config, name, literal(value) if isinstance(value, str) else value)
        return config

    def _load(self, words: Sequence[str]) -> DictConfig:
        with hydra_errors():
            try:
                return self.loader.load_configuration("config", list(words), RunMode.RUN)
            except MissingConfigException as error:
                group, _, choice = (error.missing_cfg_file or "").rpartition("/")
                refuse_choice(group, choice)
                if group == "hydra/launcher":
                    self._check_launcher(choice)
                raise
            except (AttributeError, AssertionError):
                # Hydra cannot add to `params` while it is null.
                if not any("hydra.sweeper.params" in word for word in words):
                    raise
                raise InputError(
                    "hydra.sweeper.params: belongs in an experiment; here, write -m seed=1,2"
                ) from None
            except KeyError as error:
                # Hydra lets os.environ's KeyError through. That is the cause only if the
                # config composes once there are no variables to copy.
                if isinstance(error, OmegaConfBaseException):
                    raise
                no_copies = [*words, "++hydra.job.env_copy=[]"]
                self.loader.load_configuration("config", no_copies, RunMode.RUN)
                raise InputError(
                    f"hydra.job.env_copy: the variable {quoted(error.args[0])} is not set; set it,"
                    " or take it off the list"
                ) from None

    def _tree(self, job: Mapping[str, Any]) -> dict[str, Any]:
        """The composed config as plain data, unresolved and checked. It is shared: only read it."""
        if (key := self._choices(job)) not in self._trees:
            config = self.compose({group: job[group] for group in GROUPS if group in job})
            tree: Any = OmegaConf.to_container(config, enum_to_str=True)
            # Composing takes long, and the built-in configs set nothing of Hydra's.
            if self.for_hydra or self.folders != [BUILT_IN]:
                refuse_unobeyed(tree["hydra"], _untouched_hydra())
            self._trees[key] = tree
        return self._trees[key]

    def hydra(self, job: Mapping[str, Any]) -> dict[str, Any]:
        """Hydra's own settings for a job, unresolved."""
        return dict(self._tree(job)["hydra"])

    def expanded(self, grid: Grid) -> Grid:
        """The grid with the names that each `glob(...)` matches."""

        def matches(key: str, value: Any) -> list[Any]:
            is_group = key in ("model", *GROUPS) and is_glob(value)
            return called(key, value, self.options(key)) if is_group else [value]

        return {k: [m for value in values for m in matches(k, value)] for k, values in grid.items()}

    def jobs(self, grid: Grid) -> tuple[list[dict[str, Any]], bool]:
        """Each job's overrides, and whether an experiment makes them a sweep."""
        grids: list[Grid] = []
        swept = False
        # Each experiment may bring a sweep of its own, and one job of each is enough to read it.
        first_values = {key: values[:1] for key, values in grid.items() if key != "experiment"}
        for job in combinations([grid | first_values]):
            own = grid | ({"experiment": [job["experiment"]]} if "experiment" in job else {})
            sweep, hydra = self._tree(job).get("sweep"), self.hydra(job)
            if (params := hydra["sweeper"].get("params")) and sweep:
                raise InputError(
                    "hydra.sweeper.params: the experiment has a `sweep:` too; keep one of them"
                )
            swept |= bool(sweep or params) or hydra["mode"] == "MULTIRUN"
            grids += [self.expanded(g) | own for g in experiment_grids(sweep or params or {})]
        jobs = combinations(grids)
        self._refuse_mixed_launches(jobs)
        return jobs, swept

    def _refuse_mixed_launches(self, jobs: Sequence[Mapping[str, Any]]) -> None:
        """One launch carries all jobs, so their experiments must agree on it."""
        first = self.hydra(jobs[0])
        for hydra in map(self.hydra, jobs):
            for key, ours, theirs in (
                ("hydra.launcher", first["launcher"], hydra["launcher"]),
                ("hydra.job.env_set", first["job"]["env_set"], hydra["job"]["env_set"]),
            ):
                if ours != theirs:
                    raise InputError(f"{key}: differs between the experiments; run them apart")

    def values(self, job: Mapping[str, Any]) -> dict[str, Any]:
        """Every setting of a job by its dotted name, unresolved."""
        tree = {k: v for k, v in self._tree(job).items() if k not in ("hydra", "sweep")}
        for group in "model", *METHOD_GROUPS:
            if not isinstance(tree[group], dict):
                raise InputError(
                    f"the experiment sets `{group}:` to a name; choose it under `defaults:`"
                    f" with `- override /{group}: {tree[group]}`, or under `sweep:`"
                )
        typed = {key: value for key, value in job.items() if key not in (*GROUPS, *FOLDERS)}
        flat = flattened(tree)
        flat["model"] = flat.pop("model.choice")
        for key in *typed, *flattened({k: v for k, v in tree.items() if k != "model"}):
            if not is_of_model(key):
                check_key(key, job)
        values = flat | typed
        if "data" in values:  # which is short for this
            values["data.file"] = values.pop("data")
        unset = flattened(DEFAULTS["data"], "data.")  # an experiment's `data: FILE` replaces these
        return unset | values


@functools.cache
def _untouched_hydra() -> dict[str, Any]:
    """Hydra's own settings where the user has changed none."""
    return Composer().hydra({})


def _search_path(text: str) -> list[Path]:
    with hydra_errors():
        entries = OverridesParser.create().parse_override(f"key={text}").value()
    if not isinstance(entries, list):
        raise InputError("hydra.searchpath: expected a list, as in [file://study]")
    return [search_folder(str(entry)) for entry in entries]
