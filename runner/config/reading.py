"""A job's composed values -> its checked Settings."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ...models.errors import InputError, inside, quoted
from ...models.fitting.data import Data
from ...models.language.parser import number
from ...models.model import Model
from ..kernel.between.watches import WATCHES
from ..kernel.corrections import CORRECTIONS
from ..kernel.features import SAMPLINGS
from ..kernel.grid import MOST_STEPS
from ..kernel.method import MOST_PARTS, PLAIN_SCHEME
from ..numerics.plan import MOST_PATHS, Measure
from ..numerics.statistics.spectrum import FEWEST_TIMES, Segments
from .combinations import refuse_combinations
from .features.adapt import read_adapt
from .features.fit import read_fit
from .features.long_run import check_goal, first_horizon
from .features.plots import read_plots
from .features.rare import (
    read_rare,
)
from .features.signals import check_signals
from .features.slopes import read_slopes, ready_for_slopes
from .features.tolerance import first_guesses, read_goal
from .settings import Settings
from .values import Values

REFERENCES = ("fine", "paper", "exact", "file", "none")
_LIGHT_COLUMNS = 50  # states, observables and noises
_USUAL_POINTS, _FEWEST_POINTS, _USUAL_STORED, _FEWEST_STORED = 1001, 51, 200, 8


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
    refuse_combinations(settings)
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
