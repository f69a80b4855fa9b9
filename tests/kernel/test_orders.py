"""The order of every scheme on every kind of noise, from one table."""

import itertools

import numpy as np
import pytest
import sympy
from support import CORRECTED, SCHEMES, model_from, one_step

from gcm.runner import run

CASES = {
    "additive": {
        "states": {"x": 0.8, "v": -0.3},
        "drift": {"x": "v", "v": "x - x**3 - v/2"},
        "diffusion": {"W": {"v": "0.7"}},
    },
    "multiplicative": {
        "states": {"x": 0.75},
        "drift": {"x": "x/8 + sqrt(1 + x**2)"},
        "diffusion": {"W": {"x": "sqrt(1 + x**2)/2"}},
        "exact": {"x": "sinh(log(2) + t + W/2)"},
    },
    "time-dependent": {
        "states": {"x": 1.0},
        "drift": {"x": "-(1 + t)*x + cos(3*t + 1)"},
        "diffusion": {"W": {"x": "exp(-t)*(1 + x)/2"}},
    },
    "commuting": {
        "states": {"x": 1.0, "y": 2.0},
        "drift": {"x": "x", "y": "-y"},
        "diffusion": {"U": {"x": "0.4*x", "y": "0.2*y"}, "W": {"x": "0.3*x", "y": "-0.6*y"}},
        "exact": {"x": "exp(0.875*t + 0.4*U + 0.3*W)", "y": "2*exp(-1.2*t + 0.2*U - 0.6*W)"},
    },
    "not commuting": {
        "states": {"x": 0.6, "y": -0.9},
        "drift": {"x": "y - x", "y": "-x*y"},
        "diffusion": {"U": {"x": "0.5", "y": "sin(x)"}, "W": {"x": "y/2", "y": "x"}},
    },
}
METHODS = [(scheme, "additive") for scheme in SCHEMES] + [(s, "parabolic") for s in CORRECTED]
PARABOLIC_STRONG_ORDER = {  # that of every other method is 1
    "additive": 2,
    "duffing_holmes": 2,
    "duffing_van_der_pol": 2,
    "multiplicative": 1.5,
    "time-dependent": 1.5,
    "commuting": 1,  # it lacks the mixed triple integrals
}


def exact_expectations(case, functions, h):
    """E[φ(X(h))] to O(h⁴), by powers of the generator."""
    t, x = sympy.Symbol("t"), sympy.symbols(list(case["states"]))
    g = [sympy.sympify(case["drift"][str(s)]) for s in x]
    fields = [[sympy.sympify(f.get(str(s), 0)) for s in x] for f in case["diffusion"].values()]
    pairs = list(itertools.product(range(len(x)), repeat=2))
    start, values = {t: 0, **dict(zip(x, case["states"].values(), strict=True))}, []
    for function in functions:
        term = function(*x)
        values.append(float(term.subs(start)))
        for k in range(1, 4):
            term = (
                term.diff(t)
                + sum(gi * term.diff(s) for gi, s in zip(g, x, strict=True))
                + sum(f[i] * f[j] * term.diff(x[i], x[j]) for f in fields for i, j in pairs) / 2
            ) / k
            term = sympy.expand(term)
            values[-1] = values[-1] + float(term.subs(start)) * h**k
    return np.array(values).T


@pytest.mark.parametrize("name", CASES)
def test_weak_order(name):
    """One step at Gauss–Hermite nodes has no sampling noise. Its error falls as h^(order + 1)."""
    case, steps = CASES[name], np.array([2.0**-9, 2.0**-10])
    functions = [lambda *x: x[-1], lambda *x: x[0] * x[-1], lambda *x: x[-1] ** 3]
    exact, model = exact_expectations(case, functions, steps), model_from(str(case))
    noises, start = len(case["diffusion"]), list(case["states"].values())
    for scheme, correction in METHODS:
        z, weights = gauss_hermite([10] * noises + [3] * noises * (correction == "parabolic"))
        errors = []
        for h, expected in zip(steps, exact, strict=True):
            dW, H = z[:, :noises] * h**0.5, z[:, noises:] * (h / 12) ** 0.5
            given = {"H": H} if correction == "parabolic" else {}
            new = np.array([one_step(model, scheme, start, dW, h, coin=c, **given) for c in (0, 1)])
            moments = [weights @ f(*new.T).mean(axis=1) for f in functions]
            errors.append(np.linalg.norm(moments - expected))
        order = np.log2(errors[0] / errors[1]) - 1
        assert order == pytest.approx(2 if scheme in CORRECTED else 1, abs=0.1), (
            scheme,
            correction,
        )


def gauss_hermite(counts):
    nodes, weights = zip(*map(np.polynomial.hermite_e.hermegauss, counts), strict=True)
    weights = np.prod(list(itertools.product(*weights)), axis=1)
    return np.array(list(itertools.product(*nodes))), weights / weights.sum()


@pytest.mark.slow
@pytest.mark.parametrize("name", PARABOLIC_STRONG_ORDER)
def test_strong_order(name):
    case = CASES.get(name, name)
    common = {"model": case, "t_end": 1, "ensemble": 1000, "store": {"paths": 0, "points": 9}}
    common["reference"] = "exact" if "exact" in case else "fine"
    for scheme, correction in METHODS if name in CASES else METHODS[-3:]:
        common |= {"scheme": scheme, "correction": correction}
        summaries = [run(dt=dt, **common).summary for dt in (2**-6, 2**-8)]
        coarse, fine = (sum(e["strong"] for e in s["error"].values()) for s in summaries)
        order = PARABOLIC_STRONG_ORDER[name] if correction == "parabolic" else 1
        assert np.log2(coarse / fine) / 2 == pytest.approx(order, abs=0.15), (scheme, correction)
        assert not any("commute" in note for note in summaries[0]["notes"])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_reaches_the_closed_form(scheme):
    result = run(model=CASES["multiplicative"], scheme=scheme, dt=2**-12, t_end=1, reference="none")
    exact = np.sinh(np.log(2) + result.time + result.wiener[:, :, 0] / 2)
    assert np.abs(result.trajectories[:, :, 0] - exact).max() < 20 * 2**-12


def test_the_report_says_when_noise_does_not_commute():
    notes = run(model=CASES["not commuting"], dt=0.1, t_end=1).summary["notes"]
    assert any("does not commute" in note and "order 1/2" in note for note in notes)
