"""Write result.h5."""

import errno
import json
import os
import platform
import shutil
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..compiler.records import Array
from ..config.settings import Settings
from ..numerics.files import whole_file
from ..numerics.findings import Findings
from ..numerics.plan import Plan
from ..numerics.statistics import STATISTICS
from .result import AXES, FORMAT_VERSION
from .sizes import result_bytes
from .spool import Piece
from .text_files import json_text, yaml_text


def write_result(
    path: Path,
    settings: Settings,
    summary: Mapping[str, Any],
    findings: Findings,
    pieces: Iterable[Piece],
) -> None:
    plan, model = settings.plan, settings.model
    scales: dict[str, Any] = {"time": plan.grid.times, "path": np.arange(plan.stored)}
    scales |= {"state": model.states, "noise": model.noises, "observable": tuple(model.observables)}
    arrays = {name: a for each in STATISTICS for name, a in each.datasets(findings).items()}
    scales |= {name: arrays.pop(name) for name in list(arrays) if AXES[name] == (name,)}
    if model.inputs:
        longest = max(len(signal.times) for signal in model.inputs.values())
        scales |= {"input": tuple(model.inputs), "sample": np.arange(longest)}
        arrays["input_time"] = _padded([s.times for s in model.inputs.values()], longest)
        arrays["input_value"] = _padded([s.values for s in model.inputs.values()], longest)
    texts = {"config": yaml_text(settings.config), "summary": json_text(summary)}
    with whole_file(path, durable=True) as temporary:
        known = sum(array.nbytes for array in arrays.values()) + sum(map(len, texts.values()))
        _check_room(temporary, result_bytes(plan) + known + 100_000)
        with h5py.File(temporary, "w", locking=False) as file:
            file.attrs.update(texts, format_version=FORMAT_VERSION, versions=_versions())
            for name, values in scales.items():
                is_names = isinstance(values, tuple)
                data = np.array(values, h5py.string_dtype()) if is_names else values
                file.create_dataset(name, data=data).make_scale(name)
            for name, values in arrays.items():
                _new_dataset(file, name, values.dtype)[...] = values
            _write_paths(file, plan, pieces)


@cache
def _versions() -> str:
    packages = ("gcm-run", "numpy", "scipy", "sympy", "numba", "llvmlite", "h5py", "hydra-core")
    versions = {name: version(name) for name in packages}
    return json.dumps(versions | {"python": platform.python_version()})


def _check_room(path: Path, size: int) -> None:
    """HDF5 cannot recover from a full disk, so meet that here, as an ordinary error."""
    with path.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            try:
                return os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                # These are the ways in which a file system says that it cannot reserve room.
                if error.errno not in (errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL):
                    raise
        if shutil.disk_usage(path.parent).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        file.truncate(size)  # takes no room, but meets a limit on the size of a file


def _padded(rows: list[Array], length: int) -> Array:
    return np.array([np.append(row, np.full(length - len(row), np.nan)) for row in rows])


def _new_dataset(file: Any, name: str, dtype: Any = float) -> Any:
    dataset = file.create_dataset(name, [len(file[axis]) for axis in AXES[name]], dtype)
    for dimension, axis in zip(dataset.dims, AXES[name], strict=True):
        dimension.attach_scale(file[axis])
    return dataset


@np.errstate(over="ignore")
def _write_paths(file: Any, plan: Plan, pieces: Iterable[Piece]) -> None:
    m, columns = len(plan.model.states), len(plan.model.columns)
    weighted = plan.is_weighted(plan.method)
    rows: dict[str, int | slice] = {"trajectories": slice(m), "wiener": slice(columns + 1, None)}
    if plan.keeps_log_z:
        rows["log_z"] = columns
    if columns > m:
        rows["observable_trajectories"] = slice(m, columns)
    datasets = {name: _new_dataset(file, name) for name in (*rows, "weights")}
    for paths, slots, values in pieces:
        lost = np.isnan(log_z := values[:, :, columns])
        values[lost, :columns] = np.nan
        datasets["weights"][paths, slots] = np.where(lost, 0, np.exp(log_z) if weighted else 1)
        if plan.model.mixing is not None:
            values[:, :, columns + 1 :] = values[:, :, columns + 1 :] @ plan.model.mixing.T
        for name, row in rows.items():
            if datasets[name].size:
                datasets[name][paths, slots] = values[:, :, row]
