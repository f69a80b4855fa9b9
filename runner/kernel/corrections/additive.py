"""The additive Girsanov correction: move each path by δ in place of weighting it.

Weak order 2, and strong order 1 where the noise commutes. docs/method.md derives it.
"""

from dataclasses import dataclass

import numpy as np

from ...compiler.language import inlined, where
from ...compiler.records import Lanes, Reals, Rows
from ..assembly import Assembly, Stage
from ..layout import evaluate
from .areas import area_sign, new_coins
from .correction import Correction
from .phi import Mover, move, new_mover
from .theta import install_theta


@dataclass(eq=False)
class Additive(Mover):
    coins: Rows
    area: Reals  # [|Aⱼₖ|/h]


@inlined
def _noise(w: Additive, i: int, h: float) -> Lanes:
    """N for state i."""
    f, L0f, bracket = w.start.f, w.start.L0f, w.start.bracket
    N: Lanes = w.S[i]
    for e in range(L0f.first[i], L0f.first[i + 1]):
        growth = 0.5 * h * L0f.values[e]
        if w.bounded:  # it is singular at a square root's zero
            growth = where(abs(growth) > abs(f.values[e]), 0.0, growth)
        N += growth * w.dW[L0f.noise[e]]
    for e in range(bracket.first[i], bracket.first[i + 1]):
        sign = area_sign(w.coins, bracket.along[e], bracket.noise[e])
        N += bracket.values[e] * (w.area[0] * h) * sign
    return N


def find_defect(w: Additive, x: Rows, h: float) -> None:
    """Follows a Milstein step from x to y, which has left S, g and f at x."""
    evaluate(w.start.L0f, x)
    evaluate(w.start.bracket, x)
    evaluate(w.end.g, w.y)
    for i in range(w.states):
        g = w.start.g.values[i]
        w.defect[i] = h * g + _noise(w, i, h) - (w.y[i] - x[i])
        w.change[i] = h * (w.end.g.values[i] - g)


def install(assembly: Assembly, is_shifted: bool = False) -> None:
    mover, area = new_mover(assembly), np.array([0.5])
    workspace = assembly.workspace(Additive, mover, coins=new_coins(assembly), area=area)
    assembly.step += [Stage(find_defect, workspace), Stage(move, mover)]
    install_theta(assembly, mover.delta, area, is_shifted)


CORRECTION = Correction(install, keeps_log_z=True)
