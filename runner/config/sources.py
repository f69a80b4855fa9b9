"""Where Hydra finds configs, and how their files are read."""

import importlib.util
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf

from ...models import limits
from ...models.errors import InputError, inside, quoted
from ...models.files import SUFFIXES
from ...models.language.document import read_document
from ...models.text import read_text
from .hydra_settings import refuse_before_composing
from .keys import BUILT_IN, DEFAULTS, METHOD_GROUPS
from .overrides import flattened

# Without Hydra's default folders, any that is set was set by the user.
_NO_FOLDERS = "# @package hydra\nrun: {dir: ''}\nsweep: {dir: '', subdir: ''}"


class FolderSource(FileConfigSource):
    """Reads configs in any encoding, and keeps model files away from Hydra: they are only data."""

    @staticmethod
    def scheme() -> str:
        return "gcm"

    def _file(self, config_path: str) -> Path | None:
        endings = ("",) if config_path.endswith(SUFFIXES) else SUFFIXES
        paths = (Path(self.path, config_path + ending) for ending in endings)
        return next((path for path in paths if path.is_file()), None)

    def _stand_in(self, config_path: str) -> str | None:
        """YAML to give Hydra in place of a file, if any. For a model, it holds only the name."""
        if config_path.startswith("model/"):
            return yaml.safe_dump({"choice": config_path.removeprefix("model/")})
        if config_path == "hydra/output/default" and Path(self.path) == BUILT_IN.resolve():
            return _NO_FOLDERS
        return None

    def is_config(self, config_path: str) -> bool:
        if config_path == "config":
            return is_main_config(Path(self.path, "config.yaml"))
        return bool(self._stand_in(config_path) or self._file(config_path))

    def load_config(self, config_path: str) -> ConfigResult:
        if not (text := self._stand_in(config_path)):
            path = self._file(config_path) or Path(self.path, config_path)
            with inside(str(path)):
                text = read_text(path, limits.MODEL_FILE_BYTES)
                # Read first for its clear account of any mistake.
                refuse_before_composing(flattened(read_document(text)))
        config: Any = OmegaConf.create(text)
        _nest_hydra_keys(config)
        if config_path == "config":
            config = OmegaConf.merge(DEFAULTS, config)  # a user's copy may lack a setting
        return ConfigResult(self.provider, self.full_path(), config, {"package": _package(text)})


def _package(text: str) -> str | None:
    """The name in a file's `# @package` line, if there is one before the first setting.

    Hydra's own reader would miss one that follows a comment or `---`.
    """
    for line in map(str.strip, text.splitlines()):
        if found := re.match(r"(?:---\s+)?#\s*@package\s+(\S+)", line):
            return found[1]
        if line and not line.startswith(("#", "---", "%")):
            break
    return None


def _nest_hydra_keys(config: DictConfig) -> None:
    """`hydra.run.dir: x` in a file means what it means on the command line."""
    entries: Any = OmegaConf.to_container(config)
    for key, value in entries.items():
        if str(key).startswith("hydra."):
            del config[key]
            OmegaConf.update(config, key, value)


def is_main_config(path: Path) -> bool:
    """Whether a config.yaml is gcm-run's or a copy of it, and not some other program's."""
    with suppress(InputError):
        defaults = read_document(read_text(path, limits.MODEL_FILE_BYTES)).get("defaults")
        entries = defaults if isinstance(defaults, list) else []
        chosen = {group for entry in entries if isinstance(entry, Mapping) for group in entry}
        return chosen >= {"model", *METHOD_GROUPS}
    return False


def search_folder(entry: str) -> Path:
    """The folder that an entry of `hydra.searchpath` names."""
    places = [entry.removeprefix("file://")]
    if entry.startswith("pkg://"):
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(entry.removeprefix("pkg://").replace("/", "."))
            places = list((spec and spec.submodule_search_locations) or places)
    if not Path(places[0]).is_dir():
        raise InputError(f"hydra.searchpath: {quoted(entry, 200)} is not a folder; check it")
    return Path(places[0])
