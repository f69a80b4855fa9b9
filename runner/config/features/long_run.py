"""What t_end=inf asks of the other settings, and where its search starts."""

import math

import numpy as np

from ....models.errors import InputError, inside
from ....models.language.expressions import evaluate
from ....models.model import Model
from ....models.signals.ringing import modes_at_start
from ...kernel.assembly import Feature
from ...numerics.plan import Plan
from ...numerics.tolerance.goal import Goal
from ..values import Values

FIRST_STEPS = 64  # to the horizon that stands in until one is chosen
_SAVED_TIMES = range(65, 10_002)  # enough for the windows, and few enough for any horizon
_STEP_TIMES_RATE = 0.25
_DT_IF_UNKNOWN = 1 / 16
_WEIGHTS_COLLAPSE = "outlasts any weights, which end on one path; use correction=additive"


def _excess(plan: Plan) -> str | None:
    if plan.model.inputs:
        name, signal = next(iter(plan.model.inputs.items()))
        return (
            f"the input {name} is a record that ends at t={signal.times[-1]:g}, so it cannot serve"
            " an endless run; describe it under `spectra`, or give a finite t_end"
        )
    if plan.grid.points not in _SAVED_TIMES:
        return (
            f"takes its averages from the saved times, so store.points must be from"
            f" {_SAVED_TIMES[0]} to {_SAVED_TIMES[-1]:,}; change it, or leave it out"
        )
    return None


LONG_RUN = Feature(
    lambda assembly: None,  # it needs nothing of the time loop
    refuses={
        "tilt": "outlasts the weights of a tilt; remove the tilt, and rare events are still found",
        "correction=weights": _WEIGHTS_COLLAPSE,
        "slopes": "gives no slopes; sweep the parameter, or give a finite t_end",
        "reference=fine": "has no reference, since its bound does that work; leave reference out",
        "reference=exact": "has no reference, since its bound does that work; leave reference out",
        "measure.start": "does not know its horizon beforehand; leave measure.start out",
    },
    excess=_excess,
)


def check_goal(goal: Goal | None, model: Model) -> None:
    with inside("t_end=inf"):
        if not goal:
            raise InputError("needs a tolerance, which chooses the horizon; add tolerance=2%")
        if states := [name for name in goal.targets if name in model.states]:
            raise InputError(
                f"gives the limits of observables, and {states[0]} is a state; add an observable,"
                f" such as mean_square: {states[0]}^2"
            )
        if others := [name for name in goal.rare or () if name not in goal.targets]:
            raise InputError(
                f"needs each name in `rare` to be a target; add {others[0]} to targets"
            )


def first_horizon(values: Values, model: Model) -> tuple[float, float]:
    """With its step. A model that names no dt gets one from its fastest motion at the start."""
    at, modes = model.at_start(), modes_at_start(model)
    rates = [evaluate(event.rate, at) for event in model.events if event.rate]
    rates += [2 * math.pi * spectrum.band[1] for spectrum in model.spectra.values()]
    fastest = max([*rates, *np.abs([] if modes is None else modes), 1 / model.shortest_delay])
    guess = 2.0 ** math.floor(math.log2(_STEP_TIMES_RATE / fastest)) if fastest else _DT_IF_UNKNOWN
    dt = values.positive("dt") or model.dt or guess
    if not values.text("dt") and model.delays:  # so that a kink at t=0 comes back on a step
        dt = model.shortest_delay / math.ceil(model.shortest_delay / dt * (1 - 1e-9))
    return FIRST_STEPS * dt, dt
