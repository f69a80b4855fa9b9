"""What `--cfg` and `--package` print."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ...models.errors import unknown
from .interpolation import literal, need_hydras_resolvers


def hydra_config(
    composed: DictConfig, out: Path | None, subdir: str | None, is_sweep: bool
) -> dict[str, Any]:
    """The settings of Hydra's that are obeyed. A folder is null if gcm-run will name it."""
    need_hydras_resolvers()
    config = copy.deepcopy(composed)
    config.hydra.run.dir = config.hydra.sweep.dir = literal(str(out or "outputs/NEW"))
    hydra: Any = OmegaConf.to_container(config.hydra, enum_to_str=True)
    for key in "launcher", "job":
        with suppress(OmegaConfBaseException):  # some names get a value only in a worker
            hydra[key] = OmegaConf.to_container(config.hydra[key], resolve=True)
    folder = str(out) if out else None
    return {
        "mode": "MULTIRUN" if is_sweep else "RUN",
        "run": {"dir": folder},
        "sweep": {"dir": folder, "subdir": subdir},
        **{key: hydra[key] for key in ("launcher", "sweeper", "searchpath", "output_subdir")},
        "job": {key: hydra["job"][key] for key in ("name", "env_set", "env_copy", "config")},
    }


def shown_yaml(config: Any) -> str:
    """With YAML's own escapes for what a terminal must not get, so that it still reads back."""
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)

    def text(unicode: bool) -> str:
        return yaml.dump(
            config, None, dumper, sort_keys=False, allow_unicode=unicode, default_flow_style=None
        )

    plain = text(unicode=True)
    return plain if plain.replace("\n", "").isprintable() else text(unicode=False)


def part_of(config: Any, package: str) -> Any:
    """The section of a config that `--package` names by its dotted path."""
    for key in package.split("."):
        known = config if isinstance(config, Mapping) else {}
        if key not in known:
            raise unknown("key in --package", key, known)
        config = known[key]
    return config if isinstance(config, Mapping) else {key: config}
