"""What a model's compiled code depends on, apart from the values of its constants."""

from .language.expressions import ONE, Expression, walk
from .model import Model


def _roots(model: Model) -> list[Expression]:
    """Every expression that is compiled, in a fixed order."""
    bounds = [bound for pair in model.bounds.values() for bound in pair]
    return [
        *(*model.drift, *model.diffusion.values(), *model.tilt.values()),
        *(*model.observables.values(), *model.ingredients),
        *(*model.exact, *bounds, *model.history.values()),
        *(part for parts in (*model.between_steps, *model.margins) for part in parts),
        *(spectrum.factor or ONE for spectrum in model.spectra.values()),
        *(*model.drawn, *(start.formula for start in model.start if start.formula)),
        *(part for event in model.events for part in (event.rate, *event.changes.values()) if part),
    ]


def constants(model: Model) -> list[Expression]:
    """The numbers in the model, in the order in which compiled code is given their values."""
    return [part for part in walk(_roots(model)) if part.is_number]


def read_inputs(model: Model) -> set[int]:
    """The numbers of those that some term reads."""
    return {part.index for part in walk(_roots(model)) if part.op == "input"}


def pack_rows(model: Model) -> dict[str, range]:
    """Which rows of a pack of paths hold each kind of variable that the model's code reads."""
    counts = {
        "state": len(model.states),
        "running": len(model.running),
        "log_z": 1,  # here, so that a pack may begin as a frame does
        "range": 2 * len(model.between_steps.cores),
        "count": len(model.events),
        "drawn": len(model.drawn),
        "draw": len(model.draws),
        "mark": len(model.marks),
    }
    rows, start = {}, 0
    for kind, count in counts.items():
        rows[kind] = range(start, start + count)
        start += count
    return rows


def structure(model: Model) -> object:
    """All that the generated code depends on."""
    counted = model.states, model.noises, model.inputs, model.observables, model.ingredients
    sizes = [len(each) for each in counted]
    signals = model.loads, [delay.state for delay in model.delays], list(model.history)
    patterns = list(model.diffusion), list(model.tilt), list(model.bounds), signals
    events = [(bool(event.rate), list(event.changes)) for event in model.events]
    draws = len(model.draws), len(model.marks), [bool(start.formula) for start in model.start]
    return sizes, patterns, events, draws, model.stratonovich, [root.key for root in _roots(model)]
