"""What slopes cost at a fixed step, and whether tolerances hold for them."""

import json
import time
from pathlib import Path

from gcm.runner import run

from .measure import best, progress, table
from .solvers import Outcome, Solve

KNOWN = Path(__file__).parent.parent / "tests" / "data" / "slopes.json"
TOLERANCE = 0.03
PARAMETERS = ("sigma", "zeta", "gain")


def _with_slopes(count: int) -> Solve:
    def solve() -> Outcome:
        began, slopes = time.perf_counter(), list(PARAMETERS[:count]) or None
        result = run(model="delayed_feedback", ensemble=16_384, reference="none", slopes=slopes)
        return Outcome(result.mean[-1, 0], time.perf_counter() - began)

    return solve


def _claims(seeds: range) -> None:
    rows = []
    for case in json.loads(KNOWN.read_text()):
        progress(case["name"])
        errors, settings = [], {"model": case["model"], "slopes": case["parameter"]}
        for seed in seeds:
            found = run(**settings, tolerance=TOLERANCE, seed=seed).summary["tolerance"]
            if found["met"]:
                value = found["targets"][f"dq/d{case['parameter']}"]["value"]
                errors.append(abs(value / case["truth"] - 1) / TOLERANCE)
        rows.append([case["name"], f"{len(errors)} of {len(seeds)}", max(errors, default="")])
    header = ["", "met", "worst error over the tolerance"]
    table(f"Slopes with known answers, at tolerance={TOLERANCE:.0%}", header, rows)


def main(quick: bool) -> None:
    progress("The cost of slopes")
    found = best({count: _with_slopes(count) for count in (0, 1, 3)}, 2 if quick else 5)
    rows = [[str(p), each.seconds, each.seconds / found[0].seconds] for p, each in found.items()]
    table("Slopes at a fixed step", ["parameters", "seconds", "plain runs"], rows)
    _claims(range(1 if quick else 5))
