"""What a model's compiled code depends on, apart from the values of its constants."""

from .language.expressions import Expression, walk
from .model import Model


def _roots(model: Model) -> list[Expression]:
    bounds = [bound for pair in model.bounds.values() for bound in pair]
    return [
        *(*model.drift, *model.diffusion.values(), *model.tilt.values()),
        *(*model.observables.values(), *model.exact, *bounds),
        *(part for parts in model.between_steps for part in parts),
    ]


def constants(model: Model) -> list[Expression]:
    """The numbers in the model, in the order of the clock."""
    return [part for part in walk(_roots(model)) if part.is_number]


def structure(model: Model) -> object:
    """All that the generated code depends on."""
    sizes = len(model.states), len(model.noises), len(model.inputs), len(model.observables)
    patterns = list(model.diffusion), list(model.tilt), list(model.bounds)
    return sizes, patterns, model.stratonovich, [root.key for root in _roots(model)]
