"""The time grid and the inputs, and the clocks of a step's two ends that follow from them."""

import ctypes

import numpy as np

from ...models.model import Model
from ..compiler.language import call, compiled
from ..compiler.records import Integers, Reals, Record
from ..compiler.terms import Coefficients
from .grid import TimeGrid
from .layout import Stepper

_INSIDE = 1e-5  # of a step: a held input is read so far within it, on the right side of a jump


class Schedule(Record):
    """The time grid, and the inputs' samples end to end."""

    dt: float
    t_end: float
    steps: int
    inputs: int
    input_first: Integers
    input_times: Reals
    input_values: Reals
    input_insets: Reals


def schedule_of(model: Model, grid: TimeGrid) -> Schedule:
    signals = model.inputs.values()
    are_held = [model.input_options[name].between == "hold" for name in model.inputs]
    return Schedule(
        dt=grid.dt,
        t_end=grid.t_end,
        steps=grid.steps,
        inputs=len(signals),
        input_first=np.cumsum([0, *(len(signal.times) for signal in signals)], dtype=np.int64),
        input_times=np.concatenate([np.zeros(0), *(signal.times for signal in signals)]),
        input_values=np.concatenate([np.zeros(0), *(signal.values for signal in signals)]),
        input_insets=_INSIDE * np.array(are_held, float),
    )


@compiled
def _input(schedule: Schedule, k: int, t: float) -> float:
    times, values = schedule.input_times, schedule.input_values
    low, high = schedule.input_first[k], schedule.input_first[k + 1] - 1
    slack = 1e-14 * t  # i·dt may miss the first or last sample by rounding
    if not times[low] - slack <= t <= times[high] + slack:
        return 0.0
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if times[middle] <= t else (low, middle)
    share = (t - times[low]) / (times[high] - times[low])
    return float(values[low] + share * (values[high] - values[low]))


@compiled
def set_clocks(w: Stepper, schedule: Schedule, t: float, later: float) -> None:
    start, end, inputs = w.start, w.end, schedule.inputs
    start.clock[0], end.clock[0] = t, later
    for k in range(inputs):
        inset = schedule.input_insets[k] * (later - t)
        now = start.clock[1 + k] = _input(schedule, k, t + inset)
        then = end.clock[1 + k] = _input(schedule, k, later - inset)
        slope = (then - now) / (later - t) if later > t else 0.0
        start.clock[1 + inputs + k] = end.clock[1 + inputs + k] = slope
    start.clock[1 + 2 * inputs] = end.clock[1 + 2 * inputs] = 0.5 * (t + later)
    call(start.tick, start.clock)
    call(end.tick, end.clock)


def set_clock_once(terms: Coefficients, t: float) -> Coefficients:
    """From Python, for terms that read no input."""
    terms.clock[0] = t
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(terms.tick)(terms.clock.ctypes.data)
    return terms
