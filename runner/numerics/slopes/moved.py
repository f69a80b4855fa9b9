"""A model with one parameter moved, which takes the same random numbers in the same places."""

from dataclasses import replace

from ....models.errors import InputError
from ....models.files import model_with
from ....models.inputs.options import Options
from ....models.inputs.signals import Signal, as_run
from ....models.model import Model


def moved(model: Model, parameter: str, value: float, t_end: float) -> Model:
    """No file is read again. Raises InputError if the model does not allow that value."""
    changes, samples = {f"parameters.{parameter}": repr(value)}, model.samples | model.arrays
    end = repr(model.t_start + t_end)
    other = model_with(model.document, changes, model.name, samples=samples, t_end=end)
    inputs = {}
    for name, options in other.input_options.items():
        record = _rescaled(name, model.records[name], model.input_options[name], options)
        inputs[name] = as_run(record, options.between, model.t_start)
    spectra = {
        name: replace(spectrum, like=model.spectra[name].like or model.spectra[name])
        for name, spectrum in other.spectra.items()
    }
    starts = zip(other.start, model.start, strict=True)
    start = tuple(replace(new, is_drawn=old.is_drawn) for new, old in starts)
    return replace(other, inputs=inputs, spectra=spectra, start=start)


def with_draws_of(model: Model, others: list[Model]) -> Model:
    """The model, with a place for every random number that it would have in those others."""
    are_drawn = (any(other.start[i].scale for other in others) for i in range(len(model.states)))
    start = tuple(replace(s, is_drawn=d) for s, d in zip(model.start, are_drawn, strict=True))
    spectra = {name: replace(spectrum, like=spectrum) for name, spectrum in model.spectra.items()}
    return replace(model, start=start, spectra=spectra)


def _rescaled(name: str, signal: Signal, old: Options, new: Options) -> Signal:
    if new == old:
        return signal
    if not old.scale:
        raise InputError(f"the input {name} has the scale 0; move the factor to where it is used")
    stretch = (new.dt or 1) * (new.time_scale or 1) / ((old.dt or 1) * (old.time_scale or 1))
    return replace(
        signal, times=signal.times * stretch, values=signal.values * new.scale / old.scale
    )
