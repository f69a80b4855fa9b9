"""The paper's Kushner–Stratonovich gain, as near to its print as can be coded.

It couples the paths through their covariance, and does not raise the order. A pack's own rows
hold ργ for each state, then f*.
"""

import math

from ...models.native.compiler import inlined
from ...models.native.lanes import lane_numbers, spread, total, where
from ...models.native.pointers import offset
from ...models.native.records import LANES, Rows
from .layout import Block, Stepper
from .milstein import evaluate


def innovation(w: Stepper, x: Rows, dW: Rows, h: float) -> None:
    """`taken` is the end of the step at which the scheme takes a coefficient, * in the docs."""
    evaluate(w.end.g, w.y)
    evaluate(w.end.f, w.y)
    g_taken, g_other = (w.end.g, w.start.g) if w.implicit_drift else (w.start.g, w.end.g)
    f_taken, f_other = (w.end.f, w.start.f) if w.implicit_noise else (w.start.f, w.end.f)
    for i in range(w.states):
        error, row_sum = (g_other.values[i] - g_taken.values[i]) * h, spread(0.0)
        for e in range(f_taken.first[i], f_taken.first[i + 1]):
            f, increment = f_taken.values[e], dW[f_taken.noise[e]]
            error += (f_other.values[e] - f) * increment - 0.5 * f * f * (increment * increment - h)
            row_sum += f
        x[w.own_row + i] = error / h + 0.5 * row_sum
        x[w.own_row + w.states + i] = row_sum


@inlined
def _moment(block: Block, a: int, a_centre: float, b: int, b_centre: float) -> float:
    """The mean over the live paths of (row a − its centre)(row b − its centre)."""
    sums, count = spread(0.0), spread(0.0)
    for p in range(block.packs):
        x = offset(block.paths, p * block.rows)
        live = (x[block.fate_row] == 0.0) & (lane_numbers() < block.tally.paths - p * LANES)
        sums += where(live, (x[a] - a_centre) * (x[b] - b_centre), 0.0)
        count += where(live, 1.0, 0.0)
    return total(sums) / total(count)


@inlined
def _mean(block: Block, row: int) -> float:
    return _moment(block, row, 0.0, block.fate_row, -1.0)  # a live path's fate is 0


def couple(block: Block, h: float) -> None:
    """x' = y − Cov(y, γ) γ h."""
    w = block.stepper
    m, first, gain = w.states, w.start.f.first, block.covariance
    for i in range(m):
        gain[m * m + i] = _mean(block, i)
    for k in range(m):
        if first[k] == first[k + 1]:
            continue
        row = w.own_row + k
        rho = w.rho if w.rho else math.sqrt(_moment(block, row + m, 0.0, row + m, 0.0))
        centre = _mean(block, row)
        for i in range(m):
            covariance = _moment(block, i, gain[m * m + i], row, centre)
            gain[k * m + i] = covariance * h / (rho * rho) if rho > 0 else 0.0
    for p in range(block.packs):
        x = offset(block.paths, p * block.rows)
        for k in range(m):
            if first[k] < first[k + 1]:
                for i in range(m):
                    x[i] -= gain[k * m + i] * x[w.own_row + k]
