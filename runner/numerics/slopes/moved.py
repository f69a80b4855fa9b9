"""A model with one parameter moved, which takes the same random numbers in the same places."""

from dataclasses import replace

from ....models.errors import InputError
from ....models.files import model_with
from ....models.inputs.options import Options
from ....models.inputs.signals import Signal
from ....models.model import Model
from ....models.signals.lags import with_inputs

_WIDEST_MOVE = 4  # that a tolerance makes, over those of a run without one


def moved(model: Model, parameter: str, value: float, t_end: float) -> Model:
    """No file is read again. Raises InputError if the model does not allow that value."""
    changes, samples = {f"parameters.{parameter}": repr(value)}, model.samples | model.arrays
    end = repr(model.t_start + t_end)
    other = model_with(model.document, changes, model.name, samples=samples, t_end=end)
    for coherence in other.coherences:
        coherence.check_roughly()
    records = {
        name: _rescaled(name, record, model.input_options[name], other.input_options[name])
        for name, record in model.records.items()
    }
    other = with_inputs(replace(other, records=records), other.input_lags)
    spectra = {
        name: replace(spectrum, like=model.spectra[name].like or model.spectra[name])
        for name, spectrum in other.spectra.items()
    }
    groups = zip(other.coherences, model.coherences, strict=True)
    coherences = tuple(replace(new, like=old.like or old) for new, old in groups)
    starts = zip(other.start, model.start, strict=True)
    start = tuple(replace(new, is_drawn=old.is_drawn) for new, old in starts)
    return replace(other, spectra=spectra, coherences=coherences, start=start)


def with_draws_of(model: Model, others: list[Model]) -> Model:
    """The model, with a place for every random number that it would have in those others."""
    are_drawn = (any(other.start[i].scale for other in others) for i in range(len(model.states)))
    start = tuple(replace(s, is_drawn=d) for s, d in zip(model.start, are_drawn, strict=True))
    spectra = {}
    for name, spectrum in model.spectra.items():
        more = max(0, *(other.spectra[name].lead - spectrum.lead for other in others))
        like = replace(spectrum, lead=spectrum.lead + _WIDEST_MOVE * more)
        spectra[name] = replace(spectrum, like=like)
    coherences = tuple(replace(each, like=replace(each)) for each in model.coherences)
    return replace(model, start=start, spectra=spectra, coherences=coherences)


def _rescaled(name: str, signal: Signal, old: Options, new: Options) -> Signal:
    if new == old:
        return signal
    if not old.scale:
        raise InputError(f"the input {name} has the scale 0; move the factor to where it is used")
    stretch = (new.dt or 1) * (new.time_scale or 1) / ((old.dt or 1) * (old.time_scale or 1))
    return replace(
        signal, times=signal.times * stretch, values=signal.values * new.scale / old.scale
    )
