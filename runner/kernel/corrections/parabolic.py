"""The additive correction with W drawn as a parabola over the step, and not as a straight line.

Weak order 2. Strong order 2 for constant noise, and 1.5 for one noise that depends on the state.
Pick it when the spread matters and an oscillation has few steps to a period. It costs one more
normal for each noise, and for noise that depends on the state a second φ. docs/method.md has the
formulas.
"""

from ...compiler.language import call, compiled, inlined, larger, spread
from ...compiler.records import ByState, Lanes, Rows
from ...compiler.terms import SIGNAL_ROWS, Coefficients
from ..assembly import Assembly, Stage
from ..layout import evaluate
from ..steps.milstein import clipped, double_integral, limit_steep_noise
from . import space_time
from .areas import area_term, new_coins
from .correction import Correction
from .guard import install_guard
from .phi import apply_phi, new_phi_step
from .phi_step import PhiStep, row_times

_SPIKE = 8.0  # F over f, beyond which f has a pole at the step's end


class Parabolic(PhiStep):
    middle: Coefficients
    inputs: int
    signals: int
    coins: Rows
    centre: ByState  # x̄


def set_middle_clock(w: Parabolic, x: Rows, h: float) -> None:
    for k in range(1 + 2 * w.inputs):
        w.middle.clock[k] = 0.5 * (w.start.clock[k] + w.end.clock[k])
    call(w.middle.tick, w.middle.clock)


@inlined
def _set_middle_signals(w: Parabolic, x: Rows) -> None:
    for k in range(w.signals):
        row = SIGNAL_ROWS * k
        x[w.middle.signal_row + row] = 0.5 * (
            x[w.start.signal_row + row] + x[w.end.signal_row + row]
        )


def ask_for_centre(w: PhiStep, x: Rows, h: float) -> None:
    """So that δ is hφ₂g."""
    for i in range(w.states):
        w.defect[i], w.change[i] = 0.0, h * w.start.g.values[i]


@compiled
def _evaluate_ahead(w: Parabolic, x: Rows, h: float) -> None:
    """f and Lf halfway along the path that the drift alone would take, and f at its end."""
    if w.start.f.uses_state:
        for i in range(w.states):
            w.centre[i] = x[i] + w.delta[i]
            w.probe[i] = x[i] + h * (w.start.g.values[i] + row_times(w.start.J, i, w.delta))
    _set_middle_signals(w, x)
    evaluate(w.end.f, w.probe)
    evaluate(w.middle.f, w.centre)
    evaluate(w.middle.Lf, w.centre)
    evaluate(w.middle.bracket, w.centre)
    evaluate(w.start.curvature, x)
    evaluate(w.start.LLf, x)
    if w.middle.Lf.is_singular:
        limit_steep_noise(w, w.middle, w.centre, h)


@inlined
def _varying_noise(w: Parabolic, i: int, h: float) -> tuple[Lanes, Lanes]:
    """What the noises add to a and b of state i."""
    f, Lf, a, b = w.start.f, w.middle.Lf, spread(0.0), spread(0.0)
    for e in range(f.first[i], f.first[i + 1]):
        dW, H = w.dW[f.noise[e]], w.H[f.noise[e]]
        mean, growth = w.middle.f.values[e], w.end.f.values[e] - f.values[e]
        cap = larger(abs(w.end.f.values[e]), abs(f.values[e]))
        if f.is_singular:
            growth = clipped(growth, _SPIKE * larger(abs(mean), abs(f.values[e])))
        if w.start.curvature.count:
            bend = clipped(0.5 * h * w.start.curvature.values[e], cap)
            mean, growth = mean + bend, growth + 2.0 * bend
        if w.start.LLf.count:
            a += clipped(h * w.start.LLf.values[e], cap) * dW * (dW * dW * (1 / (6 * h)) - 0.5)
        a += (mean - 0.5 * growth) * dW + (6.0 * mean - growth) * H
        b += growth * dW - 12.0 * mean * H
    for e in range(Lf.first[i], Lf.first[i + 1]):
        a += Lf.values[e] * double_integral(Lf, e, w.dW, h, 1.0)
    if w.middle.bracket.count:
        a += area_term(w.middle, i, w.coins, 0.5 * h)
    return a, b


def find_defect(w: Parabolic, x: Rows, h: float) -> None:
    f = w.start.f
    if varies := f.uses_state or f.uses_time:
        _evaluate_ahead(w, x, h)
    evaluate(w.end.g, w.y)
    for i in range(w.states):
        if varies:
            a, b = _varying_noise(w, i, h)
        else:
            area = spread(0.0)
            for e in range(f.first[i], f.first[i + 1]):
                area += f.values[e] * w.H[f.noise[e]]
            a, b = w.S[i] + 6.0 * area, -12.0 * area
        g = w.start.g.values[i]
        w.defect[i] = h * g + a - (w.y[i] - x[i])
        w.change[i] = h * (w.end.g.values[i] - g) + b


def install(assembly: Assembly) -> None:
    phi_step = new_phi_step(assembly)
    f = phi_step.start.f
    workspace = assembly.workspace(
        Parabolic,
        phi_step,
        middle=assembly.coefficients(),
        inputs=len(assembly.model.inputs),
        signals=assembly.model.signals,
        coins=new_coins(assembly),
    )
    if f.uses_state or f.uses_time:
        assembly.prepare.append(Stage(set_middle_clock, workspace, is_whole=True))
    if f.uses_state:
        unmoved = assembly.workspace(PhiStep, phi_step, moves=False)
        assembly.step += [Stage(ask_for_centre, phi_step), Stage(apply_phi, unmoved)]
    last = assembly.workspace(PhiStep, phi_step, evaluates=not f.uses_state)
    assembly.step += [Stage(find_defect, workspace), Stage(apply_phi, last)]
    install_guard(assembly, phi_step, is_singular=f.is_singular)


CORRECTION = Correction(
    install,
    weak_order=2,
    has_areas=True,
    needs_curvature=True,
    split=space_time.install,
    reference="parabolic",
)
