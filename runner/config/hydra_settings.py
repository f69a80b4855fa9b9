"""Hydra's own settings. Each one is obeyed, or refused here by name."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ...models.errors import InputError, quoted
from .overrides import flattened

_OBEYED = (
    *("run.dir", "sweep.dir", "sweep.subdir", "mode", "searchpath", "launcher", "sweeper.params"),
    *("job.name", "job.env_set", "job.env_copy"),
    *(f"job.config.override_dirname.{key}" for key in ("exclude_keys", "item_sep", "kv_sep")),
)
_FILLED_IN = ("runtime", "overrides", "job.id", "job.num", "job.override_dirname")
_NO_LOGGING = "gcm-run does not use Python's logging, and always writes gcm-run.log; remove it"
_NO_HELP = "the text of --help is fixed; remove it"
_REFUSED = {
    "output_subdir": "resuming needs the folder .hydra under that name; remove it",
    "callbacks": "callbacks are not run; remove it, and use gcm.runner.run or load from a script",
    "sweeper.max_batch_size": (
        "jobs are not launched in batches; limit them with hydra.launcher.n_jobs or"
        " hydra.launcher.array_parallelism"
    ),
    "sweeper": (
        "only the basic sweeper's grid is offered; remove it and list the values, or call"
        " gcm.runner.run from your optimiser"
    ),
    "job.chdir": "jobs never change directory, and their files go to out= anyway; remove it",
    "job.config_name": "the main config is fixed; put your settings in an experiment",
    "verbose": "there is no debug log; remove it, or set HYDRA_FULL_ERROR=1 to see a traceback",
    "job_logging": _NO_LOGGING,
    "hydra_logging": _NO_LOGGING,
    "help": _NO_HELP,
    "hydra_help": _NO_HELP,
}
_QUIET = ("none", "disabled")
# The choices that ask for what happens anyway.
_CHOICES = {
    "sweeper": ("basic",),
    "callbacks": ("null", "None"),
    "job_logging": ("default", *_QUIET),
    "hydra_logging": ("default", *_QUIET),
    "help": ("default",),
    "hydra_help": ("default",),
}


def _section(key: str, sections: Iterable[str]) -> str | None:
    """The one of `sections` that holds the key: "sweeper" holds "hydra.sweeper.params"."""
    return next((name for name in sections if f"{key}.".startswith(f"hydra.{name}.")), None)


def refusal(key: str) -> InputError | None:
    """The error to raise for a setting of Hydra's that is never obeyed, or None for any other."""
    if _section(key, _OBEYED) or not (section := _section(key, _REFUSED)):
        return None
    return InputError(f"hydra.{section}: {_REFUSED[section]}")


def needs_launcher(key: str) -> InputError:
    return InputError(
        f"{quoted(key)} needs a launcher; add hydra/launcher=joblib, submitit_local or"
        " submitit_slurm"
    )


def refuse_choice(group: str, choice: object) -> None:
    """Raise InputError for a choice that would not be obeyed, such as hydra/sweeper=optuna."""
    name = group.removeprefix("hydra/")
    if group != name and name in _CHOICES and str(choice) not in _CHOICES[name]:
        raise InputError(f"{group}={quoted(choice)[1:-1]}: {_REFUSED[name]}")


def refuse_before_composing(keys: Iterable[str]) -> None:
    """Hydra would overwrite these settings, or fail on them without a word of the fix."""
    for key in keys:
        if section := _section(key, _FILLED_IN):
            raise InputError(f"hydra.{section}: is filled in for you and cannot be set; remove it")
        if key in ("hydra.job.config_name", "hydra.sweeper") and (error := refusal(key)):
            raise error
        if key == "hydra.launcher":
            raise InputError(
                "hydra.launcher: a launcher is chosen with hydra/launcher=joblib, or under"
                " `defaults:` with `- override /hydra/launcher: joblib`"
            )


def refuse_unobeyed(hydra: Mapping[str, Any], untouched: Mapping[str, Any]) -> None:
    """Raise InputError if any of Hydra's settings has been changed and would not be obeyed.

    `hydra` is the composed node and `untouched` its default. Comparing the two finds a change
    from any source: the command line, an experiment, or a user's config.yaml.
    """
    choices = hydra["runtime"]["choices"]
    for group, choice in choices.items():
        refuse_choice(group, choice)
    ours, theirs = flattened(hydra, "hydra."), flattened(untouched, "hydra.")
    quiet = [name for name in _CHOICES if choices.get(f"hydra/{name}") in _QUIET]
    for key in ours | theirs:
        if ours.get(key) == theirs.get(key) or _section(key, (*_OBEYED, *_FILLED_IN)):
            continue
        is_silencing = _section(key, quiet) and ours.get(key) in (None, True, "ERROR")
        if not (is_silencing or (key == "hydra.job.chdir" and not ours.get(key))):
            raise refusal(key) or InputError(f"{quoted(key)} means nothing to gcm-run; remove it")
    if hydra["launcher"].get("_target_") == untouched["launcher"]["_target_"]:
        for key in hydra["launcher"].keys() - untouched["launcher"].keys():
            raise needs_launcher(f"hydra.launcher.{key}")
    for name, value in hydra["job"]["env_set"].items():
        if not re.fullmatch(r"[^=\0]+", name) or "\0" in value:
            raise InputError(f"hydra.job.env_set: {quoted(name)} cannot be set; check its text")
        if re.search(r"(?<!\\)\$\{(?!oc\.env:|now:)", value):
            raise InputError(
                f"hydra.job.env_set: {quoted(name)} is shared by all jobs and cannot use a"
                " setting; write its value out"
            )


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """`hydra.job.env_set`, for what runs in this process. A launcher sets it in its workers."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
