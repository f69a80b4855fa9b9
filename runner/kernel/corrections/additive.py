"""The additive Girsanov correction: move each path by δ in place of weighting it.

Weak order 2, and strong order 1 where the noise commutes. docs/method.md derives it.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...compiler.language import any_above, call, compiled, inlined, larger, spread, where
from ...compiler.records import Lanes, Reals, Rows
from ..assembly import Assembly, Stage
from ..layout import evaluate
from .areas import area_term, new_coins
from .correction import Correction
from .guard import install_guard
from .mover import Mover
from .phi import move, new_mover
from .theta import install_theta


@dataclass(eq=False)
class Additive(Mover):
    coins: Rows
    area: Reals  # [|Aⱼₖ|/h]
    is_affine: bool  # f is, in t and x, so that its cap cannot bind


@compiled
def _cap_growth(w: Additive, x: Rows, h: float) -> None:
    """½hL⁰f is unbounded near a root's zero, so it may not pass f at both ends of the step."""
    f, L0f = w.start.f, w.start.L0f
    for i in range(w.states):
        w.probe[i] = x[i] + h * w.start.g.values[i]
    call(f.code, w.end.clock, w.probe, w.nearby)
    for e in range(f.count):
        cap = larger(abs(w.nearby[e]), abs(f.values[e]))
        secant = where(abs(w.nearby[e]) < math.inf, (w.nearby[e] - f.values[e]) * (1 / h), 0.0)
        L0f.values[e] = where(0.5 * h * abs(L0f.values[e]) > cap, secant, L0f.values[e])


@inlined
def _with_noise(w: Additive, i: int, h: float, N: Lanes) -> Lanes:
    """Adds N − S for state i."""
    f, L0f = w.start.f, w.start.L0f
    for e in range(L0f.first[i], L0f.first[i + 1]):
        growth = 0.5 * h * L0f.values[e]
        if w.bounded:  # f is 0 beyond a bound, whatever its slope before
            growth = where(abs(growth) > abs(f.values[e]), 0.0, growth)
        N += growth * w.dW[L0f.noise[e]]
    return N + area_term(w.start, i, w.coins, w.area[0] * h) if w.start.bracket.count else N


def find_defect(w: Additive, x: Rows, h: float) -> None:
    """Follows a Milstein step from x to y, which has left S, g and f at x."""
    f, L0f, bracket = w.start.f, w.start.L0f, w.start.bracket
    evaluate(L0f, x)
    evaluate(bracket, x)
    evaluate(w.end.g, w.y)
    for e in range(0 if w.bounded or w.is_affine else L0f.count):
        if any_above(0.5 * h * abs(L0f.values[e]), abs(f.values[e])):
            _cap_growth(w, x, h)
            break
    for i in range(w.states * w.bounded):  # rounded apart from the sum; see Mover
        w.defect[i] = h * w.start.g.values[i]
    for i in range(w.states):
        g = w.start.g.values[i]
        w.change[i] = h * (w.end.g.values[i] - g)
        if w.implicit_drift or w.bounded:
            drift = w.defect[i] if w.bounded else h * g
            w.defect[i] = drift + _with_noise(w, i, h, w.S[i]) - (w.y[i] - x[i])
        elif L0f.first[i] < L0f.first[i + 1] or bracket.first[i] < bracket.first[i + 1]:
            w.defect[i] = _with_noise(w, i, h, spread(0.0))  # all else cancels


def install(assembly: Assembly, is_shifted: bool = False) -> None:
    w, area = assembly.stepper, np.array([0.5])
    has_defect = w.implicit_drift or w.bounded or w.start.L0f.count or w.start.bracket.count
    mover = new_mover(assembly, bool(has_defect))
    slopes = mover.start.df
    is_affine = not (slopes.uses_state or mover.start.f.uses_time)
    coins = new_coins(assembly)
    workspace = assembly.workspace(Additive, mover, coins=coins, area=area, is_affine=is_affine)
    assembly.step += [Stage(find_defect, workspace), Stage(move, mover)]
    install_guard(assembly, mover)
    install_theta(assembly, mover.delta, area, is_shifted)


CORRECTION = Correction(install, weak_order=2, keeps_log_z=True)
