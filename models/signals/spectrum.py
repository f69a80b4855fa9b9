"""A load's spectrum, as the variance in each of many narrow cells of frequency."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..inputs.signals import Array, Signal
from ..language.expressions import Expression

Density = Callable[[Array], Array]

_EVEN_CELLS, _GEOMETRIC_CELLS = 2**16, 2**14
_LOWEST = 1e-20  # of the band's top: where the geometric cells of a band from 0 begin
_GAUSS_POINTS = np.array([0.5 - 12**-0.5, 0.5 + 12**-0.5])  # as shares of a cell
_MOST_IN_A_CELL = 0.02  # of the variance
_MOST_NEAR_ZERO = 1e-4  # of the variance, in the lowest decade


@dataclass(frozen=True)
class Ringing:
    """A model's resonances. The default is the worst case: undamped, at any frequency."""

    decay: float = 0.0  # the rate at which the least damped one dies away
    frequencies: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One-sided, in cycles per unit of time, however it was given."""

    frequencies: Array  # rising, from the band's lower end to its upper one
    cells: Array  # the variance between each and the next
    table: Signal | None = None  # what was read, if it is from a file
    ringing: Ringing = field(default_factory=Ringing)  # of the model that it drives
    like: "Spectrum | None" = None  # whose lines it takes, so that each has the same normals
    # With random parameters, `cells` is their mean. A path's lines have their variances times
    # `factor`, a formula of its parameters in which t stands for the frequency.
    factor: Expression | None = None
    cases: tuple["Case", ...] = ()  # if the shape is random: then `factor` is the whole density
    is_angular: bool = False  # as it was given
    lead: float = 0.0  # its longest lag: it is read from so long before t=0

    @property
    def variance(self) -> float:
        return float(self.cells.sum())

    @property
    def band(self) -> tuple[float, float]:
        return float(self.frequencies[0]), float(self.frequencies[-1])

    @property
    def middles(self) -> Array:
        """Of the cells."""
        return (self.frequencies[:-1] + self.frequencies[1:]) / 2

    def variances_between(self, edges: Array) -> Array:
        """Summed from the end of the band that holds less, or rounding would drown a far tail."""
        below = np.interp(edges, self.frequencies, np.append(0, self.cells.cumsum()))
        above = np.interp(edges, self.frequencies, np.append(self.cells[::-1].cumsum()[::-1], 0))
        between: Array = np.where(below[1:] < above[:-1], np.diff(below), -np.diff(above))
        return between.clip(min=0)

    def on(self, edges: Array) -> "Spectrum":
        """With those cells, which cover its band."""
        if np.array_equal(edges, self.frequencies):
            return self
        return replace(self, frequencies=edges, cells=self.variances_between(edges))

    def has_power_above(self, frequency: float) -> bool:
        """Just above it."""
        cell = int(self.frequencies.searchsorted(frequency, "right")) - 1
        return bool(0 <= cell < len(self.cells) and self.cells[cell] > 0)

    def share_above(self, frequency: float) -> float:
        above = float(self.variances_between(np.array([frequency, np.inf]))[0])
        return above / self.variance if self.variance else 0.0


class Case(NamedTuple):
    """The spectrum at some values of the random parameters."""

    drawn: list[float]
    spectrum: Spectrum


def cell_edges(knots: Array) -> Array:
    """From the first knot to the last, and through all the others."""
    return _edges(tuple(knots.tolist()))


@lru_cache(maxsize=4)  # so that a family of spectra shares them
def _edges(knots: tuple[float, ...]) -> Array:
    low, high = knots[0], knots[-1]
    even = np.linspace(low, high, _EVEN_CELLS + 1)
    geometric = np.geomspace(max(low, _LOWEST * high), high, _GEOMETRIC_CELLS + 1)[:-1]
    return np.unique(np.concatenate([knots, even, geometric]).clip(low, high))


@np.errstate(all="ignore")
def integrated(density: Density, knots: Array, symbol: str) -> tuple[Array, Array]:
    """Frequencies from the first knot to the last, and the density's integral between them.

    The density may have a corner at each knot. `symbol` names the frequency in messages.
    """
    edges, high = cell_edges(knots), knots[-1]
    points = edges[:-1, None] + np.diff(edges)[:, None] * _GAUSS_POINTS
    values = np.broadcast_to(density(points), points.shape)
    if (is_wrong := ~(values >= 0) | np.isinf(values)).any():
        first = np.argmax(is_wrong)
        raise InputError(
            f"the density is {values.flat[first]:.3g} at {symbol}={points.flat[first]:.3g}, and"
            " must be finite and 0 or more; correct it, or narrow the band"
        )
    cells = values.mean(axis=1) * np.diff(edges)
    below = np.append(0, cells.cumsum())
    if not np.isfinite(below[-1]):
        raise InputError("the variance overflows; lower the density")
    if np.interp(10 * _LOWEST * high, edges, below) > _MOST_NEAR_ZERO * below[-1]:
        raise InputError(
            f"the density cannot be integrated from {symbol}=0, so the variance is infinite; start"
            " the band above 0"
        )
    is_formula = len(knots) == 2
    if is_formula and cells.max() > _MOST_IN_A_CELL * below[-1]:
        raise InputError(
            f"the density has a pole at {symbol}={edges[np.argmax(cells)]:.4g}, or a peak too"
            " narrow for its band; add damping, or narrow the band"
        )
    return edges, cells
