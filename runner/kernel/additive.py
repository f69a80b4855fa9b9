"""The additive Girsanov correction: move each path by δ in place of weighting it.

Weak order 2, and strong order 1 where the noise commutes. docs/method.md derives it.
"""

from ...models.native.compiler import inlined
from ...models.native.elementary import sign_from
from ...models.native.lanes import anywhere, bits_of, where
from ...models.native.records import Lanes, Rows
from .layout import Stepper
from .milstein import evaluate
from .phi import apply_phi


@inlined
def _noise(w: Stepper, i: int, dW: Rows, h: float) -> Lanes:
    """N for state i."""
    f, L0f, bracket = w.start.f, w.start.L0f, w.start.bracket
    N: Lanes = w.S[i]
    for e in range(L0f.first[i], L0f.first[i + 1]):
        growth = 0.5 * h * L0f.values[e]
        if w.bounded:  # it is singular at a square root's zero
            growth = where(abs(growth) > abs(f.values[e]), 0.0, growth)
        N += growth * dW[L0f.noise[e]]
    for e in range(bracket.first[i], bracket.first[i + 1]):
        pair = bracket.noise[e] * (bracket.noise[e] - 1) // 2 + bracket.along[e]
        N += bracket.values[e] * w.area[0] * sign_from(bits_of(w.coins[pair >> 6]), pair & 63)
    return N


def correct(w: Stepper, x: Rows, dW: Rows, h: float) -> None:
    """Follows a Milstein step from x to y, which has left S, g and f at x."""
    evaluate(w.start.L0f, x)
    evaluate(w.start.bracket, x)
    evaluate(w.end.g, w.y)
    for i in range(w.states):
        g = w.start.g.values[i]
        w.defect[i] = h * g + _noise(w, i, dW, h) - (w.y[i] - x[i])
        w.change[i] = h * (w.end.g.values[i] - g)
    if w.implicit_drift and not w.bounded and anywhere(w.on_jump[0] != 0.0):
        # The drift on either side of a jump says nothing of a state that is stuck on it.
        for i in range(w.states):
            is_free = w.on_jump[1 + i] == 0.0
            w.defect[i] = where(is_free, w.defect[i], 0.0)
            w.change[i] = where(is_free, w.change[i], 0.0)
    apply_phi(w, x, h, w.defect, w.change, w.delta)
    for i in range(w.states):
        w.y[i] += w.delta[i]
