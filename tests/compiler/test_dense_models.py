"""Models in which every state acts on every other, through each function."""

import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp

from gcm.runner import run

pytestmark = pytest.mark.slow

SHARED = ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log1p"]
SHARED += ["expm1", "asinh", "atanh", "abs"]
FUNCTIONS = {f"{name}(D)": getattr(np, name) for name in SHARED}
FUNCTIONS |= {f"{name}(D)": getattr(special, name) for name in ("erf", "erfc", "exprel")}
FUNCTIONS |= {
    "log(2 + D) + log10(2 + D)": lambda d: np.log(2 + d) + np.log10(2 + d),
    "sqrt(2 + D) + (2 + D)^0.3": lambda d: np.sqrt(2 + d) + (2 + d) ** 0.3,
    "acosh(3 + D) + atan2(D, 2)": lambda d: np.acosh(3 + d) + np.atan2(d, 2),
    "max(D, 0) + sign(2 + D) + mod(2.5 + D, 2)": lambda d: np.maximum(d, 0) + 1.5 + d,
}


@pytest.mark.parametrize("text", FUNCTIONS)
def test_twelve_coupled_states_agree_with_scipy(text):
    names, start = [f"p{i}" for i in range(12)], np.linspace(0, 0.3, 12)
    drift = {
        a: " + ".join(text.replace("D", f"({b} - {a})") for b in names if b != a) for a in names
    }
    model = {"states": dict(zip(names, start.tolist(), strict=True)), "drift": drift}
    result = run(model=model, dt=2e-4, t_end=0.02, ensemble=1, reference="none")

    def slope(t, p):
        return FUNCTIONS[text](p - p[:, None]).sum(axis=1) - FUNCTIONS[text](0.0)

    expected = solve_ivp(slope, (0, 0.02), start, rtol=1e-11, atol=1e-12).y[:, -1]
    assert result.mean[-1] == pytest.approx(expected, abs=1e-6)


def test_functions_of_time_alone():
    drift = {"x": "exprel(t) + erf(t) + atan2(t, 2) + floor(4*t) + tan(t)"}
    model = {"states": {"x": 0}, "drift": drift}
    result = run(model=model, scheme="ml", dt=0.125, t_end=1, reference="none")
    t = result.time[:-1]
    slopes = special.exprel(t) + special.erf(t) + np.atan2(t, 2) + np.floor(4 * t) + np.tan(t)
    assert result.mean[-1, 0] == pytest.approx(slopes.sum() / 8, rel=1e-13)
