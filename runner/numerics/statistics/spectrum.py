"""The power spectrum of each state, by Welch's method, averaged over the paths."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...compiler.records import Array
from ..findings import Findings
from ..plan import Plan
from ..stiffness import noisy_rate
from ..totals import Sums
from .statistic import Reader, Statistic, Surveyor, by_path, listed, weights_of

FEWEST_TIMES = 8
_LONGEST, _SHORTEST, _VALUES = 2048, 256, 8192  # a segment's times; and its times × states
_PATHS_AT_ONCE = 64
_WELCH_COPIES = 8  # of the values, while SciPy transforms them
_SHARP = 3  # frequencies above half of a peak
_TOP_OF_BAND, _ALIASED = 0.75, 0.01


@dataclass(frozen=True)
class Segments:
    """The saved times that are used: `count` segments of `length`, each half over the last."""

    first: int
    length: int
    count: int
    spacing: float

    @classmethod
    def of(cls, plan: Plan) -> "Segments | None":
        grid = plan.grid
        first, spacing = plan.measure.first_slot(grid, 0), grid.spacing * grid.dt
        is_last_even = grid.times[-1] - grid.times[-2] > spacing * (1 - 1e-6)
        times = grid.slots - first - (not is_last_even)
        if not plan.measure.spectrum or times < FEWEST_TIMES:
            return None
        longest = min(_LONGEST, max(_SHORTEST, _VALUES // len(plan.model.states)))
        count = max(1, -(-2 * times // longest) - 1)
        length = 2 * (times // (count + 1))
        return cls(first + times - (count + 1) * length // 2, length, count, spacing)

    @property
    def slots(self) -> slice:
        return slice(self.first, self.first + (self.count + 1) * self.length // 2)

    def welch(self, values: Array) -> Array:
        """Along the last axis."""
        from scipy.signal import welch

        options = {"window": "hann", "nperseg": self.length, "detrend": False}
        return np.asarray(welch(values, 1 / self.spacing, **options)[1])


@dataclass(frozen=True)
class Power(Sums):
    centre: Array  # by state: near the mean, so that a tiny spread is resolved
    mass: Array  # by segment: Σw
    count: Array
    power: Array  # by segment, state and frequency: Σw × the periodogram of x − centre

    def merged(self, other: "Power") -> "Power":
        mass, count = self.mass + other.mass, self.count + other.count
        return Power(self.centre, mass, count, self.power + other.power)


class _Surveyor:
    def __init__(self, states: int, segments: Segments) -> None:
        self._first, self._sum, self._count = segments.first, np.zeros(states), 0

    def add(self, slots: range, frames: Array, paths: int) -> None:
        x = by_path(frames[max(self._first - slots.start, 0) :, :, : len(self._sum)], paths)
        self._sum += np.nansum(x, axis=(0, 2))
        self._count += int(np.count_nonzero(~np.isnan(x[:, 0])))

    def result(self) -> Array:
        return self._sum / max(self._count, 1)


class _Reader:
    """Holds one segment of the block's paths at a time."""

    def __init__(self, plan: Plan, paths: int, segments: Segments, centre: Array) -> None:
        self._plan, self._segments, self._done, self._held = plan, segments, 0, 0
        self._values = np.empty((segments.length, len(centre), paths))
        power = np.zeros((segments.count, len(centre), segments.length // 2 + 1))
        self._sums = Power(centre, np.zeros(segments.count), np.zeros(segments.count), power)

    def add(self, slots: range, frames: Array, reference: Array | None) -> None:
        used, (length, m, paths) = self._segments.slots, self._values.shape
        for slot, rows in zip(slots, by_path(frames, paths), strict=True):
            if used.start <= slot < used.stop:
                np.subtract(rows[:m], self._sums.centre[:, None], self._values[self._held])
                self._held += 1
            if self._held == length:
                self._transform(weights_of(self._plan, rows[len(self._plan.model.columns)]))
                self._values[: length // 2], self._held = self._values[length // 2 :], length // 2

    @np.errstate(all="ignore")
    def _transform(self, weights: Array) -> None:
        sums, k = self._sums, self._done
        live = np.flatnonzero(weights)
        for first in range(0, len(live), _PATHS_AT_ONCE):
            some = live[first : first + _PATHS_AT_ONCE]
            power = self._segments.welch(self._values[:, :, some].transpose(2, 1, 0).copy())
            sums.power[k] += np.einsum("p,psf->sf", weights[some], power)
        sums.mass[k], sums.count[k], self._done = weights.sum(), len(live), k + 1

    def sums(self) -> Mapping[str, Sums]:
        return {"power": self._sums}


class Spectrum(Statistic):
    axes: ClassVar = {"frequency": ("frequency",), "spectrum": ("frequency", "state")}

    def survey(self, plan: Plan) -> Surveyor | None:
        segments = Segments.of(plan)
        return _Surveyor(len(plan.model.states), segments) if segments else None

    def reader(self, plan: Plan, paths: int, survey: Array) -> Reader | None:
        segments = Segments.of(plan)
        return _Reader(plan, paths, segments, survey) if segments else None

    def bytes_kept(self, plan: Plan) -> int:
        if not (segments := Segments.of(plan)):
            return 0
        return 8 * len(plan.model.states) * segments.count * (segments.length // 2 + 1)

    def bytes_working(self, plan: Plan, threads: int) -> int:
        """Each thread holds a segment of its block's paths, and transforms a few at once."""
        if not (segments := Segments.of(plan)):
            return 0
        paths = min(plan.block_size, plan.paths)
        held = 3 * paths // 2  # half is copied when the segment moves on
        each = segments.length * (held + _WELCH_COPIES * min(paths, _PATHS_AT_ONCE))
        of_the_mean = _WELCH_COPIES * plan.grid.slots
        return 8 * len(plan.model.states) * max(threads * each, of_the_mean)

    @np.errstate(all="ignore")
    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        if not (segments := Segments.of(findings.plan)):
            return {}
        sums, model = findings.totals.sums["power"], findings.plan.model
        divisor = sums.count if model.tilt else sums.mass
        power = (sums.power / divisor[:, None, None]).mean(axis=0)
        # The centre's part is replaced by that of the true mean, which was not known in time.
        mean = findings.estimate.mean[segments.slots, : len(model.states)].T
        power += segments.welch(mean - mean.mean(axis=1, keepdims=True))
        power -= segments.welch(mean - sums.centre[:, None])
        frequency = np.fft.rfftfreq(segments.length, segments.spacing)
        return {"frequency": frequency, "spectrum": np.maximum(power.T, 0)}

    @np.errstate(all="ignore")
    def notes(self, findings: Findings) -> Iterator[str]:
        plan = findings.plan
        if not (found := self.datasets(findings)):
            if plan.measure.spectrum:
                yield f"A spectrum needs {FEWEST_TIMES} saved times. Give a smaller dt."
            return
        frequency, power = found["frequency"], found["spectrum"]
        shares = power[frequency > _TOP_OF_BAND * frequency[-1]].sum(axis=0) / power.sum(axis=0)
        top = power[1:].argmax(axis=0) + 1
        is_sharp = ((power > power[1:].max(axis=0) / 2).sum(axis=0) <= _SHARP) & (top > 2)
        if is_sharp.any():
            yield (
                f"The spectral peak of {listed(plan.model.states, is_sharp)} is hardly wider than"
                f" the spacing of the frequencies, {frequency[1]:.2g}, so it may really be higher"
                " and narrower. A longer record resolves it."
            )
        rate = noisy_rate(plan.compiled(), plan.grid.times, findings.estimate)
        if (is_aliased := shares > _ALIASED).any():
            cause = f"{listed(plan.model.states, is_aliased)} still has power near"
        elif rate > 2 * np.pi * frequency[-1]:
            cause = "the model has a motion faster than"
        else:
            return
        fix = (
            "Raise store.points"
            if plan.grid.spacing > 1
            else "Set a smaller dt, and store.points to match"
        )
        yield (
            f"The spectrum may be aliased: {cause} its top frequency, {frequency[-1]:.3g}, and"
            f" what lies above that is folded down. {fix}."
        )
