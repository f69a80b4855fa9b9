"""How long a model rings, which sets how finely its loads' spectra must be resolved."""

import math

import numpy as np

from ..language.expressions import degree, evaluate_many
from ..model import Model
from .spectrum import Ringing

_MOST_STATES = 400  # beyond which the modes are not worth finding
_NUDGE = 1e-7


@np.errstate(all="ignore")
def ringing_of(model: Model) -> Ringing:
    """By its modes at the start."""
    m = len(model.states)
    if model.delays or m > _MOST_STATES:
        return Ringing()
    at = model.at_start()
    start = np.array(at["state"])[:, None]
    nudges = _NUDGE * np.maximum(np.abs(start), 1)
    points = start + nudges * np.hstack([np.eye(m), -np.eye(m)])
    drifts = [
        evaluate_many(g, {**at, "state": list(points)}) + np.zeros(2 * m) for g in model.drift
    ]
    ahead, behind = np.hsplit(np.array(drifts), 2)
    if not np.isfinite(jacobian := (ahead - behind) / (2 * nudges.T)).all():
        return Ringing()
    modes = np.linalg.eigvals(jacobian)
    if (turning := modes[modes.imag != 0]).size:
        frequencies = np.unique(np.abs(turning.imag)) / (2 * math.pi)
        return Ringing(max(float(-turning.real.max()), 0.0), tuple(frequencies))
    is_fixed = all(degree(g) <= 1 and not g.uses & {"time", "input"} for g in model.drift)
    return Ringing(math.inf) if is_fixed and not model.events else Ringing()
