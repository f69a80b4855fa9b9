"""One job's settings, checked and frozen."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...models.checks import check_exact
from ...models.digest import digest
from ...models.errors import InputError, inside, quoted
from ...models.fitting.data import Data
from ...models.language.parser import number
from ...models.model import Model
from ..kernel.assembly import Feature
from ..kernel.between.watches import WATCHES
from ..kernel.corrections import CORRECTIONS
from ..kernel.features import SAMPLINGS
from ..kernel.grid import MOST_STEPS, TimeGrid
from ..kernel.method import MOST_PARTS, PLAIN_SCHEME, Method
from ..numerics.moments import Estimate
from ..numerics.plan import MOST_PATHS, Measure, Plan, RareRun
from ..numerics.rare.limits import RARE
from ..numerics.slopes.differences import Difference, changes_of, differences_of
from ..numerics.statistics.spectrum import FEWEST_TIMES, Segments
from ..numerics.tolerance.goal import TOLERANCE, Goal
from ..numerics.tolerance.verdict import Verdict
from .features.adapt import read_adapt
from .features.fit import FIT, Fit, read_fit
from .features.long_run import LONG_RUN, check_goal, first_horizon
from .features.plots import Plots, read_plots
from .features.rare import (
    rare_config,
    read_rare,
    runs_at_one_step,
)
from .features.sensitivity import SENSITIVITY
from .features.signals import check_signals
from .features.slopes import Slopes, read_slopes, ready_for_slopes
from .features.tolerance import first_guesses, read_goal
from .values import Values

REFERENCES = ("fine", "paper", "exact", "file", "none")
_LIGHT_COLUMNS = 50  # states, observables and noises
_USUAL_POINTS, _FEWEST_POINTS, _USUAL_STORED, _FEWEST_STORED = 1001, 51, 200, 8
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


def read_settings(
    composed: Mapping[str, Any], model: Model, given: Collection[str], data: Data | None = None
) -> Settings:
    """Check a job's composed values, by their dotted names, and freeze them.

    `given` are the settings that the user set, and that a tolerance may not choose. `data`
    are those of a result that is repeated.
    """
    if fit := read_fit(composed, model, data):
        model, of_forecast = fit.forecast(given)
        composed = {**composed, **of_forecast}
    composed = {**composed, **_lighter_storage(composed, model, given)}
    if not model.states and "reference" not in given:  # there is no step for it to judge
        composed["reference.name"] = "none"
    values = Values(composed)
    goal = read_goal(values, model, given)
    rare, replicas = read_rare(values, model, has_tolerance=bool(goal))
    slopes = read_slopes(values, model)
    rare_changes = slopes.changes(is_rare=True, has_tolerance=True)
    sensitivity = values.flag("sensitivity")
    served = () if sensitivity and rare is None else rare  # shares need ordinary paths
    goal = goal and replace(goal, rare=served, replicas=replicas, rare_changes=rare_changes)
    if model.is_endless and model.t_start:
        raise InputError("t_start: cannot be joined with t_end=inf; write t + its value for t")
    if model.is_endless:
        check_goal(goal, model)
        composed["t_end"], first_dt = first_horizon(values, model)
        values = Values(composed)
    if goal and (t_end := _duration(values, model)):
        guesses = {**first_guesses(goal, model, t_end, given)}
        values = Values({**composed, **guesses, **({"dt": first_dt} if model.is_endless else {})})
    dt = values.positive("dt") or model.dt
    t_end = _duration(values, model)
    if dt is None or t_end is None:
        key = "t_end" if t_end is None and (goal or dt) else "dt"
        raise InputError(f"{key}: {model.name} sets none; add `{key}:` to its file, or give {key}=")
    if dt > t_end * (1 + 1e-12):
        end = f"t_end={t_end:g}" if not model.t_start else f"the run's length of {t_end:g}"
        raise InputError(f"dt={dt:g} is beyond {end}; lower dt or raise t_end")
    if t_end / dt > MOST_STEPS * (1 + 1e-12):
        raise InputError(
            f"dt={dt:g} takes {t_end / dt:.3g} steps to reach t_end={t_end:g}, and the limit is"
            f" {MOST_STEPS:.0e}; raise dt or lower t_end"
        )
    check_signals(model, dt, t_end, goal)
    cap = values.positive("correction.cap")
    if cap is None:
        raise InputError("correction.cap: must be a number above 0, such as 0.1")
    settings = Settings(
        model=ready_for_slopes(model, slopes, t_end, is_end_set=bool(values.text("t_end"))),
        slopes=slopes,
        sensitivity=sensitivity,
        scheme=values.choice("scheme", tuple(PLAIN_SCHEME)),
        correction=values.choice("correction", tuple(CORRECTIONS)),
        cap=cap,
        rho=values.positive("correction.rho"),
        watch=values.word("watch", WATCHES),
        sampling=values.word("sampling", tuple(SAMPLINGS)),
        adapt=read_adapt(values),
        measure=_measure(values, model.t_start, t_end),
        fit=fit,
        rare=rare,
        replicas=replicas,
        goal=goal,
        dt=dt,
        t_end=t_end,
        ensemble=values.whole("ensemble", 1, MOST_PATHS),
        seed=values.whole("seed", 0, 2**63 - 1),
        reference=values.choice("reference", REFERENCES),
        refine=values.whole("reference.refine", 2, MOST_PARTS),
        reference_path=values.path("reference.path"),
        stored_paths=values.count_or_all("store.paths", 0),
        stored_points=values.count_or_all("store.points", 2),
        plots=read_plots(values),
        threads=values.whole("threads", 1, 4096) if values.text("threads") else None,
        shards=values.whole("shards", 1, 10_000),
        out=values.path("out"),
    )
    _refuse_combinations(settings)
    _refuse_what_cannot_adapt(settings)
    if settings.measure.spectrum and not (goal or Segments.of(settings.plan)):
        raise InputError(
            f"measure.spectrum: needs {FEWEST_TIMES} saved times or more; raise store.points, or"
            " lower dt or measure.start"
        )
    return settings


def _duration(values: Values, model: Model) -> float | None:
    """From t_start to t_end, if that is set."""
    if (t_end := values.positive("t_end") or model.t_end) is None:
        return None
    if t_end <= model.t_start:
        raise InputError(f"t_end={t_end:.10g} is not after t_start={model.t_start:.10g}; raise it")
    return t_end - model.t_start


def _lighter_storage(
    composed: Mapping[str, Any], model: Model, given: Collection[str]
) -> dict[str, int]:
    """A large indexed model keeps fewer times and paths than the usual default, unless told."""
    columns = len(model.columns) + len(model.noises)
    if not model.is_indexed or columns <= _LIGHT_COLUMNS:
        return {}
    points = max(_FEWEST_POINTS, (_USUAL_POINTS - 1) * _LIGHT_COLUMNS // columns + 1)
    paths = max(_FEWEST_STORED, _USUAL_STORED * _LIGHT_COLUMNS // columns)
    lighter = {"store.points": (_USUAL_POINTS, points), "store.paths": (_USUAL_STORED, paths)}
    return {
        key: fewer
        for key, (usual, fewer) in lighter.items()
        if key not in given and str(composed[key]) == str(usual)
    }


def _measure(values: Values, t_start: float, duration: float) -> Measure:
    distribution, covariance, spectrum = (
        values.flag(f"measure.{name}") for name in ("distribution", "covariance", "spectrum")
    )
    if (text := values.text("measure.start")) is None:
        return Measure(distribution, covariance, spectrum)
    with inside("measure.start"):
        if not (distribution or spectrum):
            raise InputError("is read only with measure.distribution=true or measure.spectrum=true")
        if not 0 <= (start := number(text) - t_start) <= duration:
            span = f"from {t_start:g} to t_end={t_start + duration:g}"
            raise InputError(f"must be a time {span}, not {quoted(text)}")
    return Measure(distribution, covariance, spectrum, start)


def _refuse_what_cannot_adapt(settings: Settings) -> None:
    if not settings.adapt:
        return
    if not settings.plan.method.correction:
        corrected = Method(settings.scheme, "additive").name
        raise InputError(
            f"adapt: judges a step by its correction, and scheme={settings.scheme} has none; use"
            f" scheme={corrected}"
        )
    if settings.reference == "fine" and settings.refine.bit_count() != 1:
        raise InputError(
            f"reference.refine: must be a power of 2 under adapt, whose steps split by halves, not"
            f" {settings.refine}; try {1 << settings.refine.bit_length()}"
        )
    if settings.watch == "steps" and settings.model.is_watched:
        raise InputError("adapt: moves the steps, and so what watch=steps means; leave one out")


def _refuse_combinations(settings: Settings) -> None:
    """Raise InputError if one feature in use lists another under `refuses`, or is past a limit.

    The keys below are the names that those lists use.
    """
    used: dict[str, Feature | bool | None] = {
        "data": FIT if settings.fit else None,
        f"correction={settings.correction}": settings.plan.correction,
        f"sampling={settings.sampling}": SAMPLINGS[settings.sampling],
        "tolerance": TOLERANCE if settings.goal else None,
        "sensitivity": SENSITIVITY if settings.sensitivity else None,
        "absolute_tolerance": bool(settings.goal and settings.goal.absolute),
        "t_end=inf": LONG_RUN if settings.model.is_endless else None,
        "measure.start": settings.measure.start is not None,
        "rare": RARE if settings.rare else None,
        "watch=steps": settings.watch == "steps" and settings.model.is_watched,
        "adapt": bool(settings.adapt),
        "walls": bool(settings.model.walls),
        "events": bool(settings.model.events),
        f"reference={settings.reference}": True,
        "shards": settings.shards > 1,
        "slopes": bool(settings.slopes.parameters),
        "tilt": bool(settings.model.tilt),
    }
    for name, feature in used.items():
        if not isinstance(feature, Feature):
            continue
        for other, reason in feature.refuses.items():
            if used.get(other):
                raise InputError(f"{name} {reason}")
        if excess := feature.excess(settings.plan):
            raise InputError(f"{name}: {excess}")
