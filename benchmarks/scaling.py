"""How time and memory grow with ten times the paths, steps, states and jobs of a sweep."""

import json
import subprocess
import sys
import tempfile
from typing import Any

from gcm.runner import run

from .measure import progress, table
from .problems import chain

Settings = dict[str, Any]

# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
# Each size gets a process of its own. Its first call is small, and is not timed.
_SCRIPT = """
import json, statistics, sys, time
from gcm.runner import run, sweep
settings, rounds, folder, seconds = json.loads(sys.argv[1]), int(sys.argv[2]), sys.argv[3], []
run(**settings | {"ensemble": 64, "seed": 0})
for round in range(rounds):
    began = time.perf_counter()
    sweep(**settings, out=f"{folder}/{round}") if "seed" in settings else run(**settings)
    seconds.append(time.perf_counter() - began)
print(statistics.median(seconds))
"""
_FIRST_CALL = """
import json, sys, time
from gcm.runner import run
began = time.perf_counter()
run(**json.loads(sys.argv[1]))
print(time.perf_counter() - began)
"""
_BASE = {"model": "duffing_holmes", "dt": 0.01, "t_end": 10, "reference": "none", "plots": False}


def _pairs(paths: int, jobs: int) -> dict[str, list[Settings]]:
    masses = {"ensemble": paths // 16, "store": {"paths": 0}}
    job = {"ensemble": 256, "store": {"points": 11}}
    return {
        f"paths, from {paths:,}": [{"ensemble": n} for n in (paths, 10 * paths)],
        "steps, from 1,000": [{"ensemble": paths, "t_end": t} for t in (10, 100)],
        "states, from 10": [masses | {"model": chain(n).model} for n in (5, 50)],
        f"jobs of a sweep, from {jobs}": [job | {"seed": [*range(n)]} for n in (jobs, 10 * jobs)],
    }


def seconds_and_megabytes(settings: Settings, rounds: int) -> tuple[float, float]:
    run(**settings | {"ensemble": 64, "seed": 0})  # compiling would count towards the peak
    with tempfile.TemporaryDirectory() as folder:
        return _measured(_SCRIPT, json.dumps(settings), str(rounds), folder)


def first_call(settings: Settings) -> tuple[float, float]:
    """Likewise, with whatever the cache lacks."""
    return _measured(_FIRST_CALL, json.dumps(settings))


def _measured(script: str, *arguments: str) -> tuple[float, float]:
    job = [sys.executable, "-c", script, *arguments]
    seconds, peak = subprocess.check_output([sys.executable, "-c", _MEASURE, *job]).split()
    return float(seconds), int(peak) / (1e6 if sys.platform == "darwin" else 1e3)


def main(quick: bool) -> None:
    rows = []
    for name, pair in (_pairs(16_384, 8) if quick else _pairs(65_536, 30)).items():
        progress(f"Ten times the {name}")
        (time, memory), (later_time, later_memory) = (
            seconds_and_megabytes(_BASE | settings, 1 if quick else 5) for settings in pair
        )
        rows.append([name, time, later_time / time, memory, later_memory / memory])
    header = ["ten times the", "seconds before", "time grows", "MB before", "memory grows"]
    table("Warm calls of `gceml`", header, rows)
