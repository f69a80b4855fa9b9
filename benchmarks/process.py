"""Whole processes: time from start to end, cold and warm, and peak memory."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gcm.runner.compiler.cache import cache_folder

from .measure import progress, table
from .problems import chain

COMMAND = str(Path(sys.executable).with_name("gcm-run"))
IMPORTS = [sys.executable, "-c", "import hydra, numba, h5py, matplotlib.pyplot"]
# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def _run(words: list[str], cache: str) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        began, environment = time.perf_counter(), os.environ | {"GCM_CACHE_DIR": cache}
        done = subprocess.run(
            words, cwd=folder, env=environment, check=True, capture_output=True, text=True
        )
        return time.perf_counter() - began, done.stdout


def output_and_megabytes(words: list[str], cache: str | None = None) -> tuple[str, float]:
    output = _run([sys.executable, "-c", _MEASURE, *words], cache or str(cache_folder().resolve()))
    *lines, peak = output[1].splitlines()
    return "\n".join(lines), int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def _megabytes(words: list[str], cache: str) -> float:
    return output_and_megabytes(words, cache)[1]


def main(quick: bool) -> None:
    progress("Whole processes")
    with tempfile.TemporaryDirectory() as cache:
        job = [COMMAND, "model=duffing_holmes", "scheme=gciml", "dt=0.01"]
        (model := Path(cache, "chain.yaml")).write_text(json.dumps(chain(20).model))
        times = {
            "the README's job, cold": _run(job, cache)[0],
            "then a new model of 2 states": _run([COMMAND, "scheme=gciml"], cache)[0],
            "then the 20-mass chain": _run(
                [COMMAND, f"model={model}", "scheme=gciml", "dt=0.01", "t_end=1"], cache
            )[0],
        }
        warm = {"the README's job, warm": job, "--help": [COMMAND, "--help"], "imports": IMPORTS}
        rounds = [
            {name: _run(words, cache)[0] for name, words in warm.items()}
            for _ in range(3 if quick else 9)
        ]
        times |= {name: statistics.median(r[name] for r in rounds) for name in warm}
        rows = ([name, value, value / times["imports"]] for name, value in times.items())
        table("Whole processes, with plots", ["", "seconds", "against the imports"], rows)

        job = [COMMAND, "model=duffing_holmes", "reference=none", "plots=false"]
        _run(job, cache)
        sizes = [
            "ensemble=1e5",
            "ensemble=1e6" if quick else "ensemble=1e7",
            "ensemble=1e5 store.paths=all",
        ]
        peaks = {f"`{size}`": _megabytes([*job, *size.split()], cache) for size in sizes}
        peaks["imports"] = _megabytes(IMPORTS, cache)
        rows = ([name, value, value / peaks["imports"]] for name, value in peaks.items())
        table("Peak memory on Duffing–Holmes", ["", "MB", "against the imports"], rows)
