"""When a function of time has stopped changing. That needs no paths, so it can look far ahead."""

import math

import numpy as np

from ....models.language.expressions import Expression, evaluate_many, walk
from ....models.model import Model

_SAMPLES, _DOUBLINGS = 4096, 40
_CHANGE = 0.1  # of its largest spread or change, which its samples can resolve
_ROUNDING = 1e-10  # of its size
_VANISHED = 1e-6  # likewise


class Forcings:
    """Each is looked at over the windows of doubling horizons, from the `first` on."""

    def __init__(self, model: Model, first: float) -> None:
        self._horizons = first * 2.0 ** np.arange(_DOUBLINGS)
        offsets = np.random.default_rng(0).random(_SAMPLES)
        shares = (1 + (np.arange(_SAMPLES) + offsets) / _SAMPLES) / 2
        self._at = model.at_start() | {"time": [np.outer(self._horizons, shares)]}

    def steady_from(self, forcing: Expression) -> float:
        """The horizon from which it keeps its mean and its spread; infinite if there is none.

        A large part would hide a small one, so each counts by itself.
        """
        if not self._is_steady_in_the_end(forcing):
            return math.inf
        times = (self._own(part) for part in walk([forcing]) if "time" in part.uses)
        return max(filter(math.isfinite, times), default=0.0)

    def _is_steady_in_the_end(self, part: Expression) -> bool:
        if "time" not in part.uses:
            return True
        if part.op == "*":  # t·exp(−t) is steady, although t is not
            sizes = np.nan_to_num(np.abs(evaluate_many(part, self._at))).max(axis=1)
            if sizes[-1] <= _VANISHED * sizes.max():
                return True
        if part.op in ("+", "*"):
            return all(map(self._is_steady_in_the_end, part.args))
        return math.isfinite(self._own(part))

    @np.errstate(all="ignore")
    def _own(self, part: Expression) -> float:
        values = evaluate_many(part, self._at)
        changes = np.abs(np.diff([values.mean(axis=1), values.std(axis=1)])).max(axis=0)
        if not np.isfinite(changes).all():
            return math.inf
        size = max(changes.max(), values.std(axis=1).max())
        moving = np.flatnonzero(changes > _CHANGE * size + _ROUNDING * np.abs(values).max())
        if not moving.size:
            return 0.0
        return float(self._horizons[moving[-1] + 1]) if moving[-1] + 2 < len(changes) else math.inf
