"""The benchmark models, written out as a user of each peer would write them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Field = Callable[[Any, Any], Any]
"""(t, x) -> a value for each state."""


@dataclass(frozen=True)
class Problem:
    name: str
    model: Any  # for gcm-run
    fields: Callable[[Any], tuple[Field, Field]]  # drift and diffusion, from NumPy or its like
    start: tuple[float, ...]
    dt: float
    t_end: float
    is_additive: bool
    drift_into: Callable[[float, Any, Any], None] | None = None  # where a loop beats slices


def _duffing_van_der_pol(xp: Any) -> tuple[Field, Field]:
    return (
        lambda t, x: (x[1], (5.0 - x[0] * x[0]) * x[0] - x[1]),
        lambda t, x: (0.0, 0.2 * x[0]),
    )


def _duffing_holmes(xp: Any) -> tuple[Field, Field]:
    omega, stiffness = 2 * math.pi, 2 * math.pi**2

    def drift(t: Any, x: Any) -> Any:
        force = xp.cos(omega * t) - x[0] * (x[0] * x[0] - 1.0)
        return x[1], stiffness * force - 0.25 * omega * x[1]

    return drift, lambda t, x: (0.0, 0.1 * stiffness)


def _gyroscope(xp: Any) -> tuple[Field, Field]:
    young, density, radius, side = 210e9, 8800, 500e-6, 12.5e-6
    bending, stretching = young * side**4 / 12 / radius**4, young * side**2 / radius**2
    a, b, c = 4 * bending + stretching, 4 * bending + 4 * stretching, 16 * bending + stretching
    gamma, mu = (b + 4 * a) / (2 * (a + b)), 2 * 14.9e-4
    kappa1 = (b * c - 4 * a * a) / (density * side**2 * (a + b))
    kappa2 = 4 * (b + c - 4 * a) / (a + b) - 4 * (b * c - 4 * a * a) / (a + b) ** 2
    damping = 2 * 0.008 * math.sqrt(kappa1)

    def drift(t: Any, x: Any) -> Any:
        rate = math.pi * (1.0 - xp.cos(math.pi / 0.005 * t))
        K, coupling = kappa1 + kappa2 * rate * rate, 2 * gamma * rate
        first = 6.0 * xp.cos(2 * math.pi * t) - K * x[0] - damping * x[1] + coupling * x[3]
        return x[1], first, x[3], -K * x[2] - damping * x[3] - coupling * x[1]

    def diffusion(t: Any, x: Any) -> Any:
        spin = mu * kappa2 * math.pi * (1.0 - xp.cos(math.pi / 0.005 * t))
        return 0.0, mu * gamma * x[3] - spin * x[0], 0.0, -mu * gamma * x[1] - spin * x[2]

    return drift, diffusion


def chain(masses: int) -> Problem:
    """Unit masses on hardening springs, fixed at one end and shaken at the other."""
    names = ["0", *(f"u{i}" for i in range(masses))]
    springs = {f"s{i}": f"{names[i + 1]} - {names[i]}" for i in range(masses)}
    pulls = [*(f"({s} + {s}^3)" for s in springs), "0"]
    system = {
        "coordinates": names[1:],
        "damping": [0.1] * masses,
        "force": [f"{pulls[i + 1]} - {pulls[i]}" for i in range(masses)],
        "noise": {"W": [0] * (masses - 1) + [0.3]},
    }
    noise = (0.0,) * (2 * masses - 1) + (0.3,)

    def fields(xp: Any) -> tuple[Field, Field]:
        def drift(t: Any, x: Any) -> Any:
            u, v = x[:masses], x[masses:]
            stretch = xp.concatenate([u[:1], u[1:] - u[:-1], 0 * u[:1]])
            pull = stretch + stretch * stretch * stretch
            return xp.concatenate([v, pull[1:] - pull[:-1] - 0.1 * v])

        return drift, lambda t, x: noise

    def drift_into(t: float, x: Any, out: Any) -> None:
        outer = 0.0
        for i in range(masses - 1, -1, -1):
            stretch = x[i] - x[i - 1] if i else x[0]
            pull = stretch + stretch * stretch * stretch
            out[i], out[masses + i] = x[masses + i], outer - pull - 0.1 * x[masses + i]
            outer = pull

    model = {"define": springs, "second_order": system, "states": {"u0": 0.5}}
    start = (0.5, *np.zeros(2 * masses - 1))
    return Problem(f"{masses}-mass chain", model, fields, start, 0.01, 10, True, drift_into)


DUFFING_VAN_DER_POL = Problem(
    "Duffing–Van der Pol", "duffing_van_der_pol", _duffing_van_der_pol, (-3.1, 0), 2**-4, 10, False
)
DUFFING_HOLMES = Problem(
    "Duffing–Holmes", "duffing_holmes", _duffing_holmes, (0, 0), 0.01, 10, True
)
GYROSCOPE = Problem("gyroscope", "gyroscope", _gyroscope, (1e-5, 0, 0, 0), 6e-6, 0.001, False)
