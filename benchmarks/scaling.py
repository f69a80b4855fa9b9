"""How time and memory grow with ten times the paths, steps, states and jobs of a sweep."""

import json
import sys
from typing import Any

from .measure import progress, table
from .problems import chain
from .process import output_and_megabytes

# Each size gets a process of its own, for its peak memory. Its first call is not timed.
_SCRIPT = """
import json, statistics, sys, time
from gcm.runner import run, sweep
settings, rounds, seconds = json.loads(sys.argv[1]), int(sys.argv[2]), []
is_sweep = "seed" in settings
for round in range(rounds + 1):
    began = time.perf_counter()
    if is_sweep:
        sweep(**settings | ({"out": str(round)} if round else {"seed": [0]}))
    else:
        run(**settings | ({} if round else {"ensemble": 64}))
    seconds.append(time.perf_counter() - began)
print(statistics.median(seconds[1:] or seconds))
"""
_BASE = {"model": "duffing_holmes", "ensemble": 65_536, "dt": 0.01, "t_end": 10}
_BASE |= {"reference": "none", "plots": False}
_CHAIN = {"ensemble": 4096, "store": {"paths": 0}}
_JOB = {"ensemble": 256, "store": {"points": 11}}
_CHANGES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "paths, from 65,536": ({}, {"ensemble": 655_360}),
    "steps, from 1,000": ({}, {"t_end": 100}),
    "states, from a chain of 10": (
        _CHAIN | {"model": chain(5).model},
        _CHAIN | {"model": chain(50).model},
    ),
    "jobs of a sweep, from 30": (_JOB | {"seed": [*range(30)]}, _JOB | {"seed": [*range(300)]}),
}


def _seconds_and_megabytes(settings: dict[str, Any], rounds: int) -> tuple[float, float]:
    words = [sys.executable, "-c", _SCRIPT, json.dumps(_BASE | settings), str(rounds)]
    output_and_megabytes([*words[:-1], "0"])  # compiling would count towards the peak
    output, megabytes = output_and_megabytes(words)
    return float(output), megabytes


def main(quick: bool) -> None:
    rows = []
    for name, pair in _CHANGES.items():
        progress(name)
        (time, memory), (later_time, later_memory) = (
            _seconds_and_megabytes(settings, 1 if quick else 5) for settings in pair
        )
        rows.append([name, time, later_time / time, memory, later_memory / memory])
    header = ["ten times the", "seconds before", "time grows", "MB before", "memory grows"]
    table("Warm calls of `gceml`", header, rows)
