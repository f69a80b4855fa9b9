"""How often a tolerance is met, how often that claim is true, and what the search costs."""

import json
import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np

from gcm.runner import run

from .equations import EQUATIONS
from .limited import limited_run
from .measure import progress, table

# A language model wrote these to fool the search, without sight of it. Do not tune it on them.
UNSEEN = Path(__file__).with_name("unseen.json")
UNSEEN_STATES = Path(__file__).with_name("unseen_states.json")


def known_cases(path: Path) -> dict[str, tuple[Any, float]]:
    return {case["name"]: (case["model"], case["truth"]) for case in json.loads(path.read_text())}


def _summary(settings: dict[str, Any], limit: int | None) -> Any:
    if limit:
        return limited_run(settings, limit)
    began, summary = time.process_time(), run(**settings).summary
    return summary | {"cpu": time.process_time() - began}


def claims(
    title: str,
    cases: dict[str, tuple[Any, float]],
    tolerance: float,
    seeds: range,
    limit: int | None = None,
    **settings: Any,
) -> None:
    """A run that takes over `limit` CPU seconds counts as not met."""
    rows, errors, searches = [], [], []
    for name, (model, truth) in cases.items():
        progress(name)
        own, seconds, cause = [], [], ""
        for seed in seeds:
            summary = _summary(
                {"model": model, "tolerance": tolerance, "seed": seed} | settings, limit
            )
            found = summary["tolerance"] if summary else {"met": False, "cause": "out of time"}
            if found["met"]:
                own.append(abs(found["targets"]["q"]["value"] / truth - 1) / tolerance)
                searches.append(found["work"] / found["final_work"] - 1)
            seconds.append(summary["cpu"] if summary else limit)
            cause = found["cause"] or cause
        errors += own
        met, times = f"{len(own)} of {len(seeds)}", (statistics.median(seconds), max(seconds))
        rows.append([name, met, max(own, default=""), *times, cause])
    header = ["", "met", "worst error over the tolerance", "CPU seconds", "at most", "why not"]
    table(f"{title}, at tolerance={tolerance:.0%}", header, rows)
    print(
        f"\n{sum(error <= 1 for error in errors)} of {len(errors)} claims were true, and the worst"
        f" was off by {max(errors):.2f} of the tolerance. In the median, the search cost"
        f" {statistics.median(searches):.2f} times the final run."
    )


def state_claims(seeds: range) -> None:
    """The bound on a state covers its mean and its std, each as an RMS over the saved times."""
    rows, errors = [], []
    for case in json.loads(UNSEEN_STATES.read_text()):
        progress(case["name"])
        name, own, cause = case["state"], [], ""
        settings = {"targets": name, "store": {"points": len(case["mean"])}, "budget": 2e9}
        for seed in seeds:
            result = run(model=case["model"], tolerance=0.01, seed=seed, **settings)
            found, column = result.summary["tolerance"], result.state.index(name)
            if found["met"]:
                gaps = [result[key][:, column] - case[key] for key in ("mean", "std")]
                error, target = np.sqrt(np.square(gaps).mean(axis=1)).max(), found["targets"][name]
                own.append((error / target["allowed"], error / target["bound"]))
            cause = found["cause"] or cause
        errors += own
        rows.append([case["name"], f"{len(own)} of {len(seeds)}", max(own, default=[""])[0], cause])
    header = ["", "met", "worst error over the tolerance", "why not"]
    table("States that the search was not tuned on, at tolerance=1%", header, rows)
    within_tolerance, within_bound = (np.array(errors) <= 1).sum(axis=0)
    print(
        f"\nOf {len(errors)} claims, {within_tolerance} were within the tolerance and"
        f" {within_bound} within their own bound. The worst was off by {max(errors)[0]:.2f} of the"
        " tolerance."
    )


def main(quick: bool) -> None:
    seeds, budget = (range(1), 3e8) if quick else (range(10), 2e9)
    claims("Equations with known answers", EQUATIONS, 0.01, seeds, budget=budget, rare="none")
    unseen = known_cases(UNSEEN)
    claims(
        "Models that the search was not tuned on",
        unseen,
        0.02,
        range(1),
        budget=3e8 if quick else 2e10,
    )
    state_claims(seeds)
