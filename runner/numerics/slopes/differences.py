"""A slope as a finite difference of runs that share their random numbers.

δ is the change. Under a tolerance each slope is one more target of the ladder, and the same
difference is also taken over 2δ. Half of the gap between the two, with two of its standard errors,
bounds what δ leaves; for a smooth mean the truth is a third. Once that is clearly over a quarter of
the tolerance, δ is halved and the search begins again. Two changes that both step over a narrow
feature would agree. So δ is also halved if a difference over δ/300 disagrees, where paths are
continuous in the parameter, or if an outcome that jumps moves by half its std.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ....models.errors import InputError
from ....models.model import Model
from ..estimator import Sampled
from .moved import moved
from .switches import is_continuous

Weights = dict[float, float]
"""Of the means of runs, by how many changes each one's parameter has moved; 0 is the main run."""
Means = Callable[[str], Sampled]
"""Gives those of the run with a role."""

_FLOOR = 0.1  # of |mean/parameter|: the least size that a slope counts as having
_TINY = 1 / 300  # of the change
_HALVINGS_AT_EDGES = 10  # of the change, where the model allows neither side


def slope_name(observable: str, parameter: str) -> str:
    return f"d{observable}/d{parameter}"


@dataclass(frozen=True)
class Difference:
    """The runs that give the slopes by one parameter. Their error goes as the change squared."""

    parameter: str
    change: float  # a share of `unit`
    is_checked: bool  # by the same difference over twice the change
    side: int  # 0 for a central difference, or else the one way in which the parameter moves
    unit: float  # the parameter's size, or 1 if that is 0
    models: Mapping[float, Model] = field(compare=False, repr=False)  # keyed as Weights are

    @classmethod
    def of(
        cls, model: Model, parameter: str, t_end: float, change: float, is_checked: bool
    ) -> "Difference":
        """One-sided at 0, where a mean may have a corner, and at the edge of what is allowed."""
        value = model.parameters[parameter]
        scales = [1, *[2] * is_checked, *[_TINY] * (is_checked and is_continuous(model))]
        unit, refusal = abs(value) or 1.0, None
        for halvings in range(_HALVINGS_AT_EDGES):
            size = change / 2**halvings
            for side in (0, 1, -1) if value else (1, -1):
                moves = {k for scale in scales for k in _stencil(side, scale)}
                try:
                    models = {
                        k: moved(model, parameter, value + k * size * unit, t_end)
                        for k in sorted(moves - {0})
                    }
                except InputError as error:
                    refusal = refusal or error
                else:
                    return cls(parameter, size, is_checked, side, unit, models)
        raise InputError(f"{parameter} cannot move either way ({refusal})")

    def role(self, moves: float, is_finer: bool = False) -> str:
        if not moves:
            return "reference" if is_finer else "main"
        return f"{self.parameter} {moves:+g}" + " finer" * is_finer

    def combined(self, means: Means, weights: Weights, is_finer: bool = False) -> Sampled:
        """The weights add up to 0, so the first run is taken from each: equal runs give just 0."""
        runs = [means(self.role(moves, is_finer)) for moves in weights]
        terms = zip(runs, weights.values(), strict=True)
        return Sampled.stacked([(run - runs[0]) * weight for run, weight in terms]).sum()

    def weights(self, scale: float = 1) -> Weights:
        """For the slope, over `scale` times the change."""
        length = scale * self.change * self.unit
        return {moves: weight / length for moves, weight in _stencil(self.side, scale).items()}

    @property
    def doubling(self) -> Weights:
        """What twice the change adds to the slope. That is 3 times its error, if it is smooth."""
        once, twice = self.weights(), self.weights(2)
        return {moves: twice.get(moves, 0) - once.get(moves, 0) for moves in once | twice}

    @property
    def shrinking(self) -> Weights | None:
        """What a tiny change adds to the slope, where paths are continuous in the parameter.

        Two changes that both step over a narrow feature agree, and this does not.
        """
        once, tiny = self.weights(), self.weights(_TINY)
        if not tiny.keys() - {0} <= self.models.keys():
            return None
        return {moves: tiny.get(moves, 0) - once.get(moves, 0) for moves in once | tiny}

    @property
    def bend(self) -> Weights:
        """How much the slope differs between the two halves of the stencil."""
        first = {0: -1, 1: 0, -1: -2}[self.side]
        return {
            first + k: weight / (self.change * self.unit) for k, weight in enumerate((1, -2, 1))
        }

    def least_size(self, mean: Any) -> Any:
        return _FLOOR * abs(mean) / self.unit


def _stencil(side: int, scale: float) -> Weights:
    if not side:
        return {-scale: -0.5, scale: 0.5}
    return {0: -1.5 * side, side * scale: 2.0 * side, 2 * side * scale: -0.5 * side}


def differences_of(
    model: Model, changes: Mapping[str, float], t_end: float, is_checked: bool
) -> tuple[Difference, ...]:
    return tuple(Difference.of(model, name, t_end, changes[name], is_checked) for name in changes)


def changes_of(differences: Iterable[Difference]) -> dict[str, float]:
    return {difference.parameter: difference.change for difference in differences}


def variants_of(
    differences: Iterable[Difference], is_paired: bool
) -> list[tuple[str, Model, bool]]:
    """Each run's role and model, and whether it takes the finer step of a pair.

    The coarser step of a pair needs only the runs of the slope itself, and only the finer has
    those of the tiny change.
    """
    return [
        (each.role(moves, is_finer), model, is_finer)
        for is_finer in (False, True)[: 1 + is_paired]
        for each in differences
        for moves, model in each.models.items()
        if is_finer or moves in (each.weights() if is_paired else each.weights() | each.weights(2))
    ]
