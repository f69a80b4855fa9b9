"""What subset simulation found: the ways to an event, its curves, and paths that meet it."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from ....models.printing import text_of
from ...compiler.records import LANES, Array
from ...kernel.grid import TimeGrid
from ...kernel.method import Method
from ..findings import Findings
from ..plan import Plan
from ..rare.chains import MOVES
from ..rare.estimate import COARSE, FINE, RARELY_BLIND, RareEstimate
from ..rare.limits import line_numbers
from ..rare.strata import BLIND, BY_SEVERITY, COMMON, CURVE_POINTS, MEAN, NEAR, TOO_LONG
from ..rare.subsets import EXAMPLE_WAYS, EXAMPLES_OF_A_WAY
from .statistic import Doubt, Statistic

_SHOWN_PATHS = 16
_LARGE_CHANGE = 0.1  # of the value, on halving dt
_MANY = 0.1  # of the paths near the event
_LISTS = 4  # that a thread holds: the current, the proposed, the passed, and the pilot's copy
_ROWS_PER_STATE = 16  # of a pack, generously


def _padded(arrays: list[Array], shape: tuple[int, ...]) -> Array:
    table = np.full((len(arrays), *shape), np.nan)
    for row, values in zip(table, arrays, strict=True):
        row[tuple(map(slice, values.shape))] = values
    return table


def _ranked_ways(found: RareEstimate) -> list[int]:
    sizes = np.abs(found.by_way.value[:, MEAN] - found.by_way.value[:, COMMON])
    return [int(way) for way in np.argsort(-sizes, kind="stable")]


def _shown_paths(found: RareEstimate) -> tuple[Array, Array]:
    """Some from each way, about in proportion to it, with the rank of each one's way."""
    states = len(found.scored.model.states)
    if not found.examples:
        return np.empty((0, 0, states)), np.empty(0)
    ways, sizes = found.examples.ways.astype(int), np.abs(found.by_way.value[:, MEAN])
    earlier = np.array([np.sum(ways[:k] == way) for k, way in enumerate(ways)])
    chosen = np.argsort(-sizes[ways] / (2 * earlier + 1), kind="stable")[:_SHOWN_PATHS]
    return found.examples.paths[chosen], np.argsort(_ranked_ways(found))[ways[chosen]]


def _exceedance(found: RareEstimate) -> Array:
    """The levels, the probability of passing each, and its standard error."""
    severity = found.scored.severity
    levels = found.pilot.severity_levels * (-1 if severity and not severity.is_above else 1)
    curve = found.total[BY_SEVERITY]
    falling = np.maximum.accumulate(curve.value[::-1].clip(min=0))[::-1]  # but for noise, it is
    return np.array([levels, falling, curve.stderr])


class Rare(Statistic):
    axes: ClassVar = {
        **{axis: (axis,) for axis in ("rare", "rare_slot", "rare_point", "rare_path")},
        **dict.fromkeys(["rare_time", "rare_mean", "rare_stderr"], ("rare", "rare_slot")),
        **dict.fromkeys(
            ["rare_level", "rare_exceedance", "rare_exceedance_stderr"], ("rare", "rare_point")
        ),
        "rare_trajectories": ("rare", "rare_path", "rare_slot", "state"),
        "rare_way": ("rare", "rare_path"),
    }

    def bytes_working(self, plan: Plan, threads: int) -> int:
        model, size = plan.model, 0
        for run in plan.rare:
            steps = run.grid.steps * (_LISTS + sum(look.parts for look in run.looks))
            lists = steps * (2 * len(model.noises) + 1)
            lists += _LISTS * line_numbers(model, run.grid.t_end)
            states = 2 * MOVES * _ROWS_PER_STATE * len(model.columns)
            examples = 3 * EXAMPLE_WAYS * EXAMPLES_OF_A_WAY * run.grid.slots * len(model.states)
            size += 8 * (LANES * (lists + states) * threads + examples)
        return size

    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        if not (reached := list(findings.reached.values())):
            return {}
        slots, states = max(f.shown_grid.slots for f in reached), len(findings.plan.model.states)
        paths, ways = zip(*map(_shown_paths, reached), strict=True)
        shown = max(map(len, paths))
        over_time = _padded(
            [np.vstack([f.shown_grid.times, f.over_time(f.shown_grid.times)]) for f in reached],
            (3, slots),
        )
        exceedance = np.array([_exceedance(found) for found in reached])
        return {
            "rare": tuple(findings.reached),
            "rare_slot": np.arange(slots),
            "rare_point": np.arange(CURVE_POINTS),
            "rare_path": np.arange(shown),
            "rare_time": over_time[:, 0],
            "rare_mean": over_time[:, 1],
            "rare_stderr": over_time[:, 2],
            "rare_level": exceedance[:, 0],
            "rare_exceedance": exceedance[:, 1],
            "rare_exceedance_stderr": exceedance[:, 2],
            "rare_trajectories": _padded(list(paths), (shown, slots, states)),
            "rare_way": _padded(list(ways), (shown,)),
        }

    def summary(self, findings: Findings) -> Mapping[str, Any]:
        entries = {
            name: _entry(found, findings.rare_pairs.get(name))
            for name, found in findings.rare.items()
        }
        return {"rare": entries} if entries else {}

    def notes(self, findings: Findings) -> Iterator[str]:
        for name, found in findings.rare.items():
            pair = findings.rare_pairs.get(name)
            if found.failure:
                yield Doubt(f"Subset simulation did not find {name}. {found.failure}")
            elif found.lost_share:
                yield Doubt(
                    f"Of the paths that matter to {name}, {found.lost_share:.1%} were lost or had"
                    " too many events in a step, so it is biased. Try a smaller dt, or adapt=true."
                )
            elif found.rests_on_few:
                yield Doubt(found.few_text)
            elif pair:
                yield from _step_notes(found, pair)
            if found.unreached and not found.failure:
                yield f"One part of {name} was never seen, and is taken to be 0. {found.unreached}"


def _stepping(method: Method, grid: TimeGrid) -> dict[str, Any]:
    return {"scheme": method.name, "dt": grid.dt, "adapt": method.adapt or False}


def _ways(found: RareEstimate) -> list[dict[str, Any]]:
    """Largest first, and then the paths that meet none, if those add to the mean."""
    own = found.by_way[:, MEAN] - found.by_way[:, COMMON]
    parts = [(str(found.pilot.texts[way]), own[way]) for way in _ranked_ways(found)]
    parts += [("all other paths", found.total[COMMON])] * bool(found.total.value[COMMON])
    total = sum(abs(part.value) for _, part in parts) or 1
    return [
        {
            "way": text,
            "mean": p.value,
            "stderr": float(p.stderr) or None,
            "share": abs(p.value) / total,
        }
        for text, p in parts
    ]


def _entry(found: RareEstimate, pair: RareEstimate | None) -> dict[str, Any]:
    run, severity = found.run, found.scored.severity
    entry = {
        "replicas": run.replicas,
        "levels": int(found.pilot.levels[found.main_way]),
        "paths": int(found.pilot.paths + found.effort.paths + (pair.effort.paths if pair else 0)),
        **_stepping(*run.stepping(run.answer)),
        "climb": _stepping(run.method, run.grid),
        "failure": found.failure,
    }
    if found.failure:
        return entry
    if run.name in found.model.of_means:  # its ways and curves are of a first failure there
        entry["is_of_window"] = True
    entry |= {
        "sampling": None if found.rests_on_few else found.sampling_bound(),
        "ways": _ways(found),
        "tested_state": found.scored.tested_state,
        "exceedance": {
            "of": text_of(severity.value, found.scored.model) if severity else "the score",
            "limit": severity.limit if severity else 1.0,
            "is_above": severity.is_above if severity else True,
        },
    }
    if pair and not (pair.failure or pair.lost_share):
        change = pair.runs_of(None)[FINE, MEAN] - pair.runs_of(None)[COARSE, MEAN]
        entry |= {"step_change": change.value, "step_change_stderr": float(change.stderr)}
    return entry


def _step_notes(found: RareEstimate, pair: RareEstimate) -> Iterator[str]:
    name, remedy = found.run.name, "Lower dt, or give tolerance=10% to have it chosen."
    runs, is_sound = pair.runs_of(None), not (pair.failure or pair.lost_share)
    (coarse, fine), change = runs.value, runs[FINE, MEAN] - runs[COARSE, MEAN]
    if not is_sound or abs(change.value) - 2 * change.stderr > _LARGE_CHANGE * abs(fine[MEAN]):
        by = f"by {change.value / coarse[MEAN]:+.0%}" if is_sound and coarse[MEAN] else "greatly"
        yield Doubt(f"Halving dt changes {name} {by}, so the step's error is large. {remedy}")
    elif fine[TOO_LONG] > _MANY * fine[NEAR] or fine[BLIND] > RARELY_BLIND * fine[NEAR]:
        yield Doubt(f"Paths that come near {name} have steps that are too long for them. {remedy}")
