"""The names of the settings. A line in conf/config.yaml makes a new one known."""

import re
from collections.abc import Container
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from ... import conf
from ...models.errors import InputError, closest, quoted, unknown
from .overrides import flattened

BUILT_IN = Path(conf.__file__).parent
METHOD_GROUPS = ("scheme", "correction", "reference")  # every job has one of each, with a `name`
GROUPS = (*METHOD_GROUPS, "experiment")
DEFAULTS: Any = OmegaConf.to_container(OmegaConf.load(BUILT_IN / "config.yaml"))
del DEFAULTS["defaults"]
_KEYS = ("model", "data", *GROUPS, *(key for key in flattened(DEFAULTS) if key != "sweep"))
_OTHER_NAMES = {"paths": "ensemble", "n": "ensemble", "h": "dt", "T": "t_end", "output": "out"}
_PARTS_OF_A_DISTRIBUTION = [
    f"measure.{name}" for name in ("density", "histogram", "quantiles", "exceedance", "pdf", "cdf")
]


def is_of_model(key: str) -> bool:
    return key == "model" or key.startswith("model.")


def check_key(key: str, typed: Container[str]) -> None:
    """Raise InputError, with the likely fix, unless `key` names a setting.

    `typed` are the keys from the command line, where an unknown one may be meant as a parameter.
    """
    if key in _KEYS or key in ("scheme.name", "correction.name", "reference.name"):
        return
    if key.startswith("experiment."):
        raise InputError("an experiment's file must begin with the line `# @package _global_`")
    if key.startswith(("hydra.", "hydra/")):
        raise InputError(
            f"{quoted(key)} cannot be set here; give it once, on the command line or in the"
            " experiment's `hydra:` or `defaults:`"
        )
    if key in _PARTS_OF_A_DISTRIBUTION:
        raise InputError(f"unknown setting {quoted(key)}; it comes with measure.distribution=true")
    meant = _OTHER_NAMES.get(key) or next((k for k in _KEYS if k.endswith(f".{key}")), None)
    if meant:
        raise InputError(f"unknown setting {quoted(key)}; did you mean {meant!r}?")
    if key in typed and not closest(key, _KEYS):
        name = quoted(key.rpartition(".")[2])[1:-1]
        raise InputError(
            f"unknown setting {quoted(key)}; for a parameter write model.parameters.{name},"
            " or see gcm-run --help"
        )
    raise unknown("setting", key, _KEYS, most_listed=len(_KEYS))


def usual_name(key: str) -> str:
    """The usual name of a setting that has two: `dt` for `model.dt`, `scheme` for `scheme.name`."""
    return re.sub(r"^model\.(dt|t_end)$|^(scheme|correction|reference)\.name$", r"\1\2", key)
