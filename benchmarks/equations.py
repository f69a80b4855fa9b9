"""Equations whose answer is known in closed form or by quadrature: the mean of `q` at t_end."""

import math
from typing import Any

import numpy as np
from scipy import integrate, stats

_TAIL = stats.norm.sf


def heston_call(rho: float = -0.6, strike: float = 1.0) -> float:
    """By Lewis's Fourier integral, for the parameters of `HESTON`, with S = 1 and no interest."""
    kappa, theta, xi, v0, t_end = 3.0, 0.06, 0.4, 0.05, 1.0

    def integrand(k: float) -> float:
        u = k - 0.5j
        beta = kappa - 1j * rho * xi * u
        d = np.sqrt(beta**2 + xi**2 * (u * u + 1j * u))
        g, decay = (beta - d) / (beta + d), np.exp(-d * t_end)
        a = kappa * theta / xi**2 * ((beta - d) * t_end - 2 * np.log((1 - g * decay) / (1 - g)))
        b = (beta - d) / xi**2 * (1 - decay) / (1 - g * decay)
        return float(np.exp(a + b * v0 - 1j * k * math.log(strike)).real / (k * k + 0.25))

    return float(1 - math.sqrt(strike) / math.pi * integrate.quad(integrand, 0, 200, limit=200)[0])


HESTON = {
    "states": {"S": 1, "V": 0.05},
    "drift": {"S": 0, "V": "3*(0.06 - V)"},
    "diffusion": {"U": {"S": "S*sqrt(V)", "V": "-0.24*sqrt(V)"}, "W": {"V": "0.32*sqrt(V)"}},
    "bounds": {"V": [0, "inf"]},
    "observables": {"q": "max(S - 1, 0)"},
    "dt": 0.0625,
    "t_end": 1,
}


def _scalar(start: Any, drift: Any, noise: Any, q: str, dt: float | None, t_end: float) -> Any:
    model = {"states": {"x": start}, "drift": {"x": drift}, "diffusion": {"W": {"x": noise}}}
    return model | {"observables": {"q": q}, "t_end": t_end} | ({"dt": dt} if dt else {})


def _oscillator(force: str, noise: float, q: str, dt: float | None, t_end: float) -> Any:
    model = {"states": {"x": 0, "v": 0}, "drift": {"x": "v", "v": force}}
    model |= {"diffusion": {"W": {"v": noise}}, "observables": {"q": q}, "t_end": t_end}
    return model | ({"dt": dt} if dt else {})


def _gibbs(potential: Any, value: Any) -> float:
    mass, moment = (
        integrate.quad(lambda x, f=f: f(x) * math.exp(-potential(x)), -12, 12, points=[0])[0]
        for f in (lambda x: 1, value)
    )
    return float(moment / mass)


def _passage(level: float, drift: float, t: float) -> float:
    """That W + drift·t has reached a level above 0."""
    beyond, mirrored = (_TAIL((level + way * drift * t) / t**0.5) for way in (-1, 1))
    return float(beyond + math.exp(2 * level * drift) * mirrored)


_AREA = {"states": {"x": 0, "y": 0, "a": 0}, "drift": {"x": 0, "y": 0, "a": 0}}
_AREA |= {"diffusion": {"U": {"x": 1}, "W": {"y": 1, "a": "x"}}, "dt": 0.125, "t_end": 1}
_INTEGRAL = {"states": {"x": 0, "a": 0}, "diffusion": {"W": {"x": 1}}, "dt": 0.05, "t_end": 1}

EQUATIONS: dict[str, tuple[Any, float]] = {
    "relaxation": (_scalar(1, "-2*x", 0.5, "x^2", 0.1, 1), 0.0625 + 0.9375 * math.exp(-4)),
    "call option": (_scalar(1, 0, "0.4*x", "max(x - 1, 0)", 0.25, 1), 1 - 2 * _TAIL(0.2)),
    "exceedance": (_scalar(0, "-x", 1, "x > 0.5", 0.2, 8), _TAIL(0.5**0.5)),
    "double well": (
        _scalar(1, "x - x^3", 1, "x^2", 0.1, 8),
        _gibbs(lambda x: x**4 / 2 - x**2, lambda x: x * x),
    ),
    "Stratonovich growth": (
        _scalar(1, 0, "0.6*x", "x", 0.25, 2) | {"calculus": "stratonovich"},
        math.exp(0.36),
    ),
    "growing noise": (_scalar(0, 0, "sqrt(2*t)", "x^2", 0.125, 1), 1.0),
    "square root": (
        _scalar(0.2, "0.2 - x", "0.9*sqrt(x)", "x^2", 0.1, 6) | {"bounds": {"x": [0, "inf"]}},
        0.04 + 0.081 * (1 - math.exp(-12)),
    ),
    "dry friction": (_scalar(0, "-2*sign(x)", 1, "x^2", 0.05, 4), 0.125),
    "stiff and noisy": (_scalar(0, "300*(1 - x)", 12, "x^2", 0.1, 0.5), 1.24),
    "far from its well": (
        _scalar(30, "-x^3", 1, "x^2", 0.1, 6),
        _gibbs(lambda x: x**4 / 2, lambda x: x * x),
    ),
    "resonator": (_oscillator("-36*x - v", 1, "x^2", 0.2, 12), 1 / 72),
    "soft stop": (
        _oscillator("-x - 2*v - 15*max(x, 0)", 2, "x", 0.1, 12),
        _gibbs(lambda x: (x * x + 15 * max(x, 0) ** 2) / 2, lambda x: x),
    ),
    "brief pulse": (_scalar(0, "200*(0.52 < t < 0.53)", 0.5, "x", None, 1), 2.0),
    "forcing in step": (_scalar(1, "cos(2*pi*t)", 0.1, "x", None, 64), 1.0),
    "iterated integral": (_AREA | {"observables": {"q": "cos(2*a)"}}, math.cosh(2) ** -0.5),
    "occupation": (
        _INTEGRAL | {"drift": {"x": 0, "a": "x > 0.5"}, "observables": {"q": "a"}},
        integrate.quad(lambda t: _TAIL(0.5 / t**0.5), 0, 1)[0],
    ),
    "Heston call": (HESTON, heston_call()),
    "first passage": (_scalar(0, -0.5, 1, "ever(x > 1)", 0.1, 2), _passage(1, -0.5, 2)),
    "knock-out": (
        _scalar(1, 0, "0.5*x", "ever(x < 0.6)", 0.1, 1),
        _passage(-2 * math.log(0.6), 0.25, 1),
    ),
    "largest excursion": (_scalar(0, 0, 1, "peak(abs(x))", 0.1, 1), math.sqrt(math.pi / 2)),
    "rare, with a tilt": (
        _scalar(0, 0, 1, "ever(x > 4)", 0.1, 1) | {"tilt": {"W": 4}},
        2 * _TAIL(4),
    ),
    "rare, with none": (_scalar(0, 0, 1, "x > 5.5", 0.25, 1), _TAIL(5.5)),
    "heavy tail": (_scalar(1, 0, "x", "x^3", 0.1, 2), math.exp(6)),
    "mean of zero": (_scalar(0, "-x^3", 1, "x", 0.1, 1), 0.0),
}
