"""What sensitivity=true asks of the model and the other settings."""

from ...kernel.assembly import Feature
from ...numerics.plan import Plan
from ...numerics.sensitivity.shares import swaps_of

MOST_FACTORS = 64
_NEEDS_PLAIN_PATHS = "compares paths that have no weights; "


def _excess(plan: Plan) -> str | None:
    model, factors = plan.model, len(swaps_of(plan.model))
    if not model.observables.keys() - model.of_means.keys():
        return "shares the variance of an observable; add one to the model, such as square: x^2"
    if not factors:
        return f"nothing in {model.name} is random; give a parameter a law, as in normal(1, 0.1)"
    if factors > MOST_FACTORS:
        return (
            f"the model has {factors} factors, and the limit is {MOST_FACTORS}; join some as a"
            " family, such as k[i]"
        )
    return None


SENSITIVITY = Feature(
    lambda assembly: None,  # its runs only swap their draws
    refuses={
        "tilt": _NEEDS_PLAIN_PATHS + "remove the tilt",
        "correction=weights": _NEEDS_PLAIN_PATHS + "use correction=additive",
        "correction=kushner": "compares paths that are independent; use correction=additive",
        "rare": "needs ordinary paths; leave it out, and rare= reports what the failing paths drew",
        "slopes": "and slopes are two questions; ask them in two runs",
        "t_end=inf": "needs a finite t_end; give one, and for a steady value, average(e, start)",
        "absolute_tolerance": "holds each share to the tolerance; leave absolute_tolerance out",
    },
    excess=_excess,
)
