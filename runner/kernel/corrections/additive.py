"""The additive Girsanov correction: move each path by δ in place of weighting it.

Weak order 2, and strong order 1 where the noise commutes. On top of the Milstein step it costs the
drift once more, its Jacobian J, and one product with φ₁(hJ) and φ₂(hJ). It is the default, and the
one to pick for means. docs/method.md derives it.
"""

import math

import numpy as np

from ...compiler.language import any_above, call, fallback, inlined, larger, spread, where
from ...compiler.records import Lanes, Real, Rows
from ..assembly import Assembly, Stage
from ..layout import evaluate
from .areas import area_term, new_coins
from .correction import Correction
from .guard import install_guard
from .phi import apply_phi, new_phi_step
from .phi_step import PhiStep
from .theta import install_theta


class Additive(PhiStep):
    coins: Rows
    area: Real  # |Aⱼₖ|/h
    is_affine: bool  # f is, in t and x, so that its cap cannot bind


@fallback
def _cap_growth(w: Additive, x: Rows, h: float) -> None:
    """½hL⁰f is unbounded near a root's zero, so it may not pass f at both ends of the step."""
    f, L0f = w.start.f, w.start.L0f
    for i in range(w.states):
        w.probe[i] = x[i] + h * w.start.g.values[i]
    call(f.code, w.end.clock, w.probe, w.f_ahead)
    for e in range(f.count):
        cap = larger(abs(w.f_ahead[e]), abs(f.values[e]))
        secant = where(abs(w.f_ahead[e]) < math.inf, (w.f_ahead[e] - f.values[e]) * (1 / h), 0.0)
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
    if not (w.bounded or w.is_affine):
        for e in range(L0f.count):
            if any_above(0.5 * h * abs(L0f.values[e]), abs(f.values[e])):
                _cap_growth(w, x, h)
                break
    for i in range(w.states):
        w.change[i] = h * (w.end.g.values[i] - w.start.g.values[i])
        if w.implicit_drift:  # the defect is hg + N − (y − x)
            w.defect[i] = h * w.start.g.values[i] + _with_noise(w, i, h, w.S[i]) - (w.y[i] - x[i])
        elif L0f.first[i] < L0f.first[i + 1] or bracket.first[i] < bracket.first[i + 1]:
            w.defect[i] = _with_noise(w, i, h, spread(0.0))  # all else cancels


def install(assembly: Assembly, is_shifted: bool = False) -> None:
    w, area = assembly.stepper, np.array([0.5 * assembly.tosses_coins])
    has_defect = w.implicit_drift or w.start.L0f.count or w.start.bracket.count
    phi_step = new_phi_step(assembly, bool(has_defect))
    slopes = phi_step.start.df
    is_affine = not (slopes.uses_state or phi_step.start.f.uses_time)
    coins = new_coins(assembly)
    workspace = assembly.workspace(Additive, phi_step, coins=coins, area=area, is_affine=is_affine)
    assembly.step += [Stage(find_defect, workspace), Stage(apply_phi, phi_step)]
    install_guard(assembly, phi_step)
    install_theta(assembly, phi_step.delta, area, is_shifted)


CORRECTION = Correction(install, weak_order=2, keeps_log_z=True)
