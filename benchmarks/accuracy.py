"""The time to a given error of the mean, each method at its own best step.

The error is measured against the true mean, so it includes sampling noise. Every method gets the
number of paths that makes that noise a third of the target.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gcm.runner import run

from .measure import best, rounded, table
from .problems import DUFFING_HOLMES, DUFFING_VAN_DER_POL, GYROSCOPE, Problem
from .solvers import OURS, Solver, Task, peers

SAVES = 40
MOST_SECONDS = 8  # for one run, after which the step is not halved again
FIGURE = Path("outputs", "work_precision.png")
# Each problem's target, and the run that gives its true mean.
TARGETS: list[tuple[Problem, float, dict[str, Any]]] = [
    (DUFFING_VAN_DER_POL, 1e-3, {"dt": 2**-8, "ensemble": 1e6}),
    (DUFFING_HOLMES, 1e-2, {"dt": 0.00125, "ensemble": 1e6}),
    (GYROSCOPE, 1e-3, {"dt": 5e-6, "reference": "exact"}),
]


@dataclass(frozen=True)
class Point:
    dt: float
    error: float
    seconds: float
    call_seconds: float


def _rms(values: Any) -> float:
    with np.errstate(over="ignore"):
        return float(np.sqrt(np.mean(np.square(values))))


def _truth(problem: Problem, target: float, settings: dict[str, Any]) -> tuple[Any, int]:
    """The mean of the first state at the saved times, and the paths that the target needs."""
    settings = {"reference": "none", "store": {"points": SAVES + 1, "paths": 0}} | settings
    result = run(model=problem.model, seed=1000, **settings)
    mean = result["reference_mean" if "reference_mean" in result else "mean"][1:, 0]
    paths = (3 * _rms(result.std[1:, 0]) / _rms(mean) / target) ** 2
    return mean, 64 * math.ceil(paths / 64)


def _ladder(solver: Solver, problem: Problem, paths: int, truth: Any, target: float) -> list[Point]:
    """Halve the step until the target is met, or the time is up."""
    points: list[Point] = []
    while not points or (not points[-1].error <= target and points[-1].seconds < MOST_SECONDS):
        task = Task(problem, paths, SAVES << len(points), problem.t_end, SAVES)
        outcome = (solve := solver(task))()
        if outcome.seconds < 0.5:
            outcome = best({0: solve}, rounds=3)[0]
        error = _rms(outcome.mean - truth) / _rms(truth)
        points.append(Point(task.dt, error, outcome.seconds, outcome.call_seconds))
    return points


def _at_target(points: list[Point], target: float) -> Point:
    """Between the last two, on log scales, so that no method gains by where its steps fall."""
    before, last = points[max(len(points) - 2, 0)], points[-1]
    if before is last or not last.error <= target < before.error < 1:
        return last
    share = math.log(before.error / target) / math.log(before.error / last.error)
    pairs = zip(vars(before).values(), vars(last).values(), strict=True)
    return Point(*(a * (b / a) ** share for a, b in pairs))


def main() -> None:
    ladders = []
    for problem, target, settings in TARGETS:
        truth, paths = _truth(problem, target, settings)
        # These two run one path at a time, and take minutes for a single point.
        slow = ("JiTCSDE", "sdeint Euler") if paths > 1000 else ()
        solvers = {n: s for n, s in (OURS | peers(problem)).items() if n not in slow}
        ladders.append({n: _ladder(s, problem, paths, truth, target) for n, s in solvers.items()})
        ends = {name: _at_target(points, target) for name, points in ladders[-1].items()}
        table(
            f"{problem.name}: to a mean error of {target:g}, with {paths:,} paths",
            ["", "dt", "seconds", "against gceml", "against gceml's whole call"],
            (_row(name, end, ends["gceml"], target) for name, end in ends.items()),
        )
    _plot(ladders)
    print(f"\nThe work–precision plot is {FIGURE}")


def _row(name: str, end: Point, ours: Point, target: float) -> list[str]:
    over = "" if end.error <= target * (1 + 1e-9) else "over "
    figures = end.seconds, end.seconds / ours.seconds, end.call_seconds / ours.call_seconds
    return [name, "not reached" if over else f"{end.dt:.2g}", *(over + rounded(f) for f in figures)]


def _plot(ladders: list[dict[str, list[Point]]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((12, 4.6), layout="constrained")
    # These would only crowd the plot: each runs close beside another.
    hidden = "siml", "gcsiml", "Diffrax Heun, vmap alone", "sdeint Euler"
    names = list({name: None for ladder in ladders for name in ladder if name not in hidden})
    handles = {}
    for panel, ladder, (problem, target, _) in zip(
        figure.subplots(1, len(ladders)), ladders, TARGETS, strict=True
    ):
        for name, points in ladder.items():
            shown = [(p.seconds, p.error) for p in points if p.error < 3]
            if shown and name in names:
                style = "o-" if name in OURS else "s--" if "Diffrax" in name else "^:"
                colour = [*(f"C{i}" for i in range(10)), "black"][names.index(name)]
                line = panel.loglog(*zip(*shown, strict=True), style, color=colour, ms=4)
                handles[name] = line[0]
        panel.axhline(target, color="grey", lw=0.8)
        panel.set(title=problem.name, xlabel="seconds", ylabel="error of the mean")
    figure.legend(handles.values(), list(handles), loc="outside lower center", ncols=6)
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=100)
