"""What a statistic may supply. Blocks, shards and resumed runs merge its Sums for it."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Protocol

from ...compiler.records import Array
from ...kernel.assembly import Stage
from ..findings import Findings
from ..plan import Plan
from ..totals import Sums

BY_STATE, BY_OBSERVABLE = ("time", "state"), ("time", "observable")


class Doubt(str):
    """A note that the answer itself may be wrong by more than its stated error."""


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


class Statistic:
    axes: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """Its datasets in result.h5. One that is its own only axis is a coordinate."""

    def talliers(self, plan: Plan, role: str, paths: int) -> Mapping[str, Tallier]:
        """For one block under one of the plan's methods, by the names of their Sums."""
        return {}

    def reader(self, plan: Plan, paths: int) -> Reader | None:
        return None

    def datasets(self, findings: Findings) -> Mapping[str, Any]:
        return {}

    def summary(self, findings: Findings) -> Mapping[str, Any]:
        """Merged into summary.json, level by level."""
        return {}

    def notes(self, findings: Findings) -> Iterable[str]:
        return ()
