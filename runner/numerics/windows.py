"""Work out an observable that is a formula of means (models/long_run/means.py), at each saved time.

The *window* of a time T is (T/2, T]. A rise over it is the mean over its last quarter, less that
over its first. So the weight of an instant tapers to the window's ends, and a periodic motion that
is cut there leaves little trace.
"""

from collections.abc import Mapping

import numpy as np

from ...models.language.expressions import Expression, evaluate_many, walk
from ..compiler.records import LANES, Array
from .estimator import Sampled

_NUDGE = 1e-3  # of an influence, for a formula's slope along it


@np.errstate(all="ignore")
def _rises(curves: Array, opening: float) -> Array:
    """Over the window of each saved time, which is the first axis."""
    slots = np.arange(len(curves))
    first, length = (slots * opening).astype(int), slots // 8 + 1
    sums = np.cumsum(np.concatenate([0 * curves[:1], curves - curves[len(curves) // 2]]), axis=0)
    early, late = sums[first + length] - sums[first], sums[slots + 1] - sums[slots + 1 - length]
    rises = ((late - early).T / length).T
    return np.where(curves[first] == curves, 0.0, rises)  # rounding must not stand for a failure


def _in_batches(curves: Array) -> Array:
    """Influences for a single path, whose groups take turns at the intervals between saved times.

    That is the method of batch means. Without it, a chaotic average would seem to have no error.
    """
    increments = np.diff(curves, axis=0, prepend=curves[:1])
    steady = increments[(len(curves) + 1) // 2 : -1 if len(curves) > 3 else None].mean(axis=0)
    increments[1:-1] -= steady
    increments[-1] = 0  # the last interval may be shorter
    is_own = np.arange(len(curves))[:, None] % LANES == np.arange(LANES)
    return np.cumsum(increments[:, :, None] * is_own[:, None], axis=0)


@np.errstate(all="ignore")
def evaluated(
    formulas: Mapping[str, Expression],
    means: Sampled,
    times: Array,
    is_random: bool = True,
    opening: float = 1 / 2,
) -> dict[str, Sampled]:
    """Each by saved time, from the ingredients' means[time, ingredient].

    A window may open at another share of its time than the half.
    """
    leaves = {"mean": means}
    if any(part.op == "rise" for part in walk(list(formulas.values()))):
        influences = means.influences if is_random else _in_batches(means.value)
        leaves["rise"] = Sampled(_rises(means.value, opening), _rises(influences, opening))
    nudges = np.array([0.0, _NUDGE, -_NUDGE])[:, None, None, None]
    at = {
        kind: (each.value[..., None] + nudges * each.influences).transpose(2, 0, 1, 3)
        for kind, each in leaves.items()
    }
    at["span"], found = _rises(times, opening)[None, :, None], {}
    for name, formula in formulas.items():
        value, ahead, behind = evaluate_many(formula, at)
        found[name] = Sampled(value[:, 0], (ahead - behind) / (2 * _NUDGE))
    return found
