"""How often the limit of t_end=inf is found, and how often that claim is true."""

import json
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from gcm.runner.jobs.machine import cores

from .limited import limited_run
from .measure import progress, table

FAMILIAR = Path(__file__).with_name("long_run.json")
# A language model wrote these without sight of the search. Do not tune it on them.
UNSEEN = Path(__file__).with_name("unseen_long_run.json")
_CPU_SECONDS = 120


def claims(title: str, path: Path, seeds: range) -> None:
    """A run that takes over two CPU-minutes counts as not met."""
    rows, errors, runs, false_limits = [], [], 0, 0
    for case in json.loads(path.read_text()):
        progress(case["name"])
        asked = [{"model": case["model"], "tolerance": case["tolerance"], "seed": s} for s in seeds]
        with ThreadPoolExecutor(cores()) as pool:
            summaries = list(pool.map(lambda each: limited_run(each, _CPU_SECONDS), asked))
        verdicts = [s["tolerance"] if s else {"cause": "out of time"} for s in summaries]
        targets = [verdict["targets"]["q"] for verdict in verdicts if not verdict["cause"]]
        own = []
        if case["truth"] is None:
            false_limits += len(targets)
        else:
            own = [abs(target["value"] - case["truth"]) / target["bound"] for target in targets]
            errors, runs = errors + own, runs + len(seeds)
        seconds = [s["cpu"] if s else _CPU_SECONDS for s in summaries]
        causes = ", ".join(sorted({verdict["cause"] for verdict in verdicts if verdict["cause"]}))
        times = statistics.median(seconds), max(seconds)
        met = f"{len(targets)} of {len(seeds)}"
        rows.append([case["name"], met, max(own, default=""), *times, causes])
    table(
        title, ["", "met", "worst error over its bound", "CPU seconds", "at most", "why not"], rows
    )
    print(
        f"\nOf {runs} runs with a finite answer, {len(errors)} were met, and"
        f" {sum(error <= 1 for error in errors)} of those were within their own bound. Of the runs"
        f" with none, {false_limits} claimed one."
    )


def main(quick: bool) -> None:
    seeds = range(1 if quick else 5)
    claims("The long run, on familiar models", FAMILIAR, seeds)
    claims("The long run, on models that the search was not tuned on", UNSEEN, seeds)
