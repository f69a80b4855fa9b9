"""Differences between a run and a reference on the same paths."""

import numpy as np

from ...compiler.loader import address
from ...compiler.records import Array
from ...kernel.tally import tally_frames
from ..moments import Moments, MomentTally
from ..plan import Plan


class Pairing:
    """Tallies one block's `difference`, and what else its standard error needs under weights."""

    def __init__(self, plan: Plan, paths: int) -> None:
        self._log_z = len(plan.model.columns)
        address(tally_frames)  # so that it is compiled before any thread starts
        m, slots = self._log_z, plan.grid.slots
        self._tallies = {"difference": MomentTally(m, paths, slots, False)}
        if plan.model.tilt:
            self._tallies["tilted"] = MomentTally(m, paths, slots, False)
        elif plan.is_weighted(plan.method):
            self._tallies["cross"] = MomentTally(3 * m, paths, slots, True)

    @np.errstate(all="ignore")
    def add(self, slots: range, frames: Array, reference: Array | None) -> None:
        assert reference is not None
        x, other = frames[:, :, : self._log_z], reference[:, :, : self._log_z]
        log_z, other_log_z = frames[:, :, self._log_z, None], reference[:, :, self._log_z, None]
        both = 0 * (log_z + other_log_z)  # NaN where either is lost
        self._tallies["difference"].add(slots, [x - other], both)
        if tally := self._tallies.get("tilted"):
            tally.add(slots, [np.exp(log_z) * x - np.exp(other_log_z) * other], both)
        if tally := self._tallies.get("cross"):
            tally.add(slots, [x, other, x - other], log_z + both)

    def sums(self) -> dict[str, Moments]:
        return {name: tally.sums() for name, tally in self._tallies.items()}


@np.errstate(all="ignore")
def difference_stderr(moments: dict[str, Moments]) -> Array:
    """The standard error of (mean − reference mean), by time and column."""
    if "cross" not in moments:
        return moments.get("tilted", moments["difference"]).estimate().stderr
    # Only the run's mean is weighted. Its covariance with the other needs ΣZ(x − μ)(x_ref − μ_ref).
    cross = moments["cross"]
    ours, theirs = (moments[role].estimate().stderr for role in ("main", "reference"))
    of_x, of_other, of_difference = np.split(cross.spread[0], 3, axis=1)
    covariance = (of_x + of_other - of_difference) / (2 * cross.mass[0] * (cross.count - 1))
    return np.asarray(np.sqrt(np.maximum(ours**2 + theirs**2 - 2 * covariance, 0)))
