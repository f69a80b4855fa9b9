"""Bound the step's error from a ladder of halved steps.

Level j has the step dt₀/2ʲ. Rung k runs the levels k and k + 1 on the same paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...compiler.records import Array
from .readings import Reading

REACH = 3  # levels beyond a rung that its trend is trusted for
_LOWEST_ORDER = 0.5
_SHRINKING = 1.2  # a change must not be clearly above the one before over this
_ROUNDING = 1e-7  # of a value: the accuracy of a corrected step


@dataclass(frozen=True)
class Trend:
    """Three sound rungs in a row, the last being `rung`, whose changes shrink with this order."""

    rung: int
    order: Array


class Ladder:
    def __init__(self, rungs: Sequence[Reading], orders: tuple[float, float], first: int) -> None:
        """`orders` are those of `order_range`. A trend must reach the level `first`."""
        self._rungs, self._orders = rungs, orders
        self._change = np.array([rung.change for rung in rungs])
        self._noise = np.array([rung.noise for rung in rungs])
        size = np.abs(self._change)
        is_rounding = size <= _ROUNDING * np.abs([rung.value for rung in rungs])
        self._least = np.where(is_rounding, 0, size - 2 * self._noise)
        self._most = size + 2 * self._noise
        unsound = [k for k, rung in enumerate(rungs) if not rung.is_sound]
        self.first_sound = max(unsound, default=-1) + 1
        found = map(self._trend, range(max(self.first_sound + 2, first - 1), len(rungs)))
        self.trends = [trend for trend in found if trend]

    @np.errstate(all="ignore")
    def _order_seen(self, k: int) -> Array:
        change, noise = np.abs(self._change), self._noise
        ratio = (change[k - 1] - noise[k - 1]) / (change[k] + noise[k])
        return np.asarray(np.log2(np.nan_to_num(ratio, nan=1.0, posinf=4.0).clip(min=1)))

    def _trend(self, k: int) -> Trend | None:
        if (self._least[k] * _SHRINKING > self._most[k - 1]).any():
            return None
        assumed, highest = self._orders
        # An order above 1 must show twice, since one change may be small by chance.
        order = np.minimum(self._order_seen(k), np.maximum(self._order_seen(k - 1), 1))
        is_measured = (self._least[k - 1 : k + 1] > 2 * self._noise[k - 1 : k + 1]).all(axis=0)
        trend = Trend(k, order.clip(np.where(is_measured, _LOWEST_ORDER, assumed), highest))
        later = range(k + 1, len(self._rungs))
        is_belied = any(
            (self._least[j] > self.errors(trend, j, np.array([0]))).any() for j in later
        )
        return None if is_belied else trend

    def errors(self, trend: Trend, level: int, paths: Array) -> Array:
        """By entry of `paths` and measure: the bound at a level, if the rungs had that many paths.

        For more than they have, it is a forecast.
        """
        k, factor = trend.rung, 2.0**trend.order
        most = [self._forecast(j, paths) for j in range(min(level, k - 1), k + 1)]
        error: Array = np.maximum(most[-1], most[-2] / factor) / (factor - 1)
        if level > k:
            return np.asarray(error / np.minimum(factor, 2) ** (level - k - 1))
        return np.asarray(error + sum(most[level - k - 1 :]))

    def _forecast(self, k: int, paths: Array) -> Array:
        shrink = np.sqrt(self._rungs[k].paths / np.maximum(paths, 1))[:, None]
        signal = np.maximum(np.abs(self._change[k]) - 1.5 * self._noise[k], 0)
        forecast = signal + 2.8 * shrink * self._noise[k]
        return np.asarray(np.where(shrink < 1, forecast, self._most[k]))

    def levels(self, trend: Trend) -> range:
        return range(self.first_sound, trend.rung + 2 + REACH)

    def bound(self, level: int) -> tuple[Array, Array]:
        """The best bound on each measure at a level, and the order behind it. Infinite if none."""
        error, order = np.full((2, self._change.shape[1]), [[np.inf], [np.nan]])
        for trend in self.trends:
            if level in self.levels(trend):
                found = self.errors(trend, level, np.array([0]))[0]
                error, order = np.minimum(found, error), np.where(found < error, trend.order, order)
        return error, order
