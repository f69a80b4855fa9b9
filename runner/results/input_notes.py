"""What a report says of the measured inputs: how they were read, and whether the run meets them."""

from collections.abc import Iterator

import numpy as np

from ...models.inputs.signals import Signal, as_run
from ...models.structure import read_inputs
from ...models.uncertain.suites import suite_of
from ..config.settings import Settings
from ..numerics.statistics.statistic import Doubt
from .wording import kind_of


def notes_on_inputs(settings: Settings) -> Iterator[str]:
    """Of a suite's records, only the first with each kind of note is named."""
    alike: dict[tuple[str, str], list[str]] = {}
    model = settings.model
    names, lagged = list(model.records), list(model.inputs)[len(model.records) :]
    # One that is read only with a lag is judged as it is read.
    unread = {lag.state for lag in model.input_lags} - read_inputs(model) if lagged else set()
    readings = [(name, k, 0.0) for k, name in enumerate(names) if k not in unread]
    readings += [(n, k, tau) for n, (k, tau, _) in zip(lagged, model.input_lags, strict=True)]
    for label, k, lag in readings:
        signal = as_run(model.records[names[k]], None, model.t_start - lag)
        suite = suite_of(names[k])
        for note in _of_input(label, signal, settings):
            kind = kind_of(note.replace(label, "")) if suite != label else note
            alike.setdefault((suite, kind), []).append(note)
    for first, *others in alike.values():
        more = f" The like holds for {len(others)} more of its records or lags." * bool(others)
        yield type(first)(first + more)


def _of_input(name: str, signal: Signal, settings: Settings) -> Iterator[str]:
    yield from (f"The input {name} {note}" for note in signal.notes)
    if signal.times[0] >= settings.t_end or signal.times[-1] <= 0:
        yield Doubt(
            f"The input {name} is 0 throughout: its samples run from t={signal.times[0]:g} to"
            f" {signal.times[-1]:g}, and the run from 0 to {settings.t_end:g}. Shift its times"
            " to start at 0, or correct `time`, `time_scale` or t_end."
        )
        return
    if settings.t_end > signal.times[-1] * (1 + 1e-9):
        yield f"The run outlasts the input {name}, which is 0 after t={signal.times[-1]:g}."
    if signal.times[0] > settings.dt:
        yield f"The input {name} is 0 until its first sample, at t={signal.times[0]:g}."
    times = signal.times[: np.searchsorted(signal.times, settings.t_end) + 1]
    spacing = signal.spacing
    if settings.dt > (times[2:] - times[:-2]).min(initial=np.inf):  # a peak may lie between
        spacing = min(spacing, np.diff(times).min())
    if settings.dt > 1.001 * spacing and not settings.goal:
        yield f"dt steps over samples of the input {name}. Use dt={spacing:g} or less."
