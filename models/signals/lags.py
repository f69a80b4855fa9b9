"""`load(t - lag)`: a further load or input, which reads the same record earlier."""

from collections.abc import Sequence
from dataclasses import replace

from ..inputs.signals import as_run
from ..language.delays import Delay
from ..model import Model


def with_inputs(model: Model, lags: Sequence[Delay]) -> Model:
    """With its `inputs` made from its `records`."""
    names = list(model.records)
    options = {name: model.input_options[name] for name in names}
    inputs = {
        name: as_run(record, options[name].between, model.t_start)
        for name, record in model.records.items()
    }
    for k, tau, _ in lags:
        label = f"{names[k]}(t - {tau:g})"
        while label in inputs:  # two parameters may have one value
            label += " "
        inputs[label] = replace(inputs[names[k]], times=inputs[names[k]].times + tau)
        options[label] = options[names[k]]
    return replace(model, inputs=inputs, input_options=options, input_lags=tuple(lags))


def with_lags(model: Model, lags: Sequence[Delay]) -> Model:
    """Those of its spectra."""
    spectra = dict(model.spectra)
    for k, tau, _ in lags:
        name = list(spectra)[k]
        spectra[name] = replace(spectra[name], lead=max(spectra[name].lead, tau))
    return replace(model, spectra=spectra, lags=tuple(lags))
