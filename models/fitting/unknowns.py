"""What a fit must find, as functions of standard normals, and the models that follow from it."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..files import model_with
from ..inputs.signals import Array
from ..language.expressions import (
    Expression,
    apply,
    constant,
    degree,
    table_of,
    variable,
)
from ..model import Model, Start
from ..uncertain.values import values_at

SIGMA_POINT = math.sqrt(3)  # in standard deviations; it gives a normal's fourth moment too
_PRIOR_FACTOR = 10  # one std of the prior of a parameter under `fit`


def _rebuilt(model: Model, changes: dict[str, str], t_end: float) -> Model:
    samples = model.samples | model.arrays
    return model_with(model.document, changes, model.name, model.folder, samples, repr(t_end))


def with_priors(model: Model, names: Iterable[str], t_end: float) -> Model:
    """These fixed parameters become lognormal about their values."""
    changes = {}
    for name in names:
        if not (value := model.parameters[name]):
            raise InputError(
                f"{name} is 0, which tells no size; give it a prior of its own, as in normal(0, 1)"
            )
        changes[f"parameters.{name}"] = f"{value!r}*lognormal(0, log({_PRIOR_FACTOR}))"
    return _rebuilt(model, changes, t_end)


def resumed(model: Model, t_start: float, t_end: float) -> Model:
    """The model from a later time on. `with_table` then says where it stands."""
    later = _rebuilt(model, {"t_start": repr(t_start)}, t_end)
    return replace(later, document=model.document, is_under_way=True)


def with_table(model: Model, parameters: Array, states: Array) -> Model:
    """Each path takes its random parameters and its start from one row of the two tables."""
    row = apply("floor", apply("*", constant("the rows", len(states)), variable("draw")))

    def entry(origin: str, values: Array) -> Expression:
        return apply("entry", table_of(origin, values), row)

    starts = (
        Start(float(np.median(values)), float(values.std()), formula=entry(f"state {i}", values))
        for i, values in enumerate(states.T)
    )
    drawn = (entry(f"parameter {k}", values) for k, values in enumerate(parameters.T))
    return replace(
        model, start=tuple(starts), drawn=tuple(drawn), draws=(True,), correlations=(), factors={}
    )


def has_random_motion(model: Model) -> bool:
    has_noise = any(f.value != 0 for f in model.diffusion.values())
    return bool(has_noise or model.marks or any(event.rate for event in model.events))


class Unknowns:
    """The sampler has the normals behind the parameters, and a filter those of a random start.

    Where the motion is certain, no filter is needed, and the sampler has them all.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._draws, self._starts = model, list(model.draws), list[Expression]()
        for i, start in enumerate(model.start):
            location = constant(f"start {i}", start.location)
            if start.scale and not start.formula:
                self._draws.append(start.law == "uniform")
                draw = variable("draw", len(self._draws) - 1)
                location = apply("+", location, apply("*", constant("scale", start.scale), draw))
            self._starts.append(start.formula or location)
        everything = range(len(self._draws))
        own = {draw for draws in model.factors.values() for draw in draws}
        self._sampled = sorted(own if has_random_motion(model) else everything)
        self._filtered = [draw for draw in everything if draw not in self._sampled]
        self.dimension = len(self._sampled)

    def _normals(self, points: Array) -> Array:
        normals = np.zeros((len(self._draws), len(points)))
        normals[self._sampled] = points.T
        return normals

    def parameters(self, points: Array) -> Array:
        """By point and random parameter, from points[point, dimension]."""
        return values_at(self._model.drawn, self._draws, self._normals(points)).T

    def starts(self, points: Array, rng: np.random.Generator | None = None) -> Array:
        """By state and point. Without `rng`, what is random in them is at its median."""
        normals = self._normals(points)
        if rng:
            normals[self._filtered] = rng.standard_normal((len(self._filtered), len(points)))
        return values_at(self._starts, self._draws, normals)

    @np.errstate(all="ignore")
    def start_moments(self, points: Array) -> tuple[Array, Array]:
        """mean[state, point] and covariance[state, state, point], by sigma points."""
        centre = self.starts(points)
        mean, covariance = centre.copy(), np.zeros((len(centre), *centre.shape))
        for draw in self._filtered:
            normals = self._normals(points)
            normals[draw] = SIGMA_POINT
            above = values_at(self._starts, self._draws, normals)
            normals[draw] = -SIGMA_POINT
            below = values_at(self._starts, self._draws, normals)
            slope, bend = (above - below) / (2 * SIGMA_POINT), (above + below - 2 * centre) / 6
            mean += bend
            covariance += slope * slope[:, None] + 2 * bend * bend[:, None]
        return mean, covariance

    @np.errstate(all="ignore")
    def _has_normal_start(self) -> bool:
        """Whether the starts are linear in the filter's normals, as a few random points show."""
        rng = np.random.default_rng(0)
        normals = rng.standard_normal((len(self._draws), 8))
        values = []
        for share in 0, 1, 2:
            scaled = normals.copy()
            scaled[self._filtered] *= share
            values.append(values_at(self._starts, self._draws, scaled))
        return bool(np.allclose(values[0] + values[2], 2 * values[1], rtol=1e-9, atol=1e-300))

    @property
    def is_gaussian(self) -> bool:
        """Whether the state stays normal, so that a Gaussian filter errs by the step alone."""
        model, measured = self._model, self._model.measurements.values()
        linear = [*model.drift, *(each.first for each in measured)]
        level = [*model.diffusion.values(), *(each.second for each in measured)]
        is_linear = max(map(degree, linear)) <= 1 and not any(map(degree, level))
        return is_linear and not model.bounds and self._has_normal_start()
