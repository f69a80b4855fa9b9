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
from ...models.text import user_path
from ..numerics.fit import conclusion
from ..numerics.statistics import STATISTICS
from .answer import answer_lines, trust_line
from .families import by_family
from .fit.lines import fit_line, has_answers, parameter_lines

FORMAT_VERSION = 1
RESULT_NAME = "result.h5"
AXES = {
    **{name: (name,) for name in ("time", "state", "noise", "observable", "path")},
    **{name: axes for statistic in STATISTICS for name, axes in statistic.axes.items()},
    **conclusion.AXES,
    **dict.fromkeys(["weights", "log_z"], ("path", "time")),
    **dict.fromkeys(["input_time", "input_value"], ("input", "sample")),
    "array_shape": ("array", "array_axis"),
    "array_value": ("array_entry",),
    "array_place": ("array_entry",),
    "trajectories": ("path", "time", "state"),
    "observable_trajectories": ("path", "time", "observable"),
    "wiener": ("path", "time", "noise"),
}
_ALWAYS = {"time", "state", "noise", "observable", "path", "mean", "std", "stderr", "alive", "ess"}
_ALWAYS |= {"trajectories", "wiener", "weights"}
_MAPPED_FROM_BYTES = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What one run found. `run`, `sweep` and `load` make these.

    Each dataset of result.h5 is an attribute, which is None if the run has no such dataset.
    docs/results.md lists them all. In a result that is read from a file, an array of 50 MB or
    more is mapped, and is read as it is used.

    Attributes:
        time: The saved times.
        state, observable, noise: Lists of names, in the order of the arrays' last axes.
        mean, std, stderr: The whole ensemble's statistics, as [time, state].
        observable_mean, observable_std, observable_stderr: Likewise, as [time, observable].
        trajectories: The first `store.paths` paths, as [path, time, state].
        weights: Their weights, as [path, time]: 1 for a plain path, and 0 once it is lost.
        config: The settings and the whole model.
        summary: The figures of the closing report, as in summary.json.
        versions: Those of gcm-run, Python and the libraries that made the result.
        inputs: The samples of each of the model's measured inputs, by its name.
        arrays: The lists and matrices that were read from files, likewise, before any `scale`.

    Example:
        >>> from gcm.runner import run
        >>> result = run(model="duffing_holmes", t_end=1, store={"paths": 5, "points": 11})
        >>> result.state
        ['x', 'v']
        >>> result.trajectories.shape
        (5, 11, 2)
        >>> result.spectrum is None
        True
    """

    config: dict[str, Any]
    summary: dict[str, Any]
    versions: dict[str, str]
    inputs: dict[str, Signal]
    arrays: dict[str, Any]
    datasets: InitVar[dict[str, Any]]

    def __post_init__(self, datasets: dict[str, Any]) -> None:
        """Make each dataset an attribute. The class is frozen, so `setattr` would refuse."""
        vars(self).update(datasets)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __getitem__(self, name: str) -> Any:
        """The dataset called `name`: `result["mean"]` is `result.mean`.

        Raises:
            KeyError: The run has no such dataset.
        """
        if (value := vars(self).get(name)) is None:
            raise KeyError(name)
        return value

    def __contains__(self, name: str) -> bool:
        """Whether the run has the dataset called `name`, as in `"spectrum" in result`."""
        return vars(self).get(name) is not None

    def __repr__(self) -> str:
        """One line, with the model, the scheme, the step and the number of paths."""
        settings = (f"{key}={self.summary[key]!r}" for key in ("model", "scheme", "dt", "ensemble"))
        return f"Result({', '.join(settings)})"

    def __str__(self) -> str:
        """What `print` shows: the answer, how far to trust it, and each dataset's shape."""
        summary = self.summary
        lines = [repr(self)]
        if fit := summary.get("fit"):
            lines += [*parameter_lines(fit), fit_line(fit)]
        if has_answers(summary):
            lines += [*answer_lines(summary), trust_line(summary)]
        lines += [f"Note: {note}" for note in summary["notes"]]
        held = (f"{name}{list(np.shape(self[name]))}" for name in self._datasets())
        return "\n".join(
            [
                *(printable(line).replace(" +- ", " ± ") for line in lines),
                textwrap.fill("Holds " + ", ".join(held), 100),
            ]
        )

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        """Have IPython show the same text as `print`."""
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """Have a notebook show the same text as `print`."""
        return f'<pre style="white-space: pre-wrap">{html.escape(str(self))}</pre>'

    def _datasets(self) -> list[str]:
        """The names of the datasets that the run has, without coordinates such as `time`."""
        return [name for name, axes in AXES.items() if axes != (name,) and name in self]

    def to_xarray(self) -> Any:
        """The datasets with their axes named and labelled.

        Returns:
            An `xarray.Dataset`, whose attributes are the summary's plain numbers and texts. Write
            `data["mean"]`, since `data.mean` is one of xarray's methods. A family such as u[i] also
            has `u_mean`, `u_std`, `u_stderr` and `u_trajectories`, with its index as a dimension.

        Raises:
            InputError: xarray is not installed.

        Example:
            >>> from gcm.runner import run
            >>> data = run(model="duffing_holmes", t_end=1).to_xarray()
            >>> data["mean"].sel(state="x").dims
            ('time',)
        """
        try:
            import xarray
        except ImportError:
            raise InputError("to_xarray() needs xarray; run `pip install xarray`") from None
        arrays = {name: (AXES[name], self[name]) for name in self._datasets()}
        axes = {axis: self[axis] for axes, _ in arrays.values() for axis in axes}
        more_arrays, more_axes = by_family(arrays, axes, self.config["model"])
        arrays, axes = arrays | more_arrays, axes | more_axes
        plain = {
            key: value
            for key, value in self.summary.items()
            if isinstance(value, str | int | float)
        }
        return xarray.Dataset(arrays, axes, plain)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a stored result, of this version of gcm-run or an earlier one.

    Args:
        path: A result.h5, or the folder of a run or of one job of a sweep.

    Returns:
        The `Result`. Its arrays of 50 MB or more are read as they are used, so keep the file.

    Raises:
        InputError: The file is missing, unreadable, damaged, not a result of gcm-run, or in a
            newer format.

    Example:
        >>> from gcm.runner import load, run
        >>> _ = run(model="duffing_holmes", t_end=1, seed=7, out="outputs/seven")
        >>> load("outputs/seven").config["seed"]
        7
    """
    path = user_path(os.fspath(path))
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
    names = _ALWAYS.union(file) & {*AXES, "input", "array"}
    return result_of({name: _array(file[name]) for name in names}, file.attrs)


def result_of(held: Mapping[str, Any], texts: Mapping[str, str]) -> Result:
    """Make a Result of the datasets (`held`) and the attributes (`texts`) of a result.h5."""
    arrays: Any = {name: held.get(name) for name in AXES}
    times, values = arrays.pop("input_time"), arrays.pop("input_value")
    stored = [arrays.pop(f"array_{part}") for part in ("shape", "place", "value")]
    inputs = {}
    if "input" in held:
        for name, t, value in zip(held["input"], times, values, strict=True):
            is_sample = ~np.isnan(t)  # shorter inputs are padded with NaN
            inputs[name] = Signal(t[is_sample], value[is_sample])
    return Result(
        config=yaml.load(texts["config"], getattr(yaml, "CSafeLoader", yaml.SafeLoader)),
        summary=json.loads(texts["summary"]),
        versions=json.loads(texts["versions"]),
        inputs=inputs,
        arrays=_matrices(held.get("array", []), *stored),
        datasets=arrays,
    )


def _matrices(names: list[str], shapes: Any, places: Any, values: Any) -> dict[str, Any]:
    """`places` count through all their entries, matrix after matrix and row after row."""
    if not names:
        return {}
    ends = np.cumsum(shapes.prod(axis=1))
    entries = np.zeros(ends[-1])
    entries[places] = values
    parts = zip(names, np.split(entries, ends[:-1]), shapes, strict=True)
    return {name: part.reshape(shape) for name, part, shape in parts}


def _array(dataset: Any) -> Any:
    """A dataset's contents: a list of names, an array, or a copy-on-write map of a large one."""
    if dataset.dtype == object:
        return list(dataset.asstr()[:])
    if dataset.nbytes < _MAPPED_FROM_BYTES or dataset.id.get_offset() is None:
        return dataset[()]
    filename, start = dataset.file.filename, dataset.id.get_offset()
    return np.memmap(filename, dataset.dtype, "c", start, dataset.shape)
