"""What subset simulation takes, and what it cannot be joined with. docs/rare.md lists these."""

from ....models.errors import InputError
from ....models.model import Model
from ....models.rare.ways import ways_of
from ....models.signals.groups import lines_by_load
from ...kernel.assembly import Feature
from ...kernel.corrections import CORRECTIONS
from ...kernel.method import Method
from ..plan import Plan

USUAL_REPLICAS, FEWEST_REPLICAS, MOST_REPLICAS = 32, 2, 1_000_000
SMALLEST = 1e-13  # the least probability that is sure to be reached
FLOOR = 1e-16  # where a pilot gives up
MOST_LISTED = 250_000  # random numbers of a path's steps, and again of its events and of its loads


def line_numbers(model: Model, t_end: float) -> int:
    """The normals that a path's loads take."""
    return sum(2 * len(lines.variances) for lines in lines_by_load(model, t_end))


def has_room_for_loads(model: Model, t_end: float) -> bool:
    """Whether their records can be so long."""
    try:
        line_numbers(model, t_end)
    except InputError:
        return False
    return True


def most_steps(model: Model, method: Method) -> int:
    correction = CORRECTIONS.get(method.correction or "")
    per_noise = 2 if correction and correction.has_areas else 1
    return MOST_LISTED // (per_noise * len(model.noises) + 1)


def _excess(plan: Plan) -> str | None:
    if (count := line_numbers(plan.model, plan.grid.t_end)) > MOST_LISTED:
        return (
            f"keeps all of a path's random numbers, and its loads have {count:,}, over the limit of"
            f" {MOST_LISTED:,}; lower t_end or the band's top"
        )
    if plan.grid.steps > (most := most_steps(plan.model, plan.method)):
        return (
            f"keeps all of a path's random numbers, which limits this model to {most:,} steps, not"
            f" {plan.grid.steps:,}; raise dt, perhaps with adapt=true, or lower t_end"
        )
    return None


_NEEDS_PLAIN_PATHS = "moves paths that have no weights; use correction=additive or parabolic"
RARE = Feature(
    lambda assembly: None,  # only the chains' own populations have its stages
    refuses={
        "tilt": "takes the place of a tilt; leave out the one or the other",
        "correction=weights": _NEEDS_PLAIN_PATHS,
        "correction=kushner": _NEEDS_PLAIN_PATHS,
    },
    excess=_excess,
)


def is_servable(plan: Plan, name: str) -> bool:
    """Whether subset simulation could find the mean of this column, with the plan's settings."""
    model, method = plan.model, plan.method
    is_refused = model.tilt or f"correction={method.correction}" in RARE.refuses
    if is_refused or not model.is_random or name not in model.observables:
        return False
    try:
        ways_of(model, name)
    except InputError:
        return False
    return not _excess(plan)
