"""python -m benchmarks [--quick] [PART ...], from the root of the checkout."""

import importlib
import sys
from importlib.metadata import PackageNotFoundError, version

from gcm.runner.compiler.target import processor
from gcm.runner.jobs.machine import cores

PARTS = (
    "accuracy",
    "shapes",
    "searches",
    "tolerance",
    "long_run",
    "rare",
    "rare_times",
    "uncertain",
    "fitting",
    "signals",
    "tower",
    "indexed",
    "slopes",
    "cost",
    "features",
    "scaling",
    "process",
    "released",
)


def _version(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package} (it is in the [benchmarks] extra)"


if __name__ == "__main__":
    if not set(chosen := [word for word in sys.argv[1:] if word != "--quick"] or PARTS) <= set(
        PARTS
    ):
        sys.exit(f"Usage: python -m benchmarks [--quick] [{' | '.join(PARTS)} ...]")
    packages = map(_version, ("numpy", "numba", "jax", "diffrax", "jitcsde", "sdeint", "openturns"))
    print(f"{cores()} cores ({processor()[0]}), Python {sys.version.split()[0]},", end=" ")
    print(", ".join(packages))
    for part in chosen:
        importlib.import_module(f"{__package__}.{part}").main(quick="--quick" in sys.argv)
