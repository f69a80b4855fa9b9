"""The covariance of the states at each saved time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...compiler.records import Array
from ..findings import Findings
from ..plan import Plan
from ..totals import Sums
from .statistic import Reader, Statistic, by_path, weights_of

_MERGING_COPIES = 2  # of the Sums, beside the two parts and their total


@dataclass(frozen=True)
class Products(Sums):
    """Axes: time, state, state. Weights w are Z, or 1."""

    mass: Array  # Σw
    squares: Array  # Σw²
    mean: Array
    products: Array  # Σw(x − mean)(x − mean)ᵀ

    def merged(self, other: "Products") -> "Products":
        mass, gap = self.mass + other.mass, other.mean - self.mean
        share = other.mass / np.where(mass > 0, mass, 1)
        between = self.mass * share * gap * gap.swapaxes(1, 2)
        products = self.products + other.products + between
        return Products(mass, self.squares + other.squares, self.mean + share * gap, products)


class _Reader:
    def __init__(self, plan: Plan, paths: int) -> None:
        self._plan, self._paths, m = plan, paths, len(plan.model.states)
        shapes = (1, 1), (1, 1), (m, 1), (m, m)
        self._sums = Products(*(np.zeros((plan.grid.slots, *shape)) for shape in shapes))

    @np.errstate(all="ignore")
    def add(self, slots: range, frames: Array, reference: Array | None) -> None:
        plan, sums, at = self._plan, self._sums, slice(slots.start, slots.stop)
        x = by_path(frames[:, :, : len(plan.model.states)], self._paths)
        log_z = frames[:, :, len(plan.model.columns), None]
        if plan.is_weighted(plan.method) or np.isnan(log_z).any():
            w = weights_of(plan, by_path(log_z, self._paths))
            x = np.where(w > 0, x, 0)
            sums.mass[at], sums.squares[at] = w.sum(2, keepdims=True), (w * w).sum(2, keepdims=True)
            sums.mean[at] = np.nan_to_num((w * x).sum(2, keepdims=True) / sums.mass[at])
            x = (x - sums.mean[at]) * np.sqrt(w)
        else:
            sums.mass[at] = sums.squares[at] = self._paths
            sums.mean[at] = x.mean(2, keepdims=True)
            x = x - sums.mean[at]
        # BLAS may split its sums by the count of threads, and so change the last bits.
        sums.products[at] = np.einsum("tip,tjp->tij", x, x)

    def sums(self) -> Mapping[str, Sums]:
        return {"products": self._sums}


class Covariance(Statistic):
    axes: ClassVar = {
        "other_state": ("other_state",),
        "covariance": ("time", "state", "other_state"),
    }

    def reader(self, plan: Plan, paths: int, survey: None) -> Reader | None:
        return _Reader(plan, paths) if plan.measure.covariance else None

    def bytes_kept(self, plan: Plan) -> int:
        m = len(plan.model.states)
        return 8 * plan.grid.slots * (2 + m + m * m) * plan.measure.covariance

    def bytes_working(self, plan: Plan, threads: int) -> int:
        return _MERGING_COPIES * self.bytes_kept(plan)

    @np.errstate(all="ignore")
    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        if not (sums := findings.totals.sums.get("products")):
            return {}
        if findings.plan.model.tilt:  # as for the std: averages over the count of paths
            share = sums.mass / findings.moments.count[:, :, None]
            outer = sums.mean * sums.mean.swapaxes(1, 2)
            covariance = share * (sums.products / sums.mass + (1 - share) * outer)
        elif findings.plan.model.is_random:
            covariance = sums.products / (sums.mass - sums.squares / sums.mass)
        else:
            covariance = 0 * sums.products / sums.mass
        return {"other_state": findings.plan.model.states, "covariance": covariance}
