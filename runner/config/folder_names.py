"""Hydra's ways to name the output folder, and the folders of a sweep's jobs."""

import re
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

from ...models.errors import InputError, quoted
from .overrides import FOLDERS, RUN_DIR, SUBDIR, SWEEP_DIR, Grid

_SWEEP_FILES = re.compile(r"summary\.\w+|result\.h5|gcm-run\.log|.*\.png")


def folder_key(typed: Mapping[str, Any], values: Mapping[str, Any], is_multirun: bool) -> str:
    """Which setting gives the output folder: `out`, `hydra.run.dir` or `hydra.sweep.dir`.

    One that was `typed` on the command line wins over one that an experiment put in `values`.
    """
    keys = ("out", SWEEP_DIR, RUN_DIR) if is_multirun else ("out", RUN_DIR, SWEEP_DIR)
    given = [key for key in keys if key in typed] + [key for key in keys if values.get(key)]
    return given[0] if given else "out"


def one_part(text: str) -> str:
    """Make text safe as one folder's name: `1/16` gives `1_16`, and `..` gives `_.`."""
    return re.sub(r"[/\\\x00-\x1f]|^\.(?=\.*$)", "_", text)


def override_dirname(grid: Grid, style: Mapping[str, Any]) -> str:
    """The value of `${hydra.job.override_dirname}`, such as "dt=0.01,seed=1".

    Unlike Hydra's, it leaves out the settings that name folders, so `out=` can be added to resume.
    """
    skipped = {"out", *FOLDERS, *style["exclude_keys"]}
    words = [
        one_part(f"{key}={','.join('dict' if isinstance(v, Mapping) else str(v) for v in values)}")
        for key, values in grid.items()
        if key not in skipped
    ]
    return str(style["item_sep"]).join(sorted(words)).replace("=", style["kv_sep"])


def is_job_folder(name: object) -> bool:
    """Whether it lies inside the sweep's folder, and clear of the sweep's own files."""
    parts = str(name).split("/")
    return (
        isinstance(name, str)
        and not _SWEEP_FILES.fullmatch(parts[0])
        and all(re.fullmatch(r"[^.\\\x00-\x1f][^\\\x00-\x1f]*", part) for part in parts)
        and all(len(part.encode(errors="replace")) <= 255 for part in parts)
    )


def job_folders(subdirs: Sequence[Any]) -> list[str]:
    """Each job's `hydra.sweep.subdir`, checked so that no job can write over another."""
    paths = [PurePosixPath("" if subdir is None else str(subdir)) for subdir in subdirs]
    taken = {str(parent).casefold() for path in paths for parent in path.parents}
    for name in map(str, paths):
        if not is_job_folder(name):
            raise InputError(
                f"{SUBDIR}: {quoted(name)} cannot be a job's folder; give a short name inside the"
                " sweep's folder, with no leading dot, such as ${hydra.job.num}"
            )
        if name.casefold() in taken:  # some disks ignore case
            raise InputError(
                f"{SUBDIR}: two jobs would share {quoted(name)}; add ${{hydra.job.num}} to it"
            )
        taken.add(name.casefold())
    return list(map(str, paths))
