"""The cost of a path and step."""

import time

from .measure import best, rounded, table
from .problems import DUFFING_HOLMES, DUFFING_VAN_DER_POL, GYROSCOPE, chain
from .solvers import OURS, Task, numba_loop, peers

STEPS = 1000
_ONE_AT_A_TIME = {"JiTCSDE": 200, "sdeint Euler": 50}  # more paths would only take longer


def main() -> None:
    tasks = [
        Task(DUFFING_HOLMES, 100_000, STEPS, 10),
        Task(DUFFING_VAN_DER_POL, 100_000, STEPS, 10),
        Task(GYROSCOPE, 100_000, STEPS, GYROSCOPE.t_end),
        Task(chain(20), 10_000, STEPS, 10),
    ]
    costs: dict[str, dict[str, float]] = {}
    compiling: dict[str, float] = {}
    calls: dict[str, float] = {}
    for task in tasks:
        solves, paths = {}, {}
        for name, solver in (OURS | peers(task.problem)).items():
            paths[name], began = _ONE_AT_A_TIME.get(name, task.paths), time.perf_counter()
            solves[name] = solver(Task(task.problem, paths[name], STEPS, task.t_end))
            compiling.setdefault(name, time.perf_counter() - began)
        for name, outcome in best(solves, rounds=5).items():
            costs.setdefault(name, {})[task.problem.name] = (
                1e9 * outcome.seconds / paths[name] / STEPS
            )
            calls.setdefault(name, outcome.call_seconds / outcome.seconds)
    names = [task.problem.name for task in tasks]
    table(
        "Nanoseconds per path and step",
        ["", *names, "seconds to compile the first"],
        (
            [
                name,
                *(cost.get(n, "") for n in names),
                "" if name in OURS else round(compiling[name], 1),
            ]
            for name, cost in costs.items()
        ),
    )
    _ratios({name: cost[names[0]] for name, cost in costs.items()}, calls)
    _one_path()


def _ratios(cost: dict[str, float], calls: dict[str, float]) -> None:
    pairs = [("NumPy Euler", "ml"), ("NumPy Euler", "gceml"), ("gciml", "gceml")]
    if diffrax := [name for name in cost if name.startswith("Diffrax")]:
        pairs.append((min(diffrax, key=lambda name: cost[name]), "gceml"))
        pairs.append(("Diffrax Heun, vmap alone", "gceml"))
    table(
        "Ratios of time on Duffing–Holmes",
        ["", "simulating", "whole call of `run`"],
        (
            [f"{a} / {b}", cost[a] / cost[b], cost[a] * calls[a] / (cost[b] * calls[b])]
            for a, b in pairs
        ),
    )


def _one_path() -> None:
    task = Task(DUFFING_HOLMES, 1, 2_000_000, 20_000)
    times = best({"gceml": OURS["gceml"](task), "Numba Heun": numba_loop(True, task)})
    ratio = times["gceml"].seconds / times["Numba Heun"].seconds
    print(f"\nOne path of 2e6 steps: gceml takes {rounded(ratio)} times as long as Numba Heun.")
