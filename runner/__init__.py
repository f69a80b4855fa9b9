"""Run ensembles of stochastic differential equations from Python, and read their results."""

TYPE_CHECKING = False  # `typing` is slow to load, and the command cannot catch Ctrl-C before this

if TYPE_CHECKING:
    from typing import Any

    from ..models.errors import InputError
    from .api import run, sweep
    from .results.result import Result, load
    from .results.sweeps.collection import Sweep
    from .views.plots.catalogue import plot

__all__ = ["InputError", "Result", "Sweep", "load", "plot", "run", "sweep"]

_HOMES = {
    "InputError": "..models.errors",
    "Result": ".results.result",
    "load": ".results.result",
    "run": ".api",
    "sweep": ".api",
    "Sweep": ".results.sweeps.collection",
    "plot": ".views.plots.catalogue",
}


def __getattr__(name: str) -> "Any":
    # Imported on first use, so that the numerics and `--help` load no Hydra or HDF5.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import importlib

    return getattr(importlib.import_module(_HOMES[name], __name__), name)
