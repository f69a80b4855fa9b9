"""Models with watches, loads and events: what more paths cost, beside a loop and a release."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from .measure import progress, table
from .released import EARLIER_SEARCHES, workers
from .workers import Worker

OSCILLATOR = {
    "states": {"x": 0, "v": 0},
    "drift": {"x": "v", "v": "-x - 0.1*x^3 - 0.2*v"},
    "diffusion": {"W": {"v": 0.4}},
    "observables": {"q": "ever(abs(x) > 1.5)"},
    "dt": 0.05,
    "t_end": 50,
}
SURPLUS = {
    "states": {"u": 10},
    "drift": {"u": 5.5},
    "events": {"claim": {"rate": 5, "set": {"u": "u - exponential(1)"}}},
    "observables": {"q": "ever(u < 0)"},
    "dt": 0.1,
    "t_end": 50,
}
MOLECULES = {
    "states": {"n": 0},
    "drift": {"n": 0},
    "events": {
        "made": {"rate": 10, "set": {"n": "n + 1"}},
        "lost": {"rate": "n", "set": {"n": "n - 1"}},
    },
    "observables": {"q": "n"},
    "dt": 0.1,
    "t_end": 20,
}
_FEWER, _MORE = 2**15, 3 * 2**15  # paths

Timed = Callable[[int], tuple[float, float]]  # the paths -> the mean, and the CPU seconds


def _of_worker(worker: Worker, model: Any, paths: int) -> tuple[float, float]:
    summary = worker.run({"model": model, "ensemble": paths, "reference": "none"})
    return next(iter(summary["observables"].values()))["mean"], summary["cpu"]


def _of_loop(loop: Callable[[int], float], paths: int) -> tuple[float, float]:
    began = time.process_time()
    return loop(paths), time.process_time() - began


def _for_more_paths(contenders: list[Timed], rounds: int) -> list[tuple[float, float]]:
    """Each one's mean, and its microseconds for one more path. The first round compiles."""
    runs = [[(timed(_FEWER), timed(_MORE)) for timed in contenders] for _ in range(1 + rounds)]
    found = []
    for own in zip(*runs, strict=True):
        fewer, more = (min(seconds for _, seconds in size) for size in zip(*own, strict=True))
        found.append((own[-1][1][0], 1e6 * (more - fewer) / (_MORE - _FEWER)))
    return found


def main(quick: bool) -> None:
    from . import hand_loops

    shapes = {
        "an oscillator with an `ever`": (OSCILLATOR, hand_loops.oscillator),
        "`model=hysteretic_frame`": ("hysteretic_frame", hand_loops.frame),
        "an insurer's surplus": (SURPLUS, hand_loops.surplus),
        "molecules made and lost": (MOLECULES, hand_loops.molecules),
    }
    rows = []
    with workers(EARLIER_SEARCHES) as (earlier, now):
        for name, (model, loop) in shapes.items():
            progress(name)
            contenders = [partial(_of_worker, worker, model) for worker in (now, earlier)]
            found = _for_more_paths([*contenders, partial(_of_loop, loop)], 1 if quick else 3)
            (mean, ours), (_, released), (loop_mean, by_hand) = found
            rows.append([name, mean, loop_mean, ours, ours / released, ours / by_hand])
    header = ["", "mean", "the loop's", "µs", f"over {EARLIER_SEARCHES}", "over the loop"]
    table("CPU time for one more path, on one thread", header, rows)
