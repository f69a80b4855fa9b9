"""Streamed moments of an ensemble, and the estimates that follow from them."""

import ctypes
from dataclasses import dataclass

import numpy as np

from ..compiler.checks import address_of
from ..compiler.loader import address
from ..compiler.records import LANES, Array, Mask, rows
from ..kernel.assembly import Stage
from ..kernel.tally import Tally, tally_frame, tally_frames
from .totals import Sums

_HEAVY_SHARE = 1 / 3  # of a variance, in a few paths
_TELLING_PATHS = 100  # among fewer, any path may hold that
_TALLY = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


@dataclass(frozen=True)
class Estimate:
    """By time and column; NaN where too few paths are left."""

    mean: Array
    std: Array
    stderr: Array


@dataclass(frozen=True)
class Moments(Sums):
    """Sums over paths, with weights w = Z / e^log_scale.

    The first axis of mass, mean and spread runs over the weights w and w², or has one entry where
    all weights are 1. Then come time and column.
    """

    count: Array  # of live paths, by time
    log_scale: Array
    mass: Array  # Σw
    mean: Array
    spread: Array  # Σw(x − mean)²
    heaviest: Array  # the largest part of that in one lane of one block, which is a few paths

    @np.errstate(all="ignore")
    def merged(self, other: "Moments") -> "Moments":
        """Chan's formula, which stays accurate where the spread is tiny beside the mean."""
        log_scale = np.maximum(self.log_scale, other.log_scale)
        powers = np.arange(1, len(self.mass) + 1)[:, None, None]
        ours, theirs = (
            np.exp(powers * np.where(part.count > 0, part.log_scale - log_scale, 0))
            for part in (self, other)
        )
        a, b = ours * self.mass, theirs * other.mass
        mass = a + b
        divisor, gap = np.where(mass > 0, mass, 1), other.mean - self.mean
        mean = np.where(a >= b, self.mean + gap * (b / divisor), other.mean - gap * (a / divisor))
        spread = ours * self.spread + theirs * other.spread + gap * (a * b / divisor) * gap
        heaviest = np.maximum(ours[-1] * self.heaviest, theirs[-1] * other.heaviest)
        return Moments(self.count + other.count, log_scale, mass, mean, spread, heaviest)

    @property
    def ess(self) -> Array:
        """The effective sample size (ΣZ)²/ΣZ²."""
        mass: Array = self.mass[0, :, 0]
        return mass * (mass / np.where(self.count > 0, self.mass[-1], 1)[:, 0])

    @property
    @np.errstate(all="ignore")
    def mean_weight(self) -> Array:
        return np.asarray(np.exp(self.log_scale) * self.mass[0] / self.count)

    @np.errstate(all="ignore")
    def shares_of_few(self) -> tuple[Array, Array]:
        """By column: the share of the variance that a few paths hold, at the end and overall."""
        spread = np.maximum(self.spread[-1], self.count * (1e-12 * self.mean[-1]) ** 2)
        return self.heaviest[-1] / spread[-1], self.heaviest.sum(axis=0) / spread.sum(axis=0)

    @property
    def rests_on_few(self) -> Mask:
        is_plain = len(self.mass) == 1  # under weights, the effective sample size tells
        share = np.fmax(*self.shares_of_few())
        return np.asarray((share > _HEAVY_SHARE) & (self.count[-1] >= _TELLING_PATHS) & is_plain)

    @np.errstate(all="ignore")
    def estimate(self, tilted: bool = False) -> Estimate:
        """ΣZx/ΣZ with the standard error of a ratio; under a tilt, ΣZx/paths."""
        n, mass = self.count, self.mass[0]
        spread = np.maximum(self.spread, 0)
        if tilted:
            mean = self.mean_weight * self.mean[0]
            variance = self.mean_weight * (spread[0] / mass + self.mean[0] ** 2) - mean**2
            squares = spread[-1] + (
                self.mass[-1] * self.mean[-1] ** 2 - (mass * self.mean[0]) ** 2 / n
            )
            stderr = np.exp(self.log_scale) * np.sqrt(np.maximum(squares, 0) / (n * (n - 1)))
        else:
            mean = np.where(n > 0, self.mean[0], np.nan)
            variance = spread[0] / np.maximum(mass - self.mass[-1] / mass, 1e-300)
            squares = spread[-1] + self.mass[-1] * (self.mean[-1] - mean) ** 2
            stderr = np.sqrt(squares * (n / (n - 1))) / mass
        std = np.sqrt(np.maximum(variance, 0))
        return Estimate(mean, np.where(n > 1, std, np.nan), np.where(n > 1, stderr, np.nan))


class MomentTally:
    """Takes a block's moments at each saved time: as a stage, or from the frames it is given."""

    def __init__(self, columns: int, paths: int, slots: int, weighted: bool) -> None:
        packs, families = -(-paths // LANES), 2 if weighted else 1
        width = 2 + families * (1 + 2 * columns) + columns  # as Tally lays a slot out
        self._sums = np.zeros((slots, width))
        self._tally = Tally(columns, packs, paths, weighted, rows(packs), width, self._sums)
        self.stage = Stage(tally_frame, self._tally)

    def add(self, slots: range, values: list[Array], log_z: Array) -> None:
        frames = np.ascontiguousarray(np.concatenate([*values, log_z], axis=2))
        self._tally.sums = self._sums[slots.start :]
        add = _TALLY(address(tally_frames))
        add(self._tally.address, address_of(frames), len(slots), address(tally_frame))

    def sums(self) -> Moments:
        sums, columns = self._sums, self._tally.columns
        families = sums[:, 2:-columns].reshape(len(sums), -1, 1 + 2 * columns).swapaxes(0, 1)
        parts = [sums[:, :1], sums[:, 1:2], *np.split(families, [1, 1 + columns], axis=2)]
        return Moments(*map(np.ascontiguousarray, [*parts, sums[:, -columns:]]))
