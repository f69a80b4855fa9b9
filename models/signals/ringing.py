"""How long a model rings, which sets how finely its loads' spectra must be resolved."""

import math
from typing import Any

import numpy as np

from ..language.expressions import degree, evaluate_many
from ..model import Model
from .spectrum import Ringing

_MOST_STATES = 400  # beyond which the modes are not worth finding
_NUDGE = 1e-7


@np.errstate(all="ignore")
def modes_at_start(model: Model) -> Any:
    """The eigenvalues of the drift's Jacobian there, or None if they are not known."""
    m = len(model.states)
    if m > _MOST_STATES:
        return None
    at = model.at_start()
    start = np.array(at["state"])[:, None]
    nudges = _NUDGE * np.maximum(np.abs(start), 1)
    points = start + nudges * np.hstack([np.eye(m), -np.eye(m)])
    drifts = [
        evaluate_many(g, {**at, "state": list(points)}) + np.zeros(2 * m) for g in model.drift
    ]
    ahead, behind = np.hsplit(np.array(drifts), 2)
    jacobian = (ahead - behind) / (2 * nudges.T)
    return np.linalg.eigvals(jacobian) if np.isfinite(jacobian).all() else None


def ringing_of(model: Model) -> Ringing:
    """By its modes at the start."""
    if model.delays or (modes := modes_at_start(model)) is None:
        return Ringing()
    if (turning := modes[modes.imag != 0]).size:
        frequencies = np.unique(np.abs(turning.imag)) / (2 * math.pi)
        return Ringing(max(float(-turning.real.max()), 0.0), tuple(frequencies))
    is_fixed = all(degree(g) <= 1 and not g.uses & {"time", "input"} for g in model.drift)
    return Ringing(math.inf) if is_fixed and not model.events else Ringing()
