"""Compose each job's config with Hydra. Its config objects go no further than the launcher."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ... import conf
from ...models import limits
from ...models.errors import InputError, inside, quoted, unknown
from ...models.language.document import read_document
from ...models.text import read_text
from .overrides import Grid, combinations, experiment_grids, flattened

BUILT_IN = Path(conf.__file__).parent
GROUPS = ("scheme", "correction", "reference", "experiment")
_LAUNCHER_PACKAGES = {
    "joblib": "joblib",
    "submitit_local": "submitit",
    "submitit_slurm": "submitit",
}


class FolderSource(FileConfigSource):
    """Reads configs in any encoding, and keeps model files away from Hydra: they are only data."""

    @staticmethod
    def scheme() -> str:
        return "gcm"

    def is_config(self, config_path: str) -> bool:
        return config_path.startswith("model/") or super().is_config(config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        if config_path.startswith("model/"):
            text = yaml.safe_dump({"choice": config_path.removeprefix("model/")})
        else:
            path = Path(self.path, self._normalize_file_name(config_path))
            with inside(str(path)):
                text = read_text(path, limits.MODEL_FILE_BYTES)
                read_document(text)  # for its clear account of any mistake
        return ConfigResult(
            self.provider, self.full_path(), OmegaConf.create(text), self._get_header_dict(text)
        )


@contextmanager
def hydra_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        lines = [line.strip() for line in str(error.__cause__ or error).splitlines() if line]
        raise InputError(f"Hydra cannot compose the config: {'; '.join(lines[:2])}") from None


class Composer:
    """`folders` are searched before the built-in configs. `for_hydra` are its own overrides."""

    def __init__(self, folders: Sequence[Path] = (), for_hydra: Sequence[str] = ()) -> None:
        for folder in folders:
            if not folder.is_dir():
                raise InputError(f"--config-dir {quoted(folder, 200)} is not a folder; check it")
        self.folders, self.for_hydra = [*folders, BUILT_IN], list(for_hydra)
        setup_globals()
        search = create_config_search_path(None)
        SourcesRegistry.instance().register(FolderSource)
        for folder in reversed(self.folders):
            search.prepend("gcm-run", f"gcm://{folder.resolve()}")
        self.loader = ConfigLoaderImpl(search)
        self._composed: dict[tuple[str, ...], DictConfig] = {}
        for word in for_hydra:
            if word.startswith("hydra/launcher="):
                self._check_launcher(word.partition("=")[2])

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
        return sorted({p.stem for folder in self.folders for p in (folder / group).glob("*.yaml")})

    def compose(self, job: Mapping[str, Any], extra: Sequence[str] = ()) -> DictConfig:
        """The config with the job's choices of groups, before its other overrides."""
        choices = []
        for group in GROUPS:
            if group in job:
                if (name := str(job[group]).lower()) not in self.options(group):
                    name = str(job[group])
                if name not in self.options(group):
                    raise unknown(group, job[group], self.options(group))
                choices.append(f"{group}={name}")
        if (key := (*choices, *self.for_hydra, *extra)) not in self._composed:
            with hydra_errors():
                self._composed[key] = self.loader.load_configuration(
                    "config", list(key), RunMode.RUN
                )
        return self._composed[key]

    def jobs(self, grid: Grid) -> tuple[list[dict[str, Any]], bool]:
        """Each job's overrides, and whether an experiment makes them a sweep."""
        grids: list[Grid] = []
        swept = False
        for job in combinations([grid | {k: v[:1] for k, v in grid.items() if k != "experiment"}]):
            config = self.compose(job)
            own = grid | ({"experiment": [job["experiment"]]} if "experiment" in job else {})
            with hydra_errors():
                sweep = config.get("sweep") or config.hydra.sweeper.get("params")
                sweep = OmegaConf.to_container(sweep) if OmegaConf.is_config(sweep) else sweep
            swept |= bool(sweep) or config.hydra.mode == RunMode.MULTIRUN
            grids += [listed | own for listed in experiment_grids(sweep or {})]
        return combinations(grids), swept

    def resolved(self, job: Mapping[str, Any]) -> dict[str, Any]:
        """Every setting of a job, by its dotted name."""
        composed = self.compose(job)
        tree: Any = OmegaConf.to_container(composed)
        for group in "model", *GROUPS[:3]:
            if not isinstance(tree[group], dict):
                raise InputError(
                    f"the experiment sets `{group}:` to a name; choose it under `defaults:`"
                    f" with `- override /{group}: {tree[group]}`, or under `sweep:`"
                )
        del tree["hydra"], tree["sweep"]
        values = {k: v for k, v in job.items() if k not in GROUPS and not re.match(r"model\b", k)}
        for key in *values, *flattened({k: v for k, v in tree.items() if k != "model"}):
            _check_key(key, job)
        flat = flattened(tree) | values
        if any(isinstance(value, str) and "${" in value for value in flat.values()):
            with hydra_errors():
                config = copy.deepcopy(composed)
                for key, value in values.items():
                    OmegaConf.update(config, key, value)
                flat = {key: OmegaConf.select(config, key) for key in flat}
        flat["model"] = flat.pop("model.choice")
        return flat | {key: value for key, value in job.items() if re.match(r"model\b", key)}


_KEYS = (
    *("model", *GROUPS, "dt", "t_end", "ensemble", "seed", "plots", "threads", "shards", "out"),
    *("correction.cap", "correction.rho", "reference.refine", "reference.path"),
    *("store.paths", "store.points"),
)
_OTHER_NAMES = {"paths": "ensemble", "n": "ensemble", "h": "dt", "T": "t_end", "output": "out"}


def _check_key(key: str, job: Mapping[str, Any]) -> None:
    if key in _KEYS or key in ("scheme.name", "correction.name", "reference.name"):
        return
    if key.startswith("experiment."):
        raise InputError("an experiment's file must begin with the line `# @package _global_`")
    meant = _OTHER_NAMES.get(key) or next((k for k in _KEYS if k.endswith(f".{key}")), None)
    if meant:
        raise InputError(f"unknown setting {quoted(key)}; did you mean {meant!r}?")
    error = unknown("setting", key, _KEYS, most_listed=len(_KEYS))
    if key in job and "did you mean" not in str(error):
        name = quoted(key.rpartition(".")[2])[1:-1]
        raise InputError(
            f"unknown setting {quoted(key)}; for a parameter write model.parameters.{name},"
            " or see gcm-run --help"
        )
    raise error
