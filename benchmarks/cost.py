"""The cost of a path and step, and of jobs of several shapes."""

from .measure import best, progress, table
from .problems import DUFFING_HOLMES, DUFFING_VAN_DER_POL, GYROSCOPE, chain
from .solvers import OURS, Task, gcm, numba_loop, peers

STEPS = 1000
_ONE_AT_A_TIME = {"JiTCSDE": 64, "sdeint Euler": 16}  # more paths would only take longer
_IN_THE_QUICK_FORM = ("ml", "gceml", "gciml", "NumPy Euler", "Numba Heun", "Diffrax Heun")


def main(quick: bool) -> None:
    _per_step(quick)
    _shapes(quick)


def _per_step(quick: bool) -> None:
    tasks = [Task(DUFFING_HOLMES, 32_768, STEPS, 10), Task(chain(20), 2048, STEPS, 10)]
    tasks += [] if quick else [Task(GYROSCOPE, 32_768, STEPS, GYROSCOPE.t_end)]
    costs: dict[str, dict[str, float]] = {}
    for task in tasks:
        progress(f"A step of {task.problem.name}")
        solvers = OURS | peers(task.problem)
        paths = {
            n: _ONE_AT_A_TIME.get(n, task.paths)
            for n in solvers
            if not quick or n in _IN_THE_QUICK_FORM
        }
        solves = {
            n: solvers[n](Task(task.problem, size, STEPS, task.t_end)) for n, size in paths.items()
        }
        for name, outcome in best(solves, rounds=2 if quick else 5).items():
            costs.setdefault(name, {})[task.problem.name] = (
                1e9 * outcome.seconds / paths[name] / STEPS
            )
    header = ["", *(task.problem.name for task in tasks)]
    rows = ([name, *(cost.get(model, "") for model in header[1:])] for name, cost in costs.items())
    table("Nanoseconds per path and step", header, rows)


def _shapes(quick: bool) -> None:
    large, holmes = (
        Task(DUFFING_VAN_DER_POL, 100_000, STEPS, 10),
        Task(DUFFING_HOLMES, 100_000, STEPS, 10),
    )
    single, masses = (
        Task(DUFFING_VAN_DER_POL, 1, 3_000_000, 30_000),
        Task(chain(20), 8192, STEPS, 10),
    )
    shapes = {
        "Duffing–Van der Pol, 1e5 paths": (large, large),
        "one path of 3e6 steps": (single, single),
        "a chain of 20 masses, 8,192 paths": (masses, masses),
        "32 paths of 10 steps, against 1e6 steps of the loop": (
            Task(DUFFING_VAN_DER_POL, 32, 10, 0.1),
            Task(DUFFING_VAN_DER_POL, 1, 1_000_000, 10_000),
        ),
    }
    pairs = {
        name: (gcm("gceml", ours), numba_loop(True, theirs))
        for name, (ours, theirs) in shapes.items()
    }
    unstored = gcm("gceml", single, store={"paths": 0})
    pairs["one path of 3e6 steps, with `store.paths=0`"] = unstored, numba_loop(True, single)
    pairs["`gciml` on Duffing–Holmes, against `gceml`"] = gcm("gciml", holmes), gcm("gceml", holmes)
    rows = []
    for name, pair in pairs.items():
        progress(name)
        ours, theirs = (o.seconds for o in best(dict(enumerate(pair)), 2 if quick else 5).values())
        rows.append([name, ours, ours / theirs])
    table(
        "Whole warm calls of `gceml`, against the Numba Heun loop", ["", "seconds", "ratio"], rows
    )
