"""θ of the Kallianpur–Striebel form: the shift of the noise that would stand in for δ."""

import math

from ...models.native.compiler import inlined
from ...models.native.lanes import spread, sqrt, where
from ...models.native.pointers import call, offset
from ...models.native.records import Lanes, Rows
from .layout import Stepper


@inlined
def _square(count: int, v: Rows) -> Lanes:
    square = spread(0.0)
    for i in range(count):
        square += v[i] * v[i]
    return square


@inlined
def _least_squares(w: Stepper, target: Rows, theta: Rows) -> None:
    """theta = f⁺ target, by conjugate gradients, which from 0 reach the shortest solution."""
    m, n, f = w.states, w.noises, w.start.f
    rest, image = w.fit, offset(w.fit, m)
    gradient, direction = offset(w.fit, 2 * m), offset(w.fit, 2 * m + n)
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


def find_theta(w: Stepper, x: Rows, h: float) -> None:
    """θ = f⁺δ₀/h, capped. It uses nothing random of this step, so that E[Z] = 1."""
    area, w.area[0] = w.area[0], 0.0
    call(w.milstein, w, x, w.no_noise, h)
    call(w.correct, w, x, w.no_noise, h)
    w.area[0] = area
    _least_squares(w, w.delta, w.theta)
    length = sqrt(_square(w.noises, w.theta) / h)  # |θ|√h
    factor = where(length > w.cap, w.cap / length, 1.0) / h
    for j in range(w.noises):
        w.theta[j] = where(length < math.inf, factor * w.theta[j], 0.0)
