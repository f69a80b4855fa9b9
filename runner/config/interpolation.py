"""`${...}` in a job's settings, resolved against what the job will really use."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

from hydra.core.utils import setup_globals
from omegaconf import OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import InterpolationKeyError, OmegaConfBaseException

from ...models.errors import InputError, quoted
from ...models.model import Model
from .folder_names import one_part
from .overrides import flattened

_SETTING = re.compile(r"(?<!\\)\$\{\s*(\w[\w./-]*)\s*\}")  # as in ${dt}
_VARIABLE = re.compile(r"""(?<!\\)\$\{\s*oc\.env:\s*['"]?([\w.-]+)['"]?\s*\}""")  # with no default
_HYDRAS_RESOLVER = re.compile(r"\$\{\s*(now|hydra|python_version)\s*:")
_OWN_VARIABLES = "_variables"


def need_hydras_resolvers() -> None:
    """They are global, so they are registered only for use, and never over a caller's own."""
    registered = dict(BaseContainer._resolvers)
    setup_globals()
    BaseContainer._resolvers.update(registered)


def is_interpolated(value: object) -> bool:
    if isinstance(value, list):
        return any(map(is_interpolated, value))
    return isinstance(value, str) and "${" in value


def literal(text: str) -> str:
    """Escape each `${` in the text, so that OmegaConf gives it back unchanged."""
    return re.sub(r"(\\*)\$\{", lambda found: found[1] * 2 + "\\${", text)


def model_values(model: Model, is_folder: bool) -> dict[str, Any]:
    """The values that `${dt}`, `${t_end}` and `${model...}` take from the model.

    A `${` in its file stays text. `is_folder` makes each value safe in a folder's name.
    """
    sections = {key: section for key, section in model.document.items() if section}
    values = flattened(sections, "model.") | {"model.name": model.name}
    for key, time in ("dt", model.dt), ("t_end", model.t_end):
        values[key] = values[f"model.{key}"] = int(time) if time and time % 1 == 0 else time
    return {
        key: literal(one_part(value) if is_folder else value) if isinstance(value, str) else value
        for key, value in values.items()
        if isinstance(value, str | int | float)
    }


class Scope:
    """Resolves `${...}` among settings that are given by their dotted names.

    Those that are unset are left out, so that using one is an error, and not the text 'None'.
    `${oc.env:...}` looks among the `variables` before it looks in the environment.
    """

    def __init__(
        self, values: Mapping[str, Any], now: datetime, variables: Mapping[str, str] | None = None
    ) -> None:
        self._values, self._now, self._variables = values, now, variables or {}
        self._config = OmegaConf.create({_OWN_VARIABLES: [*map(literal, self._variables.values())]})
        for key, value in values.items():
            if _is_set(value):
                # A bad value is reported when it is asked for.
                with suppress(OmegaConfBaseException, ValueError):
                    OmegaConf.update(self._config, key, self._spelled_out(value))

    def _spelled_out(self, value: Any) -> Any:
        """The value in the form that OmegaConf needs, as in `${scheme.name}` for `${scheme}`."""
        if isinstance(value, list):
            return [self._spelled_out(entry) for entry in value]
        if not isinstance(value, str):
            return value if isinstance(value, int | float | None) else literal(str(value))
        value = re.sub(r"(?<!\\)\$\{(model|scheme|correction|reference)\}", r"${\1.name}", value)
        value = re.sub(r"(?<!\\)\$\{hydra:", "${hydra.", value)
        for number, name in enumerate(self._variables):
            lookup = rf"""(?<!\\)\$\{{\s*oc\.env:\s*(['"]?){re.escape(name)}\1(?=\s*[,}}])"""
            value = re.sub(lookup, f"${{oc.select:{_OWN_VARIABLES}.{number}", value)
        # One time for all jobs, or a sweep's folder would change between them.
        return re.sub(r"(?<!\\)\$\{now:([\w%.:/+-]+)\}", lambda m: self._now.strftime(m[1]), value)

    def resolved(self, key: str, shown: str | None = None) -> Any:
        """The setting's final value. An error calls it `shown`, if the user's name is another."""
        if not is_interpolated(value := self._values[key]):
            return value
        if any(map(_HYDRAS_RESOLVER.search, self._texts_behind(key, set()))):
            need_hydras_resolvers()
        try:
            OmegaConf.update(self._config, key, self._spelled_out(value))
            result = OmegaConf.select(self._config, key, throw_on_missing=True)
            if OmegaConf.is_config(result):
                return OmegaConf.to_container(result, resolve=True)
            return result
        except (OmegaConfBaseException, ValueError, RecursionError) as error:
            raise InputError(f"{shown or key}: {self._why_unresolved(key, error)}") from None

    def _why_unresolved(self, key: str, error: Exception) -> str:
        """The cause and the fix. OmegaConf's errors do not hold the missing name, so find it."""
        texts = list(self._texts_behind(key, set()))
        if isinstance(error, InterpolationKeyError):
            for name in (name for text in texts for name in _SETTING.findall(text)):
                if not self._has(name):
                    return (
                        f"{quoted(name)} has no value to interpolate; set it, or name another"
                        " setting"
                    )
        else:
            for name in (name for text in texts for name in _VARIABLE.findall(text)):
                if name not in os.environ:
                    return (
                        f"the environment variable {quoted(name)} is not set; set it, or give a"
                        " default, as in ${oc.env:NAME,1}"
                    )
        cause = str(error).partition("\n")[0]
        return (
            f"cannot resolve {quoted(self._values[key])} ({quoted(cause, 100)[1:-1]}); write"
            " ${dt} or ${oc.env:NAME}, or \\${ for the text itself"
        )

    def _texts_behind(self, key: str, seen: set[str]) -> Iterator[str]:
        """A setting's unresolved text, and that of all it refers to, directly or not."""
        if key in seen or not is_interpolated(self._values.get(key)):
            return
        seen.add(key)
        text = str(self._spelled_out(self._values[key]))
        yield text
        for name in _SETTING.findall(text):
            yield from self._texts_behind(name, seen)

    def _has(self, name: str) -> bool:
        """Whether a setting of this name, or one in a section of this name, is set."""
        keys = (key for key, value in self._values.items() if _is_set(value))
        return any(key == name or key.startswith(f"{name}.") for key in keys)


def _is_set(value: object) -> bool:
    return value is not None and not (isinstance(value, str) and value == "null")
