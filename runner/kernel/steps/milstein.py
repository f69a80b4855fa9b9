"""The terms that the Milstein steps share."""

import math

from ...compiler.language import anywhere, call, compiled, inlined, larger, spread, where
from ...compiler.records import Lanes, Rows
from ...compiler.terms import Coefficients, Term
from ..layout import Stepper, entry_of, evaluate

_STEEP = 8.0  # times the size of f


@inlined
def double_integral(term: Term, e: int, dW: Rows, h: float, sign: float) -> Lanes:
    """What multiplies entry e of Lʲfₖ: ½(sign·ΔWⱼΔWₖ − δⱼₖh), with sign −1 at the step's end."""
    j, k = term.along[e], term.noise[e]
    product: Lanes = 0.5 * sign * dW[j] * dW[k]
    return product - (0.5 * h if j == k else 0.0)


@inlined
def noise_term(at: Coefficients, i: int, dW: Rows, h: float, sign: float) -> Lanes:
    """S for state i, once f and Lf are evaluated."""
    S = spread(0.0)
    for e in range(at.f.first[i], at.f.first[i + 1]):
        S += at.f.values[e] * dW[at.f.noise[e]]
    for e in range(at.Lf.first[i], at.Lf.first[i + 1]):
        S += at.Lf.values[e] * double_integral(at.Lf, e, dW, h, sign)
    return S


@inlined
def clipped(value: Lanes, cap: Lanes) -> Lanes:
    return where(value > cap, cap, where(value < -cap, -cap, value))


@inlined
def _is_steep(w: Stepper, at: Coefficients, j: int, root_h: float) -> bool:
    """Whether Lʲfₖ says, on any path, that one step of noise j changes some fₖ many times over."""
    f, Lf, is_steep = at.f, at.Lf, False
    for i in range(w.states):
        for e in range(Lf.first[i], Lf.first[i + 1]):
            if Lf.along[e] == j:
                size = abs(entry_of(f, f.noise, i, Lf.noise[e]))
                is_steep |= anywhere(root_h * abs(Lf.values[e]) > _STEEP * size)
    return is_steep


@inlined
def _f_along_noise(w: Stepper, f: Term, x: Rows, j: int, dW: float, values: Rows) -> None:
    for i in range(w.states):
        w.probe[i] = x[i] + dW * entry_of(f, f.noise, i, j)
    call(f.code, f.clock, w.probe, values)


@compiled
def limit_steep_noise(w: Stepper, at: Coefficients, x: Rows, h: float) -> None:
    """Beside the zero of a root, Lʲfₖ is far more than fₖ really changes as noise j moves x.

    So it is clipped, by the largest fₖ within one standard deviation of that noise's step.
    """
    f, Lf, root_h = at.f, at.Lf, math.sqrt(h)
    for j in range(w.noises):
        if not _is_steep(w, at, j, root_h):
            continue
        _f_along_noise(w, f, x, j, -root_h, w.f_behind)
        _f_along_noise(w, f, x, j, root_h, w.f_ahead)
        for i in range(w.states):
            for e in range(Lf.first[i], Lf.first[i + 1]):
                for k in range(f.first[i], f.first[i + 1]):
                    if Lf.along[e] == j and f.noise[k] == Lf.noise[e]:
                        size = larger(abs(w.f_behind[k]), abs(f.values[k]))
                        size = larger(abs(w.f_ahead[k]), size)
                        Lf.values[e] = clipped(Lf.values[e], _STEEP / root_h * size)


@inlined
def evaluate_step_terms(w: Stepper, x: Rows, h: float) -> None:
    evaluate(w.start.g, x)
    evaluate(w.start.f, x)
    evaluate(w.start.Lf, x)
    if w.start.Lf.is_singular:
        limit_steep_noise(w, w.start, x, h)
