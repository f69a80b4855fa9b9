"""What a model's loads, delays and sums over time ask of the settings."""

from ....models.errors import InputError
from ....models.model import Model
from ....models.signals.groups import lines_by_load
from ...numerics.tolerance.goal import Goal

_TIGHTEST_WITH_LOADS = 1e-3


def check_signals(model: Model, dt: float, t_end: float, goal: Goal | None) -> None:
    lines_by_load(model, t_end)
    if goal and model.spectra and 0 < goal.relative < _TIGHTEST_WITH_LOADS and not goal.absolute:
        raise InputError(
            "tolerance: a load from a spectrum has a small error of its own, which no bound covers;"
            f" ask for {_TIGHTEST_WITH_LOADS:.1%} or more"
        )
    # A longer step extrapolates the past, and only a tolerance measures what that does.
    if not goal and dt > model.shortest_delay * (1 + 1e-9):
        raise InputError(
            f"dt={dt:g} is longer than the delay of {model.shortest_delay:g}; give"
            f" dt={model.shortest_delay:.10g} or less"
        )
    start, function = model.latest_start
    if start >= t_end and not model.is_endless:
        subject = "an average" if function == "average" else f"{function}()"
        raise InputError(
            f"{subject} starts at t={start:g}, which is not before t_end={t_end:g}; start it"
            " sooner, as at t_end/2, or raise t_end"
        )
    for name in goal.targets if goal else ():
        if name in model.endless_rainflows:
            raise InputError(f"tolerance: {model.endless_rainflows[name]}")
