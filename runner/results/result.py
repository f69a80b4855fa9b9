"""A stored result, read back. docs/results.md has the format."""

import html
import json
import os
import textwrap
from collections.abc import Mapping
from dataclasses import InitVar, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
import yaml

from ...models.errors import InputError, inside, printable
from ...models.inputs.signals import Signal
from ..numerics.statistics import STATISTICS
from .answer import answer_lines, trust_line

FORMAT_VERSION = 1
RESULT_NAME = "result.h5"
AXES = {
    **{name: (name,) for name in ("time", "state", "noise", "observable", "path")},
    **{name: axes for statistic in STATISTICS for name, axes in statistic.axes.items()},
    **dict.fromkeys(["weights", "log_z"], ("path", "time")),
    **dict.fromkeys(["input_time", "input_value"], ("input", "sample")),
    "trajectories": ("path", "time", "state"),
    "observable_trajectories": ("path", "time", "observable"),
    "wiener": ("path", "time", "noise"),
}
_ALWAYS = {"time", "state", "noise", "observable", "path", "mean", "std", "stderr", "alive", "ess"}
_ALWAYS |= {"trajectories", "wiener", "weights"}
_MAPPED_FROM_BYTES = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Each dataset of result.h5 under its own name, or None where the run has none.

    `result["mean"]` works too. Very large arrays are read from the file as they are used.
    """

    config: dict[str, Any]
    summary: dict[str, Any]
    versions: dict[str, str]
    inputs: dict[str, Signal]
    datasets: InitVar[dict[str, Any]]

    def __post_init__(self, datasets: dict[str, Any]) -> None:
        vars(self).update(datasets)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __getitem__(self, name: str) -> Any:
        if (value := vars(self).get(name)) is None:
            raise KeyError(name)
        return value

    def __contains__(self, name: str) -> bool:
        return vars(self).get(name) is not None

    def __repr__(self) -> str:
        settings = (f"{key}={self.summary[key]!r}" for key in ("model", "scheme", "dt", "ensemble"))
        return f"Result({', '.join(settings)})"

    def __str__(self) -> str:
        """The answer, how far to trust it, and what is held."""
        summary = self.summary
        lines = [repr(self), *answer_lines(summary), trust_line(summary)]
        lines += [f"Note: {note}" for note in summary["notes"]]
        held = (f"{name}{list(np.shape(self[name]))}" for name in self._datasets())
        return "\n".join([*map(printable, lines), textwrap.fill("Holds " + ", ".join(held), 100)])

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        """What a notebook shows."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(str(self))}</pre>'

    def _datasets(self) -> list[str]:
        return [name for name, axes in AXES.items() if axes != (name,) and name in self]

    def to_xarray(self) -> Any:
        """An xarray.Dataset. Write `data["mean"]`, since `data.mean` is a method."""
        try:
            import xarray
        except ImportError:
            raise InputError("to_xarray() needs xarray; run `pip install xarray`") from None
        arrays = {name: (AXES[name], self[name]) for name in self._datasets()}
        axes = {axis: self[axis] for axes, _ in arrays.values() for axis in axes}
        plain = {
            key: value
            for key, value in self.summary.items()
            if isinstance(value, str | int | float)
        }
        return xarray.Dataset(arrays, axes, plain)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result.h5, or the one in a run's folder. Raises InputError if it is not one."""
    path = Path(path).expanduser() if str(path).startswith("~/") else Path(path)
    path = path / RESULT_NAME if path.is_dir() else path
    with inside(str(path)):
        if not path.is_file():
            raise InputError("no such file; give a finished run, or one job of a sweep")
        try:
            with _opened(path) as file:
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


def _opened(path: Path) -> Any:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(path, "r")  # this process has it open already, as through xarray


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
    names = _ALWAYS.union(file) & {*AXES, "input"}
    return result_of({name: _array(file[name]) for name in names}, file.attrs)


def result_of(held: Mapping[str, Any], texts: Mapping[str, str]) -> Result:
    """From the datasets and attributes of result.h5."""
    arrays: Any = {name: held.get(name) for name in AXES}
    times, values = arrays.pop("input_time"), arrays.pop("input_value")
    inputs = {
        name: Signal(t[~np.isnan(t)], value[~np.isnan(t)])
        for name, t, value in (
            zip(held["input"], times, values, strict=True) if "input" in held else ()
        )
    }
    return Result(
        config=yaml.load(texts["config"], getattr(yaml, "CSafeLoader", yaml.SafeLoader)),
        summary=json.loads(texts["summary"]),
        versions=json.loads(texts["versions"]),
        inputs=inputs,
        datasets=arrays,
    )


def _array(dataset: Any) -> Any:
    if dataset.dtype == object:
        return list(dataset.asstr()[:])
    if dataset.nbytes < _MAPPED_FROM_BYTES or dataset.id.get_offset() is None:
        return dataset[()]
    filename, start = dataset.file.filename, dataset.id.get_offset()
    return np.memmap(filename, dataset.dtype, "c", start, dataset.shape)
