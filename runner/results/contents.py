"""The arrays and texts of a result, whether it goes to a file or stays in memory."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from ..compiler.records import Array
from ..config.settings import Settings
from ..numerics.findings import Findings
from ..numerics.plan import Plan
from ..numerics.statistics import STATISTICS
from .result import AXES
from .spool import Piece
from .text_files import json_text, yaml_text


def texts_of(settings: Settings, summary: Mapping[str, Any]) -> dict[str, str]:
    config = yaml_text(settings.config)
    return {"config": config, "summary": json_text(summary), "versions": _versions()}


@cache
def _versions() -> str:
    packages = ("gcm-run", "numpy", "scipy", "sympy", "llvmlite", "h5py", "hydra-core")
    versions = {name: version(name) for name in packages}
    return json.dumps(versions | {"python": platform.python_version()})


def scales_and_arrays(
    settings: Settings, findings: Findings
) -> tuple[dict[str, Any], dict[str, Any]]:
    """All but the stored paths. A scale labels an axis, with numbers or a tuple of names."""
    plan, model = findings.plan, findings.plan.model
    scales: dict[str, Any] = {
        "time": model.t_start + plan.grid.times,
        "path": np.arange(plan.stored),
    }
    scales |= {"state": model.states, "noise": model.noises, "observable": tuple(model.observables)}
    arrays = {name: a for each in STATISTICS for name, a in each.datasets(findings).items()}
    if settings.fit and settings.fit.conclusion:
        arrays |= settings.fit.conclusion.datasets
    scales |= {name: arrays.pop(name) for name in list(arrays) if AXES[name] == (name,)}
    if model.samples:
        longest = max(len(signal.times) for signal in model.samples.values())
        scales |= {"input": tuple(model.samples), "sample": np.arange(longest)}
        arrays["input_time"] = _padded([s.times for s in model.samples.values()], longest)
        arrays["input_value"] = _padded([s.values for s in model.samples.values()], longest)
    if model.arrays:
        entries = np.concatenate([values.ravel() for values in model.arrays.values()])
        places = np.flatnonzero(entries)
        scales |= {"array": tuple(model.arrays), "array_axis": np.arange(2)}
        scales["array_entry"] = np.arange(len(places))
        arrays["array_shape"] = np.array([values.shape for values in model.arrays.values()])
        arrays["array_place"], arrays["array_value"] = places, entries[places]
    return scales, arrays


def _padded(rows: list[Array], length: int) -> Array:
    return np.array([np.append(row, np.full(length - len(row), np.nan)) for row in rows])


def path_shapes(plan: Plan) -> dict[str, tuple[int, ...]]:
    model, shape = plan.model, (plan.stored, plan.grid.slots)
    shapes = {"trajectories": (*shape, len(model.states)), "wiener": (*shape, len(model.noises))}
    if model.observables:
        shapes["observable_trajectories"] = *shape, len(model.observables)
    return shapes | dict.fromkeys(["log_z"] * plan.keeps_log_z + ["weights"], shape)


@np.errstate(over="ignore")
def fill_paths(datasets: Mapping[str, Any], plan: Plan, piece: Piece) -> None:
    """Put a piece into the datasets that `path_shapes` names."""
    paths, slots, values = piece
    m, columns, mixing = len(plan.model.states), len(plan.model.columns), plan.model.mixing
    log_z, wiener = values[:, :, columns], values[:, :, columns + 1 :]
    if (lost := np.isnan(log_z)).any():
        values = np.where(lost[:, :, None], np.nan, values)
    parts = {
        "trajectories": values[:, :, :m],
        "observable_trajectories": values[:, :, m:columns],
        "wiener": wiener if mixing is None else np.ascontiguousarray(wiener) @ mixing.T,
        "log_z": log_z,
        "weights": np.where(lost, 0.0, np.exp(log_z) if plan.is_weighted(plan.method) else 1.0),
    }
    for name, dataset in datasets.items():
        if dataset.size:
            dataset[paths, slots] = parts[name]
