"""The settings of a fit. What follows its last datum is an ordinary run: the forecast."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ....models.errors import InputError, inside, unknown
from ....models.fitting.data import Data, GivenColumns, checked, read_data
from ....models.fitting.unknowns import resumed, with_priors
from ....models.indexed.names import with_elements
from ....models.inputs.options import options_of
from ....models.language.scope import Scope
from ....models.model import Model
from ....models.uncertain.suites import suite_of
from ...kernel.assembly import Feature
from ...kernel.method import PLAIN_SCHEME, Method
from ...numerics.fit.conclusion import Conclusion
from ...numerics.fit.filters import GAUSSIAN, PARTICLE, Way
from ...numerics.fit.problem import MOST_STEPS, MOST_UNKNOWNS, Problem
from ..values import Values, names_in
from .tolerance import read_budget

_OPTIONS = ("time", "dt", "column", "scale", "time_scale", "skip", "decimal", "date_order")
DATA_KEYS = tuple(f"data.{option}" for option in _OPTIONS)
_FORECAST_PATHS, _BUDGET = 8192, 5e10
_INSTANT = 2.0**-40  # of the times: with no forecast, the run takes one step that is so short
_ASK_LATER = "is not taken with it; fit first, and then ask that of fitted.yaml"
_OTHER_QUESTIONS = ("tolerance", "rare", "slopes", "sensitivity")

FIT = Feature(
    lambda assembly: None,  # its filters have populations of their own
    refuses={
        **{name: f"is for a fit, and {name} {_ASK_LATER}" for name in _OTHER_QUESTIONS},
        **{
            f"correction={name}": "is for a fit, whose filters take correction=additive"
            for name in ("parabolic", "weights", "kushner")
        },
        "tilt": "is for a fit, whose filters take no tilt; remove that",
        "adapt": "is for a fit, which chooses one step for all paths; leave adapt out",
        "shards": "is for a fit, which uses the threads of one machine; leave shards out",
        "watch=steps": "is for a fit, whose events must not depend on its step; leave watch out",
    },
)


@dataclass(frozen=True, eq=False)
class Fit:
    problem: Problem
    asked: Model  # before `fit` gave it further priors
    t_end: float  # of the forecast; without one, the last datum's time
    config: Mapping[str, Any]  # in place of the forecast's own settings
    conclusion: Conclusion | None = None

    @property
    def forecasts(self) -> bool:
        return bool(self.t_end > self.problem.data.times[-1])

    def forecast(self, given: Collection[str]) -> tuple[Model, dict[str, Any]]:
        """Its model and its settings, until the fit has found their start and their step."""
        problem, last = self.problem, float(self.problem.data.times[-1])
        instant = _INSTANT * (max(abs(last), abs(problem.model.t_start)) or 1)
        start = last if self.forecasts else last - instant
        usual = {
            "ensemble": _FORECAST_PATHS,
            **({} if self.forecasts else {"reference.name": "none"}),
        }
        settings = {key: value for key, value in usual.items() if key.split(".")[0] not in given}
        times = {"t_end": repr(self.t_end), "dt": repr(min(problem.first_dt, self.t_end - start))}
        return resumed(problem.model, start, self.t_end), settings | times | {"budget": None}


def _refusal(model: Model) -> str | None:
    if not model.measurements:
        return "has no `measurements`; give the law of each column, as in y: normal(x, 0.1)"
    if not model.states:
        return "has no states; a fit needs one, if only as x: 0 with a drift of 0"
    if model.signals:
        return (
            "has spectra or delays, whose past no filter carries; write the load as a filtered"
            " noise, or the delay as a chain of states"
        )
    if model.document.get("samples") or any(suite_of(name) != name for name in model.inputs):
        return "draws from a table or a suite; give each parameter a law, and each input one record"
    if model.is_endless or model.tangent:
        return "has t_end=inf or lyapunov(); fit it without, and then ask that of fitted.yaml"
    return None


def _refuse_forecast(model: Model) -> None:
    moving = [*model.drift, *model.diffusion.values()]
    moving += [v for e in model.events for v in (e.when or e.rate, *e.changes.values()) if v]
    if any(event.stops for event in model.events) or any("count" in v.uses for v in moving):
        raise InputError(
            "t_end: a forecast starts from the states alone, and this model also stops or moves by"
            " a count; keep that in a state, or leave t_end out"
        )


def _fitted_names(values: Values, model: Model) -> list[str]:
    names = with_elements(
        names_in(values.text("fit") or ""), [*model.parameters, *model.drawn_names]
    )
    for name in names:
        if name not in model.parameters and name not in model.with_own_law:
            raise unknown("fixed parameter", name, model.parameters)
    return list(dict.fromkeys(name for name in names if name in model.parameters))


def _check(problem: Problem) -> None:
    model, count = problem.model, problem.unknowns.dimension
    if not model.with_own_law:
        raise InputError(
            "data: nothing is unknown; give a parameter a law as its prior, or name it in fit=[...]"
        )
    if count > MOST_UNKNOWNS:
        raise InputError(f"data: there are {count} unknowns, and the limit is {MOST_UNKNOWNS}")
    if problem.filter and (refusal := problem.refusals[problem.filter]):
        raise InputError(f"filter={problem.filter} {refusal}; leave filter out")
    if not problem.filters:
        found = "; and ".join(
            dict.fromkeys(f"the {k} filter {v}" for k, v in problem.refusals.items())
        )
        only = f"with no noise in the motion, a fit {problem.refusals.get('none')}"
        raise InputError(f"data: {only if 'none' in problem.refusals else found}")
    if (steps := problem.steps(Way(problem.filters[0])).sum()) > MOST_STEPS:
        raise InputError(
            f"data: it takes {steps:.3g} steps from t={model.t_start:.10g} to the last datum, and"
            f" the limit is {MOST_STEPS:.0e}; set t_start near the first datum, or raise dt"
        )


def read_fit(composed: Mapping[str, Any], model: Model, stored: Data | None) -> Fit | None:
    """None without data. `stored` are those of a result that is repeated."""
    values = Values(composed)
    options = {key.removeprefix("data."): text for key in DATA_KEYS if (text := values.text(key))}
    if not (source := values.text("data.file")):
        if key := next((k for k in ("fit", "filter", *DATA_KEYS) if values.text(k)), None):
            raise InputError(f"{key}: is read only with data; add that, as in data=record.csv")
        return None
    with inside("data"):
        if refusal := _refusal(model):
            raise InputError(f"{model.name} {refusal}")
        given = composed["data.file"]
        read = stored or read_data(
            given if isinstance(given, GivenColumns) else source,
            options_of({"file": source, **options}, Scope()),
            model,
        )
    asked_end = values.positive("t_end") or model.t_end
    with inside("data"):
        data = checked(read, model, asked_end)
    last = float(data.times[-1])
    t_end = asked_end if asked_end and not math.isclose(asked_end, last, rel_tol=1e-9) else last
    if t_end > last:
        _refuse_forecast(model)
    with inside("fit"):
        names = _fitted_names(values, model)
        with_unknowns = with_priors(model, names, t_end) if names else model
    scheme = values.choice("scheme", tuple(PLAIN_SCHEME))
    problem = Problem(
        with_unknowns,
        data,
        Method(PLAIN_SCHEME[scheme], None if PLAIN_SCHEME[scheme] == scheme else "additive"),
        values.whole("seed", 0, 2**63 - 1),
        read_budget(values, _BUDGET),
        values.positive("dt") or model.dt,
        values.word("filter", (GAUSSIAN, PARTICLE)) if values.text("filter") else None,
    )
    _check(problem)
    config: dict[str, Any] = {
        "dt": problem.dt,
        "t_end": asked_end,
        "data": {"file": source, **options},
    }
    config |= {"fit": names or None, "filter": problem.filter, "budget": problem.budget}
    return Fit(problem, model, t_end, config)
