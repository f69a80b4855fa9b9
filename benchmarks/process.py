"""Whole processes: the time from start to end, cold and warm."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .measure import progress, table
from .problems import chain

COMMAND = str(Path(sys.executable).with_name("gcm-run"))
FIRST_JOB = ["model=duffing_holmes", "scheme=gciml", "dt=0.01"]  # of the README
IMPORTS = [sys.executable, "-c", "import hydra, h5py, matplotlib.pyplot"]
_PAGE = """
import pathlib, sys, time
import gcm.runner.api, gcm.runner.views.report
from gcm.models.files import model_with
from gcm.runner import load
result = load(sys.argv[1])
model, began = model_with(result.config["model"], {}, "model"), time.perf_counter()
from gcm.runner.views.html.document import write_run_page
write_run_page(pathlib.Path(sys.argv[1]), model, result.summary)
print(time.perf_counter() - began)
"""


def seconds_of(words: list[str], cache: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began, environment = time.perf_counter(), os.environ | {"GCM_CACHE_DIR": cache}
        subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - began


def _page_seconds(job: list[str], cache: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        seconds_of([*job, f"out={folder}"], cache)
        script = [sys.executable, "-c", _PAGE, folder]
        return min(float(subprocess.check_output(script)) for _ in range(3))


def main(quick: bool) -> None:
    progress("Whole processes")
    with tempfile.TemporaryDirectory() as cache:
        job = [COMMAND, *FIRST_JOB]
        (model := Path(cache, "chain.yaml")).write_text(json.dumps(chain(20).model))
        times = {
            "the README's job, cold": seconds_of(job, cache),
            "then a new model of 2 states": seconds_of([COMMAND, "scheme=gciml"], cache),
            "then the 20-mass chain": seconds_of(
                [COMMAND, f"model={model}", "scheme=gciml", "dt=0.01", "t_end=1"], cache
            ),
        }
        warm = {"the README's job, warm": job, "--help": [COMMAND, "--help"], "imports": IMPORTS}
        rounds = [
            {name: seconds_of(words, cache) for name, words in warm.items()}
            for _ in range(1 if quick else 9)
        ]
        times |= {name: statistics.median(r[name] for r in rounds) for name in warm}
        times["its page alone, with the import"] = _page_seconds(job, cache)
        rows = ([name, value, value / times["imports"]] for name, value in times.items())
        table("Whole processes, with plots", ["", "seconds", "against the imports"], rows)
