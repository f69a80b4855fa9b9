"""Refuse the settings that cannot be joined, each by its name."""

from ...models.errors import InputError
from ..kernel.assembly import Feature
from ..kernel.features import SAMPLINGS
from ..kernel.method import Method
from ..numerics.rare.limits import RARE
from ..numerics.tolerance.goal import TOLERANCE
from .features.fit import FIT
from .features.long_run import LONG_RUN
from .features.sensitivity import SENSITIVITY
from .settings import Settings


def _refuse_what_cannot_adapt(settings: Settings) -> None:
    if not settings.adapt:
        return
    if not settings.plan.method.correction:
        corrected = Method(settings.scheme, "additive").name
        raise InputError(
            f"adapt: judges a step by its correction, and scheme={settings.scheme} has none; use"
            f" scheme={corrected}"
        )
    if settings.reference == "fine" and settings.refine.bit_count() != 1:
        raise InputError(
            f"reference.refine: must be a power of 2 under adapt, whose steps split by halves, not"
            f" {settings.refine}; try {1 << settings.refine.bit_length()}"
        )
    if settings.watch == "steps" and settings.model.is_watched:
        raise InputError("adapt: moves the steps, and so what watch=steps means; leave one out")


def refuse_combinations(settings: Settings) -> None:
    """Raise InputError if one feature in use lists another under `refuses`, or is past a limit.

    The keys below are the names that those lists use.
    """
    used: dict[str, Feature | bool | None] = {
        "data": FIT if settings.fit else None,
        f"correction={settings.correction}": settings.plan.correction,
        f"sampling={settings.sampling}": SAMPLINGS[settings.sampling],
        "tolerance": TOLERANCE if settings.goal else None,
        "sensitivity": SENSITIVITY if settings.sensitivity else None,
        "absolute_tolerance": bool(settings.goal and settings.goal.absolute),
        "t_end=inf": LONG_RUN if settings.model.is_endless else None,
        "measure.start": settings.measure.start is not None,
        "rare": RARE if settings.rare else None,
        "watch=steps": settings.watch == "steps" and settings.model.is_watched,
        "adapt": bool(settings.adapt),
        "walls": bool(settings.model.walls),
        "events": bool(settings.model.events),
        f"reference={settings.reference}": True,
        "shards": settings.shards > 1,
        "slopes": bool(settings.slopes.parameters),
        "tilt": bool(settings.model.tilt),
    }
    for name, feature in used.items():
        if not isinstance(feature, Feature):
            continue
        for other, reason in feature.refuses.items():
            if used.get(other):
                raise InputError(f"{name} {reason}")
        if excess := feature.excess(settings.plan):
            raise InputError(f"{name}: {excess}")
    _refuse_what_cannot_adapt(settings)
