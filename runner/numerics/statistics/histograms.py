"""Count a block's paths in the histograms that distributions are read from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ....models.language.expressions import is_indicator
from ...compiler.records import LANES, Array
from ..plan import Plan
from ..totals import Sums
from .bins import BINS, compile_counting, count_into, edges_for, new_ends
from .statistic import by_path, weights_of

JOINT_BINS = 64
EVENT_BLUR = 1e-7
_POOLED_SAMPLE = 16_384


@dataclass(frozen=True)
class Histogram(Sums):
    edges: Array
    counts: Array
    ends: Array

    def merged(self, other: "Histogram") -> "Histogram":
        ends = np.maximum(self.ends * [-1, 1], other.ends * [-1, 1]) * [-1, 1]
        return Histogram(self.edges, self.counts + other.counts, ends)

    def at(self, slots: slice) -> "Histogram":
        return Histogram(self.edges[slots], self.counts[slots], self.ends[slots])

    def closed_edges(self) -> Array:
        """One more than the bins, and none beyond the values that were seen."""
        edges = np.concatenate([self.edges, np.full_like(self.edges[..., :1], np.inf)], axis=-1)
        return np.asarray(np.minimum(np.maximum(edges, self.ends[..., :1]), self.ends[..., 1:]))


@dataclass(frozen=True)
class Edges:
    by_time: Array
    pooled: Array
    joint: Array  # for the first two states: the lower and upper limit


def first_pooled(plan: Plan) -> int:
    return plan.measure.first_slot(plan.grid, plan.grid.slots - 1)


class EdgeSurveyor:
    def __init__(self, plan: Plan) -> None:
        compile_counting()
        model, self._first = plan.model, first_pooled(plan)
        values = [model.observables.get(name) for name in model.columns]
        self._is_count = np.array(
            [bool(v and (is_indicator(v) or v.op == "count")) for v in values]
        )
        self._edges = np.empty((plan.grid.slots, len(values), BINS))
        self._each = -(-_POOLED_SAMPLE // (plan.grid.slots - self._first))
        # An event leaves its paths on the boundary only as nearly as it finds that.
        self._blur = EVENT_BLUR if model.events else 0.0
        self._pooled: list[Array] = []

    def add(self, slots: range, frames: Array, paths: int) -> None:
        values = by_path(frames[:, :, : len(self._is_count)], paths)
        self._edges[slots.start : slots.stop] = edges_for(values, self._is_count, self._blur)
        for slot, sample in zip(slots, values, strict=True):
            if slot >= self._first:  # other paths each time, since a path's own values are alike
                self._pooled.append(
                    np.roll(sample, slot * self._each, axis=1)[:, : self._each].copy()
                )

    def result(self) -> Edges:
        sample = np.concatenate(self._pooled, axis=1)
        low, high = np.quantile(np.nan_to_num(sample[:2]), [0.002, 0.998], axis=1)
        margin = np.where(high > low, 0.25 * (high - low), np.maximum(np.abs(low), 1) / 2)
        joint = np.array([low - margin, high + margin]).T
        return Edges(self._edges, edges_for(sample, self._is_count, self._blur), joint)


class HistogramReader:
    def __init__(self, plan: Plan, paths: int, edges: Edges) -> None:
        self._plan, self._paths, self._first = plan, paths, first_pooled(plan)
        powers = 1 + plan.is_weighted(plan.method)

        def histogram(own: Array, rows: int) -> Histogram:
            return Histogram(
                own, np.zeros((*own.shape[:-1], rows, BINS)), new_ends(*own.shape[:-1])
            )

        self._sums = {
            "by time": histogram(edges.by_time, powers),
            "pooled": histogram(edges.pooled, LANES),
        }
        if plan.reference:
            self._sums["reference at the end"] = histogram(edges.by_time[-1:], 1)
        if len(plan.model.states) > 1:
            self._sums["joint"] = Histogram(edges.joint, np.zeros(JOINT_BINS**2), new_ends())

    def add(self, slots: range, frames: Array, reference: Array | None) -> None:
        plan, at, log_z = self._plan, slice(slots.start, slots.stop), len(self._plan.model.columns)
        weights, own = weights_of(plan, frames[:, :, log_z]), self._sums["by time"]
        count_into(own.counts[at], own.ends[at], own.edges[at], frames, weights, self._paths)
        if slots.stop > self._first:
            late, own = slice(max(self._first - slots.start, 0), None), self._sums["pooled"]
            count_into(own.counts, own.ends, own.edges, frames[late], weights[late], self._paths)
            if "joint" in self._sums:
                self._add_joint(frames[late], weights[late])
        if reference is not None and slots.stop == plan.grid.slots:
            last, own = reference[-1:], self._sums["reference at the end"]
            weights = weights_of(plan, last[:, :, log_z], plan.reference)
            count_into(own.counts, own.ends, own.edges, last, weights, self._paths)

    @np.errstate(all="ignore")
    def _add_joint(self, frames: Array, weights: Array) -> None:
        joint = self._sums["joint"]
        low, high = joint.edges.T[:, :, None]
        places = (by_path(frames[:, :, :2], self._paths) - low) * (JOINT_BINS / (high - low))
        is_inside = ((places >= 0) & (places < JOINT_BINS)).all(axis=1)
        first, second = (places[:, k][is_inside].astype(np.int64) for k in range(2))
        weights = weights.reshape(len(frames), -1)[:, : self._paths][is_inside]
        joint.counts[:] += np.bincount(first * JOINT_BINS + second, weights, JOINT_BINS**2)

    def sums(self) -> Mapping[str, Sums]:
        return self._sums
