"""The semi-implicit and implicit Milstein steps, by a damped Newton's method.

`siml` takes the drift at the step's end, and `iml` the noise too (Kloeden and Platen, 1992, §12.2;
Tian and Burrage, 2001). Both have weak order 1, and strong order 1 where the noise commutes. A step
costs a few evaluations of the drift and at least one banded factorisation. Pick them for stiff
models, on which they stay stable; they damp oscillations that should last.

A step that does not shrink the residual is damped. Where that fails, bisection on one state at a
time is tried, and then undamped steps. If the residual jumps across zero, as under dry friction,
the path goes on from the jump.
"""

import math

from ...compiler.language import (
    any_above,
    anywhere,
    compiled,
    fallback,
    inlined,
    larger,
    smaller,
    spread,
    where,
)
from ...compiler.records import Lanes, Mask, Rows
from ..assembly import Assembly, Stage
from ..layout import evaluate, no_paths
from .banded import entry_at, factor, set_identity, solve
from .milstein import double_integral, evaluate_step_terms, noise_term
from .relaxation import relax
from .residual import Implicit, implicit_residual, new_newton

_TOLERANCE = 1e-10**2  # on squared lengths, each state relative to its own size
_FAST = 0.02**2
_ITERATIONS = 100
_PATIENCE = 8
_UNDAMPED = -1  # in place of a patience
_BISECTIONS = 46
_SLIDES = 12  # along a jump, before the path goes on from where it is
_TINY = 1e-290
_UNSCALED = 1e30


@inlined
def _assemble(w: Implicit, dW: Rows, h: float) -> None:
    """M = −∂residual/∂y."""
    M, J, df, dLf = w.newton.matrix, w.end.J, w.end.df, w.end.dLf
    set_identity(M)
    evaluate(J, w.y)
    for i in range(w.states):
        for e in range(J.first[i], J.first[i + 1]):
            M.entries[entry_at(M, i, J.by[e])] -= h * J.values[e]
    if w.implicit_noise and df.count:
        evaluate(df, w.y)
        evaluate(dLf, w.y)
        for i in range(w.states):
            for e in range(df.first[i], df.first[i + 1]):
                M.entries[entry_at(M, i, df.by[e])] -= df.values[e] * dW[df.noise[e]]
            for e in range(dLf.first[i], dLf.first[i + 1]):
                integral = double_integral(dLf, e, dW, h, -1.0)
                M.entries[entry_at(M, i, dLf.by[e])] -= dLf.values[e] * integral


@fallback
def _add_rounding_floor(w: Implicit, sizes: Rows) -> None:
    """A state that is a small difference of large terms is known only as well as they are."""
    M = w.newton.matrix
    for i in range(w.states):
        terms = spread(0.0)
        for j in range(max(0, i - M.lower), min(M.size, i + M.upper + 1)):
            terms += abs(M.entries[i * M.stride + j] * w.y[M.state[j]])
        sizes[M.state[i]] += 1e-3 * terms / larger(abs(M.entries[i * M.stride + i]), 1.0)


@inlined
def _dot(w: Implicit, a: Rows, b: Rows) -> Lanes:
    product = spread(0.0)
    for i in range(w.states):
        product += (a[i] * w.newton.weight[i]) * (b[i] * w.newton.weight[i])
    return product


@inlined
def _copy(w: Implicit, chosen: Mask, source: Rows, target: Rows) -> None:
    for i in range(w.states):
        target[i] = where(chosen, source[i], target[i])


@compiled
def _damp(w: Implicit, dW: Rows, h: float, failed: Mask, size: Lanes) -> Lanes:
    """Find a better trial where the full step failed, by bisection along it.

    Where the residual jumps across zero, the trial is put on the jump and slid along it, as in
    Filippov's solution. Returns the squared length of that slide, and infinity elsewhere.
    """
    n = w.newton
    near, far, searching = spread(0.0), spread(1.0), failed
    _copy(w, failed, n.step, n.near_step)
    _copy(w, failed, n.next_step, n.far_step)
    for _ in range(_BISECTIONS):
        middle = 0.5 * (near + far)
        for i in range(w.states):
            n.probe[i] = w.y[i] + middle * n.step[i]
        implicit_residual(w, n.probe, dW, h, n.probe_residual)
        solve(n.matrix, n.probe_residual, n.probe_step)
        rest = _dot(w, n.probe_step, n.probe_step)
        found = searching & (rest <= 0.25 * size)
        falls = (rest <= (1.0 - 0.5 * middle) * size) & (_dot(w, n.probe_step, n.step) > 0.0)
        nearer, further = searching & (found | falls), searching & ~(found | falls)
        near, far = where(nearer, middle, near), where(further, middle, far)
        _copy(w, nearer, n.probe_step, n.near_step)
        _copy(w, further, n.probe_step, n.far_step)
        searching &= ~found
        if not anywhere(searching):
            break
    gap = n.probe_step
    for i in range(w.states):
        gap[i] = n.near_step[i] - n.far_step[i]
    width = _dot(w, gap, gap)
    share = _dot(w, n.near_step, gap) / width  # of the far side, in the shortest mixture
    jumps = searching & (width > 1e-8 * size) & (share > 0.0) & (share < 1.0)
    # At a local minimum of the residual, only the full step can lead on to a root.
    stalled = searching & ~jumps & (near < 1e-3) & (_dot(w, n.next_step, n.next_step) < math.inf)
    for i in range(w.states):
        gap[i] = where(jumps, n.near_step[i] - share * gap[i], 0.0)
        n.trial[i] = where(failed & ~stalled, w.y[i] + near * n.step[i] + gap[i], n.trial[i])
    implicit_residual(w, n.trial, dW, h, n.residual)
    return where(jumps, _dot(w, gap, gap), math.inf)


@compiled
def _newton_step(w: Implicit, dW: Rows, h: float, is_slow: bool) -> None:
    """Factor the matrix at y, and set `step`, `trial` and each state's `weight`."""
    n, y, sizes = w.newton, w.y, w.newton.weight
    _assemble(w, dW, h)
    for i in range(w.states):
        sizes[i] = abs(n.base[i]) + abs(y[i]) + _TINY
        n.matrix.row_scale[n.matrix.place[i]] = sizes[i] + abs(n.residual[i])
    if is_slow:
        _add_rounding_floor(w, sizes)
    factor(n.matrix)
    solve(n.matrix, n.residual, n.step)
    for i in range(w.states):
        n.trial[i] = y[i] + n.step[i]
        n.weight[i] = 1.0 / (sizes[i] + abs(n.trial[i]))


@compiled
def _scale_by_next_step(w: Implicit) -> None:
    """A state at 0 that only nonlinear terms move has no other size."""
    n = w.newton
    for i in range(w.states):
        move = abs(n.next_step[i])
        is_unscaled = (move * n.weight[i] > _UNSCALED) & (move < math.inf)
        n.weight[i] = where(is_unscaled & (n.trial[i] == 0.0), 1.0 / move, n.weight[i])


@inlined
def _converges_plainly(w: Implicit, dW: Rows, h: float) -> bool:
    """The usual case of `_newton`, which needs no masks: every step of every path succeeds.

    `_newton` alone would give the same y, but a small model's run would take a fifth longer.
    """
    n, y, matrices, needs_matrix = w.newton, w.y, 0, True
    going, size = n.is_going, n.step_size
    going[0] = 1.0
    for _ in range(_ITERATIONS):
        if needs_matrix:
            _newton_step(w, dW, h, matrices >= 2)
            size[0], matrices = _dot(w, n.step, n.step), matrices + 1
        else:
            for i in range(w.states):
                n.step[i], n.trial[i] = n.next_step[i], y[i] + n.next_step[i]
        implicit_residual(w, n.trial, dW, h, n.residual)
        solve(n.matrix, n.residual, n.next_step)
        rest = _dot(w, n.next_step, n.next_step)
        excess = larger(rest - 0.25 * size[0], rest * rest - _TOLERANCE * size[0])
        still = where(smaller(excess, rest - _TOLERANCE) <= 0.0, 0.0, going[0])
        for i in range(w.states):
            y[i] = (y[i] + going[0] * n.step[i]) + (going[0] - still) * n.next_step[i]
        if not any_above(still + 0.0 * rest, 0.0):  # the product keeps a NaN from passing
            return True
        needs_matrix = any_above(still * rest, _FAST * size[0])
        if needs_matrix and any_above(still * rest, 0.5 * size[0]):
            return False
        going[0], size[0] = still, rest
    return False


@inlined
def _newton(w: Implicit, dW: Rows, h: float, unsolved: Mask, patience: int) -> Mask:
    """Improve y until it solves the scheme. Returns the paths for which it does not.

    A path is given up once it needs more than `patience` damped steps, slides apart.
    """
    n, y, given_up, matrices = w.newton, w.y, no_paths(), 0
    slides = damped = spread(0.0)
    size = rest = spread(math.inf)
    for _ in range(_ITERATIONS):
        # The matrix is kept for as long as every step is tiny beside the one before.
        if anywhere(unsolved & ~(rest < _FAST * size)):
            _newton_step(w, dW, h, matrices >= 2)
            size, matrices = _dot(w, n.step, n.step), matrices + 1
        else:
            size = rest
            for i in range(w.states):
                n.step[i], n.trial[i] = n.next_step[i], y[i] + n.next_step[i]
        # The step that the same matrix would take next measures what is left.
        implicit_residual(w, n.trial, dW, h, n.residual)
        solve(n.matrix, n.residual, n.next_step)
        rest = _dot(w, n.next_step, n.next_step)
        if anywhere(rest > _UNSCALED**2):
            _scale_by_next_step(w)
            size, rest = _dot(w, n.step, n.step), _dot(w, n.next_step, n.next_step)
        done = (rest <= _TOLERANCE) | ((rest <= 0.25 * size) & (rest * rest <= _TOLERANCE * size))
        failed = unsolved & ~done & ~(rest <= 0.5 * size)
        settled = done
        if anywhere(failed):
            hopeless = ~(rest < math.inf) if patience == _UNDAMPED else damped >= patience
            given_up |= failed & hopeless
            unsolved, failed = unsolved & ~given_up, failed & ~given_up
        if patience != _UNDAMPED and anywhere(failed):
            slide = _damp(w, dW, h, failed, size)
            slides += where(slide < math.inf, 1.0, 0.0)
            damped += where(failed & ~(slide < math.inf), 1.0, 0.0)
            settled |= (slide <= _TOLERANCE) | (slides >= _SLIDES)
            w.may_be_on_jump[0] = where(slide < math.inf, 1.0, w.may_be_on_jump[0])
        for i in range(w.states):
            y[i] = where(unsolved, n.trial[i] + where(done, n.next_step[i], 0.0), y[i])
        unsolved &= ~settled
        if not anywhere(unsolved):
            break
    return unsolved | given_up


@compiled
def _start_again(w: Implicit, x: Rows, dW: Rows, h: float, chosen: Mask) -> None:
    _copy(w, chosen, x, w.y)
    implicit_residual(w, w.y, dW, h, w.newton.residual)


@compiled
def _mark_jumps(w: Implicit, dW: Rows, h: float) -> None:
    """Of a path that may be on a jump, the states that are on it have a residual left."""
    n = w.newton
    implicit_residual(w, w.y, dW, h, n.residual)
    for i in range(w.states):
        size = abs(n.base[i]) + abs(w.y[i]) + abs(h * w.end.g.values[i])
        w.is_on_jump[i] = where(abs(n.residual[i]) > 1e-6 * size, w.may_be_on_jump[0], 0.0)


@fallback
def _solve_with_care(w: Implicit, x: Rows, dW: Rows, h: float) -> None:
    finite = ~no_paths()
    _start_again(w, x, dW, h, finite)
    for i in range(w.states):
        finite &= abs(w.newton.residual[i]) < math.inf
    # In turn: a few damped steps, bisection, full steps alone, and many damped steps.
    # A bound is a kink, or a jump of Lf, which damping finds less surely than bisection does.
    unsolved, patience = finite, 0 if w.bounded else _PATIENCE
    for attempt in range(3):
        unsolved = _newton(w, dW, h, unsolved, patience)
        if not anywhere(unsolved):
            break
        if attempt == 0:
            _start_again(w, x, dW, h, unsolved)
            tried, unsolved = unsolved, relax(w, dW, h, unsolved)
            w.may_be_on_jump[0] = where(tried & ~unsolved, 1.0, w.may_be_on_jump[0])
            if not anywhere(unsolved):
                break
        _start_again(w, x, dW, h, unsolved)
        patience = _UNDAMPED if attempt == 0 else _ITERATIONS
    if anywhere(w.may_be_on_jump[0] != 0.0):
        _mark_jumps(w, dW, h)
    w.unsolved[0] = where(unsolved, 1.0, 0.0)
    w.y[0] = where(unsolved, math.nan, w.y[0])
    if anywhere(~finite):  # as where the drift has a pole at the step's end
        x[w.simpler_row] += where(~finite & (x[w.loss_row] == 0.0), 1.0, 0.0)
        for i in range(w.states):
            w.y[i] = where(finite, w.y[i], x[i] + h * w.start.g.values[i] + w.S[i])


def implicit(w: Implicit, x: Rows, h: float) -> None:
    dW = w.dW
    evaluate_step_terms(w, x, h)
    is_timed = w.implicit_noise and not w.noise_moves and w.end.f.uses_time
    if is_timed:
        evaluate(w.end.f, x)
    for i in range(w.states):
        S = w.S[i] = noise_term(w.start, i, dW, h, 1.0)
        w.y[i] = x[i]
        w.newton.base[i] = x[i] if w.implicit_noise else x[i] + S
        if is_timed:
            S = noise_term(w.end, i, dW, h, -1.0)
        w.newton.known[i] = x[i] if w.noise_moves else x[i] + S
    implicit_residual(w, w.y, dW, h, w.newton.residual)
    w.may_be_on_jump[0] = w.unsolved[0] = 0.0
    if not _converges_plainly(w, dW, h):
        _solve_with_care(w, x, dW, h)


def install(assembly: Assembly) -> None:
    w = assembly.stepper
    derivatives = [w.end.J, w.end.df, w.end.dLf] if w.implicit_noise else [w.end.J]
    noise_moves = w.implicit_noise and w.end.f.uses_state
    workspace = assembly.workspace(
        Implicit, newton=new_newton(w.states, derivatives), noise_moves=noise_moves
    )
    assembly.step.append(Stage(implicit, workspace))
