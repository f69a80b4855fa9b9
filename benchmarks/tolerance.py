"""How often a tolerance is met, how often that claim is true, and what the search costs."""

import re
import statistics
import time

from gcm.runner import run

from .equations import EQUATIONS
from .measure import progress, table

TOLERANCE = 0.01


def main(quick: bool) -> None:
    rows, errors, searches, budget = [], [], [], 3e8 if quick else 2e9
    for name, (model, truth) in EQUATIONS.items():
        progress(name)
        began, claims, reason = time.perf_counter(), [], ""
        for seed in (seeds := range(1 if quick else 10)):
            found = run(model=model, tolerance=TOLERANCE, seed=seed, budget=budget).summary[
                "tolerance"
            ]
            if found["met"]:
                claims.append(abs(found["targets"]["q"]["value"] / truth - 1) / TOLERANCE)
                searches.append(found["work"] / found["final_work"] - 1)
            reason = re.split("[,:.] ", found["reason"] or reason)[0]
        errors += claims
        seconds = (time.perf_counter() - began) / len(seeds)
        rows.append(
            [name, f"{len(claims)} of {len(seeds)}", max(claims, default=""), seconds, reason]
        )
    header = ["", "met", "worst error over the tolerance", "seconds", "why not"]
    table(f"Equations with known answers, at tolerance={TOLERANCE:.0%}", header, rows)
    print(
        f"\n{sum(error <= 1 for error in errors)} of {len(errors)} claims were true, and the worst"
        f" was off by {max(errors):.2f} of the tolerance. In the median, the search cost"
        f" {statistics.median(searches):.2f} times the final run."
    )
