"""Models in which every state acts on every other, through each function."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, special
from scipy.integrate import solve_ivp

from gcm.models import limits
from gcm.models.calculus import listing
from gcm.models.calculus.derivatives import Calculus
from gcm.models.calculus.forecast import foreseen_operations
from gcm.models.errors import InputError
from gcm.models.files import load_model
from gcm.models.language import parser
from gcm.runner import run
from gcm.runner.jobs import machine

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


def network(n, drift, **keys):
    """A model's file and its matrix A."""
    A = np.random.default_rng(0).normal(size=(n, n)) / n**0.5 - np.eye(n)
    np.save("A.npy", A)
    model = {"indices": {"i": f"1..{n}", "j": f"1..{n}"}, "states": {"x[i]": f"i/{n}"}}
    model |= {"drift": {"x[i]": drift}, "dt": 0.1, "t_end": 0.3, **keys}
    if "A[" in str(model):
        model["parameters"] = {"A": {"file": "A.npy"}}
    Path("model.yaml").write_text(json.dumps(model))
    return Path("model.yaml"), A


@pytest.mark.parametrize("ensemble", [1, 64])
def test_a_dense_linear_drift_gives_its_matrix_exponential(ensemble):
    path, A = network(130, "sum(A[i, j]*x[j] for j) + 1")
    result = run(model=path, ensemble=ensemble, reference="none")
    rest = np.linalg.solve(A, -np.ones(130))
    expected = rest + linalg.expm(0.3 * A) @ (np.arange(1, 131) / 130 - rest)
    assert result.mean[-1] == pytest.approx(expected, abs=1e-9)


def test_a_mean_field_has_its_whole_jacobian():
    path, _ = network(100, "tanh(m) - x[i]", define={"m": "mean(x[j] for j)"})
    x = np.arange(1, 101) / 100
    for _ in range(3):
        J = (1 - np.tanh(x.mean()) ** 2) / 100 - np.eye(100)
        x = x + np.linalg.solve(J, (linalg.expm(0.1 * J) - np.eye(100)) @ (np.tanh(x.mean()) - x))
    assert run(model=path, ensemble=1, reference="none").mean[-1] == pytest.approx(x, abs=1e-5)


MEAN_FIELD = {"define": {"s": "mean(sin(x[j]) for j)", "c": "mean(cos(x[j]) for j)"}}


@pytest.mark.parametrize(
    "drift, keys",
    [
        ("sum(A[i, j]*tanh(x[j]) for j)", {}),
        ("s*cos(x[i]) - c*sin(x[i])", MEAN_FIELD),
        ("s - c*i", MEAN_FIELD),
        ("sum(x[j] - x[i] for j)", {}),
    ],
)
def test_the_forecast_does_not_refuse_what_fits(drift, keys):
    model = load_model(network(100, drift, **keys)[0])
    calculus = Calculus(model)

    def count(states):
        return listing.operations_in(calculus.of_drift(states))

    assert foreseen_operations(model, count) <= 1.1 * count(list(range(100)))


def test_too_many_couplings_are_refused_from_a_few_rows(monkeypatch):
    monkeypatch.delattr(Calculus, "derived")
    path, _ = network(400, "s*cos(x[i]) - c*sin(x[i])", **MEAN_FIELD)
    with pytest.raises(InputError, match=f"limit is {limits.OPERATIONS:,}; use about 310 states"):
        run(model=path)


@pytest.mark.parametrize(
    "drift, keys, message",
    [
        ("sum(sin(x[j] - x[i]) for j)", {}, "use about 250 states"),
        ("sum(A[i, j]*tanh(x[j]) for j)", {}, "use about 280 states"),
        ("-x[i]", {"diffusion": {"W[j]": {"x[i]": "A[i, j]*x[i]"}}}, "too many noises"),
    ],
)
def test_pairwise_terms_are_refused_before_they_are_all_read(drift, keys, message, monkeypatch):
    words, tokens = [], parser.tokens
    monkeypatch.setattr(parser, "tokens", lambda text: words.extend(w := tokens(text)) or w)
    with pytest.raises(InputError, match=message):
        load_model(network(400, drift, **keys)[0])
    assert len(words) < 100_000


@pytest.mark.parametrize(
    "drift, keys",
    [
        ("sum(x[j] - x[i] for j)", {}),  # SymPy gathers the terms
        ("(abs(i - 160) > 155)*sum(sin(x[j] - x[i]) for j)", {}),  # only the ends are dense
        ("-x[i]", {"diffusion": {"W[j]": {"x[i]": "(x[i] > j)"}}}),  # which has no slope
    ],
)
def test_what_only_looks_too_dense_is_read(drift, keys):
    assert len(load_model(network(320, drift, **keys)[0]).states) == 320


def test_noises_that_each_depend_on_all_states_are_refused_as_they_are_read():
    def model(noise, coefficient):
        keys = {"define": {"m": "mean(x[j] for j)"}, "diffusion": {noise: {"x[i]": coefficient}}}
        return load_model(network(250, "-x[i]", **keys)[0])

    with pytest.raises(InputError, match=f"{limits.NOISE_SLOPES:,} terms"):
        model("W[i]", "m")
    assert model("W", "m") and model("W[i]", "where(m > 0, x[i], 1)")


def test_a_jacobian_that_would_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 4e7)
    path, _ = network(400, "m - x[i]", define={"m": "mean(x[j] for j)"})
    with pytest.raises(InputError, match=r"couplings .* need at least 41 MB"):
        run(model=path, reference="none", threads=1)


def test_functions_of_time_alone():
    drift = {"x": "exprel(t) + erf(t) + atan2(t, 2) + floor(4*t) + tan(t)"}
    model = {"states": {"x": 0}, "drift": drift}
    result = run(model=model, scheme="ml", dt=0.125, t_end=1, reference="none")
    t = result.time[:-1]
    slopes = special.exprel(t) + special.erf(t) + np.atan2(t, 2) + np.floor(4 * t) + np.tan(t)
    assert result.mean[-1, 0] == pytest.approx(slopes.sum() / 8, rel=1e-13)
