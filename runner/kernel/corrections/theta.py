"""θ of the Kallianpur–Striebel form: the shift of the noise that would stand in for δ."""

import math

from ...compiler.language import (
    anywhere,
    inlined,
    lane_numbers,
    lower_twice,
    spread,
    sqrt,
    upper_twice,
    where,
)
from ...compiler.records import LANES, ByNoise, ByState, Lanes, Reals, Rows, Varying
from ..assembly import Assembly, Stage
from ..layout import PATH, Program, Stepper, take_step
from ..steps.milstein import clipped


class Theta(Stepper):
    is_shifted: bool
    diagnosed_paths: Varying
    half: int  # of a narrow pack's lanes
    cap: float
    trial: Program  # the corrected step
    area: Reals  # the size of the Lévy areas in that step, which a trial sets to 0
    delta: Rows
    theta: ByNoise
    drawn: ByNoise  # dW, while the trial runs without it
    # For the conjugate gradients:
    rest: ByState  # of the target
    image: ByState  # f times the direction
    gradient: ByNoise
    direction: ByNoise


@inlined
def _square(count: int, v: Rows) -> Lanes:
    square = spread(0.0)
    for i in range(count):
        square += v[i] * v[i]
    return square


@inlined
def _least_squares(w: Theta, target: Rows, theta: Rows) -> None:
    """theta = f⁺ target, by conjugate gradients, which from 0 reach the shortest solution."""
    m, n, f = w.states, w.noises, w.start.f
    rest, image, gradient, direction = w.rest, w.image, w.gradient, w.direction
    for i in range(m):
        rest[i] = target[i]
    for j in range(n):
        theta[j] = direction[j] = 0.0
    first = last = spread(1.0)
    for iteration in range(2 * min(m, n) - 1):
        for j in range(n):
            gradient[j] = 0.0
        for i in range(m):
            for e in range(f.first[i], f.first[i + 1]):
                gradient[f.noise[e]] += f.values[e] * rest[i]
        square = _square(n, gradient)
        first = square if iteration == 0 else first
        going = square > 1e-24 * first
        if not anywhere(going):
            return
        for j in range(n):
            direction[j] = where(going, gradient[j] + square / last * direction[j], 0.0)
        for i in range(m):
            image[i] = 0.0
            for e in range(f.first[i], f.first[i + 1]):
                image[i] += f.values[e] * direction[f.noise[e]]
        length, last = where(going, square / _square(m, image), 0.0), square
        for j in range(n):
            theta[j] += length * direction[j]
        for i in range(m):
            rest[i] -= length * image[i]


@inlined
def _find_theta(w: Theta, x: Rows, h: float) -> None:
    """θ = f⁺δ₀/h, capped. It uses nothing random of this step, so that E[Z] = 1."""
    area, w.area[0], simpler = w.area[0], 0.0, x[w.simpler_row]
    for j in range(w.noises):
        w.drawn[j] = w.dW[j]
        w.dW[j] = 0.0
    take_step(w.trial, x, h)
    w.area[0], x[w.simpler_row] = area, simpler
    _fit_theta(w, h)


@inlined
def _fit_theta(w: Theta, h: float) -> None:
    _least_squares(w, w.delta, w.theta)
    length = sqrt(_square(w.noises, w.theta) / h)  # |θ|√h
    factor = where(length > w.cap, w.cap / length, 1.0) / h
    for j in range(w.noises):
        w.theta[j] = where(length < math.inf, factor * w.theta[j], 0.0)


def shift_by_theta(w: Theta, x: Rows, h: float) -> None:
    """Like a tilt by −θ. A path that is only diagnosed gets the log Z, and not the shift."""
    if not (w.is_shifted or w.at[PATH] < w.diagnosed_paths):
        return
    _find_theta(w, x, h)
    for j in range(w.noises):
        x[w.log_z_row] += w.theta[j] * (w.drawn[j] - 0.5 * h * w.theta[j])
        w.dW[j] = w.drawn[j] - h * w.theta[j] if w.is_shifted else w.drawn[j]


def copy_to_idle_lanes(w: Theta, x: Rows, h: float) -> None:
    """Where half a pack is idle, it takes the trial step beside the paths' own."""
    for row in range(w.loss_row + 1):
        x[row] = lower_twice(x[row])
    for j in range(w.noises):
        w.dW[j] = where(lane_numbers() < w.half, w.dW[j], 0.0)


def diagnose_in_idle_lanes(w: Theta, x: Rows, h: float) -> None:
    if w.noises == 1:  # in closed form, which saves a quarter of a single path's time
        f, along, square = w.start.f, spread(0.0), spread(0.0)
        for i in range(w.states):
            for e in range(f.first[i], f.first[i + 1]):
                along += f.values[e] * w.delta[i]
                square += f.values[e] * f.values[e]
        shift = along / square
        shift = where(abs(shift) < math.inf, clipped(shift, spread(w.cap * math.sqrt(h))), 0.0)
        w.theta[0] = shift * (1 / h)
    else:
        _fit_theta(w, h)
    for j in range(w.noises):
        theta = upper_twice(w.theta[j])
        x[w.log_z_row] += theta * (w.dW[j] - 0.5 * h * theta)


def install_theta(assembly: Assembly, delta: Rows, area: Reals, is_shifted: bool) -> None:
    """Follows the stages that leave δ in `delta`."""
    half = assembly.compiled.width // 2
    if assembly.stepper.noises and (is_shifted or assembly.diagnosed_paths):
        workspace = assembly.workspace(
            Theta,
            is_shifted=is_shifted,
            diagnosed_paths=assembly.diagnosed_paths,
            half=half,
            cap=assembly.method.cap,
            trial=assembly.program(list(assembly.step)),
            area=area,
            delta=delta,
        )
        has_room = assembly.paths <= half < LANES // 2 and not assembly.method.adapt
        # An idle lane has loads and a past of its own, and coins for the areas.
        is_alike = not (assembly.model.signals or workspace.start.bracket.count)
        if has_room and is_alike and not is_shifted:
            assembly.draw.append(Stage(copy_to_idle_lanes, workspace))
            assembly.step.append(Stage(diagnose_in_idle_lanes, workspace))
        else:
            assembly.draw.append(Stage(shift_by_theta, workspace))
