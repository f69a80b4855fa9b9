"""What subset simulation takes, and what it cannot be joined with. docs/rare.md lists these."""

from ....models.model import Model
from ...kernel.assembly import Feature
from ...kernel.corrections import CORRECTIONS
from ...kernel.method import Method

USUAL_REPLICAS, FEWEST_REPLICAS, MOST_REPLICAS = 32, 2, 1_000_000
SMALLEST = 1e-13  # the least probability that is sure to be reached
FLOOR = 1e-16  # where a pilot gives up
MOST_LISTED = 250_000  # random numbers of a path's steps, and again of its events

_NEEDS_PLAIN_PATHS = "moves paths that have no weights; use correction=additive or parabolic"
RARE = Feature(
    lambda assembly: None,  # its chains have time loops of their own
    refuses={
        "tilt": "takes the place of a tilt; leave out the one or the other",
        "correction=weights": _NEEDS_PLAIN_PATHS,
        "correction=kushner": _NEEDS_PLAIN_PATHS,
    },
)


def can_chain(model: Model, method: Method) -> bool:
    """Whether nothing that RARE refuses is in use."""
    is_refused = f"correction={method.correction}" in RARE.refuses
    return model.is_random and not (model.tilt or is_refused)


def most_steps(model: Model, method: Method) -> int:
    correction = CORRECTIONS.get(method.correction or "")
    per_noise = 2 if correction and correction.has_areas else 1
    return MOST_LISTED // (per_noise * len(model.noises) + 1)
