"""The terms that the Milstein steps share."""

from ...compiler.language import inlined, spread
from ...compiler.records import Lanes, Rows
from ...compiler.terms import Coefficients, Term
from ..layout import evaluate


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
def evaluate_step_terms(at: Coefficients, x: Rows) -> None:
    evaluate(at.g, x)
    evaluate(at.f, x)
    evaluate(at.Lf, x)
