"""The settings `rare` and `replicas`, and the subset simulations that follow from them."""

from dataclasses import replace
from typing import Any

from ....models.errors import InputError, inside, unknown
from ....models.indexed.names import with_elements
from ....models.model import Model
from ....models.rare.ways import ways_of
from ...kernel.grid import TimeGrid
from ...kernel.method import Method
from ...numerics.plan import RareRun
from ...numerics.rare.limits import (
    FEWEST_REPLICAS,
    MOST_REPLICAS,
    USUAL_REPLICAS,
)
from ..values import NO, Values, names_in

_REPLICAS_PER_PAIRED = 4
_FEWEST_PAIRED = 8
_FEWEST_FOR_A_BOUND = 16


def read_rare(
    values: Values, model: Model, has_tolerance: bool
) -> tuple[tuple[str, ...] | None, int | None]:
    """The names and the replicas. Either is None if it is left to a tolerance, or not in use."""
    text = values.text("rare")
    with inside("rare"):
        names = None if text is None else _names(text, model)
    if not has_tolerance:
        names = names or None  # rare=none only keeps a tolerance from choosing it
    if values.text("replicas") is None:
        return names, USUAL_REPLICAS if names and not has_tolerance else None
    may_be_chosen = has_tolerance and names is None
    if not (names or may_be_chosen):
        raise InputError("replicas: is read only with rare=NAME or a tolerance; add one of those")
    fewest = _FEWEST_FOR_A_BOUND if has_tolerance else FEWEST_REPLICAS
    return names, values.whole("replicas", fewest, MOST_REPLICAS)


def _names(text: str, model: Model) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(with_elements(names_in(text), model.columns)))
    if text.lower() in (*NO, "none") and text not in model.observables:
        return ()
    for name in names:
        if name in model.states or not model.observables:
            raise InputError(
                "takes observables; add one to the model, such as"
                f" failed: ever({name if name in model.states else model.states[0]} > 3)"
            )
        if name not in model.observables:
            raise unknown("observable", name, model.observables)
        with inside(name):
            ways_of(model, name)
    if names and not model.is_random:
        raise InputError(f"nothing in {model.name} is random, so one path tells all; leave it out")
    return names


def rare_config(names: tuple[str, ...] | None, replicas: int | None) -> dict[str, Any]:
    """Those that are set. What a tolerance chose stands in its verdict."""
    entries = {"rare": None if names is None else list(names), "replicas": replicas}
    return {key: value for key, value in entries.items() if value is not None}


def runs_at_one_step(
    names: tuple[str, ...], replicas: int | None, method: Method, grid: TimeGrid, reference: str
) -> tuple[RareRun, ...]:
    """A reference cannot see a rare event, so a smaller run of pairs takes its place."""
    runs = [RareRun(name, method, grid, replicas or USUAL_REPLICAS) for name in names]
    pairs = [
        replace(
            r, replicas=max(r.replicas // _REPLICAS_PER_PAIRED, _FEWEST_PAIRED), pairing="paired"
        )
        for r in runs
        if reference != "none"
    ]
    return *runs, *pairs
