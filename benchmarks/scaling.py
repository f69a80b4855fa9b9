"""Growth of the time with paths, steps, threads and states."""

import numpy as np

from .measure import best, progress, table
from .problems import DUFFING_HOLMES, chain
from .solvers import Task, gcm


def main(quick: bool) -> None:
    base, rows = Task(DUFFING_HOLMES, 32_768, 1000, 10), []
    for scheme in ("gceml",) if quick else ("ml", "gceml", "gciml"):
        progress(f"Growth under {scheme}")
        solves = {
            "base": gcm(scheme, base),
            "paths": gcm(scheme, Task(DUFFING_HOLMES, 327_680, 1000, 10)),
            "steps": gcm(scheme, Task(DUFFING_HOLMES, 32_768, 10_000, 100)),
            "one": gcm(scheme, base, threads=1),
            "two": gcm(scheme, base, threads=2),
        }
        # Medians, because the best of a short run is luckier than the best of a long one.
        rounds = [
            {key: solve().seconds for key, solve in solves.items()}
            for _ in range(1 if quick else 5)
        ]
        pairs = ("paths", "base"), ("steps", "base"), ("one", "two")
        rows.append([scheme, *(np.median([r[a] / r[b] for r in rounds]) for a, b in pairs)])
    header = ["", "10 times the paths", "10 times the steps", "one thread / two"]
    table("Ratios of time on Duffing–Holmes", header, rows)

    lengths, rows = (5, 10, 20, 50), []
    for scheme in ("gceml",) if quick else ("gceml", "gciml"):
        times = best(
            {n: gcm(scheme, Task(chain(n), 2048, 1000, 10)) for n in lengths},
            rounds=1 if quick else 3,
        )
        costs = [1e9 * outcome.seconds / 2048 / 1000 for outcome in times.values()]
        rows.append([scheme, *costs, np.polyfit(np.log(lengths), np.log(costs), 1)[0]])
    header = ["masses", *map(str, lengths), "fitted power"]
    table("The chain: nanoseconds per path and step", header, rows)
