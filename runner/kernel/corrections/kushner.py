"""The paper's Kushner–Stratonovich gain, as near to its print as can be coded.

It couples the paths through their covariance, so the whole ensemble is one block on one thread. It
has weak order 1, like the step that it corrects. Pick it only to reproduce the paper.
"""

import math
from typing import Annotated

from ...compiler.language import inlined, lane_numbers, offset, spread, total, where
from ...compiler.records import LANES, Length, Reals, Rows
from ..assembly import Assembly, Stage
from ..layout import Stepper, evaluate
from ..losses import check
from .correction import Correction

_WILD = 1e3  # of γ√h


class Kushner(Stepper):
    rho: float  # 0: from the ensemble
    innovation_row: int  # ργ, for each state
    f_row: int  # f*, summed over the noises, for each state
    gain: Annotated[Reals, Length(lambda w: w.states**2)]
    means: Annotated[Reals, Length(lambda w: w.states)]
    rhos: Annotated[Reals, Length(lambda w: w.states)]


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
        x[w.innovation_row + i] = error / h + 0.5 * row_sum
        x[w.f_row + i] = row_sum


@inlined
def _moment(w: Kushner, a: int, a_centre: float, b: int, b_centre: float) -> float:
    """The mean over the live paths of (row a − its centre)(row b − its centre)."""
    sums, count = spread(0.0), spread(0.0)
    for p in range(w.packs.count):
        x = offset(w.packs.values, p * w.packs.rows)
        live = (x[w.loss_row] == 0.0) & (lane_numbers() < w.packs.paths - p * LANES)
        sums += where(live, (x[a] - a_centre) * (x[b] - b_centre), 0.0)
        count += where(live, 1.0, 0.0)
    return total(sums) / total(count)


@inlined
def _mean(w: Kushner, row: int) -> float:
    return _moment(w, row, 0.0, w.loss_row, -1.0)  # the second factor is 1 on a live path


def couple(w: Kushner, unused: Rows, h: float) -> None:
    """x' = y − Cov(y, γ) γ h."""
    m, first, gain = w.states, w.start.f.first, w.gain
    for i in range(m):
        w.means[i] = _mean(w, i)
    for k in range(m):
        if first[k] == first[k + 1]:
            continue
        row = w.innovation_row + k
        rho = w.rho if w.rho else math.sqrt(_moment(w, w.f_row + k, 0.0, w.f_row + k, 0.0))
        centre, w.rhos[k] = _mean(w, row), rho if rho > 0 else math.inf
        for i in range(m):
            covariance = _moment(w, i, w.means[i], row, centre)
            gain[k * m + i] = covariance * h / (rho * rho) if rho > 0 else 0.0
    for p in range(w.packs.count):
        x = offset(w.packs.values, p * w.packs.rows)
        for k in range(m):
            if first[k] < first[k + 1]:
                # Where the noise all but vanishes, so does ρ, and γ is meaningless.
                is_wild = abs(x[w.innovation_row + k]) * math.sqrt(h) > _WILD * w.rhos[k]
                x[w.simpler_row] += where(is_wild, 1.0, 0.0)
                for i in range(m):
                    x[i] -= where(is_wild, 0.0, gain[k * m + i] * x[w.innovation_row + k])


def install(assembly: Assembly) -> None:
    m, rho = assembly.stepper.states, assembly.method.rho or 0.0
    workspace = assembly.workspace(
        Kushner, rho=rho, innovation_row=assembly.claim(m), f_row=assembly.claim(m)
    )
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
        "slopes": "couples the paths, so no standard error holds; use correction=additive",
        "adapt": "couples the paths, so none can halve its own step; use correction=additive",
        "walls": "would move paths through the walls; use correction=additive",
        "events": "would move paths past their events; use correction=additive",
        "tilt": "ignores a tilt's weights; use correction=additive",
    },
)
