"""The explicit Milstein step, and the terms that the implicit ones share with it.

`ml` has weak order 1, and strong order 1 where the noise commutes. It is the cheapest step, and it
blows up on stiff or lightly damped models unless the step is small.
"""

from ...models.native.compiler import compiled, inlined
from ...models.native.lanes import spread
from ...models.native.pointers import call, offset
from ...models.native.records import Lanes, Rows
from ...models.terms import Coefficients, Term
from .layout import Stepper


@inlined
def evaluate(term: Term, x: Rows) -> None:
    if term.count:
        call(term.code, term.clock, x, term.values)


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


@compiled
def implicit_residual(w: Stepper, y: Rows, dW: Rows, h: float, residual: Rows) -> None:
    """An implicit scheme's right-hand side at y, less y."""
    evaluate(w.end.g, y)
    if w.implicit_noise:
        evaluate(w.end.f, y)
        evaluate(w.end.Lf, y)
    for i in range(w.states):
        value = w.newton.base[i] - y[i] + h * w.end.g.values[i]
        residual[i] = value + noise_term(w.end, i, dW, h, -1.0) if w.implicit_noise else value


def explicit(w: Stepper, x: Rows, dW: Rows, h: float) -> None:
    evaluate_step_terms(w.start, x)
    for i in range(w.states):
        w.S[i] = noise_term(w.start, i, dW, h, 1.0)
        w.y[i] = x[i] + h * w.start.g.values[i] + w.S[i]


def closed_form(w: Stepper, x: Rows, dW: Rows, h: float) -> None:
    """The model's exact solution, in the shape of a step so that it shares the time loop."""
    W = offset(x, w.own_row)
    for j in range(w.noises):
        W[j] += dW[j]
    call(w.end.exact.code, w.end.clock, W, w.y)
