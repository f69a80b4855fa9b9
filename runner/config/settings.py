"""One job's settings, checked and frozen."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...models.checks import check_exact
from ...models.digest import digest
from ...models.errors import InputError, inside
from ...models.model import Model
from ..kernel.corrections import CORRECTIONS
from ..kernel.grid import MOST_STEPS, TimeGrid
from ..kernel.method import PLAIN_SCHEME, Method
from ..numerics.moments import Estimate
from ..numerics.plan import Measure, Plan, RareRun
from ..numerics.slopes.differences import Difference, changes_of, differences_of
from ..numerics.tolerance.goal import Goal
from ..numerics.tolerance.verdict import Verdict
from .features.fit import Fit
from .features.plots import Plots
from .features.rare import (
    rare_config,
    runs_at_one_step,
)
from .features.slopes import Slopes

OLD_MEANINGS = {"watch": "steps", "sampling": "random"}
"""Of the settings that a stored run lacks, if it was made before there were any."""


@dataclass(frozen=True, eq=False)
class Settings:
    """One job's settings. docs/settings.md says what each means."""

    model: Model
    scheme: str
    correction: str
    cap: float
    rho: float | None
    watch: str
    sampling: str
    adapt: float  # the limit on a step's error, or 0
    dt: float
    t_end: float  # counted from the model's t_start; in the long run, the horizon
    ensemble: int
    seed: int
    reference: str
    refine: int
    reference_path: Path | None
    stored_paths: int | None  # None: all
    stored_points: int | None
    plots: Plots
    threads: int | None  # None: as many as there are cores
    shards: int
    out: Path | None
    measure: Measure
    rare: tuple[str, ...] | None = None  # None: not set, so that a tolerance may choose them
    replicas: int | None = None  # likewise
    slopes: Slopes = field(default_factory=Slopes)
    sensitivity: bool = False
    goal: Goal | None = None
    fit: Fit | None = None  # the rest are then those of its forecast
    searched_changes: Mapping[str, float] | None = None  # of the slopes, in a run of a search
    searched_rare: tuple[RareRun, ...] = ()  # in a run that a search asks for
    redrawn: tuple[str, ...] = ()  # what the release of a repeated result drew in another way
    reference_table: Estimate | None = None  # what reference=file read
    reference_differs: str | None = None  # the first key in which that file's model is another

    @cached_property
    def plan(self) -> Plan:
        """All that the numerics need to know of the job."""
        plain = PLAIN_SCHEME[self.scheme]
        method = Method(
            plain,
            None if plain == self.scheme else self.correction,
            self.cap,
            self.rho,
            self.watch,
            self.sampling,
            adapt=self.adapt,
        )
        reference = self._reference_method(plain)
        stored = self.ensemble if self.stored_paths is None else self.stored_paths
        grid = TimeGrid(self.dt, self.t_end, self.stored_points)
        return Plan(
            self.model,
            method,
            grid,
            self.ensemble,
            self.seed,
            min(stored, self.ensemble),
            reference and replace(reference, watch=self.watch, sampling=self.sampling),
            differences=self._differences(self._changes()),
            measure=self.measure,
            shares_variance=self.sensitivity,
            is_grouped=self.goal is not None,
            rare=self._rare_runs(method, grid),
        )

    def _changes(self) -> Mapping[str, float]:
        chosen = self.goal and self.goal.verdict and self.goal.verdict.changes
        return chosen or self.searched_changes or self.slopes.changes(False, bool(self.goal))

    def _differences(self, changes: Mapping[str, float]) -> tuple[Difference, ...]:
        with inside("slopes"):
            return differences_of(self.model, changes, self.t_end, is_checked=bool(self.goal))

    def _rare_runs(self, method: Method, grid: TimeGrid) -> tuple[RareRun, ...]:
        if not self.goal:
            runs = runs_at_one_step(self.rare or (), self.replicas, method, grid, self.reference)
            differences = self._differences(self.slopes.changes(True, False)) if runs else ()
            return tuple(r if r.pairing else replace(r, differences=differences) for r in runs)
        if verdict := self.goal.verdict:
            return tuple(
                replace(each.run(name, method, grid), differences=self._differences(each.changes))
                for name, each in verdict.rare.items()
            )
        return self.searched_rare

    @property
    def searches(self) -> bool:
        """Whether there is a tolerance whose step and ensemble are still to be found."""
        return bool(self.goal and not self.goal.verdict)

    @property
    def solves_moments(self) -> bool:
        """Whether the reference comes from the moment equations of a linear model."""
        return self.reference == "exact" and not self.model.exact

    def _reference_method(self, plain: str) -> Method | None:
        """How the reference's paths are simulated, or None if it has no paths.

        `plain` is the run's scheme without its correction, such as "ml" for "gceml".
        """
        model = self.model
        if self.reference == "fine":
            correction = CORRECTIONS["additive" if plain == self.scheme else self.correction]
            return Method(plain, correction.reference, parts=self.refine, adapt=self.adapt)
        if self.reference == "paper":
            scheme = "iml" if plain != "ml" and "iml" in model.paper_steps else "ml"
            if not (step := model.paper_steps.get(scheme)):
                raise InputError(f"reference=paper: {model.name} names none; use reference=fine")
            if not 1 + 1e-9 < self.dt / step <= MOST_STEPS:
                raise InputError(
                    f"reference=paper: dt={self.dt:g} must be above the paper's step of {step:g},"
                    f" by at most {MOST_STEPS:.0e} times; change dt, or use reference=fine"
                )
            return Method(scheme, parts=TimeGrid(step, self.dt).steps)
        if self.reference == "exact" and model.exact:
            with inside(model.name):
                check_exact(model)
            # The closed form is exact at its own steps only, which `peak` and `ever` look between.
            is_watched = model.running and self.watch == "continuous"
            return Method("exact", parts=self.refine if is_watched else 1)
        if self.reference == "exact" and (model.events or model.draws or model.signals):
            raise InputError(
                "reference=exact: the moment equations know nothing of events, random parameters,"
                " spectra or delays; use reference=fine"
            )
        if self.reference == "exact" and not model.is_linear:
            raise InputError(
                f"reference=exact: {model.name} is not linear and gives no closed form under"
                " `exact`; use reference=fine"
            )
        return None

    @cached_property
    def config(self) -> dict[str, Any]:
        """All that fixes the result, with the whole model, and then how it was run."""
        checksums = {f"input {name}": value for name, value in self.model.sample_digests.items()}
        if table := self.reference_table:
            checksums["reference file"] = digest(
                *(t[:, : len(self.model.states)].tobytes() for t in (table.mean, table.std))
            )
        if self.fit:
            checksums["data"] = self.fit.problem.data.digest
        document = (self.fit.asked if self.fit else self.model).document
        sections = {key: section for key, section in document.items() if section}
        path = self.reference_path and str(self.reference_path)
        return {
            "model": {"name": self.model.name} | _with_numbers(sections),
            "scheme": {"name": self.scheme},
            "correction": {"name": self.correction, "cap": self.cap, "rho": self.rho},
            "reference": {"name": self.reference, "refine": self.refine, "path": path},
            "dt": self.dt,
            "t_end": "inf" if self.model.is_endless else self.model.t_start + self.t_end,
            "ensemble": self.ensemble,
            "seed": self.seed,
            "watch": self.watch,
            "sampling": self.sampling,
            "adapt": self.adapt or False,
            "store": {
                "paths": "all" if self.stored_paths is None else self.stored_paths,
                "points": self.stored_points or "all",
            },
            "shards": self.shards,
            **self._measure_config(),
            **rare_config(self.rare, self.replicas),
            **self.slopes.config,
            **({"sensitivity": True} if self.sensitivity else {}),
            **self._goal_config(),
            **(self.fit.config if self.fit else {}),
            "checksums": checksums,
            "plots": self.plots.config,
            "threads": self.threads,
        }

    def _measure_config(self) -> dict[str, Any]:
        if (measure := self.measure) == Measure():
            return {}
        start = None if measure.start is None else self.model.t_start + measure.start
        return {"measure": vars(measure) | {"start": start}}

    def _goal_config(self) -> dict[str, Any]:
        if not (goal := self.goal):
            return {}
        return {
            "tolerance": goal.relative or None,
            "absolute_tolerance": goal.absolute,
            "targets": list(goal.targets),
            "budget": goal.budget,
            "chosen": list(goal.free),  # by the tolerance; until it has run, they are first guesses
        }

    def chosen(self, plan: Plan, verdict: Verdict | None) -> "Settings":
        """These settings with the step, ensemble and scheme that a search chose in `plan`.

        `verdict` holds the error bounds, or is None if the final run is yet to be made.
        """
        assert self.goal
        goal = replace(self.goal, verdict=verdict)
        return replace(
            self,
            dt=plan.grid.dt,
            t_end=plan.grid.t_end,
            ensemble=plan.paths,
            scheme=plan.method.name,
            adapt=plan.method.adapt,
            goal=goal,
            searched_rare=plan.rare,
            searched_changes=changes_of(plan.differences),
        )


def _with_numbers(value: Any, key: str = "") -> Any:
    """A document with plain numbers as numbers, so that 3 and 3.0 compare equal."""
    if key == "labels" and isinstance(value, dict):
        return value
    if isinstance(value, dict):
        return {name: _with_numbers(entry, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [_with_numbers(entry) for entry in value]
    if value is None or key in ("name", "description", "file", "column", "time", "frequency"):
        return value
    if re.fullmatch(r"-?[0-9]{1,15}", value):
        return int(value)
    is_plain = re.fullmatch(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", value)
    return float(value) if is_plain else value
