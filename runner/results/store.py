"""Write result.h5."""

import errno
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..config.settings import Settings
from ..numerics.files import whole_file
from ..numerics.findings import Findings
from .contents import fill_paths, path_shapes, scales_and_arrays, texts_of
from .result import AXES, FORMAT_VERSION
from .sizes import result_bytes
from .spool import Piece


def write_result(
    path: Path,
    settings: Settings,
    summary: Mapping[str, Any],
    findings: Findings,
    pieces: Iterable[Piece],
) -> None:
    plan, texts = settings.plan, texts_of(settings, summary)
    scales, arrays = scales_and_arrays(settings, findings)
    with whole_file(path, durable=True) as temporary:
        known = sum(array.nbytes for array in arrays.values()) + sum(map(len, texts.values()))
        _check_room(temporary, result_bytes(plan) + known + 100_000)
        with h5py.File(temporary, "w", locking=False) as file:
            file.attrs.update(texts, format_version=FORMAT_VERSION)
            for name, values in scales.items():
                is_names = isinstance(values, tuple)
                data = np.array(values, h5py.string_dtype()) if is_names else values
                file.create_dataset(name, data=data).make_scale(name)
            for name, values in arrays.items():
                _new_dataset(file, name, values.dtype)[...] = values
            datasets = {name: _new_dataset(file, name) for name in path_shapes(plan)}
            for piece in pieces:
                fill_paths(datasets, plan, piece)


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


def _new_dataset(file: Any, name: str, dtype: Any = float) -> Any:
    dataset = file.create_dataset(name, [len(file[axis]) for axis in AXES[name]], dtype)
    for dimension, axis in zip(dataset.dims, AXES[name], strict=True):
        dimension.attach_scale(file[axis])
    return dataset
