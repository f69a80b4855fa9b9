"""A stored result, read back. docs/results.md has the format."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import yaml

from ...models.errors import InputError, inside
from ...models.native.records import Array
from ...models.signals import Signal

FORMAT_VERSION = 1
RESULT_NAME = "result.h5"
_BY_STATE, _BY_OBSERVABLE = ("time", "state"), ("time", "observable")
AXES = {
    **dict.fromkeys(["mean", "std", "stderr", "error_stderr"], _BY_STATE),
    **dict.fromkeys(["reference_mean", "reference_std", "reference_stderr"], _BY_STATE),
    **dict.fromkeys(["observable_mean", "observable_std", "observable_stderr"], _BY_OBSERVABLE),
    **dict.fromkeys(["observable_upper_bound", "observable_reference"], _BY_OBSERVABLE),
    **dict.fromkeys(["alive", "ess"], ("time",)),
    **dict.fromkeys(["weights", "log_z"], ("path", "time")),
    **dict.fromkeys(["input_time", "input_value"], ("input", "sample")),
    "trajectories": ("path", *_BY_STATE),
    "observable_trajectories": ("path", *_BY_OBSERVABLE),
    "wiener": ("path", "time", "noise"),
}
_MAPPED_FROM_BYTES = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Each dataset of result.h5 under its own name, or None where the run has none.

    `result["mean"]` works too. Very large arrays are read from the file as they are used.
    """

    config: dict[str, Any]
    summary: dict[str, Any]
    versions: dict[str, str]
    time: Array
    state: list[str]
    noise: list[str]
    observable: list[str]
    path: Array
    mean: Array
    std: Array
    stderr: Array
    alive: Array
    ess: Array
    trajectories: Array
    wiener: Array
    weights: Array
    log_z: Array | None = None
    reference_mean: Array | None = None
    reference_std: Array | None = None
    reference_stderr: Array | None = None
    error_stderr: Array | None = None
    observable_mean: Array | None = None
    observable_std: Array | None = None
    observable_stderr: Array | None = None
    observable_upper_bound: Array | None = None
    observable_reference: Array | None = None
    observable_trajectories: Array | None = None
    inputs: dict[str, Signal] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        if (value := vars(self).get(name)) is None:
            raise KeyError(name)
        return value

    def __contains__(self, name: str) -> bool:
        return vars(self).get(name) is not None

    def __repr__(self) -> str:
        settings = (f"{key}={self.summary[key]!r}" for key in ("model", "scheme", "dt", "ensemble"))
        return f"Result({', '.join(settings)})"


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result.h5, or the one in a run's folder. Raises InputError if it is not one."""
    path = Path(path).expanduser() if str(path).startswith("~/") else Path(path)
    path = path / RESULT_NAME if path.is_dir() else path
    with inside(str(path)):
        if not path.is_file():
            raise InputError("no such file; give a finished run, or one job of a sweep")
        try:
            with h5py.File(path, "r", locking=False) as file:
                _check_format(file)
                return _read(file)
        except InputError:
            raise
        except PermissionError:
            raise InputError("permission to read it is denied; change its permissions") from None
        except (OSError, KeyError, ValueError, TypeError, RuntimeError, yaml.YAMLError) as error:
            if not h5py.is_hdf5(path) and path.stat().st_size >= 8:
                raise InputError("not an HDF5 file; give a result.h5 that gcm-run wrote") from None
            cut = "truncated" in str(error) or path.stat().st_size < 100
            trouble = "truncated" if cut else "damaged or incomplete"
            raise InputError(
                f"the file is {trouble}; copy it again, or delete it and run again"
            ) from None


def _check_format(file: Any) -> None:
    version = file.attrs.get("format_version")
    if not isinstance(version, np.integer) or "config" not in file.attrs:
        raise InputError(
            "an HDF5 file, but not a result of gcm-run; give a result.h5 that it wrote"
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has the newer format version {version}, and this gcm-run reads up to"
            f" {FORMAT_VERSION}; upgrade gcm-run"
        )


def _read(file: Any) -> Result:
    arrays = {name: _array(file[name]) for name in (*AXES, "time", "path") if name in file}
    arrays |= {name: list(file[name].asstr()[:]) for name in ("state", "noise", "observable")}
    times, values = arrays.pop("input_time", []), arrays.pop("input_value", [])
    inputs = {
        name: Signal(t[~np.isnan(t)], value[~np.isnan(t)])
        for name, t, value in zip(
            file["input"].asstr()[:] if len(times) else [], times, values, strict=True
        )
    }
    return Result(
        config=yaml.load(file.attrs["config"], getattr(yaml, "CSafeLoader", yaml.SafeLoader)),
        summary=json.loads(file.attrs["summary"]),
        versions=json.loads(file.attrs["versions"]),
        inputs=inputs,
        **arrays,
    )


def _array(dataset: Any) -> Any:
    if dataset.nbytes < _MAPPED_FROM_BYTES or dataset.id.get_offset() is None:
        return dataset[()]
    filename, start = dataset.file.filename, dataset.id.get_offset()
    return np.memmap(filename, dataset.dtype, "c", start, dataset.shape)
