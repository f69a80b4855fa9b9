"""What a statistic may supply. Blocks, shards and resumed runs merge its Sums for it."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Protocol

import numpy as np

from ...compiler.records import LANES, Array
from ...kernel.assembly import Stage
from ...kernel.method import Method
from ..findings import Findings
from ..plan import Plan
from ..population import Population
from ..totals import Sums

BY_STATE, BY_OBSERVABLE = ("time", "state"), ("time", "observable")


class Doubt(str):
    """A note that the answer itself may be wrong by more than its stated error.

    It is `about` some states and observables, or else about them all.
    """

    about: frozenset[str]

    def __new__(cls, text: str, about: Iterable[str] = ()) -> "Doubt":
        doubt = super().__new__(cls, text)
        doubt.about = frozenset(about)
        return doubt

    def concerns(self, names: Iterable[str]) -> bool:
        return not (self.about and self.about.isdisjoint(names))


def listed(names: Iterable[str], chosen: Iterable[object]) -> str:
    """The chosen names, for a note."""
    some = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    return ", ".join(some[:6]) + (f" and {len(some) - 6} more" if len(some) > 6 else "")


class Tallier(Protocol):
    """Its stage runs in the time loop, on one method's frame at each saved time."""

    stage: Stage

    def sums(self) -> Sums: ...


class Reader(Protocol):
    """Is shown the frames[slot, pack, row, lane] of the run, and of a simulated reference."""

    def add(self, slots: range, frames: Array, reference: Array | None) -> None: ...

    def sums(self) -> Mapping[str, Sums]: ...


class Surveyor(Protocol):
    """Is shown the frames of the ensemble's first paths, in every shard alike."""

    def add(self, slots: range, frames: Array, paths: int) -> None: ...

    def result(self) -> Any: ...


def by_path(frames: Array, paths: int) -> Array:
    """frames[slot, pack, row, lane] -> values[slot, row, path]."""
    return frames.swapaxes(1, 2).reshape(len(frames), frames.shape[2], frames.shape[1] * LANES)[
        :, :, :paths
    ]


@np.errstate(over="ignore")
def weights_of(plan: Plan, log_z: Array, method: Method | None = None) -> Array:
    """Under the run's own method, unless another is given. 0 for a path that is lost."""
    live = ~np.isnan(log_z)
    return (
        np.where(live, np.exp(log_z), 0.0)
        if plan.is_weighted(method or plan.method)
        else 1.0 * live
    )


class Statistic:
    axes: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """Its datasets in result.h5. One that is its own only axis is a coordinate."""

    def talliers(self, plan: Plan, role: str, paths: int) -> Mapping[str, Tallier]:
        """For one block under one of the plan's methods, by the names of their Sums."""
        return {}

    def survey(self, plan: Plan) -> Surveyor | None:
        """For one that must know roughly where the paths go before it can count them."""
        return None

    def reader(self, plan: Plan, paths: int, survey: Any) -> Reader | None:
        """For one block. `survey` is its surveyor's result."""
        return None

    def at_end(self, plan: Plan, population: Population) -> Mapping[str, Sums]:
        """For one block of the main run, from all that its paths hold at t_end."""
        return {}

    def bytes_kept(self, plan: Plan) -> int:
        """For one block, beyond the moments."""
        return 0

    def bytes_working(self, plan: Plan, threads: int) -> int:
        """What it needs beside the Sums of blocks, at most."""
        return 0

    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        return {}

    def summary(self, findings: Findings) -> Mapping[str, Any]:
        """Merged into summary.json, level by level."""
        return {}

    def notes(self, findings: Findings) -> Iterable[str]:
        return ()
