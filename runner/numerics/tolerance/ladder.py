"""Bound the step's error from a ladder of halved steps.

Rung k runs the ladder's steps k and k + 1 on the same paths, and so measures the change between
them. Once the changes shrink steadily, their sum from a step on is its error (Richardson).

Let d be a change, e its standard error and p the order. With D = |d| + 2e, the finer step's error
is at most max(D, D of the rung before / 2ᵖ, a 64th of the change before that) / (2ᵖ − 1). A coarser
step adds the D between. Up to three halvings beyond, the error falls at an order of at most 1, and
a later rung that contradicts the trend voids it.

- p is fitted from the last changes, less their noise, and counts as over 1 only if it shows twice,
  since one change may be small by chance.
- p is at most the order that the method declares, and at most 1 for kinks, jumps, bounds, inputs, a
  noisy `peak` or `ever`, or noise under `adapt`, since two terms of different order may cancel.
- where the changes are lost in noise, p is ½ for jumps, bounds, roots and joint tests at fixed
  steps, and else 1, since those are the lowest orders that such equations have.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...compiler.records import Array
from ..smoothness import Orders
from .curves import SIGMAS
from .readings import Reading

TREND_RUNGS = 3
_REACH = 3  # steps beyond a rung that its trend is trusted for
_LOWEST_ORDER = 0.5
_SHRINKING = 1.2  # a change must not be clearly above the one before over this
_FASTEST_SHRINKING = 8.0  # of the changes, that a bound counts on: one may be small by chance
_ROUNDING = 1e-7  # of a value: the accuracy of a corrected step
# A forecast takes this many standard errors of today's change for noise, and allows for this many
# of the larger run's.
_NOISE_TODAY, _NOISE_FORECAST = 1.5, 2.8
AS_THEY_ARE = np.zeros(1)  # in place of the paths of a forecast


@dataclass(frozen=True)
class Trend:
    """Three sound rungs in a row, the last being `rung`, whose changes shrink with this order."""

    rung: int
    order: Array


class Ladder:
    def __init__(
        self, rungs: Sequence[Reading], is_trusted: Sequence[bool], orders: Orders
    ) -> None:
        """A trend must end on a rung that is trusted to have seen all that happens."""
        self._rungs, self._orders = rungs, orders
        self._forecasts: dict[tuple[int, bytes], Array] = {}
        self._change = np.array([rung.change for rung in rungs])
        self._noise = np.array([rung.noise for rung in rungs])
        size = np.abs(self._change)
        is_rounding = size <= _ROUNDING * np.abs([rung.value for rung in rungs])
        self._least = np.where(is_rounding, 0, size - SIGMAS * self._noise)
        self._most = size + SIGMAS * self._noise
        unsound = [k for k, rung in enumerate(rungs) if not rung.is_sound]
        self.first_sound = max(unsound, default=-1) + 1
        ends = range(self.first_sound + TREND_RUNGS - 1, len(rungs))
        self.trends = [trend for k in ends if is_trusted[k] and (trend := self._trend(k))]

    @np.errstate(all="ignore")
    def _order_seen(self, k: int) -> Array:
        change, noise = np.abs(self._change), self._noise
        ratio = (change[k - 1] - noise[k - 1]) / (change[k] + noise[k])
        return np.asarray(np.log2(np.nan_to_num(ratio, nan=1.0).clip(min=1)))

    def _trend(self, k: int) -> Trend | None:
        if (self._least[k] * _SHRINKING > self._most[k - 1]).any():
            return None
        # An order above 1 must show twice, since one change may be small by chance.
        order = np.minimum(self._order_seen(k), np.maximum(self._order_seen(k - 1), 1))
        last_two = slice(k - 1, k + 1)
        is_measured = (self._least[last_two] > SIGMAS * self._noise[last_two]).all(axis=0)
        lowest = np.where(is_measured, _LOWEST_ORDER, self._orders.assumed)
        trend = Trend(k, order.clip(lowest, self._orders.highest))
        later = range(k + 1, len(self._rungs))
        if any((self._least[j] > self.errors(trend, j, AS_THEY_ARE)).any() for j in later):
            return None
        return trend

    def errors(self, trend: Trend, step: int, paths: Array) -> Array:
        """By entry of `paths` and measure: the bound at a step, if the rungs had that many paths.

        For more than they have, it is a forecast.
        """
        k, factor = trend.rung, 2.0**trend.order
        change = np.maximum(self._forecast(k, paths), self._forecast(k - 1, paths) / factor)
        change = np.maximum(change, self._least[k - 2] / _FASTEST_SHRINKING**2)
        error: Array = change / (factor - 1)  # of the step k + 1
        if step > k:  # beyond what was measured, count on order 1 at most
            return np.asarray(error / np.minimum(factor, 2) ** (step - k - 1))
        return np.asarray(error + sum(self._forecast(j, paths) for j in range(step, k + 1)))

    def _forecast(self, k: int, paths: Array) -> Array:
        """One decision asks for the same ones many times."""
        if (key := (k, paths.tobytes())) not in self._forecasts:
            self._forecasts[key] = self._new_forecast(k, paths)
        return self._forecasts[key]

    def _new_forecast(self, k: int, paths: Array) -> Array:
        shrink = np.sqrt(self._rungs[k].paths / np.maximum(paths, 1))[:, None]
        signal = np.maximum(np.abs(self._change[k]) - _NOISE_TODAY * self._noise[k], 0)
        forecast = signal + _NOISE_FORECAST * shrink * self._noise[k]
        return np.asarray(np.where(shrink < 1, forecast, self._most[k]))

    def steps(self, trend: Trend) -> range:
        """Those that the trend bounds."""
        return range(self.first_sound, trend.rung + 2 + _REACH)

    def bound(self, step: int) -> tuple[Array, Array]:
        """The best bound on each measure at a step, and the order behind it. Infinite if none."""
        error, order = np.array([np.inf]), np.array([np.nan])
        for trend in self.trends:
            if step in self.steps(trend):
                found = self.errors(trend, step, AS_THEY_ARE)[0]
                error, order = np.minimum(found, error), np.where(found < error, trend.order, order)
        return error, order
