"""The paper's Kushner–Stratonovich gain, as near to its print as can be coded.

It couples the paths through their covariance, and does not raise the order. A pack's own rows
hold ργ for each state, then f*.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...compiler.language import inlined, lane_numbers, offset, spread, total, where
from ...compiler.records import LANES, Reals, Rows
from ..assembly import Assembly, Stage
from ..fate import check
from ..layout import Stepper, evaluate
from .correction import Correction

_WILD = 1e3  # of γ√h


@dataclass(eq=False)
class Kushner(Stepper):
    rho: float  # 0: from the ensemble
    own_row: int
    gain: Reals  # a matrix over the states, then their means, then each ρ


def innovation(w: Kushner, x: Rows, h: float) -> None:
    """`taken` is the end of the step at which the scheme takes a coefficient, * in the docs."""
    evaluate(w.end.g, w.y)
    evaluate(w.end.f, w.y)
    g_taken, g_other = (w.end.g, w.start.g) if w.implicit_drift else (w.start.g, w.end.g)
    f_taken, f_other = (w.end.f, w.start.f) if w.implicit_noise else (w.start.f, w.end.f)
    for i in range(w.states):
        error, row_sum = (g_other.values[i] - g_taken.values[i]) * h, spread(0.0)
        for e in range(f_taken.first[i], f_taken.first[i + 1]):
            f, increment = f_taken.values[e], w.dW[f_taken.noise[e]]
            error += (f_other.values[e] - f) * increment - 0.5 * f * f * (increment * increment - h)
            row_sum += f
        x[w.own_row + i] = error / h + 0.5 * row_sum
        x[w.own_row + w.states + i] = row_sum


@inlined
def _moment(w: Kushner, a: int, a_centre: float, b: int, b_centre: float) -> float:
    """The mean over the live paths of (row a − its centre)(row b − its centre)."""
    sums, count = spread(0.0), spread(0.0)
    for p in range(w.packs.count):
        x = offset(w.packs.values, p * w.packs.rows)
        live = (x[w.fate_row] == 0.0) & (lane_numbers() < w.packs.paths - p * LANES)
        sums += where(live, (x[a] - a_centre) * (x[b] - b_centre), 0.0)
        count += where(live, 1.0, 0.0)
    return total(sums) / total(count)


@inlined
def _mean(w: Kushner, row: int) -> float:
    return _moment(w, row, 0.0, w.fate_row, -1.0)  # a live path's fate is 0


def couple(w: Kushner, unused: Rows, h: float) -> None:
    """x' = y − Cov(y, γ) γ h."""
    m, first, gain = w.states, w.start.f.first, w.gain
    for i in range(m):
        gain[m * m + i] = _mean(w, i)
    for k in range(m):
        if first[k] == first[k + 1]:
            continue
        row = w.own_row + k
        rho = w.rho if w.rho else math.sqrt(_moment(w, row + m, 0.0, row + m, 0.0))
        centre, gain[m * m + m + k] = _mean(w, row), rho if rho > 0 else math.inf
        for i in range(m):
            covariance = _moment(w, i, gain[m * m + i], row, centre)
            gain[k * m + i] = covariance * h / (rho * rho) if rho > 0 else 0.0
    for p in range(w.packs.count):
        x = offset(w.packs.values, p * w.packs.rows)
        for k in range(m):
            if first[k] < first[k + 1]:
                # Where the noise all but vanishes, so does ρ, and γ is meaningless.
                is_wild = abs(x[w.own_row + k]) * math.sqrt(h) > _WILD * gain[m * m + m + k]
                x[w.simpler_row] += where(is_wild, 1.0, 0.0)
                for i in range(m):
                    x[i] -= where(is_wild, 0.0, gain[k * m + i] * x[w.own_row + k])


def install(assembly: Assembly) -> None:
    m, rho = assembly.stepper.states, assembly.method.rho or 0.0
    row, gain = assembly.claim(2 * m), np.zeros(m * (m + 2))
    workspace = assembly.workspace(Kushner, rho=rho, own_row=row, gain=gain)
    assembly.step.append(Stage(innovation, workspace))
    assembly.settle += [Stage(couple, workspace, is_whole=True), Stage(check, assembly.stepper)]


CORRECTION = Correction(
    install,
    weak_order=1,
    has_delta=False,
    couples_paths=True,
    refuses={
        "shards": "couples all paths and cannot be split; use shards=1",
        "sampling=sobol": "couples the independent scramblings; use correction=additive",
        "tolerance": "couples the paths, so no bound holds; use correction=additive",
        "adapt": "couples the paths, so none can halve its own step; use correction=additive",
        "walls": "would move paths through the walls; use correction=additive",
        "events": "would move paths past their events; use correction=additive",
        "tilt": "ignores a tilt's weights; use correction=additive",
    },
)
